"""The speed at which a small, local disturbance of an unstable state spreads: that of a pulled front.

A wave exp(lambda*t + i*k*x) with k = q + i*decay keeps its size for an observer at the speed Re(lambda)/decay. The
disturbance follows the fastest q for each decay, and the decay that makes that speed least.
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


@dataclass(frozen=True)
class Spreading:
    """The leading edge falls off as exp(-decay*distance), and oscillates in space with `wavenumber`.

    If `is_bound`, two eigenvalues meet at the optimum instead of one having a saddle there, and the true speed may
    be lower. A disturbance that does not diffuse has an infinite decay.
    """

    speed: float
    decay: float
    wavenumber: float
    is_bound: bool = False


def spreading_speed(linear: Linearisation, field: int | None = None, direction: int = 1) -> Spreading | None:
    """Towards rising x, or with `direction` -1 falling x; of the field with that index, or else the fastest.

    None if nothing that feeds the field grows. `dispersion.linearisation` gives `linear` for the invaded state.
    Groups of fields that do not feed back on each other spread at their own speeds, except that the shallow tail of
    one can carry another, which it feeds, faster than either goes alone.
    """
    feeds = _closure(linear)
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


def _closure(linear: Linearisation) -> Array:
    """Entry (i, j) says whether field j influences field i, however indirectly."""
    feeds = linear.influences | np.eye(len(linear.state), dtype=bool)
    for _ in range(len(feeds).bit_length()):
        feeds = feeds @ feeds
    return feeds


class _Envelope:
    """The fastest growth in one group of fields, among the waves of a given decay."""

    def __init__(self, linear: Linearisation, group: tuple[int, ...], direction: int) -> None:
        self.linear, self.group, self.direction = linear, list(group), direction
        self.wavenumbers = np.concatenate([[0], scan(linear)[::2]])
        self.grows = self.growth(0.0)[0] > 1e-12 * abs(linear.reaction.diagonal()).max()

    def leading(self, wavenumbers: Array, decay: float) -> Array:
        matrices = self.linear.matrices(self.direction * (wavenumbers + 1j * decay))
        eigenvalues = stacked_eigenvalues(matrices[..., self.group, :][..., self.group])
        return (eigenvalues.real - 1e-14 * abs(eigenvalues).max(axis=-1, keepdims=True)).max(axis=-1)

    def growth(self, decay: float) -> tuple[float, float]:
        """The growth rate, and the real part of the wavenumber that has it."""
        wavenumbers = self.wavenumbers
        for _ in range(7):
            heights = self.leading(wavenumbers, decay)
            best = int(heights.argmax())
            found = float(heights[best]), float(wavenumbers[best])
            if wavenumbers[best] == 0:
                break
            wavenumbers = np.linspace(wavenumbers[max(best - 1, 0)], wavenumbers[min(best + 1, len(heights) - 1)], 17)
        return found


def _slowest(envelopes: list[_Envelope]) -> Spreading:
    def speed(log_decay: float) -> float:
        return max(envelope.growth(math.exp(log_decay))[0] for envelope in envelopes) / math.exp(log_decay)

    logs = np.log(scan(envelopes[0].linear)[::8])
    best = int(np.argmin([speed(log) for log in logs]))
    if best == len(logs) - 1:
        # The speed falls as a + b/decay, to that of the drift.
        (a, b), (near, far) = np.exp(logs[-2:]), map(speed, logs[-2:])
        limit = (far * b - near * a) / (b - a)
        return Spreading(limit if abs(limit) > 1e-3 * abs(far) else 0.0, math.inf, 0.0)
    log = _minimum(speed, logs[max(best - 1, 0)], logs[best + 1])
    wide, narrow = (speed(log + h) + speed(log - h) - 2 * speed(log) for h in (1e-3, 1e-4))
    wavenumber = envelopes[-1].growth(math.exp(log))[1]
    # Round a smooth minimum the second difference falls a hundredfold with the step, and round a corner tenfold.
    return Spreading(speed(log), math.exp(log), wavenumber, len(envelopes) == 1 and narrow > wide / 30)


def _minimum(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar

    middle = (low + high) / 2
    options = {"xatol": 1e-10}
    shifted = minimize_scalar(lambda s: function(middle + s), bounds=(low - middle, high - middle), options=options)
    return float(middle + shifted.x)
