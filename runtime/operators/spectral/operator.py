"""The spectral operator of a closed or periodic box."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from kinegen.codegen.discretise.modal import ModalScheme, drift_divergence
from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.boundary import SIDES
from kinegen.runtime.build.kernels import ModalKernel, modal_kernel_of
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.native.core import ModalRate
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.generated import GeneratedOperator, flat, on_three_axes
from kinegen.runtime.operators.operator import Operator

from .by_modes import jacobian_by_modes
from .modes import Modes
from .program import planes_needed, program_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STEPPING_COPIES = 12  # Of the state: the stages' rates, and the driver's own.
_JACOBIAN_BYTES = 40  # For each entry, while the dense matrix is turned into a sparse one.


@dataclass(frozen=True, eq=False)
class SpectralOperator(GeneratedOperator):
    """Collocation at the cell centres, where every component of the state is held.

    Beyond the interface it offers `bound`, which the compiled steppers call without going through Python.
    """

    couples_all_cells = True

    def __post_init__(self) -> None:
        for (field, side), condition in self.walls.items():
            raise KinegenError(
                f'space="spectral" needs closed or periodic walls, but {field} has {condition} at {SIDES[side]}. '
                'Use space="volumes".'
            )

    def rate(self, state: Array, time: float = 0.0) -> Array:
        """The right-hand side, in the cells."""
        return self.bound(time, flat(state))

    def jacobian_products(self, state: Array) -> Callable[[Array], Array]:
        """Each product costs about two rates."""
        return partial(self._jacobian_times, flat(state), 0.0)

    def sparse_equivalent(self, state: Array) -> csr_array | None:
        """The Jacobian on the modes, if the state and the coefficients are uniform."""
        assert self.domain.grid is not None
        sine_axes = [self.scheme.sine_axes[component] for component in self.scheme.state]
        return jacobian_by_modes(self.jacobian_products(state), Modes(self.domain.grid), sine_axes)

    def jacobian(self, state: Array, time: float = 0.0) -> csr_array:
        """Every cell is coupled to every other, so this is found column by column, and suits small grids only."""
        from scipy.sparse import csr_array

        require_memory(_JACOBIAN_BYTES * self.size**2, "A spectral Jacobian", 'Use fewer cells, or space="volumes".')
        columns = np.eye(self.size)
        for column in columns:
            column[:] = self._jacobian_times(flat(state), time, column)
        return csr_array(columns.T)

    def fields(self, states: Array) -> dict[str, Array]:
        """A density that rings below zero is shown as zero. A run ends if it does so by more than the tolerance."""
        densities = {field.name for field in self.model.parsed.densities}
        return {
            name: np.maximum(part, 0) if name in densities else part for name, part in super().fields(states).items()
        }

    @property
    def drifts(self) -> bool:
        """Whether a field is carried along a unit vector. Taxis is as smooth here as any other term."""
        stages = self.scheme.stages
        sums = [*self.scheme.rates.values(), *(parts for stage in stages for parts in stage.derived.values())]
        return any(part.derivative is drift_divergence for parts in sums for part in parts)

    def compile(self) -> None:
        """Compile the loops, without running them."""
        self.kernel.module  # noqa: B018  The first use compiles it.

    @property
    def scheme(self) -> ModalScheme:
        """What the loops and transforms compute."""
        return self.kernel.scheme

    @cached_property
    def kernel(self) -> ModalKernel:
        """The scheme, text and compiled module. Operators that differ in numbers alone share them."""
        return modal_kernel_of(self.model, self.setting, self.tangents)

    @cached_property
    def bound(self) -> ModalRate:
        """The rate with this operator's sizes, numbers and maps, ready to be called."""
        scheme, grid = self.scheme, self.domain.grid
        assert grid is not None
        numbers = planes_needed(scheme) * self.domain.cells + _STEPPING_COPIES * self.size
        require_memory(8.0 * numbers, "A spectral run on this grid", "Use fewer cells.")
        addresses = self.kernel.module.addresses
        program = program_of(scheme, addresses, grid, self._numbers(scheme), self._maps(scheme), self.threads)
        return ModalRate(program, on_three_axes(grid.cells, 1), self.threads)

    def _jacobian_times(self, state: Array, time: float, direction: Array) -> Array:
        return self._with_tangent.rate(np.concatenate([state, direction]), time)[self.size :]

    @cached_property
    def _with_tangent(self) -> Operator:
        return self.with_tangents(1)
