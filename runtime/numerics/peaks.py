"""The local maxima of a sampled signal, placed between the samples."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval

from .arrays import Array

_REACH = 3  # Samples on each side of a peak. Leaving out the outer two shows the error.


def peaks(times: Array, signal: Array, noise: float) -> tuple[Array, float]:
    """The heights of the maxima that stand more than `noise` above both sides, and an estimate of their error."""
    tops = _tops(signal, noise)
    if not len(tops) or len(signal) <= 2 * _REACH:
        return signal[tops], float(np.ptp(signal)) if len(tops) else 0.0
    fine, coarse = (_summit(times, signal, tops, reach) for reach in (_REACH, _REACH - 1))
    return fine, float(abs(fine - coarse).max())


def _tops(signal: Array, noise: float) -> np.ndarray:
    slopes = np.diff(signal)
    moving = np.flatnonzero(slopes)
    turns = moving[1:][np.diff(slopes[moving] > 0)]
    places = [*turns.tolist(), len(signal) - 1]
    tops, low, high, top = [], float(signal[0]), 0.0, None
    for place, value in zip(places, signal[places].tolist(), strict=True):
        if top is None:
            low = min(low, value)
            if value > low + noise:
                top, high = place, value
        elif value > high:
            top, high = place, value
        elif value < high - noise:
            tops.append(top)
            top, low = None, value
    return np.array(tops, np.intp)


def _summit(times: Array, signal: Array, tops: np.ndarray, reach: int) -> Array:
    """The highest point, between each top's neighbours, of the polynomial through the samples around it."""
    around = np.clip(tops, reach, len(signal) - 1 - reach)[:, None] + np.arange(-reach, reach + 1)
    width = (times[tops + 1] - times[tops - 1])[:, None]
    nodes, powers = (times[around] - times[tops, None]) / width, np.arange(around.shape[1])
    rises = signal[around] - signal[tops, None]
    coefficients = np.linalg.solve(nodes[..., None] ** powers, rises[..., None])[..., 0].T
    slope = coefficients[1:] * powers[1:, None]
    bend = slope[1:] * powers[1:-1, None]
    limits, place = [(times[tops + side] - times[tops]) / width[:, 0] for side in (-1, 1)], np.zeros(len(tops))
    for _ in range(5):  # Newton's method, which stays put where the polynomial does not curve down.
        curvature = polyval(place, bend, tensor=False)
        place = np.clip(
            place - polyval(place, slope, tensor=False) / np.where(curvature < 0, curvature, np.inf), *limits
        )
    return signal[tops] + np.maximum(polyval(place, coefficients, tensor=False), 0)
