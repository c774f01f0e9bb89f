"""Whole figures of a run, with a panel for each field.

Panels are placed by measure, since a layout engine would double the time that a small `kinegen run` spends drawing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from kinegen.runtime.io.results.recording import Recording

from . import curves
from .cuts import Cut, Position, Run, as_recording, cut, field_names, frame_at, space_of
from .images import add_colour_bar, draw_map, draw_spacetime, proportion
from .style import label, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In inches: the frame of a panel, and the room round it for labels.
_WIDTH, _HEIGHT = 3.5, 2.7
_LEFT, _BELOW, _ABOVE, _RIGHT, _BAR, _HEADING = 0.85, 0.55, 0.35, 0.25, 0.75, 0.3


@dataclass(frozen=True)
class Panel:
    """`draw` takes `ax=`. If the panel shows a cut in colour, it returns the image."""

    draw: Callable[..., Any]
    coloured: Cut | None = None

    @property
    def size(self) -> tuple[float, float]:
        ratio = proportion(self.coloured) if self.coloured and len(self.coloured.along) == 2 else None
        return (min(_WIDTH, _HEIGHT / ratio), min(_HEIGHT, _WIDTH * ratio)) if ratio else (_WIDTH, _HEIGHT)


def overview(run: Run) -> Figure:
    """The default figure of a run: series for an ODE, space-time diagrams and profiles on a line, the last maps on a
    plane or slices of a box, and the totals."""
    run = as_recording(run)
    return page(run, overview_panels(run, list(run.frames), (), None))


def overview_panels(run: Recording, names: list[str], times: Sequence[float], at: Position) -> list[Panel]:
    ndim = len(space_of(run, names[0]))
    panels = panels_of(("series", "spacetime", "snapshot", "snapshot")[ndim], run, names, times, at)
    if ndim == 0 and len(names) in (2, 3):
        panels += panels_of("trajectory", run, names[:2], times, at)
    if ndim == 1:
        panels.append(Panel(partial(curves.profiles, run, names, time=times, at=at)))
    counted = [name for name in names if name in run.totals and len(run.outline.total_times)]
    return panels + (panels_of("totals", run, counted, (), None) if counted else [])


def panels_of(kind: str, run: Recording, fields: Any, times: Sequence[float], at: Position) -> list[Panel]:
    """The panels of one kind, which is named after the function that draws one."""
    if kind in ("totals", "trajectory"):
        return [
            Panel(
                partial(curves.totals, run, fields)
                if kind == "totals"
                else partial(curves.trajectory, run, fields, at=at)
            )
        ]
    names = field_names(run.frames, fields)
    if kind == "overview":
        return overview_panels(run, names, times, at)
    if kind == "series":
        return [Panel(partial(curves.series, run, n, at=at, color=curves.own_colour(run, n))) for n in names]
    if kind == "profiles":
        return [Panel(partial(curves.profiles, run, name, time=times, at=at)) for name in names]
    if kind == "spacetime":
        lines = [cut(run, name, 1, at, "A space-time diagram") for name in names]
        return [Panel(partial(draw_spacetime, line=line, style={}), line) for line in lines]
    frames = [frame_at(run, time) for time in times] or [frame_at(run, None)]
    planes = [cut(run, name, 2, at, "A map") for name in names]
    return [Panel(partial(draw_map, plane=p, frame=frame, style={}), p) for p in planes for frame in frames]


def page(run: Recording, panels: list[Panel]) -> Figure:
    """The panels fill rows. Each is in `figure.axes` in turn, followed by its colour bar if it has one."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    needs = [_LEFT + panel.size[0] + _RIGHT + (_BAR if panel.coloured else 0) for panel in panels]
    widths = [max(needs[column::columns]) for column in range(columns)]
    heights = [_BELOW + max(panel.size[1] for panel in row) + _ABOVE for row in rows]
    heading = _heading(run)
    figure = Figure(figsize=(sum(widths), sum(heights) + (_HEADING if heading else 0)))
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)

    def place(left: float, bottom: float, width: float, height: float) -> Any:
        across, up = figure.get_size_inches()
        return figure.add_axes((left / across, bottom / up, width / across, height / up))

    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        left, bottom = sum(widths[:column]) + _LEFT, sum(heights[row + 1 :]) + _BELOW
        ax = styled(place(left, bottom, *panel.size))
        image = panel.draw(ax=ax)
        _fit_labels(ax)
        if panel.coloured:
            bar = place(left + panel.size[0] + 0.1, bottom, 0.13, panel.size[1])
            _fit_labels(add_colour_bar(ax, image, panel.coloured, bar).ax)
    if heading:
        figure.suptitle(
            heading, x=_LEFT / sum(widths), y=1 - 0.1 / figure.get_figheight(), ha="left", fontweight="bold"
        )
    return figure


def _fit_labels(ax: Any) -> None:
    """Few and short numbers always fit the margins."""
    from matplotlib.ticker import MaxNLocator

    ax.tick_params(labelsize="small")
    ax.yaxis.get_major_formatter().set_powerlimits((-3, 5))
    ax.set_title(ax.get_title(), fontsize="medium", y=1)
    for axis, inches in zip(
        (ax.xaxis, ax.yaxis), ax.get_position(original=True).size * ax.figure.get_size_inches(), strict=True
    ):
        if isinstance(locator := axis.get_major_locator(), MaxNLocator):
            locator.set_params(nbins=max(2, min(5, round(2 * inches))), steps=[1, 2, 5, 10])


def _heading(run: Recording) -> str:
    attributes = run.outline.attributes
    heading = ", ".join(label(attributes[key]) for key in ("model", "scenario") if attributes.get(key))
    status = attributes.get("status", "finished")
    return heading if status == "finished" else f"{heading} ({label(status)})".strip()
