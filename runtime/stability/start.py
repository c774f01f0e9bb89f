"""The state from which a run starts, where `steady()` calls for an equilibrium."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import symbols_in
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.stencil import System
from kinegen.runtime.problem.initial import initial_state
from kinegen.runtime.problem.problem import Problem


def state_of(system: System, given: Mapping[sp.Symbol, Any], seed: int = 0) -> Array:
    """The system's state with these initial values."""
    return initial_state(system.layout, system.values, given, seed, lambda: _equilibrium(system, given))


def _equilibrium(system: System, given: Mapping[sp.Symbol, Any]) -> dict[sp.Symbol, float]:
    from .equilibria import coexistence  # Most runs have no use for the algebra that this loads.

    varying = [symbol for symbol, value in system.values.items() if not isinstance(value, float)]
    for symbol in varying:
        if any(symbol in symbols_in(reaction) for reaction in system.model.parsed.reactions.values()):
            raise KinegenError(f"steady() needs a uniform model, but {symbol} varies. Give numbers in its place.")
    numbers = {**system.values, **dict.fromkeys(varying, 1.0)}  # Those enter transport alone.
    return coexistence(Problem(system.model, numbers, system.domain.grid, initial=dict(given)))
