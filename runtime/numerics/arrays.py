"""The array types, and the few measures of arrays that every layer uses."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Vector = NDArray[np.float64]

TINY = 1e-300  # Added to a size, it prevents a division by zero and changes nothing else.


def length(vector: Vector, scale: Vector) -> float:
    """The Euclidean norm, with each entry measured in units of its `scale`."""
    scaled = vector / scale
    return float(scaled.dot(scaled)) ** 0.5


def nonzero_scales(state: Array) -> Array:
    """The size of each field; for one that is zero, that of the largest. States lie along the last axis."""
    largest = abs(state).max(axis=-1, keepdims=True)
    return np.where(state != 0, abs(state), np.where(largest != 0, largest, 1))


def is_sound(values: Array, nonnegative: bool) -> bool:
    """Whether all are finite and, if asked, none is negative. It makes no array on the way."""
    low, high = values.min(), values.max()
    return bool(np.isfinite(low) and np.isfinite(high) and (low >= 0 or not nonnegative))


def ordered(eigenvalues: Array) -> Array:
    """By falling real part along the last axis; of a conjugate pair, the upper one first."""
    return np.sort(np.asarray(eigenvalues, complex), axis=-1)[..., ::-1]
