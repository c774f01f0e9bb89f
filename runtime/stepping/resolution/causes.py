"""Tell whether the sharp bends of a field are the grid's fault. A large bend alone proves nothing.

It is passed over where a map jumps or the diffusivity falls away, as the solution has a true kink there; where
diffusion alone acts, as beside a corner; and while it is only what is left of the start.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinegen.codegen.language.calculus import symbols_in
from kinegen.runtime.numerics.arrays import TINY, Array

from .coefficients import landscapes_in, steering_fields
from .frame import REACH, Frame, Unresolved, diffusing_rows

SUSPECT = 0.08  # The bend of a Fisher front whose speed is out by a tenth.
SHARP = 0.35  # The bend of a wave of seven cells, or of a layer that falls by a factor e in each cell.
_ADVISED_BEND = 0.04
ADVISED_WIDTH = 0.4  # In natural lengths.

_JUMP = 0.05  # A map whose second difference is this share of its value jumps.
_FORCED = 0.3  # As a share of the diffusion at a bend: other terms this large are what keeps it up.
_INERT = 0.01  # r h^2/D, below which the reaction has no part in a bend.
_EMPTY = 0.1  # As a share of a front's height: the ground ahead of it.
_FAST_GROWTH = 3.0  # r h^2/D. A front that invades at the rate r then runs a tenth too fast.
_ESTABLISHED = 3.0  # r t, after which a front's own growth has shaped it.
_SMOOTHED = 2.0  # D t/h^2, after which diffusion alone would have left no sharp bend.
_KEPT = 0.6  # A bend is left from the start if the start had this share of it in the same place.
HELD = 0.25  # As a share of the diffusion at a bend: a rate below this is not smoothing it.

_MIDDLE = slice(REACH - 1, REACH + 2)


def may_outgrow_the_cells(frame: Frame, row: int) -> bool:
    """False if growth is slow in every cell, which spares the cost of examining bends that are not sharp."""
    diffusivity = frame.diffusivity(row)
    return bool((frame.growth(row) * max(frame.grid.spacing) ** 2 > _FAST_GROWTH * diffusivity).any())


@dataclass(frozen=True, eq=False)
class BentCells:
    """The cells in which one row of a frame is suspect. Arrays go by axis and cell, or by axis, offset and cell."""

    frame: Frame
    row: int
    cells: Array
    spread: float
    size: float
    start: Frame

    @property
    def age(self) -> float:
        return self.frame.time - self.start.time

    @cached_property
    def lines(self) -> Array:
        return self.frame.lines(self.cells)

    @cached_property
    def values(self) -> Array:
        return self.frame.state[self.row][self.lines]

    @cached_property
    def diffusivities(self) -> Array:
        return self.frame.diffusivity(self.row, self.lines[:, _MIDDLE])

    @cached_property
    def squared_widths(self) -> Array:
        return np.square(self.frame.grid.spacing)[:, None]

    @cached_property
    def bends(self) -> Array:
        """Zero along an axis on which a cell lacks a neighbour."""
        is_inner = (self.lines[:, REACH - 1] != self.cells) & (self.lines[:, REACH + 1] != self.cells)
        return is_inner * abs(_second_difference(self.values[:, _MIDDLE])) / self.spread

    @cached_property
    def exchange(self) -> Array:
        """D/h^2: the rate at which diffusion evens out neighbours."""
        return self.diffusivities.max(axis=1) / self.squared_widths

    @cached_property
    def diffusion(self) -> Array:
        """Its share of the rate in each cell."""
        values, diffusivities = self.values[:, _MIDDLE], self.diffusivities
        fluxes = (diffusivities[:, 1:] + diffusivities[:, :-1]) / 2 * (values[:, 1:] - values[:, :-1])
        return ((fluxes[:, 1] - fluxes[:, 0]) / self.squared_widths).sum(axis=0)

    def unresolved(self) -> Iterator[Unresolved]:
        """The worst of the cells, if the grid fails in any."""
        is_front = self._outgrows_the_cells()
        is_failing = is_front | self._is_sharp()
        has_died_out = is_failing.any() and self.frame.has_died_out(self.row, self.start)
        if has_died_out:  # Its shape no longer matters, but the cells may have decided its fate.
            is_failing = is_front
        if not is_failing.any() or self._is_left_from_start(is_failing):
            return
        is_failing &= self._has_smooth_surroundings() & ~self._is_piled_at_a_wall()
        if not is_failing.any() or self._is_left_from_start(is_failing):
            return
        axis, worst = map(int, np.unravel_index((self.bends * is_failing).argmax(), is_failing.shape))
        bend, cell, widths = self.bends[axis, worst], int(self.cells[worst]), np.array(self.frame.grid.spacing)
        natural = self.frame.natural_length(self.row, cell, axis, of_drift=not has_died_out)
        if not self.exchange[axis, worst] and not 0 < ADVISED_WIDTH * natural < widths[axis]:
            return  # With no diffusion it is the drift that crosses a cell, and it does so in time; or nothing moves.
        width = np.fmin(widths[axis] * math.sqrt(_ADVISED_BEND / bend), ADVISED_WIDTH * natural or np.nan)
        factors = np.where(self.bends.max(axis=1) > _ADVISED_BEND, np.maximum(widths / width, 1), 1)
        symptom = "has a front about a cell wide" if is_front[axis, worst] else "turns sharply within a cell or two"
        if has_died_out:
            symptom = "has died out, though it can grow faster than it diffuses across a cell"
        yield Unresolved(self.frame.operator.components[self.row][0], self.frame.time, cell, symptom, factors)

    def _is_sharp(self) -> Array:
        """Where a bend is large, and terms other than diffusion are strong enough to be its cause."""
        is_sharp = self.bends > SHARP
        if not is_sharp.any():
            return is_sharp
        evenness = (self.diffusivities.min(axis=1) + TINY) / (self.diffusivities.max(axis=1) + TINY)
        others = self.frame.rate[self.row][self.cells] - self.diffusion
        return (self.bends * evenness > SHARP) & (abs(others) > _FORCED * self.exchange * self.bends * self.spread)

    def _outgrows_the_cells(self) -> Array:
        """Where a front borders on empty ground, in which the field grows faster than it crosses a cell."""
        heights = abs(self.values)
        is_edge = (heights.min(axis=1) < _EMPTY * heights.max(axis=1)) & (self.bends > SUSPECT)
        if not is_edge.any():
            return is_edge
        ahead = np.take_along_axis(self.lines, heights.argmin(axis=1)[:, None], 1)[:, 0]
        growth = self.frame.growth(self.row, ahead)
        is_fast = np.isfinite(growth) & (growth > _FAST_GROWTH * self.exchange)
        return is_edge & is_fast & (growth * self.age > _ESTABLISHED)

    def _has_smooth_surroundings(self) -> Array:
        """Whether a cell is clear of open walls, and of jumps in whatever the field's equation reads of position."""
        operator, shape = self.frame.operator, self.frame.grid.cells
        field, _ = operator.components[self.row]
        is_clear = np.ones(len(self.cells), bool)
        for walled, side in operator.walls:
            axis, end = divmod(side, 2)
            is_clear &= (walled != field) | (np.unravel_index(self.cells, shape)[axis] != end * (shape[axis] - 1))
        equation = operator.model.equations[field]
        varying = [p for p in symbols_in(equation) if not isinstance(operator.values.get(p, 0.0), float)]
        for part in (*varying, *landscapes_in(operator.model, field)):
            values = self.frame.at(part, self.lines[:, _MIDDLE])
            is_clear &= (abs(_second_difference(values)) <= _JUMP * abs(values).max(axis=1)).all(axis=0)
        return is_clear & (not self._is_steered_by_a_rough_start())

    def _is_steered_by_a_rough_start(self) -> bool:
        """Whether a field that the transport follows began with a jump nearby, which it has not had time to smooth."""
        operator = self.frame.operator
        for other in steering_fields(operator.model, operator.components[self.row][0]):
            row = operator.components.index((other, 0))
            first = self.start.state[row][self.lines]
            has_jump = (abs(np.diff(first, axis=1)).max(axis=1) > SHARP * abs(first).max(axis=1)).any()
            exchange = self.frame.diffusivity(row, self.lines).min(axis=1) / self.squared_widths
            if has_jump and exchange.min() * self.age < _SMOOTHED:
                return True
        return False

    def _is_piled_at_a_wall(self) -> Array:
        """Where a fixed drift alone holds the field against a closed wall. The fitted flux has its cell means right."""
        operator, lines = self.frame.operator, self.lines
        field, _ = operator.components[self.row]
        is_piled = (lines[:, 0] == lines[:, 1]) & (self.values[:, 0] > self.values[:, -1])
        is_piled |= (lines[:, -1] == lines[:, -2]) & (self.values[:, -1] > self.values[:, 0])
        moving = {operator.components[row][0] for row in diffusing_rows(operator)}
        if not is_piled.any() or moving & steering_fields(operator.model, field):
            return np.zeros_like(is_piled)
        for walled, side in operator.walls:
            axis, end = divmod(side, 2)
            is_piled[axis] &= (walled != field) | (lines[axis, -end] != lines[axis, 1 - 3 * end])
        return is_piled & (abs(self.frame.growth(self.row, self.cells)) < _INERT * self.exchange)

    def _is_left_from_start(self, is_failing: Array) -> bool:
        """Whether the start was about as sharp in the same places, and diffusion is still at work on them."""
        first = self.start.state[self.row]
        before = abs(np.diff(first[self.lines], 2, axis=1)).max(axis=1) / (abs(first).max() + TINY)
        if before[is_failing].sum() < _KEPT * self.bends[is_failing].sum() * self.spread / self.size:
            return False
        if self.exchange[is_failing].mean() * self.age > _SMOOTHED:
            return False
        places = is_failing.any(axis=0)
        rates = self.frame.rate[self.row][self.cells[places]]
        return bool(np.linalg.norm(rates) >= HELD * np.linalg.norm(self.diffusion[places]))


def _second_difference(triples: Array) -> Array:
    return triples[:, 0] - 2 * triples[:, 1] + triples[:, 2]
