"""kinegen bifurcate: the whole bifurcation diagram, from the ranges of one or two parameters."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import kinegen
from kinegen import KinegenError

from . import options, values
from .outputs import claim, is_own_figure, print_json


@click.command("bifurcate")
@options.spec_argument
@click.option("--vary", metavar="NAME=LOW:HIGH", multiple=True, required=True, help="A range; given twice, curves.")
@click.option("--cycles", is_flag=True, help="Follow the periodic orbits from each Hopf point too.")
@click.option("--cells", metavar="N[,N]", help="Follow steady patterns on the scenario's domain, with so many cells.")
@click.option(
    "--accuracy",
    type=options.Number(),
    help="Follow steady patterns, and give their special points to this share of their value in the PDE itself.",
)
@click.option("--switches", type=click.IntRange(0), help="With --cells: how many branch points to switch at.")
@click.option("--depth", type=click.IntRange(0), default=2, show_default=True, help="Generations of new branches.")
@click.option(
    "--start",
    metavar="FIELD=VALUE",
    multiple=True,
    help="A guess at a steady state; sets conserved totals. With --cells, also FIELD=MAP or a run's FILE.nc.",
)
@options.scenario_option
@options.parameter_options
@click.option("--out", "-o", metavar="FILE.nc", help="Where to save the diagram.  [default: MODEL_PARAMETER.nc]")
@click.option("--csv", "table", metavar="FILE.csv", help="Also write every point to a table.")
@options.json_option
@options.figure_option
@options.force_option
def command(
    spec: str,
    vary: tuple[str, ...],
    cycles: bool,
    cells: str | None,
    accuracy: float | None,
    switches: int | None,
    depth: int,
    start: tuple[str, ...],
    scenario: str | None,
    assignments: tuple[str, ...],
    parameter_file: str | None,
    out: str | None,
    table: str | None,
    as_json: bool,
    figure: bool,
    force: bool,
) -> None:
    """Equilibria, cycles, steady patterns and their bifurcations, with no starting point."""
    from kinegen.reports.diagram import diagram_data
    from kinegen.reports.titles import diagram_title

    model = kinegen.load(spec)
    ranges = values.ranges(vary, "bifurcate", "NAME=LOW:HIGH")
    patterns = cells is not None or accuracy is not None
    if patterns and scenario is None:
        scenario = next(iter(model.scenarios), None)
    grid = values.regridded(model, scenario, cells)
    if patterns and grid is ... and scenario in model.scenarios:
        grid = model.scenarios[scenario].grid
    paths = _claimed(Path(out or f"{diagram_title(model, ranges, cycles, patterns)}.nc"), table, figure, force)
    diagram = kinegen.bifurcations(
        model,
        ranges,
        cycles,
        None if grid is ... else grid,
        start=_start_on_grid(start) if patterns else _uniform_start(start),
        parameters=values.overrides(assignments, parameter_file),
        scenario=scenario,
        switches=switches,
        depth=depth,
        accuracy=accuracy,
    )
    if as_json:
        print_json(diagram_data(diagram, paths))
    else:
        click.echo(repr(diagram))
    diagram.save(paths["diagram"], overwrite=force)
    if "table" in paths:
        diagram.to_csv(paths["table"], overwrite=force)
    if "figure" in paths:
        kinegen.plot.save(kinegen.plot.overview(diagram), paths["figure"])
    if not as_json:
        click.echo(f"\nSaved {', '.join(map(str, paths.values()))}")


def _claimed(out: Path, table: str | None, figure: bool, force: bool) -> dict[str, Path]:
    """The path of each kind of output that is wanted."""
    if out.suffix.lower() != ".nc":
        raise KinegenError(f"--out names a NetCDF file, so end {out} with .nc. For a table use --csv FILE.csv.")
    paths = {"diagram": claim(out, force)}
    if table is not None:
        paths["table"] = claim(table, force)
    if figure:
        picture = out.with_suffix(".png")
        paths["figure"] = claim(picture, force or is_own_figure(picture))
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise KinegenError(f"--csv {table} is also the name of the diagram or its figure. End it with .csv.")
    return paths


def _start_on_grid(texts: tuple[str, ...]) -> Any:
    """A stored run, or a number or a map for each field."""
    if len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).is_file()):
        return kinegen.open_result(texts[0])
    for text in texts:
        if "=" not in text:
            raise KinegenError(f"--start takes one run, or FIELD=VALUE once for each field; it was given {text!r}.")
    return values.assigned(texts, "--start") or None


def _uniform_start(texts: tuple[str, ...]) -> dict[str, float] | None:
    start = {}
    for text in texts:
        name, value = values.split_name(text)
        if not name:
            raise KinegenError(f"--start takes FIELD=VALUE, once for each field; it was given {text!r}.")
        start[name] = values.parse_number(value, f"--start {text}")
    return start or None
