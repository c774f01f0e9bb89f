"""Tell steady, periodic, quasi-periodic and chaotic runs apart."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.scenario import Scenario
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.averages import smooth_mean
from kinegen.runtime.numerics.matrix_free import rightmost_by_products
from kinegen.runtime.numerics.periods import recurrence
from kinegen.runtime.numerics.rightmost import Rightmost, rightmost
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.resolver import pose_again, pose_run
from kinegen.runtime.stability.spectrum import ALL_UP_TO
from kinegen.runtime.stepping.plan import Plan

from .frames import as_run
from .lyapunov import Lyapunov, exponents_of, prepared, without_stop
from .tangents import INTERVALS, Stretching, stretching

_TRANSIENT = 0.5  # The share of the run that is left out by default.
_SMALL = 64  # With no more unknowns than this, a sample costs little beside a step.

_SIGNIFICANT = 3.0  # An exponent within so many uncertainties of zero has no sign.
# An exponent's e-foldings over the whole run.
_EXPONENTIAL = 8.0  # Fewer could come from growth as a power of time.
_NO_GROWTH = 0.1
_DECAY = -2.0
_SUSTAINED = 0.2  # The share of the mean rate of growth that the last quarter of a chaotic run must show.

# The range of the motion, as a share of the state's size.
_ROUND_OFF = 1e-12
_SOLVER_NOISE = 100  # Times the relative tolerance,
_LOUDEST_NOISE = 1e-4  # but at most this.

# Ratios of the motion's ranges in different quarters of the run.
_NOT_GROWING = 2.0
_SHRINKS_EACH_QUARTER = 0.9
_SHRINKS_IN_ALL = 0.2
_SAME_SIZE = 3.0

_PART_OF_MODE = 1e-6  # Smaller entries of an eigenvector are rounding.
_FEWEST_SWINGS = 4
_FEWEST_ON_A_TORUS = 20  # Returns. With fewer, a cycle of several loops could not yet have been seen to repeat.
_CONVERGED = 1e-3  # Between the weighted means of the run's two halves, in standard deviations. Chaos gives far more.


@dataclass(frozen=True, repr=False)
class Behaviour:
    """What a run does in the long term.

    `kind` is "steady", "periodic", "quasi-periodic", "chaotic" or "undecided", and `reason` gives the evidence.
    """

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
    """Classify what a run does from `transient` (half the run) to its end.

    The evidence is the range of its motion, its returns to a section, its largest Lyapunov exponent, and how fast its
    weighted averages converge. Where that does not suffice, the kind is "undecided".

    `source` is a model with the arguments of `simulate`, or a finished run. Frames cannot show whether neighbouring
    states part, so a run is made again from its first frame, with a perturbation beside it.
    """
    if hasattr(source, "data_vars") or (isinstance(source, (str, os.PathLike)) and str(source).endswith(".nc")):
        if scenario is not None:
            raise KinegenError("A run brings its own settings, so it takes no scenario. Pass the model in its place.")
        problem = pose_again(as_run(source), without_stop(settings))
    else:
        problem = pose_run(source, scenario, without_stop(settings))
    plan, transient = prepared(problem, transient, _TRANSIENT)
    for samples in _samplings(plan, transient):
        stretched = stretching(plan, problem.initial, 1, transient, samples, progress)
        exponent = exponents_of(stretched, plan.stepping.rtol)
        verdict = _verdict(plan, stretched, exponent)
        if not verdict.needs_more_samples:
            break
    return Behaviour(verdict.kind, verdict.reason, exponent, verdict.period)


@dataclass(frozen=True)
class _Verdict:
    kind: str
    reason: str
    period: float | None = None
    needs_more_samples: bool = False


def _samplings(plan: Plan, transient: float) -> list[int]:
    """Samples to an interval: what usually suffices, then more for a second run if it did not."""
    counts = [32, 256] if plan.operator.size <= _SMALL else [4, 32]
    if plan.stepping.dt is not None:  # Samples cut steps short, so there is at most one to every four steps.
        most = (plan.until - transient) / plan.stepping.dt / (4 * INTERVALS)
        counts = [int(np.clip(most, 1, count)) for count in counts]
    return sorted(set(counts))


def _verdict(plan: Plan, stretched: Stretching, exponent: Lyapunov) -> _Verdict:
    """Try the kinds in turn, from the one that needs the least evidence."""
    signals = stretched.signals
    duration = float(np.ptp(stretched.times))
    ranges = np.array([np.ptp(quarter, axis=0).max() for quarter in np.array_split(signals, 4)])
    e_foldings = exponent * duration
    is_significant = abs(exponent) > _SIGNIFICANT * exponent.uncertainty
    grew_early = exponent.history[len(exponent.history) // 2, 0] > 0
    is_unstable = is_significant and e_foldings > _EXPONENTIAL and grew_early
    caveat = ", but it is unstable, and a perturbation would leave it" if is_unstable else ""

    is_frozen = ranges[-1] <= _ROUND_OFF * stretched.size
    noise = min(_SOLVER_NOISE * plan.stepping.rtol, _LOUDEST_NOISE) * stretched.size
    is_still = ranges[-1] <= min(noise, _NOT_GROWING * ranges[-2])
    # In an autonomous system only a steady state attracts in every direction.
    dies_away = is_significant and e_foldings < _DECAY and _shrinks(ranges) and not plan.operator.depends_on_time
    if (is_frozen or is_still or dies_away) and (returning := _returning(plan.operator, stretched)):
        return _Verdict("undecided", f"the state lingers by a saddle, from which the rare {returning} will grow again")
    if is_frozen or (is_still and e_foldings < _NO_GROWTH):
        return _Verdict("steady", f"the state has stopped changing{caveat}")
    if is_still:
        return _Verdict("undecided", "the state lingers by an unstable one, which it may yet leave")
    if dies_away:
        return _Verdict("steady", "what motion is left dies away exponentially")

    found = recurrence(signals, duration)
    if found.period:
        return _Verdict("periodic", f"the state repeats every {found.period:.6g}{caveat}", found.period)
    if _changes_in_size(ranges) or found.count < _FEWEST_SWINGS:
        return _Verdict("undecided", "the motion is still changing in size, or has made too few swings; run for longer")
    if is_unstable and _is_unstable_to_the_end(stretched, exponent):
        return _Verdict("chaotic", "neighbouring states part exponentially, and the state never repeats")
    may_be_regular = found.is_resolved and found.count >= _FEWEST_ON_A_TORUS and e_foldings < _EXPONENTIAL
    if may_be_regular and _is_regular(signals):
        reason = "the state never repeats, yet its averages converge as those of regular motion do"
        return _Verdict("quasi-periodic", reason)

    if lap := found.drifting_lap:
        return _Verdict("undecided", f"the state nearly repeats every {lap:.3g}, but is still drifting; run for longer")
    if not found.is_resolved:
        reason = (
            "the motion has turns too sharp for its samples; use a longer transient or, if dt is given, a smaller dt"
        )
        return _Verdict("undecided", reason, needs_more_samples=True)
    reason = "the state does not repeat, but neither chaos nor regular motion is clear; run for longer"
    return _Verdict("undecided", reason)


def _returning(operator: Operator, stretched: Stretching) -> str:
    """The names of the densities that have all but vanished, if they can grow in the last state; otherwise nothing.

    Near a cycle of saddles they fall so low that neither the motion nor a perturbation shows their return.
    """
    entries = np.flatnonzero(np.repeat(stretched.rare, operator.domain.cells) & (operator.mass > 0))
    if not len(entries) or operator.depends_on_time:
        return ""
    leading = _leading_mode(operator, stretched.last_state, entries)
    if not len(leading.eigenvalues) or leading.eigenvalues[0].real * np.ptp(stretched.times) < _NO_GROWTH:
        return ""
    shares = abs(leading.vectors[:, 0])
    components = np.unique(entries[shares > _PART_OF_MODE * shares.max()] // operator.domain.cells)
    return " and ".join(operator.components[component][0].name for component in components)


def _leading_mode(operator: Operator, state: Array, entries: Array) -> Rightmost:
    """Of the Jacobian among these entries of the state."""
    if not operator.couples_all_cells or operator.size <= ALL_UP_TO:
        return rightmost(operator.jacobian(state)[entries][:, entries], 1)
    times = operator.jacobian_products(state)
    direction = np.zeros(operator.size)

    def among_entries(values: Array) -> Array:
        direction[entries] = values
        return times(direction)[entries]

    return rightmost_by_products(among_entries, len(entries), 1)


def _shrinks(ranges: Array) -> bool:
    in_each = (ranges[1:] < _SHRINKS_EACH_QUARTER * ranges[:-1]).all()
    return bool(in_each and ranges[-1] < _SHRINKS_IN_ALL * ranges[0])


def _changes_in_size(ranges: Array) -> bool:
    has_grown = ranges[2:].max() > _SAME_SIZE * ranges[:2].max()
    has_shrunk = ranges[-1] < ranges.max() / _SAME_SIZE
    return bool(has_grown or has_shrunk)


def _is_unstable_to_the_end(stretched: Stretching, exponent: Lyapunov) -> bool:
    """After a chaotic transient, the perturbation has stopped growing by the last quarter."""
    late_growth = stretched.logs[-len(stretched.logs) // 4 :].sum()
    return bool(late_growth > _SUSTAINED * exponent * np.ptp(stretched.times) / 4)


def _is_regular(signals: Array) -> bool:
    """Whether the weighted means of the signals and their squares agree between the two halves of the run."""
    signals = (signals - signals.mean(axis=0)) / signals.std(axis=0).max()
    early, late = (smooth_mean(np.hstack([half, half**2])) for half in np.array_split(signals, 2))
    return bool(abs(late - early).max() < _CONVERGED)
