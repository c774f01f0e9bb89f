"""Find the peaks and dips of a formula that are too narrow for its values at the cell centres to stand for it.

A cell is suspect if the formula's interval bounds there lie well beyond the values at the centres around, or if its own
value stands alone. The formula is then integrated over the cells nearby. Its feature is narrow if the centres give it a
plainly different amount. A step is never suspect, and a short wave has the right amount, so both keep their values.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import derivative, symbols_in
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import AXES, Noise
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.box_means import box_means
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.numerics.intervals import bounds

from .domain import Domain

_MANY_CELLS = 2**14
_WIDER = 4

_FAINT = 1e-6  # A feature lower than this share of the formula's range is passed over.
# As shares of the range of the values around a cell.
_HIDDEN = 0.15  # The top of a parabola lies at most 1/8 above the nearest centre.
_ALONE = 0.5  # From the top of a parabola, the first cell has 1/4 of the drop to the second.
_IRREGULAR = 0.02  # A mean that differs by this much from what the curvature at the centres predicts.

_REACH = 2  # The cells on each side of a suspect one that count as part of its feature.
# The error in a feature's amount that makes it narrow: as a share of the amount in all features, or of its own.
_WRONG_IN_ALL = 0.01  # That of a Gaussian whose standard deviation is half a cell.
_WRONG_ALONE = 0.2
_INTEGRATED = 0.01  # The error that the integration may leave, as a share of the features' amount.


@dataclass(frozen=True, eq=False)
class Narrow:
    """The narrow features of a formula. The arrays broadcast to the cells."""

    cells: Array  # Those in and around the features.
    means: Array  # Over each of those cells.
    is_integrated: bool  # Whether the means can be trusted.
    is_bounded: bool  # False near a pole.
    misjudged: float  # The largest error in one feature's amount, as a share of that amount.
    worst: int  # The cell whose centre misleads most.
    seen: float  # The amount in those cells, by the values at their centres.
    amount: float  # The same by the means.


def narrow_features(expression: sp.Expr, values: Mapping[sp.Basic, Any], domain: Domain) -> Narrow | None:
    """The narrow features, if there are any. `values` gives every symbol but the coordinates."""
    grid = domain.grid
    if grid is None or symbols_in(expression).isdisjoint(AXES):
        return None
    used = {node: value for node, value in values.items() if node in symbols_in(expression) or node.args}
    # Maps and noise are constant within a cell, and their roughness is no feature of the formula.
    typical = tuple((node, _typical(node, value)) for node, value in used.items())
    suspects = _remembered_suspects(expression, typical, grid.bounds, grid.cells)
    if suspects is None:
        return None
    if domain.habitat is not None:
        suspects = suspects & domain.habitat
    with np.errstate(all="ignore"):
        return _confirmed(expression, used, domain, suspects)


def _typical(node: sp.Basic, value: Any) -> float:
    return 0.5 if isinstance(node, Noise) else float(np.mean(abs(value)) if np.ndim(value) else value)


@lru_cache(maxsize=16)
def _remembered_suspects(expression: sp.Expr, numbers: Any, box: Any, cells: tuple[int, ...]) -> Array | None:
    """The runs of a sweep share these. A large grid is first tried with wider cells, to which more seems narrow."""
    grid, values = Grid(box, cells), dict(numbers)
    if _is_gentle(expression, values, grid):
        return None
    with np.errstate(all="ignore"):
        if math.prod(cells) > _MANY_CELLS:
            wider = Grid(box, [n // _WIDER if n >= _WIDER**2 else n for n in cells])
            if not _suspects(expression, values, wider).any():
                return None
        suspects = _suspects(expression, values, grid)
    return suspects if suspects.any() else None


def _is_gentle(node: sp.Basic, values: Mapping[sp.Basic, Any], grid: Grid) -> bool:
    """Whether it is made of coordinates and of waves that the grid holds, by sums, products and low powers."""
    if node.is_Symbol or symbols_in(node).isdisjoint(AXES):
        return True
    if isinstance(node, (sp.sin, sp.cos)):
        slopes = [derivative(node.args[0], axis) for axis in AXES[: grid.ndim]]
        pairs = zip(slopes, grid.spacing, strict=True)
        return all(symbols_in(k).isdisjoint(AXES) and abs(evaluate(k, values)) * h < math.pi for k, h in pairs)
    is_plain = node.is_Add or node.is_Mul or (node.is_Pow and node.exp in (2, 3))
    return is_plain and all(_is_gentle(argument, values, grid) for argument in node.args)


def _suspects(expression: sp.Expr, values: Mapping[sp.Basic, Any], grid: Grid) -> Array:
    """The suspect cells, with length 1 along an axis that the formula does not use. `values` are numbers."""
    centres = dict(zip(AXES, np.meshgrid(*grid.centres, indexing="ij", sparse=True), strict=False))
    ends = {axis: (c - h / 2, c + h / 2) for (axis, c), h in zip(centres.items(), grid.spacing, strict=True)}
    low, high = bounds(expression, ends, values)
    own = np.asarray(evaluate(expression, {**values, **centres}), float)
    least, most = _range_around(own)
    faint = _FAINT * (np.fmax.reduce(own, None) - np.fmin.reduce(own, None))
    suspects = np.maximum(high - most, least - low) > _HIDDEN * (most - least) + faint
    if not expression.has(sp.Eq, sp.Ne):  # Those single out a centre on purpose.
        for axis in range(own.ndim):
            suspects |= _stands_alone(own, axis, faint)
    return suspects


def _range_around(values: Array) -> tuple[Array, Array]:
    """The least and greatest value among each cell and those that touch it, or a wall that it lies on."""
    least = most = values
    for axis in np.flatnonzero(np.array(values.shape) > 1):
        around = []
        for extreme, pick in ((least, np.fmin), (most, np.fmax)):
            line = extreme.swapaxes(0, axis)
            line = np.concatenate([1.5 * line[:1] - 0.5 * line[1:2], line, 1.5 * line[-1:] - 0.5 * line[-2:-1]])
            around.append(pick(pick(line[:-2], line[2:]), line[1:-1]).swapaxes(0, axis))
        least, most = around
    return least, most


def _stands_alone(values: Array, axis: int, faint: float) -> Array:
    """Where a value is a peak or a dip along an axis, and has most of its height above its first neighbours."""
    alone = np.zeros(values.shape, bool)
    line = values.swapaxes(0, axis)
    steps = line[1:] - line[:-1]
    index, *across = np.nonzero(steps[1:] * steps[:-1] < 0)
    around = np.array([line[np.clip(index + offset, 0, len(line) - 1), *across] for offset in range(-1, 4)])
    drops = abs(around - around[2])
    is_alone = np.minimum(drops[1], drops[3]) > _ALONE * drops.max(axis=0) + faint
    alone.swapaxes(0, axis)[index + 1, *across] = is_alone
    return alone


def _confirmed(expression: sp.Expr, values: Mapping[sp.Basic, Any], domain: Domain, suspects: Array) -> Narrow | None:
    assert domain.grid is not None
    known = {**values, **{axis: domain.facts[axis] for axis in AXES[: domain.ndim]}}
    own, near = np.broadcast_arrays(evaluate(expression, known), _widened(suspects))
    inhabited = np.isfinite(own) & (True if domain.habitat is None else domain.habitat)
    near = near & inhabited
    if not near.any():
        return None
    widths = {a: h for a, h in zip(AXES, domain.grid.spacing, strict=False) if a in symbols_in(expression)}
    rows = {
        node: np.broadcast_to(value, near.shape)[near] if np.ndim(value) else value
        for node, value in known.items()
        if node in widths or node not in AXES
    }
    found, doubts, has_pole = box_means(expression, {axis: rows.pop(axis) for axis in widths}, widths, rows)
    means, errors = own.astype(float), np.zeros(own.shape)
    means[near] = np.where(np.isfinite(found), found, own[near])  # A formula need not be defined beyond a coast.
    errors[near] = np.where(np.isfinite(found), doubts, 0.0)

    excess = np.where(near, means - own, 0.0)
    least, most = _range_around(own)
    curvature = _curvature(own) + _curvature_along_short_axes(expression, known, domain.grid)
    is_irregular = abs(excess - curvature / 24) + errors > _IRREGULAR * (most - least)
    if not (suspects & is_irregular & near).any():
        return None
    cells, misjudged = _with_wrong_amounts(near, own, means, errors, inhabited)
    if not cells.any():
        return None
    volume = domain.cell_volume * domain.cells / own.size
    feature = abs(means[near] - np.median(means[near]))[cells[near]].sum()
    return Narrow(
        cells,
        means,
        is_integrated=bool(np.linalg.norm(errors[cells]) <= _INTEGRATED * feature),
        is_bounded=not has_pole,
        misjudged=misjudged,
        worst=int(np.broadcast_to(np.where(cells, abs(excess) + errors, 0), domain.shape).argmax()),
        seen=volume * own[cells].sum(),
        amount=volume * means[cells].sum(),
    )


def _widened(cells: Array) -> Array:
    for axis in range(cells.ndim):
        count = cells.shape[axis]
        shifts = (np.clip(np.arange(count) + offset, 0, count - 1) for offset in range(-_REACH, _REACH + 1))
        cells = np.any([cells.take(shifted, axis) for shifted in shifts], axis=0)
    return cells


def _curvature(values: Array) -> Array:
    """The sum of the second differences along all axes. A cell at a wall takes its neighbour's."""
    total = np.zeros(values.shape)
    for axis, count in enumerate(values.shape):
        if count > 2:
            total += np.diff(values, 2, axis).take(np.arange(-1, count - 1), axis, mode="clip")
    return total


