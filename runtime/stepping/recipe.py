"""A plan as the arrays that a result file keeps, so that the run can go on without its spec or its input files."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.model import Model
from kinegen.codegen.serialise import decode, encode
from kinegen.runtime.io.results.outline import Arrays
from kinegen.runtime.operators.choice import operator_on
from kinegen.runtime.problem.domain import Domain

from .methods import Stepping
from .plan import Plan

FUNCTION = "function"  # Stands for a stop rule that is Python code, which is never stored.


def recipe_of(plan: Plan, initial: Mapping[sp.Symbol, Any]) -> Arrays:
    """The plan as JSON under "plan", beside an array for each map and one for the habitat.

    A run with an accuracy may have to start again on other cells, so it also keeps its formulas and `initial` values.
    """
    operator = plan.operator
    grid = operator.domain.grid
    maps = {f"map{n}": value for n, value in enumerate(operator.values.values()) if isinstance(value, np.ndarray)}
    data = {
        "name": operator.model.name,
        "equations": operator.model.equations,
        "values": {p: None if isinstance(value, np.ndarray) else value for p, value in operator.values.items()},
        "grid": grid and replace(grid, mask=None),
        "walls": [(field, side, condition) for (field, side), condition in operator.walls.items()],
        "stepping": asdict(plan.stepping),
        "every": plan.every,
        "totals_every": plan.totals_every,
        "stop": FUNCTION if callable(plan.stop) else plan.stop,
        "seed": plan.seed,
    }
    if plan.accuracy is not None:
        arrays = {field: value for field, value in initial.items() if isinstance(value, np.ndarray)}
        maps |= {f"initial/{field.name}": value.astype(float) for field, value in arrays.items()}
        data |= {
            "accuracy": plan.accuracy,
            "formulas": plan.formulas,
            "grid": grid if grid and isinstance(grid.mask, sp.Basic) else data["grid"],
            "initial": {
                f: list(v) if isinstance(v, sp.MatrixBase) else v for f, v in initial.items() if f not in arrays
            },
        }
    recipe = {"plan": np.frombuffer(json.dumps(encode(data)).encode(), np.uint8), **maps}
    if operator.domain.habitat is not None:
        recipe["habitat"] = operator.domain.habitat.astype(float)
    return recipe


def plan_from(recipe: Arrays, until: float, threads: int) -> Plan:
    """The plan that `recipe_of` stored, with this end and these threads."""
    try:
        data: dict[str, Any] = decode(json.loads(recipe["plan"].tobytes()))
        model = Model(data["equations"], dict.fromkeys(data["values"], 0))
        model.name = data["name"]
        values = {
            symbol: recipe[f"map{n}"] if value is None else value
            for n, (symbol, value) in enumerate(data["values"].items())
        }
        habitat = recipe["habitat"] > 0 if "habitat" in recipe else None
        walls = {(field, side): condition for field, side, condition in data["walls"]}
        operator = operator_on(model, Domain(data["grid"], habitat), values, walls, threads)
        stepping = Stepping(**data["stepping"])
        settings = data["every"], data["totals_every"], data["stop"], data["seed"]
        return Plan(operator, stepping, until, *settings, data.get("formulas", {}), data.get("accuracy"))
    except (KeyError, TypeError, ValueError) as error:
        raise KinegenError(f"The stored settings of the run are damaged ({error!r}).") from error


def initial_from(recipe: Arrays) -> dict[sp.Symbol, Any]:
    """The initial values that `recipe_of` stored, once `plan_from` has found the recipe sound."""
    data = decode(json.loads(recipe["plan"].tobytes()))
    keys = {field: f"initial/{field.name}" for field in data["equations"]}
    return data["initial"] | {field: recipe[key] for field, key in keys.items() if key in recipe}
