"""Sparse matrices with a few dense rows and columns, which are kept out of the sparse factorisation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Vector


class Factors:
    """Of a matrix less `weight` at the diagonal places `pins`, which remove the null vectors that it is known to have.

    Raises RuntimeError if that is singular.
    """

    def __init__(self, matrix: Any, pins: list[int]) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        self.pins, self.weight = pins, float(np.abs(matrix.data).max(initial=0)) or 1.0
        pinned = csc_array(matrix - csc_array((np.full(len(pins), self.weight), (pins, pins)), shape=matrix.shape))
        self.lu = splu(pinned, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})

    def sign(self) -> float:
        """Of the determinant."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        n = len(self.lu.perm_r)
        cycles = connected_components(csr_array((np.ones(n), (self.lu.perm_r, self.lu.perm_c))), directed=False)[0]
        return (-1.0) ** (n - cycles + np.count_nonzero(self.lu.U.diagonal() < 0))


@dataclass(frozen=True, eq=False)
class Bordered:
    """[[matrix, columns], [rows, corner]], solved by block elimination and a step of refinement.

    Each pin is undone by one more row and column. `factors` may be those of a matrix that differs little from this.
    """

    matrix: Any
    columns: Vector
    rows: Vector
    corner: Vector
    factors: Factors

    @cached_property
    def _eliminated(self) -> tuple[Vector, Vector, Vector]:
        pins, n, k = self.factors.pins, self.matrix.shape[0], len(self.corner)
        picks, corner = np.zeros((len(pins), n)), -np.eye(k + len(pins))
        picks[np.arange(len(pins)), pins], corner[:k, :k] = 1.0, self.corner
        rows = np.vstack([self.rows, picks])
        solved = self.factors.lu.solve(np.hstack([self.columns, self.factors.weight * picks.T]))
        return rows, solved, corner - rows @ solved

    def solve(self, right: Vector) -> Vector:
        n, first = self.matrix.shape[0], self._roughly(right)
        upper, lower = first[:n], first[n:]
        product = np.concatenate([self.matrix @ upper + self.columns @ lower, self.rows @ upper + self.corner @ lower])
        return first + self._roughly(right - product)

    def _roughly(self, right: Vector) -> Vector:
        (rows, solved, schur), n = self._eliminated, self.matrix.shape[0]
        upper = self.factors.lu.solve(right[:n])
        lower = np.linalg.solve(schur, np.append(right[n:], np.zeros(len(self.factors.pins))) - rows @ upper)
        return np.concatenate([upper - solved @ lower, lower[: len(self.corner)]])

    def sign(self) -> float:
        return (-1.0) ** len(self.factors.pins) * self.factors.sign() * float(np.linalg.slogdet(self._eliminated[2])[0])
