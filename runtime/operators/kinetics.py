"""A model's reaction terms as functions of a uniform state. The symbolic work is done once per model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, wraps
from itertools import combinations
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from kinegen.codegen.discretise.absence import finite_when_absent
from kinegen.codegen.language.calculus import branches, derivative, per_capita, symbols_in
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import Formulas, magnitude
from kinegen.runtime.problem.totals import require_uniform

Derived = TypeVar("Derived")
KINK_WIDTH = 1e-11  # As a share of the terms compared: about the accuracy of a computed equilibrium.


def per_model(derive: Callable[[Model], Derived]) -> Callable[[Model], Derived]:
    """Decorate a function of a model, so that its result is remembered for as long as the model lives."""
    key = f"_derived_{derive.__name__}"

    @wraps(derive)
    def remembered(model: Model) -> Derived:
        if key not in vars(model):
            vars(model)[key] = _Unpickled([derive(model)])
        elif not vars(model)[key]:
            vars(model)[key].append(derive(model))
        return vars(model)[key][0]

    return remembered


class _Unpickled(list[Any]):
    """Arrives empty when a model is sent to another process, which derives the contents afresh."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Unpickled, ()


class Kinetics:
    """A model's reaction terms, evaluated by NumPy. States are arrays whose last axis runs over the fields."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.reactions = list(model.parsed.reactions.values())
        require_uniform(self.reactions, "reaction")
        self.is_density = np.array([field in model.parsed.densities for field in model.fields])
        rates = self._with_limits(self.reactions)
        self._rates = Formulas([*rates, *map(magnitude, rates)])

    def _with_limits(self, expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
        return [finite_when_absent(expression, self.model.parsed.densities) for expression in expressions]

    def is_limit(self, state: Array, values: Values) -> bool:
        """Whether some rate has a value at this state only as a limit, as u*log(u) has at zero."""
        return not np.isfinite(self.evaluate(self._bare_rates, state, values)).all()

    @cached_property
    def _bare_rates(self) -> Formulas:
        return Formulas(self.reactions)

    def evaluate(self, formulas: Formulas, state: Array, values: Values, under: str = "ignore") -> Array:
        """Any formulas in the fields and parameters, at each state. `under` says how NumPy treats underflow."""
        fields = {field: state[..., i] for i, field in enumerate(self.model.fields)}
        return formulas({**values, **fields}, state.shape[:-1], under)

    def rates(self, state: Array, values: Values, under: str = "ignore") -> tuple[Array, Array]:
        """The rates, and the sizes of the terms that make them up."""
        both = self.evaluate(self._rates, state, values, under)
        return both[..., : len(self.reactions)], both[..., len(self.reactions) :]

    def imbalance(self, state: Array, values: Values) -> Array:
        """The largest rate, as a fraction of the terms that should cancel in it."""
        rates, sizes = self.rates(state, values)
        with np.errstate(all="ignore"):
            return np.where(rates == 0, 0, abs(rates) / sizes).max(axis=-1)

    def jacobian(self, state: Array, values: Values) -> Array:
        """The derivatives of the rates by the fields: a matrix for each state."""
        return self.evaluate(self._jacobian, state, values).reshape(*state.shape, state.shape[-1])

    def jacobian_sizes(self, state: Array, values: Values) -> Array:
        """The sizes of the terms that make up each entry of the Jacobian, which bound its round-off."""
        return self.evaluate(self._jacobian_sizes, state, values).reshape(*state.shape, state.shape[-1])

    @cached_property
    def is_factor(self) -> Array:
        """Whether each field is a factor of its own rate."""
        pairs = zip(self.reactions, self.model.fields, strict=True)
        return np.array([per_capita(rate, field) is not None for rate, field in pairs])

    @cached_property
    def _slopes(self) -> list[sp.Expr]:
        return self._with_limits(_slope(rate, field) for rate in self.reactions for field in self.model.fields)

    @cached_property
    def _jacobian(self) -> Formulas:
        return Formulas(self._slopes)

    @cached_property
    def _jacobian_sizes(self) -> Formulas:
        return Formulas(map(magnitude, self._slopes))

    def kinks(self, state: Array, values: Values, transport: bool = False, width: float = KINK_WIDTH) -> list[sp.Expr]:
        """The functions with a corner or a jump that sit on it at this state."""
        found = []
        for node, gaps in self._transport_switches if transport else self._switches:
            *differences, size = self.evaluate(gaps, state, values)
            if min(map(abs, differences)) <= width * size and node not in found:
                found.append(node)
        return found

    @cached_property
    def _switches(self) -> list[tuple[sp.Expr, Formulas]]:
        return _switches(self.model.parsed.written_reactions.values(), self.model.fields)

    @cached_property
    def _transport_switches(self) -> list[tuple[sp.Expr, Formulas]]:
        return _switches(self.model.equations.values(), self.model.fields)


@per_model
def kinetics_of(model: Model) -> Kinetics:
    """The model's kinetics. Reactions that depend on position or time are refused."""
    return Kinetics(model)


def _slope(rate: sp.Expr, u: sp.Symbol) -> sp.Expr:
    """The derivative by `u`. That of u*g is g at u = 0, even where g is infinitely steep, as 1 - sqrt(u/K) is."""
    slope = derivative(rate, u)
    is_steep = any(u in symbols_in(power.base) and not power.exp.is_Integer for power in rate.atoms(sp.Pow))
    if is_steep and (growth := per_capita(rate, u)) is not None:
        return branches((growth, sp.Eq(u, 0, evaluate=False)), (slope, sp.true))
    return slope


def _switches(expressions: Iterable[sp.Expr], fields: Iterable[sp.Symbol]) -> list[tuple[sp.Expr, Formulas]]:
    """For each place where a function switches branch: quantities of which one is zero there, then their scale."""
    kinds = (sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.Mod)
    nodes = sorted({node for e in expressions for node in e.atoms(*kinds)}, key=sp.default_sort_key)
    return [
        (node, Formulas([*gaps, magnitude(scale)]))
        for node in nodes
        for gaps, scale in _gaps(node)
        if not symbols_in(scale).isdisjoint(fields)
    ]


def _gaps(node: sp.Expr) -> list[tuple[list[sp.Expr], sp.Expr]]:
    """For each of one function's switches: quantities of which one is zero there, and what sets their scale."""
    if isinstance(node, (sp.floor, sp.ceiling, sp.Mod)):
        inner = node.args[0] / node.args[1] if isinstance(node, sp.Mod) else node.args[0]
        return [([inner - sp.floor(inner), sp.ceiling(inner) - inner], inner)]
    if isinstance(node, sp.Piecewise):
        relations = {r for _, condition in node.args for r in condition.atoms(sp.core.relational.Relational)}
        return [([r.lhs - r.rhs], r.lhs - r.rhs) for r in relations]
    if isinstance(node, (sp.Min, sp.Max)):
        # Two arguments that tie make a corner only if they are the ones that win.
        ties = combinations(node.args, 2)
        return [([sp.Abs(a - b, evaluate=False) + sp.Abs(a - node, evaluate=False)], a - b) for a, b in ties]
    return [([node.args[0]], node.args[0])]
