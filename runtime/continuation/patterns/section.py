"""The steady states of a diagram on a grid at one value of its parameter."""

from __future__ import annotations

from dataclasses import replace

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.continuation.core.corrector import correct_rough_guess, last_axis
from kinegen.runtime.continuation.records import REGULAR, Point
from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.problem.problem import Problem as Posed

from .diagrams import problem_of
from .problem import Problem
from .starts import place_of, setting_of
from .steady import Patterns


def between(posed: Posed, first: Point, second: Point, value: float) -> Point:
    """By bisection along the branch and then Newton's method, as the parameter alone is no guide near a fold."""
    problem = problem_of(posed)
    anchor, other = sorted((first, second), key=lambda point: point.kind != REGULAR)
    a, b = _place(problem, anchor), _place(problem, other)
    setting = setting_of(problem, [a, b], posed.model.parsed.by_field(anchor.state, "state"))
    ends, (p, q) = [y[:-1] @ setting.totals.weights for y in (a, b)], (a[-1], b[-1])
    totals = replace(setting.totals, levels=lambda r: ends[0] + (ends[1] - ends[0]) * (r - p) / (q - p))
    system = Patterns(replace(setting, totals=totals), a)
    scale = system.scale(a)
    # Another branch may hold a branch point as its mirror image.
    images = [b.copy() for _ in setting.symmetry.moves]
    for image, move in zip(images, setting.symmetry.moves, strict=True):
        image[:-1] = setting.symmetry.moved(move, b[:-1])
    b = min(images, key=lambda image: length(image - a, scale))
    for _ in range(24):
        guess = a + (b - a) * (value - a[-1]) / (b[-1] - a[-1])
        guess[-1] = value
        y = correct_rough_guess(system, guess, last_axis(len(a)), iterations=8)
        if y is not None and length(y - guess, scale) < 0.1 * min(length(y - end, scale) for end in (a, b)) + 1e-9:
            y[-1] = value
            return problem.point(REGULAR, y, **system.diagnose(y, b - a, None).detail.details)
        if (middle := correct_rough_guess(system, (a + b) / 2, (b - a) / scale**2, iterations=8)) is None:
            break
        a, b = (middle, b) if (middle[-1] - value) * (a[-1] - value) > 0 else (a, middle)
    raise KinegenError(
        f"A branch is too nearly singular at {problem.symbol}={value!r} to be solved for there. "
        "Take a slightly different value, or one of the branch's own points."
    )


def _place(problem: Problem, point: Point) -> Vector:
    return place_of(problem, problem.model.parsed.by_field(point.state, "state"), point.parameters[problem.symbol.name])
