"""kinegen analyze: equilibria, their stability, the dispersion relation and thresholds."""

from __future__ import annotations

import io
import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from kinegen.codegen.errors import KinegenError, KinegenWarning, warn

from . import options

if TYPE_CHECKING:
    from kinegen.reports.analysis import Report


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
    from kinegen.codegen.latex import analysis_latex
    from kinegen.reports.analysis import report
    from kinegen.reports.analysis_json import as_data
    from kinegen.reports.analysis_text import as_text
    from kinegen.runtime.problem.resolver import pose, scenario_of
    from kinegen.runtime.problem.specs import load

    model, ranges = load(spec), options.ranges(vary, "NAME=START:END")
    if len(ranges) > 2:
        raise KinegenError(f"analyze takes --vary once or twice; it was given {len(ranges)} times.")
    if ranges and latex and not as_json:
        raise KinegenError("--latex prints formulas only, so it has no use for --vary. Leave one out, or add --json.")
    target = None if out is None else options.claim(out, force)
    if latex and not as_json:
        _emit(analysis_latex(model), target)
        return
    picture = _picture(model.name, target, force) if figure else None
    grid = options.regridded(scenario_of(model, scenario).grid, cells)
    found = report(
        replace(pose(model, scenario, parameters=options.overrides(assignments, parameter_file)), grid=grid), time_limit
    )
    if number is not None and number > len(found.findings):
        raise KinegenError(f"--at {number} names no equilibrium: the report lists {len(found.findings)}.")
    results = _thresholds(found, ranges, number)
    if as_json:
        data = as_data(found, results) | ({"latex": analysis_latex(model)} if latex else {})
        with redirect_stdout(io.StringIO()) as text:
            options.print_json(data)
        _emit(text.getvalue().rstrip(), target)
    else:
        _emit(as_text(found, results), target)
    if picture is not None and _draw(found, number, results.get("threshold_curves"), picture):
        click.echo(f"\nFigure: {picture}", err=as_json)


def _picture(name: str, target: Path | None, force: bool) -> Path:
    """Without --out the figure is no result of the user's naming, and each analysis draws it afresh."""
    if target is None:
        return Path(f"{name}_analysis.png")
    if target.suffix.lower() == ".png":
        raise KinegenError(f"--out names the report, and the figure would be {target} too. End it with .txt or .json.")
    return options.claim(target.with_suffix(".png"), force)


def _emit(text: str, target: Path | None) -> None:
    click.echo(text)
    if target is not None:
        try:
            target.write_text(f"{text}\n", encoding="utf-8")
        except OSError as error:
            raise KinegenError(f"Cannot write {target}: {error.strerror}. Choose another place with --out.") from None


def _thresholds(found: Report, ranges: dict[str, Any], number: int | None) -> dict[str, Any]:
    """Keyed as in the JSON."""
    from kinegen import threshold, threshold_curves

    if not ranges:
        return {}
    at = None if number is None else found.equilibria[number - 1]
    settings: dict[str, Any] = {"at": at, "parameters": found.values, "scenario": found.scenario}
    try:
        if len(ranges) == 2:
            return {"threshold_curves": threshold_curves(found.model, ranges, **settings)}
        results = {"threshold": threshold(found.model, ranges, **settings)}
    except KinegenError as error:
        if number is None and "no single state" in str(error):
            raise KinegenError(f"{error} Here, choose one of the report's equilibria with --at N.") from None
        raise
    if results["threshold"].kind in ("turing", "wave") and found.has_modes:
        results["grid_threshold"] = threshold(found.model, ranges, grid=found.grid, **settings)
    return results


def _draw(found: Report, number: int | None, curves: Any, path: Path) -> bool:
    from kinegen.plot import dispersion, save, threshold_curves
    from kinegen.plot.portrait import draw_portrait, has_portrait
    from kinegen.plot.style import panels

    focus = found.focus if number is None else found.findings[number - 1]
    waves = focus is not None and focus.verdict is not None and focus.verdict.moves
    count = has_portrait(found.model) + waves + (curves is not None)
    if not count:
        return False
    figure, axes = panels(1, count)
    if has_portrait(found.model):
        draw_portrait(found.balance, found.equilibria, axes.pop(0))
    if waves and focus is not None:
        with warnings.catch_warnings(action="ignore", category=KinegenWarning):  # The report has said it all.
            dispersion(found.model, at=focus.equilibrium, grid=found.grid if found.has_modes else None, ax=axes.pop(0))
    if curves is not None:
        threshold_curves(curves, ax=axes.pop(0))
    try:
        save(figure, path)
    except KinegenError as error:
        warn(f"The figure was not saved. {error}")
        return False
    return True
