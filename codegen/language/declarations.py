"""The fields and parameters that a model declares, and how a user's keys are matched to them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from kinegen.codegen.errors import SpecError, suggest

from .operators import VectorField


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
        return lookup(key, self.fields, "field")

    def parameter(self, key: Any) -> sp.Symbol:
        """The symbol of the parameter that a key names."""
        return lookup(key, self.parameters, "parameter")

    def by_field(self, values: Mapping[Any, Any] | None, what: str) -> dict[sp.Symbol, Any]:
        """The same values, keyed by the fields' symbols. `what` names the argument in a message."""
        return {self.field(key): value for key, value in as_mapping(values, what).items()}

    def by_parameter(self, values: Mapping[Any, Any] | None) -> dict[sp.Symbol, Any]:
        """The same values, keyed by the parameters' symbols."""
        return {self.parameter(key): value for key, value in as_mapping(values, "parameters").items()}


def as_mapping(value: Any, what: str) -> Mapping[Any, Any]:
    """An argument that must be a dictionary, with None as an empty one. `what` names it in a message."""
    if value is not None and not isinstance(value, Mapping):
        raise SpecError(f"{what} must be a dictionary, but is a {type(value).__name__}.")
    return value or {}


def lookup(key: Any, symbols: Collection[sp.Symbol], role: str) -> sp.Symbol:
    """The symbol with the key's name. Otherwise an error, which calls the symbols by their `role` and offers them."""
    name = key.name if isinstance(key, sp.Symbol) else str(key)
    for symbol in symbols:
        if symbol.name == name:
            return symbol
    raise SpecError(f"The model has no {role} {name!r}. {suggest(name, (s.name for s in symbols))}", name)
