"""Cycles whose Hopf point lies outside the range, or that have none: found by running away from an unstable focus."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kinegen.runtime.continuation.core.corrector import corrected_sample, last_axis
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.continuation.records import Branch
from kinegen.runtime.numerics import mesh
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.periods import Returns, least_loops, returns_to

from .collocation import Cycles, cycles_of
from .flow import Flow, active_fields, flow_through
from .special import own_exponents
from .termination import History

# The run is bounded by its work, and is searched for a cycle after each round.
_ROUNDS = 8
_STEPS_PER_ROUND = 500
_RTOL, _ATOL = 1e-7, 1e-8  # The run only gives the corrector a guess.
_HORIZON = 1e5  # In the equilibrium's longest time scale.

# As shares of the fields' scales.
_UNIT = 0.1  # An amplitude at which a cycle is no longer small.
_NUDGE = 0.05  # The run starts so far from the equilibrium.
_ESCAPED = 1e5
_AT_REST = 1e-4  # A smaller swing is a run that has settled.
_COLLAPSED = 1e-3  # A smaller amplitude is an equilibrium, which solves the collocation equations too.
_SAME_CYCLE = 1e-4  # Between two laps of a corrected cycle: well above its error.

_RETURNED = 1e-2  # As a share of each field's swing: near enough for the corrector.
_LEAST_SWING = 1e-3  # As a share of the widest, for a field that hardly moves.
_MOST_LOOPS = 8
_STEPS_PER_INTERVAL = 5
_CLEAR_OF_END = 0.9999  # A node at a later share of a lap would all but coincide with its end.


def repellers(family: Family, equilibria: list[Branch], p: float) -> Iterator[Vector]:
    """Points near this value of the parameter from which the present fields escape in at least two directions."""
    for branch in equilibria:
        offsets = branch.parameters[family.varied[0]] - p
        for i in np.flatnonzero((offsets[:-1] > 0) != (offsets[1:] > 0)).tolist():
            before, after = family.place(branch[i]), family.place(branch[i + 1])
            w = (before * offsets[i + 1] - after * offsets[i]) / (offsets[i + 1] - offsets[i])
            active = np.flatnonzero(active_fields(family, w[:-1] == 0, w))
            jacobian = family.jacobian(w)[np.ix_(active, active)]
            if np.isfinite(jacobian).all() and np.count_nonzero(np.linalg.eigvals(jacobian).real > 0) >= 2:
                yield w


def attracting_cycle(family: Family, w: Vector) -> Sample | None:
    """The cycle that a trajectory from beside an equilibrium settles on, if it does so soon."""
    state, p = w[:-1], float(w[-1])
    scale = family.scale(w)[:-1]
    flow = flow_through(family, active_fields(family, state == 0, w), state, _UNIT * scale)
    scales = np.where(flow.signs != 0, 1.0, scale[flow.active])
    for times, values in _growing_run(flow, p, scales):
        lap = _last_lap(times, values, scales)
        found = None if lap is None else _corrected(flow, *lap, p)
        if found and np.all(own_exponents(found).real < 0):  # Chaos passes near unstable cycles by chance.
            laps = _laps(found)
            return first_lap(found, laps) if laps > 1 else found
    return None


def _growing_run(flow: Flow, p: float, scales: Vector) -> Iterator[tuple[Vector, Vector]]:
    """The times and values of the whole run so far, after each round. It stops early if it escapes or fails."""
    from scipy.integrate import LSODA

    slowest_rate = np.abs(np.linalg.eigvals(flow.jacobian(flow.start, p))).min()
    nudged = flow.start + _NUDGE * scales * np.random.default_rng(0).uniform(0.5, 1, len(scales))
    solver = LSODA(lambda _, y: flow.rates(y, p), 0, nudged, _HORIZON / slowest_rate, rtol=_RTOL, atol=_ATOL * scales)
    times, values = [0.0], [nudged]
    for _ in range(_ROUNDS):
        for _ in range(_STEPS_PER_ROUND):
            if solver.status != "running" or not np.abs(solver.y / scales).max() < _ESCAPED:
                return
            solver.step()
            times.append(solver.t)
            values.append(solver.y.copy())
        yield np.array(times), np.array(values)


def _returns_to_last(times: Vector, values: Vector, scales: Vector) -> Returns:
    """The returns to the plane through the last state, at right angles to the last step. That state is one of them."""
    offsets = (values - values[-1]) / scales
    return returns_to(times, offsets @ -offsets[-2])


def _last_lap(times: Vector, values: Vector, scales: Vector) -> tuple[Vector, Vector] | None:
    """The times and values since the trajectory last passed where it now is."""
    returns = _returns_to_last(times, values, scales)

    def since(loops: int) -> tuple[Vector, Vector]:
        start = returns.times[-1 - loops]
        first = [np.interp(start, times, column) for column in values.T]
        is_later = (times > start) & (np.diff(times, prepend=0) > 0)
        return np.append(start, times[is_later]), np.vstack([first, values[is_later]])

    def repeats_after(loops: int) -> bool:
        lap = since(loops)[1] / scales
        swing = np.ptp(lap, axis=0)
        allowed = _RETURNED * (swing + _LEAST_SWING * swing.max())
        return bool(swing.max() > _AT_REST and np.all(np.abs(lap[0] - lap[-1]) < allowed))

    loops = least_loops(returns, repeats_after, _MOST_LOOPS)
    return None if loops is None else since(loops)


def _laps(sample: Sample) -> int:
    """How often a cycle goes round a shorter one.

    A trajectory that closes in from alternate sides comes nearest to itself only after several laps.
    """
    system = cycles_of(sample)
    nodes, durations, _ = system.parts(sample.y)
    period = durations.sum()
    times = np.append(mesh.node_times(durations), period)
    returns = _returns_to_last(times, mesh.evaluate(nodes, durations, times), system.field_scales)

    def laps_of(loops: int) -> int:
        return round(period / returns.periods(loops)[-1])

    def repeats_after(loops: int) -> bool:
        later = mesh.evaluate(nodes, durations, mesh.start_times(durations) + period / laps_of(loops))
        return bool(np.abs((later - nodes[:, 0]) / system.field_scales).max() < _SAME_CYCLE)

    loops = least_loops(returns, repeats_after, len(returns.times))
    return 1 if loops is None else laps_of(loops)


def first_lap(sample: Sample, laps: int) -> Sample | None:
    """The cycle that this one goes round that many times, or nearly so."""
    system = cycles_of(sample)
    nodes, durations, p = system.parts(sample.y)
    period = durations.sum() / laps
    times = mesh.node_times(durations).ravel()
    times = np.append(times[times < _CLEAR_OF_END * period], period)
    return _corrected(system.flow, times, mesh.evaluate(nodes, durations, times), p)


def _corrected(flow: Flow, times: Vector, values: Vector, p: float) -> Sample | None:
    """The cycle near a sampled lap. The samples are dense where the cycle is sharp, so they give the first mesh."""
    from scipy.interpolate import PchipInterpolator

    times = times - times[0]
    count = int(np.clip(len(times) // _STEPS_PER_INTERVAL, 2 * mesh.FEWEST_INTERVALS, mesh.MOST_INTERVALS))
    mesh_points = np.interp(np.linspace(0, len(times) - 1, count + 1), np.arange(len(times)), times)
    durations = np.diff(mesh_points)
    nodes = PchipInterpolator(times, values)(mesh.node_times(durations))
    y = Cycles.joined(nodes, np.log(durations), p)
    found = corrected_sample(Cycles(flow, y), y, last_axis(len(y)), reach=0.5)
    if found is None or found.detail.amplitude < _COLLAPSED:
        return None
    seeded = Cycles(flow, y, History(seed=found.detail))
    return seeded.adapt(replace(found, system=seeded))
