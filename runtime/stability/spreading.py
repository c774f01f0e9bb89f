"""The speed at which a small, local disturbance of an unstable state spreads: that of a pulled front.

A wave exp(lambda*t + i*k*x) with k = q + i*decay keeps its size for an observer at the speed Re(lambda)/decay. The
disturbance follows the fastest q for each decay, and the decay that makes that speed least. This is the linear
spreading speed of van Saarloos, Front propagation into unstable states (Physics Reports 386, 2003).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.eigenvalues import stacked_eigenvalues

from .growth import scan
from .linear import Linearisation

_NEUTRAL = 1e-12  # As a share of the fastest reaction: slower growth may be a rounded zero.
_EIGENVALUE_ROUNDING = 1e-14  # As a share of the largest. It is taken off, so that noise at a large k never wins.
_ZOOM_ROUNDS = 7  # Each narrows the wavenumber eightfold. The growth rate's error is the square of what is left.
_NO_DRIFT = 1e-3  # An extrapolated speed below this share of the last one is the error of extrapolation.
_WIDE_STEP, _NARROW_STEP = 1e-3, 1e-4  # In the logarithm of the decay, for second differences well above rounding.
_LOG_TOLERANCE = 1e-10  # Enough for a minimum at a corner. A smooth one needs only half the digits.


@dataclass(frozen=True)
class Spreading:
    """A front's speed. Its leading edge falls off as exp(-decay*distance), and oscillates in space with `wavenumber`.

    If `is_bound`, two eigenvalues meet at the optimum instead of one having a saddle there, and the true speed may
    be lower. A disturbance that does not diffuse has an infinite decay.
    """

    speed: float
    decay: float
    wavenumber: float
    is_bound: bool = False


def spreading_speed(linear: Linearisation, field: int | None = None, direction: int = 1) -> Spreading | None:
    """The linear spreading speed of the field with that index, or else of the fastest.

    It is towards rising x, or with `direction` -1 towards falling x, and is None if nothing that feeds the field
    grows. `linear` is taken about the invaded state.

    Groups of fields that do not feed back on each other spread at their own speeds, except that the shallow tail of
    one can carry another, which it feeds, faster than either goes alone.
    """
    feeds = linear.feeds
    relevant = range(len(feeds)) if field is None else np.flatnonzero(feeds[field])
    groups = sorted({tuple(np.flatnonzero(feeds[i] & feeds[:, i]).tolist()) for i in relevant})
    envelopes = {group: _Envelope(linear, group, direction) for group in groups}
    alone = {group: _slowest([envelope]) for group, envelope in envelopes.items() if envelope.grows}
    found = list(alone.values())
    for source, fed in permutations(groups, 2):
        shallower = fed in alone and (source not in alone or alone[source].decay < alone[fed].decay)
        if shallower and feeds[fed[0], source[0]]:
            found.append(_slowest([envelopes[source], envelopes[fed]]))
    return max(found, key=lambda spreading: spreading.speed, default=None)


class _Envelope:
    """The fastest growth in one group of fields, among the waves of a given decay."""

    def __init__(self, linear: Linearisation, group: tuple[int, ...], direction: int) -> None:
        self.linear = linear
        self.group = list(group)
        self.direction = direction
        self.wavenumbers = np.concatenate([[0], scan(linear)[::2]])
        self.grows = self.growth(0.0)[0] > _NEUTRAL * abs(linear.reaction.diagonal()).max()

    def leading(self, wavenumbers: Array, decay: float) -> Array:
        """The growth rate of the wave with each wavenumber and this decay."""
        matrices = self.linear.matrices(self.direction * (wavenumbers + 1j * decay))
        eigenvalues = stacked_eigenvalues(matrices[..., self.group, :][..., self.group])
        return (eigenvalues.real - _EIGENVALUE_ROUNDING * abs(eigenvalues).max(axis=-1, keepdims=True)).max(axis=-1)

    def growth(self, decay: float) -> tuple[float, float]:
        """The growth rate, and the real part of the wavenumber that has it."""
        wavenumbers = self.wavenumbers
        for _ in range(_ZOOM_ROUNDS):
            heights = self.leading(wavenumbers, decay)
            best = int(heights.argmax())
            found = float(heights[best]), float(wavenumbers[best])
            if wavenumbers[best] == 0:
                break
            below = wavenumbers[max(best - 1, 0)]
            above = wavenumbers[min(best + 1, len(heights) - 1)]
            wavenumbers = np.linspace(below, above, 17)
        return found


def _slowest(envelopes: list[_Envelope]) -> Spreading:
    """The least speed, over all decays, of the fastest of these envelopes."""

    def speed(log_decay: float) -> float:
        return max(envelope.growth(math.exp(log_decay))[0] for envelope in envelopes) / math.exp(log_decay)

    logs = np.log(scan(envelopes[0].linear)[::8])
    best = int(np.argmin([speed(log) for log in logs]))
    if best == len(logs) - 1:
        # The speed falls as a + b/decay, to that of the drift.
        steep, steepest = np.exp(logs[-2:])
        before_last, last = map(speed, logs[-2:])
        limit = (last * steepest - before_last * steep) / (steepest - steep)
        return Spreading(limit if abs(limit) > _NO_DRIFT * abs(last) else 0.0, math.inf, 0.0)
    log = _minimum(speed, logs[max(best - 1, 0)], logs[best + 1])
    least = speed(log)
    _, wavenumber = envelopes[-1].growth(math.exp(log))
    # Round a smooth minimum the second difference falls a hundredfold with the step, and round a corner tenfold.
    wide, narrow = (speed(log + step) + speed(log - step) - 2 * least for step in (_WIDE_STEP, _NARROW_STEP))
    is_corner = narrow > wide / 30
    return Spreading(least, math.exp(log), wavenumber, is_bound=len(envelopes) == 1 and is_corner)


def _minimum(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function is least, by Brent's method. It is centred first, as that method's tolerance grows with |x|."""
    from scipy.optimize import minimize_scalar

    middle = (low + high) / 2
    options = {"xatol": _LOG_TOLERANCE}
    shifted = minimize_scalar(lambda s: function(middle + s), bounds=(low - middle, high - middle), options=options)
    return float(middle + shifted.x)
