"""Parameter values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from kinegen.codegen.errors import SpecError
from kinegen.codegen.language.parameters import checked_parameters
from kinegen.codegen.model import Model


def parameter_values(
    model: Model, overrides: Mapping[Any, Any] | None = None, scenario: str | None = None
) -> dict[sp.Symbol, Any]:
    """The defaults, then a named scenario's values, then the overrides. Numbers come back as floats."""
    return checked_parameters(
        model.parsed, model._scenario(scenario).parameters if scenario is not None else None, overrides
    )


def uniform_values(
    model: Model, overrides: Mapping[Any, Any] | None = None, scenario: str | None = None
) -> dict[sp.Symbol, float]:
    """As `parameter_values`, for analyses that need every parameter to be a number."""
    values = parameter_values(model, overrides, scenario)
    for symbol, value in values.items():
        if not isinstance(value, float):
            raise SpecError(
                f"The parameter {symbol} varies in space or time, but this analysis needs a number. "
                f"Give it one with parameters={{{symbol.name!r}: ...}} or --set."
            )
    return values
