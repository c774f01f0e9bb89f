"""The waves that fit a box: cosines between closed walls, and Fourier modes along periodic axes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import VOLUMES, Grid
from kinegen.runtime.numerics.arrays import Array

from .growth import Wave, error_bounds, leading, peaks, uniform_wave, wave_at
from .linear import Linearisation

MAX_OBLIQUE = 70_000  # Cells: enough for 256 x 256, whose modes take a fraction of a second for each state.
_IN_A_BARE_BOX = {1: 65_536, 2: 65_536, 3: 2048}  # Half waves along an axis, where the grid has no cells.
_SAME_LENGTH = 1e-14  # Squared wavenumbers that differ by a smaller share are equal, but for rounding.


def with_cells_for_modes(grid: Grid) -> Grid:
    """The grid; if it has no cells, with so many that only the box itself limits the modes."""
    return grid if grid.cells else replace(grid, cells=(_IN_A_BARE_BOX[grid.ndim],) * grid.ndim)


class Modes:
    """The modes of a grid, as many along each axis as the cells can hold.

    With `discrete`, each wavenumber k is replaced by 2*sin(k*h/2)/h, as differences across cells of width h see it.
    A spectral grid sees each as it is.
    """

    def __init__(self, grid: Grid, discrete: bool = False) -> None:
        self.grid = grid = with_cells_for_modes(grid)
        self.axes = [_wavenumbers(grid, axis, discrete) for axis in range(grid.ndim)]

    def around(self, wavenumber: float) -> list[tuple[float, tuple[int, ...]]]:
        """The nearest modes below and above a wavenumber, each as its own wavenumber and its index.

        For each mode of the other axes, a binary search along the first finds the two candidates.
        """
        rest = self._rest.ravel()
        first = self.axes[0] ** 2
        after = np.searchsorted(first, wavenumber**2 - rest, side="right")
        found = []
        for index, nearest_of in ((after - 1, np.max), (after, np.min)):
            rows = np.flatnonzero((index >= 0) & (index < len(first)))
            if not len(rows):
                continue
            squares = rest[rows] + first[index[rows]]
            nearest = nearest_of(squares)
            best = np.argmax(abs(squares - nearest) <= _SAME_LENGTH * nearest)
            others = np.unravel_index(rows[best], self._rest.shape)
            found.append((math.sqrt(squares[best]), (int(index[rows[best]]), *map(int, others))))
        return found

    @cached_property
    def _rest(self) -> Array:
        """The squared wavenumbers of all axes but the first."""
        return reduce(np.add.outer, (axis**2 for axis in self.axes[1:]), np.zeros(()))

    def waves(self, linear: Linearisation) -> list[Wave]:
        """The uniform mode, then others among which is the one that grows fastest."""
        uniform = replace(uniform_wave(linear), mode=(0,) * self.grid.ndim)
        drifting = [axis for axis in linear.drift_axes if axis < self.grid.ndim]
        if drifting:
            self._check_drift(linear, drifting)
        if drifting and self.grid.ndim > 1:
            return [uniform, *self._oblique(linear)]
        if not linear.moves:
            return [uniform]
        # Between its peaks and its ends the curve only falls and rises, so the fastest mode is beside one of those.
        targets = [*(peak.wavenumber for peak in peaks(linear)), 0.0, math.inf]
        near = sorted({mode for target in targets for mode in self.around(target) if mode[0] > 0})
        return [uniform, *(replace(wave_at(linear, wavenumber), mode=index) for wavenumber, index in near)]

    def fastest(self, linear: Linearisation) -> Wave:
        """The mode that grows fastest."""
        return leading(self.waves(linear))

    def _check_drift(self, linear: Linearisation, drifting: list[int]) -> None:
        """Refuse drift for which waves are not modes, or for which they cannot all be tried."""
        for axis in drifting:
            if not self.grid.periodic[axis]:
                raise KinegenError(
                    f"The model drifts along {'xyz'[axis]}, into a closed wall, so waves are not its modes on this "
                    "grid. Make that axis periodic, leave out the grid, or use kinegen.spectrum."
                )
        if self.grid.ndim > 1 and (linear.is_vector.any() or math.prod(self.grid.cells) > MAX_OBLIQUE):
            raise KinegenError(
                f"With drift in more than one dimension every mode must be tried, which needs at most {MAX_OBLIQUE:,} "
                "cells and no vector field. Use a coarser or one-dimensional grid, or kinegen.spectrum."
            )

    def _oblique(self, linear: Linearisation) -> list[Wave]:
        """The fastest mode but the uniform one, by trying them all; none if there is no other."""
        # Opposite wavevectors have conjugate eigenvalues, so the first axis needs one sign only.
        ranges = [
            np.arange(1 - len(wavenumbers) if axis > 0 and self.grid.periodic[axis] else 0, len(wavenumbers))
            for axis, wavenumbers in enumerate(self.axes)
        ]
        indices = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, self.grid.ndim)
        indices = indices[indices.any(axis=1)]
        if not len(indices):
            return []
        vectors = np.stack([np.sign(i) * axis[abs(i)] for axis, i in zip(self.axes, indices.T, strict=True)], axis=1)
        eigenvalues = linear.oblique_eigenvalues(vectors)
        best = eigenvalues[:, 0].real.argmax()
        length = float(np.linalg.norm(vectors[best]))
        bound = float(error_bounds(linear, eigenvalues[best]))
        return [Wave(length, complex(eigenvalues[best, 0]), bound, mode=tuple(indices[best].tolist()))]


def _wavenumbers(grid: Grid, axis: int, discrete: bool) -> Array:
    """Those of one axis, from zero up."""
    low, high = grid.bounds[axis]
    cells = grid.cells[axis]
    half_waves = 2 * np.arange(cells // 2 + 1) if grid.periodic[axis] else np.arange(cells)
    exact = half_waves * math.pi / (high - low)
    width = grid.spacing[axis]
    return 2 / width * np.sin(exact * width / 2) if discrete and grid.space == VOLUMES else exact
