"""kinegen plot: a figure or an animation of a stored result."""

from __future__ import annotations

from pathlib import Path

import click

import kinegen
from kinegen import KinegenError

from .options import force_option
from .outputs import claim, is_own_figure
from .values import parse_number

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
def command(
    file: str,
    kind: str | None,
    fields: tuple[str, ...],
    times: tuple[str, ...],
    positions: tuple[str, ...],
    out: str | None,
    dpi: float | None,
    fps: float,
    max_frames: int,
    force: bool,
) -> None:
    """Draw a run, a diagram or a sweep, or animate a run."""
    from kinegen.reports.run import holds_run

    is_run = holds_run(file)
    path = Path(out) if out else _default_path(Path(file), kind)
    claim(path, force or (out is None and is_own_figure(path)))
    at = _position(positions)
    resolution = {} if dpi is None else {"dpi": dpi}
    if is_run and path.suffix.lower() in _MOVIES:
        for flag, given in (("--kind", kind), ("--time", times)):
            if given:
                raise KinegenError(f"{flag} does not apply to an animation. Leave it out.")
        kinegen.plot.animate(file, path, fields or None, at=at, fps=fps, max_frames=max_frames, **resolution)
    else:
        moments = [parse_number(time, "--time") for time in times]
        figure = kinegen.plot.overview(file, fields or None, kind=kind, time=moments, at=at)
        kinegen.plot.save(figure, path, **resolution)
    click.echo(f"Saved {path}")


def _default_path(file: Path, kind: str | None) -> Path:
    ending = "" if kind in (None, "overview") else f"-{kind}"
    return file.with_name(f"{file.stem}{ending}.png")


def _position(texts: tuple[str, ...]) -> dict[str, float]:
    position = {}
    for text in texts:
        axis, equals, value = text.partition("=")
        if not equals or axis.strip() in position:
            raise KinegenError(
                f"--at takes AXIS=VALUE, once for each axis, as in --at x=1 --at y=2; it was given {text!r}."
            )
        position[axis.strip()] = parse_number(value, f"--at {text}")
    return position
