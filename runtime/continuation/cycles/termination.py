"""How a branch of cycles ends: on an equilibrium, on a cycle of half the period, or with a period that has no bound.

The collocation equations are singular at each of these ends, so none can be stepped onto. Each is recognised from the
way in which a few measures of the cycle approach it.
"""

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

SHRINKS = End("hopf", "the cycle shrinks to a Hopf point")
HALVES = End("period-doubling", "the cycle merges with one of half its period")
HOMOCLINIC = End("homoclinic", "the period grows without bound, towards a homoclinic or heteroclinic orbit")
SADDLE_NODE = End("homoclinic", "the period grows without bound as the cycle comes to rest at one point")
SLOWS = End("unbounded", "the period grows without bound")

_AT_REST = 0.05  # At this share of the pace of one swing a period, a field is at rest.
_CONSTANT = 1e-9  # As a share of a field's unit: a smaller swing may be round-off.
_EXTINCT = 1e-8  # A peak, as a share of the field's floor, at which it no longer acts on the other fields.
_UNBOUNDED = 1e5  # A peak, as a multiple of the largest size that the field is otherwise known to have.
_TIED = 1e-9  # Among fields that grow alike, round-off must not choose which is named.

_ARRIVED = 3e-3  # The distance from a singular end at which the branch is joined to it.
_VANISHED = 0.03  # What is to vanish there must be this small too, so that a brief dip does not pass for an end.
_LEAST_DISTANCE = 1e-4  # Steps are cut to a share of the distance to an end, and must not shrink to nothing.
_SAME_PERIOD = 1e-5  # Relative; about the error of a branch point.
_FEWEST_IN_A_LOOP = 11  # With fewer cycles, a branch is near its first because it has only just left.
_ON_CHORD = 0.05  # Relative; well above the error of a straight line across one step.

# The drift of the parameter, as a share of its scale, is taken while the period last grew by this factor.
_GROWTH = 1.2
_CONVERGED = 1e-8  # At a saddle the parameter converges exponentially, so it reaches the corrector's own accuracy.
NEARLY_CONVERGED = 1e-4  # At a saddle-node it converges only as a power of the period.
_SLOWING = 1e-3
_LINGERS = 0.2  # The share of its period for which a cycle must rest.
_LONG, _VERY_LONG = 200, 1e4  # Periods, as multiples of the shortest on the branch.


@dataclass(frozen=True)
class Measures:
    """The numbers of one cycle by which the end of its branch is judged. Sizes are in the flow's scales."""

    p: float
    period: float
    amplitude: float  # The root mean square distance from the mean, which vanishes at a Hopf point.
    asymmetry: float  # That from the state half a period later, which vanishes where the period halves.
    rest_share: float  # The share of the period that is spent nearly at rest.
    termination: End | None  # Set if a field has died out or grown without bound.


def measures_of(flow: Flow, nodes: Vector, durations: Vector, p: float, scales: Vector) -> Measures:
    """Measure a cycle at its mesh points."""
    period = float(durations.sum())
    points = nodes[:, 0]
    opposite = mesh.evaluate(nodes, durations, mesh.start_times(durations) + period / 2)
    states = mesh.natural(nodes, flow.signs)
    low, high = mesh.bounds(states)

    def root_mean_square(differences: Vector) -> float:
        return float(np.linalg.norm(differences / scales)) / len(points) ** 0.5

    return Measures(
        p=p,
        period=period,
        amplitude=root_mean_square(points - points.mean(axis=0)),
        asymmetry=root_mean_square(points - opposite),
        rest_share=_rest_share(flow, states, durations, high - low),
        termination=_out_of_scale(flow, np.maximum(-low, high)),
    )


def _rest_share(flow: Flow, states: Vector, durations: Vector, swing: Vector) -> float:
    period = durations.sum()
    swing = swing + _CONSTANT * flow.units[flow.indices]
    # Beside its spike a density's slow drift would look like rest, so it is measured against its own level too.
    level = np.where(flow.signs != 0, np.abs(states[:, 0]) + flow.family.floors[flow.indices], np.inf)
    low, high = mesh.interval_bounds(mesh.closed(states))
    change = ((high - low) / np.minimum(swing, level)).max(axis=1)
    is_resting = change * period / durations < _AT_REST
    return float(durations[is_resting].sum() / period)


