"""The state from which a run starts, where `steady()` calls for an equilibrium."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import symbols_in
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.initial import initial_state
from kinegen.runtime.problem.problem import Problem


def state_of(operator: Operator, given: Mapping[sp.Symbol, Any], seed: int = 0) -> Array:
    """The operator's state with these initial values. `seed` sets any `noise()` in them."""
    return initial_state(operator.layout, operator.values, given, seed, lambda: _equilibrium(operator, given))


def _equilibrium(operator: Operator, given: Mapping[sp.Symbol, Any]) -> dict[sp.Symbol, float]:
    """The coexistence equilibrium, with the conserved totals that the other initial values set."""
    from .equilibria import coexistence  # Most runs have no use for the algebra that this loads.

    varying = [symbol for symbol, value in operator.values.items() if not isinstance(value, float)]
    for symbol in varying:
        if any(symbol in symbols_in(reaction) for reaction in operator.model.parsed.reactions.values()):
            raise KinegenError(f"steady() needs a uniform model, but {symbol} varies. Give numbers in its place.")
    numbers = {**operator.values, **dict.fromkeys(varying, 1.0)}  # Those enter transport alone.
    return coexistence(Problem(operator.model, numbers, operator.domain.grid, initial=dict(given)))
