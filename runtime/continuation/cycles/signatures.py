"""Tell whether two cycles are the same, whatever their meshes and phases."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.continuation.records import Branch, Point
from kinegen.runtime.numerics.arrays import Vector

from .points import at_birth

# A branch strays from its chords by less than this share of their length, and a cycle from its branch by the second.
_SAGITTA = 0.1
_ON_BRANCH = 1e-4


class Signatures:
    """Compares the cycles of one family by their signatures, each of which is computed once.

    A signature holds each free field's least, greatest and mean value, the parameter, and the logarithm of the period.
    These do not depend on the phase, and they tell a cycle from its mirror image.
    """

    def __init__(self, family: Family) -> None:
        self._family = family
        self._free = [family.fields.index(name) for name in family.names[: family.size]]
        self._known: dict[Point, Vector] = {}
        self._births: dict[Point, Point] = {}

    def distances(self, point: Point, others: Sequence[Point]) -> Vector:
        """The largest scaled difference between a cycle's signature and that of each of the others."""
        return np.abs(self._offsets(point, others)).max(axis=1)

    def distances_to_births(self, point: Point, special_points: Sequence[Point]) -> Vector:
        """Likewise, to the cycle that is born at each of the special points."""
        for special in special_points:
            if special not in self._births:
                self._births[special] = at_birth(special)
        return self.distances(point, [self._births[special] for special in special_points])

    def lie_on(self, points: Iterable[Point], branch: Branch) -> bool:
        """Whether each of the cycles is near one of the chords that join the branch's points."""
        for point in points:
            offsets = self._offsets(point, list(branch))
            chords = np.diff(offsets, axis=0)
            lengths = np.linalg.norm(chords, axis=1)
            shares = np.clip(-(offsets[:-1] * chords).sum(axis=1) / np.maximum(lengths**2, 1e-300), 0, 1)
            distances = np.linalg.norm(offsets[:-1] + shares[:, None] * chords, axis=1)
            if np.all(distances > _SAGITTA * lengths + _ON_BRANCH):
                return False
        return True

    def _offsets(self, point: Point, others: Sequence[Point]) -> Vector:
        """The others' signatures less that of the point, in the scales at the point."""
        own = self._of(point)
        peaks = np.abs(own[:-2].reshape(3, -1)).max(axis=0)
        scale = self._family.scale(np.append(peaks, own[-2]))
        scales = np.concatenate([np.tile(scale[:-1], 3), [scale[-1], 1.0]])
        return (np.array([self._of(other) for other in others]).reshape(-1, len(own)) - own) / scales

    def _of(self, point: Point) -> Vector:
        if point not in self._known:
            assert point._orbit is not None
            least, greatest = point._orbit.extremes[self._free].T
            means = point._orbit.means[self._free]
            p = point.parameters[self._family.varied[0]]
            self._known[point] = np.concatenate([least, greatest, means, [p, math.log(point.period or 1)]])
        return self._known[point]
