"""Rescale the unknowns of a sparse matrix, which keeps its eigenvalues and makes them less sensitive to rounding.

Each function returns the new matrix, and the logarithms of the factors that turn its eigenvectors into the old ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .arrays import Array


def balanced(matrix: Any) -> tuple[Any, Array]:
    """A diagonal similarity, by powers of two, that undoes most of the difference between the fields' units."""
    entries, n = matrix.tocoo(), matrix.shape[0]
    sizes, scales = abs(entries.data), np.ones(n)
    for _ in range(30):
        rows, columns = (np.bincount(index, sizes, n) + 1e-300 for index in (entries.row, entries.col))
        powers = np.trunc(np.clip(np.log2(rows) - np.log2(columns), -64, 64) / 4)
        if not powers.any():
            break
        scales *= 2**powers
        sizes = abs(entries.data) * scales[entries.col] / scales[entries.row]
    return type(matrix)((np.copysign(sizes, entries.data), (entries.row, entries.col)), shape=(n, n)), np.log(scales)


def symmetrised(matrix: Any) -> tuple[Any, Array]:
    """A diagonal similarity that evens out each pair of opposite entries, as far as least squares can.

    Drift between walls makes eigenvectors grow exponentially along the domain, and rounding would then move the
    eigenvalues by more than their spacing.
    """
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import spsolve

    entries, unchanged = matrix.tocoo(), (matrix, np.zeros(matrix.shape[0]))
    rows, columns, sizes = entries.row, entries.col, abs(entries.data)
    if not len(sizes):
        return unchanged
    opposite = abs(np.asarray(matrix[columns, rows]).ravel())
    paired = (rows != columns) & (sizes > 0) & (opposite > 0)
    weights = np.where(paired, np.maximum(sizes, opposite), 0)
    slopes = np.log(np.where(paired, sizes, 1) / np.where(paired, opposite, 1)) / 2
    if abs(slopes[weights > 0]).max(initial=0) < 1e-12:
        return unchanged
    graph, n = csr_array((weights, (rows, columns)), shape=matrix.shape), matrix.shape[0]
    degrees = graph.sum(axis=1)
    laplacian = diags_array(np.where(degrees > 0, degrees * (1 + 1e-13), 1)) - graph
    logs = spsolve(laplacian.tocsc(), np.bincount(rows, weights * slopes, n), "MMD_AT_PLUS_A")
    evened = entries.data * np.exp(np.clip(logs[columns] - logs[rows], -300, 300))
    return (csr_array((evened, (rows, columns)), matrix.shape), logs) if abs(evened).sum() < sizes.sum() else unchanged
