"""From initial values as a user gives them to numbers in the cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import AXES, Noise, VectorField, steady, t
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.language.validate import as_expression, check_expression
from kinegen.runtime.numerics.arrays import Array

from .domain import Domain
from .inputs import is_map, loaded, map_of
from .layout import Layout
from .narrow import narrow_features
from .problem import Problem
from .releases import by_release, release_shares

SteadyValues = Callable[[], Mapping[sp.Symbol, float]]
"""Gives the equilibrium that `steady()` stands for. It is called only if that word is used."""


def initial_state(
    layout: Layout,
    values: Mapping[sp.Symbol, Any],
    given: Mapping[sp.Symbol, Any],
    seed: int,
    equilibrium: SteadyValues,
) -> Array:
    """The state with these initial values, at these parameter `values`. A vector field that is left out is at rest."""
    model = layout.model
    for field in model.fields:
        if field not in given and not isinstance(field, VectorField):
            missing = ", ".join(f.name for f in model.fields if f not in given and not isinstance(f, VectorField))
            raise KinegenError(f"There is no initial value for {missing}. Add initial={{{field.name!r}: ...}}.")
    evaluator = _Evaluator(layout, values, seed, equilibrium)
    read = {field: evaluator.read(field, given.get(field, 0)) for field in model.fields}
    state = np.empty((len(layout.components), *layout.domain.shape))
    for n, (field, axis) in enumerate(layout.components):
        state[n] = evaluator.component(field, axis, read[field])
    if model.parsed.vectors:
        state *= layout.active.reshape(state.shape)
    return state.ravel()


def initial_mean(problem: Problem, field: sp.Symbol, values: Values) -> float:
    """The mean of a field's `expected_values` over the habitat. One that is uniform needs no grid."""
    if problem.initial.get(field) is None:
        raise KinegenError(f"The initial value of {field.name} is missing.")
    given = problem.initial_value(field)
    varies = is_map(given) or (isinstance(given, sp.Basic) and given.has(Noise, *AXES))
    domain = problem.domain if varies else Domain()
    inhabited = 1 if domain.habitat is None else domain.habitat.mean()
    return float(np.mean(expected_values(problem, field, values, domain)) / inhabited)


def expected_values(
    problem: Problem, field: sp.Symbol, values: Mapping[sp.Symbol, Any], domain: Domain, axis: int = 0
) -> Array:
    """A component's initial value in each cell, as it counts towards a conserved total at these parameter values.

    Noise is taken with both signs, so that it adds nothing where it enters linearly.
    """

    def undefined() -> Values:
        raise KinegenError(f"The initial value of {field.name} uses steady(), which itself depends on the total.")

    given = problem.initial_value(field)
    layout = Layout(problem.model, domain)
    signs = (1, -1) if isinstance(given, sp.Basic) and given.has(Noise) else (1,)
    return np.mean([_Evaluator(layout, values, 0, undefined, s).component(field, axis, given) for s in signs], axis=0)


def starts_uniform(problem: Problem) -> bool:
    """Whether every initial value is given, and is plainly the same in every cell."""
    # A parameter of zero may switch a perturbation off.
    switched_off = {symbol: sp.S.Zero for symbol, value in problem.numbers.items() if value == 0}

    def is_flat(given: Any) -> bool:
        if not isinstance(given, sp.Basic):
            return isinstance(given, Real)
        return not given.xreplace(switched_off).has(Noise, *AXES)

    start = dict.fromkeys(problem.model.parsed.vectors, 0) | problem.initial
    return len(start) == len(problem.model.fields) and all(map(is_flat, start.values()))