def _curvature_along_short_axes(expression: sp.Expr, known: Mapping[sp.Basic, Any], grid: Grid) -> Array | float:
    """One or two centres show no curvature, so the faces stand in for their neighbours."""
    total: Array | float = 0.0
    for axis, width, count in zip(AXES, grid.spacing, grid.cells, strict=False):
        if count <= 2 and axis in symbols_in(expression):
            low, own, high = (evaluate(expression, {**known, axis: known[axis] + s * width}) for s in (-0.5, 0, 0.5))
            total = total + 4 * np.nan_to_num(low - 2 * own + high)
    return total


def _with_wrong_amounts(near: Array, own: Array, means: Array, errors: Array, inhabited: Array) -> tuple[Array, float]:
    """The cells of those connected pieces of `near` to which the centres give a wrong amount, and the worst share."""
    from scipy import ndimage

    labels, count = ndimage.label(near)
    pieces = np.arange(1, count + 1)
    wrong = abs(ndimage.sum_labels(means - own, labels, pieces)) + np.sqrt(
        ndimage.sum_labels(errors**2, labels, pieces)
    )
    levels = np.append(0, ndimage.median(means, labels, pieces))
    alone = ndimage.sum_labels(abs(means - levels[labels]), labels, pieces)
    in_all = abs(means[inhabited] - np.median(means[inhabited])).sum()
    rounding = 1e-9 * ndimage.sum_labels(abs(means), labels, pieces)
    is_wrong = wrong > np.minimum(_WRONG_IN_ALL * in_all, _WRONG_ALONE * alone) + rounding
    return np.append(False, is_wrong)[labels], float((wrong / alone)[is_wrong].max(initial=0))
