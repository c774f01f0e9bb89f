"""Small dense matrices, straight through LAPACK: at this size the usual wrappers cost more than the arithmetic."""

from __future__ import annotations

import cmath
import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from kinegen.runtime.native.small_arrays import BorderedLU

from .arrays import Vector
from .newton import RANK, Linear

Spectrum = NDArray[np.complex128]
EIGENVALUE_NOISE = 1e-12  # As a share of the largest eigenvalue.


def bordered(residual: Vector, jacobian: Vector, row: Vector, scale: Vector) -> Linear | None:
    """The LU factors of a Jacobian with `row` below it, or None if that is singular or not finite.

    Rows and columns are equilibrated, so that the choice of pivots does not depend on the units.
    """
    try:
        factors = BorderedLU(jacobian, row, scale)
    except np.linalg.LinAlgError:
        return None
    return Linear(residual, factors.solve, factors.determinant) if is_finite(residual) else None


def is_finite(array: Vector) -> bool:
    """Whether the sum of the entries is finite, as it is if they all are and none is near overflow."""
    return math.isfinite(sum(array.ravel().tolist()))


def part(array: Vector, *indices: NDArray[np.intp]) -> Vector:
    """The entries at these indices along each axis, as `array[np.ix_(*indices)]`."""
    for axis, chosen in enumerate(indices):
        array = array.take(chosen, axis)
    return array


def appended(array: Vector, last: Vector | float) -> Vector:
    """A vector with one more entry, or a matrix with one more row."""
    return np.concatenate([array, [last]])


def shortest_solution(matrix: Vector, right: Vector) -> Vector:
    """The shortest of the vectors that solve a system best, if it has no more equations than unknowns."""
    rows, columns = matrix.shape
    padded = np.zeros(columns)
    padded[:rows] = right
    if not rows:
        return padded
    _, solution, _, _, _, failed = lapack.dgelss(matrix, padded, RANK)
    if failed:
        raise np.linalg.LinAlgError
    return solution


def inverse(matrix: Vector) -> Vector:
    """Raises LinAlgError if the matrix is singular."""
    factors, pivots, singular = lapack.dgetrf(matrix)
    if singular:
        raise np.linalg.LinAlgError
    return lapack.dgetri(factors, pivots)[0]


def eigenvalues(matrix: Vector) -> Spectrum:
    """The eigenvalues of a real matrix, in no order. All are NaN if it is not finite."""
    if not is_finite(matrix):
        return np.full(len(matrix), np.nan, complex)
    if len(matrix) < 2:
        return matrix.ravel().astype(complex)
    real, imaginary, _, _, failed = lapack.dgeev(matrix, compute_vl=0, compute_vr=0)
    return real * complex(np.nan) if failed else real + 1j * imaginary


def by_real_part(*parts: Spectrum) -> Spectrum:
    """The eigenvalues of all the parts, by falling real part. All are NaN if any is.

    The real part at each rank is continuous along a branch, so it can serve as a test function.
    """
    values = np.concatenate(parts)
    values.sort()  # Any NaN goes last.
    if len(values) and cmath.isnan(values[-1]):
        values[:] = np.nan
    return values[::-1]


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
