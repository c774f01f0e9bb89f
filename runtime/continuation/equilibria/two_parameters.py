"""Curves of folds, Hopf points and branch points in two parameters, with their own special points."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kinegen.runtime.continuation.core.arclength import Path, follow_both_ways
from kinegen.runtime.continuation.core.corrector import corrected_sample
from kinegen.runtime.continuation.core.ranges import stations
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.records import REGULAR, Branch, Point
from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import Vector

from .atlas import MOST_POINTS, Atlas
from .family import Family
from .hopf import Hopfs
from .landmarks import NEARBY, Landmarks, branch_of, on_an_edge, steady_point
from .one_parameter import defining_system, equilibrium_paths
from .scatter import scattered
from .singular import Folds, on_imaginary_axis
from .steady import Equilibria, Steady, is_bounded, system_of

NUDGE = 3e-3  # A curve starts this far from its seed, which may be a special point.
NEAR_MISSES = 60


@dataclass(frozen=True)
class Lead:
    """A place on or near a curve of this kind."""

    kind: str
    w: Vector
    frequency: float = 0.0
    across: int = 0


def curves(family: Family, seeds: list[Vector], atlas: Atlas, notes: list[str]) -> list[Branch]:
    landmarks, branches = Landmarks(family), []
    waiting = deque(_leads(family, seeds, notes))
    while waiting and not atlas.full:
        if (start := _start(family, waiting.popleft(), atlas)) is None:
            continue
        path, system = follow_both_ways(start), system_of(start)
        if atlas.add(_sheet(system), path):
            branches.append(branch_of(system.kind, path, lambda sample: _points_at(sample, landmarks)))
            waiting.extendleft(_meeting(path))
    return sorted(branches, key=lambda branch: ("fold", "hopf", "branch").index(branch.kind))


def _sheet(system: Steady) -> tuple[str, bytes]:
    return system.kind, system.absent.tobytes()


def _leads(family: Family, seeds: list[Vector], notes: list[str]) -> list[Lead]:
    """Special points on slices both ways; then places that come near to being one, for curves between the slices."""
    leads, misses, broken = list[Lead](), list[Vector](), list[str]()
    for held, name in enumerate(family.varied):
        column = family.size + held
        for value in stations(*family.ranges[held]):
            line = family.holding(name, value)
            known = [np.delete(seed, column) for seed in seeds if seed[column] == value]
            atlas = Atlas(line, MOST_POINTS // 4)
            paths = equilibrium_paths(line, [*known, *scattered(line, known, 120)], atlas)
            if atlas.full or any(end.premature for path in paths for end in path.ends):
                broken.append(f"{name}={value:.4g}")
            for path in paths:
                system = system_of(path.samples[0])
                places = [np.insert(system.place(sample.y), column, value) for sample in path.samples]
                leads += _crossings(path, places, across=1 - held)
                misses += [places[i] for i in _closest_approaches(path)]
    if broken:
        notes.append(f"Not all equilibria could be followed at {', '.join(broken)}, so curves may be missing.")
    misses = misses[:: 1 + len(misses) // NEAR_MISSES] + scattered(family, seeds)[:NEAR_MISSES]
    return leads + [lead for w in misses for lead in _guesses(family, w)]


def _crossings(path: Path, places: list[Vector], across: int) -> Iterator[Lead]:
    for sample, w in zip(path.samples, places, strict=True):
        if sample.zeros and isinstance(sample.system, Equilibria):
            frequency = float(np.abs(sample.system.on_axis(sample).imag).max(initial=0))
            yield from (Lead(kind, w, frequency, across) for kind in sample.system.kinds(sample))


def _closest_approaches(path: Path) -> list[int]:
    """Where an eigenvalue comes towards the imaginary axis and turns back."""
    real = np.array([sample.spectrum.real for sample in path.samples])
    before, here, after = real[:-2], real[1:-1], real[2:]
    nearest = (np.abs(here) < (1 - 1e-9) * np.minimum(np.abs(before), np.abs(after))) & (before * after > 0)
    return (1 + np.flatnonzero(nearest.any(axis=1))).tolist()


def _guesses(family: Family, w: Vector, below: float = 1e-9) -> Iterator[Lead]:
    """Each kind of curve that might pass near an equilibrium."""
    absent = family.absent_at(w, below)
    w = np.where(np.append(absent, [False, False]), 0.0, w)
    spectrum = Steady(family, absent).spectrum(w)
    pairs = sorted(spectrum[spectrum.imag > 0], key=lambda value: abs(value.real) / abs(value))
    yield Lead("fold", w)
    yield from (Lead("hopf", w, value.imag) for value in pairs[:2])
    if absent.any():
        yield Lead("branch", w)


def _meeting(path: Path) -> Iterator[Lead]:
    """The curves that may meet this one, at its special points and where it loses a field."""
    system = system_of(path.samples[0])
    ends = [
        sample
        for sample, end in zip(path.samples[:: len(path.samples) - 1 or 1], path.ends, strict=False)
        if end.kind == "zero"
    ]
    for sample in (*ends, *(sample for sample in path.samples if sample.zeros)):
        w = system.place(sample.y)
        yield from _guesses(system.family, w, NEARBY)
        if "bogdanov-takens" in system_of(sample).kinds(sample):
            yield Lead("hopf", w)


def _start(family: Family, lead: Lead, atlas: Atlas) -> Sample | None:
    system = defining_system(lead.kind, family, lead.w, lead.frequency, lead.across)
    y = system.solve(lead.w[system.unknowns], reach=0.7) if system else None
    if system is None or y is None or not _lies_within(family, w := system.place(y)):
        return None
    if lead.kind != "hopf" and atlas.holds(_sheet(system), w):  # Two Hopf curves share the place where they cross.
        return None
    if (family.absent_at(w) != system.absent).any() or (seed := system.start(y)) is None:
        return None
    seed = system.adapt(seed)
    for step in (NUDGE, -NUDGE, NUDGE / 30, -NUDGE / 30):
        start = corrected_sample(seed.system, seed.y + step * seed.tangent, seed.tangent, reach=abs(step))
        if start is not None and _is_genuine(start):
            return None if atlas.holds(_sheet(system), system.place(start.y)) else start.system.adapt(start)
    return None


def _lies_within(family: Family, w: Vector) -> bool:
    return is_bounded(family, w) and family.admits(w) and family.inside(w)


def _is_genuine(sample: Sample) -> bool:
    """The defining systems also hold at neutral saddles, and at points of other kinds."""
    system = system_of(sample)
    if not (_lies_within(system.family, system.place(sample.y)) and system.accepts(sample.y)):
        return False
    if isinstance(system, Hopfs):
        return bool(on_imaginary_axis(sample.spectrum))
    return system.turns(sample.y) if isinstance(system, Folds) else True


def _points_at(sample: Sample, landmarks: Landmarks) -> list[Point]:
    system, spectrum = system_of(sample), sample.spectrum
    w, details = system.place(sample.y), {}
    kinds = system.kinds(sample) if sample.zeros and not on_an_edge(system, sample) else []
    if isinstance(system, Hopfs):
        frequency, l1 = system.oscillation(sample)
        details = {"frequency": frequency, "l1": None if "zero-hopf" in kinds else l1}
    elif kinds == ["zero-hopf"]:
        details = {"frequency": on_imaginary_axis(spectrum)[0]}
    elif "bogdanov-takens" in kinds:
        details = {"frequency": 0.0}
    if kinds:
        return [landmarks.keep(steady_point(kind, system, w, spectrum, **details)) for kind in kinds]
    stability = dense.stability(spectrum.real, max(1e5 * dense.noise(spectrum), 1.001 * np.abs(spectrum.real).min()))
    return [system.family.point(REGULAR, w, stability=stability, eigenvalues=spectrum, **details)]
