"""Arnoldi's process on the inverse of a shifted sparse matrix, and what it proves of where eigenvalues are not.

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

MISS_CHANCE = 1e-4
"""About the chance that one sweep rules out the place of an eigenvalue that is there."""


@dataclass(frozen=True)
class Evidence:
    """The Ritz values of the inverse, their relative residuals, and the logarithm of the bar that |p| must clear."""

    shift: complex
    ritz: Array
    residuals: Array
    bar: float

    @property
    def eigenvalues(self) -> Array:
        return self.shift - 1 / self.ritz

    def margins(self, points: Array) -> Array:
        """Above zero at the points where the matrix has no eigenvalue, other than those that were set aside."""
        with np.errstate(all="ignore"):
            gaps = abs(1 / (self.shift - points)[:, None] - self.ritz) - 1e-13 * abs(self.ritz).max()
            return np.log(np.maximum(gaps, 0)).sum(axis=1) - self.bar


def inverse_of(matrix: Any, shift: complex) -> Callable[[Array], Array] | None:
    """Multiplies by (shift - matrix)^-1. None if the shift is an eigenvalue."""
    from scipy.sparse import csc_array, identity
    from scipy.sparse.linalg import splu

    shifted = csc_array(identity(matrix.shape[0]) * (shift if shift.imag else shift.real) - matrix)
    try:
        # A stencil's pattern is nearly symmetric, and this ordering halves the fill.
        return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}).solve
    except RuntimeError:
        return None


class Sweep:
    """From a random vector, in the complement of `known`: orthonormal rows that span a real invariant subspace."""

    def __init__(
        self, solve: Callable[[Array], Array], shift: complex, known: Array, limit: int, chance: np.random.Generator
    ) -> None:
        self.solve, self.shift, self.first, self.steps = solve, shift, len(known), 0
        self.limit, kind = min(limit, known.shape[1] - len(known)), complex if shift.imag else float
        self.basis = np.empty((self.first + self.limit + 1, known.shape[1]), kind)
        self.hessenberg = np.zeros((self.limit + 1, self.limit), kind)
        self.basis[: self.first] = known
        self._append(np.array(chance.standard_normal(known.shape[1]), kind), self.first)

    def _append(self, vector: Array, row: int) -> Array:
        """Gram-Schmidt, twice. Returns the coefficients, the last being the length of what was new."""
        earlier, weights = self.basis[:row], np.zeros(row, vector.dtype)
        for _ in range(2):
            part = (earlier @ vector.conj()).conj()
            vector -= part @ earlier
            weights += part
        length = max(float(np.linalg.norm(vector)), 1e-300)
        self.basis[row] = vector / length
        return np.append(weights, length)

    def extend(self, steps: int) -> Evidence:
        for j in range(self.steps, min(self.steps + steps, self.limit)):
            column = self._append(self.solve(self.basis[self.first + j]), self.first + j + 1)[self.first :]
            self.hessenberg[: j + 2, j], self.steps = column, j + 1
            if abs(column[-1]) < 1e-14 * abs(column).max():  # The subspace is invariant.
                self.limit = self.steps
                break
        m = self.steps
        ritz, vectors = np.linalg.eig(self.hessenberg[:m, :m])
        ritz = np.where(ritz == 0, 1e-300, ritz).astype(complex)
        lengths = abs(self.hessenberg.diagonal(-1)[:m])
        bar = np.log(lengths).sum() + math.log(math.sqrt(self.basis.shape[1]) / MISS_CHANCE)
        return Evidence(self.shift, ritz, lengths[-1] * abs(vectors[-1]) / abs(ritz), float(bar))

    def converged(self, evidence: Evidence, chosen: Array, tolerance: float) -> Array:
        """Real orthonormal rows that span the chosen Ritz vectors and their conjugates.

        They come from Schur vectors, which stay independent where eigenvectors are nearly parallel.
        """
        from scipy.linalg import schur

        def is_chosen(real: complex, imaginary: float = 0.0) -> bool:
            return bool(chosen[abs(evidence.ritz - (real + 1j * imaginary)).argmin()])

        m, none = self.steps, np.empty((0, self.basis.shape[1]))
        try:
            form, vectors, count = schur(self.hessenberg[:m, :m], sort=is_chosen)
        except np.linalg.LinAlgError:
            return none
        errors = abs(self.hessenberg[m, m - 1] * vectors[-1, :count]) / np.linalg.norm(form[:, :count], axis=0)
        count = int(np.append(errors > 100 * tolerance, True).argmax())
        count -= bool(0 < count < m and form[count, count - 1])  # Never half of a pair.
        rows = vectors[:, :count].T @ self.basis[self.first : self.first + m]
        if not self.shift.imag or not count:
            return rows.real
        _, sizes, rows = np.linalg.svd(np.concatenate([rows.real, rows.imag]), full_matrices=False)
        return rows[sizes > 10 * math.sqrt(tolerance)]
