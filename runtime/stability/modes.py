"""The waves that fit a box: cosines between closed walls, and Fourier modes along periodic axes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.numerics.arrays import Array

from .growth import Wave, doubts, leading, peaks, uniform_wave, wave_at
from .linear import Linearisation

MAX_OBLIQUE = 70_000


class Modes:
    """As many along each axis as the cells can hold. With `discrete`, as the grid's differences see them."""

    def __init__(self, grid: Grid, discrete: bool = False) -> None:
        self.grid = grid
        self.axes = []
        for (low, high), cells, periodic, width in zip(
            grid.bounds, grid.cells, grid.periodic, grid.spacing, strict=True
        ):
            exact = (2 * np.arange(cells // 2 + 1) if periodic else np.arange(cells)) * math.pi / (high - low)
            self.axes.append(2 / width * np.sin(exact * width / 2) if discrete else exact)

    def around(self, wavenumber: float) -> list[tuple[float, tuple[int, ...]]]:
        """The nearest modes below and above a wavenumber, each as its own wavenumber and its index."""
        rest, last = self._rest.ravel(), self.axes[0] ** 2
        after = np.searchsorted(last, wavenumber**2 - rest, side="right")
        found = []
        for side, index in ((-1, after - 1), (1, after)):
            rows = np.flatnonzero((index >= 0) & (index < len(last)))
            if len(rows):
                squares = rest[rows] + last[index[rows]]
                best = np.flatnonzero(np.isclose(side * squares, (side * squares).min(), rtol=1e-14, atol=0))[0]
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
        targets = [*(peak.wavenumber for peak in peaks(linear)), 0.0, math.inf] if linear.moves else []
        near = sorted({mode for target in targets for mode in self.around(target) if mode[0] > 0})
        return [uniform, *(replace(wave_at(linear, wavenumber), mode=index) for wavenumber, index in near)]

    def fastest(self, linear: Linearisation) -> Wave:
        return leading(self.waves(linear))

    def _check_drift(self, linear: Linearisation, drifting: list[int]) -> None:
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
        # Opposite wavevectors have conjugate eigenvalues, so the first axis needs one sign only.
        signed = [i > 0 and periodic for i, periodic in enumerate(self.grid.periodic)]
        counts = [np.arange(1 - len(a) if both else 0, len(a)) for a, both in zip(self.axes, signed, strict=True)]
        indices = np.stack(np.meshgrid(*counts, indexing="ij"), axis=-1).reshape(-1, self.grid.ndim)
        indices = indices[indices.any(axis=1)]
        if not len(indices):
            return []
        vectors = np.stack([np.sign(i) * axis[abs(i)] for axis, i in zip(self.axes, indices.T, strict=True)], axis=1)
        eigenvalues = linear.oblique_eigenvalues(vectors)
        best = eigenvalues[:, 0].real.argmax()
        length, doubt = float(np.linalg.norm(vectors[best])), float(doubts(linear, eigenvalues[best]))
        return [Wave(length, complex(eigenvalues[best, 0]), doubt, mode=tuple(indices[best].tolist()))]
