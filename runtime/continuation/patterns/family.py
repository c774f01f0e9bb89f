"""The discrete PDE as a family in one parameter.

The `entries` of a state are those that have a time derivative. A place `y` is the entries, then the parameter.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.model import Model
from kinegen.runtime.continuation.core.ranges import range_bounds, scale_limits
from kinegen.runtime.continuation.core.system import Bound
from kinegen.runtime.continuation.records import Point
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.problem import Problem, RunSettings

DIFFERENCE = 1e-4  # Of the parameter's scale. It steers Newton's method and the tangent, and moves no solution.
KEPT_OPERATORS = 4  # A linearisation needs three: at its parameter, and on each side.
GENERIC_SHARES = (0.382, 0.854)  # Of the range. They are irregular, so that no model is special there.


def grid_family(problem: Problem) -> GridFamily:
    """The family of a problem with a grid and one range. It starts at the value in range nearest its own."""
    ((symbol, (low, high)),) = problem.ranges.items()
    grid = problem.grid
    if not isinstance(grid, Grid):
        raise KinegenError(f"grid must be a Grid, as in Grid([(0, 1)], cells=100), or None; it is {grid!r}.")
    if isinstance(grid.mask, sp.Basic) and grid.mask.has(symbol):
        raise KinegenError(f"The mask depends on {symbol}, so cells would come and go. Vary another parameter.")
    parameters = {**problem.parameters, symbol: min(max(problem.parameters[symbol], low), high)}
    family = GridFamily(replace(problem, parameters=parameters, settings=RunSettings(threads=1)), symbol, (low, high))
    if family.operator.depends_on_time:
        raise KinegenError("The system depends on t, so it has no steady states. Give what varies in time a number.")
    return family


@dataclass(frozen=True, eq=False)
class GridFamily:
    """A problem's operator for each value of the parameter `symbol`, which ranges over `span`."""

    problem: Problem
    symbol: sp.Symbol
    span: tuple[float, float]
    _recent: dict[float, Operator] = field(default_factory=dict, init=False, repr=False)

    @property
    def model(self) -> Model:
        """The problem's model."""
        return self.problem.model

    @property
    def grid(self) -> Grid:
        """The problem's grid."""
        assert self.problem.grid is not None
        return self.problem.grid

    # The parameter.

    @property
    def starting_value(self) -> float:
        """The parameter's value in the problem."""
        return self.problem.parameters[self.symbol]

    @property
    def generic_values(self) -> list[float]:
        """Values at which to test what should hold over the whole range."""
        low, high = self.span
        return [low + share * (high - low) for share in GENERIC_SHARES]

    def parameter_scale(self, p: float) -> float:
        """The change in the parameter that has length 1."""
        floor, cap = scale_limits(*self.span)
        return min(abs(p) + floor, cap)

    def bounds(self, index: int) -> list[Bound]:
        """The ends of the range, for a system in which the parameter is unknown number `index`."""
        return range_bounds(self.symbol.name, *self.span, index)

    def difference_points(self, p: float) -> tuple[float, float]:
        """Values for a difference quotient. They keep to the range, beyond which the model may mean nothing."""
        low, high = self.span
        step = DIFFERENCE * self.parameter_scale(p)
        return max(p - step, min(low, p)), min(p + step, max(high, p))

    # The operator.

    @cached_property
    def operator(self) -> Operator:
        """The operator at the starting value."""
        return operator_of(self.problem)

    @cached_property
    def varying_landscapes(self) -> dict[sp.Symbol, sp.Expr]:
        """The formulas of those parameters that depend on the varied one."""
        given = self.problem.parameters.items()
        return {symbol: value for symbol, value in given if isinstance(value, sp.Basic) and value.has(self.symbol)}

    def at(self, p: float) -> Operator:
        """The operator at a value of the parameter."""
        if p not in self._recent:
            if len(self._recent) >= KEPT_OPERATORS:
                self._recent.clear()
            changed: dict[sp.Symbol, Any] = {self.symbol: float(p)}
            for symbol, formula in self.varying_landscapes.items():
                known = {**self.problem.parameters, **changed}
                landscape = self.operator.domain.evaluate(formula, known, f"The parameter {symbol}")
                changed[symbol] = np.where(self.habitat, landscape, 0.0)
            self._recent[p] = self.operator.with_values(changed)
        return self._recent[p]

    def rate(self, entries: Vector, p: float) -> Vector:
        """The time derivative of each entry."""
        return self.at(p).rate(self.spread(entries))[self.active]

    def jacobian(self, y: Vector, units: Vector) -> Any:
        """The sparse Jacobian, for entries that are measured in `units`."""
        matrix = self.at(y[-1]).jacobian(self.spread(y[:-1]))
        if len(self.active) < self.operator.size:
            matrix = matrix[self.active][:, self.active]
        matrix.data *= units[matrix.indices] / np.repeat(units, np.diff(matrix.indptr))
        return matrix

    # The entries.

    @cached_property
    def habitat(self) -> NDArray[np.bool_]:
        """The cells in which the fields live."""
        domain = self.operator.domain
        return np.ones(domain.shape, bool) if domain.habitat is None else domain.habitat

    @cached_property
    def active(self) -> NDArray[np.intp]:
        """Where the entries lie in the operator's state."""
        return np.flatnonzero(self.operator.mass)

    @cached_property
    def owners(self) -> NDArray[np.intp]:
        """The number of each entry's component."""
        return self.active // self.operator.domain.cells

    @cached_property
    def is_density(self) -> NDArray[np.bool_]:
        """For each component, whether it must not be negative."""
        return np.array([field in self.model.parsed.densities for field, _ in self.operator.components])

    @cached_property
    def is_scalar(self) -> NDArray[np.bool_]:
        """For each component, whether it is a whole field and not part of a vector."""
        return np.array([field not in self.model.parsed.vectors for field, _ in self.operator.components])

    def spread(self, entries: Vector) -> Vector:
        """The state by component and cell, with zeros where there is no entry."""
        state = np.zeros(self.operator.size)
        state[self.active] = entries
        return state.reshape(-1, *self.operator.domain.shape)

    def gathered(self, state: Vector) -> Vector:
        """The entries of a state."""
        return state.ravel()[self.active]

    def means(self, entries: Vector) -> Vector:
        """The mean of each component's entries."""
        count = len(self.operator.components)
        return np.bincount(self.owners, entries, count) / np.maximum(np.bincount(self.owners, minlength=count), 1)

    def sizes(self, entries: Vector) -> Vector:
        """The root mean square of each component's entries."""
        return np.sqrt(self.means(entries**2))

    def ripple(self, entries: Vector) -> Vector:
        """How far each entry lies from its component's mean."""
        return entries - self.means(entries)[self.owners]

    # Records.

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, with files read in, so that a stored diagram needs none of them."""
        return {
            symbol.name: value if isinstance(value, sp.Basic) else self.operator.values[symbol]
            for symbol, value in self.problem.parameters.items()
        }

    def point(self, kind: str, y: Vector, **details: Any) -> Point:
        """The record of a steady state."""
        # A branch ends where a density turns negative, so what is below zero here is round-off.
        entries = np.where(self.is_density[self.owners], np.maximum(y[:-1], 0), y[:-1])
        frames = self.operator.fields(self.spread(entries).reshape(1, -1))
        state = {name: values[0] for name, values in frames.items()}
        return Point(kind=kind, parameters={**self.parameters, self.symbol.name: float(y[-1])}, state=state, **details)
