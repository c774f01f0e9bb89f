"""The account of a run's errors, each as a share of its field's largest value."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.numerics.arrays import Array

from .compare import Comparison
from .rung import ROUND_OFF
from .survey import Survey

_LEAST_OF_START = 1e-6  # A field that has died away by the first frame is measured against this share of its start.
_MARGIN_OVER_ROUND_OFF = 10.0
_LEAST_OF_RTOL = 0.2  # Errors in time are erratic, so rungs that agree more closely than this may do so by chance.


@dataclass(frozen=True)
class Ledger:
    """Lists have an entry for each component, and then one for the total of each. A checkpoint holds this as JSON."""

    errors: list[float] = field(default_factory=list)  # The largest so far, in the field's own units.
    scales: list[float] = field(default_factory=list)
    accurate_until: float = 0.0
    has_lapsed: bool = False  # Whether some time after that one missed the accuracy.

    @property
    def estimated_error(self) -> float:
        """The largest error so far."""
        return max(_shares(np.array(self.errors), np.array(self.scales)).max(initial=0), ROUND_OFF)


@dataclass(frozen=True, eq=False)
class Verdict:
    """On one comparison."""

    ledger: Ledger  # As it will be once these times are recorded.
    errors: Array  # At each time.
    order: float  # Of convergence, where the error is largest.
    is_unresolved: bool

    @property
    def error(self) -> float:
        """The largest of `errors`."""
        return float(self.errors.max())


def judge(survey: Survey, ledger: Ledger, found: Comparison, times: Array, is_frame: NDArray[np.bool_]) -> Verdict:
    """Weigh a comparison's errors. The largest values so far stand in for those of the whole run, and are no larger."""
    count = len(found.fields)
    scales = np.maximum(_scales(survey, found), ledger.scales or 0.0)
    errors = np.zeros((len(times), 2 * count))
    of_fields = np.transpose([limit.errors for limit in found.fields])
    is_unresolved = found.is_unresolved(scales[:count])
    errors[is_frame, :count] = np.where(is_unresolved, np.maximum(of_fields, found.roughness), of_fields)
    errors[is_frame, :count] = np.maximum(errors[is_frame, :count], _LEAST_OF_RTOL * found.rtol * scales[:count])
    for n, limit in enumerate(found.totals):
        if survey.plan.operator.components[n][0] not in survey.plan.operator.model.parsed.vectors:
            errors[:, count + n] = limit.errors

    shares = _shares(errors, scales)
    by_time = np.maximum(shares.max(axis=1), ROUND_OFF)
    worst = [*found.fields, *found.totals][int(shares.max(axis=0).argmax())]
    missed = np.flatnonzero(by_time > survey.accuracy)
    accurate = times[: 0 if ledger.has_lapsed else missed[0] if len(missed) else None]
    ledger = replace(
        ledger,
        errors=np.maximum(errors.max(axis=0), ledger.errors or 0.0).tolist(),
        scales=scales.tolist(),
        accurate_until=float(accurate.max(initial=ledger.accurate_until)),
        has_lapsed=ledger.has_lapsed or bool(len(missed)),
    )
    return Verdict(ledger, by_time, worst.order, bool(is_unresolved.any()))


def faded_fields(survey: Survey, ledger: Ledger) -> dict[str, float]:
    """The fields that have died away by the first frame, each with the level against which its error is measured."""
    rows = zip(survey.plan.operator.components, _floors(survey).max(axis=1), ledger.scales, strict=False)
    return {field.name: float(floor) for (field, _), floor, scale in rows if 0 < scale <= floor}


def _floors(survey: Survey) -> Array:
    """A small share of the initial values, with a row for each component."""
    share = min(1.0, max(_LEAST_OF_START, _MARGIN_OVER_ROUND_OFF * ROUND_OFF / survey.accuracy))
    return share * abs(survey.start.state).reshape(len(survey.plan.operator.components), -1)


def _scales(survey: Survey, found: Comparison) -> Array:
    """A vector's components share one. A signed field that is mere round-off beside the others takes theirs."""
    fields = [field for field, _ in survey.plan.operator.components]
    floors = _floors(survey)
    own = np.maximum(found.peaks, floors.max(axis=1))
    peaks = np.array([own[[other == field for other in fields]].max() for field in fields])
    is_noise = (peaks < ROUND_OFF * peaks.max()) & [not field.is_nonnegative for field in fields]
    domain = survey.plan.operator.domain
    volume = domain.cells * domain.cell_volume
    amounts = np.maximum(found.amounts, floors.mean(axis=1) * volume)
    return np.concatenate([np.where(is_noise, peaks.max(), peaks), np.where(is_noise, peaks.max() * volume, amounts)])


def _shares(errors: Array, scales: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(errors == 0, 0.0, np.nan_to_num(errors / scales, nan=np.inf, posinf=np.inf))
