"""Evaluate sympy expressions on numpy arrays, for whatever is computed once: maps, initial values, conditions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp


def _folded(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: reduce(operation, values)


NUMPY_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign", "floor")
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{name: np.vectorize(getattr(math, name), otypes=[float]) for name in ("erf", "erfc")},
    "Add": _folded(operator.add),
    "Mul": _folded(operator.mul),
    "Max": _folded(np.maximum),
    "Min": _folded(np.minimum),
    "And": _folded(np.logical_and),
    "Or": _folded(np.logical_or),
    "Not": np.logical_not,
    "ITE": np.where,
    "Pow": np.power,
    "Abs": np.abs,
    "Mod": np.mod,
    "ceiling": np.ceil,
    "Heaviside": np.heaviside,
    "sech": lambda a: 1 / np.cosh(a),
    "coth": lambda a: 1 / np.tanh(a),
    "positive_part": lambda a: np.maximum(a, 0),
    "minimum": np.minimum,
    "difference": operator.sub,
    "StrictLessThan": operator.lt,
    "LessThan": operator.le,
    "StrictGreaterThan": operator.gt,
    "GreaterThan": operator.ge,
    "Equality": operator.eq,
    "Unequality": operator.ne,
}


def evaluate(expression: sp.Basic, values: Mapping[sp.Basic, Any]) -> Any:
    """`values` gives every symbol, and may give larger parts. Whatever is undefined comes out as NaN."""

    def visit(node: sp.Basic) -> Any:
        if node.is_Symbol or node in values:
            return values[node]
        if node.is_Atom:
            return np.float64(node) if isinstance(node, sp.Expr) else bool(node)
        if isinstance(node, sp.Piecewise):
            result: Any = np.nan
            for value, condition in reversed(node.args):
                result = np.where(visit(condition), visit(value), result)
            return result
        return NUMPY_OPERATIONS[type(node).__name__](*map(visit, node.args))

    with np.errstate(all="ignore"):
        return visit(expression)
