"""The period of a sampled motion, from its returns to a Poincare section.

A motion that crosses a section once in each loop is periodic if it repeats after some number of loops. `returns_to`
finds the crossings, and `least_loops` finds that number. Each caller chooses the section, and what must repeat.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array

SAME_STATE = 2e-3  # As a share of the signals' range: well above the error of a return that the samples resolve.
_SAME_PERIOD = 5 * SAME_STATE  # As a share of the period. A return is timed less sharply than it is placed.
_LEAST_REPEATS = 3  # Chaos may shadow a cycle for a period or two.
_MOST_LOOPS = 64
_SECTIONS = 3
_BISECTIONS = 30  # These place a return to 1e-9 of the time between samples.
_OVERDUE = 1.01  # A motion that stays off the section for this many periods has stopped repeating.
_LEAST_DRIFTING_RETURNS = 8  # Two for each quarter of the run.
_SIMILAR_LOOPS = 0.1  # Loops whose times differ by more than this share are not one drifting cycle.


@dataclass(frozen=True)
class Returns:
    """The times at which a motion crosses a section, a bound on their error, and the first and last time sampled.

    For many motions at once, each one's times lie along the last axis and are followed by NaN.
    """

    times: Array
    error_bound: float
    window: tuple[float, float]

    def periods(self, loops: int) -> Array:
        """The time that this many loops take, from each return."""
        return self.times[loops:] - self.times[:-loops]

    @property
    def count(self) -> Array:
        """How many returns there are."""
        return np.asarray(np.isfinite(self.times).sum(axis=-1))

    def keep_time(self, periods: Array, tolerance: float) -> Array:
        """Whether periods between these returns agree to a relative tolerance, and go on throughout the window."""
        shortest, longest = np.fmin.reduce(periods, axis=-1), np.fmax.reduce(periods, axis=-1)
        agree = longest - shortest < tolerance * (longest + shortest) / 2 + self.error_bound
        start, end = self.window
        longest_absence = np.maximum(self.times[..., 0] - start, end - np.fmax.reduce(self.times, axis=-1))
        return np.asarray(agree & (longest_absence < _OVERDUE * longest))


def returns_to(times: Array, heights: Array, height_at: Callable[[Array], Array] | None = None) -> Returns:
    """Find where the height above a section rises through zero.

    The samples are joined by straight lines, unless `height_at` gives the height between them. Then it is bisected.
    """
    last_below = np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))
    before, after = times[last_below], times[last_below + 1]
    if height_at is None:
        low, high = heights[last_below], heights[last_below + 1]
        crossings = before + (after - before) * low / (low - high)
    else:
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            is_below = height_at(middle) < 0
            before = np.where(is_below, middle, before)
            after = np.where(is_below, after, middle)
        crossings = before
    return Returns(crossings, float((after - before).max(initial=0.0)), (times[0], times[-1]))


def least_loops(
    returns: Returns, repeats_after: Callable[[int], bool], most: int, least_repeats: int = 1
) -> int | None:
    """Find the least number of loops, up to `most`, after which the motion repeats.

    A number is tried only if the returns span `least_repeats` periods of that many loops. None if no number serves.
    """
    return int(least_loops_of_each(returns, repeats_after, most, least_repeats)) or None


def least_loops_of_each(returns: Returns, repeats_after: Callable[[int], Any], most: int, least_repeats: int) -> Array:
    """`least_loops` for many motions at once, with 0 for None."""
    within_reach = np.minimum(most, (returns.count - 1) // least_repeats)
    found = np.zeros_like(within_reach)
    for loops in range(1, most + 1):
        undecided = (found == 0) & (loops <= within_reach)
        if not undecided.any():
            break
        found = np.where(undecided & repeats_after(loops), loops, found)
    return found


@dataclass(frozen=True)
class Recurrence:
    """How a run comes back to its earlier states: the number of its returns, and its period if it has one.

    `is_resolved` says that the samples are dense enough for a missing period to mean something. `drifting_lap` is the
    time that a loop takes, if each is nearly the last but they move steadily one way.
    """

    count: int
    period: float | None
    is_resolved: bool
    drifting_lap: float | None = None


def recurrence(signals: Array, duration: float) -> Recurrence:
    """Look for a period in evenly sampled signals, which are columns.

    Each of the widest three in turn gives a section, at the middle of its range, as one alone may graze it. A quintic
    spline joins the samples.
    """
    from scipy.interpolate import make_interp_spline

    times = np.linspace(0, duration, len(signals))
    signals = (signals - signals.mean(axis=0)) / np.ptp(signals, axis=0).max()
    curve = make_interp_spline(times, signals, 5)
    coarse_curve = make_interp_spline(times[::2], signals[::2], 5)
    # Halving the samples of a quintic multiplies its error by 64 at best. A factor of 8 is counted on.
    is_resolved = bool(abs(coarse_curve(times) - signals).max() < 8 * SAME_STATE)

    count, drifting_lap = 0, None
    for column in np.argsort(-np.ptp(signals, axis=0))[:_SECTIONS]:
        returns = _returns_to_mid_range(times, signals, curve, column)
        states = curve(returns.times)
        if period := _period(returns, states):
            return Recurrence(len(returns.times), period, is_resolved)
        count = max(count, len(returns.times))
        drifting_lap = drifting_lap or _drifting_lap(returns, states)
    return Recurrence(count, None, is_resolved, drifting_lap)


def _returns_to_mid_range(times: Array, signals: Array, curve: Callable[[Array], Array], column: int) -> Returns:
    signal = signals[:, column]
    level = (signal.max() + signal.min()) / 2
    return returns_to(times, signal - level, lambda at: curve(at)[:, column] - level)


def _period(returns: Returns, states: Array) -> float | None:
    """Every repeat is compared with every other, so that a slow spiral does not pass for a cycle."""

    def repeats_after(loops: int) -> bool:
        if not returns.keep_time(returns.periods(loops), _SAME_PERIOD):
            return False
        return all(np.ptp(states[first::loops], axis=0).max() < SAME_STATE for first in range(loops))

    loops = least_loops(returns, repeats_after, _MOST_LOOPS, _LEAST_REPEATS)
    return None if loops is None else float(returns.periods(loops).mean())


def _drifting_lap(returns: Returns, states: Array) -> float | None:
    """Means over quarters of the run show a drift that is smaller than the error of any one return."""
    if len(states) < _LEAST_DRIFTING_RETURNS:
        return None
    laps = returns.periods(1)
    if np.ptp(laps) > _SIMILAR_LOOPS * laps.mean():
        return None
    quarters = np.array([part.mean(axis=0) for part in np.array_split(states, 4)])
    widest = np.ptp(quarters, axis=0).argmax()
    drifts = np.diff(quarters[:, widest])
    jitter = abs(np.diff(states[:, widest])).max()
    is_one_way = drifts.min() * drifts.max() > 0
    if is_one_way and abs(drifts.sum()) > max(SAME_STATE / 2, jitter):
        return float(laps.mean())
    return None
