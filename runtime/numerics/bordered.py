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

from .arrays import Vector, length
from .sparse_lu import sparse_lu

# Beyond these, new factors cost less than more refinement: on a plane, about a dozen solves.
MOST_REFINEMENTS = 7
SLOWEST_CONTRACTION = 0.1


class Factors:
    """The sparse LU factors of a matrix, less `weight` at the diagonal places `pins`.

    The pins remove null vectors that the matrix is known to have. Raises RuntimeError if it is singular all the same.
    """

    def __init__(self, matrix: Any, pins: list[int]) -> None:
        self.pins = pins
        self.weight = float(np.abs(matrix.data).max(initial=0)) or 1.0
        self.lu = sparse_lu(matrix, -self.weight * np.bincount(pins, minlength=matrix.shape[0]))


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
        return first + self._by_elimination(right - self._times(first))

    def refined(self, right: Vector, scale: Vector, accuracy: float) -> Vector | None:
        """The solution by repeated refinement, to a relative `accuracy` in units of `scale`.

        None if the factors are of too different a matrix for that to converge quickly.
        """
        solution = self._by_elimination(right)
        size = previous = length(solution, scale)
        for _ in range(MOST_REFINEMENTS):
            correction = self._by_elimination(right - self._times(solution))
            solution += correction
            change = length(correction, scale)
            if not change <= SLOWEST_CONTRACTION * previous:
                return None
            if change * change <= accuracy * size * previous:  # The next change would shrink as this one did.
                return solution
            previous = change
        return None

    def sign(self) -> float:
        """The sign of the determinant."""
        _, _, schur = self._eliminated
        return (-1.0) ** len(self.factors.pins) * self.factors.lu.sign() * float(np.linalg.slogdet(schur)[0])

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
        columns = [*self.columns.T, *(self.factors.weight * picks)]
        solved = np.column_stack([self.factors.lu.solve(column) for column in columns])
        return rows, solved, corner - rows @ solved

    def _times(self, vector: Vector) -> Vector:
        upper, lower = np.split(vector, [self.matrix.shape[0]])
        return np.concatenate([self.matrix @ upper + self.columns @ lower, self.rows @ upper + self.corner @ lower])

    def _by_elimination(self, right: Vector) -> Vector:
        rows, solved, schur = self._eliminated
        n = self.matrix.shape[0]
        upper = self.factors.lu.solve(right[:n])
        lower = np.linalg.solve(schur, np.append(right[n:], np.zeros(len(self.factors.pins))) - rows @ upper)
        return np.concatenate([upper - solved @ lower, lower[: len(self.corner)]])
