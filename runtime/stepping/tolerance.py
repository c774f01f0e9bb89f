"""How small a value must be before its error stops being measured relative to itself.

A population at 1e-9 recovers at a time set by its logarithm, so densities are controlled relatively, as far down as
their own equations allow. Every floor is a share of a field's size, so the units do not matter.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from kinegen.codegen.discretise.steep import steep_powers
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.operator import Operator

from .origins import Origin, is_smooth, origins, smooth_origins

# Below these shares of its field's scale, a value's error is measured absolutely.
DENSITY_FLOOR = 1e-9  # Times the usual rtol, this is near the round-off of the field's largest value.
SPECTRAL_DENSITY_FLOOR = 1e-3  # An error in one place rings in all, so small values cannot be held as closely.
SIGNED_FLOOR = {"point": 1e-6, "grid": 1e-2}  # On a grid a signed field always passes through zero somewhere.

# A field's scale is at least one of these shares of the largest field's, so that one which starts at zero has a scale.
_LEAST_SHARE = 1e-6  # Where round-off in the other fields reaches it.
_LEAST_SHARE_OF_CLEAN = 1e-100  # Where it does not: just enough to let the first step leave zero.


class Rule(NamedTuple):
    """One component's absolute tolerance, fixed_atol + relative_atol * scale, as the compiled `Tolerance` reads it."""

    is_density: bool
    uses_peak: bool  # Whether the scale is the component's peak so far, or its present size.
    least_share: float  # Of the largest peak of any component.
    fixed_atol: float
    relative_atol: float


def rules(operator: Operator, rtol: float, atol: float | None) -> Array:
    """A column for each component, tangents included, that holds its `Rule`."""
    signed_atol = rtol * SIGNED_FLOOR["grid" if operator.domain.ndim else "point"]
    origin_of = origins(operator)
    steep = steep_densities(operator)
    at_open_walls = {field for field, _ in operator.walls}
    chosen = []
    for field, _ in operator.components:
        origin = origin_of.get(field)
        if origin is None:
            rule = Rule(False, True, _LEAST_SHARE, 0.0, signed_atol)
        else:
            rule = _density_rule(Origin.NOISY_SOURCES if field in steep or field in at_open_walls else origin, rtol)
        chosen.append(_overridden(rule, atol))
    return _with_tangents(chosen, operator.tangents, rtol)


def spectral_rules(operator: Operator, rtol: float, atol: float | None) -> Array:
    """`rules` for a spectral operator. No step is rejected for its sign, as ringing does not shrink with the step."""
    origin_of = origins(operator)
    chosen = []
    for field, _ in operator.components:
        origin = origin_of.get(field)
        floor = SIGNED_FLOOR["grid"] if origin is None else SPECTRAL_DENSITY_FLOOR
        is_own = origin is Origin.ITSELF
        rule = Rule(False, not is_own, 0.0 if is_own else _LEAST_SHARE, 0.0, rtol * floor)
        chosen.append(_overridden(rule, atol))
    return _with_tangents(chosen, operator.tangents, rtol)


def ensemble_rules(operator: Operator, rtol: float, atol: float | None) -> Array:
    """A row for each component of an ODE that holds its `Rule`, which here may not depend on the parameters' values.

    So where `rules` would look at them, this takes the strictest that it could choose.
    """
    origin_of = smooth_origins(operator.model)
    signed = Rule(False, True, _LEAST_SHARE, 0.0, rtol * SIGNED_FLOOR["point"])
    chosen = []
    for field, _ in operator.components:
        origin = origin_of.get(field)
        if origin is Origin.NOISY_SOURCES and not is_smooth(operator.model):
            origin = Origin.CLEAN_SOURCES
        chosen.append(_overridden(signed if origin is None else _density_rule(origin, rtol), atol))
    of_tangent = signed._replace(least_share=0.0)
    return np.array(chosen + [of_tangent] * (operator.tangents * len(chosen)), float)


def _density_rule(origin: Origin, rtol: float) -> Rule:
    least_share = {Origin.ITSELF: 0.0, Origin.CLEAN_SOURCES: _LEAST_SHARE_OF_CLEAN, Origin.NOISY_SOURCES: _LEAST_SHARE}
    return Rule(True, origin is Origin.NOISY_SOURCES, least_share[origin], 0.0, rtol * DENSITY_FLOOR)


def _overridden(rule: Rule, atol: float | None) -> Rule:
    """The rule with the user's absolute tolerance, if there is one."""
    return rule if atol is None else rule._replace(uses_peak=True, fixed_atol=atol, relative_atol=0.0)


def _with_tangents(chosen: list[Rule], tangents: int, rtol: float) -> Array:
    of_tangent = Rule(False, True, 0.0, 0.0, rtol)  # Only a perturbation's length and direction matter.
    return np.array([*chosen, *[of_tangent] * (tangents * len(chosen))], float).T


def steep_densities(operator: Operator) -> set[sp.Symbol]:
    """The densities that are raised to a power which is, or may be, below 1. They can reach zero in a finite time."""
    numbers = {p: value for p, value in operator.values.items() if isinstance(value, float)}
    return {
        power.base
        for power in _powers(operator.model)
        if symbols_in(power.exp) - numbers.keys() or evaluate(power.exp, numbers) < 1
    }


@lru_cache(maxsize=64)
def _powers(model: Model) -> list[sp.Pow]:
    return steep_powers(sp.Tuple(*model.parsed.reactions.values()), model.parsed.densities)
