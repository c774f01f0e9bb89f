"""The rightmost eigenvalues of a real matrix that is known only by its products with vectors.

ARPACK's restarted Arnoldi process finds them, but may pass over a copy of a multiple eigenvalue. So what has been found
is deflated, and the search begins again from a new random vector until it finds nothing further right.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .arrays import Array, ordered
from .rightmost import Rightmost, leading

_TOLERANCE = 1e-10  # ARPACK's, which is relative to each eigenvalue. They are moved right, so that none is zero.
_OFFSET = 1e-3  # By this share of the matrix's norm.
_TIE = 1e-10  # Real parts within this share of the norm are equal.
_SPARE_VECTORS = 80  # In the basis. A stiff matrix needs a long one between restarts.
_MOST_RESTARTS = 1000
_MOST_SEARCHES = 8
_INDEPENDENT = 1e-6  # A unit eigenvector adds a direction if this much of it lies outside those found.


def rightmost_by_products(times: Callable[[Array], Array], size: int, count: int) -> Rightmost:
    """As `rightmost`, for the matrix that `times` multiplies by."""
    rng = np.random.default_rng(0)
    norm = float(np.linalg.norm(times(rng.standard_normal(size))) / np.sqrt(size)) or 1.0
    found = np.empty((0, size))  # Orthonormal rows that span an invariant subspace.
    eigenvalues, mixtures = np.empty(0, complex), np.empty((0, 0))
    doubt: str | None = "each new search found further copies of them"
    for _ in range(_MOST_SEARCHES):
        values, vectors, has_converged = _search(times, found, norm, count, rng)
        line = ordered(eigenvalues)[count - 1].real + _TIE * norm if len(eigenvalues) >= count else -np.inf
        if has_converged and not (values.real > line).any():
            doubt = None
            break
        found = _extended(found, vectors)
        eigenvalues, mixtures = np.linalg.eig(found @ np.reshape([times(row) for row in found], found.shape).T)
        if not has_converged:
            doubt = "the search did not converge, as the eigenvalues lie close together beside the fastest rates"
            break
    eigenvalues, mixtures = leading(eigenvalues, mixtures, count, np.inf)
    return Rightmost(eigenvalues, found.T @ mixtures, doubt)


def _search(
    times: Callable[[Array], Array], found: Array, norm: float, count: int, rng: np.random.Generator
) -> tuple[Array, Array, bool]:
    """The rightmost eigenpairs outside the span of `found`, and whether all that were asked for have converged."""
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    size = found.shape[1]
    offset = _OFFSET * norm

    def deflated(vector: Array) -> Array:
        """What is found is sent far to the left."""
        within = (found @ vector) @ found
        image = times(vector - within)
        return image - (found @ image) @ found - norm * within + offset * vector

    matrix = LinearOperator((size, size), deflated, dtype=float)
    basis = min(size, 2 * count + _SPARE_VECTORS)
    start = rng.standard_normal(size)
    try:
        values, vectors = eigs(matrix, count, which="LR", v0=start, ncv=basis, maxiter=_MOST_RESTARTS, tol=_TOLERANCE)
    except ArpackNoConvergence as partial:
        return partial.eigenvalues - offset, partial.eigenvectors, False
    return values - offset, vectors, True


def _extended(found: Array, vectors: Array) -> Array:
    """Orthonormal rows that span the real and imaginary parts of these columns as well."""
    rows = np.concatenate([vectors.real.T, vectors.imag.T])
    rows = rows - rows @ found.T @ found
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return np.concatenate([found, directions[sizes > _INDEPENDENT]])
