"""The mean in time of a sampled signal, over whole periods if it has any."""

from __future__ import annotations

import numpy as np

from .arrays import Array

_ALIKE = 2e-3  # Two periods are the same if their lengths, and their means as a share of the range, differ by this.
_MOST_LOOPS = 16


def mean_of(times: Array, signal: Array) -> tuple[float, float]:
    """The mean, and how far that of every other sample lies from it."""
    if len(times) == 1:
        return float(signal[0]), 0.0
    ends = _whole_periods(times, signal)
    every_other = np.union1d(np.arange(0, len(times), 2), [len(times) - 1])
    fine, coarse = (float(_means(times[kept], signal[kept], ends)[0]) for kept in (slice(None), every_other))
    return fine, abs(fine - coarse)


def _means(times: Array, signal: Array, ends: Array) -> Array:
    """Between each of the ends and the next, of the straight lines through the samples."""
    areas = np.concatenate([[0], np.cumsum((signal[1:] + signal[:-1]) * np.diff(times))])
    before = np.searchsorted(times, ends, "right") - 1
    areas = areas[before] + (signal[before] + np.interp(ends, times, signal)) * (ends - times[before])
    return np.asarray(np.diff(areas) / (2 * np.diff(ends)))


def _whole_periods(times: Array, signal: Array) -> Array:
    """The start and end of as many as fit, if the signal repeats at least twice and throughout; else of all of it.

    They are cut where the signal rises through its mean, so that an error in their times hardly counts.
    """
    window = times[[0, -1]]
    excess = signal - _means(times, signal, window)[0]
    n = np.flatnonzero((excess[:-1] < 0) & (excess[1:] >= 0))
    gaps = times[n + 1] - times[n]
    rises = times[n] + gaps * excess[n] / (excess[n] - excess[n + 1])
    for loops in range(1, min(_MOST_LOOPS, (len(rises) - 1) // 2) + 1):
        cuts = rises[::loops]
        periods = np.diff(cuts)
        if (
            np.ptp(periods) < _ALIKE * periods.mean() + gaps.max()
            and max(rises[0] - window[0], window[1] - rises[-1]) < 1.01 * periods.max()
            and np.ptp(_means(times, signal, cuts)) < _ALIKE * np.ptp(signal)
        ):
            return cuts[[0, -1]]
    return window
