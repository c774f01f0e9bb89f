"""The corrector, which is Newton's method within a hyperplane, and the tangent at the solution that it finds."""

from __future__ import annotations

import math

import numpy as np

from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.numerics.newton import Linear, Step, newton

from .system import DefiningSystem, Sample

ITERATIONS = 10  # A predictor that needs more is better replaced by a shorter step.
ROUND_OFF_FLOOR = 1e3  # Near a singularity, updates stall above the tolerance; by this factor they may.
ROUGH_TOLERANCE = 1e-9  # On the last update from a rough guess; the error that is left is about its square.
OFF_SINGULARITY = 1e-9  # A move along the curve that makes an exactly singular matrix invertible, and no more.


def correct(
    system: DefiningSystem, guess: Vector, row: Vector, reach: float = math.inf
) -> tuple[Vector, Linear] | None:
    """The solution with row @ (y - guess) = 0, and the last linearisation, from a predicted point.

    None if an update is longer than `reach` or the updates grow, for then they may lead to another branch.
    """
    scale = system.scale(guess)
    tolerance = system.steps.tolerance
    stall = tolerance * ROUND_OFF_FLOOR
    linear = None

    def step_at(y: Vector) -> Step | None:
        nonlocal linear
        linear = system.linearise(y, row)
        if linear is None:
            return None
        update = linear.update()
        size = length(update, scale)
        return Step(update, size) if size <= reach + stall else None

    y = newton(step_at, guess, ITERATIONS, tolerance, stall=stall, must_contract=True)
    return None if y is None or linear is None else (y, linear)


def correct_rough_guess(
    system: DefiningSystem, guess: Vector, row: Vector, iterations: int = 25, max_length: float = 0.5
) -> Vector | None:
    """The solution with row @ (y - guess) = 0, from afar: updates are cut to `max_length`, and need not shrink."""

    def step_at(y: Vector) -> Step | None:
        linear = system.linearise(y, row)
        if linear is None:
            return None
        update = linear.update()
        return Step(update, length(update, system.scale(y)))

    stall = ROUGH_TOLERANCE * ROUND_OFF_FLOOR
    return newton(step_at, guess, iterations, ROUGH_TOLERANCE, stall=stall, max_length=max_length)


def corrected_sample(
    system: DefiningSystem, guess: Vector, direction: Vector, reach: float = math.inf
) -> Sample | None:
    """The sample that is reached from `guess` at right angles to `direction`. Its tangent points the same way."""
    found = correct(system, guess, direction / system.scale(guess) ** 2, reach)
    return None if found is None else sample_at(system, *found)


def sample_at(system: DefiningSystem, y: Vector, linear: Linear) -> Sample | None:
    """The sample at a solution. Its tangent is the Jacobian's null vector, on the side of the last row of `linear`."""
    tangent = linear.solve(last_axis(len(y)))
    size = length(tangent, system.scale(y))
    if not 0 < size < math.inf:
        return None
    return diagnosed_sample(system, y, tangent / size, linear)


def diagnosed_sample(system: DefiningSystem, y: Vector, tangent: Vector, linear: Linear | None) -> Sample | None:
    """The sample with a given tangent, unless its test functions cannot be computed."""
    try:
        return Sample(system, y, tangent, system.diagnose(y, tangent, linear))
    except np.linalg.LinAlgError:
        return None


def reversed_sample(sample: Sample) -> Sample:
    """The same sample, facing the other way. Some tests change sign with the tangent, so all are computed afresh."""
    system = sample.system
    tangent = -sample.tangent
    linear = system.linearise(sample.y, tangent / system.scale(sample.y) ** 2)
    return Sample(system, sample.y, tangent, system.diagnose(sample.y, tangent, linear))


def last_axis(size: int) -> Vector:
    """The unit vector along the last unknown. As the corrector's row, it holds the parameter still."""
    axis = np.zeros(size)
    axis[-1] = 1.0
    return axis


def crossing_direction(system: DefiningSystem, y: Vector, tangent: Vector, seed: int = 0) -> Vector | None:
    """At a branch point, a unit null vector at right angles to the tangent, by a step of inverse iteration.

    At a multiple branch point, each seed gives another vector of the null space.
    """
    scale = system.scale(y)
    row = tangent / scale**2
    linear = system.linearise(y, row) or system.linearise(y + OFF_SINGULARITY * tangent, row)
    if linear is None:
        return None
    trial = np.random.default_rng(seed).standard_normal(len(y) - 1)
    direction = linear.solve(np.append(trial, 0.0))
    size = length(direction, scale)
    return direction / size if 0 < size < math.inf else None
