"""What the analysis of uniform states needs to know of an initial state."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from ...codegen.errors import KinegenError
from ...codegen.grid import Grid
from ...codegen.language import AXES, Noise, steady, t
from ...codegen.model import Model
from .formulas import Formulas
from .kinetics import Values


def initial_mean(model: Model, field: sp.Symbol, given: Any, values: Values, grid: Grid | None) -> float:
    """Noise counts as zero. An error's message is a clause that says why there is no mean."""
    if given is None:
        raise KinegenError(f"it has no value for {field.name}")
    shape = grid.cells if grid else ()
    places = dict(zip(AXES, np.meshgrid(*grid.centres, indexing="ij", sparse=True), strict=False)) if grid else {}
    known = {**values, **places, t: 0.0}
    if isinstance(given, sp.Basic):
        if given.has(steady):
            raise KinegenError(f"its {field.name} is given by steady(), which itself depends on the total")
        given = Formulas([given])({**known, **dict.fromkeys(given.atoms(Noise), 0.0)}, shape)[..., 0]
    return float(np.mean(given))


def starts_uniform(model: Model, initial: Mapping[Any, Any] | None, values: Values) -> bool:
    """Whether every initial value is given, and is plainly the same in every cell."""

    def is_flat(given: Any) -> bool:
        if not isinstance(given, sp.Basic):
            return isinstance(given, Real)
        # A parameter of zero may switch a perturbation off.
        given = given.xreplace({symbol: sp.S.Zero for symbol, value in values.items() if value == 0})
        return not given.has(Noise, *AXES)

    start = dict.fromkeys(model._vectors, 0) | model._by_field(initial, "initial")
    return len(start) == len(model.fields) and all(map(is_flat, start.values()))
