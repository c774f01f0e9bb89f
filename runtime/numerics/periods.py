"""Whether evenly sampled signals repeat, by their returns to a section."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array

CLOSE = 2e-3
"""Two returns are the same if they differ by this share of the signals' range."""
_LEAST_REPEATS, _MOST_LOOPS = 3, 64


@dataclass(frozen=True)
class Returns:
    """`is_resolved` says that the samples are dense enough for a missing period to mean something.

    `drifting_lap` is the time that a loop takes, if each is nearly the last but they move steadily one way.
    """

    count: int
    period: float | None
    is_resolved: bool
    drifting_lap: float | None = None


def returns(signals: Array, duration: float) -> Returns:
    """The signals are columns. Each of the widest three in turn gives a section, at the middle of its range."""
    from scipy.interpolate import make_interp_spline

    times = np.linspace(0, duration, len(signals))
    signals = (signals - signals.mean(axis=0)) / np.ptp(signals, axis=0).max()
    curve, halved = (make_interp_spline(times[::step], signals[::step], 5) for step in (1, 2))
    # Halving the samples of a quintic multiplies its error by 64 at best.
    is_resolved = bool(abs(halved(times) - signals).max() < 8 * CLOSE)
    count, lap = 0, None
    for n in np.argsort(-np.ptp(signals, axis=0))[:3]:
        level = (signals[:, n].max() + signals[:, n].min()) / 2
        rises = np.flatnonzero((signals[:-1, n] < level) & (signals[1:, n] >= level))
        before, after, count = times[rises], times[rises + 1], max(count, len(rises))
        for _ in range(30):
            middle = (before + after) / 2
            below = curve(middle)[:, n] < level
            before, after = np.where(below, middle, before), np.where(below, after, middle)
        if period := _period(before, curve(before), duration):
            return Returns(len(rises), period, is_resolved)
        lap = lap or _drifting_lap(before, curve(before))
    return Returns(count, None, is_resolved, lap)


def _drifting_lap(times: Array, points: Array) -> float | None:
    """Means over quarters of the run show a drift that is smaller than the error of any one return."""
    if len(times) < 8 or np.ptp(laps := np.diff(times)) > 0.1 * laps.mean():
        return None
    quarters = np.array([part.mean(axis=0) for part in np.array_split(points, 4)])
    widest = np.ptp(quarters, axis=0).argmax()
    steps, jitter = np.diff(quarters[:, widest]), abs(np.diff(points[:, widest])).max()
    return float(laps.mean()) if steps.min() * steps.max() > 0 and abs(steps.sum()) > max(CLOSE / 2, jitter) else None


def _period(times: Array, points: Array, duration: float) -> float | None:
    """Every repeat is compared with every other, so that a slow spiral does not pass for a cycle."""
    for loops in range(1, min(_MOST_LOOPS, (len(times) - 1) // _LEAST_REPEATS) + 1):
        if max(np.ptp(points[start::loops], axis=0).max() for start in range(loops)) < CLOSE:
            laps = times[loops:] - times[:-loops]
            fills_the_run = max(times[0], duration - times[-1]) < 1.01 * laps.mean()
            if fills_the_run and np.ptp(laps) < 5 * CLOSE * laps.mean():
                return float(laps.mean())
    return None
