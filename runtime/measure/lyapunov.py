"""Lyapunov exponents of an ODE or a PDE."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.scenario import Scenario
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.averages import smooth_mean
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.resolver import pose_run
from kinegen.runtime.stepping.plan import Plan, plan_of, positive

from .estimate import Estimate, with_uncertainty
from .tangents import Stretching, stretching

MOST_EXPONENTS = 32
TRANSIENT = 0.2  # The share of the run that is left out by default.
_BATCHES = 16  # Few enough that each is long beside the motion's memory, and enough to give their scatter.
_WINDOWS = 5  # Each is half of the time averaged over.
_REGULAR = 0.3  # Weighted means that agree to this share of the batches' standard error show regular motion.
_SOLVER_ERROR = 10  # In the rates of growth, as a multiple of the relative tolerance.


class Lyapunov(Estimate):
    """The largest exponent. `exponents` and `uncertainties` hold all that were asked for, largest first.

    `history` holds their plain running means at `times`, a column for each.
    """

    exponents: Array
    uncertainties: Array
    times: Array
    history: Array

    def _summary(self) -> str:
        return ", ".join(map(with_uncertainty, self.exponents, self.uncertainties))


def lyapunov(
    model: Model | str | os.PathLike[str],
    scenario: str | Scenario | None = None,
    *,
    count: int = 1,
    transient: float | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Lyapunov:
    """Measure the `count` largest Lyapunov exponents, per unit of time.

    They are the mean rates of growth of perturbations that are kept orthonormal, by Benettin's method, from `transient`
    (a fifth of the run) to `until`.

    `settings` are those of `simulate`: grid, initial, boundary, parameters, until, method, dt, rtol, seed and so on.
    """
    return lyapunov_of(pose_run(model, scenario, without_stop(settings)), count, transient, progress)


def lyapunov_of(problem: Problem, count: int, transient: float | None, progress: bool | None) -> Lyapunov:
    """`lyapunov` for a problem."""
    plan, transient = prepared(problem, transient, TRANSIENT)
    most = min(int(np.count_nonzero(plan.operator.mass)), MOST_EXPONENTS)
    if isinstance(count, bool) or not isinstance(count, (int, np.integer)) or not 1 <= count <= most:
        raise KinegenError(f"count is the number of exponents, here a whole number from 1 to {most}; it is {count!r}.")
    stretched = stretching(plan, problem.initial, int(count), transient, progress=progress)
    return exponents_of(stretched, plan.stepping.rtol)


def without_stop(settings: dict[str, Any]) -> dict[str, Any]:
    """The same arguments, once it is known that they do not end the run early."""
    if settings.get("stop") is not None:
        raise KinegenError("An average over time needs a run of known length. Leave out stop=, so that until= ends it.")
    return settings


def prepared(problem: Problem, transient: float | None, share: float) -> tuple[Plan, float]:
    """The plan and the transient, which by default is that share of the run."""
    plan = plan_of(problem)
    if transient is None:
        transient = share * plan.until
    elif np.ndim(transient) or transient != 0:
        transient = positive(transient, "transient")
    if transient >= plan.until:
        raise KinegenError(f"transient={transient:g} leaves no time to average over. Make until={plan.until:g} later.")
    return plan, float(transient)


def exponents_of(stretched: Stretching, rtol: float) -> Lyapunov:
    """Average the perturbations' rates of growth, and give each mean its uncertainty."""
    times = stretched.times
    rates = stretched.logs / (times[1] - times[0])
    values, uncertainties = mean_growth(stretched.logs.T, times, rtol)
    order = np.argsort(-values, kind="stable")
    history = np.cumsum(rates, axis=0) / np.arange(1, len(rates) + 1)[:, None]
    return Lyapunov.of(
        values[order[0]],
        uncertainties[order[0]],
        exponents=values[order],
        uncertainties=uncertainties[order],
        times=times[1:],
        history=history[:, order],
    )


def mean_growth(logs: Array, times: Array, rtol: float) -> tuple[Array, Array]:
    """Each perturbation's mean rate of growth, and its uncertainty.

    `logs` has a row for each, with the logarithm of its growth between the times. Further axes in front are runs.
    """
    rates = np.ascontiguousarray(logs) / (times[1] - times[0])
    is_wiped_out = np.isneginf(rates).any(axis=-1)
    rates[is_wiped_out] = 0.0
    values, uncertainties = _mean(rates, (times[1:] + times[:-1]) / 2)
    uncertainties = uncertainties + _SOLVER_ERROR * rtol * abs(rates).mean(axis=-1).max(axis=-1, keepdims=True)
    return np.where(is_wiped_out, -np.inf, values), uncertainties


def _mean(rates: Array, times: Array) -> tuple[Array, Array]:
    """The mean of rates along the last axis and its uncertainty, by the method that suits the motion.

    On a regular orbit a smoothly weighted mean converges far faster than a plain one, which shows in its agreeing
    between windows. Rates that are still settling are best judged by their end. The mean of irregular rates has the
    standard error of batch means, or half its drift if that is more.
    """
    batches = rates.reshape(*rates.shape[:-1], _BATCHES, -1).mean(axis=-1)
    standard_error = batches.std(axis=-1, ddof=1) / math.sqrt(_BATCHES)

    smooth = smooth_mean(rates, axis=-1)
    half = len(times) // 2
    starts = np.linspace(0, half, _WINDOWS).astype(int)
    windows = np.stack([smooth_mean(rates[..., start : start + half], axis=-1) for start in starts], axis=-1)
    scatter = abs(windows - smooth[..., None]).max(axis=-1)
    drift = np.where(_is_monotone(windows), abs(_limit(windows, times[starts + half // 2]) - smooth), 0)

    middle = _BATCHES // 2
    last = batches[..., -1]
    limit = _limit(batches[..., middle:], times.reshape(_BATCHES, -1).mean(axis=1)[middle:])
    still_to_settle = np.maximum(abs(last - batches[..., middle - 1]), abs(limit - last))

    half_change = abs(batches[..., middle:].mean(axis=-1) - batches[..., :middle].mean(axis=-1)) / 2
    is_regular, is_settling = scatter < _REGULAR * standard_error, _is_monotone(batches[..., _BATCHES // 4 :])
    return (
        np.select([is_regular, is_settling], [smooth, last], batches.mean(axis=-1)),
        np.select(
            [is_regular, is_settling],
            [np.maximum(scatter, drift), still_to_settle],
            np.maximum(standard_error, half_change),
        ),
    )


def _is_monotone(values: Array) -> Array:
    steps = np.diff(values)
    return np.asarray(steps.min(axis=-1) * steps.max(axis=-1) > 0)


def _limit(means: Array, times: Array) -> Array:
    """Where means that drift as 1/t would end. They do so on a family of neutral cycles, and at a bifurcation."""
    return np.asarray((means[..., -1] * times[-1] - means[..., 0] * times[0]) / (times[-1] - times[0]))
