"""Judge finite volumes by second differences. A field's bend is its second difference as a share of its range."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import sympy as sp

from kinegen.codegen.language.boundary import Dirichlet
from kinegen.codegen.language.operators import AXES
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator

from .causes import ADVISED_WIDTH, HELD, SHARP, SUSPECT, BentCells, may_outgrow_the_cells
from .frame import VISIBLE, Frame, Unresolved

_SLAB = 2**15  # Numbers.
_THINNEST_SLAB = 8  # Layers of cells, beside the two that overlap.
_MOST_CELLS = 512  # The sharpest so many are examined.
_WALL_GAP = 0.3  # As a share of a field's size, between a wall and the first centre.
_WALL_LAYER = 1.5  # That gap over the next one. It is 1/2 for a straight line, and 1.4 for a square root.


@dataclass(frozen=True, eq=False)
class Bends:
    """The judge of an operator's components `rows`."""

    operator: Operator
    rows: list[int]
    suspect = SUSPECT

    def sharpness(self, states: Array) -> list[float]:
        """For each of the states, the largest visible bend in any of the rows."""
        rows = states if len(self.rows) == states.shape[1] else states[:, self.rows]
        found = [self._extremes(slab) for _, slab in self._slabs(rows)]
        if len(found) > 1:
            highs, lows, bends = zip(*found, strict=True)
            found = [(np.fmax.reduce(highs), np.fmin.reduce(lows), np.fmax.reduce(bends))]
        shares = [
            bend / (high - low) if bend > VISIBLE * max(high, -low) else 0.0
            for high, low, bend in zip(*(part.ravel().tolist() for part in found[0]), strict=True)
        ]
        return [max(shares[n : n + len(self.rows)]) for n in range(0, len(shares), len(self.rows))]

    def _extremes(self, planes: Array) -> tuple[Array, Array, Array]:
        """The greatest and least value and the largest second difference, by state and row."""
        axes = tuple(range(2, planes.ndim))
        bends = [np.fmax.reduce(differences, axes) for differences in _second_differences(planes)]
        highs, lows = np.fmax.reduce(planes, axes), np.fmin.reduce(planes, axes)
        return highs, lows, reduce(np.fmax, bends) if bends else np.zeros(highs.shape)

    def _slabs(self, rows: Array) -> Iterator[tuple[int, Array]]:
        """Overlapping pieces that fit a cache, each with its first index along x. They are NaN beyond a coast."""
        domain = self.operator.domain
        planes = rows.reshape(*rows.shape[:2], *domain.shape)
        thickness = max(_THINNEST_SLAB, _SLAB * domain.shape[0] // rows.size)
        for first in range(0, max(1, domain.shape[0] - 2), thickness):
            piece = slice(first, first + thickness + 2)
            slab = planes[:, :, piece]
            yield first, slab if domain.habitat is None else np.where(domain.habitat[piece], slab, np.nan)

    def unresolved(self, frame: Frame, sharpness: float, start: Frame) -> Iterator[Unresolved]:
        """The worst place of each row that the grid fails to resolve."""
        habitat = self.operator.domain.habitat
        for row in self.rows:
            if sharpness <= SHARP and not may_outgrow_the_cells(frame, row):
                continue
            values = frame.state[row] if habitat is None else frame.state[row][habitat.ravel()]
            low, high = float(values.min()), float(values.max())
            size = max(high, -low)
            cells = self._suspects(frame.state[row], max(SUSPECT * (high - low), VISIBLE * size))
            if len(cells):
                yield from BentCells(frame, row, cells, high - low, size, start).unresolved()

    def _suspects(self, values: Array, least: float) -> Array:
        """The cells with the largest second differences above `least`. Where they abound, the first slabs suffice."""
        shape = self.operator.domain.shape
        cells, sizes = [np.empty(0, np.intp)], [np.empty(0)]
        for first, slab in self._slabs(values[None, None]):
            for differences in _second_differences(slab):
                found = np.flatnonzero(differences > least)
                cells.append(first * math.prod(shape[1:]) + found)
                sizes.append(differences.ravel()[found])
            if sum(map(len, cells)) > _SLAB:
                break
        found = np.concatenate(cells)
        if len(found) <= _MOST_CELLS:
            return found
        return found[np.argpartition(np.concatenate(sizes), -_MOST_CELLS)[-_MOST_CELLS:]]

    def wall_layers(self, frame: Frame) -> Iterator[Unresolved]:
        """Steady layers that lie between a wall of given value and the first centres, so that no bend shows them."""
        domain, grid = self.operator.domain, frame.grid
        for (field, side), condition in self.operator.walls.items():
            row, (axis, end) = self.operator.components.index((field, 0)), divmod(side, 2)
            if row not in self.rows or not isinstance(condition, Dirichlet):
                continue
            cell = 0  # The one in the middle of the wall.
            for along, count in enumerate(grid.cells):
                cell = cell * count + (end * (count - 1) if along == axis else count // 2)
            inner = cell + (1 - 2 * end) * math.prod(grid.cells[axis + 1 :])
            values = frame.state[row]
            given = condition.value
            if not given.is_Number:
                given = frame.at(given.xreplace({AXES[axis]: sp.Float(grid.bounds[axis][end])}), np.array(cell))
            gap = abs(float(given) - values[cell])
            if not gap > _WALL_LAYER * abs(values[inner] - values[cell]):
                continue
            if domain.habitat is not None and not domain.habitat.flat[[cell, inner]].all():
                continue
            pull = 2 * gap * frame.diffusivity(row, np.array(cell)) / grid.spacing[axis] ** 2
            if gap > _WALL_GAP * max(abs(values).max(), gap) and abs(frame.rate[row, cell]) < HELD * pull:
                factor = grid.spacing[axis] / (ADVISED_WIDTH * frame.natural_length(row, inner, axis))
                if factor * ADVISED_WIDTH > 1:
                    factors = np.where(np.arange(grid.ndim) == axis, factor, 1.0)
                    yield Unresolved(field, frame.time, cell, "has a boundary layer thinner than a cell", factors)


def _second_differences(planes: Array) -> Iterator[Array]:
    """Their sizes along each of the grid's axes in turn, with zeros in the end cells. Each overwrites the last.

    They are taken along the flat array, which is several times faster than along short lines.
    """
    flat = planes.ravel()
    twice, differences = flat + flat, np.empty(planes.shape)
    for axis in range(2, planes.ndim):
        if planes.shape[axis] > 2:
            stride = math.prod(planes.shape[axis + 1 :])
            inner = np.add(flat[: -2 * stride], flat[2 * stride :], out=differences.ravel()[stride:-stride])
            inner -= twice[stride:-stride]
            np.abs(inner, out=inner)
            differences.swapaxes(0, axis)[:: planes.shape[axis] - 1] = 0
            yield differences
