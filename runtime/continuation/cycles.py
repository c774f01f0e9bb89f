"""Branches of cycles: from every Hopf point, and from the period doublings and branch points on those."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from . import dense, mesh
from .arclength import follow
from .collocation import MULTIPLIER_NOISE, cycles_of
from .departures import from_doubling, from_fork, from_hopf
from .diagram import REGULAR, Branch, End, Point
from .family import Family
from .fate import endless
from .summary import where
from .system import Sample, Vector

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
    hopfs = dict.fromkeys(point for branch in equilibria for point in branch.points if point.kind == "hopf")
    known = sorted(hopfs, key=lambda point: point.parameters[family.varied[0]])
    waiting, branches, switches = deque(map(Origin, known)), list[Branch](), 0
    while waiting:
        origin = waiting.popleft()
        if any(_end_point(family, branch, known) is origin.point for branch in branches):
            continue
        if origin.depth and (switches := switches + 1) > MOST_SWITCHES:
            notes.append(
                f"After {MOST_SWITCHES} switches between branches of cycles, {len(waiting) + 1} more were left out."
            )
            break
        for start in _starts(family, origin):
            if start is None:
                notes.append(
                    f"No cycle was found beside the {origin.point.kind} point at {where(origin.point, family.varied)}."
                )
                continue
            branch, forks = _branch(family, origin, start, known)
            if not any(_repeats(family, branch, other) for other in branches):
                branches.append(branch)
                known += [fork.point for fork in forks]
                waiting += [fork for fork in forks if fork.depth <= depth and fork.point.kind in ORIGINS]
    return [_joined(family, branch, known) for branch in branches]


def _starts(family: Family, origin: Origin) -> list[Sample | None]:
    if origin.sample is None:
        return [from_hopf(family, origin.point)]
    return [from_doubling(origin.sample)] if origin.point.kind == "period-doubling" else list(from_fork(origin.sample))


def _branch(family: Family, origin: Origin, start: Sample, known: list[Point]) -> tuple[Branch, list[Origin]]:
    """The branch, and its special points that are new."""
    samples, end = follow(start)
    if end.premature:
        end = endless([sample.reading.detail for sample in samples], cycles_of(start).p_scale, settled=1e-4) or end
    if end.kind == "cycle-branch":
        samples.pop()
    points, forks = [_at_birth(origin.point)], list[Origin]()
    for sample in samples:
        kinds = cycles_of(sample).kinds(sample) if sample.crossed else []
        for point in [cycle_point(sample, kind) for kind in kinds or [REGULAR]]:
            twin = _twin(family, point, [*known, *(fork.point for fork in forks)]) if kinds else None
            if twin is not points[-1]:
                points.append(twin or point)
            if kinds and twin is None:
                forks.append(Origin(point, sample, origin.depth + 1))
    return Branch("cycle", tuple(points), (ORIGINS[origin.point.kind], end)), forks


def _twin(family: Family, point: Point, known: list[Point]) -> Point | None:
    """A branch point is located less sharply than the rest."""
    within = 1e-3 if point.kind == "cycle-branch" else 1e-6
    return next((other for other in known if other.kind == point.kind and _gap(family, point, other) < within), None)


def cycle_point(sample: Sample, kind: str = REGULAR) -> Point:
    system, exponents = cycles_of(sample), -np.sort(-sample.reading.spectrum)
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


def _end_point(family: Family, branch: Branch, known: list[Point]) -> Point | None:
    """The known special point on which a branch ends."""
    candidates = [point for point in known if point.kind == JOINS.get(branch.ends[1].kind)]
    gaps = [_gap(family, branch[-1], _at_birth(point)) for point in candidates]
    return candidates[int(np.argmin(gaps))] if gaps and min(gaps) < 0.1 else None


def _joined(family: Family, branch: Branch, known: list[Point]) -> Branch:
    if point := _end_point(family, branch, known):
        return replace(branch, _samples=(*branch, _at_birth(point)))
    if branch.ends[1].kind == "zero":  # It has met a branch of cycles without that field, which no Hopf point led to.
        return replace(branch, _samples=(*branch._samples[:-1], replace(branch[-1], kind="cycle-branch")))
    return branch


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
    line = np.array([_signature(family, point) for point in other])
    for point in branch._samples[1 :: max(1, len(branch) // 8)]:
        signature = _signature(family, point)
        offsets = (line - signature) / _scale(family, signature)
        chords = np.diff(offsets, axis=0)
        lengths = np.linalg.norm(chords, axis=1) + 1e-300
        shares = np.clip(-(offsets[:-1] * chords).sum(axis=1) / lengths**2, 0, 1)
        if np.all(np.linalg.norm(offsets[:-1] + shares[:, None] * chords, axis=1) > 0.1 * lengths + 1e-4):
            return False
    return True
