"""Tell steady, periodic, quasi-periodic and chaotic runs apart."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.scenario import Scenario
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.periods import recurrence
from kinegen.runtime.problem.resolver import pose_again, pose_run
from kinegen.runtime.stepping.plan import Plan

from .frames import as_run
from .lyapunov import Lyapunov, exponents_of, prepared, smooth_mean, without_stop
from .tangents import Stretching, stretching

_SIGNIFICANT = 3.0  # Uncertainties.
_E_FOLDINGS = 8.0  # An exponent that gives fewer over the whole run could come from growth as a power of time.
_LEAST_RETURNS = 20
_UNRESOLVED = "the motion has turns too sharp for its samples; use a longer transient or, if dt is given, a smaller dt"


@dataclass(frozen=True, repr=False)
class Behaviour:
    """`kind` is "steady", "periodic", "quasi-periodic", "chaotic" or "undecided", and `reason` gives the evidence."""

    kind: str
    reason: str
    lyapunov: Lyapunov
    period: float | None = None

    def __repr__(self) -> str:
        return f"Behaviour({self.kind}: {self.reason}; largest exponent {self.lyapunov._summary()})"


def behaviour(
    source: Any,
    scenario: str | Scenario | None = None,
    *,
    transient: float | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Behaviour:
    """What a run does from `transient` (half the run) to its end.

    `source` is a model with the arguments of `simulate`, or a finished run. Frames cannot show whether neighbouring
    states part, so a run is made again from its first frame, with a perturbation beside it.
    """
    if hasattr(source, "data_vars") or (isinstance(source, (str, os.PathLike)) and str(source).endswith(".nc")):
        if scenario is not None:
            raise KinegenError("A run brings its own settings, so it takes no scenario. Pass the model in its place.")
        problem = pose_again(as_run(source), without_stop(settings))
    else:
        problem = pose_run(source, scenario, without_stop(settings))
    plan, transient = prepared(problem, transient, 0.5)
    for samples in _samplings(plan, transient):
        stretched = stretching(plan, problem.initial, 1, transient, samples, progress)
        exponent = exponents_of(stretched, plan.stepping.rtol)
        kind, reason, period = _verdict(plan, stretched, exponent)
        if reason != _UNRESOLVED:
            break
    return Behaviour(kind, reason, exponent, period)


def _samplings(plan: Plan, transient: float) -> list[int]:
    """Samples to an interval: what usually suffices, then more for a second run if it did not."""
    counts = [32, 256] if plan.operator.size <= 64 else [4, 32]
    if plan.stepping.dt is not None:  # Samples between the steps would shorten them.
        counts = [int(np.clip((plan.until - transient) / plan.stepping.dt / 4096, 1, count)) for count in counts]
    return sorted(set(counts))


def _verdict(plan: Plan, stretched: Stretching, exponent: Lyapunov) -> tuple[str, str, float | None]:
    signals, duration = stretched.signals, float(np.ptp(stretched.times))
    ranges = np.array([np.ptp(part, axis=0).max() for part in np.array_split(signals, 4)])
    is_clear = abs(exponent) > _SIGNIFICANT * exponent.uncertainty
    parts = is_clear and exponent * duration > _E_FOLDINGS and exponent.history[len(exponent.history) // 2, 0] > 0
    unstable = ", but it is unstable, and a perturbation would leave it" if parts else ""
    still = min(100 * plan.stepping.rtol, 1e-4) * stretched.size
    if ranges[-1] <= 1e-12 * stretched.size or ranges[-1] <= min(still, 2 * ranges[-2]):
        if ranges[-1] <= 1e-12 * stretched.size or exponent * duration < 0.1:
            return "steady", f"the state has stopped changing{unstable}", None
        return "undecided", "the state lingers by an unstable one, which it may yet leave", None
    # In an autonomous system only a steady state attracts in every direction.
    shrinks = (ranges[1:] < 0.9 * ranges[:-1]).all() and ranges[-1] < 0.2 * ranges[0]
    if is_clear and exponent * duration < -2 and shrinks and not plan.operator.depends_on_time:
        return "steady", "what motion is left dies away exponentially", None
    found = recurrence(signals, duration)
    if found.period:
        return "periodic", f"the state repeats every {found.period:.6g}{unstable}", found.period
    if ranges[2:].max() > 3 * ranges[:2].max() or ranges[-1] < ranges.max() / 3 or found.count < 4:
        return "undecided", "the motion is still changing in size, or has made too few swings; run for longer", None
    if parts and _parts_throughout(stretched, exponent):
        return "chaotic", "neighbouring states part exponentially, and the state never repeats", None
    may_be_regular = found.is_resolved and found.count >= _LEAST_RETURNS and exponent * duration < _E_FOLDINGS
    if may_be_regular and _is_regular(signals):
        return (
            "quasi-periodic",
            "the state never repeats, yet its averages converge as those of regular motion do",
            None,
        )
    if lap := found.drifting_lap:
        return "undecided", f"the state nearly repeats every {lap:.3g}, but is still drifting; run for longer", None
    if not found.is_resolved:
        return "undecided", _UNRESOLVED, None
    return "undecided", "the state does not repeat, but neither chaos nor regular motion is clear; run for longer", None


def _parts_throughout(stretched: Stretching, exponent: Lyapunov) -> bool:
    """A chaotic transient has stopped doing so by the last quarter."""
    return bool(stretched.logs[-len(stretched.logs) // 4 :].sum() > 0.2 * exponent * np.ptp(stretched.times) / 4)


def _is_regular(signals: Array) -> bool:
    """Smoothly weighted means of a quasi-periodic signal converge faster than any power of time."""
    signals = (signals - signals.mean(axis=0)) / signals.std(axis=0).max()
    early, late = (smooth_mean(np.hstack([half, half**2])) for half in np.array_split(signals, 2))
    return bool(abs(late - early).max() < 1e-3)
