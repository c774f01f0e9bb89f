"""kinegen run"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from . import options
from .painter import painter
from .summary import report_run


@click.command("run")
@options.spec_argument
@options.scenario_option
@options.parameter_options
@options.cells_option
@click.option("--initial", metavar="FIELD=VALUE", multiple=True, help="Start a field from a number or a file.")
@click.option("--mask", metavar="FILE", help="The habitat, as a map.")
@options.stepping_options
@click.option("--totals-every", type=options.Number(), help="Time between recorded integrals.")
@click.option("--until-steady", is_flag=True, help="Stop early at a steady state.")
@options.threads_option
@click.option("--out", metavar="FILE.nc", help="Default: the model's name, and the scenario's if given.")
@options.force_option
@options.figure_option
@options.json_option
def command(
    spec: str,
    scenario: str | None,
    assignments: tuple[str, ...],
    parameter_file: str | None,
    cells: str | None,
    initial: tuple[str, ...],
    mask: str | None,
    until_steady: bool,
    out: str | None,
    force: bool,
    figure: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Simulate a spec, and save the frames and a figure."""
    paint = click.get_current_context().with_resource(painter(wanted=figure))

    from kinegen.codegen.language.names import identifier
    from kinegen.runtime.io.readers.parameters import parse_assignment
    from kinegen.runtime.problem.resolver import pose_run, scenario_of
    from kinegen.runtime.problem.specs import load
    from kinegen.runtime.stepping.simulate import record_run

    model = load(spec)
    settings |= {
        "grid": options.regridded(scenario_of(model, scenario).grid, cells, mask),
        "parameters": options.overrides(assignments, parameter_file),
        "initial": dict(map(parse_assignment, initial)),
        "stop": "steady" if until_steady else None,
    }
    wanted = pose_run(model, scenario, settings)
    path = options.claim(out or f"{model.name}{f'_{identifier(scenario)}' if scenario else ''}.nc", force)
    picture = options.claim(options.figure_beside(path), force) if figure else None
    report_run(
        lambda: record_run(wanted, Path(path), force, progress=None),
        path,
        picture,
        paint,
        as_json,
    )
