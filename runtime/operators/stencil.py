"""Finite volumes on a box of equal cells, as compiled kernels that do a whole rate in one pass over memory."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.discretise.intrinsics import corrected_flux
from kinegen.codegen.discretise.scheme import Entry, Offset, Scheme
from kinegen.codegen.discretise.steep import trace_of
from kinegen.runtime.build.kernels import Kernel, Variant, kernel_of
from kinegen.runtime.build.machine import l2_cache
from kinegen.runtime.native.core import BoundKernel
from kinegen.runtime.numerics.arrays import Array

from .generated import GeneratedOperator, flat, on_three_axes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

RATE = Variant()
JACOBIAN = Variant(jacobian=True)
TRANSPORT_JACOBIAN = Variant(jacobian=True, reactions=False)


@dataclass(frozen=True, eq=False)
class StencilOperator(GeneratedOperator):
    """The operator of a grid, or of the single point of an ODE.

    Beyond the interface it offers its kernels, which the compiled steppers call without going through Python.
    """

    _kernels: dict[Variant, Kernel] = field(default_factory=dict, init=False, repr=False)
    _bound: dict[Variant, BoundKernel] = field(default_factory=dict, init=False, repr=False)

    def rate(self, state: Array, time: float = 0.0) -> Array:
        """The right-hand side, from the compiled kernel."""
        return self.bound()(time, flat(state)).ravel()

    def jacobian(self, state: Array, time: float = 0.0) -> csr_array:
        """The stencil as a sparse matrix. Couplings that land on one cell, as at a wall, are added up."""
        from scipy.sparse import csr_array

        entries, values = self.jacobian_stencil(state, time)
        cells = self.domain.cells
        neighbours = {offset: self.neighbours(offset) for offset in {entry.offset for entry in entries}}
        rows = np.array([entry.row * cells + np.arange(cells) for entry in entries], np.intp)
        columns = np.array([(entry.column or 0) * cells + neighbours[entry.offset] for entry in entries], np.intp)
        return csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(self.size, self.size))

    def jacobian_stencil(self, state: Array, time: float = 0.0) -> tuple[list[Entry], Array]:
        """The couplings, and each one's value in each cell, from the compiled kernel."""
        entries = self.entries()
        values = self.bound(JACOBIAN)(time, flat(state))[: len(entries)]
        return entries, values.reshape(len(entries), self.domain.cells)

    @property
    def drifts(self) -> bool:
        """Whether the flux through some face is fitted to a drift."""
        return any(flux.has(corrected_flux) for flux in self.scheme.faces.values())

    def compile(self) -> None:
        """Compile the kernel of the rate, without running it."""
        self.bound()

    # The kernels.

    @property
    def scheme(self) -> Scheme:
        """That of the rate."""
        return self.kernel().scheme

    def kernel(self, variant: Variant = RATE) -> Kernel:
        """The scheme, text and compiled module of a variant. Operators that differ in numbers alone share them."""
        kernel = self._kernels.get(variant)
        if kernel is None:
            wanted = replace(variant, tangents=self.tangents) if self.tangents else variant
            kernel = self._kernels[variant] = kernel_of(self.model, self.setting, wanted)
        return kernel

    def bound(self, variant: Variant = RATE) -> BoundKernel:
        """A kernel with this operator's sizes, numbers and maps, ready to be called."""
        bound = self._bound.get(variant)
        if bound is None:
            kernel = self.kernel(variant)
            bound = self._bound[variant] = BoundKernel(
                kernel.module,
                kernel.scheme,
                kernel.source,
                on_three_axes(self.domain.shape, 1),
                on_three_axes(self.domain.periodic, False),
                list(self._numbers(kernel.scheme).values()),
                self._maps(kernel.scheme),
                self.threads,
                l2_cache(),
                self._traces(kernel.scheme),
            )
        return bound

    def entries(self, variant: Variant = JACOBIAN) -> list[Entry]:
        """The stencil, in the order of the kernel's results. Derivatives by time, which come last, are left out."""
        return [entry for entry in self.kernel(variant).scheme.entries or () if entry.column is not None]

    def neighbours(self, offset: Offset) -> NDArray[np.intp]:
        """The cell at an offset from each cell. Beyond a wall lies the cell beside it."""
        cells = np.arange(self.domain.cells).reshape(self.domain.shape)
        for axis, wraps in enumerate(self.domain.periodic):
            shifted = np.arange(cells.shape[axis]) + offset[axis]
            cells = cells.take(shifted, axis, mode="wrap" if wraps else "clip")
        return cells.ravel()

    def _traces(self, scheme: Scheme) -> list[tuple[int, int]]:
        """Each component that has a trace, and the trace's place among the kernel's parameters."""
        places = {symbol: n for n, symbol in enumerate(scheme.parameters.values())}
        return [(n, places[trace_of(f)]) for n, (f, _) in enumerate(self.components) if trace_of(f) in places]
