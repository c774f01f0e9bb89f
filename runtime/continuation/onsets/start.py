"""The one uniform state whose thresholds are asked for, and a place in the ranges from which to follow it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.continuation.core.arclength import Path
from kinegen.runtime.continuation.core.system import Steps
from kinegen.runtime.continuation.equilibria.atlas import Atlas
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.continuation.equilibria.one_parameter import equilibrium_paths
from kinegen.runtime.continuation.equilibria.reduction import HeldTotals, family_of, totals_of, values_at
from kinegen.runtime.continuation.equilibria.scatter import scattered
from kinegen.runtime.continuation.equilibria.steady import Jump, system_of
from kinegen.runtime.continuation.records import End
from kinegen.runtime.io.display import state_text
from kinegen.runtime.numerics.arrays import Vector, nonzero_scales
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.census import Census, census
from kinegen.runtime.stability.dispersion import ROUNDED, imbalance
from kinegen.runtime.stability.equilibria import (
    TIME_LIMIT,
    NoSingleState,
    balance_of,
    named_state,
    no_single_state,
    only_coexistence,
    only_stable_coexistence,
)

from .crossings import place_of, watched_path
from .systems import FOLD
from .waves import linearised, uniform_waves

Place = tuple[float, ...]
"""A value for each parameter that varies."""

_EXACT = 1e-12  # Below this imbalance a given state fits one place as well as another.
_NEAR = 0.2  # As a share of each field: how far Newton's method may move a state that is no equilibrium.
_FLOOR = 1e-3  # As a share of each field at the start. One state says little of how small it may become.
_APPROACH = Steps(largest=0.2)
_PLACES_ON_A_BRANCH = 5
_PLACES_OF_A_CONTINUUM = 3
_PLACES_SEARCHED_IN_FULL = 2

Choice = Callable[[Balance, Census], Vector | None]
OBVIOUS_CHOICES = only_coexistence, only_stable_coexistence


def followed_states(
    problem: Problem, places: Sequence[Place], choices: Sequence[Choice] = OBVIOUS_CHOICES
) -> Iterator[tuple[Family, Vector]]:
    """The family and a place of the state, inside the ranges; then others, should that one be singular.

    The state is the problem's own, or else the coexistence state at the first of `places` that has an obvious one.
    """
    held = totals_of(problem)
    is_given = problem.uniform_state is not None
    seeds = _given(problem, held, places) if is_given else _coexistence(problem, held, places, choices)
    for place, state, neighbours in seeds:
        family = family_of(problem, held, neighbours, compiled=False)
        w = family.place_of(state, place)
        family = family.scaled_by([w])
        family = replace(family, floors=_FLOOR * family.floors)
        linearised(family, w)  # A state with no derivative is refused in those words.
        if (inside := _brought_into_range(family, w)) is not None:
            yield family, inside


def why_it_ends(end: End, last_is_smooth: bool = True) -> str:
    """A clause on a state that goes no further."""
    if end is FOLD and last_is_smooth:
        return end.reason
    if isinstance(end, Jump):
        return "it meets a jump in the rates"
    return "one of its densities reaches zero" if end.kind == "zero" else "it runs off, jumps or ceases to be defined"


def place_text(names: Iterable[Any], place: Sequence[float] | Vector) -> str:
    """The values of the varied parameters, for a sentence."""
    return state_text(dict(zip(map(str, names), place, strict=True)))


def own_place(problem: Problem) -> Place:
    """The values that the varied parameters have of themselves."""
    return tuple(problem.numbers[symbol] for symbol in problem.ranges)


def in_ranges(problem: Problem, place: Place) -> bool:
    return all(min(ends) <= value <= max(ends) for value, ends in zip(place, problem.ranges.values(), strict=True))


def _balance_at(problem: Problem, held: HeldTotals, place: Place) -> Balance | None:
    """None at a special value, at which more is conserved than elsewhere or the equations are not defined."""
    try:
        balance = balance_of(problem, values_at(problem, place))
    except KinegenError:
        return None
    return balance if len(balance.totals) == len(held.totals) else None


def _given(problem: Problem, held: HeldTotals, places: Sequence[Place]) -> Iterator[tuple[Place, Vector, Vector]]:
    """The given state at its own parameter values, or at an end. One that is only near is corrected."""
    given = problem.uniform_state
    assert given is not None
    candidates = [own_place(problem), places[0], places[-1]]
    misfits = {place: max(imbalance(problem.model, given, values_at(problem, place)), _EXACT) for place in candidates}
    scales, is_near = nonzero_scales(given), False
    for place in sorted(misfits, key=misfits.__getitem__):
        balance = _balance_at(problem, held, place)
        state = None if balance is None else balance.polished(given, scales)
        if state is not None and (misfits[place] < ROUNDED or abs((state - given) / scales).max() < _NEAR):
            is_near = True
            yield place, state, state[None]
    if not is_near:
        raise KinegenError(
            f"The state {state_text(named_state(problem.model, given))} is not near an equilibrium at "
            f"{place_text(problem.ranges, candidates[0])}, nor at an end of the range. "
            "Take one from kinegen.equilibria."
        )


class _Counts:
    """The equilibria at each place that has been tried."""

    def __init__(self, problem: Problem, held: HeldTotals) -> None:
        self._problem, self._held = problem, held
        self.at: dict[Place, tuple[Balance, Census]] = {}
        self._unconfirmed: set[Place] = set()

    def chosen(self, place: Place, choose: Choice) -> Vector | None:
        """The state that is chosen at a place, if any.

        Once the first places have failed, most will. So later ones get a glance, and a full search only to confirm it.
        """
        if place not in self.at:
            if self._shows_only_continua() or (balance := _balance_at(self._problem, self._held, place)) is None:
                return None
            is_glance = len(self.at) >= _PLACES_SEARCHED_IN_FULL
            self.at[place] = balance, census(balance, TIME_LIMIT, is_glance)
            if is_glance and self.at[place][1].doubt:
                self._unconfirmed.add(place)
        balance, counted = self.at[place]
        if place in self._unconfirmed and choose(balance, counted) is not None:
            self._unconfirmed.remove(place)
            self.at[place] = balance, census(balance, TIME_LIMIT)
        return choose(*self.at[place])

    def _shows_only_continua(self) -> bool:
        """Whether several places have had a continuum and nothing else, so that it belongs to the model."""
        counts = [counted for _, counted in self.at.values()]
        return len(counts) >= _PLACES_OF_A_CONTINUUM and all(len(c.continuum) and not len(c.isolated) for c in counts)


def _coexistence(
    problem: Problem, held: HeldTotals, places: Sequence[Place], choices: Sequence[Choice]
) -> Iterator[tuple[Place, Vector, Vector]]:
    """The states that the first of `choices` picks; failing that, those of the next.

    If none of `places` has any, the branches of all equilibria show where else in the ranges to look.
    """
    own = own_place(problem)
    first_tries = [places[0], own, *places[1:]] if in_ranges(problem, own) else [*places, own]
    counts = _Counts(problem, held)
    is_found = False
    for tries in (first_tries, None):
        for choose in choices:
            tries = list(_places_of_coexistence(problem, held, counts.at)) if tries is None else tries
            for place in dict.fromkeys(tries):
                if (state := counts.chosen(place, choose)) is not None:
                    is_found = True
                    yield place, state, counts.at[place][1].isolated
        if is_found:
            return
    reasons = [f"At {place_text(problem.ranges, p)}: {no_single_state(*found)}" for p, found in counts.at.items()]
    raise NoSingleState(" ".join(["There is no single state to follow in this range.", *reasons[:1]]))


def _places_of_coexistence(
    problem: Problem, held: HeldTotals, counted: dict[Place, tuple[Balance, Census]]
) -> Iterator[Place]:
    """Places on those branches, along lines through the places that were tried, that have every density positive."""
    found = [(place, state) for place, (_, count) in counted.items() for state in count.isolated]
    if not found:
        return
    family = family_of(problem, held, np.array([state for _, state in found]), compiled=False)
    seeds = [family.place_of(state, place) for place, state in found]
    family = family.scaled_by(seeds)
    if held.other_change is None:
        seeds += scattered(family, seeds)[::_PLACES_ON_A_BRANCH]
    for line, line_seeds, fixed in _lines(family, seeds):
        for path in equilibrium_paths(line, line_seeds, Atlas(line)):
            system = system_of(path.samples[0])
            inside = [w for sample in path.samples if _coexists(line, w := system.place(sample.y))]
            for w in inside[len(inside) // (2 * _PLACES_ON_A_BRANCH) :: 1 + len(inside) // _PLACES_ON_A_BRANCH]:
                values = {**fixed, line.varied[0]: float(w[-1])}
                yield tuple(values[name] for name in family.varied)


def _lines(family: Family, seeds: list[Vector]) -> Iterator[tuple[Family, list[Vector], dict[str, float]]]:
    """Families in one parameter, each with its seeds and the value at which it holds the other."""
    if len(family.varied) == 1:
        yield family, seeds, {}
        return
    for number, name in enumerate(family.varied):
        column = family.size + number
        values, counts = np.unique([w[column] for w in seeds], return_counts=True)
        for value in values[np.argsort(-counts, kind="stable")[:_PLACES_ON_A_BRANCH]].tolist():
            yield (
                family.holding(name, value),
                [np.delete(w, column) for w in seeds if w[column] == value],
                {name: value},
            )


def _coexists(family: Family, w: Vector) -> bool:
    return bool((family.state(w)[family.densities] > 0).all())


def _brought_into_range(family: Family, w: Vector) -> Vector | None:
    """Follow the state to the nearest place in the ranges, one parameter at a time. None if it is singular at `w`."""
    origin = w[family.size :]
    for number, (low, high) in enumerate(family.ranges):
        value, column = w[family.size + number], family.size + number
        target = min(max(value, low), high)
        if target == value:
            continue
        line = family
        for name, other in zip(family.varied, w[family.size :].tolist(), strict=True):
            line = line if name == family.varied[number] else line.holding(name, other)
        line = replace(line, ranges=np.sort([[value, target]]))
        path = watched_path(line, np.append(w[: family.size], value), uniform_waves, _APPROACH, ends_at_folds=True)
        if path is None:
            return None
        reached, end = _far_end(path, rising=target > value)
        w = np.concatenate([reached[:-1], w[family.size :]])
        w[column] = reached[-1]
        if reached[-1] != target:
            raise KinegenError(
                f"The state at {place_text(family.varied, origin)} does not reach the range: near "
                f"{place_text(family.varied, w[family.size :])} {why_it_ends(end)}. Give one inside it, with at."
            )
    return w


def _far_end(path: Path, rising: bool) -> tuple[Vector, End]:
    side = -1 if rising else 0
    return place_of(path.samples[side]), path.ends[side]
