"""Equilibria from scattered guesses, which find the branches that lie between the sampled parameter values."""

from __future__ import annotations

import numpy as np

from kinegen.runtime.continuation.core.ranges import SHARES, stations
from kinegen.runtime.numerics.arrays import TINY, Array, Vector
from kinegen.runtime.numerics.newton import OVERFLOWING, RANK, Batch, newton_from_many

from .family import Family, Mask

GUESSES = 240
TOLERANCE = 1e-10  # On both the update and the residual, each in its scale.
ROUND_OFF = 1e-11  # As a share of its scale, a field this small is zero.
KEPT_GAP = 0.2  # An update keeps this share of the way to a bound, so no guess leaves the region.
STUCK = 1e-9  # A guess that has crept this near to a bound is heading for a solution beyond it.


def scattered(family: Family, known: list[Vector], count: int = GUESSES) -> list[Vector]:
    """Equilibria reached from `count` random guesses, with the parameters free to move.

    The shortest Newton update leads to the nearest branch, so even a small isola draws in guesses from far around.
    `known` are equilibria that show which sets of fields can be absent together.
    """
    n = family.size
    guesses, absent = _guesses(family, known, count)
    is_density = family.densities[:n]
    low, high = family.ranges.T

    def move(w: Vector, change: Vector, scale: Vector, which: Array) -> tuple[Vector, Mask]:
        moved = w - scale * change
        fields = np.where(is_density, np.maximum(moved[:, :n], KEPT_GAP * w[:, :n]), moved[:, :n])
        parameters = np.clip(moved[:, n:], low + KEPT_GAP * (w[:, n:] - low), high + KEPT_GAP * (w[:, n:] - high))
        field_gaps = np.where(is_density & ~absent[which], fields, np.inf)
        gaps = np.hstack([field_gaps, np.minimum(parameters - low, high - parameters)])
        return np.hstack([fields, parameters]), np.all(gaps > STUCK * scale, axis=1)

    _, roots = newton_from_many(lambda w, which: _shortest_updates(family, w, absent[which]), move, guesses, count)
    roots = np.where(np.abs(roots) < ROUND_OFF * family.scale(roots), 0, roots)
    return [w for w in roots if family.inside(w) and family.admits(w)]


def _shortest_updates(family: Family, w: Vector, absent: Mask) -> Batch:
    """The Gauss-Newton update of each row of `w`, by the normal equations. Absent fields stay at zero."""
    g, gradient = family.equations.first(family.z(w.T))
    scale = family.scale(w)
    is_free = np.hstack([~absent, np.ones((len(w), len(family.varied)), bool)])
    is_used = ~absent[:, :, None] & is_free[:, None, :]
    jacobian = np.where(is_used, gradient[:, family.columns].transpose(2, 0, 1), 0) * scale[:, None]
    row_sizes = np.abs(jacobian).max(axis=2) + TINY
    jacobian = jacobian / row_sizes[..., None]
    residual = np.where(absent, 0, g.T) / row_sizes
    misfit = np.abs(residual).max(axis=1)

    is_finite = np.isfinite(jacobian.sum(axis=(1, 2))) & (misfit < OVERFLOWING)
    jacobian = jacobian[is_finite]
    normal = jacobian @ jacobian.transpose(0, 2, 1) + RANK * np.eye(family.size)
    updates = np.full(w.shape, np.nan)
    updates[is_finite] = (np.linalg.solve(normal, residual[is_finite, :, None]) * jacobian).sum(axis=1)
    return Batch(updates, scale, (np.abs(updates).max(axis=1) < TOLERANCE) & (misfit < TOLERANCE))


def _guesses(family: Family, known: list[Vector], count: int) -> tuple[Vector, Mask]:
    """Random places, and the fields that are absent at each. They are the same on every call."""
    shape = (count, family.size)
    random = np.random.default_rng(0)

    # The logarithms of the fields lie between their known sizes, give or take a spread; a wide one if some is unknown.
    low, high = np.log(family.floors), np.log(np.maximum(family.sizes, family.floors))
    spread = random.choice([0.3, 1, 3] if family.sizes.all() else [0.5, 2, 8], (count, 1))
    state = np.exp(random.uniform(low, high, shape) + spread * random.normal(size=shape))
    state *= np.where(family.densities[: family.size], 1, random.choice([-1, 1], shape))

    # A third of the guesses lose fields at random, and a quarter lie on faces that are known to hold equilibria.
    absent = family.equations.factored & (random.random(shape) < random.choice([0, 0, 0.4], (count, 1)))
    faces = sorted({tuple(family.absent_at(place)) for place in known})
    if faces:
        absent[::4] = np.array(faces)[random.integers(len(faces), size=len(absent[::4]))]

    # The parameters are spread as the stations are, so that a range of many decades is covered.
    positions = random.uniform(0, 1, (len(family.varied), count)) * (len(SHARES) - 1)
    parameters = [
        np.interp(position, range(len(SHARES)), stations(*span))
        for position, span in zip(positions, family.ranges, strict=True)
    ]
    return np.column_stack([np.where(absent, 0, state), *parameters]), absent
