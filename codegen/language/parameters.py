"""Parameter values: numbers, and landscapes that vary in space or time."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import SpecError

from .declarations import Declarations
from .operators import Coordinate
from .validate import as_expression, check_expression

Values = Mapping[sp.Symbol, float]
"""A number for every parameter."""


def checked_parameters(declared: Declarations, *layers: Mapping[Any, Any] | None) -> dict[sp.Symbol, Any]:
    """The defaults, with each layer laid over them in turn. Numbers come back as floats."""
    values = dict(declared.parameters)
    for layer in layers:
        values.update(declared.by_parameter(layer))
    values = {symbol: checked_value(symbol, value, declared) for symbol, value in values.items()}
    for symbol, value in values.items():
        if not isinstance(value, sp.Expr):
            continue
        for other in value.free_symbols & values.keys():
            if not isinstance(values[other], float):
                raise SpecError(f"The parameter {symbol} refers to {other}, which is not a number. Write it out.")
    return values


def checked_value(symbol: sp.Symbol, value: Any, declared: Declarations) -> Any:
    """One parameter's value: a float, an expression in position or time, or a map that is still to be read."""
    where = f"The parameter {symbol.name}"
    if isinstance(value, (str, os.PathLike, list, tuple)) or np.ndim(value) > 0:
        return value
    if not isinstance(value, (int, float)):
        value = as_expression(value.item() if hasattr(value, "item") else value, where)
        check_expression(value, where, declared.parameters)
        if value.has(Coordinate):
            return value
        if value.free_symbols:
            raise SpecError(f"{where} is defined by other parameters. Put {value} in the equations in its place.")
    try:
        number = float(value)
    except (TypeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise SpecError(f"{where} must be a finite real number, but is {value}.", symbol.name)
    check_sign(symbol, number, number)
    return number


def check_sign(symbol: sp.Symbol, lowest: float, highest: float) -> None:
    """Refuse values of a sign that the symbol's assumptions rule out, as sympy has simplified by those."""
    if (symbol.is_nonnegative and lowest < 0) or (symbol.is_nonpositive and highest > 0):
        raise SpecError(
            f"The parameter {symbol} was declared with a sign, and the value "
            f"{lowest if symbol.is_nonnegative else highest:g} has the other. Change the value or the declaration.",
            symbol.name,
        )
