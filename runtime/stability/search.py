"""Look for equilibria from many starting states, where elimination cannot list them."""

from __future__ import annotations

import numpy as np

from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.deadline import Deadline

from .balance import Balance

STARTS = 1500
MAX_FOUND = 400


def search(balance: Balance, deadline: Deadline) -> Array:
    """Distinct equilibria. Each round also starts beside those of the round before, to part close pairs."""
    chance = np.random.default_rng(0)
    fields = len(balance.kinetics.is_density)
    count = max(50, min(STARTS, 400 * fields, 400_000 // fields**2))
    found = new = np.zeros((0, fields))
    for attempt in range(12):
        near = new[chance.integers(len(new), size=count // 3)] if len(new) else new
        near = near * np.exp(chance.normal(size=near.shape) * 10 ** chance.uniform(-6, 0.3, (len(near), 1)))
        reached = balance.settled(np.concatenate([near, _starts(balance, count, chance)]), deadline)
        merged = distinct(balance, found, _snapped(balance, reached))
        found, new = merged, merged[len(found) :]
        if (attempt and not len(new)) or len(found) >= MAX_FOUND or deadline.passed:
            break
    return found


def _decades(balance: Balance) -> Array:
    numbers = [*balance.values.values(), *(total.value for total in balance.totals), 1]
    numbers += [float(n) for reaction in balance.kinetics.reactions for n in reaction.atoms() if n.is_Number]
    return np.unique(np.log10([abs(n) for n in numbers if n]))


def _snapped(balance: Balance, states: Array) -> Array:
    """With zero for a tiny field that the equations cannot tell from zero.

    The smallest states come first, but those with a singular Jacobian last: they are endless where a rate is flat,
    and would crowd out the rest.
    """
    if not len(states):
        return states
    snapped = np.where(abs(states) < 1e-5 * 10 ** _decades(balance)[0], 0, states)
    states = np.where((balance.holds(snapped) & balance.holds((states + snapped) / 2))[:, None], snapped, states)
    largest = abs(states).max(axis=1, keepdims=True)
    jacobians = balance.linearised(states, np.where(states != 0, abs(states), np.where(largest > 0, largest, 1)))[0]
    least = np.linalg.svd(np.where(np.isfinite(jacobians), jacobians, 0), compute_uv=False)[:, -1]
    return states[np.lexsort((largest[:, 0], (least < 1e-9) & (largest[:, 0] > 0)))]


def _starts(balance: Balance, count: int, chance: np.random.Generator) -> Array:
    """States on every scale that the model's numbers suggest and well beyond, with any set of fields at zero."""
    decades = _decades(balance)
    shape = (count, len(balance.kinetics.is_density))
    centres = np.where(
        chance.random((count, 1)) < 0.5, chance.choice(decades, (count, 1)), chance.choice(decades, shape)
    )
    centres *= chance.choice([1, 1, 1, 0, -1], (count, 1))
    states = 10 ** np.clip(centres + chance.normal(size=shape) * chance.choice([0.5, 1, 2, 6], (count, 1)), -90, 90)
    states *= np.where(balance.kinetics.is_density, 1, chance.choice([-1, 1], shape))
    states[chance.random(shape) < chance.choice([0, 0, 0.3, 0.6], (count, 1))] = 0
    states[0] = 0
    return states


def distinct(balance: Balance, known: Array, candidates: Array) -> Array:
    """`known`, then the candidates that are none of them."""
    kept = list(known)
    for state in known:
        candidates = candidates[~_same(balance, candidates, state)]
    while len(candidates) and len(kept) < len(known) + MAX_FOUND:
        state = candidates[0]
        if not _underflows(balance, state):
            kept.append(state)
        candidates = candidates[1:][~_same(balance, candidates[1:], state)]
    return np.array(kept).reshape(-1, known.shape[1])


def _same(balance: Balance, states: Array, state: Array) -> Array:
    """Rounding blurs a multiple root, so near states are one if the equations hold between them too."""
    gaps, sizes = abs(states - state), abs(states) + abs(state)
    same = np.asarray((gaps <= 1e-11 * sizes).all(axis=-1))
    near = ~same & (gaps <= 1e-4 * sizes).all(axis=-1)
    if near.any():
        same[near] = balance.holds((states[near] + state) / 2)
    return same


def _underflows(balance: Balance, state: Array) -> bool:
    """Whether a rate is zero only because it is too small to hold, as u*exp(-u) is far out."""
    try:
        balance.kinetics.rates(state, balance.values, under="raise")
    except FloatingPointError:
        idle = balance.residual(state)[1] < 1e-290
        extinct = balance.kinetics.is_density & (state == 0)
        return bool((idle & ~extinct).any())
    return False
