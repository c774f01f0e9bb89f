"""The steady states of a diagram on a grid at one value of its parameter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.continuation.core.corrector import ROUGH_TOLERANCE, correct_rough_guess, last_axis
from kinegen.runtime.continuation.records import REGULAR, Point, value_on_grid
from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.problem.problem import Problem

from .family import GridFamily, grid_family
from .space import StateSpace, state_space
from .starts import place_of
from .steady import Patterns

BISECTIONS = 24  # They shrink a step to the corrector's tolerance.
ITERATIONS = 8  # A guess that needs more is better improved by bisection.
NEAR_GUESS = 0.1  # As a share of the way to the nearer end. A solution further from its guess may be on another branch.


def between(problem: Problem, first: Point, second: Point, value: float) -> Point:
    """The steady state at a value of the parameter that lies between two successive points of a branch.

    The parameter alone is no guide near a fold, so the step is bisected until Newton's method stays near its guess.
    """
    family = grid_family(problem)
    anchor, other = sorted((first, second), key=lambda point: point.kind != REGULAR)
    a, b = _place(family, anchor), _place(family, other)
    space = _space_through(family, a, b)
    system = Patterns(space, a)
    scale = system.scale(a)
    # Another branch may hold a branch point as its mirror image.
    images = [
        np.append(space.symmetry.transformed(transform, b[:-1]), b[-1]) for transform in space.symmetry.transforms
    ]
    b = min(images, key=lambda image: length(image - a, scale))
    for _ in range(BISECTIONS):
        guess = a + (b - a) * (value - a[-1]) / (b[-1] - a[-1])
        guess[-1] = value
        y = correct_rough_guess(system, guess, last_axis(len(a)), ITERATIONS)
        if y is not None:
            to_nearer_end = min(length(y - a, scale), length(y - b, scale))
            if length(y - guess, scale) < NEAR_GUESS * to_nearer_end + ROUGH_TOLERANCE:
                y[-1] = value
                return family.point(REGULAR, y, **system.diagnose(y, b - a, None).detail.details)
        middle = correct_rough_guess(system, (a + b) / 2, (b - a) / scale**2, ITERATIONS)
        if middle is None:
            break
        if (middle[-1] - value) * (a[-1] - value) > 0:
            a = middle
        else:
            b = middle
    raise KinegenError(
        f"A branch is too nearly singular at {family.symbol}={value!r} to be solved for there. "
        "Take a slightly different value, or one of the branch's own points."
    )


def _place(family: GridFamily, point: Point) -> Vector:
    value = value_on_grid(point, family.symbol.name)
    return place_of(family, family.model.parsed.by_field(point.state, "state"), value)


def _space_through(family: GridFamily, a: Vector, b: Vector) -> StateSpace:
    """The space whose totals change linearly with the parameter, from their values at one place to those at another."""
    space = state_space(family, [a, b])
    at_a, at_b = a[:-1] @ space.totals.weights, b[:-1] @ space.totals.weights

    def levels(p: float) -> Vector:
        return at_a + (at_b - at_a) * (p - a[-1]) / (b[-1] - a[-1])

    return replace(space, totals=replace(space.totals, levels=levels))
