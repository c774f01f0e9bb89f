"""Uniform states of a uniform habitat. Waves diagonalise their Jacobian, so each wave has a small matrix of its own.

That matrix is the sum of the stencil's couplings, each times exp(i * angle * offset), as in von Neumann's analysis. A
spectral grid couples all cells, and the same sum is then the Fourier transform of the response to an impulse.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import AXES
from kinegen.runtime.continuation.core.system import DefiningSystem, Diagnostics, Sample, Steps
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector, ordered
from kinegen.runtime.numerics.dense import Spectrum, bordered
from kinegen.runtime.numerics.eigenvalues import stacked_eigenvalues
from kinegen.runtime.numerics.newton import Linear

from . import stability
from .space import ROUND_OFF, StateSpace

Waves = NDArray[np.intp] | slice  # Rows of `Uniform.angles`.

FEW_CELLS = 4  # Along each axis of a periodic grid, enough to have the stencil of any larger one.


def is_homogeneous(space: StateSpace) -> bool:
    """Whether no cell differs from another, and nothing drifts against a wall."""
    family = space.family
    operator = family.operator
    has_maps = any(isinstance(value, np.ndarray) for value in operator.values.values())
    if operator.walls or has_maps or not family.habitat.all() or min(operator.domain.shape) < 2:
        return False
    if any(equation.has(*AXES) for equation in family.model.equations.values()):
        return False
    at_rest = (space.floors * family.is_scalar)[family.owners]
    forces = family.rate(at_rest, sum(family.span) / 2)[~family.is_scalar[family.owners]]
    if forces.any():
        return False
    closed = [axis for axis, wraps in enumerate(operator.domain.periodic) if not wraps]
    return all(space.symmetry.respects(space.symmetry.reflection(axis)) for axis in closed)


class Uniform(DefiningSystem):
    """The unknowns are one value for each component, and the parameter. Vector fields are at rest.

    The only test functions keep the densities positive. Where each wave turns unstable is found afterwards. For a
    finer grid, give the `cells` that it has in the box of `waves_of`, whose waves are then the ones that are numbered.
    """

    steps = Steps(largest=0.05, most=2000)

    def __init__(self, space: StateSpace, waves_of: Grid | None = None, cells: tuple[int, ...] | None = None) -> None:
        self.space = space
        self.family = family = space.family
        self.count = len(space.floors)
        self.bounds = family.bounds(self.count)
        self.stops = space.stops()
        self._numbered = grid = waves_of or family.grid
        self._is_spectral = family.operator.domain.is_spectral
        if self._is_spectral:  # More cells would change none of its waves. A box and its mirror image make a ring.
            self._cells = grid.cells
            counts = [n if wraps else 2 * n for n, wraps in zip(grid.cells, grid.periodic, strict=True)]
        else:
            self._cells = cells or grid.cells
            counts = [FEW_CELLS] * grid.ndim
        widths = replace(grid, cells=self._cells).spacing
        ring = Grid([(0, n * h) for n, h in zip(counts, widths, strict=True)], counts, True, space=grid.space)
        self._small = replace(family, problem=replace(family.problem, grid=ring, boundary={}))
        is_member = family.owners == np.arange(self.count)[:, None]
        self._weights = is_member @ space.totals.weights  # By component and total.
        self._phases: dict[tuple[int, ...], Spectrum] = {}  # Of each wave, at an offset of the stencil.

    def expanded(self, y: Vector) -> Vector:
        """The same state as a place on the whole grid."""
        return np.append(y[self.family.owners], y[-1])

    def scale(self, y: Vector) -> Vector:
        return np.append(np.abs(y[:-1]) + self.space.floors, self.family.parameter_scale(y[-1]))

    def _rate(self, y: Vector, p: float) -> Vector:
        return self._small.rate(y[self._small.owners], p).reshape(self.count, -1)[:, 0]

    def linearise(self, y: Vector, row: Vector) -> Linear | None:
        """The rates cannot change a total, so a pull towards its level may be added to them without loss."""
        is_scalar = self.family.is_scalar
        scale = self.scale(y)
        units = scale[:-1]
        matrix = self._symbols(y, slice(1))[0][0].real
        pull = self._right_inverse(units) * (np.abs(matrix * units / units[:, None]).max() or 1.0)

        def residual(p: float) -> Vector:
            excess = y[:-1] @ self._weights - self.space.totals.levels(p)
            return np.where(is_scalar, self._rate(y, p) - pull @ excess, y[:-1])

        by_state = np.where(is_scalar[:, None], matrix - pull @ self._weights.T, np.eye(self.count))
        below, above = self.family.difference_points(y[-1])
        by_parameter = (residual(above) - residual(below)) / (above - below)
        return bordered(residual(y[-1]), np.column_stack([by_state, by_parameter]), row, scale)

    def _right_inverse(self, units: Vector) -> Vector:
        """For each total, the shortest change in the state that raises it alone by 1."""
        return units[:, None] * np.linalg.pinv(self._weights.T * units)

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        densities = np.where(self.family.is_density, y[:-1] / self.scale(y)[:-1], 1.0)
        return Diagnostics({"density": densities}, {"density": ROUND_OFF}, np.empty(0, complex))

    def termination(self, samples: Sequence[Sample]) -> End | None:
        return self.space.termination(np.abs(samples[-1].y[:-1]), samples)

    @cached_property
    def angles(self) -> Vector:
        """Each wave's change of phase from one cell to the next, along each axis. The uniform one comes first."""
        axes = [
            (2 * np.pi * np.fft.fftfreq(n) if wraps else np.pi * np.arange(n) / n) * (n / cells)
            for n, cells, wraps in zip(self._numbered.cells, self._cells, self._numbered.periodic, strict=True)
        ]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))

    def _symbols(self, y: Vector, waves: Waves) -> tuple[Spectrum, Vector]:
        """The matrix of each of the waves, and a matrix of the sizes of the couplings, summed over the cells."""
        operator, state = self._small.at(y[-1]), y[self._small.owners]
        if self._is_spectral:
            times, shape = operator.jacobian_products(state), operator.domain.shape
            impulses = np.kron(np.eye(self.count), np.eye(1, operator.domain.cells))
            responses = np.stack([times(impulse).reshape(self.count, *shape) for impulse in impulses], axis=1)
            axes = tuple(range(2, responses.ndim))
            symbols = np.fft.fftn(responses, axes=axes)[:, :, *map(slice, self._cells)]
            return symbols.reshape(self.count, self.count, -1).transpose(2, 0, 1)[waves], abs(responses).sum(axes)
        entries, values = operator.jacobian_stencil(state)
        sizes = np.zeros((self.count, self.count))
        matrices = np.zeros((self.count, self.count, len(self.angles[waves])), complex)
        for entry, value in zip(entries, values[:, 0], strict=True):
            if entry.offset not in self._phases:
                self._phases[entry.offset] = np.exp(1j * (self.angles @ entry.offset[: self.angles.shape[1]]))
            matrices[entry.row, entry.column] += value * self._phases[entry.offset][waves]
            sizes[entry.row, entry.column] += abs(value)
        return matrices.transpose(2, 0, 1), sizes

    def matrices(self, y: Vector, waves: Waves, absent: NDArray[np.bool_] | None = None) -> tuple[Spectrum, float]:
        """Each wave's matrix in the units of `scale`, and the round-off in its eigenvalues.

        What cannot move is given a fast decay: a total, a vector along a closed axis that the wave does not vary
        on, and the `absent` densities in any wave that would make them negative.
        """
        matrices, sizes = self._symbols(y, waves)
        angles = self.angles[waves]
        is_flat = ~angles.any(axis=1)
        units = self.scale(y)[:-1]
        ratios = units / units[:, None]
        fast = (sizes * ratios).sum() or 1.0
        matrices[is_flat] -= fast * self._right_inverse(units) @ self._weights.T
        for n, (_, axis) in enumerate(self.family.operator.components):
            is_held = np.zeros(len(angles), bool)
            if not (self.family.is_scalar[n] or self.family.grid.periodic[axis]):
                is_held |= angles[:, axis] == 0
            if absent is not None and absent[n]:
                is_held |= ~is_flat
            matrices[is_held, n] = 0
            matrices[is_held, :, n] = 0
            matrices[is_held, n, n] = -fast
        return matrices * ratios, float(stability.ROUND_OFF * fast)

    def spectra(self, y: Vector, waves: Waves, absent: NDArray[np.bool_] | None = None) -> tuple[Spectrum, float]:
        """The eigenvalues of `matrices`, by falling real part in a row for each wave; and their round-off."""
        matrices, noise = self.matrices(y, waves, absent)
        if not np.isfinite(matrices).all():
            return np.full(matrices.shape[:2], np.nan, complex), noise
        return ordered(stacked_eigenvalues(matrices)), noise

    def mode(self, y: Vector, wave: int) -> Vector:
        """The null vector of one wave on the whole grid. Between walls it is a standing wave: one plus its image."""
        grid = self.family.grid
        angles = self.angles[wave]
        matrices, _ = self.matrices(y, np.array([wave]))
        amplitudes = np.linalg.svd(matrices[0])[2][-1].conj()
        amplitudes = amplitudes / amplitudes[np.argmax(np.abs(amplitudes) * self.family.is_scalar)] * self.scale(y)[:-1]
        phase = np.tensordot(angles, np.indices(grid.cells) + 0.5, 1)
        state = np.multiply.outer(amplitudes, np.exp(1j * phase)).real
        for axis, wraps in enumerate(grid.periodic):
            if not wraps:
                parity = np.cos(angles[axis] * grid.cells[axis])
                state = state + parity * self.space.symmetry.reflection(axis)(state)
        return self.family.gathered(state)
