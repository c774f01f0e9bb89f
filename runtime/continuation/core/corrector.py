"""The corrector: Newton's method within a hyperplane."""

from __future__ import annotations

import math

import numpy as np

from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.numerics.newton import Linear

from .system import Sample, System

ITERATIONS = 10
ROUND_OFF_FLOOR = 1e3  # Near a singularity, updates stall above the tolerance; by this factor they may.


def correct(system: System, guess: Vector, row: Vector, reach: float = math.inf) -> tuple[Vector, Linear] | None:
    """The solution with row @ (y - guess) = 0, unless an update is longer than `reach` or they do not shrink."""
    y, scale, previous = guess, system.scale(guess), math.inf
    tolerance = system.steps.tolerance
    for _ in range(ITERATIONS):
        linear = system.linearise(y, row)
        if linear is None:
            return None
        update = linear.solve(np.append(linear.residual, 0.0))
        size = length(update, scale)
        if not size <= reach + tolerance * ROUND_OFF_FLOOR:
            return None
        y = y - update
        if size < tolerance or 0.7 * previous < size < tolerance * ROUND_OFF_FLOOR:
            return y, linear
        if size > 1.5 * previous:
            return None
        previous = size
    return None


def settle(system: System, guess: Vector, direction: Vector, reach: float = math.inf) -> Sample | None:
    """The sample that is reached from `guess` at right angles to `direction`. Its tangent points the same way."""
    found = correct(system, guess, direction / system.scale(guess) ** 2, reach)
    return None if found is None else sample_at(system, *found)


def sample_at(system: System, y: Vector, linear: Linear) -> Sample | None:
    last = np.zeros(len(y))
    last[-1] = 1.0
    tangent = linear.solve(last)
    size = length(tangent, system.scale(y))
    if not 0 < size < math.inf:
        return None
    return examined(system, y, tangent / size, linear)


def examined(system: System, y: Vector, tangent: Vector, linear: Linear | None) -> Sample | None:
    try:
        return Sample(system, y, tangent, system.examine(y, tangent, linear))
    except np.linalg.LinAlgError:
        return None


def turned(sample: Sample) -> Sample:
    """The same sample, facing the other way."""
    system, tangent = sample.system, -sample.tangent
    linear = system.linearise(sample.y, tangent / system.scale(sample.y) ** 2)
    return Sample(system, sample.y, tangent, system.examine(sample.y, tangent, linear))


def crossing_direction(system: System, y: Vector, tangent: Vector, seed: int = 0) -> Vector | None:
    """At a branch point, a unit null vector at right angles to the tangent, by a step of inverse iteration.

    At a multiple branch point, each seed gives another vector of the null space.
    """
    scale, random = system.scale(y), np.random.default_rng(seed)
    nudged = y + 1e-9 * tangent
    linear = system.linearise(y, tangent / scale**2) or system.linearise(nudged, tangent / scale**2)
    if linear is None:
        return None
    direction = linear.solve(np.append(random.standard_normal(len(y) - 1), 0.0))
    size = length(direction, scale)
    return direction / size if 0 < size < math.inf else None
