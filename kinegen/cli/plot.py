"""`kinegen plot`: a figure or an animation of a stored result."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from kinegen.codegen.errors import KinegenError

from .options import claim, force_option

KINDS = ("overview", "series", "totals", "trajectory", "profiles", "spacetime", "snapshot")
_MOVIES = (".gif", ".mp4")


@click.command("plot")
@click.argument("file", metavar="FILE.nc")
@click.option("--kind", type=click.Choice(KINDS), help="What to draw of a run.  [default: overview]")
@click.option("--field", "fields", metavar="NAME", multiple=True, help="Draw only this field; may be repeated.")
@click.option("--time", "times", metavar="T", multiple=True, help="Time of a profile or snapshot; may be repeated.")
@click.option("--at", "positions", metavar="AXIS=VALUE", multiple=True, help="Where to cut, as in z=0.5.")
@click.option("--out", "-o", metavar="FILE", help="A figure (.png, .pdf, .svg) or an animation (.gif, .mp4).")
@click.option("--dpi", type=click.FloatRange(10, 1200), help="Dots per inch.  [default: 150; 100 for animations]")
@click.option("--fps", type=click.FloatRange(0.1, 100), default=15, show_default=True, help="Frames per second.")
@click.option("--max-frames", type=click.IntRange(2), default=300, show_default=True, help="Thin longer animations.")
@force_option
def command(file: str, out: str | None, force: bool, dpi: float | None, **choices: Any) -> None:
    """Draw a run, a diagram or a sweep, or animate a run."""
    from kinegen.plot.style import DPI, is_own_figure, save
    from kinegen.runtime.io.results.formats import stored_kind

    kind = stored_kind(file)
    if kind not in _FIGURES:
        raise KinegenError(f"{file} is not a {' or a '.join(_FIGURES)} saved by kinegen, so it cannot be drawn.")
    ending = "" if choices["kind"] in (None, "overview") else f"-{choices['kind']}"
    path = Path(out or Path(file).with_name(f"{Path(file).stem}{ending}.png"))
    claim(path, force or (out is None and is_own_figure(path)))
    if kind == "run" and path.suffix.lower() in _MOVIES:
        _animate(file, path, dpi or 100, choices)
    else:
        save(_FIGURES[kind](file, choices), path, dpi=dpi or DPI)
    click.echo(f"Saved {path}")


def _run_figure(file: str, choices: dict[str, Any]) -> Any:
    from kinegen.plot.cuts import as_recording
    from kinegen.plot.pages import page, panels_of
    from kinegen.runtime.io.readers.text import parse_number

    run, kind = as_recording(file), choices["kind"] or "overview"
    if kind not in ("overview", "profiles", "snapshot") or not run.outline.coordinates:
        _refuse(choices, f"--kind {kind}, which shows all times", times="--time")
    if kind == "totals":
        _refuse(choices, "--kind totals", positions="--at")
    times = [parse_number(time, "--time") for time in choices["times"]]
    return page(run, panels_of(kind, run, choices["fields"] or None, times, _position(choices["positions"])))


def _animate(file: str, path: Path, dpi: float, choices: dict[str, Any]) -> None:
    from kinegen.plot.movies import animate

    _refuse(choices, "an animation", kind="--kind", times="--time")
    at = _position(choices["positions"])
    animate(file, path, choices["fields"] or None, at=at, fps=choices["fps"], max_frames=choices["max_frames"], dpi=dpi)


def _diagram_figure(file: str, choices: dict[str, Any]) -> Any:
    from kinegen.plot import diagrams
    from kinegen.plot.style import panels
    from kinegen.runtime.continuation.diagram import open_diagram

    _refuse(choices, "a diagram", kind="--kind", times="--time", positions="--at")
    diagram, fields = open_diagram(file), choices["fields"]
    if not fields:
        return diagrams.page(diagram)
    figure, axes = panels(columns=len(fields))
    for field, ax in zip(fields, axes, strict=True):
        diagrams.diagram(diagram, field, ax=ax)
    return figure


def _sweep_figure(file: str, choices: dict[str, Any]) -> Any:
    from kinegen.plot import sweeps

    _refuse(choices, "a sweep", kind="--kind", times="--time", positions="--at")
    return sweeps.page(file, choices["fields"])


# By the kinegen_kind of the file.
_FIGURES = {"run": _run_figure, "diagram": _diagram_figure, "sweep": _sweep_figure}


def _refuse(choices: dict[str, Any], figure: str, **flags: str) -> None:
    for key, flag in flags.items():
        if choices[key]:
            raise KinegenError(f"{flag} does not apply to {figure}. Leave it out.")


def _position(texts: tuple[str, ...]) -> dict[str, float]:
    from kinegen.runtime.io.readers.text import parse_number

    position = {}
    for text in texts:
        axis, equals, value = text.partition("=")
        if not equals or axis.strip() in position:
            raise KinegenError(
                f"--at takes AXIS=VALUE, once for each axis, as in --at x=1 --at y=2; it was given {text!r}."
            )
        position[axis.strip()] = parse_number(value, f"--at {text}")
    return position
