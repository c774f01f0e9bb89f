"""Means in time of a sampled signal that an unfinished oscillation does not bias."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .periods import Returns, least_loops_of_each, returns_to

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


def smooth_mean(values: Array, axis: int = 0) -> Array:
    """The weighted Birkhoff average of evenly spaced values, along an axis.

    The weight vanishes at both ends with all its derivatives. So for a quasi-periodic signal the mean converges faster
    than any power of time, and for a chaotic one no faster than a plain mean (Das, Saiki, Sander and Yorke,
    Quantitative quasiperiodicity, Nonlinearity 30, 2017).
    """
    shares = (np.arange(values.shape[axis]) + 0.5) / values.shape[axis]
    return np.average(values, axis=axis, weights=np.exp(-1 / (shares * (1 - shares))))


def last_whole_period(returns: Returns, integrals: Array, spread: Array) -> Array:
    """The number of the last return that is a whole count of periods after the first; 0 if the signal does not repeat.

    `integrals` are the signal's up to each return, and `spread` is its range. There may be many signals at once.
    """

    def repeats_after(loops: int) -> Array:
        periods = np.diff(returns.times[..., ::loops])
        means = np.diff(integrals[..., ::loops]) / periods
        scatter = np.fmax.reduce(means, axis=-1) - np.fmin.reduce(means, axis=-1)
        return np.asarray(returns.keep_time(periods, _SAME_PERIOD) & (scatter < _SAME_PERIOD * spread))

    loops = least_loops_of_each(returns, repeats_after, _MOST_LOOPS, _LEAST_REPEATS)
    return np.asarray((returns.count - 1) // np.maximum(loops, 1) * loops)


def _integrals(times: Array, signal: Array, ends: Array) -> Array:
    """Up to each of the ends, of the straight lines through the samples."""
    twice_to_samples = np.concatenate([[0], np.cumsum((signal[1:] + signal[:-1]) * np.diff(times))])
    before = np.searchsorted(times, ends, "right") - 1
    twice_beyond = (signal[before] + np.interp(ends, times, signal)) * (ends - times[before])
    return np.asarray((twice_to_samples[before] + twice_beyond) / 2)


def _means(times: Array, signal: Array, ends: Array) -> Array:
    """Between each of the ends and the next."""
    return np.asarray(np.diff(_integrals(times, signal, ends)) / np.diff(ends))


def _whole_periods(times: Array, signal: Array) -> Array:
    """The start and end of as many as fit, if the signal repeats throughout; else of all of it.

    They are cut where the signal rises through its mean, so that an error in their times hardly counts.
    """
    window = times[[0, -1]]
    returns = returns_to(times, signal - _means(times, signal, window)[0])
    last = int(last_whole_period(returns, _integrals(times, signal, returns.times), np.ptp(signal)))
    return returns.times[[0, last]] if last else window
