"""Line plots of a run: time series, totals, profiles and trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError

from .cuts import Cut, Position, Run, as_recording, cut, drawable, field_names, frames_at
from .style import COLOURS, axes, label, value_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kinegen.runtime.io.results.recording import Recording

_DASHES = ("-", "--", ":", "-.")
_MOST_NAMES = 4  # On the vertical axis.
_CROWDED = 200_000  # Among more points than these, seeking the emptiest corner for the legend is slow.


def series(run: Run, fields: Any = None, *, at: Position = None, ax: Axes | None = None, **line: Any) -> Axes:
    """Fields against time. On a grid they are taken `at` a point, such as {"x": 2.5}, or else at the centre."""
    run = as_recording(run)
    cuts = [cut(run, name, 0, at, "A series") for name in field_names(run.frames, fields)]
    times = run.outline.frame_times
    ax = axes(ax)
    for point in cuts:
        _draw(ax, times, point.values(np.arange(len(times))), {"label": point.label, **line})
    return _finished(ax, "t", _value_label(cuts), cuts[0].caption())


def totals(run: Run, fields: Any = None, *, ax: Axes | None = None, **line: Any) -> Axes:
    """The integral of each field over the habitat, against time."""
    run = as_recording(run)
    if not run.totals or not len(run.outline.total_times):
        raise KinegenError("This result holds no totals over time; only runs on a grid have them. Draw series instead.")
    names = field_names(run.totals, fields)
    ax = axes(ax)
    for name in names:
        _draw(ax, run.outline.total_times, drawable(run.totals[name]), {"label": label(name), **line})
    return _finished(ax, "t", f"total {label(names[0])}" if len(names) == 1 else "total", title="")


def profiles(
    run: Run,
    fields: Any = None,
    *,
    time: float | Sequence[float] | None = None,
    at: Position = None,
    ax: Axes | None = None,
    **line: Any,
) -> Axes:
    """Fields along a line, at one time or several, by default the last.

    The line runs along the first axis that `at` does not fix; on a plane, {"x": 3} gives a profile along y.
    """
    run = as_recording(run)
    cuts = [cut(run, name, 1, at, "A profile") for name in field_names(run.frames, fields)]
    frames = frames_at(run, time)
    ax = axes(ax)
    for index, profile in enumerate(cuts):
        for frame, values, colour in zip(frames, profile.values(frames), _time_colours(len(frames)), strict=True):
            style = {"label": profile.label}
            if len(frames) > 1:  # Colour then tells the time, and dashes the field.
                when = f"t = {run.outline.frame_times[frame]:.6g}"
                name = when if len(cuts) == 1 else f"{profile.label}, {when}"
                style = {"label": name, "color": colour, "linestyle": _DASHES[index % len(_DASHES)]}
            _draw(ax, profile.positions[0], values, {**style, **line})
    caption = cuts[0].caption(frames[0] if len(frames) == 1 else None)
    return _finished(ax, cuts[0].axis_labels[0], _value_label(cuts), caption)


def trajectory(run: Run, fields: Any = None, *, at: Position = None, ax: Axes | None = None, **line: Any) -> Axes:
    """One field against another, by default the first two, with a dot at the start. `at` is as for `series`."""
    run = as_recording(run)
    names = field_names(run.frames, fields)
    if fields is None:
        names = names[:2]
    if len(names) != 2:
        raise KinegenError(f"A trajectory needs two fields; it was given {', '.join(names)}.")
    across, up = (cut(run, name, 0, at, "A trajectory") for name in names)
    frames = np.arange(len(run.outline.frame_times))
    style = _merged({"lw": 1, "marker": "o", "markevery": [0], "ms": 4}, line)
    ax = axes(ax)
    ax.plot(across.values(frames), up.values(frames), **style)
    ax.set(xlabel=across.label, ylabel=up.label, title=across.caption())
    return ax


def own_colour(run: Recording, field: str) -> str:
    """The colour that a field has among all the fields, for panels that show it alone."""
    return COLOURS[list(run.frames).index(field) % len(COLOURS)]


def _time_colours(count: int) -> Any:
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0.85, 0, count))


def _merged(*styles: dict[str, Any]) -> dict[str, Any]:
    """Several styles as one. The last wins, under whichever of matplotlib's spellings."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return {key: value for style in styles for key, value in normalize_kwargs(style, Line2D).items()}


def _draw(ax: Axes, x: Any, y: Any, style: dict[str, Any]) -> None:
    # When the colours come round again, the dashes change. A lone point needs a marker to be seen at all.
    dashes = _DASHES[len(ax.lines) // len(COLOURS) % len(_DASHES)]
    ax.plot(x, y, **_merged({"linewidth": 1.4, "linestyle": dashes, "marker": "o" if len(x) == 1 else ""}, style))


def _value_label(cuts: list[Cut]) -> str:
    return ", ".join(shown.label for shown in cuts) if len(cuts) <= _MOST_NAMES else "value"


def _finished(ax: Axes, xlabel: str, ylabel: str, title: str) -> Axes:
    """The axes with their labels, a scale that hides round-off, and a legend if there are several lines."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if title:
        ax.set_title(title)
    ax.margins(x=0)
    low, high = ax.dataLim.intervaly
    if np.isfinite(high - low):
        widened = value_range(np.array([low, high]))
        if widened != (low, high):
            ax.update_datalim([(ax.dataLim.x0, limit) for limit in widened])
            ax.autoscale_view()
    _, entries = ax.get_legend_handles_labels()
    if len(entries) > 1:
        points = sum(np.size(line.get_xdata()) for line in ax.lines)
        ax.legend(
            loc="upper right" if points > _CROWDED else "best",
            edgecolor="none",
            framealpha=0.85,
            fontsize="small",
            ncols=1 + len(entries) // 8,
        )
    return ax
