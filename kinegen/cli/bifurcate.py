"""kinegen bifurcate: the whole bifurcation diagram, from the ranges of one or two parameters."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import click

from kinegen.codegen.errors import KinegenError

from . import options


@click.command("bifurcate")
@options.spec_argument
@click.option("--vary", metavar="NAME=LOW:HIGH", multiple=True, required=True, help="A range; given twice, curves.")
@click.option("--cycles", is_flag=True, help="Follow the periodic orbits from each Hopf point too.")
@click.option("--cells", metavar="N[,N]", help="Follow steady patterns on the scenario's domain, with so many cells.")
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
def command(spec: str, vary: tuple[str, ...], out: str | None, table: str | None, force: bool, **choices: Any) -> None:
    """Equilibria, cycles, steady patterns and their bifurcations, with no starting point."""
    from kinegen import bifurcations, load
    from kinegen.runtime.continuation.export import as_data
    from kinegen.runtime.problem.resolver import scenario_of

    model, ranges = load(spec), options.ranges(vary)
    if len(ranges) > 2:
        raise KinegenError(f"bifurcate takes --vary once or twice; it was given {len(ranges)} times.")
    scenario, grid = choices["scenario"], None
    if choices["cells"] is not None:
        scenario = next(iter(model.scenarios), None) if scenario is None else scenario
        grid = options.regridded(scenario_of(model, scenario).grid, choices["cells"])
    words = [model.name, *ranges, *["cycles"] * choices["cycles"], *["patterns"] * (grid is not None)]
    name = re.sub(r"[^\w.-]+", "_", "_".join(words))
    paths = _claimed(Path(out or f"{name}.nc"), table, choices["figure"], force)
    diagram = bifurcations(
        model,
        {key: (low, high) for key, (low, high) in ranges.items()},
        choices["cycles"],
        grid,
        start=_start(choices["start"]) if grid is None else _gridded_start(choices["start"]),
        parameters=options.overrides(choices["assignments"], choices["parameter_file"]),
        scenario=scenario,
        switches=choices["switches"],
        depth=choices["depth"],
    )
    if choices["as_json"]:
        options.print_json({**as_data(diagram), "files": {kind: str(path) for kind, path in paths.items()}})
    else:
        click.echo(repr(diagram))
    diagram.save(paths["diagram"], overwrite=force)
    if "table" in paths:
        diagram.to_csv(paths["table"], overwrite=force)
    if "figure" in paths:
        from kinegen.plot import save
        from kinegen.plot.diagrams import page

        save(page(diagram), paths["figure"])
    if not choices["as_json"]:
        click.echo(f"\nSaved {', '.join(map(str, paths.values()))}")


def _claimed(out: Path, table: str | None, figure: bool, force: bool) -> dict[str, Path]:
    from kinegen.plot.style import is_own_figure

    if out.suffix.lower() != ".nc":
        raise KinegenError(f"--out names a NetCDF file, so end {out} with .nc. For a table use --csv FILE.csv.")
    paths = {"diagram": options.claim(out, force)}
    if table is not None:
        paths["table"] = options.claim(table, force)
    if figure:
        paths["figure"] = options.claim(out.with_suffix(".png"), force or is_own_figure(out.with_suffix(".png")))
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise KinegenError(f"--csv {table} is also the name of the diagram or its figure. End it with .csv.")
    return paths


def _gridded_start(texts: tuple[str, ...]) -> Any:
    from kinegen.runtime.io.readers.parameters import parse_assignment
    from kinegen.runtime.io.results.results import open_result

    if len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).is_file()):
        return open_result(texts[0])
    if bare := [text for text in texts if "=" not in text]:
        raise KinegenError(f"--start takes one run, or FIELD=VALUE once for each field; it was given {bare[0]!r}.")
    return dict(map(parse_assignment, texts)) or None


def _start(texts: tuple[str, ...]) -> dict[str, float] | None:
    from kinegen.runtime.io.readers.text import parse_number

    start = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name:
            raise KinegenError(f"--start takes FIELD=VALUE, once for each field; it was given {text!r}.")
        start[name] = parse_number(value, f"--start {text}")
    return start or None
