"""Sparse matrices with a few dense rows and columns, which are kept out of the sparse factorisation.

Block elimination alone loses accuracy where the sparse part is nearly singular, as at a fold. One step of iterative
refinement restores it (Govaerts and Pryce, Block elimination with one iterative refinement solves bordered linear
systems accurately, BIT 30, 1990).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Vector

PIVOT_THRESHOLD = 0.01  # A diagonal entry of this share of its column's largest is the pivot, which keeps the fill low.


class Factors:
    """The sparse LU factors of a matrix, less `weight` at the diagonal places `pins`.

    The pins remove null vectors that the matrix is known to have. Raises RuntimeError if it is singular all the same.
    """

    def __init__(self, matrix: Any, pins: list[int]) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        self.pins = pins
        self.weight = float(np.abs(matrix.data).max(initial=0)) or 1.0
        shifts = csc_array((np.full(len(pins), self.weight), (pins, pins)), shape=matrix.shape)
        pinned = csc_array(matrix - shifts)
        self.lu = splu(pinned, "MMD_AT_PLUS_A", diag_pivot_thresh=PIVOT_THRESHOLD, options={"SymmetricMode": True})

    def sign(self) -> float:
        """The sign of the pinned matrix's determinant. A permutation of n things in c cycles has the parity n - c."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        n = len(self.lu.perm_r)
        permutation = csr_array((np.ones(n), (self.lu.perm_r, self.lu.perm_c)))
        cycles, _ = connected_components(permutation, directed=False)
        return (-1.0) ** (n - cycles + np.count_nonzero(self.lu.U.diagonal() < 0))


@dataclass(frozen=True, eq=False)
class Bordered:
    """The matrix [[matrix, columns], [rows, corner]].

    Each pin is undone by one more row and column. `factors` may be those of a matrix that differs little from this.
    """

    matrix: Any
    columns: Vector
    rows: Vector
    corner: Vector
    factors: Factors

    def solve(self, right: Vector) -> Vector:
        """The solution for a right side, by block elimination and a step of refinement."""
        first = self._by_elimination(right)
        n = self.matrix.shape[0]
        upper, lower = first[:n], first[n:]
        product = np.concatenate([self.matrix @ upper + self.columns @ lower, self.rows @ upper + self.corner @ lower])
        return first + self._by_elimination(right - product)

    def sign(self) -> float:
        """The sign of the determinant."""
        _, _, schur = self._eliminated
        return (-1.0) ** len(self.factors.pins) * self.factors.sign() * float(np.linalg.slogdet(schur)[0])

    @cached_property
    def _eliminated(self) -> tuple[Vector, Vector, Vector]:
        """With the pins' borders added: the rows, the factors' solutions for the columns, and the Schur complement."""
        pins = self.factors.pins
        borders = len(self.corner)
        picks = np.zeros((len(pins), self.matrix.shape[0]))
        picks[np.arange(len(pins)), pins] = 1.0
        corner = -np.eye(borders + len(pins))
        corner[:borders, :borders] = self.corner
        rows = np.vstack([self.rows, picks])
        solved = self.factors.lu.solve(np.hstack([self.columns, self.factors.weight * picks.T]))
        return rows, solved, corner - rows @ solved

    def _by_elimination(self, right: Vector) -> Vector:
        rows, solved, schur = self._eliminated
        n = self.matrix.shape[0]
        upper = self.factors.lu.solve(right[:n])
        lower = np.linalg.solve(schur, np.append(right[n:], np.zeros(len(self.factors.pins))) - rows @ upper)
        return np.concatenate([upper - solved @ lower, lower[: len(self.corner)]])
