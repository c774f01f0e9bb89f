"""Carry perturbations along a run with the tangent kernel, keeping them orthonormal.

Left alone, all perturbations would turn towards the one that grows fastest. So from time to time they are replaced by
the Q of their QR decomposition, and the diagonal of R says how much each has grown at right angles to those before it
(Benettin, Galgani, Giorgilli and Strelcyn, Meccanica 15, 1980).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.numerics.arrays import Array, nonzero_scales
from kinegen.runtime.stability.start import state_of
from kinegen.runtime.stepping import faults
from kinegen.runtime.stepping.breakpoints import breakpoints
from kinegen.runtime.stepping.methods import IMPLICIT, Stepping
from kinegen.runtime.stepping.plan import Plan
from kinegen.runtime.stepping.progress import progress_bar

from .trajectory import Trajectory

INTERVALS = 1024
_SIGNALS = 6  # Random projections of the state: enough that different states seldom agree in them all.
_TRANSIENT_STAGES = 64  # Progress is shown after each.

# E-foldings between two orthonormalisations, which is the time of one window.
_AIMED_GROWTH = 2.5
_MOST_GROWTH = 6.0  # Beyond this a perturbation loses digits, and the window is run again.

_FIRST_WINDOW = 1 / (16 * INTERVALS)  # As a share of the run.
_WINDOW_GROWTH = 4  # The most by which one window is longer than the last.
_STRETCH = 1.2  # A window is lengthened by up to this factor to reach its goal, so that no sliver is left.
_MOST_WINDOWS = 3e6  # A run that would need more is refused.
_INSTANT = 1e-9  # As a share of the run. A switch changes a perturbation at once, however short the window.
_WINDOWS_PER_CHECK = 20000
_RARE = 1e-3  # Of its peak. A density that grows from here hardly shows beside the others.
_TINY = 1e-300  # Keeps the logarithm of a perturbation that has vanished finite.


@dataclass(frozen=True, eq=False)
class Stretching:
    """How perturbations grew along a run, after the transient.

    `logs` holds the logarithm of each one's growth, in each of the equal intervals between `times`. It is -inf
    for one that sliding along thresholds has wiped out.
    `signals` are a few fixed, random projections of the state, sampled evenly over the same time, and `size` is the
    size that the state gives to such a projection.
    """

    times: Array
    logs: Array
    signals: Array
    size: float
    last_state: Array
    rare: Array  # Whether each component is a density that was present, and has all but vanished from that state.


def stretching(
    plan: Plan, initial: dict[Any, Any], count: int, transient: float, samples: int = 1, progress: bool | None = None
) -> Stretching:
    """Run a plan with `count` perturbations beside it. `samples` is the number of signals' values in each interval."""
    state = state_of(plan.operator, initial, plan.seed)
    if plan.operator.domain.grid:
        faults.check_transport(plan.operator)
    times = np.linspace(transient, plan.until, INTERVALS * samples + 1)
    run = _PerturbedRun(plan, state, count)
    logs = np.empty((INTERVALS, count))
    signals = np.empty((len(times), _SIGNALS))
    with progress_bar(progress, f"{plan.operator.model.name}, t =", plan.until) as show:
        for time in np.linspace(0, transient, _TRANSIENT_STAGES + 1):
            _, states = run.advance(np.array([time]))
            show(time)
        run.rescale()
        projections = np.random.default_rng(0).standard_normal((len(state), _SIGNALS)) / run.scales[:, None]
        signals[0] = states[-1] @ projections
        for n in range(INTERVALS):
            interval = slice(n * samples + 1, (n + 1) * samples + 1)
            logs[n], states = run.advance(times[interval])
            signals[interval] = states @ projections
            show(times[interval][-1])
    faults.warn_of_fixed_step(run.driver, plan.stepping)
    last = states[-1]
    is_density = [field in plan.operator.model.parsed.densities for field, _ in plan.operator.components]
    rare = is_density & (abs(last).reshape(len(run.peaks), -1).max(axis=1) < _RARE * run.peaks)
    return Stretching(times[::samples], logs, signals, math.sqrt(len(state)), last, rare)


def random_perturbations(seed: int, count: int, components: int, cells: int) -> Array:
    """A row for each. They have a uniform part, as noise has little in common with the smooth modes that may lead."""
    random = np.random.default_rng([seed, 1])
    uniform = np.repeat(random.standard_normal((count, components)), cells, axis=1)
    return uniform + random.standard_normal((count, components * cells))


def _stepping(plan: Plan) -> Stepping:
    """An implicit step of a perturbation needs second derivatives, which the flux of a drift does not have."""
    stepping = plan.stepping
    if not plan.operator.drifts:
        return stepping
    if stepping.method in IMPLICIT:
        raise KinegenError(
            f'With taxis or drift, the method {stepping.method} cannot carry perturbations. Use method="auto" or "rkc".'
        )
    return replace(stepping, method="rk4") if stepping.dt and stepping.method == "auto" else stepping


