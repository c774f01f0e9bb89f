"""The times at which a rate's forcing jumps, pulses or turns. A long step could otherwise pass over them unawares."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import warn
from kinegen.codegen.language.calculus import derivative, symbols_in
from kinegen.codegen.terms.switches import JUMPS
from kinegen.runtime.native.core import Driver
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Forcing, Operator

from .schedule import ROUNDING
from .timeline import MOST_CROSSINGS, Timeline, TooManyCrossings, switches_and_corners

# Broad turns are found among samples.
_SAMPLES_PER_FRAME = 1024
_FEW_FRAMES = 50  # A run with fewer has long intervals, and so gets more samples in each.
_SAMPLES_PER_LONG_FRAME = 65536
_MOST_SAMPLES = 2_000_000  # A few hundredths of a second for each expression.

# A monotone stretch is the flank of a pulse if one of its eighths holds this share of its change. A cosine's hold 0.2.
_ABRUPT = 0.4
_FAINT = 1e-9  # As a share of the largest change in any stretch.
_GENTLE_POWERS = (2, 3, 4)
# Steps land where a flank has made these shares of its change. Its width is the time from 0.1 to 0.9.
_TAIL = np.array([1e-14, 1e-11, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.25])
_SHARES = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])
_STEPS_PER_WIDTH = 4

_CELLS_AND_TIMES = 256  # At which a moving pulse is looked for.
_PROBES = 32  # Of the rate, to find the size of a run that starts from nothing.

_WAVES_AND_SWITCHES = (sp.sin, sp.cos, sp.Abs, *JUMPS)


def breakpoints(operator: Operator, frames: Array, dt: float | None = None) -> Array:
    """The times before the last frame on which steps must land. With `dt`, only where it is too long a step."""
    forcing = operator.forcing()
    if forcing is None:
        return np.empty(0)
    return np.union1d(breakpoints_of(forcing, frames, dt), _times_for_moving_pulses(operator, frames, dt))


def breakpoints_of(forcing: Forcing, frames: Array, dt: float | None = None) -> Array:
    """`breakpoints` for a forcing."""
    timeline = Timeline(forcing, float(frames[-1]))
    found = [_abrupt_changes(timeline, frames, dt)]
    if dt is None:
        samples = _samples(frames)
        smooth = (part for part in forcing.parts if isinstance(part, sp.Expr) and derivative(part, forcing.time) != 0)
        found += [_turns(timeline.values(part, samples), samples) for part in smooth]
    times = np.unique(np.concatenate(found))
    return times[(times > 0) & (times < timeline.until)]


def jumps_in_time(operator: Operator) -> bool:
    """Whether the rate may jump at times that are known in advance."""
    forcing = operator.forcing()
    return forcing is not None and any(switches_and_corners(part, forcing.time) for part in forcing.parts)


def start_driver(driver: Driver, operator: Operator, state: Array, until: float) -> None:
    """Give a driver its first state.

    Tolerances are shares of the fields' sizes. Fields that are all empty until a source comes on have none, so they are
    given that of the most which the source soon adds between two breakpoints.
    """
    driver.set_state(state)
    if (forcing := operator.forcing()) is None or state.any():
        return
    ends = np.array([0.0, until])
    times = np.union1d(_abrupt_changes(Timeline(forcing, until), ends, None).clip(0, until), ends)[: _PROBES + 1]
    if len(times) > len(ends):
        rates = np.array([operator.rate(state, time) for time in (times[:-1] + times[1:]) / 2])
        gains = np.nan_to_num(abs(rates) * np.diff(times)[:, None], posinf=0.0)
        peaks = gains.max(axis=0).reshape(-1, operator.domain.cells).max(axis=1)
        driver.restore({**driver.snapshot(), "peaks": peaks})


def _abrupt_changes(timeline: Timeline, frames: Array, dt: float | None) -> Array:
    """Times on both sides of each jump, and along the flanks of each pulse."""
    parts = sp.Tuple(*timeline.forcing.parts)
    found = [timeline.jumps(parts)]
    try:
        found += [_flanks(timeline, shape, frames, dt) for shape in set(_shapes(timeline, parts))]
    except TooManyCrossings:
        warn(
            f"The forcing turns too often before t={timeline.until:g} for steps to land on each of its pulses, so "
            "narrow ones may be missed. End the run earlier, or replace so fast a forcing by its mean."
        )
    return np.concatenate(found)


def _shapes(timeline: Timeline, node: sp.Basic) -> Iterator[sp.Expr]:
    """The outermost functions and high powers, which can make a narrow pulse or a steep ramp out of a slow argument."""
    if not timeline.varies(node) or node.is_Relational:
        return
    is_function = isinstance(node, sp.Function) and not isinstance(node, _WAVES_AND_SWITCHES)
    if is_function or (node.is_Pow and node.exp not in _GENTLE_POWERS):
        yield node
    else:
        for argument in node.args:
            yield from _shapes(timeline, argument)


def _flanks(timeline: Timeline, shape: sp.Expr, frames: Array, dt: float | None) -> Array:
    """Times that resolve each abrupt rise or fall, so that the error in a pulse is small beside that pulse itself."""
    start, times, end = _flank_times(timeline, shape, frames)
    step = np.maximum(_widths(times) / _STEPS_PER_WIDTH, ROUNDING * end)
    times = np.hstack([start, np.minimum(start + step * np.round((times - start) / step), end), end])
    return times[step[:, 0] < (dt or np.inf)].ravel()


def _widths(times: Array) -> Array:
    return np.asarray(np.ptp(times[:, abs(_SHARES - 0.5) < 0.45], axis=1, keepdims=True))


def _flank_times(timeline: Timeline, shape: sp.Expr, frames: Array) -> tuple[Array, Array, Array]:
    """A row for each abrupt rise or fall: its start, when it has made each of the shares of its change, and its end."""
    cuts = np.union1d(timeline.cuts(shape), frames)
    values = timeline.values(shape, np.linspace(cuts[:-1], cuts[1:], 9, axis=1))
    is_proper = np.isfinite(values).all(axis=1) & (np.diff(cuts) > ROUNDING * cuts[1:])
    values[~is_proper] = 0.0
    change = values[:, -1] - values[:, 0]
    is_abrupt = abs(np.diff(values)).max(axis=1) > _ABRUPT * abs(change)
    flanks = np.flatnonzero(is_abrupt & (abs(change) > _FAINT * abs(change).max()))
    if len(flanks) * len(_SHARES) > MOST_CROSSINGS:
        raise TooManyCrossings

    start, end = cuts[flanks, None], cuts[flanks + 1, None]
    levels = values[flanks, :1] + change[flanks, None] * _SHARES
    times = timeline.time_of(shape, levels, *(np.repeat(side, len(_SHARES), axis=1) for side in (start, end)))
    return start, times, end


def _times_for_moving_pulses(operator: Operator, frames: Array, dt: float | None) -> Array:
    """Evenly spaced times, as close as the flank of any smooth pulse that comes at another time in each cell."""
    local = operator.local_forcing()
    if local is None:
        return np.empty(0)
    until, width = float(frames[-1]), np.inf
    forcing, maps = local
    for shape in set(_shapes(Timeline(forcing, until), sp.Tuple(*forcing.parts))):
        if not symbols_in(shape).isdisjoint(maps):
            timeline = Timeline(_where_strongest(forcing, maps, shape, until), until)
            with suppress(TooManyCrossings):  # Error control cannot overlook so many.
                _, times, end = _flank_times(timeline, shape, frames)
                widths = _widths(times)
                width = min(width, widths[widths > ROUNDING * end].min(initial=np.inf))
    if width >= (dt or until):
        return np.empty(0)
    if dt is None and until / width < MOST_CROSSINGS:
        return np.arange(width, until, width)
    fix = "Use a smaller dt, or leave it out." if dt else "End the run earlier, or write it as a jump, with Piecewise."
    warn(f"A pulse or edge in the forcing passes a cell in a time of {width:.2g}, and steps may miss it. {fix}")
    return np.empty(0)


def _where_strongest(forcing: Forcing, maps: Mapping[Any, Array], shape: sp.Expr, until: float) -> Forcing:
    """The forcing of the cell in which the shape changes most, among a sample of cells and times."""
    cell_count = len(next(iter(maps.values())))
    spread = np.arange(_CELLS_AND_TIMES) * (5**0.5 - 1) / 2 % 1  # Unevenly, so as not to keep step with a season.
    cells = (spread * cell_count).astype(int)
    sampled = {symbol: row[cells, None] for symbol, row in maps.items()}
    values = replace(forcing, numbers={**forcing.numbers, **sampled}).values(shape, spread * until)
    cell = cells[np.ptp(np.nan_to_num(values, posinf=0.0, neginf=0.0), axis=1).argmax()]
    return replace(forcing, numbers={**forcing.numbers, **{symbol: float(row[cell]) for symbol, row in maps.items()}})


def _samples(frames: Array) -> Array:
    """Evenly spaced times between each frame and the next."""
    wanted = _SAMPLES_PER_LONG_FRAME if len(frames) < _FEW_FRAMES else _SAMPLES_PER_FRAME
    per_frame = max(1, min(wanted, _MOST_SAMPLES // len(frames)))
    between = np.linspace(frames[:-1], frames[1:], per_frame, endpoint=False)
    return np.append(between.T.ravel(), frames[-1])


def _turns(values: Array, samples: Array) -> Array:
    """The samples at which the values stop rising and next fall, or the reverse. Flat stretches are passed over."""
    with np.errstate(invalid="ignore"):
        slopes = np.diff(values)
        moving = np.flatnonzero(abs(slopes) > ROUNDING * abs(values[1:]))
    reverses = np.diff(np.sign(slopes[moving])) != 0
    return samples[moving[:-1][reverses] + 1]
