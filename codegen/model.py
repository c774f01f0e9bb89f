"""A model: equations, default parameter values and scenarios."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import sympy as sp

from . import linearise
from .boundary import resolve_walls
from .calculus import quotient
from .errors import SpecError, suggest
from .grid import Grid
from .language import Operator, VectorField, growth
from .parameters import parameter_values
from .scenario import Scenario
from .terms import Terms, split
from .validate import as_expression, check_declarations, check_equations


class Model:
    """`equations` maps each field to its time derivative. With no spatial operator the model is an ODE.

    Members with a leading underscore serve the rest of kinegen and may change between releases.
    """

    def __init__(
        self,
        equations: Mapping[sp.Symbol, Any],
        parameters: Mapping[Any, Any] | None = None,
        scenarios: Mapping[str, Scenario] | None = None,
    ) -> None:
        given = _mapping(equations, "equations").items()
        rates = {field: as_expression(rate, f"The equation for {field}") for field, rate in given}
        self.parameters: dict[sp.Symbol, Any] = _with_symbols(_mapping(parameters, "parameters"), rates)
        check_declarations(rates, self.parameters)
        check_equations(rates, self.parameters)
        self.equations: dict[sp.Symbol, sp.Expr] = _with_growth_rates(rates)
        self.fields: tuple[sp.Symbol, ...] = tuple(self.equations)
        self.scenarios: dict[str, Scenario] = dict(_mapping(scenarios, "scenarios"))
        self.name = "model"
        self._terms: dict[sp.Symbol, Terms] = split(self.equations)
        self._source: str | None = None  # The spec's text, if the model was loaded from a file.
        self._folder: str | None = None  # Where that spec's own data files are looked for.
        parameter_values(self)
        for name, scenario in self.scenarios.items():
            self._check_scenario(name, scenario)

    @cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        """The Jacobian of the reaction terms, with rows and columns in the order of `fields`."""
        return linearise.reaction_jacobian(self._terms)

    @cached_property
    def dispersion_matrix(self) -> sp.ImmutableMatrix:
        """Its eigenvalues are the growth rates of a perturbation exp(ikx) of a uniform state."""
        return linearise.dispersion_matrix(self._terms)

    @cached_property
    def characteristic_polynomial(self) -> sp.Expr:
        """det(lambda*I - dispersion_matrix), with the coefficients of each power of lambda left unexpanded."""
        return linearise.characteristic_polynomial(self.dispersion_matrix)

    @cached_property
    def diffusivities(self) -> dict[str, sp.Expr]:
        """The coefficient with which each field diffuses down its own gradient."""
        return {field.name: linearise.diffusivity(field, terms) for field, terms in self._terms.items()}

    @property
    def _reactions(self) -> dict[sp.Symbol, sp.Expr]:
        return {field: terms.reaction for field, terms in self._terms.items()}

    @cached_property
    def _densities(self) -> tuple[sp.Symbol, ...]:
        return tuple(field for field in self.fields if field.is_nonnegative)

    @cached_property
    def _vectors(self) -> tuple[sp.Symbol, ...]:
        return tuple(field for field in self.fields if isinstance(field, VectorField))

    @cached_property
    def _is_spatial(self) -> bool:
        return any(rate.has(Operator) for rate in self.equations.values())

    def _field(self, key: Any) -> sp.Symbol:
        return _lookup(key, self.fields, "field")

    def _parameter(self, key: Any) -> sp.Symbol:
        return _lookup(key, self.parameters, "parameter")

    def _by_field(self, values: Mapping[Any, Any] | None, what: str) -> dict[sp.Symbol, Any]:
        return {self._field(key): value for key, value in _mapping(values, what).items()}

    def _by_parameter(self, values: Mapping[Any, Any] | None) -> dict[sp.Symbol, Any]:
        return {self._parameter(key): value for key, value in _mapping(values, "parameters").items()}

    def _scenario(self, name: str | Scenario | None) -> Scenario:
        """The scenario of that name; for None, the first."""
        if isinstance(name, Scenario):
            return name
        if name is None:
            return next(iter(self.scenarios.values()), Scenario())
        if not isinstance(name, str) or name not in self.scenarios:
            raise SpecError(f"{self.name} has no scenario {name!r}. {suggest(str(name), self.scenarios)}")
        return self.scenarios[name]

    def _check_scenario(self, name: str, scenario: Scenario) -> None:
        try:
            if not isinstance(name, str) or not isinstance(scenario, Scenario):
                raise SpecError("scenarios maps a name in quotes to Scenario(grid=..., initial=..., until=...).")
            if not isinstance(scenario.grid, Grid | None):
                raise SpecError("grid must be a Grid, as in Grid([(0, 1)], cells=100).")
            parameter_values(self, scenario=name)
            self._by_field(scenario.initial, "initial")
            if scenario.grid is not None:
                resolve_walls(self, scenario.boundary, scenario.grid)
        except SpecError as error:
            raise SpecError(f"In the scenario {name!r}: {error}", error.culprit) from None

    def __repr__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        equations = "".join(f"\n  d{field}/dt = {rate}" for field, rate in self.equations.items())
        return f"Model {self.name!r}{equations}"

    def _repr_latex_(self) -> str:
        from .latex import equations_latex

        return f"$${equations_latex(self)}$$"


def _mapping(value: Any, what: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise SpecError(f"{what} must be a dictionary, but is a {type(value).__name__}.")
    return value or {}


def _lookup(key: Any, symbols: Collection[sp.Symbol], role: str) -> sp.Symbol:
    name = key.name if isinstance(key, sp.Symbol) else str(key)
    for symbol in symbols:
        if symbol.name == name:
            return symbol
    raise SpecError(f"The model has no {role} {name!r}. {suggest(name, (s.name for s in symbols))}", name)


def _with_symbols(parameters: Mapping[Any, Any], rates: Mapping[sp.Symbol, sp.Expr]) -> dict[Any, Any]:
    """Replace each parameter that is given by name with the symbol that the equations use."""
    if not any(isinstance(key, str) for key in parameters):
        return dict(parameters)
    used = {s.name: s for rate in rates.values() for s in rate.free_symbols if type(s) is sp.Symbol}
    return {used.get(key, sp.Symbol(key)) if isinstance(key, str) else key: value for key, value in parameters.items()}


def _with_growth_rates(rates: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    wanted = {marker for rate in rates.values() for marker in rate.atoms(growth)}
    if not wanted:
        return rates
    terms, derived = split(rates), {}
    for marker in wanted:
        field = _lookup(marker.args[0], rates, "field")
        exact = quotient(terms[field].reaction, field)
        derived[marker] = terms[field].reaction / field if exact is None else exact
    return {field: rate.xreplace(derived) for field, rate in rates.items()}
