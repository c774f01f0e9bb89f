"""A model on a domain with its parameter values: the one discrete system that stepping and analysis share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.discretise.scheme import Entry, Fixed, Offset, Scheme, Setting
from kinegen.codegen.discretise.steep import trace_of
from kinegen.codegen.language.boundary import SIDES, Walls
from kinegen.codegen.language.operators import VectorField
from kinegen.codegen.model import Model
from kinegen.runtime.build.kernels import Kernel, Variant, kernel_of
from kinegen.runtime.build.machine import l2_cache, thread_count
from kinegen.runtime.native.core import BoundKernel
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.problem.domain import Domain
from kinegen.runtime.problem.layout import Layout
from kinegen.runtime.problem.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

T = TypeVar("T")
RATE = Variant()
JACOBIAN = Variant(jacobian=True)


@dataclass(frozen=True, eq=False)
class System:
    """`values` holds a float, an array over the cells or an expression in time for each parameter.

    With `tangents`, the state is followed by that many perturbations of it, which move by the Jacobian.
    """

    model: Model
    domain: Domain
    values: Mapping[sp.Symbol, Any]
    walls: Walls
    threads: int = 1
    tangents: int = 0
    _bound: dict[Variant, BoundKernel] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.model, self.domain)

    @cached_property
    def components(self) -> tuple[tuple[sp.Symbol, int], ...]:
        """The field and axis of each component, tangents aside."""
        return self.layout.components

    @property
    def size(self) -> int:
        return (1 + self.tangents) * len(self.components) * self.domain.cells

    @cached_property
    def active(self) -> NDArray[np.bool_]:
        """The entries of a state that can move."""
        return np.tile(self.layout.active, 1 + self.tangents) if self.tangents else self.layout.active

    @cached_property
    def _shaped(self) -> tuple[Setting, dict[sp.Symbol, Any]]:
        """A wall's plain numbers become parameters, so that changing one needs no compile."""
        known, walls = {**self.values, **self.domain.facts}, []
        for (f, side), condition in sorted(
            self.walls.items(), key=lambda w: (self.model.fields.index(w[0][0]), w[0][1])
        ):
            parts = dict(vars(condition))
            for name, value in parts.items():
                if value.is_number and not isinstance(f, VectorField):
                    parts[name] = Fixed(f"{name}_{f.name}_{SIDES[side][0]}_{'high' if side % 2 else 'low'}")
                    known[parts[name]] = float(value)
            walls.append((f, side, type(condition)(**parts)))
        known |= dict.fromkeys(map(trace_of, self.model.parsed.densities), 0.0)
        maps = tuple(p for p, value in self.values.items() if isinstance(value, np.ndarray))
        schedules = tuple((p, value) for p, value in self.values.items() if isinstance(value, sp.Basic))
        return Setting(self.domain.ndim, self.domain.habitat is not None, maps, schedules, tuple(walls)), known

    @property
    def setting(self) -> Setting:
        return self._shaped[0]

    def kernel(self, variant: Variant = RATE) -> Kernel:
        return kernel_of(
            self.model, self.setting, replace(variant, tangents=self.tangents) if self.tangents else variant
        )

    def numbers(self, scheme: Scheme) -> dict[Fixed, float]:
        return {fixed: self._shaped[1][symbol] for fixed, symbol in scheme.parameters.items()}

    def bound(self, variant: Variant = RATE) -> BoundKernel:
        if variant not in self._bound:
            kernel, domain = self.kernel(variant), self.domain
            land = np.empty((len(kernel.scheme.maps), *domain.shape))
            for n, source in enumerate(kernel.scheme.maps.values()):
                land[n] = domain.evaluate(source, self._shaped[1], "An equation, parameter or boundary value")
            self._bound[variant] = BoundKernel(
                kernel.module,
                kernel.scheme,
                kernel.source,
                on_three_axes(domain.shape, 1),
                on_three_axes(domain.periodic, False),
                list(self.numbers(kernel.scheme).values()),
                land.reshape(len(land), domain.cells),
                self.threads,
                l2_cache(),
                self._traces(kernel.scheme),
            )
        return self._bound[variant]

    def _traces(self, scheme: Scheme) -> list[tuple[int, int]]:
        """Each component that has a trace, and the trace's place among the kernel's parameters."""
        places = {symbol: n for n, symbol in enumerate(scheme.parameters.values())}
        return [(n, places[trace_of(f)]) for n, (f, _) in enumerate(self.components) if trace_of(f) in places]

    def rate(self, state: Array, time: float = 0.0) -> Array:
        return self.bound()(time, np.ascontiguousarray(state, np.float64).ravel()).ravel()

    def entries(self, variant: Variant = JACOBIAN) -> list[Entry]:
        """The stencil, in the order of the kernel's results. Derivatives by time, which come last, are left out."""
        return [entry for entry in self.kernel(variant).scheme.entries or () if entry.column is not None]

    def neighbours(self, offset: Offset) -> NDArray[np.intp]:
        """The cell at an offset from each cell. Beyond a wall lies the cell's own mirror image."""
        cells = np.arange(self.domain.cells).reshape(self.domain.shape)
        for axis, wraps in enumerate(self.domain.periodic):
            cells = cells.take(np.arange(cells.shape[axis]) + offset[axis], axis, mode="wrap" if wraps else "clip")
        return cells.ravel()

    def jacobian(self, state: Array, time: float = 0.0) -> csr_array:
        from scipy.sparse import csr_array

        entries, n = self.entries(), self.domain.cells
        values = self.bound(JACOBIAN)(time, np.ascontiguousarray(state, np.float64).ravel())[: len(entries)]
        neighbours = {offset: self.neighbours(offset) for offset in {entry.offset for entry in entries}}
        rows = np.array([entry.row * n + np.arange(n) for entry in entries], np.intp)
        columns = np.array([(entry.column or 0) * n + neighbours[entry.offset] for entry in entries], np.intp)
        return csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(self.size, self.size))

    def with_numbers(self, numbers: Mapping[sp.Symbol, float]) -> System:
        """The same kernels with other parameter values. Maps that were computed from them stay as they are."""
        return replace(self, values={**self.values, **numbers})

    def fields(self, states: Array) -> dict[str, Array]:
        return self.layout.fields(states)


def system_of(problem: Problem) -> System:
    """The problem's equations on its cells."""
    return System(problem.model, problem.domain, problem.values, problem.walls, thread_count(problem.settings.threads))


def on_three_axes(values: Sequence[T], absent: T) -> tuple[T, ...]:
    """Per-axis values for the stream, middle and inner axes of the compiled code."""
    return (*values[:-1], *[absent] * (3 - len(values)), *values[-1:])
