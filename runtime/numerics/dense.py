"""Small dense matrices, straight through LAPACK: at this size the usual wrappers cost more than the arithmetic."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .arrays import Vector
from .newton import Linear

Spectrum = NDArray[np.complex128]
EIGENVALUE_NOISE = 1e-12  # As a share of the largest eigenvalue.
LARGEST_LOG = 300  # Of a determinant's size, so that the product of two stays finite.


def bordered(residual: Vector, jacobian: Vector, row: Vector, scale: Vector) -> Linear | None:
    """The LU factors of a Jacobian with `row` below it, or None if that is singular or not finite.

    Rows and columns are equilibrated, so that the choice of pivots does not depend on the units.
    """
    matrix = np.concatenate([jacobian, row[None]]) * scale
    sizes = np.abs(matrix).max(axis=1)
    if not (sizes.min() > 0 and math.isfinite(sizes.sum() + residual.sum())):
        return None
    factors, pivots, singular = lapack.dgetrf(matrix / sizes[:, None])
    if singular:
        return None

    def solve(right: Vector) -> Vector:
        return lapack.dgetrs(factors, pivots, right / sizes)[0] * scale

    def determinant() -> float:
        diagonal = factors.diagonal()
        flips = np.count_nonzero(pivots != np.arange(len(pivots))) + np.count_nonzero(diagonal < 0)
        log_size = np.log(np.abs(diagonal) * sizes).sum()
        return (-1.0) ** flips * math.exp(min(max(log_size, -LARGEST_LOG), LARGEST_LOG))

    return Linear(residual, solve, determinant)


def eigenvalues(matrix: Vector) -> Spectrum:
    """The eigenvalues of a real matrix, in no order. All are NaN if it is not finite."""
    if len(matrix) == 0 or not math.isfinite(matrix.sum()):
        return np.full(len(matrix), np.nan, complex)
    real, imaginary, _, _, failed = lapack.dgeev(matrix, compute_vl=0, compute_vr=0)
    return real + 1j * imaginary + (np.nan if failed else 0)


def by_real_part(*parts: Spectrum) -> Spectrum:
    """The eigenvalues of all the parts, by falling real part. All are NaN if any is.

    The real part at each rank is continuous along a branch, so it can serve as a test function.
    """
    values = np.concatenate(parts)
    return np.sort(values)[::-1] if not np.isnan(values).any() else np.full(len(values), np.nan, complex)


def noise(spectrum: Spectrum) -> float:
    """The round-off in these eigenvalues: a real part below it has no sign."""
    return EIGENVALUE_NOISE * float(np.abs(spectrum).max(initial=0.0))


def stability(growth: Vector, margin: float) -> str:
    """The word for a solution's stability, from the real parts of its eigenvalues or Floquet exponents.

    A real part within `margin` of zero counts as zero, and NaN as not known.
    """
    if np.any(growth > margin):
        return "unstable"
    if np.isnan(growth).any():
        return "unknown"
    return "stable" if np.all(growth < -margin) else "neutral"


def null_vectors(matrix: Vector) -> tuple[Vector, Vector]:
    """The unit vectors that the matrix shrinks most, on its left and on its right."""
    left, _, right = np.linalg.svd(matrix)
    return left[:, -1], right[-1]


def complement(vector: Vector) -> Vector:
    """Orthonormal columns at right angles to a vector, or to each of a stack of them, by Householder's reflection."""
    mirror = vector / np.linalg.norm(vector, axis=-1, keepdims=True)
    mirror[..., 0] += np.copysign(1.0, mirror[..., 0])
    reflection = np.eye(vector.shape[-1]) - mirror[..., :, None] * mirror[..., None, :] / np.abs(mirror[..., :1, None])
    return reflection[..., 1:]
