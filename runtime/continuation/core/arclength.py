"""Pseudo-arclength continuation of any defining system.

Each step predicts along the tangent, and corrects within the hyperplane at right angles to it, so folds are regular
points (Keller, Numerical solution of bifurcation and nonlinear eigenvalue problems, in Applications of Bifurcation
Theory, 1977). The step's length is set by how much the curve bends, and by how near a test function is to its zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector, length

from .corrector import correct, corrected_sample, reversed_sample, sample_at
from .locate import Arc, locate_sign_changes
from .system import Bound, Sample

SHORTEST = 1e-8  # A shorter step is hardly longer than the corrector's tolerance.
TOUCHING = 1e-6  # So near a bound on which the corrector fails, the curve has reached it.
ROUND_OFF = 1e-13  # As a share of an unknown's scale.
PARALLEL = 1e-12  # As a share of a bound's value: a tangent that nears it more slowly runs along it.
STRETCH = 1.2  # A step is lengthened by up to this factor to reach a bound, so that no sliver is left.
SHORT_OF = 0.8  # The share of a step that is taken to stay clear of a place where the corrector is singular.
AIMED_BEND = 0.6  # The share of the allowed bend at which the next step aims, so that few are rejected.
OVERSHOOT = 1.5  # Times the distance to a test's predicted zero: past it, but short of a second one.
NEARLY_ZERO = 1e-3  # A test that falls to this share of its size within one step has all but hit its zero.
RETRACING = 1e-3  # Tangents that are opposite to within this angle belong to the same piece of curve.
ON_ARC = 1e-2  # As a share of an arc's length; well above the error of the cubic.
FEWEST_IN_A_LOOP = 6  # With fewer samples, a curve is near its start because it has only just left.

CLOSED = End("closed", "the curve closes on itself")
STALLED = End("failed", "Newton's method does not converge, even with the shortest step")


@dataclass(frozen=True)
class Path:
    """The samples in order, special points among them, and why there are none before the first or after the last."""

    samples: list[Sample]
    ends: tuple[End, End]

    def reversed(self) -> Path:
        """The same curve in the other order. Tests that depend on the direction keep their values."""
        return Path([replace(sample, tangent=-sample.tangent) for sample in self.samples[::-1]], self.ends[::-1])


def follow_both_ways(start: Sample) -> Path:
    """The whole curve through `start`, ordered along its tangent."""
    ahead, last = follow(start)
    if last is CLOSED:
        return Path(ahead, (CLOSED, CLOSED))
    behind, first = follow(reversed_sample(start))
    leading = [replace(sample, tangent=-sample.tangent) for sample in reversed(behind[1:])]
    return Path([*leading, *ahead], (first, last))


def follow(start: Sample) -> tuple[list[Sample], End]:
    """The samples from `start` along its tangent, special points among them, and the reason that they end."""
    samples = [start]
    here = start
    step = start.system.steps.first
    last_signs = start.diagnostics.signs()  # Of each test, when it last stood clear of its noise.
    for _ in range(start.system.steps.most):
        system = here.system
        there, step, end = _advance(here, min(step, system.longest_step(samples)))
        if there is None:
            return samples, end or system.obstacle(here) or STALLED
        if len(samples) >= FEWEST_IN_A_LOOP and _passes_through(here, there, start):
            there = corrected_sample(system, start.y, start.tangent) or there
            end = CLOSED

        signs = there.diagnostics.signs()
        for special in _special_points(here, there, np.flatnonzero(last_signs * signs < 0).tolist()):
            samples.append(special)
            for name, reasons in system.stops.items():
                if ranks := special.sign_changes.get(name):
                    return samples, reasons[ranks[0]]
        last_signs = np.where((signs != 0) | np.isnan(there.diagnostics.values), signs, last_signs)

        step = min(step, _step_past_next_zero(here, there))
        here = there if end else system.adapt(there)
        samples.append(here)
        if end := end or here.system.termination(samples):
            return samples, end
        if here is not there:  # A test may depend on the reference vectors or the mesh, even in its sign.
            last_signs = np.where(signs * here.diagnostics.signs() < 0, -last_signs, last_signs)
    return samples, End("limit", f"it has taken {start.system.steps.most} steps")


def _advance(here: Sample, step: float) -> tuple[Sample | None, float, End | None]:
    """The next sample, the step to try after it, and the end if it lies on a bound. A step that fails is halved."""
    system = here.system
    scale = system.scale(here.y)
    distance, bound = _next_bound(here)
    has_avoided_a_zero = False
    while True:
        if bound is not None and distance <= STRETCH * step:
            there = _sample_on_bound(here, distance, bound) if distance > 0 else None
            if there is not None and _bend(here, there, scale) <= 1:
                return there, step, bound.end
            if distance < TOUCHING:
                return None, step, bound.end
            step = min(step, SHORT_OF * distance)

        there = corrected_sample(system, here.y + step * here.tangent, here.tangent, reach=step)
        if there is not None and (bend := _bend(here, there, scale)) <= 1:
            if has_avoided_a_zero or not _is_on_a_zero(here, there):
                return there, step * min(2.0, AIMED_BEND / max(bend, 0.1)), None
            step *= SHORT_OF
            has_avoided_a_zero = True
            continue

        step /= 2
        if step < SHORTEST:
            if system.may_have_corners and (corner := _past_corner(here)):
                return corner, 10 * TOUCHING, None
            return None, step, _touched_end(here, scale)


def _touched_end(here: Sample, scale: Vector) -> End | None:
    """The end that belongs to a bound at which the curve has stalled, if there is one."""
    for bound in here.system.bounds:
        if abs(here.y[bound.index] - bound.value) < 10 * TOUCHING * scale[bound.index]:
            return bound.end
    return None


def _is_on_a_zero(here: Sample, there: Sample) -> bool:
    """Whether a step has hit the zero of a test.

    That may be a branch point, at which the tangent is mostly round-off and would spoil the arcs on both sides.
    """
    before = np.abs(here.diagnostics.values)
    after = np.abs(there.diagnostics.values)
    return bool(((after < NEARLY_ZERO * before) & (NEARLY_ZERO * before > here.diagnostics.floors)).any())


def _bend(here: Sample, there: Sample, scale: Vector) -> float:
    """The turn from tangent to chord to tangent, as a share of what is allowed; infinite if `there` is not allowed.

    A leap to another branch shows as a bend, even if the two tangents agree.
    """
    system = here.system
    is_outside = any((there.y[bound.index] - bound.value) * bound.side > 0 for bound in system.bounds)
    if is_outside or not system.accepts(there.y):
        return math.inf
    chord = there.y - here.y
    chord = chord / length(chord, scale)
    tangent = there.tangent / length(there.tangent, scale)
    angle = length(chord - here.tangent, scale) + length(tangent - chord, scale)
    return angle / system.steps.turn if math.isfinite(angle) else math.inf


def _next_bound(here: Sample) -> tuple[float, Bound | None]:
    """The distance along the tangent to the first bound ahead, and that bound."""
    nearest, first = math.inf, None
    for bound in here.system.bounds:
        speed = here.tangent[bound.index]
        if speed * bound.side > PARALLEL * abs(bound.value):
            distance = (bound.value - here.y[bound.index]) / speed
            if distance < nearest:
                nearest, first = distance, bound
    return nearest, first


def _sample_on_bound(here: Sample, distance: float, bound: Bound) -> Sample | None:
    """The sample exactly on a bound that lies `distance` ahead, and on any other that it meets there."""
    system = here.system
    row = np.zeros(len(here.y))
    row[bound.index] = bound.side
    found = correct(system, here.y + distance * here.tangent, row, reach=distance)
    if found is None:
        return None
    y = found[0]
    scale = system.scale(here.y)
    for reached in system.bounds:
        if reached is bound or abs(y[reached.index] - reached.value) < ROUND_OFF * scale[reached.index]:
            y[reached.index] = reached.value
    linear = system.linearise(y, here.tangent / scale**2)
    return sample_at(system, y, linear) if linear else None


def _past_corner(here: Sample) -> Sample | None:
    """A sample just past a corner, which a kink in the equations gives. It lies along the far side's tangent."""
    system = here.system
    scale = system.scale(here.y)
    beyond = here.y + 10 * SHORTEST * here.tangent
    linear = system.linearise(beyond, here.tangent / scale**2)
    far_side = sample_at(system, beyond, linear) if linear else None
    if far_side is None:
        return None
    for direction in (far_side.tangent, -far_side.tangent):
        there = corrected_sample(system, beyond + TOUCHING * direction, direction, reach=TOUCHING)
        if there is not None and length(there.tangent - direction, scale) < system.steps.turn:
            return None if length(there.tangent + here.tangent, scale) < RETRACING else there
    return None


