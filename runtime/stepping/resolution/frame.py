"""One state of a run, seen cell by cell: its neighbours, its coefficients, and the lengths that those set."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import derivative, symbols_in
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import t
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.operator import Operator

REACH = 2  # A line of cells goes this far each way from its middle.
VISIBLE = 0.05  # As a share of a field's size: a feature that is lower does no plain harm.

_OFFSETS = np.arange(-REACH, REACH + 1)
_TRACE = 1e-9
_NUDGE = 1e-6  # As a share of a field's size, for a difference quotient.
_BLENDS = np.linspace(0, 1, 9)  # Of the states on the two sides of a front, which may have no cell inside it.


class Unresolved(NamedTuple):
    """A place at which a field is too sharp for the grid, and by what factor the cells along each axis must shrink."""

    field: sp.Symbol
    time: float
    cell: int
    symptom: str  # A clause, of which the field is the subject.
    factors: Array
    needs_volumes: bool = False  # Whether no sum of waves suits it.


@dataclass(frozen=True, eq=False)
class Frame:
    """A state with a row for each component. Cells are numbered as in those rows."""

    operator: Operator
    time: float
    state: Array

    @property
    def grid(self) -> Grid:
        """The operator's grid."""
        assert self.operator.domain.grid is not None
        return self.operator.domain.grid

    @cached_property
    def rate(self) -> Array:
        """Laid out like the state."""
        return self.operator.rate(self.state.ravel(), self.time).reshape(self.state.shape)

    def lines(self, cells: Array) -> Array:
        """The cells around these, by axis, offset and cell. At a wall or a coast, the last one is repeated."""
        grid, habitat = self.grid, self.operator.domain.habitat
        lines = np.empty((grid.ndim, len(_OFFSETS), len(cells)), np.intp)
        for axis, count in enumerate(grid.cells):
            stride = math.prod(grid.cells[axis + 1 :])
            index = cells // stride % count
            moved = index + _OFFSETS[:, None]
            moved = moved % count if grid.periodic[axis] else np.minimum(np.maximum(moved, 0), count - 1)
            lines[axis] = cells + (moved - index) * stride
        if habitat is not None:
            for side in (-1, 1):
                is_reached = np.ones(1, bool)
                for place in range(REACH + side, REACH + side * (REACH + 1), side):
                    is_reached = is_reached & habitat.ravel()[lines[:, place]]
                    lines[:, place] = np.where(is_reached, lines[:, place], lines[:, place - side])
        return lines

    def at(self, expression: sp.Expr, cells: Array | None, fields: Mapping[sp.Symbol, Array] | None = None) -> Array:
        """An expression in these cells, or else as it broadcasts to the grid. `fields` replace the state's."""
        operator = self.operator
        schedules = {symbol: value for symbol, value in operator.values.items() if isinstance(value, sp.Basic)}
        expression = expression.xreplace(schedules) if schedules else expression
        rows = {field: n for n, (field, _) in enumerate(operator.components)}
        known: dict[sp.Basic, Any] = {t: self.time}
        for symbol in symbols_in(expression) - {t}:
            if symbol in rows:
                values = self.state[rows[symbol]]
                own = values.reshape(self.grid.cells) if cells is None else values[cells]
                known[symbol] = fields[symbol] if fields else own
                continue
            value = operator.values[symbol] if symbol in operator.values else operator.domain.facts[symbol]
            if cells is not None and not isinstance(value, float):
                value = np.broadcast_to(value, self.grid.cells).flat[cells]
            known[symbol] = value
        result = evaluate(expression, known)
        return np.asarray(result) if cells is None else result + np.zeros(cells.shape)

    def diffusivity(self, row: int, cells: Array | None = None) -> Array:
        """That of a component, in these cells."""
        return self.at(self.operator.model.diffusivities[self.operator.components[row][0].name], cells)

    def growth(self, row: int, cells: Array | None = None, fields: Mapping[sp.Symbol, Array] | None = None) -> Array:
        """The derivative of a component's reaction by that component."""
        field, _ = self.operator.components[row]
        return self.at(derivative(self.operator.model.parsed.reactions[field], field), cells, fields)

    def natural_length(self, row: int, cell: int, axis: int, of_drift: bool = True) -> float:
        """The shortest distance over which diffusion can balance the reaction or the drift near a cell.

        Those are sqrt(D/|f'|) and D/|v|; with no diffusion it is |v/f'|. The speed v is how fast a nudge to the cell
        moves its centre of mass.
        """
        line = self.lines(np.array([cell]))[axis, :, 0]
        low, high = line[self.state[row][line].argmin()], line[self.state[row][line].argmax()]
        blends = {
            field: values[low] + _BLENDS * (values[high] - values[low])
            for (field, _), values in zip(self.operator.components, self.state, strict=True)
        }
        slopes = abs(self.growth(row, np.full(len(_BLENDS), cell), blends))
        slope = slopes[np.isfinite(slopes)].max(initial=0)
        diffusivity = np.fmax.reduce(self.diffusivity(row, line))
        speed = self._speed(row, line, axis) if of_drift else 0.0
        return float(np.fmin(np.sqrt(diffusivity / slope), diffusivity / speed) if diffusivity else speed / slope)

    def has_died_out(self, row: int, start: Frame) -> bool:
        """Whether a component is down to a trace of what it was, so that its shape no longer matters."""
        return bool(abs(self.state[row]).max() < _TRACE * abs(start.state[row]).max())

    def _speed(self, row: int, line: Array, axis: int) -> float:
        if self.operator.domain.is_spectral or not self.operator.drifts:  # A nudge to waves is felt everywhere.
            return 0.0
        nudge = _NUDGE * abs(self.state[row]).max()
        nudged = self.state.copy()
        nudged[row, line[REACH]] += nudge
        response = (Frame(self.operator, self.time, nudged).rate[row] - self.rate[row])[line] / nudge
        is_new = np.diff(line, prepend=-1) != 0
        return float(abs(_OFFSETS[is_new] @ response[is_new]) * self.grid.spacing[axis])


def diffusing_rows(operator: Operator, or_drifting: bool = False) -> list[int]:
    """The scalar components that diffuse. One that does not move at all is exact in each cell."""
    absent = tuple(symbol for symbol, value in operator.values.items() if isinstance(value, float) and value == 0)
    return _diffusing_rows(operator.model, operator.components, absent, or_drifting)


@lru_cache(maxsize=256)
def _diffusing_rows(
    model: Model, components: tuple[Any, ...], absent: tuple[sp.Symbol, ...], or_drifting: bool
) -> list[int]:
    zeros = dict.fromkeys(absent, sp.S.Zero)
    scalars = [(n, field) for n, (field, _) in enumerate(components) if field not in model.parsed.vectors]
    drifting = {
        field for _, field in scalars if or_drifting and any(term.drifts() for term in model.parsed.terms[field])
    }
    return [n for n, field in scalars if field in drifting or model.diffusivities[field.name].xreplace(zeros) != 0]
