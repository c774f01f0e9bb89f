"""Rescale the unknowns of a sparse matrix, which keeps its eigenvalues and makes them less sensitive to rounding.

The logarithms that come with a new matrix are those of the factors that turn its eigenvectors into the old ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .arrays import Array

_MOST_PASSES = 30
_LARGEST_IMBALANCE = 64  # In powers of two, for one pass: an empty row or column would ask for any factor.
_FAINT_COUPLING = 1e-8  # As a share of the strongest. It stands in for none, which no finite factor would balance.
_WORTH_BALANCING = 4  # The ratio of two fields' factors.
_SYMMETRIC = 1e-12  # Opposite entries whose logarithms differ by less than twice this differ by rounding.
_ANCHOR = 1e-13  # Added to the diagonal of a graph's Laplacian, which is otherwise singular.
_LARGEST_EXPONENT = 300  # Its exponential, times an entry, is still finite.


def balanced(matrix: Any) -> tuple[Any, Array]:
    """A diagonal similarity, by powers of two, that undoes most of the difference between the fields' units.

    It evens each row's norm with its column's, as in Parlett and Reinsch (Numerische Mathematik 13, 1969). All
    unknowns are scaled at once, so each takes half of their step.
    """
    entries = matrix.tocoo()
    n = matrix.shape[0]
    sizes = abs(entries.data)
    scales = np.ones(n)
    for _ in range(_MOST_PASSES):
        row_norms = np.bincount(entries.row, sizes, n) + 1e-300
        column_norms = np.bincount(entries.col, sizes, n) + 1e-300
        imbalance = np.clip(np.log2(row_norms) - np.log2(column_norms), -_LARGEST_IMBALANCE, _LARGEST_IMBALANCE)
        powers = np.trunc(imbalance / 4)
        if not powers.any():
            break
        scales *= 2**powers
        sizes = abs(entries.data) * scales[entries.col] / scales[entries.row]
    scaled = type(matrix)((np.copysign(sizes, entries.data), (entries.row, entries.col)), shape=(n, n))
    return scaled, np.log(scales)


def balanced_by_field(matrix: Any, fields: Array) -> Any | None:
    """A similar CSR matrix in which the couplings between whole fields are even both ways; None if they are already.

    Under cross-diffusion one coupling is as strong as diffusion, and the opposite one only as a reaction. Both then
    become their geometric mean. `balanced` leaves them, as they are no larger than the diagonal.
    """
    from scipy.linalg import matrix_balance

    count = fields.max() + 1
    of_rows = np.repeat(fields, np.diff(matrix.indptr))
    of_columns = fields[matrix.indices]
    couplings = np.bincount(of_rows * count + of_columns, abs(matrix.data), count**2).reshape(count, count)
    couplings += _FAINT_COUPLING * couplings.max()
    np.fill_diagonal(couplings, 0)
    _, (scales, _) = matrix_balance(couplings, permute=False, separate=True)
    if scales.max() < _WORTH_BALANCING * scales.min():
        return None
    evened = matrix.data * scales[of_columns] / scales[of_rows]
    return type(matrix)((evened, matrix.indices, matrix.indptr), matrix.shape)


def symmetrised(matrix: Any) -> tuple[Any, Array]:
    """A diagonal similarity that evens out each pair of opposite entries, as far as least squares can.

    Drift between walls makes eigenvectors grow exponentially along the domain, and rounding would then move the
    eigenvalues by more than their spacing. Scales exp(s) make a[i, j] and a[j, i] equal in size if s[i] - s[j] is
    log|a[i, j]/a[j, i]|/2. Fitting that over all pairs, weighted by their sizes, is a system with the Laplacian of the
    matrix's graph. If the result is no smaller than the matrix, the matrix is returned as it is.
    """
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import spsolve

    n = matrix.shape[0]
    unchanged = matrix, np.zeros(n)
    entries = matrix.tocoo()
    rows, columns = entries.row, entries.col
    sizes = abs(entries.data)
    if not len(sizes):
        return unchanged
    opposite = abs(np.asarray(matrix[columns, rows]).ravel())
    paired = (rows != columns) & (sizes > 0) & (opposite > 0)
    weights = np.where(paired, np.maximum(sizes, opposite), 0)
    differences = np.log(np.where(paired, sizes, 1) / np.where(paired, opposite, 1)) / 2
    if abs(differences[paired]).max(initial=0) < _SYMMETRIC:
        return unchanged
    graph = csr_array((weights, (rows, columns)), shape=matrix.shape)
    degrees = graph.sum(axis=1)
    laplacian = diags_array(np.where(degrees > 0, degrees * (1 + _ANCHOR), 1)) - graph
    logs = spsolve(laplacian.tocsc(), np.bincount(rows, weights * differences, n), "MMD_AT_PLUS_A")
    evened = entries.data * np.exp(np.clip(logs[columns] - logs[rows], -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    if abs(evened).sum() < sizes.sum():
        return csr_array((evened, (rows, columns)), matrix.shape), logs
    return unchanged
