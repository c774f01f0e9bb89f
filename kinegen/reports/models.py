"""What a model consists of, for a list of models."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from typing import Any

from kinegen.codegen.model import Model


def model_data(model: Model) -> dict[str, Any]:
    """The first line of the spec's docstring, the model's names, and the size of each scenario."""
    docstring = ast.get_docstring(ast.parse(model.parsed.source or "")) or ""
    return {
        "summary": docstring.partition("\n")[0],
        "fields": [field.name for field in model.fields],
        "parameters": [parameter.name for parameter in model.parameters],
        "scenarios": {
            name: {"cells": scenario.grid.cells if scenario.grid else None, "until": scenario.until or 0}
            for name, scenario in model.scenarios.items()
        },
    }


def scenario_lines(data: dict[str, Any]) -> Iterator[str]:
    """A line for each scenario in the result of `model_data`."""
    for name, scenario in data["scenarios"].items():
        space = " x ".join(map(str, scenario["cells"])) + " cells" if scenario["cells"] else "ODE"
        yield f"{name:<14}{space}, to t={scenario['until']:g}"
