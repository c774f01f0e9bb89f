"""Uniform states of a uniform habitat. Waves diagonalise their Jacobian, so each wave has a small matrix of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.discretise.scheme import Entry
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import AXES
from kinegen.runtime.continuation.core.system import DefiningSystem, Diagnostics, Sample, Steps
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.dense import Spectrum, bordered
from kinegen.runtime.numerics.newton import Linear

from .steady import ROUND_OFF, Setting

Waves = NDArray[np.intp] | slice
Stencil = list[tuple[Entry, float]]


def is_homogeneous(setting: Setting) -> bool:
    """Whether no cell differs from another, and nothing drifts against a wall."""
    problem, symmetry = setting.problem, setting.symmetry
    base, closed = problem.base, [axis for axis, wraps in enumerate(problem.grid.periodic) if not wraps]
    has_maps = any(isinstance(value, np.ndarray) for value in base.values.values())
    if base.walls or has_maps or not problem.habitat.all() or min(problem.grid.cells) < 2:
        return False
    if any(equation.has(*AXES) for equation in problem.model.equations.values()):
        return False
    at_rest = problem.rate((setting.floors * problem.is_scalar)[problem.owners], sum(problem.span) / 2)
    forced = at_rest[~problem.is_scalar[problem.owners]].any()
    return not forced and all(symmetry.respects(symmetry.reflection(axis)) for axis in closed)


class Uniform(DefiningSystem):
    """The unknowns are one value for each component, and the parameter. Vector fields are at rest."""

    steps = Steps(largest=0.05, most=2000)

    def __init__(self, setting: Setting) -> None:
        self.setting, self.problem, grid = setting, setting.problem, setting.problem.grid
        self.count = len(setting.floors)
        self.bounds, self.stops = self.problem.bounds(self.count), setting.stops()
        # A few cells of the same size have the same stencil.
        self.small = replace(self.problem, grid=Grid([(0, 4 * h) for h in grid.spacing], 4, True), boundary={})
        members = self.problem.owners == np.arange(self.count)[:, None]
        self.weights = members @ setting.totals.weights

    def expanded(self, y: Vector) -> Vector:
        return np.append(y[self.problem.owners], y[-1])

    def scale(self, y: Vector) -> Vector:
        return np.append(np.abs(y[:-1]) + self.setting.floors, self.problem.parameter_scale(y[-1]))

    def _rate(self, y: Vector, p: float) -> Vector:
        return self.small.rate(y[self.small.owners], p).reshape(self.count, -1)[:, 0]

    def _stencil(self, y: Vector) -> Stencil:
        entries, values = self.small.at(y[-1]).jacobian_stencil(y[self.small.owners])
        return list(zip(entries, values[:, 0], strict=True))

    def linearise(self, y: Vector, row: Vector) -> Linear | None:
        """The rates cannot change a total, so a pull towards its level may be added to them without loss."""
        levels, scalar, (below, above) = self.setting.totals.levels, self.problem.is_scalar, self.problem.beside(y[-1])
        matrix, units = self._matrices(self._stencil(y), np.zeros((1, self.problem.grid.ndim)))[0].real, self.scale(y)
        pull = self._pull(units[:-1]) * (np.abs(matrix * units[:-1] / units[:-1, None]).max() or 1.0)

        def residual(p: float) -> Vector:
            return np.where(scalar, self._rate(y, p) - pull @ (y[:-1] @ self.weights - levels(p)), y[:-1])

        matrix = np.where(scalar[:, None], matrix - pull @ self.weights.T, np.eye(self.count))
        slope = (residual(above) - residual(below)) / (above - below)
        return bordered(residual(y[-1]), np.column_stack([matrix, slope]), row, units)

    def _pull(self, units: Vector) -> Vector:
        """A right inverse of the totals."""
        return units[:, None] * np.linalg.pinv(self.weights.T * units)

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        tests = np.where(self.problem.is_density, y[:-1] / self.scale(y)[:-1], 1.0)
        return Diagnostics({"density": tests}, {"density": ROUND_OFF}, np.empty(0, complex))

    def termination(self, samples: Sequence[Sample]) -> End | None:
        return self.setting.runaway(np.abs(samples[-1].y[:-1]), samples)

    @cached_property
    def angles(self) -> Vector:
        """Each wave's change of phase from one cell to the next, along each axis. The uniform one comes first."""
        axes = [
            2 * np.pi * np.fft.fftfreq(n) if wraps else np.pi * np.arange(n) / n
            for n, wraps in zip(self.problem.grid.cells, self.problem.grid.periodic, strict=True)
        ]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))

    def _matrices(self, stencil: Stencil, angles: Vector) -> Spectrum:
        matrices, phases = np.zeros((len(angles), self.count, self.count), complex), {}
        for entry, value in stencil:
            if entry.offset not in phases:
                phases[entry.offset] = np.exp(1j * (angles @ entry.offset[: angles.shape[1]]))
            matrices[:, entry.row, entry.column] += value * phases[entry.offset]
        return matrices

    def matrices(self, y: Vector, waves: Waves, absent: NDArray[np.bool_] | None = None) -> tuple[Spectrum, float]:
        """Each wave's matrix in the units of `scale`, and the round-off in its eigenvalues.

        What cannot move is given a fast decay: a total, a vector along a closed axis that the wave does not vary
        on, and the `absent` densities in any wave that would make them negative.
        """
        stencil, angles, units = self._stencil(y), self.angles[waves], self.scale(y)[:-1]
        ratios, is_flat = units / units[:, None], ~angles.any(axis=1)
        fast = sum(abs(value) * ratios[e.row, e.column] for e, value in stencil) or 1.0
        matrices = self._matrices(stencil, angles)
        matrices[is_flat] -= fast * self._pull(units) @ self.weights.T
        for n, (_, axis) in enumerate(self.problem.base.components):
            walled = not (self.problem.is_scalar[n] or self.problem.grid.periodic[axis])
            still = (walled & (angles[:, axis] == 0)) | (absent is not None and absent[n] & ~is_flat)
            matrices[still, n], matrices[still, :, n] = 0, 0
            matrices[still, n, n] = -fast
        return matrices * ratios, float(4e-15 * fast)

    def spectra(self, y: Vector, waves: Waves, absent: NDArray[np.bool_] | None = None) -> tuple[Spectrum, float]:
        """A row for each wave, by falling real part."""
        matrices, noise = self.matrices(y, waves, absent)
        if not np.isfinite(matrices).all():
            return np.full(matrices.shape[:2], np.nan, complex), noise
        return -np.sort(-np.linalg.eigvals(matrices), axis=1), noise

    def mode(self, y: Vector, wave: int) -> Vector:
        """The null vector of one wave on the whole grid. Between walls it is a standing wave."""
        grid, angles = self.problem.grid, self.angles[wave]
        shape = np.linalg.svd(self.matrices(y, np.array([wave]))[0][0])[2][-1].conj()
        shape = shape / shape[np.argmax(np.abs(shape) * self.problem.is_scalar)] * self.scale(y)[:-1]
        phase = np.tensordot(angles, np.indices(grid.cells) + 0.5, 1)
        state = np.multiply.outer(shape, np.exp(1j * phase)).real
        for axis in np.flatnonzero(~np.array(grid.periodic)).tolist():
            state = state + np.cos(angles[axis] * grid.cells[axis]) * self.setting.symmetry.reflection(axis)(state)
        return self.problem.gathered(state)
