"""Branches of cycles: from every Hopf point, and from the period doublings and branch points on those."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from kinegen.runtime.continuation.core.arclength import CLOSED, Path, follow, follow_both_ways
from kinegen.runtime.continuation.core.ranges import stations
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.equilibria.family import Family, Mask
from kinegen.runtime.continuation.records import REGULAR, Branch, End, Point, where
from kinegen.runtime.numerics import dense, mesh
from kinegen.runtime.numerics.arrays import Vector

from .attractors import attracting_cycle, first_lap, repellers
from .collocation import MULTIPLIER_NOISE, cycles_of
from .departures import from_doubling, from_fork, from_hopf
from .flow import active_fields
from .termination import endless

MOST_SWITCHES = 12
ORIGINS = {
    "hopf": End("hopf", "the cycle is born at a Hopf point"),
    "period-doubling": End("period-doubling", "the cycle is born at a period doubling"),
    "cycle-branch": End("cycle-branch", "the cycle is born at a branch point"),
}
JOINS = {"hopf": "hopf", "period-doubling": "period-doubling", "zero": "cycle-branch"}  # End.kind -> Point.kind


@dataclass(frozen=True)
class Origin:
    point: Point
    sample: Sample | None = None
    depth: int = 0


def cycle_branches(family: Family, equilibria: list[Branch], depth: int, notes: list[str]) -> list[Branch]:
    """What could not be followed is added to `notes`."""
    name = family.varied[0]
    hopfs = dict.fromkeys(point for branch in equilibria for point in branch.points if point.kind == "hopf")
    search = _Search(family, depth, notes, sorted(hopfs, key=lambda point: point.parameters[name]))
    search.spread(map(Origin, search.known))
    for p in stations(*family.ranges[0]):
        for w in repellers(family, equilibria, p):
            crossing = [branch for branch in search.branches if np.ptp(np.sign(branch.parameters[name] - p))]
            active = active_fields(family, w[:-1] == 0, w)
            if any(np.array_equal(_present(family, branch), active) for branch in crossing):
                continue
            start = attracting_cycle(family, w)
            if start and not any(_lie_on(family, [cycle_point(start)], branch) for branch in crossing):
                search.spread_from(start)
    if search.switches > MOST_SWITCHES:
        notes.append(
            f"After {MOST_SWITCHES} switches between branches of cycles, {search.switches - MOST_SWITCHES} more "
            "were left out. Narrow the range to see them."
        )
    return [search.joined(branch) for branch in search.branches]


@dataclass
class _Search:
    family: Family
    depth: int
    notes: list[str]
    known: list[Point]
    branches: list[Branch] = field(default_factory=list)
    switches: int = 0

    def spread(self, origins: Iterable[Origin]) -> None:
        """Breadth first, so that the simplest cycles come before the limit on switches."""
        waiting = deque(origins)
        while waiting:
            origin = waiting.popleft()
            if any(self.end_point(branch, side) is origin.point for branch in self.branches for side in (0, -1)):
                continue
            self.switches += origin.depth > 0
            if origin.depth and self.switches > MOST_SWITCHES:
                continue
            for start in _starts(self.family, origin):
                if start is None:
                    place = where(origin.point, self.family.varied)
                    self.notes.append(f"No cycle was found beside the {origin.point.kind} point at {place}.")
                else:
                    samples, end = follow(start)
                    samples = samples[:-1] if end.kind == "cycle-branch" else samples
                    waiting += self.add(Path(samples, (ORIGINS[origin.point.kind], end)), origin)

    def spread_from(self, start: Sample) -> None:
        """From an ordinary cycle. If that is a doubled one, the branch that it doubled from is followed too."""
        path = follow_both_ways(start)
        forks, branch = self.add(path, None), self.branches[-1]
        for side in (0, -1):
            if branch.ends[side].kind == "period-doubling" and self.end_point(branch, side) is None:
                if half := first_lap(path.samples[side], 2):
                    self.spread_from(half)
                else:
                    place = where(branch[side], self.family.varied)
                    self.notes.append(f"The cycle of half the period was not found at {place}.")
        self.spread(forks)

    def add(self, path: Path, origin: Origin | None) -> list[Origin]:
        """Keep a branch if it is new. Returns the points on it from which others leave."""
        points, forks = [_at_birth(origin.point)] if origin else [], list[Origin]()
        for sample in path.samples:
            kinds = cycles_of(sample).kinds(sample) if sample.zeros else []
            for point in [cycle_point(sample, kind) for kind in kinds or [REGULAR]]:
                twin = _twin(self.family, point, [*self.known, *(fork.point for fork in forks)]) if kinds else None
                if not points or twin is not points[-1]:
                    points.append(twin or point)
                if kinds and twin is None:
                    forks.append(Origin(point, sample, 1 + (origin.depth if origin else 0)))
        if path.ends[1] is CLOSED:
            points[-1] = points[0]
        ends = _explained(path.ends[0], path.samples[::-1]), _explained(path.ends[1], path.samples)
        branch = Branch("cycle", tuple(points), ends)
        if any(_repeats(self.family, branch, other) for other in self.branches):
            return []
        self.branches.append(branch)
        self.known += [fork.point for fork in forks]
        return [fork for fork in forks if fork.depth <= self.depth and fork.point.kind in ORIGINS]

    def end_point(self, branch: Branch, side: int) -> Point | None:
        """The known special point on which a branch arrives."""
        end = branch.ends[side]
        candidates = [
            point for point in self.known if point.kind == JOINS.get(end.kind) and end not in ORIGINS.values()
        ]
        gaps = [_gap(self.family, branch[side], _at_birth(point)) for point in candidates]
        return candidates[int(np.argmin(gaps))] if gaps and min(gaps) < 0.1 else None

    def joined(self, branch: Branch) -> Branch:
        points = list(branch)
        for side in (0, -1):
            if point := self.end_point(branch, side):
                points.insert(len(points) if side else 0, _at_birth(point))
            elif branch.ends[side].kind == "zero":  # It has met a branch without that field, which was not followed.
                points[side] = replace(points[side], kind="cycle-branch")
        return replace(branch, _samples=tuple(points))


def _present(family: Family, branch: Branch) -> Mask:
    point = branch[len(branch) // 2]
    return np.array([bool(point.minimum[name] or point.maximum[name]) for name in family.names[: family.size]])


def _starts(family: Family, origin: Origin) -> list[Sample | None]:
    if origin.sample is None:
        return [from_hopf(family, origin.point)]
    return [from_doubling(origin.sample)] if origin.point.kind == "period-doubling" else list(from_fork(origin.sample))


def _explained(end: End, samples: list[Sample]) -> End:
    """Close to a homoclinic orbit Newton's method must fail, and then that is the reason."""
    shapes = [sample.detail for sample in samples]
    return (endless(shapes, cycles_of(samples[-1]).p_scale, settled=1e-4) if end.premature else None) or end


