"""Judge a spectral grid by its shortest waves. A field's tail is their largest sum, as a share of its range."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache, reduce

import numpy as np

from kinegen.runtime.numerics.arrays import TINY, Array
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.operators.spectral.basis import Basis
from kinegen.runtime.operators.spectral.modes import Modes

from .coefficients import landscapes_in
from .frame import VISIBLE, Frame, Unresolved

_HEAVY = 0.01
# Cosines have no slope at a wall. For a field that has one, amplitudes fall as 1/m^2, and the error is two tails.
_HEAVY_WITH_SLOPE = 2e-3
_NEAR_WALL = 5  # Cells. The tail is a packet of waves about that long.
_SLOW_DECAY = 0.15  # The tail over the sum of the middle fifth of the waves. It is then 0.4.
_SHORTEST = 0.8  # The tail is the waves beyond this share of the largest wavenumber along some axis.
_LEAST_CELLS = 5  # With fewer along an axis, its longest wave would count as short.
_ADVISED_TAIL = 1e-4
_WITH_SLOPE_GAIN = 4.0  # At first order, the advice is for a tail this many times below heavy.
_ADVISED_WIDTH = 0.8  # In natural lengths.
_GROWN = 2.0  # A tail that is this many times what diffusion would have left of the start's is the run's own.
_HELD = 0.25  # As a share of diffusion's rate: a tail that decays more slowly is being kept up.


class Tails:
    """The judge of an operator's components `rows`."""

    def __init__(self, operator: Operator, rows: list[int]) -> None:
        grid = operator.domain.grid
        assert grid is not None
        self.operator, self.rows = operator, rows
        is_pushed = operator.drifts or any(np.ndim(value) for value in operator.values.values())
        is_pushed = is_pushed or any(landscapes_in(operator.model, field) for field in operator.model.fields)
        self.suspect = _HEAVY_WITH_SLOPE if is_pushed and not all(grid.periodic) else _HEAVY
        modes = Modes(grid)
        self._bases = modes.bases(None)
        self._plane = np.empty(operator.domain.cells)
        self._to_modes = modes.transforms([(self._plane, self._plane, None)], forward=True)
        self._to_values = modes.transforms([(self._plane, self._plane, None)], forward=False)
        self._is_short, *self._is_short_along = _short_modes(tuple(self._bases))

    def _short_waves(self, values: Array, chosen: Array) -> Array:
        """The sum of the chosen waves in each cell. The next call overwrites it."""
        self._plane[:] = values
        for operation in self._to_modes:
            operation()
        self._plane.reshape(self.operator.domain.shape)[...] *= chosen
        for operation in self._to_values:
            operation()
        return self._plane

    def _tail(self, values: Array, chosen: Array) -> float:
        low, high = values.min(), values.max()
        if not high - low > VISIBLE * max(high, -low):
            return 0.0
        return float(abs(self._short_waves(values, chosen)).max() / (high - low))

    def sharpness(self, states: Array) -> list[float]:
        """For each of the states, the largest tail of any of the rows."""
        return [max(self._tail(state[row], self._is_short) for row in self.rows) for state in states]

    def unresolved(self, frame: Frame, sharpness: float, start: Frame) -> Iterator[Unresolved]:
        """The worst place of each row whose tail is heavy, and is not just what is left of the start."""
        for row in self.rows:
            tail = self._tail(frame.state[row], self._is_short)
            if not tail > self.suspect or frame.has_died_out(row, start):
                continue
            waves = self._plane.copy()
            cell = int(abs(waves).argmax())
            axes = range(frame.grid.ndim)
            slopes = np.array([self._has_slope_at_wall(frame, row, cell, axis) for axis in axes])
            if not (tail > _HEAVY or slopes.any()) or self._is_left_from(start, frame, row, waves):
                continue
            field = self.operator.components[row][0]
            if slopes.any():
                symptom = "has a slope at a wall, which cosines follow only to first order,"
                yield Unresolved(
                    field,
                    frame.time,
                    cell,
                    symptom,
                    np.where(slopes, _WITH_SLOPE_GAIN * tail / _HEAVY_WITH_SLOPE, 1),
                    True,
                )
            else:
                factors = np.array([self._factor(frame, row, cell, axis) for axis in axes])
                yield Unresolved(field, frame.time, cell, f"has {tail:.0%} of its range in the shortest waves", factors)

    def _has_slope_at_wall(self, frame: Frame, row: int, cell: int, axis: int) -> bool:
        """Whether the tail is heaviest at a wall that something drifts against, and its amplitudes fall slowly."""
        grid, basis = frame.grid, self._bases[axis]
        index = np.unravel_index(cell, grid.cells)[axis]
        if self.suspect == _HEAVY or grid.periodic[axis] or min(index, basis.n - 1 - index) > _NEAR_WALL:
            return False
        is_middle = (abs(basis.half_waves / basis.n - 0.5) < (1 - _SHORTEST) / 2).reshape(
            self._is_short_along[axis].shape
        )
        tail, middle = (self._tail(frame.state[row], chosen) for chosen in (self._is_short_along[axis], is_middle))
        return tail > max(_SLOW_DECAY * middle, _HEAVY_WITH_SLOPE)

    def _is_left_from(self, start: Frame, frame: Frame, row: int, waves: Array) -> bool:
        """Whether diffusion is still at work on short waves that the start had too."""
        diffusivity = frame.diffusivity(row, np.array(abs(waves).argmax()))
        decay = float(diffusivity) * (_SHORTEST * math.pi / max(frame.grid.spacing)) ** 2
        before = np.linalg.norm(self._short_waves(start.state[row], self._is_short)) / (np.ptp(start.state[row]) + TINY)
        left = before * math.exp(-max(decay, 0) * (frame.time - start.time))
        if np.linalg.norm(waves) / np.ptp(frame.state[row]) > _GROWN * left:
            return False
        return bool(abs(frame.rate[row] @ waves) >= _HELD * decay * (waves @ waves))

    def _factor(self, frame: Frame, row: int, cell: int, axis: int) -> float:
        """The amplitudes of a smooth field fall geometrically, so the digits gained are in proportion to the cells."""
        tail = self._tail(frame.state[row], self._is_short_along[axis])
        if tail <= _ADVISED_TAIL:
            return 1.0
        by_length = frame.grid.spacing[axis] / (_ADVISED_WIDTH * frame.natural_length(row, cell, axis) or np.inf)
        return float(np.fmax(math.log(_ADVISED_TAIL) / math.log(min(tail, 0.5)), by_length))

    def wall_layers(self, frame: Frame) -> Iterator[Unresolved]:
        """There are none, as all walls are closed."""
        return iter(())


@lru_cache(maxsize=8)
def _short_modes(bases: tuple[Basis, ...]) -> list[Array]:
    """Which modes are short along any axis, and then which along each."""
    each = [(basis.half_waves > _SHORTEST * (basis.n - 1)) & (basis.n >= _LEAST_CELLS) for basis in bases]
    along = np.meshgrid(*each, indexing="ij", sparse=True)
    return [reduce(np.logical_or, along), *along]
