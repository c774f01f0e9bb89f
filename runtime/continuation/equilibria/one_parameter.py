"""Every branch of equilibria in one parameter, with its folds, branch points and Hopf points."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from kinegen.runtime.continuation.core.arclength import Path, follow_both_ways
from kinegen.runtime.continuation.core.corrector import correct
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.records import REGULAR, Branch, Point
from kinegen.runtime.numerics.arrays import Vector, length

from .atlas import Atlas
from .family import Family
from .hopf import Hopfs
from .landmarks import NEARBY, Landmarks, branch_of, on_an_edge, steady_point
from .normal_form import normal_form, oscillating
from .singular import Crossings, Folds, Invasions, on_imaginary_axis
from .steady import Equilibria, Steady, is_bounded, system_of

OFFSETS = (1e-2, 1e-3)  # From a branch point to the seeds of the branches that leave it.


def equilibrium_paths(family: Family, seeds: Iterable[Vector], atlas: Atlas) -> list[Path]:
    """The branches through the seeds, and all that meet those, until the atlas is full."""
    paths, waiting = [], deque(seeds)
    while waiting and not atlas.full:
        w = waiting.popleft().copy()
        absent = family.absent_at(w)
        w[: family.size][absent] = 0.0
        if atlas.holds(absent.tobytes(), w) or not (family.admits(w) and is_bounded(family, w)):
            continue
        system = Equilibria(family, absent)
        if (start := system.start(w[system.unknowns])) is None:
            continue
        path = follow_both_ways(start)
        if atlas.add(absent.tobytes(), path):
            paths.append(path)
            waiting.extendleft(_neighbours(system, path))
    return paths


def _neighbours(system: Equilibria, path: Path) -> Iterator[Vector]:
    """Seeds on the branches that this one crosses, or ends on."""
    family = system.family
    for sample in path.samples:
        if sample.zeros and "branch" in system.kinds(sample):
            yield from _switched(system, sample)
    for end, sample in zip(path.ends, (path.samples[0], path.samples[-1]), strict=True):
        w = system.place(sample.y)
        if end.kind == "zero" and ((absent := family.absent_at(w, NEARBY)) != system.absent).any():
            along = np.eye(len(w))[-1] * family.scale(w)
            yield from _stepped(Equilibria(family, absent), w, along)


def _switched(system: Equilibria, sample: Sample) -> Iterator[Vector]:
    """Step away along the null vectors that cross the branch. Where modes coincide, try their mixtures too."""
    family, w = system.family, system.place(sample.y)
    scale = family.scale(w)
    jacobian = np.nan_to_num(family.jacobian(w), posinf=0, neginf=0) * scale / scale[: family.size, None]
    tangent = system.place(sample.tangent) / scale
    spectrum = np.abs(sample.spectrum)
    count = max(1, len(system.on_axis(sample)), int(np.sum(spectrum < 1e-7 * spectrum.max())))
    modes = np.linalg.svd(np.vstack([jacobian / (np.abs(jacobian).max() or 1), tangent]))[2][-count:]
    mixtures = np.random.default_rng(0).normal(size=(12 * count * (count > 1), count)) @ modes
    for mode in (*modes, *mixtures):
        absent = family.invariant(family.absent_at(w, NEARBY) & (np.abs(mode[: family.size]) < 1e-7), w)
        yield from _stepped(Equilibria(family, absent), w, scale * mode / np.linalg.norm(mode))


def _stepped(system: Equilibria, w: Vector, direction: Vector) -> Iterator[Vector]:
    y, along = w[system.unknowns], direction[system.unknowns]
    for side in (1, -1):
        for offset in OFFSETS:
            found = correct(system, y + side * offset * along, along / system.scale(y) ** 2, reach=1.0)
            if found is not None and system.family.admits(system.place(found[0])):
                yield system.place(found[0])
                break


def equilibrium_branches(family: Family, paths: list[Path]) -> list[Branch]:
    landmarks = Landmarks(family)
    found = {sample: points for path in paths for sample in path.samples if (points := special_points(sample))}
    # A branch point is located best from the branch that does not turn there.
    for sample in sorted(found, key=lambda sample: -abs(sample.tangent[-1] / sample.system.scale(sample.y)[-1])):
        for point in found[sample]:
            if point.kind == "branch":
                landmarks.keep(point)

    def kept(point: Point) -> Point:
        """A branch that turns back at a branch point has no fold there."""
        fork = landmarks.fork_at(family.place(point)) if point.kind == "fold" else None
        return fork or landmarks.keep(point)

    def points_at(sample: Sample) -> list[Point]:
        if sample in found:
            return list(map(kept, found[sample]))
        return [steady_point(REGULAR, system_of(sample), system_of(sample).place(sample.y), sample.spectrum)]

    return [_joined(branch_of("equilibrium", path, points_at), landmarks) for path in paths]


def _joined(branch: Branch, landmarks: Landmarks) -> Branch:
    """A branch that ends where a density vanishes ends on the branch point that the other branch has there."""
    points = list(branch)
    for end, index in zip(branch.ends, (0, -1), strict=True):
        if end.kind == "zero" and (known := landmarks.find("branch", landmarks.family.place(points[index]), NEARBY)):
            points[index] = known
    return replace(branch, _samples=tuple(points))


def special_points(sample: Sample) -> list[Point]:
    system = sample.system
    if not sample.sign_changes or not isinstance(system, Equilibria) or on_an_edge(system, sample):
        return []
    return [_located(kind, system, sample) for kind in system.kinds(sample)]


def _located(kind: str, system: Equilibria, sample: Sample) -> Point:
    """The point as its defining system gives it. That is singular at a multiple point, and then the bracket stands."""
    family, w = system.family, system.place(sample.y)
    frequency = float(np.abs(system.on_axis(sample).imag).max()) if kind == "hopf" else 0.0
    defining = defining_system(kind, family, w, frequency) if sample.zeros else None
    y = defining.solve(w[defining.unknowns]) if defining else None
    if defining and y is not None and length(defining.place(y) - w, family.scale(w)) < NEARBY and defining.accepts(y):
        w = defining.place(y)
    spectrum = system.spectrum(w)
    if kind != "hopf":
        return steady_point(kind, system, w, spectrum)
    frequency = float(spectrum[np.argmin(np.abs(spectrum - 1j * frequency))].imag)
    form = normal_form(family, oscillating(family, system.absent, w, frequency), w, frequency)
    simple = sum(abs(other - frequency) < 1e-6 * frequency for other in on_imaginary_axis(spectrum)) < 2
    simple = simple and np.abs(spectrum).min() > 1e-9 * frequency
    l1 = None if form is None or not simple else form.l1 if abs(form.l1) > 100 * form.noise else 0.0
    return steady_point(kind, system, w, spectrum, frequency=frequency, l1=l1)


def defining_system(kind: str, family: Family, w: Vector, frequency: float = 0.0, across: int = 0) -> Steady | None:
    """`across` is the number of the parameter whose change showed a branch point."""
    absent = family.absent_at(w, NEARBY / 10) if kind == "branch" else family.absent_at(w)
    w = np.where(np.append(absent, [False] * len(family.varied)), 0.0, w)
    try:
        if kind == "hopf":
            return Hopfs(family, absent, w, frequency)
        if kind == "fold":
            return Folds(family, absent, w) if not absent.all() else None
        inner, outer = (
            np.abs(np.linalg.eigvals(block)).min(initial=np.inf) for block in Steady(family, absent).blocks(w)
        )
        if outer <= inner:
            return Invasions(family, absent, w)
        return Crossings(family, absent, w, np.eye(len(family.varied))[across] * family.scale(w)[family.size :])
    except np.linalg.LinAlgError:
        return None
