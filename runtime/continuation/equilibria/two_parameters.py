"""Curves of folds, Hopf points and branch points in two parameters, with their own special points.

Guesses come from diagrams in one parameter, on slices both ways, and from the curves that have been found.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kinegen.runtime.continuation.core.arclength import Path, follow_both_ways
from kinegen.runtime.continuation.core.corrector import corrected_sample
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.records import REGULAR, Branch, Point
from kinegen.runtime.numerics.arrays import Vector

from .atlas import Atlas
from .faces import ended_on_faces
from .family import NEGLIGIBLE, Family
from .hopf import Hopfs
from .landmarks import NEARBY, Landmarks, at_bifurcation, branch_of, on_a_bound, steady_point
from .one_parameter import defining_system, on_face
from .scatter import scattered
from .singular import Folds, on_imaginary_axis
from .slices import Slice
from .steady import Equilibria, Steady, is_bounded, system_of

ORDER = ("fold", "hopf", "branch")
OFFSETS = (3e-3, -3e-3, 1e-4, -1e-4)  # A curve starts a little way from its seed, which may be a special point.
NEAR_MISSES = 60  # Of each sort, so many equilibria are tried as guesses although no test vanishes at them.
LONGEST_UPDATE = 0.7  # From a guess. It is below 1, so that one update seldom takes a field through zero.
CLEARLY_LESS = 1 - 1e-9  # A real part that is constant but for round-off has no minimum.


@dataclass(frozen=True)
class Guess:
    """A place on or near a curve of this kind, with the other arguments of `defining_system`."""

    kind: str
    w: Vector
    frequency: float = 0.0
    across: int = 0


def curves(family: Family, seeds: list[Vector], cuts: list[Slice], atlas: Atlas, notes: list[str]) -> list[Branch]:
    """All the curves that can be reached from the equilibria `seeds` and the slices `cuts`.

    What may be missing is added to `notes`.
    """
    landmarks = Landmarks(family)
    branches = []
    waiting = deque(_first_guesses(family, seeds, cuts, notes))
    while waiting and not atlas.full:
        guess = waiting.popleft()
        system = defining_system(guess.kind, family, guess.w, guess.frequency, guess.across)
        if system is not None and (path := new_curve(system, guess.w, atlas)) is not None:
            branches.append(branch_of(system.kind, path, lambda sample: _points_at(sample, landmarks)))
            waiting.extendleft(_guesses_along(path))
    return sorted(branches, key=lambda branch: ORDER.index(branch.kind))


def new_curve(system: Steady, guess: Vector, atlas: Atlas) -> Path | None:
    """The system's curve near a place, if there is one and it is new to the atlas, which then gains it."""
    start = _start(system, guess, atlas)
    if start is None:
        return None
    path = ended_on_faces(follow_both_ways(start))
    return path if atlas.add(sheet_of(system), path) else None


def sheet_of(system: Steady) -> tuple[str, bytes]:
    """What an atlas keeps a system's curves under."""
    return system.kind, system.absent.tobytes()


def _first_guesses(family: Family, seeds: list[Vector], cuts: list[Slice], notes: list[str]) -> list[Guess]:
    """Special points on slices both ways; then places that come near to being one, for curves between the slices."""
    guesses: list[Guess] = []
    near_misses: list[Vector] = []
    incomplete: list[str] = []
    for cut in cuts:
        held = 1 - cut.across
        if not cut.is_complete:
            incomplete.append(f"{family.varied[held]}={cut.value:.4g}")
        for trace in cut.traces:
            guesses += _special_points_of_slice(cut, trace.path)
            near_misses += list(cut.in_plane(trace.places[_closest_approaches(trace.real_parts)]))
    if incomplete:
        notes.append(f"Not all equilibria could be followed at {', '.join(incomplete)}, so curves may be missing.")
    stride = 1 + len(near_misses) // NEAR_MISSES
    for w in [*near_misses[::stride], *scattered(family, seeds)[:NEAR_MISSES]]:
        guesses += _guesses_near(family, w)
    return guesses


def _special_points_of_slice(cut: Slice, path: Path) -> Iterator[Guess]:
    for sample in path.samples:
        if sample.zeros and isinstance(sample.system, Equilibria):
            frequency = float(np.abs(sample.system.on_axis(sample).imag).max(initial=0))
            for kind in sample.system.kinds(sample):
                yield Guess(kind, cut.in_plane(sample.system.place(sample.y)), frequency, cut.across)


