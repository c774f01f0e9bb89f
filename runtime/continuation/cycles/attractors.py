"""Cycles whose Hopf point lies outside the range, or that have none: found by running away from an unstable focus."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kinegen.runtime.continuation.core.corrector import corrected_sample
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.continuation.records import Branch
from kinegen.runtime.numerics import mesh
from kinegen.runtime.numerics.arrays import Vector

from .collocation import Cycles, cycles_of
from .flow import Flow, active_fields, flow_through
from .termination import Course

ROUNDS, STEPS = 8, 500
RETURNED = 1e-2  # As a share of the swing.
MOST_LAPS = 8


def repellers(family: Family, equilibria: list[Branch], p: float) -> Iterator[Vector]:
    """Points near this value of the parameter from which the present fields escape in at least two directions."""
    for branch in equilibria:
        offsets = branch.parameters[family.varied[0]] - p
        for i in np.flatnonzero((offsets[:-1] > 0) != (offsets[1:] > 0)).tolist():
            w = (family.place(branch[i]) * offsets[i + 1] - family.place(branch[i + 1]) * offsets[i]) / (
                offsets[i + 1] - offsets[i]
            )
            active = np.flatnonzero(active_fields(family, w[:-1] == 0, w))
            block = family.jacobian(w)[np.ix_(active, active)]
            if np.isfinite(block).all() and np.count_nonzero(np.linalg.eigvals(block).real > 0) >= 2:
                yield w


def attracting_cycle(family: Family, w: Vector) -> Sample | None:
    """The cycle that a trajectory from beside an equilibrium settles on, if it does so soon."""
    from scipy.integrate import LSODA

    state, p, scale = w[:-1], float(w[-1]), family.scale(w)[:-1]
    flow = flow_through(family, active_fields(family, state == 0, w), state, 0.1 * scale)
    sizes = np.where(flow.signs != 0, 1.0, scale[flow.active])
    rate = np.abs(np.linalg.eigvals(flow.rates(flow.home, p)[1])).min()
    nudged = flow.home + 0.05 * sizes * np.random.default_rng(0).uniform(0.5, 1, len(sizes))
    solver = LSODA(lambda _, y: flow.rates(y, p)[0], 0, nudged, 1e5 / rate, rtol=1e-7, atol=1e-8 * sizes)
    track = [np.append(0.0, nudged)]
    for _ in range(ROUNDS):
        for _ in range(STEPS):
            if solver.status != "running" or not np.abs(solver.y / sizes).max() < 1e5:
                return None
            solver.step()
            track.append(np.append(solver.t, solver.y))
        lap = _last_lap(np.array(track), sizes)
        found = None if lap is None else _corrected(flow, lap, p)
        # Chaos passes near unstable cycles by chance.
        if found and np.all(found.spectrum[: len(flow.inside) - 1].real < 0):
            return first_lap(found, laps) if (laps := _laps(found)) > 1 else found
    return None


def first_lap(sample: Sample, laps: int) -> Sample | None:
    """The cycle that this one goes round that many times, or nearly so."""
    system = cycles_of(sample)
    nodes, durations, p = system.parts(sample.y)
    times, period = mesh.node_times(durations).ravel(), durations.sum() / laps
    times = np.append(times[times < 0.9999 * period], period)
    return _corrected(system.flow, np.column_stack([times, mesh.evaluate(nodes, durations, times)]), p)


def _laps(sample: Sample) -> int:
    """A trajectory that closes in from alternate sides comes nearest to itself only after several laps."""
    system = cycles_of(sample)
    nodes, durations, _ = system.parts(sample.y)
    starts = np.cumsum(durations) - durations
    for laps in range(MOST_LAPS, 1, -1):
        later = mesh.evaluate(nodes, durations, starts + durations.sum() / laps)
        if np.abs((later - nodes[:, 0]) / system.sizes).max() < 1e-4:
            return laps
    return 1


def _last_lap(track: Vector, sizes: Vector) -> Vector | None:
    """The rows (time, values) since the trajectory last passed where it now is."""
    offsets = (track[:, 1:] - track[-1, 1:]) / sizes
    height = offsets @ -offsets[-2]
    for i in np.flatnonzero((height[:-2] < 0) & (height[1:-1] >= 0))[::-1][:MOST_LAPS]:
        first = track[i] + (track[i + 1] - track[i]) * height[i] / (height[i] - height[i + 1])
        swing = np.ptp(offsets[i:], axis=0)
        if swing.max() > 1e-4 and np.all(
            np.abs(first - track[-1])[1:] / sizes < RETURNED * (swing + 1e-3 * swing.max())
        ):
            lap = np.vstack([first, track[i + 1 :]])
            return lap[np.append(True, np.diff(lap[:, 0]) > 0)]
    return None


def _corrected(flow: Flow, lap: Vector, p: float) -> Sample | None:
    """The integrator's own steps are short where the cycle is sharp, so they give the first mesh."""
    from scipy.interpolate import PchipInterpolator

    times = lap[:, 0] - lap[0, 0]
    count = int(np.clip(len(times) // 5, 2 * mesh.FEWEST, mesh.MOST))
    durations = np.diff(np.interp(np.linspace(0, len(times) - 1, count + 1), np.arange(len(times)), times))
    y = Cycles.joined(PchipInterpolator(times, lap[:, 1:])(mesh.node_times(durations)), np.log(durations), p)
    found = corrected_sample(Cycles(flow, y, Course()), y, np.append(np.zeros(len(y) - 1), 1.0), reach=0.5)
    if found is None or found.detail.amplitude < 1e-3:
        return None
    start = Cycles(flow, y, Course(seed=found.detail))
    return start.adapt(replace(found, system=start))
