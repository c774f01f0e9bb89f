"""Carry perturbations along a run with the tangent kernel, keeping them orthonormal (Benettin's method)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.numerics.arrays import Array, nonzero_scales
from kinegen.runtime.stability.start import state_of
from kinegen.runtime.stepping import faults
from kinegen.runtime.stepping.methods import IMPLICIT, Stepping
from kinegen.runtime.stepping.plan import Plan
from kinegen.runtime.stepping.progress import progress_bar
from kinegen.runtime.stepping.schedule import breakpoints

from .trajectory import Trajectory

INTERVALS = 1024
_AIM, _MOST = 2.5, 6.0  # E-foldings between two orthonormalisations; past the second, a perturbation loses digits.
_MOST_RENEWALS = 3e6
_SIGNALS = 6


@dataclass(frozen=True, eq=False)
class Stretching:
    """`logs` holds how much each perturbation grew in each of equal intervals, after the transient.

    `signals` are a few fixed, random projections of the state, sampled evenly over the same time, and `size` is the
    size that the state gives to such a projection.
    """

    times: Array
    logs: Array
    signals: Array
    size: float


def stretching(
    plan: Plan, initial: dict[Any, Any], count: int, transient: float, samples: int = 1, progress: bool | None = None
) -> Stretching:
    """`samples` is the number of signals' values in each interval."""
    state = state_of(plan.operator, initial, plan.seed)
    if plan.operator.domain.grid:
        faults.check_transport(plan.operator)
    times = np.linspace(transient, plan.until, INTERVALS * samples + 1)
    frame = _Frame(plan, state, count)
    logs, signals = np.empty((INTERVALS, count)), np.empty((len(times), _SIGNALS))
    with progress_bar(progress, f"{plan.operator.model.name}, t =", plan.until) as show:
        for time in np.linspace(0, transient, 65):
            state = frame.advance(np.array([time]))[1][-1]
            show(time)
        frame.rescale()
        probes = np.random.default_rng(0).standard_normal((len(state), _SIGNALS)) / frame.scales[:, None]
        signals[0] = state @ probes
        for n in range(INTERVALS):
            span = slice(n * samples + 1, (n + 1) * samples + 1)
            logs[n], states = frame.advance(times[span])
            signals[span] = states @ probes
            show(times[span][-1])
    faults.warn_of_fixed_step(frame.trajectory.driver, plan.stepping)
    return Stretching(times[::samples], logs, signals, math.sqrt(len(state)))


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


class _Frame:
    """Lengths are measured in each component's own size, so that the fields' units do not matter."""

    def __init__(self, plan: Plan, state: Array, count: int) -> None:
        operator, self.n, self.until = plan.operator, len(state), plan.until
        self.cells, self.peaks = operator.domain.cells, np.zeros(len(operator.components))
        self._note(state)
        self.scales = np.repeat(nonzero_scales(self.peaks), self.cells)
        chance = np.random.default_rng([plan.seed, 1])
        # Noise alone has little in common with the smooth modes, which are the likeliest to lead.
        smooth = np.repeat(chance.standard_normal((count, len(self.peaks))), self.cells, axis=1)
        tangents = (smooth + chance.standard_normal((count, self.n))) * operator.mass * self.scales
        start = self._renewed(np.concatenate([state, tangents.ravel()]))[0]
        self.trajectory = Trajectory(operator.with_tangents(count), _stepping(plan), start, plan.until)
        self.driver, self.dt = self.trajectory.driver, plan.stepping.dt
        self.marks = breakpoints(operator, np.linspace(0, plan.until, 101)) if self.dt is None else np.empty(0)
        self.spell, self.renewals, self.count = plan.until / INTERVALS / 16, 0, count

    def _note(self, state: Array) -> None:
        self.peaks = np.maximum(self.peaks, abs(state[: self.n]).reshape(-1, self.cells).max(axis=1))

    def rescale(self) -> None:
        """Adopt the sizes that the fields have shown so far."""
        self.scales = np.repeat(nonzero_scales(self.peaks), self.cells)
        self.driver.set_state(self._renewed(self.driver.state)[0], forget_peaks=True)

    def _renewed(self, state: Array) -> tuple[Array, Array]:
        tangents = state[self.n :].reshape(-1, self.n) / self.scales
        if len(tangents) == 1:
            with np.errstate(over="ignore"):
                lengths = np.linalg.norm(tangents, axis=1)
            tangents /= lengths + 1e-300
        else:
            q, r = np.linalg.qr(tangents.T)
            tangents, lengths = q.T * np.sign(r.diagonal())[:, None], abs(r.diagonal())
        return np.concatenate([state[: self.n], (tangents * self.scales).ravel()]), np.log(lengths + 1e-300)

    def advance(self, times: Array) -> tuple[Array, Array]:
        """The growth of each perturbation up to the last time, and the state at each time."""
        growth, states, driver = np.zeros(self.count), [], self.driver
        while len(times):
            start, before = driver.t, driver.snapshot()
            end = times[-1] if times[-1] - start < 1.2 * self.spell else start + self.spell
            due = times[times <= end]
            stops = np.append(due, end)
            if len(self.marks):
                stops = np.union1d(stops, self.marks[slice(*np.searchsorted(self.marks, [start, end], "right"))])
            reached = self.trajectory.through(stops)
            renewed, logs = self._renewed(reached[-1])
            if not self._keeps_digits(logs, end - start):
                driver.restore(before)
                continue
            self._note(renewed)
            driver.set_state(renewed, forget_peaks=True)
            states.append(reached[np.searchsorted(stops, due), : self.n])
            growth, times = growth + logs, times[len(due) :]
        return growth, np.concatenate(states)

    def _keeps_digits(self, logs: Array, spell: float) -> bool:
        """Also chooses the next spell."""
        change, self.renewals = float(max(logs.max(), 0) - min(logs.min(), 0)), self.renewals + 1
        if self.dt and spell <= 1.2 * self.dt and logs.max() > _MOST:
            raise KinegenError(
                f"A step of {self.dt:g} is unstable at t={self.driver.t:.6g}: a perturbation grows more than "
                f"{math.exp(_MOST):.0f} times in one. Use a smaller dt, or leave it out."
            )
        if spell:
            self.spell = max(min(4 * self.spell, self.until, spell * _AIM / max(change, 1e-9)), self.dt or 0)
        if self.renewals % 20000 == 0 and self.renewals * self.until > _MOST_RENEWALS * self.driver.t:
            raise KinegenError(
                f"A perturbation changes at a rate of about {_AIM / self.spell:.3g}, which is too fast to follow until "
                f"t={self.until:g}. Ask for fewer exponents, or end the run earlier."
            )
        return change <= _MOST or spell <= 1.2 * (self.dt or 0)
