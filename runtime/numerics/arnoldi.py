"""Arnoldi's process on the inverse of a shifted sparse matrix, and what it shows of where eigenvalues are not.

The process is that of Arnoldi (Quarterly of Applied Mathematics 9, 1951). Shift and invert, and deflation by Schur
vectors, are as in Saad, Numerical Methods for Large Eigenvalue Problems (2011). The test of exclusion is our own:

After m steps from a unit vector v, the next basis vector is p(B) v, where B is that inverse and p has the Ritz values
as its zeros. If B has the eigenvalue z with the unit left eigenvector y, then |p(z)| |y.v| <= 1, normal or not.
A random v has |y.v| near 1/sqrt(n), so wherever |p| is far above sqrt(n) there is, all but surely, no eigenvalue.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .sparse_lu import sparse_lu

MISS_CHANCE = 1e-4
"""About the chance that one run rules out the place of an eigenvalue that is there."""
TINY = 1e-300
"""Stands for zero in a divisor or a logarithm."""
_RITZ_ROUNDING = 1e-13  # As a share of the largest Ritz value: the error of a dense eigensolver on some 100 rows.
_BREAKDOWN = 1e-14  # A new vector with no greater share of its length outside the basis adds only rounding.
_LATEST = 3  # For a symmetric matrix, two rows would hold all of the next vector that is not new.
_CANCELLED = 0.7  # A pass that leaves less than this share of a vector's length has magnified its rounding.
_SCHUR_ALLOWANCE = 100  # Times the tolerance. A Schur vector mixes the residuals of the Ritz vectors before it.


@dataclass(frozen=True)
class RitzValues:
    """The Ritz values of the inverse after some steps, with their relative residuals.

    `log_threshold` is what the logarithm of the product of a point's distances from them must exceed to exclude it.
    """

    shift: complex
    of_inverse: Array
    residuals: Array
    log_threshold: float

    @property
    def eigenvalues(self) -> Array:
        """The estimates that they give of the matrix's own eigenvalues."""
        return self.shift - 1 / self.of_inverse

    def margins(self, points: Array) -> Array:
        """A number for each point, above zero if the matrix has no eigenvalue there but those that were deflated."""
        with np.errstate(all="ignore"):
            images = 1 / (self.shift - points)
            gaps = abs(images[:, None] - self.of_inverse) - _RITZ_ROUNDING * abs(self.of_inverse).max()
            return np.log(np.maximum(gaps, 0)).sum(axis=1) - self.log_threshold


def inverse_of(matrix: Any, shift: complex) -> Callable[[Array], Array] | None:
    """A function that multiplies by (shift - matrix)^-1, from a sparse LU. None if the shift is an eigenvalue."""
    try:
        return sparse_lu(-matrix, np.full(matrix.shape[0], shift if shift.imag else shift.real)).solve
    except RuntimeError:
        return None


class ArnoldiRun:
    """One run of at most `limit` steps from a random vector, which can be extended as needed.

    It stays in the complement of `deflated`: orthonormal rows that span a real invariant subspace.
    """

    def __init__(
        self, solve: Callable[[Array], Array], shift: complex, deflated: Array, limit: int, rng: np.random.Generator
    ) -> None:
        count, size = deflated.shape
        dtype = complex if shift.imag else float
        self.shift = shift
        self.steps = 0
        self.limit = min(limit, size - count)
        self.hessenberg = np.zeros((self.limit + 1, self.limit), dtype)
        self._solve = solve
        self._first = count  # The row of the basis at which the run's own vectors start.
        self._basis = np.empty((count + self.limit + 1, size), dtype)
        self._basis[:count] = deflated
        self._append(np.array(rng.standard_normal(size), dtype), count)

    def extend(self, steps: int) -> RitzValues:
        """Take that many more steps, or as many as are left."""
        for j in range(self.steps, min(self.steps + steps, self.limit)):
            row = self._first + j
            column = self._append(self._solve(self._basis[row]), row + 1)[self._first :]
            self.hessenberg[: j + 2, j] = column
            self.steps = j + 1
            if abs(column[-1]) < _BREAKDOWN * abs(column).max():  # The subspace is invariant.
                self.limit = self.steps
                break
        return self._ritz_values()

    def converged(self, ritz: RitzValues, chosen: Array, tolerance: float) -> Array:
        """Real orthonormal rows that span the chosen Ritz vectors and their conjugates.

        They come from Schur vectors, which stay independent where eigenvectors are nearly parallel.
        """
        from scipy.linalg import schur

        def is_chosen(real: complex, imaginary: float = 0.0) -> bool:
            return bool(chosen[abs(ritz.of_inverse - (real + 1j * imaginary)).argmin()])

        m = self.steps
        try:
            form, vectors, count = schur(self.hessenberg[:m, :m], sort=is_chosen)
        except np.linalg.LinAlgError:
            return np.empty((0, self._basis.shape[1]))
        residuals = abs(self.hessenberg[m, m - 1] * vectors[-1, :count]) / np.linalg.norm(form[:, :count], axis=0)
        too_large = residuals > _SCHUR_ALLOWANCE * tolerance
        if too_large.any():
            count = int(too_large.argmax())
        if 0 < count < m and form[count, count - 1]:  # Never half of a conjugate pair.
            count -= 1
        rows = vectors[:, :count].T @ self._basis[self._first : self._first + m]
        if not self.shift.imag or not count:
            return rows.real
        # A real eigenvector's two parts are parallel but for its error, which is up to the root of its residual.
        _, sizes, rows = np.linalg.svd(np.concatenate([rows.real, rows.imag]), full_matrices=False)
        return rows[sizes > 10 * math.sqrt(tolerance)]

    def _append(self, vector: Array, row: int) -> Array:
        """Classical Gram-Schmidt. Returns the coefficients, the last being the length of what was new.

        Most of a vector lies along the deflated rows and the latest, so those are removed first. One pass over all
        the rows then does, unless that too cancels much (Daniel, Gragg, Kaufman and Stewart, Math. Comp. 30, 1976).
        """
        weights = np.zeros(row, vector.dtype)

        def remove(rows: slice) -> float:
            part = (self._basis[rows] @ vector.conj()).conj()
            vector[:] -= part @ self._basis[rows]
            weights[rows] += part
            return max(float(np.linalg.norm(vector)), TINY)

        remove(slice(self._first))
        before = remove(slice(max(self._first, row - _LATEST), row))
        length = remove(slice(row))
        if length < _CANCELLED * before:
            length = remove(slice(row))
        self._basis[row] = vector / length
        return np.append(weights, length)

    def _ritz_values(self) -> RitzValues:
        m = self.steps
        values, vectors = np.linalg.eig(self.hessenberg[:m, :m])
        values = np.where(values == 0, TINY, values).astype(complex)
        lengths = abs(self.hessenberg.diagonal(-1)[:m])
        residuals = lengths[-1] * abs(vectors[-1]) / abs(values)
        # p is the monic polynomial of the Ritz values, divided by the product of the lengths.
        log_threshold = np.log(lengths).sum() + math.log(math.sqrt(self._basis.shape[1]) / MISS_CHANCE)
        return RitzValues(self.shift, values, residuals, float(log_threshold))
