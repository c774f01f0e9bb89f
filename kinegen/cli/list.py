"""kinegen list"""

from __future__ import annotations

import ast
from typing import Any

import click

from .options import json_option, print_json


@click.command("list")
@json_option
def command(as_json: bool) -> None:
    """Show the bundled models and their scenarios."""
    from kinegen.runtime.problem.specs import bundled_names, load

    models = {name: _described(load(name)) for name in bundled_names()}
    if as_json:
        return print_json(models)
    for name, model in models.items():
        click.echo(f"{click.style(name, bold=True)}: {model['summary']}")
        for scenario, facts in model["scenarios"].items():
            space = " x ".join(map(str, facts["cells"])) + " cells" if facts["cells"] else "ODE"
            click.echo(f"    {scenario:<14}{space}, to t={facts['until']:g}")


def _described(model: Any) -> dict[str, Any]:
    return {
        "summary": (ast.get_docstring(ast.parse(model.parsed.source)) or "").partition("\n")[0],
        "fields": [field.name for field in model.fields],
        "parameters": [parameter.name for parameter in model.parameters],
        "scenarios": {
            name: {"cells": scenario.grid.cells if scenario.grid else None, "until": scenario.until or 0}
            for name, scenario in model.scenarios.items()
        },
    }
