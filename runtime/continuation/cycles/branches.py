"""Branches of cycles: from every Hopf point, and from the period doublings and branch points on those."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from kinegen.runtime.continuation.core.arclength import CLOSED, Path, follow, follow_both_ways
from kinegen.runtime.continuation.core.ranges import stations
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.equilibria.family import Family, Mask
from kinegen.runtime.continuation.records import Branch, End, Point, where
from kinegen.runtime.numerics.arrays import Vector

from .attractors import attracting_cycle, first_lap, repellers
from .collocation import cycles_of, special_kinds
from .departures import from_branch_point, from_doubling, from_hopf
from .flow import active_fields
from .points import at_birth, cycle_point
from .signatures import Signatures
from .termination import NEARLY_CONVERGED, infinite_period

MOST_SWITCHES = 12

# Distances between signatures.
_SAME_POINT = 1e-6
_SAME_BRANCH_POINT = 1e-3  # The corrector is singular there, so it is located less sharply than the rest.
_ARRIVES = 0.1  # A branch stops short of the singular point at its end.

_PROBES = 8  # So many of a branch's cycles must lie on another, for the two to be the same.
_FIRST, _LAST = 0, -1

# The first end of a branch, by the kind of point that it leaves.
_BIRTHS = {
    "hopf": End("hopf", "the cycle is born at a Hopf point"),
    "period-doubling": End("period-doubling", "the cycle is born at a period doubling"),
    "cycle-branch": End("cycle-branch", "the cycle is born at a branch point"),
}
# The kind of point on which a branch arrives, by the kind of its end.
_ARRIVALS = {"hopf": "hopf", "period-doubling": "period-doubling", "zero": "cycle-branch"}


@dataclass(frozen=True)
class _Origin:
    """A special point that cycles may leave. A Hopf point has no `sample`. `depth` counts the switches from one."""

    point: Point
    sample: Sample | None = None
    depth: int = 0


def cycle_branches(family: Family, equilibria: list[Branch], depth: int, notes: list[str]) -> list[Branch]:
    """Follow the cycles from each Hopf point, then any that attract a run from a repelling equilibrium.

    The branches that leave those are followed too, `depth` times over. What could not be followed is added to `notes`.
    """
    name = family.varied[0]
    hopf_points = dict.fromkeys(point for branch in equilibria for point in branch.points if point.kind == "hopf")
    in_order = sorted(hopf_points, key=lambda point: point.parameters[name])
    search = _Search(family, depth, notes, in_order)
    search.leave([_Origin(point) for point in in_order])
    for p in stations(*family.ranges[0]):
        for w in repellers(family, equilibria, p):
            search.run_from(w, p)
    if search.switches > MOST_SWITCHES:
        notes.append(
            f"After {MOST_SWITCHES} switches between branches of cycles, {search.switches - MOST_SWITCHES} more "
            "were left out. Narrow the range to see them."
        )
    return [search.with_end_points(branch) for branch in search.branches]


class _Search:
    """The branches and special points that are known so far, and the number of switches that were wanted."""

    def __init__(self, family: Family, depth: int, notes: list[str], hopf_points: list[Point]) -> None:
        self.family = family
        self.depth = depth
        self.notes = notes
        self.special_points = list(hopf_points)
        self.branches: list[Branch] = []
        self.switches = 0
        self.signatures = Signatures(family)

    def leave(self, origins: Iterable[_Origin]) -> None:
        """Follow what leaves these points: breadth first, so that the simplest cycles come before the limit."""
        waiting = deque(origins)
        while waiting:
            origin = waiting.popleft()
            if self._is_reached(origin.point):
                continue
            if origin.depth > 0:
                self.switches += 1
                if self.switches > MOST_SWITCHES:
                    continue
            for start in _first_cycles(self.family, origin):
                if start is None:
                    place = where(origin.point, self.family.varied)
                    self.notes.append(f"No cycle was found beside the {origin.point.kind} point at {place}.")
                    continue
                samples, end = follow(start)
                if end.kind == "cycle-branch":  # The last sample lies beyond the branch point.
                    samples.pop()
                waiting += self._add(Path(samples, (_BIRTHS[origin.point.kind], end)), origin)

    def run_from(self, w: Vector, p: float) -> None:
        """Follow the cycle that attracts a run from a repeller, unless one with the same fields is known there."""
        name = self.family.varied[0]
        passing = [branch for branch in self.branches if np.ptp(np.sign(branch.parameters[name] - p)) > 0]
        active = active_fields(self.family, w[:-1] == 0, w)
        if any(np.array_equal(_present_fields(self.family, branch), active) for branch in passing):
            return
        start = attracting_cycle(self.family, w)
        if start is None:
            return
        point = cycle_point(start)
        if not any(self.signatures.lie_on([point], branch) for branch in passing):
            self._follow_through(start)

    def _follow_through(self, start: Sample) -> None:
        """From an ordinary cycle. If that is a doubled one, the branch that it doubled from is followed too."""
        path = follow_both_ways(start)
        origins = self._add(path, None)
        branch = self.branches[-1]
        for side in (_FIRST, _LAST):
            if branch.ends[side].kind == "period-doubling" and self._end_point(branch, side) is None:
                if half := first_lap(path.samples[side], 2):
                    self._follow_through(half)
                else:
                    place = where(branch[side], self.family.varied)
                    self.notes.append(f"The cycle of half the period was not found at {place}.")
        self.leave(origins)

    def _add(self, path: Path, origin: _Origin | None) -> list[_Origin]:
        """Keep a branch if it is new. Returns the points on it from which others are to be followed."""
        points = [at_birth(origin.point)] if origin else []
        depth = origin.depth + 1 if origin else 1
        new: list[_Origin] = []
        for sample in path.samples:
            kinds = special_kinds(sample)
            if not kinds:
                points.append(cycle_point(sample))
            for kind in kinds:
                point = cycle_point(sample, kind)
                twin = self._twin(point, [*self.special_points, *(found.point for found in new)])
                if twin is None:
                    points.append(point)
                    new.append(_Origin(point, sample, depth))
                elif not points or twin is not points[-1]:
                    points.append(twin)
        if path.ends[_LAST] is CLOSED:
            points[-1] = points[0]
        ends = _explained(path.ends[_FIRST], path.samples[::-1]), _explained(path.ends[_LAST], path.samples)
        branch = Branch("cycle", tuple(points), ends)
        if any(self._repeats(branch, other) for other in self.branches):
            return []
        self.branches.append(branch)
        self.special_points += [found.point for found in new]
        return [found for found in new if found.depth <= self.depth and found.point.kind in _BIRTHS]

    def _twin(self, point: Point, known: list[Point]) -> Point | None:
        """The first of the known special points that is the same as this one."""
        alike = [other for other in known if other.kind == point.kind]
        tolerance = _SAME_BRANCH_POINT if point.kind == "cycle-branch" else _SAME_POINT
        matches = np.flatnonzero(self.signatures.distances(point, alike) < tolerance)
        return alike[matches[0]] if len(matches) else None

    def _repeats(self, branch: Branch, other: Branch) -> bool:
        """Whether a branch runs along another, as the second of two arms does when it was reached from its far end."""
        if branch.ends[_FIRST].kind != "cycle-branch" or branch[0] not in other._samples:
            return False
        return self.signatures.lie_on(branch._samples[1 :: max(1, len(branch) // _PROBES)], other)

    def _is_reached(self, point: Point) -> bool:
        """Whether the branch that leaves a special point is known already, from its other end."""
        return any(self._end_point(branch, side) is point for branch in self.branches for side in (_FIRST, _LAST))

    def _end_point(self, branch: Branch, side: int) -> Point | None:
        """The known special point on which a branch arrives."""
        end = branch.ends[side]
        if end.kind not in _ARRIVALS or end in _BIRTHS.values():
            return None
        candidates = [point for point in self.special_points if point.kind == _ARRIVALS[end.kind]]
        distances = self.signatures.distances_to_births(branch[side], candidates)
        return candidates[distances.argmin()] if candidates and distances.min() < _ARRIVES else None

    def with_end_points(self, branch: Branch) -> Branch:
        """The branch, joined to the special points on which it arrives."""
        points = list(branch)
        for side in (_FIRST, _LAST):
            if point := self._end_point(branch, side):
                points.insert(0 if side == _FIRST else len(points), at_birth(point))
            elif branch.ends[side].kind == "zero":  # It has met a branch without that field, which was not followed.
                points[side] = replace(points[side], kind="cycle-branch")
        return replace(branch, _samples=tuple(points))


def _present_fields(family: Family, branch: Branch) -> Mask:
    point = branch[len(branch) // 2]
    return np.array([bool(point.minimum[name] or point.maximum[name]) for name in family.names[: family.size]])


def _first_cycles(family: Family, origin: _Origin) -> list[Sample | None]:
    """One for each branch that leaves a point, or None where it was not found."""
    if origin.sample is None:
        return [from_hopf(family, origin.point)]
    if origin.point.kind == "period-doubling":
        return [from_doubling(origin.sample)]
    return from_branch_point(origin.sample)


def _explained(end: End, samples: list[Sample]) -> End:
    """Close to a homoclinic orbit Newton's method must fail, and then that is the reason."""
    if not end.premature:
        return end
    cycles = [sample.detail for sample in samples]
    return infinite_period(cycles, cycles_of(samples[-1]).p_scale, NEARLY_CONVERGED) or end
