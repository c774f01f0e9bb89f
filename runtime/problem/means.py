"""What the analysis of uniform states needs to know of an initial state."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import AXES, Noise, steady, t
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.language.validate import as_expression, check_expression
from kinegen.codegen.model import Model

from .domain import domain_of


def initial_mean(model: Model, field: sp.Symbol, given: Any, values: Values, grid: Grid | None) -> float:
    """The mean over the habitat. Noise is taken with both signs, so that it adds nothing where it enters linearly."""
    what = f"The initial value of {field.name}"
    if given is None:
        raise KinegenError(f"{what} is missing.")
    if isinstance(given, (str, os.PathLike)) or np.ndim(given) > 0:
        if grid is None:
            raise KinegenError(f"{what} is a map, but there is no grid.")
        from kinegen.runtime.io.readers.maps import read_map

        domain = domain_of(grid, values, 1, model.parsed.folder)
        cells = [read_map(given, grid, what, name=field.name, folder=model.parsed.folder, habitat=domain.habitat)]
    else:
        expression = as_expression(given.item() if hasattr(given, "item") else given, what)
        if expression.has(steady):
            raise KinegenError(f"{what} uses steady(), which itself depends on the total.")
        check_expression(expression, what, values, (Noise,))
        domain = domain_of(grid if expression.has(Noise, *AXES) else None, values, 1, model.parsed.folder)
        markers = sorted(expression.atoms(Noise), key=lambda noise: noise.dummy_index)
        draws = np.random.default_rng(0).uniform(-1, 1, (len(markers), *domain.shape))
        noises = (dict(zip(markers, sign * draws, strict=True)) for sign in (1, -1))
        cells = [domain.evaluate(expression, {**values, **noise, t: 0.0}, what) for noise in noises]
    share = 1 if domain.habitat is None else domain.habitat.mean()
    return float(np.mean([domain.checked(part, what, bool(field.is_nonnegative)) for part in cells]) / share)


def starts_uniform(model: Model, initial: Mapping[Any, Any] | None, values: Values) -> bool:
    """Whether every initial value is given, and is plainly the same in every cell."""

    def is_flat(given: Any) -> bool:
        if not isinstance(given, sp.Basic):
            return isinstance(given, Real)
        # A parameter of zero may switch a perturbation off.
        given = given.xreplace({symbol: sp.S.Zero for symbol, value in values.items() if value == 0})
        return not given.has(Noise, *AXES)

    start = dict.fromkeys(model.parsed.vectors, 0) | model.parsed.by_field(initial, "initial")
    return len(start) == len(model.fields) and all(map(is_flat, start.values()))
