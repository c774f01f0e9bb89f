"""Find where the tests change sign between two samples."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kinegen.runtime.numerics.arrays import Vector, length

from .corrector import examined, settle
from .system import Sample

VANISHED = 1e-4  # A test has a zero, and no jump or pole, where it falls to this share of its size at the ends.


class Arc:
    """The cubic that joins two points along their tangents, for t from 0 to 1."""

    def __init__(self, ends: tuple[Vector, Vector], tangents: tuple[Vector, Vector], scale: Vector) -> None:
        self.start, self.chord, self.scale = ends[0], ends[1] - ends[0], scale
        self.length = length(self.chord, scale)
        self.slopes = [tangent * (self.length / length(tangent, scale)) - self.chord for tangent in tangents]

    @classmethod
    def between(cls, a: Sample, b: Sample) -> Arc:
        return cls((a.y, b.y), (a.tangent, b.tangent), a.system.scale(a.y))

    def position(self, t: float) -> Vector:
        return self.start + t * (self.chord + (1 - t) * ((1 - t) * self.slopes[0] - t * self.slopes[1]))

    def direction(self, t: float) -> Vector:
        slope = self.chord + (1 - t) * (1 - 3 * t) * self.slopes[0] + t * (3 * t - 2) * self.slopes[1]
        return slope / length(slope, self.scale)

    def share(self, y: Vector) -> float:
        """How far along the chord a point lies."""
        return float(((y - self.start) / self.scale) @ (self.chord / self.scale)) / self.length**2

    def distance(self, y: Vector) -> float:
        t = self.share(y)
        for _ in range(2):
            t += float(((y - self.position(t)) / self.scale) @ (self.direction(t) / self.scale)) / self.length
            t = min(max(t, 0.0), 1.0)
        return length(y - self.position(t), self.scale)


def signs(sample: Sample) -> Vector:
    tests = sample.reading.tests
    return np.where(np.abs(tests) > sample.reading.noise, np.sign(tests), 0.0)


def special_points(a: Sample, b: Sample, changed: list[int]) -> list[Sample]:
    """A sample at each zero of the changed tests, in order. Tests that vanish together share one."""
    span = np.abs(a.reading.tests) + np.abs(b.reading.tests)
    found, pending = [], list(changed)
    while pending:
        test = pending[0]
        root, low, high = _zero(a, b, test)
        inside = [i for i in pending if i == test or low.reading.tests[i] * high.reading.tests[i] <= 0]
        size = np.abs(root.reading.tests)
        crossed = {i for i in inside if size[i] <= VANISHED * span[i] + root.reading.noise[i]}
        found.append(replace(root, crossed=frozenset(crossed), jumped=frozenset({test} - crossed)))
        pending = [i for i in pending[1:] if i not in crossed]
    whole = Arc.between(a, b)
    return sorted(found, key=lambda sample: whole.share(sample.y))


def _zero(a: Sample, b: Sample, test: int) -> tuple[Sample, Sample, Sample]:
    """The zero of a test, and the two solutions that bracket it.

    Newton's method is singular at a branch point, so it only narrows the bracket, aiming to either side of the zero.
    The zero itself is found on the cubic across the bracket.
    """

    def value(sample: Sample) -> float:
        return float(sample.reading.tests[test])

    if not value(a) * value(b) < 0:
        return min(a, b, key=lambda sample: abs(value(sample))), a, b
    low, high = _narrowed(a, b, value)
    arc, system = Arc.between(low, high), a.system

    def interpolated(t: float) -> Sample | None:
        y, tangent = arc.position(t), arc.direction(t)
        return examined(system, y, tangent, system.linearise(y, tangent / arc.scale**2))

    # The Illinois form of regula falsi.
    (t0, f0), (t1, f1), root = (0.0, value(low)), (1.0, value(high)), low
    for _ in range(40):
        t = (t0 * f1 - t1 * f0) / (f1 - f0)
        root = interpolated(t) or root
        f = value(root)
        if not abs(f) > 1e-3 * root.reading.noise[test] or abs(t - t1) * arc.length < 1e-3 * system.steps.tolerance:
            break
        t0, f0 = (t1, f1) if f * f1 < 0 else (t0, f0 / 2)
        t1, f1 = t, f
    return root, low, high


def _narrowed(low: Sample, high: Sample, value: Callable[[Sample], float]) -> tuple[Sample, Sample]:
    system, arc = low.system, Arc.between(low, high)
    width, slow = min(system.steps.bracket, arc.length / 8), 0
    for _ in range(40):
        if arc.length <= 2 * width:
            break
        t = value(low) / (value(low) - value(high))
        t = 0.5 if slow >= 2 else t + math.copysign(0.45 * width / arc.length, 0.5 - t)
        middle = settle(system, arc.position(t), arc.direction(t), reach=arc.length)
        if middle is None or not math.isfinite(value(middle)):
            break
        low, high = (middle, high) if value(middle) * value(low) > 0 else (low, middle)
        before, arc = arc.length, Arc.between(low, high)
        slow = slow + 1 if arc.length > 0.6 * before else 0
    return low, high
