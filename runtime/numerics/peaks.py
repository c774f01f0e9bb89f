"""The local maxima of a sampled signal, placed between the samples."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval

from .arrays import Array

_REACH = 3  # Samples on each side of a peak. Leaving out the outer two shows the error.
_NEWTON_STEPS = 5  # From within one sample of the summit, these reach round-off.


def peaks(times: Array, signal: Array, noise: float) -> tuple[Array, float]:
    """The heights of the maxima that stand more than `noise` above both sides, and an estimate of their error.

    Each is the summit of the polynomial through the samples around it. With too few samples for that it is the highest
    sample, and its error may be the signal's whole range.
    """
    tops = _highest_samples(signal, noise)
    if len(tops) == 0:
        return signal[tops], 0.0
    if len(signal) <= 2 * _REACH:
        return signal[tops], float(np.ptp(signal))
    fine = _summits(times, signal, tops, _REACH)
    coarse = _summits(times, signal, tops, _REACH - 1)
    return fine, float(abs(fine - coarse).max())


def _highest_samples(signal: Array, noise: float) -> Array:
    """The index of each peak. One begins when the signal has risen by `noise`, and ends when it has fallen by that."""
    changes = np.diff(signal)
    moving = np.flatnonzero(changes)
    turning_points = moving[1:][np.diff(changes[moving] > 0)]
    candidates = [*turning_points.tolist(), len(signal) - 1]

    tops = []
    top = None  # The highest sample of the present peak; None in a valley.
    low = high = float(signal[0])
    for index, value in zip(candidates, signal[candidates].tolist(), strict=True):
        if top is None:
            low = min(low, value)
            if value > low + noise:
                top, high = index, value
        elif value > high:
            top, high = index, value
        elif value < high - noise:
            tops.append(top)
            top, low = None, value
    return np.array(tops, np.intp)


def _summits(times: Array, signal: Array, tops: Array, reach: int) -> Array:
    """The highest point, between each top's neighbours, of the polynomial through the samples around it."""
    centres = np.clip(tops, reach, len(signal) - 1 - reach)
    around = centres[:, None] + np.arange(-reach, reach + 1)
    # Time is counted from the top, in units of the distance between its neighbours.
    width = times[tops + 1] - times[tops - 1]
    nodes = (times[around] - times[tops, None]) / width[:, None]
    earliest = (times[tops - 1] - times[tops]) / width
    latest = (times[tops + 1] - times[tops]) / width

    powers = np.arange(around.shape[1])
    rises = signal[around] - signal[tops, None]
    polynomial = np.linalg.solve(nodes[..., None] ** powers, rises[..., None])[..., 0].T
    first_derivative = polynomial[1:] * powers[1:, None]
    second_derivative = first_derivative[1:] * powers[1:-1, None]

    # Newton's method on all peaks at once. It stays put where a polynomial does not curve down.
    summit = np.zeros(len(tops))
    for _ in range(_NEWTON_STEPS):
        slope = polyval(summit, first_derivative, tensor=False)
        curvature = polyval(summit, second_derivative, tensor=False)
        summit = np.clip(summit - slope / np.where(curvature < 0, curvature, np.inf), earliest, latest)
    return signal[tops] + np.maximum(polyval(summit, polynomial, tensor=False), 0)
