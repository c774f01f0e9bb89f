"""Follow the kinetics towards the states that runs settle on.

Newton's method from afar seldom finds the equilibria of many fields, but a run finds the stable ones by itself. Steps
of backward Euler do so cheaply, and turn into Newton's as they lengthen. This is pseudo-transient continuation (Kelley
and Keyes, SIAM Journal on Numerical Analysis 35, 1998). Long steps damp oscillations, so the centre of a cycle is often
found too.
"""

from __future__ import annotations

import numpy as np

from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.newton import Batch, newton_from_many

from .balance import OVERFLOWING, Balance

STEPS = 150
_AIMED_CHANGE = 0.3  # Of any field in one step, as a share of its scale.
_LENGTHENING = 2.0  # The most from one step to the next.
_GROWTH_PER_STEP = 0.5  # E-foldings. A longer step would turn a growing perturbation round, and end on a saddle.
_RARE = 1e-3  # A field below this share of its start, or a density below it of the largest, no longer holds steps back.
_AT_REST = 1e-6  # As a share of the terms of each rate.


def settled(balance: Balance, starts: Array) -> Array:
    """Where each row of `starts` has got to, after at most `STEPS` steps. Those that blow up are left out."""
    is_density = balance.kinetics.is_density
    mass = np.ones(len(is_density))
    mass[balance.pivots] = 0  # Totals hold at once.
    dampings = np.full(len(starts), np.nan)  # The reciprocals of the steps.
    latest = starts.copy()

    def batch_at(states: Array, which: Array) -> Batch:
        rates, sizes = balance.residual(states)
        jacobians = balance.jacobian(states)
        is_defined = np.asarray(np.isfinite(jacobians).all(axis=(1, 2)) & np.isfinite(rates).all(axis=1))
        jacobians[~is_defined] = 0
        eigenvalues = np.linalg.eigvals(mass[:, None] * jacobians)
        growth = np.where(eigenvalues.imag == 0, eigenvalues.real, 0).max(axis=1)
        damping = np.where(np.isnan(dampings[which]), abs(eigenvalues).max(axis=1), dampings[which])
        damping = np.maximum(damping, np.maximum(growth / _GROWTH_PER_STEP, np.finfo(float).tiny ** 0.25))
        matrices = jacobians - damping[:, None, None] * np.diag(mass)
        changes = (np.linalg.pinv(matrices) @ np.where(is_defined[:, None], rates, 0)[..., None])[..., 0]
        floors = np.where(is_density, abs(states).max(axis=1, keepdims=True), abs(starts[which]))
        scales = np.maximum(abs(states), _RARE * floors)
        updates = np.where(is_defined[:, None], changes / scales, np.nan)
        lengths = abs(updates).max(axis=1)
        dampings[which] = damping * np.maximum(1 / _LENGTHENING, lengths / _AIMED_CHANGE)
        is_at_rest = np.asarray((abs(rates) <= _AT_REST * sizes).all(axis=1))
        return Batch(updates / np.maximum(1, lengths / (2 * _AIMED_CHANGE))[:, None], scales, is_at_rest)

    def move(states: Array, updates: Array, scales: Array, which: Array) -> tuple[Array, Array]:
        moved = states - scales * updates
        moved = latest[which] = np.where(is_density & (moved < 0), _RARE * states, moved)
        return moved, np.asarray((abs(moved) < OVERFLOWING).all(axis=1))

    with np.errstate(all="ignore"):
        newton_from_many(batch_at, move, starts, STEPS)
        return latest[(abs(latest) < OVERFLOWING).all(axis=1)]