class _Evaluator:
    """Evaluates the initial values of one state, which share their draws of noise and their equilibrium."""

    def __init__(
        self, layout: Layout, values: Mapping[sp.Symbol, Any], seed: int, equilibrium: SteadyValues, noise_sign: int = 1
    ) -> None:
        self.model, self.domain, self.values = layout.model, layout.domain, values
        self.seed, self.equilibrium, self.noise_sign = seed, equilibrium, noise_sign
        self.draws: dict[sp.Basic, Array] = {}
        self.steady_values: Mapping[sp.Symbol, float] | None = None

    def read(self, field: sp.Symbol, value: Any) -> Any:
        return loaded(field, value, f"The initial value of {field}", lambda: self.domain, self.model.parsed.folder)

    def component(self, field: sp.Symbol, axis: int, value: Any) -> Array:
        what = f"The initial value of {field}"
        on_faces = isinstance(field, VectorField) and self.domain.is_staggered
        if isinstance(field, VectorField) and self.domain.grid is not None:
            value = self._along(value, axis, what)
        if is_map(value):
            cells = self.domain.checked(map_of(field, value, what, self.domain, None), what)
            return (cells + np.roll(cells, -1, axis)) / 2 if on_faces else cells
        if not isinstance(value, (int, float)):
            expression, known = self._prepared(as_expression(value, what), field, what)
            if not isinstance(field, VectorField):
                value = self._density(expression, known, what)
            elif on_faces and self.domain.grid:
                faces = self.domain.facts[AXES[axis]] + self.domain.grid.spacing[axis] / 2
                value = self.domain.evaluate(expression, {**known, AXES[axis]: faces}, what)
            else:
                value = self.domain.evaluate(expression, known, what)
        return self.domain.checked(np.broadcast_to(value, self.domain.shape), what, bool(field.is_nonnegative))

    def _along(self, value: Any, axis: int, what: str) -> Any:
        """One component of a vector's value: a list has one per axis, and an array has them along its last axis."""
        ndim = self.domain.ndim
        if isinstance(value, (list, tuple, sp.MatrixBase)) and len(value) == ndim:
            return value[axis]
        if np.shape(value) == (*self.domain.shape, ndim):
            return value[..., axis]
        if ndim == 1 or isinstance(value, steady) or (np.ndim(value) == 0 and value in (0, 0.0)):
            return value if axis == 0 else 0
        raise KinegenError(f"{what} needs one component per axis, as a list of {ndim}, or 0.")

    def _prepared(self, expression: sp.Expr, field: sp.Symbol, what: str) -> tuple[sp.Expr, dict[sp.Basic, Any]]:
        """The checked expression, and the values of all that it holds but the coordinates."""
        words = (Noise, steady) if isinstance(field, VectorField) else (Noise, steady, sp.DiracDelta)
        check_expression(expression, what, [*self.values, *self.model.fields], words)
        schedules = {symbol: value for symbol, value in self.values.items() if isinstance(value, sp.Basic)}
        expression = expression.xreplace(schedules)
        for marker in sorted(expression.atoms(Noise) - self.draws.keys(), key=lambda noise: noise.dummy_index):
            generator = np.random.default_rng([self.seed, len(self.draws)])
            self.draws[marker] = self.noise_sign * generator.uniform(-1, 1, self.domain.shape)
        markers = {marker: self._steady_value(marker) for marker in expression.atoms(steady)}
        outside_markers = symbols_in(expression.xreplace({marker: sp.Dummy() for marker in markers}))
        for used in outside_markers & set(self.model.fields):
            raise KinegenError(f"{what} uses the field {used}. Write its value out, or use steady({used}).")
        return expression, {**self.values, **self.draws, **markers, t: 0.0}

    def _density(self, expression: sp.Expr, known: Mapping[sp.Basic, Any], what: str) -> Array:
        """A scalar's value in each cell. The factor of a release is taken at that release's own place."""
        parts = []
        for deltas, factor in by_release(expression, what).items():
            if not deltas:
                parts.append(self._in_cells(factor, known, what))
                continue
            shares, places = release_shares(deltas, known, self.domain, what)
            stand_ins = {axis: sp.Dummy() for axis in places}
            there = {**known, **{stand_ins[axis]: place for axis, place in places.items()}}
            parts.append(np.where(shares > 0, self._in_cells(factor.xreplace(stand_ins), there, what), 0) * shares)
        return sum(parts[1:], parts[0])

    def _in_cells(self, expression: sp.Expr, known: Mapping[sp.Basic, Any], what: str) -> Array:
        """The values at the centres; but around a feature that is narrower than a cell, the means over the cells."""
        values = self.domain.evaluate(expression, known, what)
        narrow = narrow_features(expression, known, self.domain)
        if narrow is None:
            return values
        if narrow.is_integrated:
            return np.where(narrow.cells, narrow.means, values)
        warn(
            f"{what} has a feature{self.domain.place(narrow.worst)} that is too narrow for the cells, and could not be "
            "integrated over them. It is taken at their centres, so its amount depends on the grid. Use more cells, "
            "or DiracDelta for a release; if it is infinite there, smooth it."
        )
        return values

    def _steady_value(self, marker: steady) -> float:
        if self.steady_values is None:
            self.steady_values = self.equilibrium()
        return self.steady_values[self.model.parsed.field(marker.args[0])]