class _PerturbedRun:
    """A run whose whole state is the model's `size` unknowns, and then each perturbation of them.

    Lengths are measured in each component's own size, so that the fields' units do not matter.
    """

    def __init__(self, plan: Plan, state: Array, count: int) -> None:
        operator = plan.operator
        self.size = len(state)
        self.count = count
        self.cells = operator.domain.cells
        self.until = plan.until
        self.dt = plan.stepping.dt
        self.window = _FIRST_WINDOW * plan.until
        self.windows_run = 0
        self.peaks = np.zeros(len(operator.components))
        self._note_peaks(state)
        self.scales = self._scales_so_far()
        self.surviving = count  # The others have been wiped out by sliding along thresholds.
        self.freedom = int(np.count_nonzero(operator.mass))

        self.directions = random_perturbations(plan.seed, count, len(self.peaks), self.cells) * operator.mass
        start, _ = self._orthonormalised(np.concatenate([state, (self.directions * self.scales).ravel()]))
        self.trajectory = Trajectory(operator.with_tangents(count), _stepping(plan), start, plan.until)
        self.driver = self.trajectory.driver
        self.breakpoints = breakpoints(operator, np.linspace(0, plan.until, 101), self.dt)

    def _note_peaks(self, state: Array) -> None:
        self.peaks = np.maximum(self.peaks, abs(state[: self.size]).reshape(-1, self.cells).max(axis=1))

    def _scales_so_far(self) -> Array:
        return np.repeat(nonzero_scales(self.peaks), self.cells)

    def rescale(self) -> None:
        """Adopt the sizes that the fields have shown so far, and renew the perturbations that were wiped out."""
        self.scales = self._scales_so_far()
        state = self.driver.state
        state[(1 + self.surviving) * self.size :] = (self.directions[self.surviving :] * self.scales).ravel()
        self.surviving = self.count
        state, _ = self._orthonormalised(state)
        self.driver.set_state(state, forget_peaks=True)

    def _orthonormalised(self, state: Array) -> tuple[Array, Array]:
        """The whole state with orthonormal perturbations, and the logarithms of the lengths that they had."""
        perturbations = state[self.size :].reshape(-1, self.size) / self.scales
        if self.count == 1:
            with np.errstate(over="ignore"):
                lengths = np.linalg.norm(perturbations, axis=1)
            perturbations /= lengths + _TINY
        else:
            q, r = np.linalg.qr(perturbations.T)
            perturbations = q.T * np.sign(r.diagonal())[:, None]
            lengths = abs(r.diagonal())
        return np.concatenate([state[: self.size], (perturbations * self.scales).ravel()]), np.log(lengths + _TINY)

    def advance(self, times: Array) -> tuple[Array, Array]:
        """The logarithm of each perturbation's growth up to the last time, and the model's state at each time."""
        growth = np.zeros(self.count)
        states = []
        while len(times):
            start = self.driver.t
            snapshot, switched = self.driver.snapshot(), self.driver.switching_steps
            end = times[-1] if times[-1] - start < _STRETCH * self.window else start + self.window
            due = times[times <= end]
            stops = self._with_breakpoints(np.append(due, end), start)
            reached = self.trajectory.through(stops)
            state, logs = self._orthonormalised(reached[-1])
            surviving = min(self.surviving, self.freedom - self.driver.sliding_constraints)
            logs[surviving:] = -np.inf

            e_foldings = float(np.ptp(np.append(logs[:surviving], 0)))  # Between any two, or one and the state.
            is_one_jump = self.driver.switching_steps > switched and end - start < _INSTANT * self.until
            is_one_step = end - start <= _STRETCH * (self.dt or 0)
            if self.dt and is_one_step and logs.max() > _MOST_GROWTH:
                raise KinegenError(
                    f"A step of {self.dt:g} is unstable at t={self.driver.t:.6g}: a perturbation grows more than "
                    f"{math.exp(_MOST_GROWTH):.0f} times in one. Use a smaller dt, or leave it out."
                )
            self._choose_window(end - start, e_foldings)
            if not (e_foldings <= _MOST_GROWTH or is_one_step or is_one_jump):
                self.driver.restore(snapshot)
                continue

            self.surviving = surviving
            self._note_peaks(state)
            self.driver.set_state(state, forget_peaks=True)
            states.append(reached[np.searchsorted(stops, due), : self.size])
            growth += logs
            times = times[len(due) :]
        return growth, np.concatenate(states)

    def _with_breakpoints(self, stops: Array, start: float) -> Array:
        """Add the times, from `start` to the last stop, that a step must not pass over."""
        if len(self.breakpoints) == 0:
            return stops
        first, last = np.searchsorted(self.breakpoints, [start, stops[-1]], "right")
        return np.union1d(stops, self.breakpoints[first:last])

    def _choose_window(self, duration: float, e_foldings: float) -> None:
        """Size the next window from the growth in the last, and refuse a run that would need too many."""
        if duration:
            aimed = duration * _AIMED_GROWTH / max(e_foldings, 1e-9)
            self.window = max(min(_WINDOW_GROWTH * self.window, self.until, aimed), self.dt or 0)
        self.windows_run += 1
        is_check_due = self.windows_run % _WINDOWS_PER_CHECK == 0
        if is_check_due and self.windows_run * self.until > _MOST_WINDOWS * self.driver.t:
            raise KinegenError(
                f"A perturbation changes at a rate of about {_AIMED_GROWTH / self.window:.3g}, which is too fast to "
                f"follow until t={self.until:g}. Ask for fewer exponents, or end the run earlier."
            )
