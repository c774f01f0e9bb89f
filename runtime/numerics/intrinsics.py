"""The functions of codegen/discretise/intrinsics.py for numpy arrays: those that a map or a forcing can hold."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

_LARGEST_PECLET = 700.0  # Its exponential is still a float.
_SMALL_PECLET = 1e-4  # Below this, a difference of reciprocals has fewer digits than the first terms of its series.


def _beside(values: Any, axis: float, steps: float) -> Any:
    return np.roll(values, -int(steps), int(axis)) if np.ndim(values) else values


def _limited_slope(behind: Any, ahead: Any, ripple: Any) -> Any:
    floor = abs(ripple) + np.finfo(float).tiny
    size = abs(behind) + abs(ahead) + floor
    a, b = behind / size, ahead / size
    smooth = np.maximum(a * b, 0) + (floor / size) ** 2
    rough = (a - b) ** 2 / 4
    kept = smooth * (smooth + rough)
    return (behind + 2 * ahead) / 3 * kept / (kept + rough**2)


def _peclet(diffusivity: Any, q: Any) -> Any:
    return abs(q) / (abs(diffusivity) + 1e-300) + 1e-300


def _bernoulli(peclet: Any) -> Any:
    return np.where(peclet < _LARGEST_PECLET, peclet / np.expm1(peclet), 0.0)


def _fitted_diffusivity(diffusivity: Any, q: Any) -> Any:
    return diffusivity * _bernoulli(_peclet(diffusivity, q))


def _fitted_slope(diffusivity: Any, q: Any) -> Any:
    peclet = np.minimum(_peclet(diffusivity, q), _LARGEST_PECLET)
    return _bernoulli(peclet) * (_bernoulli(peclet) + peclet)


def _drift_share(diffusivity: Any, q: Any) -> Any:
    peclet = _peclet(diffusivity, q)
    reduced = _bernoulli(peclet)
    share = np.where(peclet < _SMALL_PECLET, 0.5 - peclet / 6, reduced + reduced * (reduced - 1) / peclet)
    return np.where(q >= 0, share, 1 - share)


def _upwinding(diffusivity: Any, q: Any) -> Any:
    excess = np.clip(_peclet(diffusivity, q) - 1, 0, 1)
    return excess**2 * (3 - 2 * excess)


INTRINSICS: dict[str, Callable[..., Any]] = {
    "positive_part": lambda a: np.maximum(a, 0),
    "absolute": np.abs,
    "minimum": np.minimum,
    "difference": operator.sub,
    "by_sign": lambda test, a, b: np.where(test > 0, a, b),
    "beside": _beside,
    "limited_slope": _limited_slope,
    "fitted_diffusivity": _fitted_diffusivity,
    "added_diffusivity": lambda diffusivity, q: _fitted_diffusivity(diffusivity, q) - diffusivity + abs(q) / 2,
    "upwinding": _upwinding,
    "imbalance": lambda net, part: (net**2 + 1e-300) / (net**2 + part**2 + 1e-300),
    "fitted_slope": _fitted_slope,
    "drift_share": _drift_share,
}
