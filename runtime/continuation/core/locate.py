"""Find where the test functions change sign between two samples."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kinegen.runtime.numerics.arrays import Vector

from .corrector import corrected_sample, diagnosed_sample
from .system import Sample

VANISHED = 1e-4  # A test has a zero, and no jump or pole, where it falls to this share of its size at the ends.
ITERATIONS = 40  # Enough for bisection alone to shrink a bracket by 1e-12.
MARGIN = 1e-3  # A zero is refined to this share of the test's noise, or of the corrector's tolerance.
SLOW = 0.6  # A bracket that keeps more than this share of its length, twice running, is bisected.


class Arc:
    """The cubic Hermite curve that joins two points along their tangents, for t from 0 to 1."""

    def __init__(self, ends: tuple[Vector, Vector], tangents: tuple[Vector, Vector], scale: Vector) -> None:
        self.start = ends[0]
        self.chord = ends[1] - ends[0]
        self.scale = scale
        self.length = self._norm(self.chord)
        # How the derivative by t differs from the chord, at each end.
        self._bends = [tangent * (self.length / self._norm(tangent)) - self.chord for tangent in tangents]

    @classmethod
    def between(cls, a: Sample, b: Sample) -> Arc:
        """The arc from one sample to another, measured in the scale at the first."""
        return cls((a.y, b.y), (a.tangent, b.tangent), a.system.scale(a.y))

    def position(self, t: Any) -> Vector:
        """The point at t."""
        first, last = self._bends
        return self.start + t * (self.chord + (1 - t) * ((1 - t) * first - t * last))

    def direction(self, t: Any) -> Vector:
        """The unit tangent at t."""
        first, last = self._bends
        slope = self.chord + (1 - t) * (1 - 3 * t) * first + t * (3 * t - 2) * last
        return slope / self._norm(slope)

    def share(self, y: Vector) -> Any:
        """How far along the chord a point lies."""
        return self._dot(y - self.start, self.chord) / self.length**2

    def distance(self, y: Vector) -> Any:
        """From a point near the arc to the arc: its projection on the chord is moved twice along the tangent."""
        t = self.share(y)
        for _ in range(2):
            t += self._dot(y - self.position(t), self.direction(t)) / self.length
            t = np.minimum(np.maximum(t, 0.0), 1.0)
        return self._norm(y - self.position(t))

    def _norm(self, vector: Vector) -> Any:
        return self._dot(vector, vector) ** 0.5

    def _dot(self, a: Vector, b: Vector) -> Any:
        return float((a / self.scale) @ (b / self.scale))


class Arcs(Arc):
    """Many arcs at once. Each point, tangent and scale is a column, and t has a value for each."""

    def _dot(self, a: Vector, b: Vector) -> Any:
        return (a / self.scale * (b / self.scale)).sum(axis=0)


def locate_sign_changes(a: Sample, b: Sample, changed: list[int]) -> list[Sample]:
    """A sample at each sign change between `a` and `b`, in order. Tests that vanish together share one.

    `changed` are the positions, among the diagnostics' values, of the tests whose signs differ.
    """
    size_at_ends = np.abs(a.diagnostics.values) + np.abs(b.diagnostics.values)
    found = []
    pending = list(changed)
    while pending:
        test = pending[0]
        root, low, high = _root(a, b, test)
        at_root = root.diagnostics
        bracketed = low.diagnostics.values * high.diagnostics.values <= 0
        vanishes = np.abs(at_root.values) <= VANISHED * size_at_ends + at_root.floors
        zeros = {i for i in pending if vanishes[i] and (i == test or bracketed[i])}
        found.append(replace(root, zeros=at_root.named(zeros), jumps=at_root.named({test} - zeros)))
        pending = [i for i in pending[1:] if i not in zeros]
    whole = Arc.between(a, b)
    return sorted(found, key=lambda sample: whole.share(sample.y))


def _root(a: Sample, b: Sample, test: int) -> tuple[Sample, Sample, Sample]:
    """The zero of a test, and the two solutions that bracket it.

    The corrector is singular at a branch point, so it only narrows the bracket. The zero itself is found on the cubic
    across the bracket, by the Illinois form of regula falsi (Dowell and Jarratt, BIT 11, 1971).
    """

    def value(sample: Sample) -> float:
        return float(sample.diagnostics.values[test])

    if not value(a) * value(b) < 0:
        return min(a, b, key=lambda sample: abs(value(sample))), a, b
    system = a.system
    low, high = _narrowed(a, b, value)
    arc = Arc.between(low, high)

    def interpolated(t: float) -> Sample | None:
        y = arc.position(t)
        tangent = arc.direction(t)
        return diagnosed_sample(system, y, tangent, system.linearise(y, tangent / arc.scale**2))

    root = low
    t0, f0 = 0.0, value(low)
    t1, f1 = 1.0, value(high)
    for _ in range(ITERATIONS):
        t = (t0 * f1 - t1 * f0) / (f1 - f0)
        root = interpolated(t) or root
        f = value(root)
        if not abs(f) > MARGIN * root.diagnostics.floors[test]:
            break
        if abs(t - t1) * arc.length < MARGIN * system.steps.tolerance:
            break
        if f * f1 < 0:
            t0, f0 = t1, f1
        else:
            f0 /= 2
        t1, f1 = t, f
    return root, low, high


def _narrowed(low: Sample, high: Sample, value: Callable[[Sample], float]) -> tuple[Sample, Sample]:
    """Two solutions close on either side of a zero. Each secant step aims beside the zero, and never at it."""
    system = low.system
    arc = Arc.between(low, high)
    width = min(system.steps.bracket, arc.length / 8)
    slow_steps = 0
    for _ in range(ITERATIONS):
        if arc.length <= 2 * width:
            break
        if slow_steps >= 2:
            t = 0.5
        else:
            secant = value(low) / (value(low) - value(high))
            t = secant + math.copysign(0.45 * width / arc.length, 0.5 - secant)  # Towards the farther end.
        middle = corrected_sample(system, arc.position(t), arc.direction(t), reach=arc.length)
        if middle is None or not math.isfinite(value(middle)):
            break
        if value(middle) * value(low) > 0:
            low = middle
        else:
            high = middle
        length_before = arc.length
        arc = Arc.between(low, high)
        slow_steps = slow_steps + 1 if arc.length > SLOW * length_before else 0
    return low, high
