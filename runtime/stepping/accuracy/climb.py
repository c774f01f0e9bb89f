"""Which resolution to try next, from the convergence seen so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kinegen.codegen.language.grid import SPECTRAL, VOLUMES
from kinegen.runtime.native.core import DENSE_AXIS
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.stepping.plan import TIGHTEST_RTOL

from .ledger import Verdict
from .rung import Resolution, Rung
from .survey import Survey

# The first tolerance, as a share of the accuracy. Extrapolation magnifies the errors in time of finite volumes.
_FIRST_RTOL = {"point": 0.1, VOLUMES: 0.7, SPECTRAL: 3.0}
_ROOM_TO_TIGHTEN = 100.0  # The first tolerance is at least this far above the tightest.
_TIGHTENING = 2.5  # Of the tolerance, from a rung to one that checks it.
_POINT_TIGHTENING = (10.0, 1000.0)  # The least and the most, for an ODE.
_MORE_STEPS = 1.4  # What that tightening gives a method of fifth order.
_AIM = {1: 0.1, 2: 0.5, 3: 0.5}  # The share of the accuracy for which cells are chosen. On a line they cost little.
_PLAUSIBLE = 2.0  # A rung whose error is forecast within this many times the accuracy is worth checking.
_NEAR = 1e4  # Cells on a line double, until extrapolation brings the error within this factor of the accuracy.
_FAR = 300.0  # Finite volumes this far from the accuracy keep their tolerance,
_TIME_MARGIN = 1e-3  # if it is below this share of their error.

_SPECTRAL_GROWTH = {1: (1.25, 2.5), 2: (1.16, 2.3), 3: (1.15, 1.7)}  # The least and the most, by the number of axes.
_ALIKE = 10.0  # Axes whose modes differ by less than this factor grow alike, as a spectrum is bumpy.
_AFTER_RINGING = 1.7
_ERROR_PER_RTOL = 0.2  # Of exponential steps, on a pattern that forms. It is often far less.
_LEAST_MAGNIFICATION = 0.3
_SMALL_ERROR = 0.02  # A larger one is not in proportion to its cause.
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
    if not survey.may_leave_waves:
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
    level = last.level + 1
    if not last.cells:
        resolution = _checking(rungs, float(np.clip(shortfall if shortfall < math.inf else 0, *_POINT_TIGHTENING)))
    elif last.space == SPECTRAL:
        resolution = _next_spectral(survey, rungs, verdict)
    else:
        is_far = verdict is not None and _FAR < shortfall < math.inf and last.rtol < _TIME_MARGIN * verdict.error
        is_far |= verdict is not None and last.level == 0
        is_near = verdict is not None and verdict.order > _WORTH_EXTRAPOLATING and shortfall < _NEAR
        level = survey.level_after(last.level, may_double=not is_near)
        resolution = replace(last if is_far else _checking(rungs, _TIGHTENING), cells=survey.volume_cells(level))
    resolution = replace(resolution, rtol=max(resolution.rtol, TIGHTEST_RTOL), level=level)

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
    """The error is taken to be a multiple of the modes left out, or of the error in time if that is larger.

    The last comparison gives that multiple, and the decay of the modes gives the cells that bring them low enough.
    """
    last = rungs[-1].resolution
    least, most = _SPECTRAL_GROWTH[len(last.cells)]
    if verdict is None:
        return replace(last, cells=tuple(_fast_count(_AFTER_RINGING * n) for n in last.cells))

    def expected(rung: Rung) -> float:
        return max(left_out(rung).max(), _ERROR_PER_RTOL * rung.resolution.rtol)

    magnification = 1.0
    if len(rungs) > 1 and verdict.error < math.inf and expected(rungs[-2]) < _SMALL_ERROR:
        magnification = max(verdict.error / expected(rungs[-2]), _LEAST_MAGNIFICATION)
    wanted = _AIM[len(last.cells)] * survey.accuracy / magnification
    is_plausible = min(magnification * expected(rungs[-1]), verdict.error) <= _PLAUSIBLE * survey.accuracy
    tails = left_out(rungs[-1])
    growths = np.full(len(last.cells), least)
    for axis, (third, fourth) in enumerate(rungs[-1].tails):
        if tails[axis] > wanted and not is_plausible:
            more = math.log(tails[axis] / wanted) / (4 * math.log(third / fourth)) if third > fourth else math.inf
            growths[axis] = min(max(1 + more, least), most)
    growths[_ALIKE * tails > tails.max()] = growths.max()
    cells = [_fast_count(count * growth) for count, growth in zip(last.cells, growths, strict=True)]
    tightening = magnification * _ERROR_PER_RTOL * last.rtol / survey.accuracy
    if is_plausible or tightening > _TIGHTENING:
        last = _checking(rungs, max(_TIGHTENING, tightening))
    return replace(last, cells=tuple(cells))


def left_out(rung: Rung) -> Array:
    """For each axis, the next quarter of the modes, if they go on falling as they do over the last two quarters."""
    third, fourth = rung.tails.T
    return fourth * np.divide(fourth, third, out=np.ones_like(third), where=third > fourth)


def _checking(rungs: Sequence[Rung], tightening: float) -> Resolution:
    """The last resolution with shorter steps, even where it is not the tolerance that limits them.

    Recorded times may do so, and so may stability. That shows when a tighter tolerance has brought no more steps.
    """
    last = rungs[-1]
    parts = last.resolution.parts
    parts = max(parts + 1, round(_MORE_STEPS * parts))
    if len(rungs) > 1 and last.resolution.is_tighter_than(rungs[-2].resolution) and not last.checks(rungs[-2]):
        intervals = max(1, int(last.course.times.searchsorted(last.report["t"])))
        parts = max(parts, math.ceil(_MORE_STEPS * last.report["steps"] / intervals))
    return replace(last.resolution, rtol=last.resolution.rtol / tightening, parts=parts)


def _fast_count(least: float) -> int:
    """The next count of cells for which transforms are fast."""
    count = _SPECTRAL_UNIT * math.ceil(least / _SPECTRAL_UNIT)
    if count <= DENSE_AXIS:
        return count
    from scipy.fft import next_fast_len

    return 2 * next_fast_len(count // 2, real=True)
