"""Eigenvalues from LAPACK, with a measure of which of them can be told from zero."""

from __future__ import annotations

import numpy as np

from kinegen.runtime.numerics.arrays import Array, ordered
from kinegen.runtime.problem.totals import Total, restricted

ROUNDING = 16 * np.finfo(float).eps


def local_eigenvalues(jacobian: Array, sizes: Array, totals: tuple[Total, ...]) -> tuple[Array, Array]:
    """The eigenvalues for perturbations that keep the totals, and how far rounding could have moved each.

    `sizes` are those of the terms in each entry. Shaking the entries by their rounding errors measures the doubt
    whatever the units, and for repeated eigenvalues too.
    """
    eigenvalues = ordered(np.linalg.eigvals(restricted(jacobian, totals)))
    if not len(eigenvalues):
        return eigenvalues, eigenvalues.real
    errors = ROUNDING * np.where(np.isfinite(sizes), sizes, abs(jacobian))
    shakes = np.random.default_rng(0).uniform(-1, 1, (6, *jacobian.shape))
    shaken = np.linalg.eigvals(np.array([restricted(jacobian + errors * shake, totals) for shake in shakes]))
    moves = abs(shaken[:, :, None] - eigenvalues).min(axis=1).max(axis=0)
    return eigenvalues, 4 * moves + ROUNDING * abs(eigenvalues)


def classify(eigenvalues: Array, doubts: Array) -> str:
    """A focus has a complex pair as its rightmost eigenvalues; a saddle-focus has one anywhere."""
    growing, decaying = eigenvalues.real > doubts, eigenvalues.real < -doubts
    turning = abs(eigenvalues.imag) > doubts
    if growing.any() and decaying.any():
        return "saddle-focus" if turning.any() else "saddle"
    if len(eigenvalues) and (growing.all() or decaying.all()):
        return f"{'stable' if decaying.all() else 'unstable'} {'focus' if turning[:1].any() else 'node'}"
    return "centre" if turning.any() and turning.all() and not (growing | decaying).any() else "non-hyperbolic"
