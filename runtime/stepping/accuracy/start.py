"""Initial values as functions of position, so that every resolution starts from the same thing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import Noise, VectorField, steady, t
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.domain import Domain
from kinegen.runtime.problem.initial import initial_state
from kinegen.runtime.problem.inputs import is_map, loaded
from kinegen.runtime.problem.layout import Layout
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.stability.start import state_of

from .transfer import at_centres_by_waves, by_polynomials, containing_cells, shortest_waves

# An array is smooth if its fourth differences are below this share of its range. A step's are 3, and those of a wave
# of ten cells are 0.07.
_SMOOTH = 0.25
_POLYNOMIAL_ERROR = 0.02  # Of interpolation through six centres, as a share of their sixth difference.


@dataclass(frozen=True, eq=False)
class Start:
    """The initial values of a run whose results go on the cells of `operator`."""

    operator: Operator
    given: dict[sp.Symbol, Any]  # By field, with arrays in place of files.
    parts: list[Any]  # For each component a formula, or an array over those cells.
    draws: dict[sp.Symbol, Array]  # What each noise() gave on those cells, by the symbol that now stands for it.
    state: Array  # On those cells, as a run without accuracy= has it.

    def on(self, domain: Domain, values: Mapping[sp.Symbol, Any]) -> Array:
        """The state on another domain, with an axis for the components. `values` are its parameters and draws."""
        layout = Layout(self.operator.model, domain)
        given: dict[sp.Symbol, Any] = {}
        for n, ((field, _), part) in enumerate(zip(layout.components, self.parts, strict=True)):
            value = self._array_on(n, domain.shape) if isinstance(part, np.ndarray) else part
            given[field] = [*given.get(field, []), value] if isinstance(field, VectorField) else value
        return initial_state(layout, values, given, 0, dict).reshape(-1, *domain.shape)

    def with_part(self, n: int, part: Any) -> Start:
        """The same, but for one component."""
        return replace(self, parts=[*self.parts[:n], part, *self.parts[n + 1 :]])

    def is_cellwise(self, n: int) -> bool:
        """Whether a component has noise, or is an array that is taken to be constant in each cell."""
        part = self.parts[n]
        return not self._is_smooth[n] if isinstance(part, np.ndarray) else bool(symbols_in(part) & self.draws.keys())

    @cached_property
    def _is_smooth(self) -> list[bool]:
        has_coasts = self.operator.domain.habitat is not None
        return [isinstance(part, np.ndarray) and not has_coasts and _is_smooth(part) for part in self.parts]

    def _array_on(self, n: int, cells: tuple[int, ...]) -> Array:
        """A smooth array is interpolated by waves or by polynomials, whichever leaves less of it unaccounted for."""
        given = values = self.parts[n]
        if not self._is_smooth[n]:
            return containing_cells(given, cells)
        field, direction = self.operator.components[n]
        for axis, periodic in enumerate(self.operator.domain.periodic, -given.ndim):
            is_sine = isinstance(field, VectorField) and direction == axis + given.ndim
            _, by_waves_error = shortest_waves(given, axis, periodic, is_sine)
            if by_waves_error.max() < _POLYNOMIAL_ERROR * abs(np.diff(given, 6, axis)).max(initial=0):
                values = at_centres_by_waves(values, axis, cells[axis], periodic, is_sine)
            else:
                values = by_polynomials(values, axis, cells[axis])
        if field.is_nonnegative:
            return np.where(containing_cells(given, cells) > 0, np.maximum(values, 0), 0)
        return values


def start_of(operator: Operator, initial: Mapping[sp.Symbol, Any], seed: int) -> Start:
    """Read the initial values, draw their noise on the operator's cells, and put numbers in place of `steady()`."""
    model, domain = operator.model, operator.domain
    read = {
        field: loaded(field, value, f"The initial value of {field}", lambda: domain, model.parsed.folder)
        for field, value in initial.items()
    }
    state = state_of(operator, read, seed)
    if domain.grid is None:
        return Start(operator, read, [sp.Float(value) for value in state], {}, state)

    schedules = {symbol: value for symbol, value in operator.values.items() if isinstance(value, sp.Basic)}
    replacements: dict[sp.Basic, Any] = {t: sp.S.Zero}
    draws: dict[sp.Symbol, Array] = {}
    parts = []
    for (field, axis), sampled in zip(operator.components, state.reshape(-1, *domain.shape), strict=True):
        is_vector = isinstance(field, VectorField)
        part = _component(read.get(field, 0), axis, domain) if is_vector else read[field]
        if is_map(part):
            parts.append(domain.checked(np.reshape(part, domain.shape), field.name) if is_vector else sampled)
            continue
        formula = sp.sympify(part, strict=True).xreplace(schedules)
        for noise in sorted(formula.atoms(Noise) - replacements.keys(), key=lambda noise: noise.dummy_index):
            replacements[noise] = symbol = sp.Dummy("draw")
            draws[symbol] = np.random.default_rng([seed, len(draws)]).uniform(-1, 1, domain.shape)
        if formula.atoms(steady) - replacements.keys():
            equilibrium = _equilibrium(operator, read)
            replacements |= {s: sp.Float(equilibrium[model.parsed.field(s.args[0])], 17) for s in formula.atoms(steady)}
        parts.append(formula.xreplace(replacements))
    return Start(operator, read, parts, draws, state)


def _component(value: Any, axis: int, domain: Domain) -> Any:
    """One component of a vector's initial value, which is known to be well formed."""
    if isinstance(value, (list, tuple, sp.MatrixBase)) and len(value) == domain.ndim:
        return value[axis]
    if np.shape(value) == (*domain.shape, domain.ndim):
        return np.asarray(value)[..., axis]
    return value if axis == 0 else 0


def _equilibrium(operator: Operator, initial: Mapping[sp.Symbol, Any]) -> dict[sp.Symbol, float]:
    from kinegen.runtime.stability.equilibria import coexistence

    numbers = {symbol: value if isinstance(value, float) else 1.0 for symbol, value in operator.values.items()}
    return coexistence(Problem(operator.model, numbers, operator.domain.grid, initial=dict(initial)))


def _is_smooth(values: Array) -> bool:
    """An axis of two to four cells is too short to tell, so it must be level."""
    orders = [4 if cells > 4 else 1 for cells in values.shape]
    details = [abs(np.diff(values, order, axis)).max(initial=0) for axis, order in enumerate(orders)]
    return all(d <= (_SMOOTH * np.ptp(values) if order > 1 else 0) for d, order in zip(details, orders, strict=True))
