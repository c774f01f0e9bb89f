"""The discrete PDE as a family in one parameter. A place `y` is the entries that can move, then the parameter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.language.grid import Grid
from kinegen.codegen.model import Model
from kinegen.runtime.continuation.core.system import Bound
from kinegen.runtime.continuation.records import End, Point
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.problem import Problem as Posed
from kinegen.runtime.problem.problem import RunSettings

DIFFERENCE = 1e-4  # Of the parameter's scale. It steers Newton's method and the tangent, and moves no solution.


@dataclass(frozen=True, eq=False)
class Problem:
    """`values` are those of the problem that was posed, with the value at which to start for `symbol`."""

    posed: Posed
    model: Model
    grid: Grid
    boundary: Mapping[Any, Any]
    values: Mapping[sp.Symbol, Any]
    symbol: sp.Symbol
    span: tuple[float, float]
    _recent: dict[float, Operator] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def base(self) -> Operator:
        boundary = self.model.parsed.by_field(self.boundary, "boundary")
        changes: dict[str, Any] = {"parameters": self.values, "grid": self.grid, "boundary": boundary}
        return operator_of(replace(self.posed, **changes, settings=RunSettings(threads=1)))

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """By name, with files read in, so that a stored diagram needs none of them."""
        return {p.name: v if isinstance(v, sp.Basic) else self.base.values[p] for p, v in self.values.items()}

    @cached_property
    def shapes_a_landscape(self) -> bool:
        return any(isinstance(value, sp.Basic) and value.has(self.symbol) for value in self.values.values())

    def at(self, p: float) -> Operator:
        if p not in self._recent:
            if len(self._recent) > 3:
                self._recent.clear()
            numbers: dict[sp.Symbol, Any] = {self.symbol: float(p)}
            for name, value in self.values.items() if self.shapes_a_landscape else ():
                if isinstance(value, sp.Basic) and value.has(self.symbol):
                    landscape = self.base.domain.evaluate(value, {**self.values, **numbers}, f"The parameter {name}")
                    numbers[name] = np.where(self.habitat, landscape, 0.0)
            self._recent[p] = self.base.with_values(numbers)
        return self._recent[p]

    @cached_property
    def habitat(self) -> NDArray[np.bool_]:
        return np.ones(self.grid.cells, bool) if self.base.domain.habitat is None else self.base.domain.habitat

    @cached_property
    def active(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.base.mass)

    @cached_property
    def owners(self) -> NDArray[np.intp]:
        """The number of each entry's component."""
        return self.active // self.base.domain.cells

    @cached_property
    def is_density(self) -> NDArray[np.bool_]:
        return np.array([f in self.model.parsed.densities for f, _ in self.base.components])

    @cached_property
    def is_scalar(self) -> NDArray[np.bool_]:
        return np.array([f not in self.model.parsed.vectors for f, _ in self.base.components])

    def spread(self, entries: Vector) -> Vector:
        """By component and cell, with zeros where nothing moves."""
        state = np.zeros(self.base.size)
        state[self.active] = entries
        return state.reshape(-1, *self.grid.cells)

    def gathered(self, state: Vector) -> Vector:
        return state.ravel()[self.active]

    def means(self, entries: Vector) -> Vector:
        count = len(self.base.components)
        return np.bincount(self.owners, entries, count) / np.maximum(np.bincount(self.owners, minlength=count), 1)

    def sizes(self, entries: Vector) -> Vector:
        """Each component's root mean square."""
        return np.sqrt(self.means(entries**2))

    def rate(self, entries: Vector, p: float) -> Vector:
        return self.at(p).rate(self.spread(entries))[self.active]

    def jacobian(self, y: Vector, units: Vector) -> Any:
        """For entries that are measured in `units`."""
        matrix = self.at(y[-1]).jacobian(self.spread(y[:-1]))
        if len(self.active) < self.base.size:
            matrix = matrix[self.active][:, self.active]
        matrix.data *= units[matrix.indices] / np.repeat(units, np.diff(matrix.indptr))
        return matrix

    def beside(self, p: float) -> tuple[float, float]:
        """Values for a difference quotient. They keep to the range, beyond which the model may mean nothing."""
        step, (low, high) = DIFFERENCE * self.parameter_scale(p), self.span
        return max(p - step, min(low, p)), min(p + step, max(high, p))

    def parameter_scale(self, p: float) -> float:
        low, high = self.span
        floor = min(abs(low), abs(high), (high - low) / 50) if low * high > 0 else (high - low) / 50
        return min(abs(p) + floor, (high - low) / 4)

    def bounds(self, index: int) -> list[Bound]:
        end = End("range", f"{self.symbol.name} reaches the end of its range")
        return [Bound(index, value, side, end) for value, side in zip(self.span, (-1, 1), strict=True)]

    def point(self, kind: str, y: Vector, **details: Any) -> Point:
        # A branch ends where a density turns negative, so what is below zero here is round-off.
        entries = np.where(self.is_density[self.owners], np.maximum(y[:-1], 0), y[:-1])
        state = {name: frames[0] for name, frames in self.base.fields(self.spread(entries).reshape(1, -1)).items()}
        return Point(kind=kind, parameters={**self.parameters, self.symbol.name: float(y[-1])}, state=state, **details)
