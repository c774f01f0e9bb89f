"""kinegen analyze: equilibria, their stability, the dispersion relation and thresholds."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

from kinegen import KinegenError, KinegenWarning
from kinegen.reports.strict_json import json_text

from . import options, values
from .outputs import claim


@click.command("analyze")
@options.spec_argument
@options.scenario_option
@options.parameter_options
@click.option("--vary", metavar="NAME=START:END", multiple=True, help="Find a threshold; given twice, its curves.")
@click.option(
    "--at", "number", type=click.IntRange(1), metavar="N", help="The equilibrium to vary and draw, by its number."
)
@options.cells_option
@click.option(
    "--time-limit",
    type=click.FloatRange(0, min_open=True),
    default=30,
    metavar="SECONDS",
    help="For listing equilibria.",
)
@click.option(
    "--latex", is_flag=True, help="Print equations, Jacobian, diffusivities and dispersion relation as LaTeX."
)
@options.json_option
@click.option("--out", metavar="FILE", help="Also write what is printed to this file, and put the figure beside it.")
@options.figure_option
@options.force_option
def command(
    spec: str,
    scenario: str | None,
    assignments: tuple[str, ...],
    parameter_file: str | None,
    vary: tuple[str, ...],
    number: int | None,
    cells: str | None,
    time_limit: float,
    latex: bool,
    as_json: bool,
    out: str | None,
    figure: bool,
    force: bool,
) -> None:
    """Equilibria, stability, dispersion relation and thresholds."""
    import kinegen
    from kinegen.reports.files import warn_of_report_ending

    model = kinegen.load(spec)
    ranges = values.ranges(vary, "analyze", "NAME=START:END")
    formulas_only = latex and not as_json
    if formulas_only and ranges:
        raise KinegenError("--latex prints formulas only, so it has no use for --vary. Leave one out, or add --json.")
    target = None if out is None else claim(out, force)
    picture = _picture(model.name, target, force) if figure and not formulas_only else None
    if target is not None:
        warn_of_report_ending(target, as_json, latex)
    if formulas_only:
        _emit(kinegen.latex(model), target)
        return

    report = kinegen.analyze(
        model,
        grid=values.regridded(model, scenario, cells),
        parameters=values.overrides(assignments, parameter_file),
        scenario=scenario,
        focus=number,
        time_limit=time_limit,
    )
    failure = None
    if ranges:
        try:
            report = report.with_thresholds(ranges)
        except KinegenError as error:
            failure = error  # The report of equilibria stands, and may show what to change.

    if as_json:
        from kinegen.reports.analysis_json import analysis_data

        formulas = {"latex": kinegen.latex(model)} if latex else {}
        _emit(json_text(analysis_data(report) | formulas), target)
    else:
        from kinegen.reports.analysis_text import next_step

        _emit(repr(report) if ranges else repr(report) + next_step(report), target)
    if picture is not None and report.has_figure:
        _draw(report, picture, as_json)
    if failure is not None:
        raise failure


def _picture(name: str, target: Path | None, force: bool) -> Path:
    """The figure's path. Without --out it is not of the user's naming, and each analysis draws it afresh."""
    if target is None:
        return Path(f"{name}_analysis.png")
    if target.suffix.lower() == ".png":
        raise KinegenError(f"--out names the report, and the figure would be {target} too. End it with .txt or .json.")
    return claim(target.with_suffix(".png"), force)


def _emit(text: str, target: Path | None) -> None:
    click.echo(text)
    if target is not None:
        try:
            target.write_text(f"{text}\n", encoding="utf-8")
        except OSError as error:
            raise KinegenError(f"Cannot write {target}: {error.strerror}. Choose another place with --out.") from None


def _draw(report: Any, path: Path, as_json: bool) -> None:
    from kinegen.plot import overview, save

    figure = overview(report)
    try:
        save(figure, path)
    except KinegenError as error:
        warnings.warn(f"The figure was not saved. {error}", KinegenWarning, stacklevel=1)
    else:
        click.echo(f"\nFigure: {path}", err=as_json)
