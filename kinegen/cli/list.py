"""kinegen list: the bundled models."""

from __future__ import annotations

import click

from .options import json_option
from .outputs import print_json
from .spec_files import bundled_specs


@click.command("list")
@json_option
def command(as_json: bool) -> None:
    """Show the bundled models and their scenarios."""
    from kinegen import load
    from kinegen.reports.models import model_data, scenario_lines

    models = {path.stem: model_data(load(path)) for path in bundled_specs()}
    if as_json:
        print_json(models)
        return
    for name, data in models.items():
        click.echo(f"{click.style(name, bold=True)}: {data['summary']}")
        for line in scenario_lines(data):
            click.echo(f"    {line}")
