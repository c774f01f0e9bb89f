"""kinegen run: one simulation, with its file and its figure."""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from . import options
from .outputs import claim, figure_beside
from .painter import painter
from .summary import report_run


@click.command("run")
@options.spec_argument
@options.scenario_option
@options.parameter_options
@options.cells_option
@options.initial_option
@options.mask_option
@options.stepping_options
@click.option("--totals-every", type=options.Number(), help="Time between recorded integrals.")
@click.option("--until-steady", is_flag=True, help="Stop early at a steady state.")
@options.threads_option
@click.option("--out", metavar="FILE", help="NetCDF (.nc), or a table too (.csv). Default: MODEL[_SCENARIO].nc.")
@options.force_option
@options.figure_option
@options.json_option
def command(
    spec: str, scenario: str | None, out: str | None, force: bool, figure: bool, as_json: bool, **given: Any
) -> None:
    """Simulate a spec, and save the frames and a figure."""
    paint = click.get_current_context().with_resource(painter(wanted=figure))

    from kinegen import load, simulate
    from kinegen.reports.titles import run_title

    model = load(spec)
    arguments = options.run_arguments(model, scenario, given)
    path = claim(out or f"{run_title(model, scenario)}.nc", force)
    picture = claim(figure_beside(path), force) if figure else None
    run = partial(simulate, model, scenario, **arguments, out=path, overwrite=force, read_back=False)
    report_run(run, path, picture, paint, as_json)