def _special_points(here: Sample, there: Sample, changed: list[int]) -> list[Sample]:
    """The samples at which the changed tests change sign. Across a corner, they all jump at the corner."""
    if not changed:
        return []
    system = here.system
    is_corner = length(there.tangent - here.tangent, system.scale(here.y)) > 1.5 * system.steps.turn
    if is_corner:
        return [replace(here, jumps=here.diagnostics.named(changed))]
    return locate_sign_changes(here, there, changed)


def _passes_through(here: Sample, there: Sample, start: Sample) -> bool:
    """Whether a step goes through the curve's first sample."""
    if not here.system.may_close:
        return False
    scale = here.system.scale(here.y)
    if length(start.y - here.y, scale) > 1.001 * length(there.y - here.y, scale):
        return False
    arc = Arc.between(here, there)
    return arc.share(start.y) > 0 and arc.distance(start.y) < ON_ARC * arc.length


def _step_past_next_zero(here: Sample, there: Sample) -> float:
    """A step that goes only a little past the zero that a test is heading for, so that it cannot pass two."""
    before = here.diagnostics.values
    after = there.diagnostics.values
    falling = (before * after > 0) & (np.abs(before) - np.abs(after) > 10 * there.diagnostics.floors)
    if not falling.any():
        return math.inf
    steps_to_zero = (after[falling] / (before[falling] - after[falling])).min()
    last_step = length(there.y - here.y, here.system.scale(here.y))
    return max(OVERSHOOT * steps_to_zero * last_step, here.system.steps.finest)
