"""How a branch of cycles ends: on an equilibrium, on a cycle of half the period, or with a period that has no bound."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kinegen.runtime.continuation.core.arclength import CLOSED
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics import mesh
from kinegen.runtime.numerics.arrays import Vector

from .flow import Flow

ARRIVED = 3e-3  # The distance from a singular end at which the branch is joined to it.
SHRINKS = End("hopf", "the cycle shrinks to a Hopf point")
HALVES = End("period-doubling", "the cycle merges with one of half its period")
HOMOCLINIC = End("homoclinic", "the period grows without bound, towards a homoclinic or heteroclinic orbit")
_START_SLOPE = mesh.slopes(np.zeros(1))[0]


@dataclass(frozen=True)
class Shape:
    p: float
    period: float
    amplitude: float
    asymmetry: float  # Between the two halves of the cycle.
    dwell: float  # The share of the period that is spent nearly at rest.
    fate: End | None  # What the sizes of the fields alone decide.


def shape_of(flow: Flow, nodes: Vector, durations: Vector, p: float, sizes: Vector) -> Shape:
    period, points = float(durations.sum()), nodes[:, 0]
    opposite = mesh.evaluate(nodes, durations, np.cumsum(durations) - durations + period / 2)
    state = mesh.natural(nodes, flow.signs)
    swing = np.ptp(state, axis=(0, 1)) + 1e-9 * flow.units[flow.inside]
    # Beside its spike a density's slow drift would look like rest, so it is measured against its own level too.
    level = np.where(flow.signs != 0, np.abs(state[:, 0]) + flow.family.floors[flow.inside], np.inf)
    speed = np.ptp(mesh.closed(state), axis=1) / np.minimum(swing, level)
    resting = speed.max(axis=1) * period / durations < 0.05
    amplitude, asymmetry = (
        float(np.linalg.norm(part / sizes)) / len(points) ** 0.5
        for part in (points - points.mean(axis=0), points - opposite)
    )
    return Shape(p, period, amplitude, asymmetry, float(durations[resting].sum()) / period, _fate(flow, state))


def _fate(flow: Flow, state: Vector) -> End | None:
    family, peak = flow.family, np.abs(state).max(axis=(0, 1))
    rarity = np.where(flow.signs != 0, peak / family.floors[flow.inside], 1.0)
    excess = peak / np.maximum(np.maximum(family.sizes, family.floors), flow.units)[flow.inside]
    if rarity.min() < 1e-8:
        return End("zero", f"{family.names[flow.inside[rarity.argmin()]]} dies out")
    if excess.max() > 1e5:
        return End("unbounded", f"{family.names[flow.inside[excess.argmax()]]} grows without bound")
    return None


@dataclass(frozen=True)
class Course:
    """Where a branch is heading. It began at the branch point `fork`, at the ordinary cycle `seed`, or at neither."""

    fork: Shape | None = None
    seed: Shape | None = None
    last: Shape | None = None
    room: float = math.inf  # The distance to the end that lies ahead, by extrapolation.
    ahead: End | None = None
    fresh: bool = False  # Whether the mesh was made for the last cycle.

    def after(self, shape: Shape, step: float) -> Course:
        room, ahead = math.inf, None
        if self.last is not None:
            falls = (shape.asymmetry, self.last.asymmetry, HALVES), (shape.amplitude, self.last.amplitude, SHRINKS)
            for now, before, end in falls:
                halves_differ = end is HALVES and now > 0.5 * shape.amplitude
                if now < before and not halves_differ and step * now / (before - now) < room:
                    room, ahead = step * now / (before - now), end
        return replace(self, last=shape, room=max(room, 1e-4), ahead=ahead, fresh=False)

    def closes_at(self, shape: Shape, is_fork: bool, turns: bool) -> bool:
        """Past a pitchfork the branch would retrace its mirror image, and past its own fork itself."""
        if self.fork is None or not is_fork:
            return False
        return turns or math.isclose(shape.period, self.fork.period, rel_tol=1e-5)

    def termination(self, shapes: Sequence[Shape], p_scale: float) -> End | None:
        now = shapes[-1]
        if self.room < ARRIVED and (now.amplitude if self.ahead is SHRINKS else now.asymmetry) < 0.03:
            return self.ahead
        if self.seed is not None and len(shapes) > 10 and _passes(shapes[-2], now, self.seed, shapes[1].p):
            return CLOSED
        return now.fate or endless(shapes, p_scale)


def _passes(before: Shape, after: Shape, seed: Shape, towards: float) -> bool:
    """Whether a step goes through the branch's first cycle, in the direction in which the branch left it."""
    share = (seed.p - before.p) / (after.p - before.p) if (after.p - before.p) * (towards - seed.p) > 0 else -1
    pairs = ((before.period, after.period, seed.period), (before.amplitude, after.amplitude, seed.amplitude))
    return 0 < share <= 1 and all(math.isclose(a + share * (b - a), c, rel_tol=0.05) for a, b, c in pairs)


def endless(shapes: Sequence[Shape], p_scale: float, settled: float = 1e-8) -> End | None:
    """The parameter has stopped moving while the period grew. In a canard it does so too, but the cycle never rests."""
    now, shortest = shapes[-1], min(shape.period for shape in shapes)
    since = next((i for i in reversed(range(len(shapes))) if shapes[i].period < now.period / 1.2), None)
    if since is None:
        return None
    drift = float(np.ptp([shape.p for shape in shapes[since:]])) / p_scale
    # At a saddle the parameter converges exponentially; at a saddle-node, only as a power of the period.
    if now.dwell > 0.2 and drift < settled:
        return HOMOCLINIC
    if now.dwell > 0.2 and now.period > 200 * shortest and drift < 1e-4:
        return End("homoclinic", "the period grows without bound as the cycle comes to rest at one point")
    if now.period > 1e4 * shortest and drift < 1e-3:
        return End("unbounded", "the period grows without bound")
    return None
