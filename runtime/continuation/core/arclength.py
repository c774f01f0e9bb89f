"""Pseudo-arclength continuation of any defining system."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector, length

from .corrector import correct, sample_at, settle, turned
from .locate import Arc, signs, special_points
from .system import Bound, Sample

SHORTEST = 1e-8
TOUCHING = 1e-6  # So near a bound on which Newton's method fails, the curve has reached it.
CLOSED = End("closed", "the curve closes on itself")
STALLED = End("failed", "Newton's method does not converge, even with the shortest step")


@dataclass(frozen=True)
class Path:
    """The samples in order, special points among them, and why there are none before the first or after the last."""

    samples: list[Sample]
    ends: tuple[End, End]


def follow_both_ways(start: Sample) -> Path:
    ahead, last = follow(start)
    if last is CLOSED:
        return Path(ahead, (CLOSED, CLOSED))
    behind, first = follow(turned(start))
    return Path([*(replace(sample, tangent=-sample.tangent) for sample in behind[:0:-1]), *ahead], (first, last))


def follow(start: Sample) -> tuple[list[Sample], End]:
    """The samples from `start` along its tangent, and the reason they end."""
    samples, here, step = [start], start, start.system.steps.first
    known = signs(start)
    for _ in range(start.system.steps.most):
        system = here.system
        there, step, end = _advance(here, min(step, system.longest_step(samples)))
        if there is None:
            return samples, end or STALLED
        if len(samples) > 5 and _passes(here, there, start):
            there, end = settle(system, start.y, start.tangent) or there, CLOSED
        now = signs(there)
        for event in _events(here, there, np.flatnonzero(known * now < 0).tolist()):
            samples.append(event)
            if stops := sorted((event.crossed | event.jumped) & system.stops.keys()):
                return samples, system.stops[stops[0]]
        known = np.where((now != 0) | np.isnan(there.reading.tests), now, known)
        step = min(step, _before_next_zero(here, there))
        here = there if end else system.adapt(there)
        samples.append(here)
        if end := end or here.system.verdict(samples):
            return samples, end
        if here is not there:  # A test may depend on the reference vectors or the mesh, even in its sign.
            known = np.where(now * signs(here) < 0, -known, known)
    return samples, End("limit", f"it has taken {start.system.steps.most} steps")


def _advance(here: Sample, step: float) -> tuple[Sample | None, float, End | None]:
    """The next sample, the step to try after it, and the end if it lies on a bound."""
    system, scale = here.system, here.system.scale(here.y)
    room, bound = _room(here)
    has_dodged = False
    while True:
        if bound is not None and room <= 1.2 * step:
            if room > 0 and (there := _land(here, room, bound)) and _strain(here, there, scale) <= 1:
                return there, step, bound.end
            if room < TOUCHING:
                return None, step, bound.end
            step = min(step, 0.8 * room)
        there = settle(system, here.y + step * here.tangent, here.tangent, reach=step)
        strain = _strain(here, there, scale) if there is not None else math.inf
        if there is not None and strain <= 1 and not has_dodged and _is_on_a_zero(here, there):
            step, has_dodged = 0.8 * step, True
            continue
        if strain <= 1:
            return there, step * min(2.0, 0.6 / max(strain, 0.1)), None
        step /= 2
        if step < SHORTEST:
            corner = _round_corner(here) if system.may_have_corners else None
            touched = next((b.end for b in system.bounds if abs(here.y[b.index] - b.value) < _near(b, scale)), None)
            return (corner, 10 * TOUCHING, None) if corner else (None, step, touched)


def _is_on_a_zero(here: Sample, there: Sample) -> bool:
    """That may be a branch point, at which the tangent is mostly round-off and would spoil the arcs on both sides."""
    before, after = np.abs(here.reading.tests), np.abs(there.reading.tests)
    return bool(np.any((after < 1e-3 * before) & (before > 1e3 * here.reading.noise)))


def _near(bound: Bound, scale: Vector) -> float:
    return 10 * TOUCHING * scale[bound.index]


def _strain(here: Sample, there: Sample, scale: Vector) -> float:
    """The bend of a step as a share of what is allowed. A leap to another branch shows as a bend."""
    system = here.system
    if any((there.y[b.index] - b.value) * b.side > 0 for b in system.bounds) or not system.accepts(there.y):
        return math.inf
    chord = there.y - here.y
    chord, tangent = chord / length(chord, scale), there.tangent / length(there.tangent, scale)
    bend = length(chord - here.tangent, scale) + length(tangent - chord, scale)
    return bend / system.steps.turn if math.isfinite(bend) else math.inf


def _room(here: Sample) -> tuple[float, Bound | None]:
    """The distance along the tangent to the first bound ahead."""
    ahead = [b for b in here.system.bounds if here.tangent[b.index] * b.side > 1e-12 * abs(b.value)]
    distances = [((b.value - here.y[b.index]) / here.tangent[b.index], b) for b in ahead]
    return min(distances, key=lambda pair: pair[0], default=(math.inf, None))


def _land(here: Sample, room: float, bound: Bound) -> Sample | None:
    system, row = here.system, np.zeros(len(here.y))
    row[bound.index] = bound.side
    found = correct(system, here.y + room * here.tangent, row, reach=room)
    if found is None:
        return None
    y, scale = found[0], system.scale(here.y)
    for reached in system.bounds:
        if reached is bound or abs(y[reached.index] - reached.value) < 1e-13 * scale[reached.index]:
            y[reached.index] = reached.value
    linear = system.linearise(y, here.tangent / scale**2)
    return sample_at(system, y, linear) if linear else None


def _round_corner(here: Sample) -> Sample | None:
    """Where the equations have a kink the curve has a corner, and leaves along the far side's tangent."""
    system, scale = here.system, here.system.scale(here.y)
    beyond = here.y + 10 * SHORTEST * here.tangent
    linear = system.linearise(beyond, here.tangent / scale**2)
    if linear is None or (far := sample_at(system, beyond, linear)) is None:
        return None
    for direction in (far.tangent, -far.tangent):
        there = settle(system, beyond + TOUCHING * direction, direction, reach=TOUCHING)
        if there is not None and length(there.tangent - direction, scale) < system.steps.turn:
            return None if length(there.tangent + here.tangent, scale) < 1e-3 else there
    return None


def _events(here: Sample, there: Sample, changed: list[int]) -> list[Sample]:
    if not changed:
        return []
    if length(there.tangent - here.tangent, here.system.scale(here.y)) > 1.5 * here.system.steps.turn:  # A corner.
        return [replace(here, jumped=frozenset(changed))]
    return special_points(here, there, changed)


def _passes(here: Sample, there: Sample, start: Sample) -> bool:
    if not here.system.may_close:
        return False
    scale = here.system.scale(here.y)
    if length(start.y - here.y, scale) > 1.001 * length(there.y - here.y, scale):
        return False
    arc = Arc.between(here, there)
    return arc.share(start.y) > 0 and arc.distance(start.y) < 1e-2 * arc.length


def _before_next_zero(here: Sample, there: Sample) -> float:
    """A step that goes only a little past the zero that a test is heading for, so that it cannot pass two."""
    before, after = here.reading.tests, there.reading.tests
    falling = (before * after > 0) & (np.abs(before) - np.abs(after) > 10 * there.reading.noise)
    if not falling.any():
        return math.inf
    share = np.min(after[falling] / (before[falling] - after[falling]))
    return max(1.5 * share * length(there.y - here.y, here.system.scale(here.y)), here.system.steps.finest)