def _out_of_scale(flow: Flow, peaks: Vector) -> End | None:
    family, indices = flow.family, flow.indices
    abundance = np.where(flow.signs != 0, peaks / family.floors[indices], 1.0)
    if abundance.min() < _EXTINCT:
        return End("zero", f"{family.names[indices[abundance.argmin()]]} dies out")
    excess = peaks / np.maximum(np.maximum(family.sizes, family.floors), flow.units)[indices]
    if excess.max() > _UNBOUNDED:
        first = np.flatnonzero(excess >= (1 - _TIED) * excess.max())[0]
        return End("unbounded", f"{family.names[indices[first]]} grows without bound")
    return None


@dataclass(frozen=True)
class History:
    """What a branch has passed, and the singular end that this predicts.

    It began at a `branch_point`, at an ordinary cycle `seed`, or at neither.
    """

    branch_point: Measures | None = None
    seed: Measures | None = None
    last: Measures | None = None
    predicted_end: End | None = None
    distance_to_end: float = math.inf

    def after(self, now: Measures, step: float) -> History:
        """The history one step later. The amplitude and the asymmetry are each extrapolated along a line to zero."""
        last = self.last or now
        candidates = []
        if not now.asymmetry > now.amplitude / 2:  # Otherwise the halves differ, and fall only as the cycle shrinks.
            candidates.append((HALVES, last.asymmetry, now.asymmetry))
        candidates.append((SHRINKS, last.amplitude, now.amplitude))

        predicted_end, nearest = None, math.inf
        for end, before, size in candidates:
            distance = step * size / (before - size) if size < before else math.inf
            if distance < nearest:
                predicted_end, nearest = end, distance
        return replace(self, last=now, predicted_end=predicted_end, distance_to_end=max(nearest, _LEAST_DISTANCE))

    def retraces_beyond(self, branch_point: Measures, turns_back: bool) -> bool:
        """Past a pitchfork the branch would retrace its mirror image, and past its own branch point itself."""
        if self.branch_point is None:
            return False
        return turns_back or math.isclose(branch_point.period, self.branch_point.period, rel_tol=_SAME_PERIOD)

    def termination(self, cycles: Sequence[Measures], p_scale: float) -> End | None:
        """A reason to stop at the last of the branch's cycles, if there is one."""
        now = cycles[-1]
        vanishing = now.amplitude if self.predicted_end is SHRINKS else now.asymmetry
        if self.distance_to_end < _ARRIVED and vanishing < _VANISHED:
            return self.predicted_end
        may_close = len(cycles) >= _FEWEST_IN_A_LOOP
        if may_close and self.seed is not None and _passes_through(cycles[-2], now, self.seed, cycles[1].p):
            return CLOSED
        return now.termination or infinite_period(cycles, p_scale)


def _passes_through(before: Measures, after: Measures, seed: Measures, second_p: float) -> bool:
    """Whether a step goes through the branch's first cycle, in the direction in which the branch left it."""
    if not (after.p - before.p) * (second_p - seed.p) > 0:
        return False
    share = (seed.p - before.p) / (after.p - before.p)
    period = before.period + share * (after.period - before.period)
    amplitude = before.amplitude + share * (after.amplitude - before.amplitude)
    return (
        0 < share <= 1
        and math.isclose(period, seed.period, rel_tol=_ON_CHORD)
        and math.isclose(amplitude, seed.amplitude, rel_tol=_ON_CHORD)
    )


def infinite_period(cycles: Sequence[Measures], p_scale: float, converged: float = _CONVERGED) -> End | None:
    """The end of a branch whose parameter has stopped moving while its period grew.

    For the rates of convergence see Kuznetsov, Elements of Applied Bifurcation Theory, chapters 6 and 7. In a canard
    the parameter stands still too, but the cycle never rests.
    """
    now = cycles[-1]
    since = next((i for i in reversed(range(len(cycles))) if cycles[i].period < now.period / _GROWTH), None)
    if since is None:
        return None
    drift = float(np.ptp([cycle.p for cycle in cycles[since:]])) / p_scale
    shortest = min(cycle.period for cycle in cycles)
    lingers = now.rest_share > _LINGERS
    if lingers and drift < converged:
        return HOMOCLINIC
    if lingers and now.period > _LONG * shortest and drift < NEARLY_CONVERGED:
        return SADDLE_NODE
    if now.period > _VERY_LONG * shortest and drift < _SLOWING:
        return SLOWS
    return None
