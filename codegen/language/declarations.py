"""The fields and parameters that a model declares, and how a user's keys are matched to them."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import sympy as sp

from kinegen.codegen.errors import SpecError, suggest

from .operators import VectorField
from .rewrite import in_operators, shortened


@dataclass(eq=False)
class Declarations:
    """The fields, in the order of their equations, and each parameter's default. A key is a symbol or its name."""

    fields: tuple[sp.Symbol, ...]
    parameters: Mapping[sp.Symbol, Any]

    @cached_property
    def densities(self) -> tuple[sp.Symbol, ...]:
        """The fields that cannot be negative."""
        return tuple(field for field in self.fields if field.is_nonnegative)

    @cached_property
    def vectors(self) -> tuple[sp.Symbol, ...]:
        """The fields that are vectors."""
        return tuple(field for field in self.fields if isinstance(field, VectorField))

    def field(self, key: Any) -> sp.Symbol:
        """The symbol of the field that a key names."""
        if (name := _name(key)) in self._parameter_names:
            raise SpecError(f"The model has no field {name!r}: that is a parameter, for parameters= (--set).", name)
        return lookup(key, self.fields, "field")

    def parameter(self, key: Any) -> sp.Symbol:
        """The symbol of the parameter that a key names."""
        if (name := _name(key)) in self._field_names:
            raise SpecError(
                f"The model has no parameter {name!r}: that is a field, whose start goes in initial= (--initial).",
                name,
            )
        return lookup(key, self.parameters, "parameter")

    def by_field(self, values: Mapping[Any, Any] | None, what: str) -> dict[sp.Symbol, Any]:
        """The same values, keyed by the fields' symbols. `what` names the argument in a message."""
        return {self.field(key): value for key, value in as_mapping(values, what, self.fields).items()}

    def by_parameter(self, values: Mapping[Any, Any] | None) -> dict[sp.Symbol, Any]:
        """The same values, keyed by the parameters' symbols."""
        return {self.parameter(key): value for key, value in as_mapping(values, "parameters", self.parameters).items()}

    @cached_property
    def _field_names(self) -> set[str]:
        return {symbol.name for symbol in self.fields}

    @cached_property
    def _parameter_names(self) -> set[str]:
        return {symbol.name for symbol in self.parameters}


def as_mapping(value: Any, what: str, keys: Collection[Any] = ()) -> Mapping[Any, Any]:
    """An argument that must be a dictionary, with None as an empty one. `what` and its `keys` are for a message."""
    if value is None or isinstance(value, Mapping):
        return value or {}
    entries = shortened(", ".join(f"{key}: {item}" for key, item in _likely_entries(value, list(keys))))
    fix = f" Write {what}={{{entries}}}." if entries else ""
    if what == "parameters" and isinstance(value, (str, os.PathLike)):
        fix = f" For a file, write parameters=read_parameters({os.fspath(value)!r})."
    raise SpecError(f"{what} must be a dictionary, but is a {type(value).__name__}.{fix}")


def _likely_entries(value: Any, keys: list[Any]) -> list[tuple[Any, Any]]:
    """The keys and values of the dictionary that a list, or a single value, may have been meant for."""
    items = list(value) if isinstance(value, (list, tuple, set)) or getattr(value, "ndim", 0) == 1 else [value]
    if all(isinstance(item, sp.Eq) for item in items):
        return [(in_operators(item.lhs), item.rhs) for item in items]
    if all(
        isinstance(item, (list, tuple)) and len(item) == 2 and isinstance(item[0], (str, sp.Symbol)) for item in items
    ):
        return [tuple(item) for item in items]
    if all(type(item) is sp.Symbol for item in items):
        return [(item, "...") for item in items]
    if len(items) == len(keys) and all(isinstance(item, (Real, sp.Expr)) for item in items):
        return list(zip(keys, items, strict=True))
    return [(key, "...") for key in keys]


def lookup(key: Any, symbols: Collection[sp.Symbol], role: str) -> sp.Symbol:
    """The symbol with the key's name. Otherwise an error, which calls the symbols by their `role` and offers them."""
    name = _name(key)
    for symbol in symbols:
        if symbol.name == name:
            return symbol
    raise SpecError(f"The model has no {role} {name!r}. {suggest(name, (s.name for s in symbols))}", name)


def _name(key: Any) -> str:
    return key.name if isinstance(key, sp.Symbol) else str(key)
