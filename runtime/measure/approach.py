"""The speed that a front tends to, from its positions over a finite time.

A pulled front lags behind its final speed by 3/(2 lambda t) (Bramson, Mem. Amer. Math. Soc. 44, 1983), and then by
terms in t^-3/2 and t^-2 (Ebert and van Saarloos, Physica D 146, 2000); a curved one by a further term in 1/t. A pushed
front settles exponentially. Every coefficient is fitted, so the result owes nothing to linear theory and can be
compared with it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kinegen.runtime.numerics.arrays import Array

_POWERS = (0.0, -0.5, -1.0)  # Of time, in the position, beside t and log t.
_TRANSIENT = 0.25  # The share of the run that is left out,
_LEAST_FRAMES = 7  # unless that leaves fewer frames than this: three for each of three windows that share their ends.
_SIGNIFICANT = 3  # A change of speed by fewer times its noise is none.
_LEAST_DOUBT = 0.05  # Of the extrapolation. The terms beyond those fitted can bias every fit alike by about this.
_UNBOUNDED = 3  # With no limit in sight, the uncertainty is this multiple of the change that was seen.


@dataclass(frozen=True)
class Approach:
    """The limit of a front's speed, and its uncertainty. `latest` is the slope towards the end of the run."""

    speed: float
    uncertainty: float
    latest: float


class _Speed(NamedTuple):
    value: float
    error: float


def approach(times: Array, distances: Array) -> Approach:
    """Extrapolate a front's speed to infinite time.

    It is measured in three windows whose ends are in geometric progression. If it nears its limit as a power of time,
    its two changes are in a geometric progression too, and their ratio tells which law applies.
    """
    distances = distances[times > 0]
    times = times[times > 0]
    start = max(times[0], min(_TRANSIENT * times[-1], times[-_LEAST_FRAMES]))
    edges = np.geomspace(start, times[-1], 4)
    first, second, last = (_slope(times, distances, edges[n], edges[n + 1]) for n in range(3))
    early_change = second.value - first.value
    late_change = last.value - second.value
    noise = max(second.error, last.error)
    latest = last.value

    if abs(late_change) <= _SIGNIFICANT * noise or early_change * late_change <= 0:  # Settled, or swaying.
        mean = _slope(times, distances, edges[1], edges[3])
        return Approach(mean.value, max(mean.error, abs(late_change)), latest)

    ratio = late_change / early_change
    if ratio >= 1:  # Still gathering pace.
        return Approach(latest, _UNBOUNDED * abs(late_change + early_change), latest)

    aitken = latest + late_change * ratio / (1 - ratio)  # Aitken's rule, which is exact for any one power.
    remainder = aitken - latest
    if ratio < (edges[0] / edges[1]) ** 2:  # Faster than 1/t^2, so exponential. Aitken's rule then overshoots.
        return Approach(latest + remainder / 2, abs(remainder) + noise, latest)

    fit = _best_fit(times, distances, start, edges[1])
    if not math.isfinite(fit.error) or fit.error > 2 * abs(remainder):
        return Approach(aitken, abs(remainder), latest)
    return Approach(fit.value, max(fit.error, _LEAST_DOUBT * abs(fit.value - latest)), latest)


def _slope(times: Array, distances: Array, begin: float, end: float) -> _Speed:
    """By least squares over a window. The error is what departures from a smooth curve could add."""
    first = abs(times - begin).argmin()
    last = abs(times - end).argmin()
    window = slice(min(first, len(times) - 2), max(last, first + 1) + 1)  # Two frames at least.
    t = times[window] - times[window].mean()
    x = distances[window]
    smooth = np.polynomial.Polynomial.fit(t, x, deg=max(1, min(3, len(t) - 3)))
    slope = t @ (x - x.mean()) / (t @ t)
    return _Speed(float(slope), float(2 * (x - smooth(t)).std() / np.ptp(t)))


def _best_fit(times: Array, distances: Array, start: float, later_start: float) -> _Speed:
    """The better of the fits with three powers and with two.

    Each is judged by its standard error, and by how far it moves when it starts later or loses its last power.
    """
    fits = {terms: _fitted(times, distances, start, terms) for terms in (3, 2, 1)}
    judged = []
    for terms in (3, 2):
        fit = fits[terms]
        variants = _fitted(times, distances, later_start, terms), fits[terms - 1]
        sensitivity = max(abs(fit.value - variant.value) for variant in variants)
        judged.append(_Speed(fit.value, sensitivity + 2 * fit.error))
    return min(judged, key=lambda speed: speed.error)


def _fitted(times: Array, distances: Array, begin: float, terms: int) -> _Speed:
    """The coefficient of t in a least-squares fit with that many powers, and its standard error."""
    t = times[times >= begin] / times[-1]
    x = distances[times >= begin]
    design = np.array([t, np.log(t), *(t**power for power in _POWERS[:terms])]).T
    degrees_of_freedom = len(t) - design.shape[1]
    if degrees_of_freedom < 2:
        return _Speed(float(x[-1] - x[0]) / (np.ptp(t) * times[-1] or 1), math.inf)
    inverse = np.linalg.pinv(design)
    scatter = np.linalg.norm(x - design @ (inverse @ x)) / math.sqrt(degrees_of_freedom)
    return _Speed(float(inverse[0] @ x / times[-1]), float(scatter * np.linalg.norm(inverse[0]) / times[-1]))
