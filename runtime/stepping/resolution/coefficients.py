"""What an equation reads of position and of other fields; and landscapes that are narrower than a cell."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache

import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import AXES, t
from kinegen.codegen.model import Model
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.narrow import narrow_features

# The error in a feature's amount that gets a warning, as a share of that amount.
_MISJUDGED = 0.05
_MISJUDGED_WITH_JUMPS = 0.35  # A jump is known to lie on the nearest face, which may cost a narrow road this much.


@lru_cache(maxsize=256)
def landscapes_in(model: Model, field: sp.Symbol) -> tuple[sp.Expr, ...]:
    """The largest parts of a field's terms that depend on position and on no field."""
    expressions = (expression for term in model.parsed.terms[field] for expression in term.expressions)
    parts = (part for expression in expressions for part in _parts_without(expression, frozenset(model.fields)))
    return tuple(dict.fromkeys(parts))


@lru_cache(maxsize=256)
def steering_fields(model: Model, field: sp.Symbol) -> frozenset[sp.Symbol]:
    """The other scalar fields on which a field's transport depends."""
    terms = (term for term in model.parsed.terms[field] if not term.is_pointwise)
    symbols = frozenset().union(*(symbols_in(expression) for term in terms for expression in term.expressions))
    return symbols.intersection(model.fields) - {field, *model.parsed.vectors}


def _parts_without(node: sp.Basic, absent: frozenset[sp.Symbol]) -> Iterator[sp.Expr]:
    """The largest expressions in position that hold none of these symbols."""
    if symbols_in(node).isdisjoint(AXES):
        return
    if isinstance(node, sp.Expr) and absent.isdisjoint(symbols_in(node)):
        yield node
        return
    arguments = list(node.args)
    if node.is_Add or node.is_Mul:
        free, arguments = sp.sift(arguments, lambda part: absent.isdisjoint(symbols_in(part)), binary=True)
        arguments.append(node.func(*free))
    for argument in arguments:
        yield from _parts_without(argument, absent)


def narrow_landscapes(operator: Operator, formulas: Mapping[sp.Symbol, sp.Expr]) -> list[str]:
    """A warning for the first landscape or source of which the cell centres see a wrong amount.

    It is not averaged, as the right mean depends on its role. One that moves is judged at t=0.
    """
    model, domain = operator.model, operator.domain
    schedules = {symbol: value for symbol, value in operator.values.items() if isinstance(value, sp.Basic)}
    named = [(f"The parameter {symbol}", formula) for symbol, formula in {**formulas, **schedules}.items()]
    named += [(f"The equation for {field}", part) for field in model.fields for part in landscapes_in(model, field)]
    for what, formula in named:
        numbers = {t: 0.0, **{symbol: value for symbol, value in operator.values.items() if symbol not in schedules}}
        formula = formula.xreplace(schedules) if schedules else formula
        for part in _steady_factors(formula):
            narrow = narrow_features(part, numbers, domain)
            allowed = _MISJUDGED_WITH_JUMPS if part.has(sp.Piecewise, sp.Heaviside) else _MISJUDGED
            if narrow is None or narrow.amount == narrow.seen:  # Both are 0 in the far tail of a pulse.
                continue
            if narrow.is_bounded and narrow.misjudged > allowed:
                return [
                    f"{what} has a feature narrower than a cell{domain.place(narrow.worst)}. Around it, {part} "
                    f"integrates to {narrow.amount:.4g}, but its values at the centres give {narrow.seen:.4g}. "
                    "Use cells narrower than the feature, or widen it."
                ]
    return []


def _steady_factors(formula: sp.Expr) -> list[sp.Expr]:
    """The formula and, as it may be switched off at t=0, those of its parts that do not change."""
    if t not in symbols_in(formula):
        return [formula]
    return [formula, *_parts_without(formula, frozenset([t]))]