def _closest_approaches(real: Vector) -> list[int]:
    """The rows of real parts at which an eigenvalue comes towards the imaginary axis and turns back."""
    before, here, after = real[:-2], real[1:-1], real[2:]
    is_nearest = np.abs(here) < CLEARLY_LESS * np.minimum(np.abs(before), np.abs(after))
    turns_back = is_nearest & (before * after > 0)
    return (1 + np.flatnonzero(turns_back.any(axis=1))).tolist()


def _guesses_near(family: Family, w: Vector, absent_below: float = NEGLIGIBLE) -> Iterator[Guess]:
    """Each kind of curve that might pass near an equilibrium; for Hopf curves, the two least damped pairs."""
    absent = family.absent_at(w, absent_below)
    w = on_face(w, absent)
    yield Guess("fold", w)
    spectrum = Steady(family, absent).spectrum(w)
    pairs = sorted(spectrum[spectrum.imag > 0], key=lambda value: abs(value.real) / abs(value))
    for value in pairs[:2]:
        yield Guess("hopf", w, value.imag)
    if absent.any():
        yield Guess("branch", w)


def _guesses_along(path: Path) -> Iterator[Guess]:
    """The curves that may meet this one, where it loses a field and at its special points."""
    ends = zip(path.ends, (path.samples[0], path.samples[-1]), strict=True)
    on_faces = [sample for end, sample in ends if end.kind == "zero"]
    special = [sample for sample in path.samples if sample.zeros]
    for sample in [*on_faces, *special]:
        system = system_of(sample)
        w = system.place(sample.y)
        yield from _guesses_near(system.family, w, NEARBY)
        if "bogdanov-takens" in system.kinds(sample):
            yield Guess("hopf", w)


def _start(system: Steady, guess: Vector, atlas: Atlas) -> Sample | None:
    """A first sample of the curve near a guess, if there is such a curve and it is new."""
    family = system.family
    y = system.solve(guess[system.unknowns], max_length=LONGEST_UPDATE)
    if y is None:
        return None
    w = system.place(y)
    if not _lies_within(family, w):
        return None
    # Two Hopf curves, of different pairs, share the place where they cross.
    may_be_shared = system.kind == "hopf" and np.count_nonzero(system.spectrum(w).imag > 0) > 1
    if not may_be_shared and atlas.holds(sheet_of(system), w):
        return None
    if (family.absent_at(w) != system.absent).any():
        return None
    seed = system.start(y)
    if seed is None:
        return None
    seed = system.adapt(seed)
    for offset in OFFSETS:
        start = corrected_sample(seed.system, seed.y + offset * seed.tangent, seed.tangent, reach=abs(offset))
        if start is not None and _is_genuine(start):
            return None if atlas.holds(sheet_of(system), system.place(start.y)) else start.system.adapt(start)
    return None


def _lies_within(family: Family, w: Vector) -> bool:
    return is_bounded(family, w) and family.admits(w) and family.inside(w)


def _is_genuine(sample: Sample) -> bool:
    """Whether a solution is of its system's kind. The equations also hold at neutral saddles and branch points."""
    system = system_of(sample)
    if not (_lies_within(system.family, system.place(sample.y)) and system.accepts(sample.y)):
        return False
    if isinstance(system, Hopfs):
        return bool(on_imaginary_axis(sample.spectrum))
    return system.is_fold(sample.y) if isinstance(system, Folds) else True


def _points_at(sample: Sample, landmarks: Landmarks) -> list[Point]:
    """The records of a sample: one for each kind of special point that it is, or else a regular one."""
    system = system_of(sample)
    spectrum = sample.spectrum
    w = system.place(sample.y)
    kinds = system.kinds(sample) if sample.zeros and not on_a_bound(system, sample) else []
    details: dict[str, float | None] = {}
    if isinstance(system, Hopfs):
        frequency, l1 = system.oscillation(sample)
        details = {"frequency": frequency, "l1": None if "zero-hopf" in kinds else l1}
    elif kinds == ["zero-hopf"]:
        details = {"frequency": on_imaginary_axis(spectrum)[0]}
    elif "bogdanov-takens" in kinds:
        details = {"frequency": 0.0}
    if kinds:
        return [landmarks.keep(steady_point(kind, system, w, spectrum, **details)) for kind in kinds]
    return [system.family.point(REGULAR, w, stability=at_bifurcation(spectrum), eigenvalues=spectrum, **details)]
