"""Line plots of a run: time series, totals, profiles and trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError

from .cuts import Position, Run, as_recording, cut, drawable, field_names, frame_at
from .style import COLOURS, axes, label, value_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kinegen.runtime.io.results.recording import Recording

_DASHES = ("-", "--", ":", "-.")


def series(run: Run, fields: Any = None, *, at: Position = None, ax: Axes | None = None, **line: Any) -> Axes:
    """Fields against time. On a grid they are taken `at` a point, such as {"x": 2.5}, or else at the centre."""
    run = as_recording(run)
    cuts = [cut(run, name, 0, at, "A series") for name in field_names(run.frames, fields)]
    times, ax = run.outline.frame_times, axes(ax)
    for one in cuts:
        _draw(ax, times, one.values(np.arange(len(times))), {"label": one.label, **line})
    return _finished(ax, "t", [one.label for one in cuts], cuts[0].caption())


def totals(run: Run, fields: Any = None, *, ax: Axes | None = None, **line: Any) -> Axes:
    """The integral of each field over the habitat, against time."""
    run = as_recording(run)
    if not run.totals or not len(run.outline.total_times):
        raise KinegenError("This result holds no totals over time; only runs on a grid have them. Draw series instead.")
    names, ax = field_names(run.totals, fields), axes(ax)
    for name in names:
        _draw(ax, run.outline.total_times, drawable(run.totals[name]), {"label": label(name), **line})
    return _finished(ax, "t", [f"total {label(name)}" for name in names], "", plural="total")


def profiles(
    run: Run,
    fields: Any = None,
    *,
    time: float | Sequence[float] | None = None,
    at: Position = None,
    ax: Axes | None = None,
    **line: Any,
) -> Axes:
    """Fields along a line, at one time or several, by default the last. The line runs along the first axis that
    `at` does not fix; on a plane, {"x": 3} gives a profile along y."""
    run = as_recording(run)
    cuts = [cut(run, name, 1, at, "A profile") for name in field_names(run.frames, fields)]
    frames = [frame_at(run, moment) for moment in np.ravel(np.array(time, object))] or [frame_at(run, None)]
    ax, several = axes(ax), len(frames) > 1
    for index, one in enumerate(cuts):
        for frame, values, colour in zip(frames, one.values(frames), _time_colours(len(frames)), strict=True):
            when = f"t = {run.outline.frame_times[frame]:.6g}"
            name = one.label if not several else when if len(cuts) == 1 else f"{one.label}, {when}"
            look = {"color": colour, "linestyle": _DASHES[index % len(_DASHES)]} if several else {}
            _draw(ax, one.positions[0], values, {"label": name, **look, **line})
    caption = cuts[0].caption(None if several else frames[0])
    return _finished(ax, cuts[0].axis_labels[0], [one.label for one in cuts], caption)


def trajectory(run: Run, fields: Any = None, *, at: Position = None, ax: Axes | None = None, **line: Any) -> Axes:
    """One field against another, by default the first two, with a dot at the start. `at` is as for `series`."""
    run = as_recording(run)
    names = field_names(run.frames, fields)[: 2 if fields is None else None]
    if len(names) != 2:
        raise KinegenError(f"A trajectory needs two fields; it was given {', '.join(names)}.")
    across, up = (cut(run, name, 0, at, "A trajectory") for name in names)
    frames, ax = np.arange(len(run.outline.frame_times)), axes(ax)
    ax.plot(
        across.values(frames), up.values(frames), **_merged({"lw": 1, "marker": "o", "markevery": [0], "ms": 4}, line)
    )
    ax.set(xlabel=across.label, ylabel=up.label, title=across.caption())
    return ax


def own_colour(run: Recording, field: str) -> str:
    """The colour that a field has among all the fields, for panels that show it alone."""
    return COLOURS[list(run.frames).index(field) % len(COLOURS)]


def _time_colours(count: int) -> Any:
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0.85, 0, count))


def _merged(*styles: dict[str, Any]) -> dict[str, Any]:
    """The last wins, under whichever of matplotlib's spellings."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return {key: value for style in styles for key, value in normalize_kwargs(style, Line2D).items()}


def _draw(ax: Axes, x: Any, y: Any, style: dict[str, Any]) -> None:
    # When the colours come round again, the dashes change. A lone point needs a marker to be seen at all.
    dashes = _DASHES[len(ax.lines) // len(COLOURS) % len(_DASHES)]
    ax.plot(x, y, **_merged({"linewidth": 1.4, "linestyle": dashes, "marker": "o" if len(x) == 1 else ""}, style))


def _finished(ax: Axes, across: str, names: list[str], title: str, plural: str = "value") -> Axes:
    ax.set(
        xlabel=across,
        ylabel=names[0] if len(names) == 1 else ", ".join(names) if plural == "value" and len(names) < 5 else plural,
    )
    if title:
        ax.set_title(title)
    ax.margins(x=0)
    low, high = ax.dataLim.intervaly
    if np.isfinite(high - low) and (widened := value_range(np.array([low, high]))) != (low, high):
        ax.update_datalim([(ax.dataLim.x0, limit) for limit in widened])
        ax.autoscale_view()
    if len(entries := ax.get_legend_handles_labels()[1]) > 1:
        # Seeking the emptiest corner is slow among very many points.
        crowded = sum(np.size(line.get_xdata()) for line in ax.lines) > 200_000
        ax.legend(
            loc="upper right" if crowded else "best",
            edgecolor="none",
            framealpha=0.85,
            fontsize="small",
            ncols=1 + len(entries) // 8,
        )
    return ax
