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
from kinegen.codegen.language.calculus import quotient, symbols_in
from kinegen.codegen.language.operators import t
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.operator import Operator

SWITCHES = (sp.Piecewise, sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod, sp.Min, sp.Max, sp.Abs)

DENSITY_FLOOR = 1e-9
SIGNED_FLOOR = {"point": 1e-6, "grid": 1e-2}  # On a grid a signed field always passes through zero somewhere.


class Rule(NamedTuple):
    """As the compiled `Tolerance` reads it."""

    is_density: bool
    uses_peak: bool
    least_share: float
    fixed_atol: float
    relative_atol: float


def rules(operator: Operator, rtol: float, atol: float | None) -> Array:
    """One column per component."""
    on_grid, timed = operator.domain.ndim > 0, operator.depends_on_time
    signed = Rule(False, True, 1e-6, 0.0, rtol * SIGNED_FLOOR["grid" if on_grid else "point"])
    numbers = {p: value for p, value in operator.values.items() if isinstance(value, float)}
    steep = {
        p.base for p in _powers(operator.model) if symbols_in(p.exp) - numbers.keys() or evaluate(p.exp, numbers) < 1
    }
    chosen = []
    for field, _ in operator.components:
        origin = _origins(operator.model, timed).get(field)
        if origin is None:
            rule = signed
        elif origin == "noisy" or field in steep or any(f == field for f, _ in operator.walls):
            rule = Rule(True, True, 1e-6, 0.0, rtol * DENSITY_FLOOR)
        else:
            rule = Rule(True, False, 0.0 if origin == "itself" else 1e-100, 0.0, rtol * DENSITY_FLOOR)
        chosen.append(rule if atol is None else rule._replace(uses_peak=True, fixed_atol=atol, relative_atol=0.0))
    chosen += [signed._replace(least_share=0.0, relative_atol=rtol)] * (operator.tangents * len(chosen))
    return np.array(chosen, float).T


@lru_cache(maxsize=64)
def _origins(model: Model, timed: bool) -> dict[sp.Symbol, str]:
    """Where each density comes from: "itself" alone, "sources" free of cancellation, or "noisy" ones.

    A noisy source, such as 1 - v or anything that switches on, cannot be resolved below its own round-off.
    """
    smooth = not timed and not any(rate.has(*SWITCHES) for rate in model.equations.values())
    origins = {}
    for u in model.parsed.densities:
        sources = [term for term in sp.Add.make_args(model.parsed.reactions[u]) if quotient(term, u) is None]
        clean = smooth and all(_is_gain(term, model) for term in sources)
        origins[u] = "itself" if not sources else "sources" if clean else "noisy"
    return origins


@lru_cache(maxsize=64)
def _powers(model: Model) -> list[sp.Pow]:
    return steep_powers(sp.Tuple(*model.parsed.reactions.values()), model.parsed.densities)


def _is_gain(term: sp.Expr, model: Model) -> bool:
    """Whether it is built from densities and parameters without a subtraction."""
    if not symbols_in(term) & {*model.fields, t}:
        return not term.could_extract_minus_sign() or term.is_Add
    if term.is_Pow or isinstance(term, sp.exp):
        return isinstance(term, sp.exp) or _is_gain(term.base, model)
    return term in model.parsed.densities or (
        (term.is_Add or term.is_Mul) and all(_is_gain(a, model) for a in term.args)
    )
