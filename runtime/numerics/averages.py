"""Means in time of a sampled signal that an unfinished oscillation does not bias."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .periods import least_loops, returns_to

# Two periods are the same if their lengths, and their means as a share of the range, differ by less than this.
_SAME_PERIOD = 2e-3
_LEAST_REPEATS = 2
_MOST_LOOPS = 16


def mean_of(times: Array, signal: Array) -> tuple[float, float]:
    """The mean of a signal by the trapezoidal rule, and an estimate of its error.

    An unfinished period would bias the mean, so it is left out. The estimate is the change that comes of dropping
    every other sample.
    """
    if len(times) == 1:
        return float(signal[0]), 0.0
    ends = _whole_periods(times, signal)
    every_other = np.union1d(np.arange(0, len(times), 2), [len(times) - 1])
    fine = float(_means(times, signal, ends)[0])
    coarse = float(_means(times[every_other], signal[every_other], ends)[0])
    return fine, abs(fine - coarse)


def smooth_mean(values: Array) -> Array:
    """The weighted Birkhoff average of evenly spaced values, along the first axis.

    The weight vanishes at both ends with all its derivatives. So for a quasi-periodic signal the mean converges faster
    than any power of time, and for a chaotic one no faster than a plain mean (Das, Saiki, Sander and Yorke,
    Quantitative quasiperiodicity, Nonlinearity 30, 2017).
    """
    shares = (np.arange(len(values)) + 0.5) / len(values)
    return np.average(values, axis=0, weights=np.exp(-1 / (shares * (1 - shares))))


def _means(times: Array, signal: Array, ends: Array) -> Array:
    """Between each of the ends and the next, of the straight lines through the samples."""
    twice_to_samples = np.concatenate([[0], np.cumsum((signal[1:] + signal[:-1]) * np.diff(times))])
    before = np.searchsorted(times, ends, "right") - 1
    twice_beyond = (signal[before] + np.interp(ends, times, signal)) * (ends - times[before])
    return np.asarray(np.diff(twice_to_samples[before] + twice_beyond) / (2 * np.diff(ends)))


def _whole_periods(times: Array, signal: Array) -> Array:
    """The start and end of as many as fit, if the signal repeats throughout; else of all of it.

    They are cut where the signal rises through its mean, so that an error in their times hardly counts.
    """
    window = times[[0, -1]]
    returns = returns_to(times, signal - _means(times, signal, window)[0])

    def repeats_after(loops: int) -> bool:
        cuts = returns.times[::loops]
        if not returns.keep_time(np.diff(cuts), _SAME_PERIOD):
            return False
        means = _means(times, signal, cuts)
        return bool(np.ptp(means) < _SAME_PERIOD * np.ptp(signal))

    loops = least_loops(returns, repeats_after, _MOST_LOOPS, _LEAST_REPEATS)
    return window if loops is None else returns.times[::loops][[0, -1]]
