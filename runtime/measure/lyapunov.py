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
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.resolver import pose_run
from kinegen.runtime.stepping.plan import Plan, plan_of, positive

from .estimate import Estimate, with_uncertainty
from .tangents import Stretching, stretching

MOST_EXPONENTS = 32
_BATCHES = 16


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
    """The `count` largest exponents, per unit of time, averaged from `transient` (a fifth of the run) to `until`.

    `settings` are those of `simulate`: grid, initial, boundary, parameters, until, method, dt, rtol, seed and so on.
    """
    return lyapunov_of(pose_run(model, scenario, without_stop(settings)), count, transient, progress)


def lyapunov_of(problem: Problem, count: int, transient: float | None, progress: bool | None) -> Lyapunov:
    """`lyapunov` for a problem."""
    plan, transient = prepared(problem, transient, 0.2)
    most = min(int(np.count_nonzero(plan.operator.mass)), MOST_EXPONENTS)
    if isinstance(count, bool) or not isinstance(count, (int, np.integer)) or not 1 <= count <= most:
        raise KinegenError(f"count is the number of exponents, here a whole number from 1 to {most}; it is {count!r}.")
    return exponents_of(stretching(plan, problem.initial, int(count), transient, progress=progress), plan.stepping.rtol)


def without_stop(settings: dict[str, Any]) -> dict[str, Any]:
    """The same arguments, once it is known that they do not end the run early."""
    if settings.get("stop") is not None:
        raise KinegenError("An average over time needs a run of known length. Give until= in place of stop=.")
    return settings


def prepared(problem: Problem, transient: float | None, share: float) -> tuple[Plan, float]:
    """The plan and the transient, which by default is that share of the run."""
    plan = plan_of(problem)
    transient = share * plan.until if transient is None else 0.0 if transient == 0 else positive(transient, "transient")
    if transient >= plan.until:
        raise KinegenError(f"transient={transient:g} leaves no time to average over. Make until={plan.until:g} later.")
    return plan, transient


def exponents_of(stretched: Stretching, rtol: float) -> Lyapunov:
    times = stretched.times
    rates = stretched.logs / (times[1] - times[0])
    values, doubts = np.array([_mean(column, (times[1:] + times[:-1]) / 2) for column in rates.T]).T
    doubts += 10 * rtol * abs(rates).mean(axis=0).max()
    order = np.argsort(-values, kind="stable")
    history = np.cumsum(rates, axis=0) / np.arange(1, len(rates) + 1)[:, None]
    return Lyapunov.of(
        values[order[0]],
        doubts[order[0]],
        exponents=values[order],
        uncertainties=doubts[order],
        times=times[1:],
        history=history[:, order],
    )


def _mean(rates: Array, times: Array) -> tuple[float, float]:
    """The mean of irregular rates has the standard error of batch means, or half its drift if that is more.

    On a regular orbit a smoothly weighted mean converges far faster, which shows in its agreeing between windows.
    """
    batches = rates.reshape(_BATCHES, -1).mean(axis=1)
    early, late = batches.reshape(2, -1).mean(axis=1)
    scatter = batches.std(ddof=1) / math.sqrt(_BATCHES)
    half, smooth = len(rates) // 2, smooth_mean(rates)
    starts = np.linspace(0, half, 5).astype(int)
    windows = np.array([smooth_mean(rates[start : start + half]) for start in starts])
    limit = _limit(windows, times[starts + half // 2]) if _is_monotone(windows) else None
    if (disagreement := abs(windows - smooth).max()) < 0.3 * scatter:
        value, doubt = smooth, disagreement
    elif _is_monotone(batches[_BATCHES // 4 :]):  # Still settling, so the end is the best.
        value, doubt = batches[-1], abs(batches[-1] - batches[_BATCHES // 2 - 1])
        limit = _limit(batches[_BATCHES // 2 :], times.reshape(_BATCHES, -1).mean(axis=1)[_BATCHES // 2 :])
    else:
        return float(batches.mean()), float(max(scatter, abs(late - early) / 2))
    return float(value), float(doubt if limit is None else max(doubt, abs(limit - value)))


def _is_monotone(values: Array) -> bool:
    steps = np.diff(values)
    return bool(steps.min() * steps.max() > 0)


def _limit(means: Array, times: Array) -> float:
    """Where means that drift as 1/t would end. They do so on a family of neutral cycles, and at a bifurcation."""
    return float((means[-1] * times[-1] - means[0] * times[0]) / (times[-1] - times[0]))


def smooth_mean(values: Array) -> Array:
    """Along the first axis, under a window that vanishes at both ends with all its derivatives."""
    s = (np.arange(len(values)) + 0.5) / len(values)
    return np.average(values, axis=0, weights=np.exp(-1 / (s * (1 - s))))
