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
from .cuts import Cut, Position, cut, field_names, frames_at, space_of
from .images import add_colour_bar, draw_map, draw_spacetime, proportion
from .style import label, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("overview", "series", "totals", "trajectory", "profiles", "spacetime", "snapshot")

# In inches. First the frame of a panel, then the room round it for labels.
_WIDTH, _HEIGHT = 3.5, 2.7
_LEFT, _RIGHT = 0.85, 0.25
_BELOW, _ABOVE = 0.55, 0.35
_BAR_ROOM = 0.75  # For a colour bar with its labels.
_BAR_GAP, _BAR_WIDTH = 0.1, 0.13
_HEADING_ROOM, _HEADING_GAP = 0.3, 0.1

_MOST_IN_ONE_ROW = 3


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `draw` takes `ax=`; if the panel shows a cut in colour, it returns the image."""

    draw: Callable[..., Any]
    coloured: Cut | None = None

    @property
    def size(self) -> tuple[float, float]:
        """The width and height of the frame, in inches. A map is drawn to scale if it is not too narrow."""
        ratio = proportion(self.coloured) if self.coloured and len(self.coloured.along) == 2 else None
        if ratio is None:
            return _WIDTH, _HEIGHT
        return min(_WIDTH, _HEIGHT / ratio), min(_HEIGHT, _WIDTH * ratio)


def panels_of(kind: str, run: Recording, fields: Any, times: Sequence[float], at: Position) -> list[Panel]:
    """The panels of one of the `KINDS`, which is named after the function that draws one."""
    if kind == "totals":
        return [Panel(partial(curves.totals, run, fields))]
    if kind == "trajectory":
        return [Panel(partial(curves.trajectory, run, fields, at=at))]
    names = field_names(run.frames, fields)
    if kind == "overview":
        return _default_panels(run, names, times, at)
    if kind == "series":
        return [Panel(partial(curves.series, run, name, at=at, color=curves.own_colour(run, name))) for name in names]
    if kind == "profiles":
        return [Panel(partial(curves.profiles, run, name, time=times, at=at)) for name in names]
    if kind == "spacetime":
        lines = [cut(run, name, 1, at, "A space-time diagram") for name in names]
        return [Panel(partial(draw_spacetime, line=line, style={}), line) for line in lines]
    frames = frames_at(run, times)
    planes = [cut(run, name, 2, at, "A map") for name in names]
    return [Panel(partial(draw_map, plane=plane, frame=frame, style={}), plane) for plane in planes for frame in frames]


def _default_panels(run: Recording, names: list[str], times: Sequence[float], at: Position) -> list[Panel]:
    ndim = len(space_of(run, names[0]))
    if ndim == 0:
        panels = panels_of("series", run, names, times, at)
        if len(names) in (2, 3):
            panels += panels_of("trajectory", run, names[:2], times, at)
    elif ndim == 1:
        panels = panels_of("spacetime", run, names, times, at)
        panels.append(Panel(partial(curves.profiles, run, names, time=times, at=at)))
    else:
        panels = panels_of("snapshot", run, names, times, at)
    with_totals = [name for name in names if name in run.totals]
    if with_totals and len(run.outline.total_times):
        panels += panels_of("totals", run, with_totals, (), None)
    return panels


def page(run: Recording, panels: list[Panel]) -> Figure:
    """A figure with the panels in rows. Each is in `figure.axes` in turn, followed by any colour bar that it has."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from .notebook import ShownFigure

    columns = len(panels) if len(panels) <= _MOST_IN_ONE_ROW else math.ceil(math.sqrt(len(panels)))
    widths, heights = _table(panels, columns)
    heading = _heading(run)
    figure = ShownFigure(figsize=(sum(widths), sum(heights) + (_HEADING_ROOM if heading else 0)))
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        _draw_panel(figure, panel, left=sum(widths[:column]) + _LEFT, bottom=sum(heights[row + 1 :]) + _BELOW)
    if heading:
        top = 1 - _HEADING_GAP / figure.get_figheight()
        figure.suptitle(heading, x=_LEFT / sum(widths), y=top, ha="left", fontweight="bold")
    return figure


def _table(panels: list[Panel], columns: int) -> tuple[list[float], list[float]]:
    """The width of each column and the height of each row, in inches."""
    widths = [_LEFT + panel.size[0] + _RIGHT + (_BAR_ROOM if panel.coloured else 0) for panel in panels]
    heights = [_BELOW + panel.size[1] + _ABOVE for panel in panels]
    column_widths = [max(widths[column::columns]) for column in range(columns)]
    row_heights = [max(heights[start : start + columns]) for start in range(0, len(panels), columns)]
    return column_widths, row_heights


def _draw_panel(figure: Figure, panel: Panel, left: float, bottom: float) -> None:
    width, height = panel.size
    ax = styled(_add_axes(figure, left, bottom, width, height))
    image = panel.draw(ax=ax)
    _fit_labels(ax)
    if panel.coloured:
        place = _add_axes(figure, left + width + _BAR_GAP, bottom, _BAR_WIDTH, height)
        _fit_labels(add_colour_bar(ax, image, panel.coloured, place).ax)


def _add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Any:
    """Axes at a place that is given in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _fit_labels(ax: Any) -> None:
    """Keep the numbers on the axes few and short, so that they always fit the margins."""
    from matplotlib.ticker import MaxNLocator

    ax.tick_params(labelsize="small")
    ax.yaxis.get_major_formatter().set_powerlimits((-3, 5))
    ax.set_title(ax.get_title(), fontsize="medium", y=1)
    lengths = ax.get_position(original=True).size * ax.figure.get_size_inches()
    for axis, inches in zip((ax.xaxis, ax.yaxis), lengths, strict=True):
        locator = axis.get_major_locator()
        if isinstance(locator, MaxNLocator):
            intervals = max(2, min(5, round(2 * inches)))
            locator.set_params(nbins=intervals, steps=[1, 2, 5, 10])


def _heading(run: Recording) -> str:
    attributes = run.outline.attributes
    heading = ", ".join(label(attributes[key]) for key in ("model", "scenario") if attributes.get(key))
    status = attributes.get("status", "finished")
    return heading if status == "finished" else f"{heading} ({label(status)})".strip()
