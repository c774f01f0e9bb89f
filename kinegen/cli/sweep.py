"""kinegen sweep"""

from __future__ import annotations

import time
from typing import Any

import click

from kinegen.codegen.errors import KinegenError

from . import options

MEASURES = ("final", "totals", "extremes", "means", "maxima", "lyapunov", "frames")
_FAILURES_SHOWN = 5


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
@click.option("--initial", metavar="FIELD=VALUE", multiple=True, help="Start a field from a number or a file.")
@click.option("--mask", metavar="FILE", help="The habitat, as a map.")
@options.stepping_options
@click.option("--until-steady", is_flag=True, help="Stop each run early at a steady state.")
@click.option("--workers", type=int, help="Local processes. Default: one for each core.")
@click.option("--threads", type=int, help="Threads of each run. Default: 1, or more if cores would lie idle.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: its scheduler's address or file.")
@click.option("--out", metavar="FILE.nc", help="Default: MODEL_sweep.nc. If it holds this sweep, that goes on.")
@options.force_option
@options.figure_option
@options.json_option
def command(
    spec: str,
    vary: tuple[str, ...],
    table: str | None,
    measure: tuple[str, ...],
    transient: float | None,
    scenario: str | None,
    assignments: tuple[str, ...],
    parameter_file: str | None,
    cells: str | None,
    initial: tuple[str, ...],
    mask: str | None,
    until_steady: bool,
    workers: int | None,
    scheduler: str | None,
    out: str | None,
    force: bool,
    figure: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Run a spec for many values, and save a measure of each run and a figure."""
    from kinegen.codegen.language.names import identifier
    from kinegen.plot.style import is_own_figure
    from kinegen.runtime.io.readers.parameters import parse_assignment
    from kinegen.runtime.problem.resolver import scenario_of
    from kinegen.runtime.problem.specs import load
    from kinegen.runtime.sweeps.preparation import job_of
    from kinegen.runtime.sweeps.sweep import Venue, carry_out

    from .sweep_values import varied

    if "frames" in measure and len(set(measure)) > 1:
        raise KinegenError("--measure frames keeps the whole of each run, so give it alone.")
    model, started = load(spec), time.monotonic()
    settings |= {
        "grid": options.regridded(scenario_of(model, scenario).grid, cells, mask),
        "parameters": options.overrides(assignments, parameter_file),
        "initial": dict(map(parse_assignment, initial)),
        "stop": "steady" if until_steady else None,
    }
    wanted = None if "frames" in measure else measure or "final"
    job, plan = job_of(model, varied(vary, table), wanted, scenario, transient, settings)
    path = options.claim(out or f"{model.name}{f'_{identifier(scenario)}' if scenario else ''}_sweep.nc", force=True)
    picture = options.figure_beside(path) if figure else None
    if picture:
        options.claim(picture, force or (path.exists() and is_own_figure(picture)))
    try:
        result, earlier = carry_out(job, plan, Venue(scheduler, workers), path, force)
    except KeyboardInterrupt:
        click.echo(f"\nInterrupted. To go on, give the same command{' without --force' * force}.", err=True)
        raise SystemExit(130) from None
    facts = _facts(job, result)
    facts |= {"resumed": earlier, "seconds": time.monotonic() - started, "file": str(path)}
    if picture and facts["results"]:
        from kinegen.plot.style import save
        from kinegen.plot.sweeps import page

        facts["figure"] = str(save(page(result), picture))
    options.print_json({"figure": None} | facts) if as_json else _print(facts, result)
    if len(facts["failures"]) == job.count:
        raise KinegenError("Every run failed.")


def _facts(job: Any, result: Any) -> dict[str, Any]:
    import numpy as np

    from kinegen.runtime.sweeps.table import NOTE, notes_of

    notes, results = notes_of(result), {}
    for name, array in result.data_vars.items():
        if NOTE not in array.attrs:
            finite = array.values[np.isfinite(array.values)]
            extent = {"min": finite.min(), "max": finite.max()} if finite.size else {"min": np.nan, "max": np.nan}
            is_small = array.ndim == len(job.axes) or (
                "maxima" in job.measures.named and array.dims[-1] not in result.coords
            )
            results[name] = {"dims": array.dims, **extent, **({"values": array.values} if is_small else {})}
    messages = notes["message"].values.ravel()
    failures = [
        {"at": job.labels(n), "where": job.describe(n), "message": messages[n]}
        for n in np.flatnonzero(notes["status"].values == "failed").tolist()
    ]
    coordinates = {name: values for axis in job.axes for name, values in axis.labels.items()}
    sizes = dict(notes["status"].sizes)
    return {"model": job.model.name, "runs": job.count, "sizes": sizes, "coordinates": coordinates} | {
        "results": results,
        "failures": failures,
    }


def _print(facts: dict[str, Any], result: Any) -> None:
    shape = " x ".join(f"{size:,} {name}" for name, size in facts["sizes"].items())
    earlier = f" {facts['resumed']:,} were in the file already." if facts["resumed"] else ""
    click.echo(
        f"{facts['model']}: {facts['runs']:,} runs ({shape}) to t={result.attrs['until']:g}, "
        f"{facts['seconds']:.3g} s.{earlier}"
    )
    for name, measured in facts["results"].items():
        click.echo(f"  {name}: {measured['min']:.7g} to {measured['max']:.7g}")
    for failure in facts["failures"][:_FAILURES_SHOWN]:
        click.echo(f"  Failed at {failure['where']}: {failure['message']}")
    if (more := len(facts["failures"]) - _FAILURES_SHOWN) > 0:
        click.echo(f"  {more:,} more failed.")
    click.echo(f"Results are in {facts['file']}" + (f" and {facts['figure']}." if "figure" in facts else "."))
