"""The range of a varied parameter: its scale, its bounds, and the values at which solutions are first sought."""

from __future__ import annotations

import numpy as np

from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector

from .system import Bound

# Shares of a range. They are irregular, so that no seed falls on a special point at a round number.
SHARES = np.array([0.0021384, 0.2360680, 0.5147186, 0.7548777, 0.9978113])


def stations(low: float, high: float) -> Vector:
    """Values across a range. If it spans decades, they are spread over those too."""
    values = low + SHARES * (high - low)
    if low > 0 and high > 30 * low:
        values[:3] = low * (high / low) ** SHARES[:3] ** np.array([1, 0.8, 0.6])
        values[3] = low + 0.45 * SHARES[3] * (high - low)
    return values


def scale_limits(low: float, high: float) -> tuple[float, float]:
    """The floor and the cap of a parameter's scale, which is min(|p| + floor, cap).

    The scale is relative, so that each decade gets its steps. The floor lets a curve pass through zero, and the cap
    keeps it from crossing the range in a few steps.
    """
    floor = (high - low) / 50
    if low * high > 0:
        floor = min(floor, abs(low), abs(high))
    return floor, (high - low) / 4


def range_bounds(name: str, low: float, high: float, index: int) -> list[Bound]:
    """The two ends of a range, for a system in which the parameter is unknown number `index`."""
    end = End("range", f"{name} reaches the end of its range")
    return [Bound(index, float(low), -1, end), Bound(index, float(high), 1, end)]
