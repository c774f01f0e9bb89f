"""The eigenvalues of a Jacobian, with error bounds that say which of them can be told from zero."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kinegen.runtime.numerics.arrays import Array, ordered
from kinegen.runtime.problem.totals import Total, restricted

ROUNDING = 16 * np.finfo(float).eps
"""The relative error of a formula of a few dozen operations."""
_SAMPLES = 6
_SAFETY = 4  # A few random perturbations fall short of the worst one.


def local_eigenvalues(jacobian: Array, sizes: Array, totals: tuple[Total, ...]) -> tuple[Array, Array]:
    """The eigenvalues for perturbations that keep the totals, and how far rounding could have moved each.

    `sizes` are those of the terms in each entry. The entries are perturbed at random by their rounding errors, and
    the eigenvalues found again. Unlike a condition number, that holds in any units and for repeated eigenvalues.
    """
    errors = ROUNDING * np.where(np.isfinite(sizes), sizes, abs(jacobian))
    matrices = np.concatenate([jacobian[None], jacobian + errors * _perturbations(len(jacobian))])
    if totals:
        matrices = np.array([restricted(matrix, totals) for matrix in matrices])
    spectra = np.linalg.eigvals(matrices)
    eigenvalues = ordered(spectra[0])
    if not len(eigenvalues):
        return eigenvalues, eigenvalues.real
    to_nearest = abs(spectra[1:, :, None] - eigenvalues).min(axis=1)
    return eigenvalues, _SAFETY * to_nearest.max(axis=0) + ROUNDING * abs(eigenvalues)


def classify(eigenvalues: Array, error_bounds: Array) -> str:
    """The kind of an equilibrium, such as "stable node", from its eigenvalues by falling real part.

    A focus has a complex pair as its rightmost eigenvalues; a saddle-focus has one anywhere.
    """
    growing = eigenvalues.real > error_bounds
    decaying = eigenvalues.real < -error_bounds
    turning = abs(eigenvalues.imag) > error_bounds
    if not len(eigenvalues):
        return "non-hyperbolic"
    if growing.any() and decaying.any():
        return "saddle-focus" if turning.any() else "saddle"
    if growing.all() or decaying.all():
        stability = "stable" if decaying.all() else "unstable"
        return f"{stability} focus" if turning[0] else f"{stability} node"
    return "centre" if turning.all() and not (growing | decaying).any() else "non-hyperbolic"


@lru_cache(maxsize=8)
def _perturbations(size: int) -> Array:
    """Random matrices with entries between -1 and 1, the same each time."""
    return np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, size, size))
