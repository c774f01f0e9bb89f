"""Take the special points of a diagram on a grid to the limit of ever finer cells."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kinegen.runtime.continuation.core.system import DefiningSystem
from kinegen.runtime.continuation.records import Point
from kinegen.runtime.numerics import extrapolation
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.extrapolation import Limit

from .finer import Level, levels_for
from .relocate import CriticalEigenvalue, Located, Test, relocated, turn
from .search import Search
from .solutions import CrossingWave, Solution
from .steady import Patterns
from .uniform import Uniform

_NEAR_ZERO = 0.01  # A value nearer to zero than this share of the range has its error measured against that share.
_LOCATING = 0.02  # The share of the accuracy that locating a point on one grid may use.
_MAGNIFIED = 4.0  # The most by which extrapolation multiplies such errors.
_ROUNDING = 1e-11  # No smaller error is claimed.
_OFF_SINGULARITY = 1e-5  # A move along the branch after which the Jacobian can be inverted.
_LISTED = 6  # Points that one note names.

_LOST = "on a finer grid, no such point was found nearby. It may be an artefact: use more cells"
_TOO_LARGE = "a finer grid would be too large to solve on"
_STAIRCASE = "a jump or a coast cuts through the cells, so the error falls only at first order"
_ROUNDED = "rounding errors are as large as that"

Estimator = Callable[[list[float], list[float]], Limit]


@dataclass(frozen=True)
class _Outcome:
    """A point in the limit, and why it lacks the accuracy if it does."""

    point: Point
    shortfall: str | None = None


def in_the_limit(search: Search, accuracy: float) -> tuple[dict[Point, Point], list[str]]:
    """For each special point, its record with the PDE's own parameter value; and notes on those that fall short."""
    family = search.space.family
    levels, is_regular = levels_for(search.space)
    estimator: Estimator = extrapolation.of_second_order
    if not is_regular:
        estimator = extrapolation.of_first_order
    elif family.operator.domain.is_spectral:
        estimator = extrapolation.of_spectral_order
    refinement = _Refinement(Level(search.space, family.grid.cells), levels, estimator, accuracy)
    special = dict.fromkeys(point for branch in search.branches for point in branch.points)
    outcomes = {point: refinement.outcome(point, search.solution_at(point)) for point in special}
    limits = {point: outcome.point for point, outcome in outcomes.items()}
    return limits, _notes(list(outcomes.values()), family.symbol.name, accuracy)


@dataclass(frozen=True, eq=False)
class _Refinement:
    given: Level
    levels: list[Level]
    estimator: Estimator
    accuracy: float

    def outcome(self, point: Point, solution: Solution) -> _Outcome:
        """Locate a point on one level after another, until its limit is known well enough."""
        family = self.given.given.family
        name, (low, high) = family.symbol.name, family.span
        on_grid = point.parameters[name]
        least_size = _NEAR_ZERO * (high - low)
        found: list[Located] = []
        spacings: list[float] = []
        best, frequency = Limit(on_grid, math.inf), point.frequency
        shortfall: str | None = _STAIRCASE if self.estimator is extrapolation.of_first_order else _TOO_LARGE
        for level, located in self._on_each_level(solution, _LOCATING * self.accuracy * max(abs(on_grid), least_size)):
            if located is None or bool(located.frequency) != (point.kind == "hopf"):
                shortfall = _LOST
                break
            found.append(located)
            spacings.append(level.spacing)
            limit = self.estimator([one.y[-1] for one in found], spacings)
            size = max(abs(limit.value), least_size)
            noise = _MAGNIFIED * max(one.error for one in found[-limit.depth - 1 :]) / size + _ROUNDING
            if limit.error / size + noise <= best.error:
                best = Limit(float(limit.value), float(limit.error / size + noise))
                if point.frequency:
                    frequency = extrapolation.columns([one.frequency for one in found], spacings)[limit.depth][-1]
            if best.error <= self.accuracy or limit.error / size < noise > self.accuracy:
                shortfall = None if best.error <= self.accuracy else _ROUNDED
                break
        if math.isinf(best.error):
            best, frequency = Limit(on_grid, math.inf), point.frequency
        details = {"frequency": frequency, "estimated_error": best.error, "_value_on_grid": on_grid}
        return _Outcome(replace(point, parameters={**point.parameters, name: best.value}, **details), shortfall)

    def _on_each_level(self, solution: Solution, tolerance: float) -> Iterator[tuple[Level, Located | None]]:
        """The point on each level that can be afforded, found from the one before."""
        is_turn = solution.kind == "fold" or solution.is_fork
        if solution.wave is not None:
            yield from self._uniform(solution, turn if is_turn else partial(_of_wave, solution.wave), tolerance)
            return
        critical = CriticalEigenvalue(solution.frequency or 0.0)
        source, y, tangent = self.given, solution.y, solution.tangent
        beside = y + _OFF_SINGULARITY * tangent
        if not is_turn and np.isnan(critical(Patterns(source.space, y), beside, tangent)):  # This picks the mode.
            yield source, None
            return
        for level in (level for level in self.levels if level.is_affordable):
            y, tangent = (np.append(level.carried(vector[:-1], source), vector[-1]) for vector in (y, tangent))
            if critical.mode is not None:
                critical.mode = level.carried(critical.mode, source)
            located = relocated(partial(Patterns, level.space), y, tangent, turn if is_turn else critical, tolerance)
            level.space.recent.factored = None  # The factors are large.
            yield level, located
            if located is None:
                return
            source, y, tangent = level, located.y, located.tangent

    def _uniform(self, solution: Solution, test: Test, tolerance: float) -> Iterator[tuple[Level, Located | None]]:
        family = self.given.given.family
        y, tangent = (np.append(family.means(vector[:-1]), vector[-1]) for vector in (solution.y, solution.tangent))
        for level in self.levels:
            if level.needs_cells_when_uniform and not level.is_affordable:
                return
            located = relocated(level.uniform_near, y, tangent, test, tolerance)
            yield level, located
            if located is None:
                return
            y, tangent = located.y, located.tangent


def _of_wave(wave: CrossingWave, system: DefiningSystem, y: Vector, tangent: Vector) -> complex:
    """The eigenvalue that crosses, on a uniform branch."""
    assert isinstance(system, Uniform)
    spectra, _ = system.spectra(y, np.array([wave.number]), wave.absent)
    return complex(spectra[0, wave.rank])


def _notes(outcomes: list[_Outcome], name: str, accuracy: float) -> list[str]:
    """One for each reason why points fall short."""
    by_reason: dict[str, list[str]] = defaultdict(list)
    for outcome in sorted(outcomes, key=lambda outcome: outcome.point.parameters[name]):
        point = outcome.point
        if outcome.shortfall and point.estimated_error is not None:
            reached = f"{point.estimated_error:.1e}" if point.estimated_error < math.inf else "unknown"
            by_reason[outcome.shortfall].append(f"{name}={point.parameters[name]:.7g} ({point.kind}, error {reached})")
    notes = []
    for reason, places in by_reason.items():
        more = f" and {len(places) - _LISTED} more" if len(places) > _LISTED else ""
        notes.append(f"The accuracy {accuracy:g} was not reached at {', '.join(places[:_LISTED])}{more}: {reason}.")
    return notes
