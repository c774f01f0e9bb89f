"""The mean of an expression over each of many equal boxes, however narrow its peaks.

A box is halved along every axis until two Gauss rules agree on it. No rule sees a peak that falls between its nodes, so
a box is also halved while the expression's interval bounds lie far beyond the values at those nodes.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from .arrays import Array
from .formulas import evaluate
from .intervals import bounds

_TOLERANCE = 1e-10  # On each box's integral, as a share of the integral of the expression's size over all of them.
_MOST_HALVINGS = 40  # Beyond this, rounding would run the nodes of a box together.
_MOST_NODES = 4_000_000  # After the first pass; some tenths of a second. Jumps along curves use them all.
_NODES_AT_ONCE = 2**18


def box_means(
    expression: sp.Expr,
    centres: Mapping[sp.Symbol, Array],
    widths: Mapping[sp.Symbol, float],
    values: Mapping[sp.Basic, Any],
) -> tuple[Array, Array, bool]:
    """The mean over each box, an estimate of its error, and whether the expression seems to have a pole in any.

    `centres` has a row over the boxes for each axis, and each of `values` is a number or such a row.
    """
    axes = list(centres)
    middles = np.array([centres[axis] for axis in axes])
    half = np.array([widths[axis] for axis in axes])[:, None] / 2
    count = middles.shape[1]
    owners = np.arange(count)
    corners = np.array(list(product((-1, 1), repeat=len(axes)))).T
    nodes_per_box = _rules(len(axes))[0].shape[1]
    nodes_left = _MOST_NODES
    means, errors = np.zeros((2, count))
    for halvings in range(_MOST_HALVINGS + 1):
        pieces = np.array_split(np.arange(len(owners)), 1 + len(owners) * nodes_per_box // _NODES_AT_ONCE)
        found = [_estimates(expression, axes, middles[:, p], half, _of_boxes(values, owners[p])) for p in pieces]
        parts, doubts, unseen = np.concatenate(found, axis=1) / corners.shape[1] ** halvings
        tolerance = _TOLERANCE * (np.nansum(abs(means)) + np.nansum(abs(parts)))
        is_open = np.maximum(doubts, unseen) > tolerance
        nodes_left -= int(is_open.sum()) * corners.shape[1] * nodes_per_box
        has_pole = bool(np.isinf(unseen).any())
        if halvings == _MOST_HALVINGS:  # What is still open holds a pole, and all its share is in doubt.
            doubts = np.where(is_open, _MOST_HALVINGS * abs(parts), doubts)
        if halvings == _MOST_HALVINGS or nodes_left < 0:
            doubts = np.maximum(doubts, np.where(np.isfinite(unseen), unseen, 0))
            is_open[:] = False
        means += np.bincount(owners[~is_open], parts[~is_open], count)
        errors += np.bincount(owners[~is_open], doubts[~is_open] ** 2, count)  # They have either sign.
        if not is_open.any():
            break
        half = half / 2
        middles = (middles[:, is_open, None] + (half * corners)[:, None, :]).reshape(len(axes), -1)
        owners = np.repeat(owners[is_open], corners.shape[1])
    return means, np.sqrt(errors), has_pole


def _of_boxes(values: Mapping[sp.Basic, Any], boxes: Array) -> dict[sp.Basic, Any]:
    return {symbol: value[boxes] if np.ndim(value) else value for symbol, value in values.items()}


def _estimates(
    expression: sp.Expr, axes: list[sp.Symbol], middles: Array, half: Array, values: Mapping[sp.Basic, Any]
) -> Array:
    """Rows over the boxes: the mean, the two rules' difference, and the height of what may lie between the nodes."""
    nodes, weights = _rules(len(axes))
    places = dict(zip(axes, middles[:, None, :] + (half * nodes)[:, :, None], strict=True))
    samples = evaluate(expression, {**values, **places})
    box = dict(zip(axes, zip(middles - half, middles + half, strict=True), strict=True))
    low, high = bounds(expression, box, values)
    with np.errstate(all="ignore"):
        fine, coarse = weights @ samples
        least, most = samples.min(axis=0), samples.max(axis=0)
        beyond = np.maximum(high - most, least - low)
        return np.array([fine, abs(fine - coarse), np.where(beyond > most - least, beyond, 0.0)])


@cache
def _rules(ndim: int) -> tuple[Array, Array]:
    """The nodes of the products of Gauss's rules of four and of three points, as columns, and each one's weights."""
    nodes, weights = [], []
    for row, points in enumerate((4, 3)):
        line = zip(*np.polynomial.legendre.leggauss(points), strict=True)
        for chosen in product(line, repeat=ndim):
            nodes.append([node for node, _ in chosen])
            weights.append(np.eye(2)[row] * np.prod([weight / 2 for _, weight in chosen]))
    return np.transpose(nodes), np.transpose(weights)
