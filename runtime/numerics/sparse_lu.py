"""LU factors of sparse matrices whose pattern is nearly symmetric and comes again and again, as a stencil's does.

The order of elimination and the fronts are found once for each pattern, which leaves only dense arithmetic for each
matrix. That order is fixed, so a matrix that has no safe pivots in it goes to SuperLU, which may swap any rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from kinegen.runtime.native.frontal import FrontalFactors, Fronts, postorder

from .arrays import Array, Vector

# A pivot is at least this share of every other entry in its column. A low share keeps the order, and so the fill.
FRONTAL_THRESHOLD = 1e-3
SUPERLU_THRESHOLD = 1e-2
KEPT_PATTERNS = 2  # A matrix and its transpose.
_SUPERLU = {"permc_spec": "MMD_AT_PLUS_A", "relax": 1, "panel_size": 4, "options": {"SymmetricMode": True}}


class LU(Protocol):
    """The factors of a square matrix."""

    def solve(self, right: Array) -> Array:
        """The solution for one right side."""

    def sign(self) -> float:
        """The sign of the determinant, if the matrix is real."""


def sparse_lu(matrix: Any, diagonal: Array) -> LU:
    """The factors of a real sparse matrix plus a `diagonal`, which may be complex. RuntimeError if it is singular."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    matrix = matrix.tocsr()
    if not np.iscomplexobj(diagonal):
        plan = _plan(matrix.indptr.astype(np.intc).tobytes(), matrix.indices.astype(np.intc).tobytes())
        try:
            return _Frontal(plan, FrontalFactors(plan.fronts, np.append(matrix.data, diagonal), FRONTAL_THRESHOLD))
        except np.linalg.LinAlgError:
            pass
    return _SuperLU(splu(csc_array(matrix + diags_array(diagonal)), diag_pivot_thresh=SUPERLU_THRESHOLD, **_SUPERLU))


@dataclass(frozen=True, eq=False)
class _Plan:
    """The unknowns in their `order` of elimination, each one's place in that, and the fronts."""

    order: Array
    places: Array
    fronts: Fronts


@lru_cache(maxsize=KEPT_PATTERNS)
def _plan(row_starts: bytes, column_indices: bytes) -> _Plan:
    """The plan for the entries of a CSR matrix, followed by those of a diagonal."""
    from scipy.sparse import csc_array, csr_array
    from scipy.sparse.linalg import spilu

    counts: Array = np.diff(np.frombuffer(row_starts, np.intc))
    n = len(counts)
    rows = np.append(np.repeat(np.arange(n), counts), np.arange(n))
    columns: Array = np.append(np.frombuffer(column_indices, np.intc), np.arange(n))

    def graph(places: Array) -> Any:
        pattern = csr_array((np.ones(len(rows)), (places[rows], places[columns])), shape=(n, n))
        return pattern + pattern.T

    # SciPy gives its minimum degree ordering only with factors. Incomplete ones of a dominant diagonal cost least.
    dominant = csc_array((np.where(rows == columns, float(n), 1e-3), (rows, columns)), shape=(n, n))
    places = spilu(dominant, drop_tol=1, fill_factor=1, **_SUPERLU).perm_c
    places = postorder(graph(places))[places].astype(np.intp)
    return _Plan(np.argsort(places), places, Fronts(graph(places), places[rows], places[columns]))


@dataclass(frozen=True, eq=False)
class _Frontal:
    plan: _Plan
    factors: FrontalFactors

    def solve(self, right: Vector) -> Vector:
        vector = right.take(self.plan.order)
        self.factors.solve_in_place(vector)
        return vector.take(self.plan.places)

    def sign(self) -> float:
        return self.factors.sign()


@dataclass(frozen=True, eq=False)
class _SuperLU:
    factors: Any

    def solve(self, right: Array) -> Array:
        return self.factors.solve(right)

    def sign(self) -> float:
        """A permutation of n things in c cycles has the parity n - c."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        n = len(self.factors.perm_r)
        permutation = csr_array((np.ones(n), (self.factors.perm_r, self.factors.perm_c)))
        cycles, _ = connected_components(permutation, directed=False)
        return (-1.0) ** (n - cycles + np.count_nonzero(self.factors.U.diagonal() < 0))
