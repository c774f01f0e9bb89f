"""A model: equations, default parameter values and scenarios."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import sympy as sp

from .errors import SpecError, package_of
from .language.boundary import by_field, resolve_walls
from .language.calculus import quotient, symbols_in
from .language.declarations import as_mapping, lookup
from .language.evaluated import take_notes
from .language.grid import Grid
from .language.lines import aligned
from .language.operators import AXES, growth
from .language.parameters import checked_parameters
from .language.printer import Printer
from .language.scenario import Scenario
from .language.traps import Dependence, warn_of_traps
from .language.validate import as_equations, check_declarations, check_equations
from .parsed import ParsedModel
from .terms import linearise
from .terms.split import split


class Model:
    """A system of reaction-diffusion equations, with its parameters' default values and its scenarios.

    `equations` maps each field to its time derivative. With no spatial operator the model is an ODE.
    `parsed` serves the rest of kinegen, and may change between releases.
    """

    def __init__(
        self,
        equations: Mapping[sp.Symbol, Any],
        parameters: Mapping[Any, Any] | None = None,
        scenarios: Mapping[str, Scenario] | None = None,
    ) -> None:
        caller = sys._getframe(1)
        notes = take_notes(caller)  # Taken first, so that those of a refused model are not held against the next.
        self._build(as_equations(equations, parameters), parameters, scenarios)
        is_stored = package_of(caller) == "kinegen"  # It was looked through when it was first made.
        self.parsed.is_reviewed = is_stored or warn_of_traps(caller, notes, self._dependence())

    def _build(self, rates: dict[sp.Symbol, sp.Expr], parameters: Any, scenarios: Any) -> None:
        used = {symbol for rate in rates.values() for symbol in symbols_in(rate) if type(symbol) is sp.Symbol}
        defaults = as_mapping(parameters, "parameters", sorted(used - rates.keys(), key=lambda symbol: symbol.name))
        self.parameters: dict[sp.Symbol, Any] = _with_symbols(defaults, rates)
        check_declarations(rates, self.parameters)
        check_equations(rates, self.parameters)
        self.equations: dict[sp.Symbol, sp.Expr] = _with_growth_rates(rates)
        self.fields: tuple[sp.Symbol, ...] = tuple(self.equations)
        self.scenarios: dict[str, Scenario] = dict(as_mapping(scenarios, "scenarios", ['"name"']))
        self.name = "model"
        self.parsed = ParsedModel(self.fields, self.parameters, self.equations, split(self.equations))
        checked_parameters(self.parsed)
        for name, scenario in self.scenarios.items():
            self._check_scenario(name, scenario)

    @cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        """The Jacobian of the reaction terms, with rows and columns in the order of `fields`."""
        return linearise.reaction_jacobian(self.parsed.terms)

    @cached_property
    def dispersion_matrix(self) -> sp.ImmutableMatrix:
        """The matrix whose eigenvalues are the growth rates of a perturbation exp(ikx) of a uniform state."""
        return linearise.dispersion_matrix(self.parsed.terms)

    @cached_property
    def characteristic_polynomial(self) -> sp.Expr:
        """det(lambda*I - dispersion_matrix), with the coefficients of each power of lambda left unexpanded."""
        return linearise.characteristic_polynomial(self.dispersion_matrix)

    @cached_property
    def diffusivities(self) -> dict[str, sp.Expr]:
        """The coefficient with which each field diffuses down its own gradient."""
        return {field.name: linearise.diffusivity(terms) for field, terms in self.parsed.terms.items()}

    def _dependence(self) -> Dependence:
        """The fields vary, and so does each parameter that is a landscape in some scenario."""
        scenarios = self.scenarios.values()
        layers = [self.parameters, *(self.parsed.by_parameter(scenario.parameters) for scenario in scenarios)]
        landscapes = {symbol for layer in layers for symbol, value in layer.items() if not _is_number(value)}
        ndim = max([int(self.parsed.is_spatial), *(scenario.grid.ndim for scenario in scenarios if scenario.grid)])
        axes = [axis.name for axis in AXES[:ndim]]
        return Dependence({*self.fields, *landscapes}, {*self.fields, *self.parameters}, axes)

    def _check_scenario(self, name: str, scenario: Scenario) -> None:
        try:
            if not isinstance(name, str) or not isinstance(scenario, Scenario):
                raise SpecError("scenarios maps a name in quotes to Scenario(grid=..., initial=..., until=...).")
            if not isinstance(scenario.grid, Grid | None):
                raise SpecError("grid must be a Grid, as in Grid([(0, 1)], cells=100).")
            checked_parameters(self.parsed, scenario.parameters)
            self.parsed.by_field(scenario.initial, "initial")
            by_field(self.parsed, scenario.boundary)
            if scenario.grid is not None:
                resolve_walls(self.parsed, scenario.boundary, scenario.grid)
        except SpecError as error:
            raise SpecError(f"In the scenario {name!r}: {error}", error.culprit) from None

    def __repr__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        equations = "".join(f"\n  d{field}/dt = {rate}" for field, rate in self.equations.items())
        return f"Model {self.name!r}{equations}"

    def _repr_latex_(self) -> str:
        equations = Printer(self.parsed).equations(self.equations, partial=self.parsed.is_spatial)
        return f"$${aligned(f'{left} &= {right}' for left, right in equations)}$$"


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) or getattr(value, "is_number", False) is True


def _with_symbols(parameters: Mapping[Any, Any], rates: Mapping[sp.Symbol, sp.Expr]) -> dict[Any, Any]:
    """Replace each parameter that is given by name with the symbol that the equations use."""
    if not any(isinstance(key, str) for key in parameters):
        return dict(parameters)
    used = {s.name: s for rate in rates.values() for s in rate.free_symbols if type(s) is sp.Symbol}
    return {used.get(key, sp.Symbol(key)) if isinstance(key, str) else key: value for key, value in parameters.items()}


def _with_growth_rates(rates: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """Replace each marker that `kinesis` left with the reaction of its field, divided by that field."""
    wanted = {marker for rate in rates.values() for marker in rate.atoms(growth)}
    if not wanted:
        return rates
    terms = split(rates)
    derived = {}
    for marker in wanted:
        field = lookup(marker.args[0], rates, "field")
        reaction = linearise.uniform_rate(terms[field])
        exact = quotient(reaction, field)
        derived[marker] = reaction / field if exact is None else exact
    return {field: rate.xreplace(derived) for field, rate in rates.items()}
