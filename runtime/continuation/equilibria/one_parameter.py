"""Every branch of equilibria in one parameter, with its folds, branch points and Hopf points."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from kinegen.runtime.continuation.core.arclength import Path, follow_both_ways
from kinegen.runtime.continuation.core.corrector import correct, last_axis
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.records import REGULAR, Branch, Point
from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import Vector, length

from .atlas import Atlas
from .family import Family, Mask
from .hopf import Hopfs
from .landmarks import NEARBY, Landmarks, branch_of, on_a_bound, steady_point
from .normal_form import normal_form, oscillating
from .singular import Crossings, Folds, Invasions, on_imaginary_axis
from .steady import Equilibria, Steady, is_bounded, system_of

OFFSETS = (
    1e-2,
    1e-3,
    1e-4,
    1e-5,
)  # From a branch point to the seeds of the branches that leave it; the second if the first fails.
NULL = 1e-7  # At a branch point, the share of the largest below which an eigenvalue or a mode's entry is zero.
MIXTURES = 12  # Random directions for each mode, where several coincide.
SAME_FREQUENCY = 1e-6  # As a share of the frequency, and well above the error in a Hopf point's place.
ZERO_EIGENVALUE = 1e-9  # As a share of the frequency; l1 has a pole there.


def equilibrium_paths(
    family: Family, seeds: Iterable[Vector], atlas: Atlas, follow: Callable[[Sample], Path] = follow_both_ways
) -> list[Path]:
    """The branches through the seeds, and all that meet those, until the atlas is full."""
    paths = []
    waiting = deque(seeds)
    while waiting and not atlas.full:
        seed = waiting.popleft()
        absent = family.absent_at(seed)
        w = on_face(seed, absent)
        if atlas.holds(absent.tobytes(), w) or not (family.admits(w) and is_bounded(family, w)):
            continue
        if absent.any() and not family.is_defined(w):
            continue
        system = Equilibria(family, absent)
        start = system.start(w[system.unknowns])
        if start is None:
            continue
        path = follow(start)
        if atlas.add(absent.tobytes(), path):
            paths.append(path)
            waiting = _not_on_sheet(family, absent, waiting, atlas)
            waiting.extendleft(_neighbouring_seeds(system, path))
    return paths


def _not_on_sheet(family: Family, absent: Mask, seeds: deque[Vector], atlas: Atlas) -> deque[Vector]:
    """The seeds, less those on a known branch with these fields absent. One look-up of all is far quicker than many."""
    places = np.reshape(seeds, (-1, len(family.columns)))
    is_known = ((places[:, : family.size] == 0) == absent).all(axis=1)
    is_known[is_known] = atlas.holds_each(absent.tobytes(), places[is_known])
    return deque(places[~is_known])


def on_face(w: Vector, absent: Mask) -> Vector:
    """A place with its absent fields set to exactly zero."""
    w = w.copy()
    w[: len(absent)][absent] = 0.0
    return w


def _neighbouring_seeds(system: Equilibria, path: Path) -> Iterator[Vector]:
    """Seeds on the branches that this one crosses, or ends on."""
    family = system.family
    for sample in path.samples:
        if sample.zeros and "branch" in system.kinds(sample):
            yield from _switched_seeds(system, sample)
    for end, sample in zip(path.ends, (path.samples[0], path.samples[-1]), strict=True):
        if end.kind != "zero":
            continue
        w = system.place(sample.y)
        absent = family.absent_at(w, NEARBY)
        if (absent != system.absent).any():
            yield from _seeds_beside(Equilibria(family, absent), w, last_axis(len(w)) * family.scale(w))


def _switched_seeds(system: Equilibria, sample: Sample) -> Iterator[Vector]:
    """Seeds along the null vectors that cross the branch. Where modes coincide, their mixtures are tried too."""
    family = system.family
    w = system.place(sample.y)
    scale = family.scale(w)
    jacobian = np.nan_to_num(family.jacobian(w), posinf=0, neginf=0) * scale / scale[: family.size, None]
    jacobian /= np.abs(jacobian).max() or 1
    tangent = system.place(sample.tangent) / scale

    sizes = np.abs(sample.spectrum)
    nullity = max(1, len(system.on_axis(sample)), int(np.sum(sizes < NULL * sizes.max())))
    modes = np.linalg.svd(np.vstack([jacobian, tangent]))[2][-nullity:]
    if nullity > 1:
        weights = np.random.default_rng(0).normal(size=(MIXTURES * nullity, nullity))
        modes = np.vstack([modes, weights @ modes])
    for mode in modes:
        stays_absent = family.absent_at(w, NEARBY) & (np.abs(mode[: family.size]) < NULL)
        other = Equilibria(family, family.invariant(stays_absent, w))
        yield from _seeds_beside(other, w, scale * mode / np.linalg.norm(mode))


def _seeds_beside(system: Equilibria, w: Vector, direction: Vector) -> Iterator[Vector]:
    """A solution on each side of the branch point `w`, a short way along a direction of unit length."""
    for along in (direction, -direction):
        seed = None
        for offset in OFFSETS:
            seed = _offset_solution(system, w, along, offset)
            if seed is not None and system.family.admits(seed):
                break
        if seed is not None and (share := _share_in_range(system.family, w, seed)) < 1:
            # The range ends just past the branch point, and the branch has only that sliver.
            seed = _offset_solution(system, w, along, offset * share / 2)
        if seed is not None and system.family.admits(seed):
            yield seed


def _offset_solution(system: Equilibria, w: Vector, direction: Vector, offset: float) -> Vector | None:
    y = w[system.unknowns]
    along = direction[system.unknowns]
    found = correct(system, y + offset * along, along / system.scale(y) ** 2, reach=1.0)
    return None if found is None else system.place(found[0])


def _share_in_range(family: Family, inner: Vector, outer: Vector) -> float:
    """The share of the way from one place to another over which the parameter stays in its range."""
    reached = np.clip(outer[-1], *family.ranges[0])
    return 1.0 if reached == outer[-1] else float((reached - inner[-1]) / (outer[-1] - inner[-1]))


def equilibrium_branches(family: Family, paths: list[Path]) -> list[Branch]:
    """The records of the paths. A special point that several of them share is one object."""
    landmarks = Landmarks(family)
    special = {sample: points for path in paths for sample in path.samples if (points := special_points(sample))}

    def parameter_speed(sample: Sample) -> float:
        return abs(sample.tangent[-1] / sample.system.scale(sample.y)[-1])

    # A branch point is located best from the branch that does not turn there.
    for sample in sorted(special, key=parameter_speed, reverse=True):
        for point in special[sample]:
            if point.kind == "branch":
                landmarks.keep(point)

    def kept(point: Point) -> Point:
        """A branch that turns back at a branch point has no fold there."""
        fork = landmarks.fork_at(family.place(point)) if point.kind == "fold" else None
        return fork or landmarks.keep(point)

    def points_at(sample: Sample) -> list[Point]:
        if sample in special:
            return [kept(point) for point in special[sample]]
        system = system_of(sample)
        return [steady_point(REGULAR, system, system.place(sample.y), sample.spectrum)]

    return [_joined(branch_of("equilibrium", path, points_at), landmarks) for path in paths]


def _joined(branch: Branch, landmarks: Landmarks) -> Branch:
    """A branch that ends where a density vanishes ends on the branch point that the other branch has there."""
    points = list(branch)
    for end, index in zip(branch.ends, (0, -1), strict=True):
        if end.kind == "zero":
            w = landmarks.family.place(points[index])
            points[index] = landmarks.find("branch", w, NEARBY) or points[index]
    return replace(branch, _samples=tuple(points))


def special_points(sample: Sample) -> list[Point]:
    """The folds, branch points and Hopf points at a sample of a branch of equilibria."""
    system = sample.system
    if not (sample.zeros or sample.jumps) or not isinstance(system, Equilibria) or on_a_bound(system, sample):
        return []
    return [_special_point(kind, system, sample) for kind in system.kinds(sample)]


def _special_point(kind: str, system: Equilibria, sample: Sample) -> Point:
    w = system.place(sample.y)
    frequency = float(np.abs(system.on_axis(sample).imag).max()) if kind == "hopf" else 0.0
    if sample.zeros:  # At a corner the tests only jump, and no defining system holds.
        w = _refined(kind, system.family, w, frequency)
    spectrum = system.spectrum(w)
    if kind != "hopf":
        return steady_point(kind, system, w, spectrum)
    frequency = float(spectrum[np.argmin(np.abs(spectrum - 1j * frequency))].imag)
    l1 = _lyapunov_coefficient(system, w, spectrum, frequency)
    return steady_point(kind, system, w, spectrum, frequency=frequency, l1=l1)


def _refined(kind: str, family: Family, w: Vector, frequency: float) -> Vector:
    """The place as its defining system gives it. That is singular at a multiple point, and then `w` stands."""
    system = defining_system(kind, family, w, frequency)
    y = system.solve(w[system.unknowns]) if system else None
    if system is None or y is None:
        return w
    is_same_point = length(system.place(y) - w, family.scale(w)) < NEARBY
    return system.place(y) if is_same_point and system.accepts(y) else w


def _lyapunov_coefficient(system: Equilibria, w: Vector, spectrum: dense.Spectrum, frequency: float) -> float | None:
    """l1 at a Hopf point, or 0 within its round-off. None beside a second pair of that frequency, or a zero."""
    pairs = sum(abs(other - frequency) < SAME_FREQUENCY * frequency for other in on_imaginary_axis(spectrum))
    if pairs > 1 or not np.abs(spectrum).min() > ZERO_EIGENVALUE * frequency:
        return None
    family = system.family
    form = normal_form(family, oscillating(family, system.absent, w, frequency), w, frequency)
    if form is None:
        return None
    return form.l1 if abs(form.l1) > form.l1_floor else 0.0


def defining_system(kind: str, family: Family, w: Vector, frequency: float = 0.0, across: int = 0) -> Steady | None:
    """The system for a "fold", "hopf" or "branch" point near `w`, or None if there can be none.

    `across` is the number of the parameter whose change showed a branch point.
    """
    absent = family.absent_at(w, NEARBY / 10) if kind == "branch" else family.absent_at(w)
    w = on_face(w, absent)
    try:
        if kind == "hopf":
            return Hopfs(family, absent, w, frequency)
        if kind == "fold":
            return None if absent.all() else Folds(family, absent, w)
        among_present, among_absent = Steady(family, absent).blocks(w)
        if _least_eigenvalue(among_absent) <= _least_eigenvalue(among_present):
            return Invasions(family, absent, w)
        return Crossings(family, absent, w, np.eye(len(family.varied))[across] * family.scale(w)[family.size :])
    except np.linalg.LinAlgError:
        return None


def _least_eigenvalue(matrix: Vector) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).min(initial=np.inf))
