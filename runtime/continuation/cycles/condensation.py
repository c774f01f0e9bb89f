"""The linear algebra of collocation: each interval's inner nodes are eliminated, and a sparse cyclic system is left."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from kinegen.runtime.numerics.arrays import Vector


def condensed(
    blocks: Vector, gauge: Vector, row: Vector
) -> tuple[Callable[[Vector], Vector], Callable[[], float]] | None:
    """A solver, and the sign of the determinant. None if the matrix is singular.

    The unknowns are the nodes, then one per interval, then the parameter. An interval's `blocks` act on its nodes up
    to the next interval's first, on its own unknown and on the parameter. Its `gauge` acts on its first node, on its
    own unknown and on that of the interval before.
    """
    count, inner = blocks.shape[:2]
    n = gauge.shape[1] - 2
    try:
        inverse = np.linalg.inv(blocks[:, :, n:-2])
    except np.linalg.LinAlgError:
        return None
    response = inverse @ np.concatenate([blocks[:, :, :n], blocks[:, :, -2:]], axis=2)
    weights = row[: count * inner].reshape(count, inner)
    through = -(weights[:, None, n:] @ response[:, :-n])[:, 0]
    last = np.column_stack([weights[:, :n], row[count * inner : -1]]) + through[:, :-1]
    # A faint last row is the last to be chosen as a pivot, and so does not fill the factors.
    faint, sizes = 1e-4 / (np.abs(last).max() + abs(row[-1])), 1 + np.abs(response[:, -n:]).max(axis=2)
    parts = [
        response[:, -n:] / sizes[..., None],
        1 / sizes,
        gauge,
        faint * last,
        faint * (row[-1:] + through[:, -1].sum()),
    ]
    entries = np.concatenate([part.ravel() for part in parts])
    order, indices, starts = _pattern(count, n)
    if not np.isfinite(entries.sum()):
        return None
    try:
        factors = splu(csc_array((entries[order], indices, starts)), permc_spec="NATURAL")
    except RuntimeError:
        return None

    def solve(right: Vector) -> Vector:
        local = (inverse @ right[: count * inner].reshape(count, inner, 1))[..., 0]
        reduced = np.column_stack([local[:, -n:] / sizes, right[count * inner : -1]])
        solution = factors.solve(np.append(reduced, faint * (right[-1] - (weights[:, n:] * local[:, :-n]).sum())))
        known = np.column_stack([solution[:-1].reshape(count, n + 1), np.full(count, solution[-1])])
        rest = local[:, :-n] - (response[:, :-n] @ known[..., None])[..., 0]
        return np.concatenate([np.column_stack([known[:, :n], rest]).ravel(), known[:, n], solution[-1:]])

    def sign() -> float:
        return float(np.prod(np.sign(factors.U.diagonal()))) * _parity(factors.perm_r) * _parity(factors.perm_c)

    return solve, sign


@lru_cache(maxsize=32)
def _pattern(count: int, n: int) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The order that sorts the entries by column, and the compressed columns."""
    size = count * (n + 1) + 1
    own = np.arange(size - 1).reshape(count, n + 1)
    with_parameter = np.column_stack([own, np.full(count, size - 1)])
    places = [
        (own[:, :n, None], with_parameter[:, None]),
        (own[:, :n], np.roll(own, -1, axis=0)[:, :n]),
        (own[:, n:], np.column_stack([own, np.roll(own[:, n], 1)])),
        (np.array(size - 1), np.arange(size)),
    ]
    rows, columns = np.concatenate([np.reshape(np.broadcast_arrays(*pair), (2, -1)) for pair in places], axis=1)
    order = np.lexsort((rows, columns))
    return order, rows[order].astype(np.int32), np.searchsorted(columns[order], np.arange(size + 1)).astype(np.int32)


def _parity(permutation: NDArray[Any]) -> int:
    places, sign = permutation.tolist(), 1
    for i in range(len(places)):
        while (j := places[i]) != i:
            places[i], places[j], sign = places[j], j, -sign
    return sign
