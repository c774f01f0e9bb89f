"""Turn the maps that a problem names into arrays over its cells."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.operators import VectorField, t
from kinegen.codegen.language.parameters import Values, check_sign
from kinegen.runtime.numerics.arrays import Array

from .domain import Domain, refuse_formula_in_quotes


def is_stored(value: Any) -> bool:
    """Whether a value is a file's path or an array with named dimensions."""
    return isinstance(value, (str, os.PathLike)) or hasattr(value, "dims")


def is_map(value: Any) -> bool:
    """Whether a value gives a number for each cell, and is not one number or an expression."""
    return isinstance(value, (str, os.PathLike)) or np.ndim(value) > 0


def map_of(
    symbol: sp.Symbol,
    source: Any,
    what: str,
    domain: Domain,
    folder: str | None,
    component: int | None = None,
    is_field: bool = True,
) -> Array:
    """The checked array for a file, an array or a DataArray. `component` picks one of a stored vector field."""
    from kinegen.runtime.io.readers.maps import read_map

    refuse_formula_in_quotes(source, what, folder)
    if domain.grid is None:
        raise KinegenError(f"{what} is a map or text, but there is no grid. Give it a number.")
    return read_map(
        source,
        domain.grid,
        what,
        name=symbol.name,
        folder=folder,
        habitat=domain.habitat,
        nonnegative=is_field and bool(symbol.is_nonnegative),
        component=component,
    )


def loaded(symbol: sp.Symbol, value: Any, what: str, domain_of: Callable[[], Domain], folder: str | None) -> Any:
    """The value with a plain array in place of whatever is stored. The domain is asked for only if it is needed.

    A vector is a list with one value for each axis, or has its components along the last axis of one array.
    """

    def scalar(part: Any) -> Any:
        if getattr(part, "ndim", None) == 0:
            return part.item()
        return map_of(symbol, part, what, domain_of(), folder) if is_stored(part) else part

    if not isinstance(symbol, VectorField):
        return scalar(value)
    if isinstance(value, (list, tuple)) and len(value) == domain_of().ndim:
        return [scalar(part) for part in value]
    if is_stored(value) and is_map(value) and (domain := domain_of()).ndim > 1:
        return np.stack([map_of(symbol, value, what, domain, folder, axis) for axis in range(domain.ndim)], axis=-1)
    return scalar(value)


def landscape(symbol: sp.Symbol, value: Any, constants: Values, domain: Domain, folder: str | None) -> Any:
    """A parameter that is not a number, as an array over the cells. An expression in time stays as it is."""
    what = f"The parameter {symbol}"
    if isinstance(value, sp.Basic):
        domain.require_axes(value, what)
        if value.has(t):
            return value
        array = domain.evaluate(value, constants, what)
    else:
        array = map_of(symbol, value, what, domain, folder, is_field=False)
    array = domain.checked(array, what)
    check_sign(symbol, array.min(), array.max())
    return array