def _twin(family: Family, point: Point, known: list[Point]) -> Point | None:
    """A branch point is located less sharply than the rest."""
    within = 1e-3 if point.kind == "cycle-branch" else 1e-6
    return next((other for other in known if other.kind == point.kind and _gap(family, point, other) < within), None)


def cycle_point(sample: Sample, kind: str = REGULAR) -> Point:
    system, exponents = cycles_of(sample), -np.sort(-sample.spectrum)
    family, (nodes, durations, p) = system.flow.family, system.parts(sample.y)
    orbit = system.flow.orbit(nodes, durations, p)
    multipliers = np.exp(np.minimum(exponents.real, 700)) * np.exp(1j * exponents.imag)
    multipliers.imag[np.abs(exponents.imag) == np.pi] = 0
    return Point(
        kind=kind,
        parameters={**family.parameters, family.varied[0]: p},
        state=dict(zip(family.fields, mesh.natural(orbit.nodes[0, 0], orbit.signs).tolist(), strict=True)),
        stability=dense.stability(exponents.real, MULTIPLIER_NOISE if kind == REGULAR else 1e-2),
        period=float(durations.sum()),
        multipliers=multipliers,
        _orbit=orbit,
    )


def _at_birth(point: Point) -> Point:
    """A Hopf point, or a period doubling, as the limit of the cycles that it gives rise to."""
    if point.kind == "hopf" and point.frequency:
        period, state = 2 * math.pi / point.frequency, np.array(list(point.state.values()))
        orbit = mesh.Orbit(np.array([period]), np.tile(state, (1, mesh.DEGREE, 1)), np.zeros(len(state)))
        eigenvalues = np.asarray(point.eigenvalues)
        others = np.delete(eigenvalues, np.argmin(np.abs(eigenvalues - 1j * point.frequency)))
        limit = {
            "period": period,
            "multipliers": np.exp(np.minimum(others.real * period, 700) + 1j * others.imag * period),
        }
        return Point(
            kind=REGULAR,
            parameters=point.parameters,
            state=point.state,
            stability=point.stability,
            _orbit=orbit,
            **limit,
        )
    if point.kind == "period-doubling" and point._orbit and point.period:
        twice = mesh.Orbit(
            np.tile(point._orbit.durations, 2), np.tile(point._orbit.nodes, (2, 1, 1)), point._orbit.signs
        )
        return replace(
            point, kind=REGULAR, period=2 * point.period, multipliers=np.asarray(point.multipliers) ** 2, _orbit=twice
        )
    return point


def _signature(family: Family, point: Point) -> Vector:
    """Numbers that do not depend on the phase, and that tell a cycle from its mirror image."""
    assert point._orbit is not None
    free = [family.fields.index(name) for name in family.names[: family.size]]
    levels = [*point._orbit.extremes[free].T, point._orbit.means[free]]
    return np.append(levels, [point.parameters[family.varied[0]], math.log(point.period or 1)])


def _scale(family: Family, signature: Vector) -> Vector:
    scale = family.scale(np.append(np.abs(signature[:-2].reshape(3, -1)).max(axis=0), signature[-2]))
    return np.concatenate([scale[:-1], scale[:-1], scale, [1.0]])


def _gap(family: Family, point: Point, other: Point) -> float:
    signature = _signature(family, point)
    return float(np.abs((signature - _signature(family, other)) / _scale(family, signature)).max())


def _repeats(family: Family, branch: Branch, other: Branch) -> bool:
    """Whether the branch runs along another, as the second of two arms does when it was reached from its far end."""
    if branch.ends[0].kind != "cycle-branch" or branch[0] not in other._samples:
        return False
    return _lie_on(family, branch._samples[1 :: max(1, len(branch) // 8)], other)


def _lie_on(family: Family, points: Iterable[Point], branch: Branch) -> bool:
    line = np.array([_signature(family, point) for point in branch])
    for point in points:
        signature = _signature(family, point)
        offsets = (line - signature) / _scale(family, signature)
        chords = np.diff(offsets, axis=0)
        lengths = np.linalg.norm(chords, axis=1) + 1e-300
        shares = np.clip(-(offsets[:-1] * chords).sum(axis=1) / lengths**2, 0, 1)
        if np.all(np.linalg.norm(offsets[:-1] + shares[:, None] * chords, axis=1) > 0.1 * lengths + 1e-4):
            return False
    return True
