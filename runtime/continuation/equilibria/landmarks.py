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
from .steady import Steady

SAME = 1e-6
NEARBY = 1e-4


class Landmarks:
    def __init__(self, family: Family) -> None:
        self.family = family
        self._known: list[tuple[Point, Vector]] = []

    def find(self, kind: str, w: Vector, within: float | Vector = SAME) -> Point | None:
        reach = within * self.family.scale(w)
        return next((p for p, place in self._known if p.kind == kind and length(place - w, reach) < 1), None)

    def fork_at(self, w: Vector) -> Point | None:
        """The branch point that a turn at `w` belongs to. Round-off moves the turn far along a fork's flat tip."""
        flat = np.append(np.full(self.family.size, 1e-2), 1e-9)
        return self.find("branch", w, NEARBY) or self.find("branch", w, flat)

    def keep(self, point: Point) -> Point:
        """The point itself if it is new, and otherwise the one that was kept before."""
        w = self.family.place(point)
        if known := self.find(point.kind, w, NEARBY if point.kind == "branch" else SAME):
            return known
        self._known.append((point, w))
        return point


def steady_point(kind: str, system: Steady, w: Vector, spectrum: dense.Spectrum, **details: float | None) -> Point:
    """A special point has eigenvalues on the axis, to within the accuracy of its place."""
    margin = dense.noise(spectrum) * (1 if kind == REGULAR else 1e5)
    if kind != REGULAR:
        margin = max(margin, 1.001 * float(np.abs(spectrum.real).min()))
    return system.family.point(
        kind, w, stability=dense.stability(spectrum.real, margin), eigenvalues=spectrum, **details
    )


def on_an_edge(system: Steady, sample: Sample) -> bool:
    """Tests may vanish just where a range or a density ends, and what lies beyond is no part of the diagram."""
    scale = system.scale(sample.y)
    return any(abs(sample.y[bound.index] - bound.value) < 1e-8 * scale[bound.index] for bound in system.bounds)


def branch_of(kind: str, path: Path, points_at: Callable[[Sample], list[Point]]) -> Branch:
    return Branch(kind, tuple(point for sample in path.samples for point in points_at(sample)), path.ends)
