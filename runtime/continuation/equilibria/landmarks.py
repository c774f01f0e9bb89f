"""The special points of a diagram, each kept once however many branches pass through it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kinegen.runtime.continuation.core.arclength import Path
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.records import REGULAR, Branch, Point
from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import Vector, length

from .family import Family
from .steady import LOCATED_NOISE, Steady

# Distances, in units of the scale.
SAME = 1e-6  # Between two findings of one point.
NEARBY = 1e-4  # The same for a branch point, at which the corrector is singular and so less exact.
ON_BOUND = 1e-8  # The shortest step.
FORK_TIP = (1e-2, 1e-9)  # In the fields and in the parameter: round-off moves a turn far along a fork's flat tip.


class Landmarks:
    """The special points that have been found so far."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self._known: list[tuple[Point, Vector]] = []

    def find(self, kind: str, w: Vector, within: float | Vector = SAME) -> Point | None:
        """A known point of this kind near the place `w`."""
        reach = within * self.family.scale(w)
        for point, place in self._known:
            if point.kind == kind and length(place - w, reach) < 1:
                return point
        return None

    def fork_at(self, w: Vector) -> Point | None:
        """The branch point that a turn at `w` belongs to, if it is the tip of a pitchfork."""
        in_fields, in_parameter = FORK_TIP
        tip = np.append(np.full(self.family.size, in_fields), in_parameter)
        return self.find("branch", w, NEARBY) or self.find("branch", w, tip)

    def keep(self, point: Point) -> Point:
        """The point itself if it is new, and otherwise the one that was kept before."""
        w = self.family.place(point)
        if known := self.find(point.kind, w, NEARBY if point.kind == "branch" else SAME):
            return known
        self._known.append((point, w))
        return point


def steady_point(kind: str, system: Steady, w: Vector, spectrum: dense.Spectrum, **details: float | None) -> Point:
    """The record of an equilibrium, with its stability."""
    stability = dense.stability(spectrum.real, dense.noise(spectrum)) if kind == REGULAR else at_bifurcation(spectrum)
    return system.family.point(kind, w, stability=stability, eigenvalues=spectrum, **details)


def at_bifurcation(spectrum: dense.Spectrum) -> str:
    """The stability where the eigenvalue nearest to the axis is known to be on it, whatever the error in its place."""
    nearest = float(np.abs(spectrum.real).min())
    return dense.stability(spectrum.real, max(LOCATED_NOISE * dense.noise(spectrum), 1.001 * nearest))


def on_a_bound(system: Steady, sample: Sample) -> bool:
    """Whether a sample is where a range or a density ends. Tests may vanish there, but mark no point of the diagram."""
    scale = system.scale(sample.y)
    return any(abs(sample.y[bound.index] - bound.value) < ON_BOUND * scale[bound.index] for bound in system.bounds)


def branch_of(kind: str, path: Path, points_at: Callable[[Sample], list[Point]]) -> Branch:
    """The record of a path. One sample may give several points, where bifurcations coincide."""
    return Branch(kind, tuple(point for sample in path.samples for point in points_at(sample)), path.ends)
