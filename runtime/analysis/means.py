"""The mean of an initial value over the habitat."""

from __future__ import annotations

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
