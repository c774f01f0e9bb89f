"""kinegen sweep: many runs, with a measure of each."""

from __future__ import annotations

import time
from typing import Any

import click

import kinegen
from kinegen import KinegenError

from . import options
from .outputs import INTERRUPTED, claim, figure_beside, is_own_figure, print_json

MEASURES = ("final", "totals", "extremes", "means", "maxima", "lyapunov", "frames")


@click.command("sweep")
@options.spec_argument
@click.option(
    "--vary",
    metavar="NAME=LOW:HIGH:COUNT",
    multiple=True,
    help="A parameter, a field's initial value or the seed. Add :log for equal ratios, or list values as A,B,C. "
    "Repeat it for a product.",
)
@click.option("--runs", "table", metavar="FILE", help="A table with a row of names, then a row for each run.")
@click.option(
    "--measure", type=click.Choice(MEASURES), multiple=True, help="What to keep; may be repeated.  [default: final]"
)
@click.option("--transient", type=options.Number(), help="Time that extremes, means, maxima and lyapunov pass over.")
@options.scenario_option
@options.parameter_options
@options.cells_option
@options.initial_option
@options.mask_option
@options.stepping_options
@click.option("--until-steady", is_flag=True, help="Stop each run early at a steady state.")
@click.option("--workers", type=int, help="Local processes. Default: one for each core.")
@click.option("--threads", type=int, help="Threads of each run. Default: 1, or more if cores would lie idle.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: its scheduler's address or file.")
@click.option(
    "--out",
    metavar="FILE",
    help="NetCDF, or .csv for a table too. Default: MODEL_sweep.nc. If it holds this sweep, that goes on.",
)
@options.force_option
@options.figure_option
@options.json_option
def command(
    spec: str,
    vary: tuple[str, ...],
    table: str | None,
    measure: tuple[str, ...],
    scenario: str | None,
    scheduler: str | None,
    out: str | None,
    force: bool,
    figure: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Run a spec for many values, and save a measure of each run and a figure."""
    from kinegen.reports.files import is_stored
    from kinegen.reports.sweep import sweep_data, sweep_text
    from kinegen.reports.titles import run_title

    from .sweep_values import varied

    kept = _kept(measure)
    model = kinegen.load(spec)
    started = time.monotonic()
    arguments = options.run_arguments(model, scenario, given)
    runs = varied(vary, table)
    # `sweep` itself decides whether a file that exists is to be finished, replaced or left alone.
    path = claim(out or f"{run_title(model, scenario)}_sweep.nc", force=True)
    picture = figure_beside(path) if figure else None
    if picture:
        claim(picture, force or (is_stored(path) and is_own_figure(picture)))
    try:
        result = kinegen.sweep(model, runs, kept, scheduler, scenario=scenario, out=path, overwrite=force, **arguments)
    except KeyboardInterrupt:
        again = "the same command without --force" if force else "the same command"
        click.echo(f"\nInterrupted. To go on, give {again}.", err=True)
        raise SystemExit(INTERRUPTED) from None

    data = sweep_data(result, path, time.monotonic() - started)
    drawn = kinegen.plot.save(kinegen.plot.overview(result), picture) if picture and data["results"] else None
    if as_json:
        print_json({"figure": str(drawn) if drawn else None} | data)
    else:
        click.echo(sweep_text(result, data, drawn))
    if len(data["failures"]) == data["runs"]:
        raise KinegenError("Every run failed.")


def _kept(measure: tuple[str, ...]) -> tuple[str, ...] | None:
    """The `measure` argument of `sweep`, for which None means every frame."""
    if "frames" not in measure:
        return measure or ("final",)
    if len(set(measure)) > 1:
        raise KinegenError("--measure frames keeps the whole of each run, so give it alone.")
    return None
