"""A plan as the arrays that a result file keeps, so that the run can go on without its spec or its input files."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.model import Model
from kinegen.codegen.serialise import decode, encode
from kinegen.runtime.io.results.outline import Arrays
from kinegen.runtime.operators.choice import operator_on
from kinegen.runtime.problem.domain import Domain

from .methods import Stepping
from .plan import Plan

FUNCTION = "function"  # Stands for a stop rule that is Python code, which is never stored.


def recipe_of(plan: Plan) -> Arrays:
    """The plan as JSON under "plan", beside an array for each map and one for the habitat."""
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
        return Plan(operator, stepping, until, data["every"], data["totals_every"], data["stop"], data["seed"])
    except (KeyError, TypeError, ValueError) as error:
        raise KinegenError(f"The stored settings of the run are damaged ({error!r}).") from error
