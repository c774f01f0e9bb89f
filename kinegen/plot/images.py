"""Colour plots of a run: maps, slices and space-time diagrams."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError

from .cuts import Cut, Position, Run, as_recording, cut, edges, field_names, frame_at, thinned
from .style import axes, value_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colorbar import Colorbar

    from kinegen.runtime.io.results.recording import Recording

_OUTSIDE = "0.85"  # The grey of masked cells.
_ARROWS = 18  # Along the longer side.
# A space-time diagram reads no more frames, and no more numbers, than a page can show.
_FEWEST_ROWS, _MOST_ROWS = 50, 1000
_MOST_NUMBERS = 4 * 2**20
_FLATTEST, _TALLEST = 1 / 5, 3  # Height over width, of a plane that is drawn to scale.


def snapshot(
    run: Run, field: Any = None, *, time: float | None = None, at: Position = None, ax: Axes | None = None, **image: Any
) -> Axes:
    """A map of one field at one time, by default the first field at the last time.

    A vector is shown by its length, with arrows. Of a box it is the slice `at` a position such as {"y": 4}, or else
    through the middle of z.
    """
    run = as_recording(run)
    plane = cut(run, _one_field(run, field), 2, at, "A map")
    frame = frame_at(run, time)
    ax = axes(ax)
    add_colour_bar(ax, draw_map(ax, plane, frame, image), plane)
    return ax


def spacetime(run: Run, field: Any = None, *, at: Position = None, ax: Axes | None = None, **image: Any) -> Axes:
    """One field along a line, with time upwards. The line is chosen as for `profiles`."""
    run = as_recording(run)
    line = cut(run, _one_field(run, field), 1, at, "A space-time diagram")
    ax = axes(ax)
    add_colour_bar(ax, draw_spacetime(ax, line, image), line)
    return ax


def draw_map(ax: Axes, plane: Cut, frame: int, style: dict[str, Any]) -> Any:
    """Draw one frame of a plane, and return the image for a colour bar."""
    values = plane.values([frame])[0]
    x, y = map(edges, plane.positions)
    placing = {
        "origin": "lower",
        "extent": (x[0], x[-1], y[0], y[-1]),
        "aspect": "equal" if proportion(plane) else "auto",
    }
    image = ax.imshow(values.T, **{**placing, **_colouring(values, style)})
    if plane.is_vector:
        positions, vectors = arrows(plane, frame)
        reach = 0.9 * max(np.ptp(x), np.ptp(y)) / _ARROWS  # Of an arrow at the top of the colour scale.
        scale = max(image.get_clim()[1], np.finfo(float).tiny) / reach
        look: dict[str, Any] = {"color": "white", "edgecolor": "black", "linewidth": 0.3, "pivot": "middle"}
        ax.quiver(*positions, *vectors, angles="xy", scale_units="xy", scale=scale, **look)
    ax.set(xlabel=plane.axis_labels[0], ylabel=plane.axis_labels[1], title=plane.caption(frame))
    return image


def arrows(plane: Cut, frame: int) -> tuple[list[NDArray[np.float64]], list[NDArray[np.float64]]]:
    """The positions and in-plane components of a vector, on a lattice coarse enough to read."""
    lengths = [np.ptp(edges(centres)) for centres in plane.positions]
    gap = max(lengths) / _ARROWS
    picks = []
    for centres, length in zip(plane.positions, lengths, strict=True):
        cells_per_gap = round(gap * len(centres) / length)
        stride = max(1, min(len(centres), cells_per_gap))
        picks.append(slice(stride // 2, None, stride))
    vectors = plane.components([frame])[0][tuple(picks)]
    positions = [centres[pick] for centres, pick in zip(plane.positions, picks, strict=True)]
    return positions, [vectors[..., "xyz".index(axis)].T for axis in plane.axis_labels]


def draw_spacetime(ax: Axes, line: Cut, style: dict[str, Any]) -> Any:
    """Draw a line at all times, and return the image for a colour bar."""
    (centres,) = line.positions
    times = line.run.outline.frame_times
    frames = thinned(len(times), max(_FEWEST_ROWS, min(_MOST_ROWS, _MOST_NUMBERS // len(centres))))
    values = line.values(frames)
    bands = edges(times[frames])
    if len(frames) > 1:
        bands[[0, -1]] = times[[0, -1]]
    image = ax.pcolorfast(edges(centres), bands, values, **_colouring(values, style))
    ax.set(xlabel=line.axis_labels[0], ylabel="t", title=line.caption())
    return image


def add_colour_bar(ax: Axes, image: Any, shown: Cut, place: Axes | None = None) -> Colorbar:
    """A colour bar in the axes `place`, or else in room that is taken from `ax`."""
    room: dict[str, Any] = {"cax": place} if place else {"ax": ax, "pad": 0.03}
    if not place and ax.get_aspect() != "auto":
        room["shrink"] = min(1, 1.3 * (proportion(shown) or 1))
    bar = ax.figure.colorbar(image, label=shown.label, **room)
    bar.ax.yaxis.set_offset_position("left")
    ax.spines[:].set_visible(True)
    return bar


def proportion(plane: Cut) -> float | None:
    """Height over width; None if the plane is too narrow to be drawn to scale."""
    width, height = (np.ptp(edges(centres)) for centres in plane.positions)
    return float(height / width) if _FLATTEST <= height / width <= _TALLEST else None


def _colouring(values: NDArray[np.float64], style: dict[str, Any]) -> dict[str, Any]:
    from matplotlib import colormaps

    low, high = value_range(values)
    scale = {} if "norm" in style else {"vmin": low, "vmax": high}
    colours = colormaps.get_cmap(style.get("cmap", "viridis")).with_extremes(bad=_OUTSIDE)
    return {**scale, **style, "cmap": colours}


def _one_field(run: Recording, field: Any) -> str:
    names = field_names(run.frames, field)
    if field is not None and len(names) > 1:
        raise KinegenError("Colour can show one field at a time. Give one, and draw the next on other axes.")
    return names[0]
