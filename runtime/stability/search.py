"""Look for equilibria from many starting states, where elimination cannot list them."""

from __future__ import annotations

import numpy as np

from kinegen.runtime.numerics.arrays import Array

from .balance import Balance
from .settling import settled

ROUNDS = 12
FEWEST_RUNS, MOST_RUNS = 4, 32
FEWEST_STARTS, MOST_STARTS = 10, 1500  # In each round.
STARTS_PER_FIELD = 400
SECONDS_PER_START = 1e-4, 2e-5  # What Newton's method takes, roughly: a constant, and a multiple of the fields squared.
MAX_FOUND = 400
LARGEST_EXPONENT = 90  # Of a start, to the base ten; its cube is still finite.
NEGLIGIBLE = 1e-5  # Times the model's smallest number. A triple root at zero is blurred about this far.
SINGULAR = 1e-9  # The least singular value of a Jacobian whose rows have a size near 1.
SAME = 1e-11  # The relative distance between two findings of a simple root.
BLURRED = 1e-4  # The same for a multiple root, up to a fourfold one.
UNDERFLOWING = 1e-290  # Terms this small have begun to lose digits.


def search(balance: Balance, seconds: float) -> Array:
    """Distinct equilibria: those that runs settle on, and those that Newton's method reaches from random starts.

    Rounds of starts go on until one finds nothing new. Each also starts beside the finds of the round before, to part
    close pairs. Every other round solves for rates per capita, as most starts otherwise fall onto extinction. The
    work is limited to what usually takes so many seconds, so a busy machine gives the same list.
    """
    random = np.random.default_rng(0)
    fields = len(balance.kinetics.is_density)
    affordable = seconds / (SECONDS_PER_START[0] + SECONDS_PER_START[1] * fields**2)
    count = int(max(FEWEST_STARTS, min(MOST_STARTS, STARTS_PER_FIELD * fields, affordable / 2)))
    ends = settled(balance, _starts_of_runs(balance, int(np.clip(affordable / 20, FEWEST_RUNS, MOST_RUNS)), random))
    found = new = _with_new(balance, np.zeros((0, fields)), ends)
    for attempt in range(int(np.clip(affordable / count, 1, ROUNDS))):
        starts = np.concatenate([_starts_beside(new, count // 3, random), _wide_starts(balance, count, random)])
        merged = _with_new(balance, found, starts, per_capita=attempt % 2 == 0)
        new = merged[len(found) :]
        found = merged
        if (attempt > 0 and not len(new)) or len(found) >= MAX_FOUND:
            break
    return found


def _with_new(balance: Balance, found: Array, starts: Array, per_capita: bool = False) -> Array:
    """`found`, then the other equilibria that Newton's method reaches from these starts."""
    reached = _with_exact_zeros(balance, balance.reached_from(starts, per_capita))
    return distinct(balance, found, _simplest_first(balance, reached))


def _starts_of_runs(balance: Balance, count: int, random: np.random.Generator) -> Array:
    """States with every field present, each near one of the model's scales. Every other has all its fields alike."""
    is_density = balance.kinetics.is_density
    scales = random.permutation(np.resize([0, *_decades(balance)], count))[:, None]
    scatter = random.normal(size=(count, len(is_density))) * np.resize([0, 0.5], count)[:, None]
    states = 10 ** np.clip(scales + scatter + random.normal(0, 0.3, (count, 1)), -LARGEST_EXPONENT, LARGEST_EXPONENT)
    return states * np.where(is_density, 1, random.choice([-1, 1], states.shape))


def _decades(balance: Balance) -> Array:
    """The logarithms of the numbers in the model, rising."""
    numbers = [*balance.values.values(), *(total.value for total in balance.totals), 1]
    numbers += [float(n) for reaction in balance.kinetics.reactions for n in reaction.atoms() if n.is_Number]
    return np.unique(np.log10([abs(n) for n in numbers if n]))


def _starts_beside(states: Array, count: int, random: np.random.Generator) -> Array:
    """States at relative distances of 1e-6 to 2 from the given ones."""
    if not len(states):
        return states
    chosen = states[random.integers(len(states), size=count)]
    directions = random.normal(size=chosen.shape)
    distances = 10 ** random.uniform(-6, 0.3, (count, 1))
    return chosen * np.exp(directions * distances)


def _wide_starts(balance: Balance, count: int, random: np.random.Generator) -> Array:
    """States on every scale that the model's numbers suggest and well beyond, with any set of fields at zero."""
    decades = _decades(balance)
    by_start = (count, 1)
    by_field = (count, len(balance.kinetics.is_density))
    shares_one_scale = random.random(by_start) < 0.5
    exponents = np.where(shares_one_scale, random.choice(decades, by_start), random.choice(decades, by_field))
    exponents *= random.choice([1, 1, 1, 0, -1], by_start)  # A scale may also be 1, or a number's reciprocal.
    exponents += random.normal(size=by_field) * random.choice([0.5, 1, 2, 6], by_start)
    states = 10 ** np.clip(exponents, -LARGEST_EXPONENT, LARGEST_EXPONENT)
    states *= np.where(balance.kinetics.is_density, 1, random.choice([-1, 1], by_field))
    states[random.random(by_field) < random.choice([0, 0, 0.3, 0.6], by_start)] = 0
    states[0] = 0
    return states


def _with_exact_zeros(balance: Balance, states: Array) -> Array:
    """With zero for each tiny field that the equations cannot tell from zero."""
    if not len(states):
        return states
    snapped = np.where(abs(states) < NEGLIGIBLE * 10 ** _decades(balance)[0], 0, states)
    is_same_root = balance.holds(snapped) & balance.holds((states + snapped) / 2)
    return np.where(is_same_root[:, None], snapped, states)


def _simplest_first(balance: Balance, states: Array) -> Array:
    """The smallest states first, but those with a singular Jacobian last.

    Those are endless where a rate is flat, and would crowd out the rest.
    """
    if not len(states):
        return states
    largest = abs(states).max(axis=1)
    scales = np.where(states != 0, abs(states), np.where(largest > 0, largest, 1)[:, None])
    jacobians, _ = balance.linearised(states, scales)
    least = np.linalg.svd(np.where(np.isfinite(jacobians), jacobians, 0), compute_uv=False)[:, -1]
    is_singular = (least < SINGULAR) & (largest > 0)
    return states[np.lexsort((largest, is_singular))]


def distinct(balance: Balance, known: Array, candidates: Array) -> Array:
    """`known`, then the candidates that are none of them."""
    kept = list(known)
    for state in known:
        candidates = candidates[~_same(balance, candidates, state)]
    while len(candidates) and len(kept) < len(known) + MAX_FOUND:
        state, others = candidates[0], candidates[1:]
        if not _underflows(balance, state):
            kept.append(state)
        candidates = others[~_same(balance, others, state)]
    return np.array(kept).reshape(-1, known.shape[1])


def _same(balance: Balance, states: Array, state: Array) -> Array:
    """Which states are `state`. Rounding blurs a multiple root, so near ones are if the equations hold between."""
    gaps = abs(states - state)
    sizes = abs(states) + abs(state)
    same = np.asarray((gaps <= SAME * sizes).all(axis=-1))
    near = ~same & (gaps <= BLURRED * sizes).all(axis=-1)
    if near.any():
        same[near] = balance.holds((states[near] + state) / 2)
    return same


def _underflows(balance: Balance, state: Array) -> bool:
    """Whether a rate is zero only because it is too small to hold, as u*exp(-u) is far out."""
    try:
        balance.kinetics.rates(state, balance.values, under="raise")
    except FloatingPointError:
        _, sizes = balance.residual(state)
        extinct = balance.kinetics.is_density & (state == 0)
        return bool(((sizes < UNDERFLOWING) & ~extinct).any())
    return False
