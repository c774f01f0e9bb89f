"""The speed that a front tends to, from its positions over a finite time.

A pulled front lags behind its final speed by 3/(2 lambda t), and then by terms in t^-3/2 and t^-2; a curved one by a
further term in 1/t. A pushed front settles exponentially. Every coefficient is fitted,
so the result owes nothing to linear theory and can be compared with it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kinegen.runtime.numerics.arrays import Array

_POWERS = (0.0, -0.5, -1.0)  # Of time, in the position, beside t and log t.


@dataclass(frozen=True)
class Approach:
    """`latest` is the slope towards the end of the run."""

    speed: float
    uncertainty: float
    latest: float


def approach(times: Array, distances: Array) -> Approach:
    times, distances = times[times > 0], distances[times > 0]
    start = max(times[0], min(times[-1] / 4, times[-7]))
    edges = np.geomspace(start, times[-1], 4)
    slopes, scatters = zip(*(_slope(times, distances, *edges[n : n + 2]) for n in range(3)), strict=True)
    early, late, noise = slopes[1] - slopes[0], slopes[2] - slopes[1], max(scatters[1:])
    if abs(late) <= 3 * noise or early * late <= 0:  # Settled, or swaying about its mean speed.
        mean, scatter = _slope(times, distances, edges[1], edges[3])
        return Approach(mean, max(scatter, abs(late)), slopes[2])
    ratio, algebraic = late / early, edges[0] / edges[1]
    if ratio >= 1:  # Still gathering pace, so there is no limit in sight.
        return Approach(slopes[2], abs(late + early) * 3, slopes[2])
    geometric = slopes[2] + late * ratio / (1 - ratio)  # Aitken's rule, which is exact for any one power.
    if ratio < algebraic**2:
        return Approach(slopes[2] + (geometric - slopes[2]) / 2, abs(geometric - slopes[2]) + noise, slopes[2])
    fits = [_fitted(times, distances, begin, terms) for terms in (3, 2, 1) for begin in (start, edges[1])]
    doubts = [max(abs(a - b) for b, _ in fits[n + 1 : n + 3]) + 2 * error for n, (a, error) in enumerate(fits[:3])]
    best = min((0, 2), key=lambda n: doubts[n])
    if not math.isfinite(doubts[best]) or doubts[best] > 2 * abs(geometric - slopes[2]):
        return Approach(geometric, abs(geometric - slopes[2]), slopes[2])
    return Approach(fits[best][0], doubts[best], slopes[2])


def _slope(times: Array, distances: Array, begin: float, end: float) -> tuple[float, float]:
    """Over an interval, and the doubt that comes from departures from a smooth curve."""
    first, last = abs(times - begin).argmin(), abs(times - end).argmin()
    span = slice(min(first, len(times) - 2), max(last, first + 1) + 1)
    t, x = times[span] - times[span].mean(), distances[span]
    smooth = np.polynomial.Polynomial.fit(t, x, max(1, min(3, len(t) - 3)))
    return float(t @ (x - x.mean()) / (t @ t)), float(2 * (x - smooth(t)).std() / np.ptp(t))


def _fitted(times: Array, distances: Array, begin: float, terms: int) -> tuple[float, float]:
    """The coefficient of t and its standard error."""
    t, x = times[times >= begin] / times[-1], distances[times >= begin]
    design = np.array([t, np.log(t), *(t**power for power in _POWERS[:terms])]).T
    if len(t) < design.shape[1] + 2:
        return float(x[-1] - x[0]) / (np.ptp(t) * times[-1] or 1), math.inf
    inverse = np.linalg.pinv(design)
    scatter = np.linalg.norm(x - design @ (inverse @ x)) / math.sqrt(len(t) - design.shape[1])
    return float(inverse[0] @ x / times[-1]), float(scatter * np.linalg.norm(inverse[0]) / times[-1])
