"""Judge whether a grid can show a diagram, and choose one for a box that has no cells."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kinegen.codegen.language.grid import SPECTRAL, Grid
from kinegen.runtime.continuation.records import Branch, Point
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.problem.bare_box import shape_of_arrays
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.stepping.accuracy.survey import square_cells
from kinegen.runtime.stepping.resolution.frame import Frame, diffusing_rows
from kinegen.runtime.stepping.resolution.tails import Tails

from .family import GridFamily

VISIBLE = 1e-3  # A field that varies by less than this share of its size has no shape to resolve.
SHARP = 0.25  # A second difference of this share of a field's range is that of a wave of nine cells.

# The cells along an axis of the first grid that is tried and about the most of any, by the number of axes.
_CELLS = {1: (100, 3200), 2: (24, 96), 3: (10, 20)}
_SPECTRAL_CELLS = {1: (32, 256), 2: (12, 24), 3: (6, 6)}
_LEAST_ALONG = 4
_WIDEST = 1.0  # The width of a cell, in lengths sqrt(D/|f'|). No wave that can grow is much shorter than six of those.


def grids_to_try(problem: Problem) -> Iterator[Grid]:
    """The problem's own grid; or if that has no cells, ever finer ones with cells that are about square."""
    box = problem.grid
    if not isinstance(box, Grid) or box.cells:
        yield box  # type: ignore[misc]  # What is no Grid is refused later.
        return
    if shape := shape_of_arrays(problem, box):
        yield replace(box, cells=shape)
        return
    first, most = (_SPECTRAL_CELLS if box.space == SPECTRAL else _CELLS)[box.ndim]
    cells = tuple(max(_LEAST_ALONG, count) for count in square_cells(box, first))
    yield replace(box, cells=cells)
    while math.prod(cells := tuple(2 * count for count in cells)) <= (1.1 * most) ** box.ndim:
        yield replace(box, cells=cells)


def spans_the_reactions(family: GridFamily, branches: list[Branch]) -> bool:
    """Whether the cells are narrow enough to hold the waves that could grow, on most of every branch."""
    everywhere = np.flatnonzero(family.habitat)
    widest = _WIDEST * (2 if family.operator.domain.is_spectral else 1)

    def squared_width(point: Point) -> float:
        frame = _frame(family, point)
        rows = diffusing_rows(frame.operator)
        ratios = [abs(frame.growth(row, everywhere)) / frame.diffusivity(row, everywhere) for row in rows]
        return float(np.nan_to_num(np.median(ratios, axis=1), posinf=0).max()) if rows else 0.0

    typical = (np.quantile([squared_width(point) for point in branch], 0.75) for branch in branches)
    return bool(max(typical, default=0) * max(family.grid.spacing) ** 2 <= widest**2)


def too_sharp(family: GridFamily, branches: list[Branch]) -> list[int]:
    """The numbers of the branches where a field turns within a cell or two, which then say little of the PDE."""
    rows = np.flatnonzero(family.is_scalar).tolist()
    tails = Tails(family.operator, rows) if family.operator.domain.is_spectral else None

    def is_sharp(point: Point) -> bool:
        if tails is not None:
            return tails.sharpness(_frame(family, point).state[None])[0] > tails.suspect
        return any(_bends_sharply(point.state[family.operator.components[row][0].name]) for row in rows)

    return [number for number, branch in enumerate(branches) if any(map(is_sharp, branch))]


def _frame(family: GridFamily, point: Point) -> Frame:
    """A point's scalar fields, with any vector at rest."""
    state = np.zeros((len(family.is_scalar), family.habitat.size))
    for row in np.flatnonzero(family.is_scalar):
        state[row] = np.nan_to_num(point.state[family.operator.components[row][0].name]).ravel()
    return Frame(family.at(point.parameters[family.symbol.name]), 0.0, state)


def _bends_sharply(values: Array) -> bool:
    spread = np.nanmax(values) - np.nanmin(values)
    if not spread > VISIBLE * np.nanmax(np.abs(values)):
        return False
    bend = max(np.nanmax(np.abs(np.diff(values, 2, axis)), initial=0) for axis in range(values.ndim))
    return bool(bend > SHARP * spread)
