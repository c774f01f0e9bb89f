"""Which resolution to try next, from the convergence seen so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kinegen.codegen.language.grid import SPECTRAL, VOLUMES
from kinegen.runtime.native.core import DENSE_AXIS
from kinegen.runtime.stepping.methods import EXPONENTIAL
from kinegen.runtime.stepping.plan import TIGHTEST_RTOL

from .ledger import Verdict
from .rung import Resolution, Rung
from .survey import Survey

# The first tolerance, as a share of the accuracy. Extrapolation magnifies the errors in time of finite volumes.
_FIRST_RTOL = {"point": 0.1, VOLUMES: 0.1, SPECTRAL: 0.5}
_ROOM_TO_TIGHTEN = 100.0  # The first tolerance is at least this far above the tightest.
_TIGHTENING = 4.0  # Of the tolerance, from a rung to one that checks it.
_POINT_TIGHTENING = (10.0, 1000.0)  # The least and the most, for an ODE.
_AIM = 0.4  # A rung is planned to have this share of the accuracy as its error.
_PLAUSIBLE = 4.0  # A rung whose error is forecast within this many times the accuracy is worth checking.
_FAR = 300.0  # Finite volumes this far from the accuracy keep their tolerance,
_TIME_MARGIN = 1e-3  # if it is below this share of their error.

_SPECTRAL_GROWTH = {1: (1.25, 2.0), 2: (1.2, 1.8), 3: (1.15, 1.5)}  # The least and the most, by the number of axes.
_LEAST_MAGNIFICATION = 0.05  # The error is taken to be at least this many times the last modes, or the tolerance.
_FIRST_MAGNIFICATION = 0.5
_SPECTRAL_UNIT = 4  # Dense transforms are fastest on multiples of this.

_EXTRAPOLATED_ORDER = 4.0
_WORTH_EXTRAPOLATING = 1.5  # From this order up, extrapolation can be expected to set in.


@dataclass(frozen=True)
class Proposal:
    """A resolution, with forecasts of work in seconds: its own, and that of the rung which would reach the accuracy."""

    resolution: Resolution
    seconds: float
    seconds_to_succeed: float


def first_space(survey: Survey) -> str:
    """Waves, unless the data or the method rule them out."""
    plan = survey.plan
    if plan.operator.domain.grid is None:
        return VOLUMES
    if survey.grid.space == SPECTRAL or plan.stepping.method == EXPONENTIAL:
        return SPECTRAL
    return SPECTRAL if plan.stepping.method == "auto" and survey.suits_waves else VOLUMES


def first_resolution(survey: Survey, space: str) -> Resolution:
    """The foot of the ladder."""
    plan = survey.plan
    is_point = plan.operator.domain.grid is None
    rtol = min(_FIRST_RTOL["point" if is_point else space] * survey.accuracy, plan.stepping.rtol)
    rtol = max(rtol, _ROOM_TO_TIGHTEN * TIGHTEST_RTOL)
    if is_point:
        return Resolution(space, (), rtol)
    if space == SPECTRAL:
        return Resolution(space, tuple(map(_fast_count, survey.first_spectral_cells())), rtol)
    return Resolution(space, survey.volume_cells(0), rtol)


def proposal(survey: Survey, rungs: Sequence[Rung], verdict: Verdict | None) -> Proposal:
    """The next rung. With no verdict, the last has failed."""
    last = rungs[-1].resolution
    shortfall = math.inf if verdict is None else verdict.error / survey.accuracy
    if not last.cells:
        resolution = last.tightened(float(np.clip(shortfall if shortfall < math.inf else 0, *_POINT_TIGHTENING)))
    elif last.space == SPECTRAL:
        resolution = _next_spectral(survey, rungs, verdict)
    else:
        is_far = verdict is not None and _FAR < shortfall < math.inf and last.rtol < _TIME_MARGIN * verdict.error
        resolution = replace(last if is_far else last.tightened(_TIGHTENING), cells=survey.volume_cells(last.level + 1))
    resolution = replace(resolution, rtol=max(resolution.rtol, TIGHTEST_RTOL), level=last.level + 1)

    ndim = len(last.cells)
    refinement = (math.prod(resolution.cells) / math.prod(last.cells)) ** (1 / max(ndim, 1))
    more_steps = max((last.rtol / resolution.rtol) ** 0.2, 1 if last.space == SPECTRAL else refinement**1.5)
    seconds = rungs[-1].seconds_in_all * refinement**ndim * more_steps
    if verdict is None or shortfall == math.inf:
        return Proposal(resolution, seconds, math.inf)
    order = verdict.order
    if last.space == VOLUMES and order > _WORTH_EXTRAPOLATING:
        order = _EXTRAPOLATED_ORDER
    further = min(math.log(max(shortfall, 1)) / order * (ndim + 1.5), math.log(1e100))
    return Proposal(resolution, seconds, max(seconds, rungs[-1].seconds_in_all * math.exp(further)))


def _next_spectral(survey: Survey, rungs: Sequence[Rung], verdict: Verdict | None) -> Resolution:
    """The error is taken to be a multiple of the last modes or of the tolerance, whichever is larger.

    The last comparison gives that multiple, and the decay of the modes gives the cells that bring them low enough.
    """
    accuracy = survey.accuracy
    last = rungs[-1].resolution
    least, most = _SPECTRAL_GROWTH[len(last.cells)]
    if verdict is None:
        return replace(last, cells=tuple(_fast_count(most * n) for n in last.cells))

    def level(rung: Rung) -> float:
        return max(rung.tails[:, 1].max(), rung.resolution.rtol)

    magnification = _FIRST_MAGNIFICATION
    if verdict.error < math.inf and len(rungs) > 1:
        magnification = max(verdict.error / level(rungs[-2]), _LEAST_MAGNIFICATION)
    wanted = _AIM * accuracy / magnification
    is_plausible = min(magnification * level(rungs[-1]), verdict.error) <= _PLAUSIBLE * accuracy
    cells = []
    for count, (third_quarter, last_quarter) in zip(last.cells, rungs[-1].tails, strict=True):
        growth = least
        if last_quarter > wanted and not is_plausible:
            fall = math.log(third_quarter / last_quarter) if third_quarter > last_quarter else 0.0
            growth = 1 + math.log(last_quarter / wanted) / (3 * fall) if fall else most
        cells.append(_fast_count(count * min(max(growth, least), most)))
    if is_plausible or wanted < last.rtol / _TIGHTENING:
        last = last.tightened(max(_TIGHTENING, last.rtol / wanted))
    return replace(last, cells=tuple(cells))


def _fast_count(least: float) -> int:
    """The next count of cells for which transforms are fast."""
    count = _SPECTRAL_UNIT * math.ceil(least / _SPECTRAL_UNIT)
    if count <= DENSE_AXIS:
        return count
    from scipy.fft import next_fast_len

    return 2 * next_fast_len(count // 2, real=True)
