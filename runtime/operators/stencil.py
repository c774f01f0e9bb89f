"""Finite volumes on a box of equal cells, as compiled kernels that do a whole rate in one pass over memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.discretise.intrinsics import drift_flux
from kinegen.codegen.discretise.scheme import TIME, Entry, Fixed, Offset, Scheme, Setting
from kinegen.codegen.discretise.steep import trace_of
from kinegen.codegen.language.boundary import SIDES, Condition
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import VectorField
from kinegen.runtime.build.kernels import Kernel, Variant, kernel_of
from kinegen.runtime.build.machine import l2_cache
from kinegen.runtime.native.core import BoundKernel
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate

from .operator import Forcing, Operator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

T = TypeVar("T")
RATE = Variant()
JACOBIAN = Variant(jacobian=True)
TRANSPORT_JACOBIAN = Variant(jacobian=True, reactions=False)


@dataclass(frozen=True, eq=False)
class StencilOperator(Operator):
    """The operator of a grid, or of the single point of an ODE.

    Beyond the interface it offers its kernels, which the compiled steppers call without going through Python.
    """

    _kernels: dict[Variant, Kernel] = field(default_factory=dict, init=False, repr=False)
    _bound: dict[Variant, BoundKernel] = field(default_factory=dict, init=False, repr=False)

    def rate(self, state: Array, time: float = 0.0) -> Array:
        """The right-hand side, from the compiled kernel."""
        return self.bound()(time, _flat(state)).ravel()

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
        values = self.bound(JACOBIAN)(time, _flat(state))[: len(entries)]
        return entries, values.reshape(len(entries), self.domain.cells)

    @cached_property
    def volumes(self) -> Array:
        """All cells are alike."""
        return np.full((1,) * self.domain.ndim, self.domain.cell_volume)

    @property
    def depends_on_time(self) -> bool:
        """Whether the kernel reads the time."""
        return self.kernel().scheme.timed

    @property
    def drifts(self) -> bool:
        """Whether the kernel stores fluxes on faces, which it does for drift alone."""
        return bool(self.kernel().scheme.faces)

    def forcing(self) -> Forcing | None:
        """The parts of the kernel's expressions that depend on time and not on the cell."""
        if not self.depends_on_time:
            return None
        scheme = self.kernel().scheme
        parts = frozenset(part for expression in scheme.expressions for part in _forced_parts(expression))
        return Forcing(parts, TIME, self._numbers(scheme))

    def caveats(self) -> list[str]:
        """A warning if a field drifts and does not diffuse."""
        scheme = self.kernel().scheme
        numbers = self._numbers(scheme)
        diffusivities = {flux.args[0] for face in scheme.faces.values() for flux in face.atoms(drift_flux)}
        return [
            "A field drifts but does not diffuse. Its flux is then plain upwinding, which is first order and "
            "smears it with a diffusivity of half its speed times the cell width. Refine the grid to check."
            for diffusivity in diffusivities
            if symbols_in(diffusivity) <= numbers.keys() and evaluate(diffusivity, numbers) == 0
        ]

    def compile(self) -> None:
        """Compile the kernel of the rate, without running it."""
        self.bound()

    # The kernels.

    @cached_property
    def setting(self) -> Setting:
        """All that shapes the generated code, other than the model."""
        maps = tuple(p for p, value in self.values.items() if isinstance(value, np.ndarray))
        schedules = tuple((p, value) for p, value in self.values.items() if isinstance(value, sp.Basic))
        walls, _ = self._symbolic_walls
        return Setting(self.domain.ndim, self.domain.habitat is not None, maps, schedules, walls)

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
        """The cell at an offset from each cell. Beyond a wall lies the cell's own mirror image."""
        cells = np.arange(self.domain.cells).reshape(self.domain.shape)
        for axis, wraps in enumerate(self.domain.periodic):
            shifted = np.arange(cells.shape[axis]) + offset[axis]
            cells = cells.take(shifted, axis, mode="wrap" if wraps else "clip")
        return cells.ravel()

    @cached_property
    def _symbolic_walls(self) -> tuple[tuple[tuple[sp.Symbol, int, Condition], ...], dict[sp.Symbol, float]]:
        """The walls with a symbol in place of each plain number, and those numbers. A new number needs no compile."""
        walls = []
        numbers: dict[sp.Symbol, float] = {}
        for symbol, side in sorted(self.walls, key=lambda wall: (self.model.fields.index(wall[0]), wall[1])):
            condition = self.walls[symbol, side]
            parts = dict(vars(condition))
            for name, value in parts.items():
                if value.is_number and not isinstance(symbol, VectorField):
                    end = "high" if side % 2 else "low"
                    parts[name] = Fixed(f"{name}_{symbol.name}_{SIDES[side][0]}_{end}")
                    numbers[parts[name]] = float(value)
            walls.append((symbol, side, type(condition)(**parts)))
        return tuple(walls), numbers

    @cached_property
    def _known(self) -> dict[sp.Symbol, Any]:
        """The value of every symbol that a kernel may ask for. The steppers set the traces as they go."""
        _, wall_numbers = self._symbolic_walls
        traces = dict.fromkeys(map(trace_of, self.model.parsed.densities), 0.0)
        return {**self.values, **self.domain.facts, **wall_numbers, **traces}

    def _numbers(self, scheme: Scheme) -> dict[Fixed, float]:
        return {fixed: self._known[symbol] for fixed, symbol in scheme.parameters.items()}

    def _maps(self, scheme: Scheme) -> Array:
        """A row over the cells for each map that the kernel reads."""
        maps = np.empty((len(scheme.maps), *self.domain.shape))
        for n, source in enumerate(scheme.maps.values()):
            maps[n] = self.domain.evaluate(source, self._known, "An equation, parameter or boundary value")
        return maps.reshape(len(maps), self.domain.cells)

    def _traces(self, scheme: Scheme) -> list[tuple[int, int]]:
        """Each component that has a trace, and the trace's place among the kernel's parameters."""
        places = {symbol: n for n, symbol in enumerate(scheme.parameters.values())}
        return [(n, places[trace_of(f)]) for n, (f, _) in enumerate(self.components) if trace_of(f) in places]


def on_three_axes(values: Sequence[T], absent: T) -> tuple[T, ...]:
    """Per-axis values for the stream, middle and inner axes of the compiled code. The last axis is the inner one."""
    padding = [absent] * (3 - len(values))
    return (*values[:-1], *padding, *values[-1:])


def _flat(state: Array) -> Array:
    return np.ascontiguousarray(state, np.float64).ravel()


def _forced_parts(node: sp.Basic) -> Iterator[sp.Basic]:
    """The largest parts that depend on time and not on the cell."""
    symbols = symbols_in(node)
    if TIME not in symbols:
        return
    if all(isinstance(symbol, Fixed) for symbol in symbols) and not isinstance(node, sp.Tuple):
        yield node
    else:
        for argument in node.args:
            yield from _forced_parts(argument)
