"""Figures of a sweep: lines against one parameter, heat maps over two, and orbit diagrams."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError, suggest

from .cuts import edges
from .style import COLOURS, axes, label, panels, value_range
from .sweep_views import View, measured, view_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

_FAILED: dict[str, Any] = {"color": "#B00020", "marker": "x", "linestyle": "none", "markersize": 5, "label": "failed"}
_MOST_PANELS = 12
_MOST_IN_LEGEND = 12
_MOST_DISTINCT_COLOURS = len(COLOURS) - 1  # The last, yellow, is too faint for a line.
_MOST_DOTS = 60  # On one line.


def sweep(result: Dataset | str | os.PathLike[str], name: Any = None, *, ax: Axes | None = None) -> Axes:
    """One measure of a sweep, by default the first: as lines, as a heat map, or as an orbit diagram for maxima.

    Crosses mark runs that failed. Of dimensions that do not fit in the figure, the title says what is shown;
    choose for yourself with `result.sel(...)`.
    """
    result = _opened(result)
    view = view_of(result, _chosen(result, [] if name is None else [name])[0])
    ax = axes(ax)
    _draw(ax, view, result)
    return ax


def page(result: Dataset | str | os.PathLike[str], names: Sequence[str] = ()) -> Figure:
    """A panel for each measure. A field's least and most share one where they are lines."""
    result = _opened(result)
    views = {name: view_of(result, name) for name in _chosen(result, names)}
    if not names and "lyapunov" in views and views["lyapunov"].is_one_line:
        views.pop("lyapunov_uncertainty", None)  # It is drawn as error bars.
    groups = _grouped(views)
    title = label(result.attrs.get("model", "sweep"))
    if len(groups) > _MOST_PANELS:
        title = f"{title}: the first {_MOST_PANELS} of {len(groups)} panels"
        groups = groups[:_MOST_PANELS]
    columns = _column_count([str(group[0].array.name) for group in groups])
    figure, places = panels(math.ceil(len(groups) / columns), columns, size=(4.8, 3.5))
    for ax, group in zip(places, groups, strict=False):
        if len(group) == 1:
            _draw(ax, group[0], result)
        else:
            _band(ax, *group)
    for ax in places[len(groups) :]:
        ax.remove()
    figure.suptitle(title)
    return figure


def _grouped(views: dict[str, View]) -> list[list[View]]:
    """The views of each panel: one, or a field's least and most."""
    waiting = dict(views)
    groups = []
    for name, view in views.items():
        if waiting.pop(name, None) is None:
            continue
        partner = f"max_{name.removeprefix('min_')}"
        if name.startswith("min_") and partner in waiting and view.is_one_line:
            groups.append([view, waiting.pop(partner)])
        else:
            groups.append([view])
    return groups


def _column_count(names: list[str]) -> int:
    """A row for each kind of measure, such as mean_u and mean_v, where that makes a full table."""
    kinds = [name.rpartition("_")[0] for name in names]
    per_kind = kinds.count(kinds[0])
    if len(names) == 4:
        return 2
    if 2 <= per_kind <= 4 and len(names) % per_kind == 0:
        return per_kind
    return min(3, len(names))


def _opened(result: Any) -> Dataset:
    if isinstance(result, (str, os.PathLike)):
        from kinegen.runtime.sweeps.store import open_sweep

        return open_sweep(result)
    if not hasattr(result, "data_vars"):
        raise KinegenError(f"Expected the Dataset of a sweep, or the path of its file, not a {type(result).__name__}.")
    return result


def _chosen(result: Dataset, wanted: Sequence[Any]) -> list[str]:
    """The names of the measures that are wanted, by default all. A field's name stands for its measures too."""
    known = measured(result)
    chosen = []
    if not known:
        raise KinegenError("The sweep holds no numbers, so there is nothing to draw.")
    for name in (str(getattr(key, "name", key)) for key in wanted):
        found = [other for other in known if other.partition("_")[2] == name]
        if name in known:
            found.insert(0, name)
        if not found:
            raise KinegenError(f"The sweep has no measure {name!r}. {suggest(name, known)}")
        chosen += found
    return chosen or known


def _draw(ax: Axes, view: View, result: Dataset) -> None:
    if view.kind == "map":
        _heat_map(ax, view)
    elif view.kind == "points":
        _points(ax, view)
    else:
        _lines(ax, view)
    if view.array.name == "lyapunov" and view.kind == "lines":
        ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
        if "lyapunov_uncertainty" in result and not view.others:
            exponent = view.array.values
            uncertainty = view_of(result, "lyapunov_uncertainty").array.values
            ax.vlines(_positions(ax, "x", view.x), exponent - uncertainty, exponent + uncertainty, linewidth=0.6)
    ax.set_title(label(view.caption), fontsize="medium")


def _lines(ax: Axes, view: View) -> None:
    from matplotlib import colormaps

    x = _positions(ax, "x", view.x)
    choices = list(product(*(range(view.array.sizes[dim]) for dim in view.others)))
    are_few = len(choices) <= _MOST_DISTINCT_COLOURS
    colours = COLOURS if are_few else colormaps["viridis"](np.linspace(0, 0.9, len(choices)))
    for choice, colour in zip(choices, colours, strict=False):
        part = view.array.isel(dict(zip(view.others, choice, strict=True))).transpose(view.x.dims[0], ...)
        name = label(", ".join(view.place(dim, n) for dim, n in zip(view.others, choice, strict=True)))
        if view.kind == "orbits":
            size = float(np.clip(300 / len(x), 1.2, 5))
            look: dict[str, Any] = {"marker": ".", "markersize": size, "markeredgewidth": 0, "linestyle": "none"}
            ax.plot(np.repeat(x, part.shape[1]), part.values.ravel(), color=colour, label=name, rasterized=True, **look)
        else:
            _curve(ax, view, x, part.values, color=colour, label=name)
    low, high = value_range(view.array.values)
    ax.update_datalim([(x[0], low), (x[0], high)])
    ax.set_ylabel(label(view.array.name))
    _mark_failures(ax, view, x, legend=1 < len(choices) <= _MOST_IN_LEGEND)


def _band(ax: Axes, least: View, most: View) -> None:
    x = _positions(ax, "x", least.x)
    order = np.argsort(x)
    if least.is_continuous:
        ax.fill_between(x[order], least.array.values[order], most.array.values[order], color="0.92", linewidth=0)
    for view, colour in ((most, COLOURS[1]), (least, COLOURS[0])):
        _curve(ax, view, x, view.array.values, color=colour, label=label(view.array.name))
    ax.set_ylabel(label(str(least.array.name).removeprefix("min_")))
    ax.set_title(label(least.caption), fontsize="medium")
    _mark_failures(ax, least, x, legend=True)


def _curve(ax: Axes, view: View, x: Any, y: Any, **look: Any) -> None:
    order = np.argsort(x, kind="stable")
    # A value between two gaps is seen only by its dot.
    is_dotted = len(x) <= _MOST_DOTS or not view.is_continuous or np.isnan(y).any()
    line = "-" if view.is_continuous else "none"
    ax.plot(x[order], y[order], marker="o" if is_dotted else "", markersize=3, linestyle=line, **look)


def _mark_failures(ax: Axes, view: View, x: Any, legend: bool) -> None:
    """Put a cross by the x axis wherever some run failed, and add the legend."""
    other_dims = [dim for dim in view.failed.dims if dim not in view.x.dims]
    failed = view.failed.any(other_dims).broadcast_like(view.x).values
    if failed.any():
        ax.update_datalim(np.column_stack([x, x]), updatey=False)
        ax.plot(x[failed], np.full(failed.sum(), 0.03), transform=ax.get_xaxis_transform(), **_FAILED)
    ax.autoscale_view()
    if legend or failed.any():
        ax.legend(frameon=False, fontsize="small", markerscale=3 if view.kind == "orbits" and len(x) > 100 else 1)


def _heat_map(ax: Axes, view: View) -> None:
    from matplotlib import colormaps

    assert view.y is not None
    x, y = _positions(ax, "x", view.x), _positions(ax, "y", view.y)
    dims = (view.y.dims[0], view.x.dims[0])
    values = view.array.transpose(*dims).values[np.ix_(np.argsort(y), np.argsort(x))]
    low, high = value_range(values)
    colours = colormaps["viridis"].with_extremes(bad="0.85")
    across = _edges_on_scale(np.sort(x), ax.get_xscale())
    up = _edges_on_scale(np.sort(y), ax.get_yscale())
    mesh = ax.pcolormesh(across, up, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label(view.array.name))
    if set(view.failed.dims) == set(dims):
        rows, columns = np.nonzero(view.failed.transpose(*dims).values)
        (crosses,) = ax.plot(x[columns], y[rows], **_FAILED)
        crosses.set_markersize(min(5, 150 / max(len(x), len(y))))
    else:
        _mark_failures(ax, view, x, legend=False)


def _points(ax: Axes, view: View) -> None:
    assert view.y is not None
    x, y = _positions(ax, "x", view.x), _positions(ax, "y", view.y)
    low, high = value_range(view.array.values)
    dots = ax.scatter(x, y, c=view.array.values, s=float(np.clip(8000 / len(x), 3, 40)), vmin=low, vmax=high)
    ax.figure.colorbar(dots, ax=ax, label=label(view.array.name))
    ax.plot(x[view.failed.values], y[view.failed.values], **_FAILED)


def _positions(ax: Axes, which: str, coordinate: Any) -> Any:
    """Where a coordinate's values lie on the axis `which`, "x" or "y". This also sets that axis's label and scale."""
    axis = getattr(ax, f"{which}axis")
    values = coordinate.values
    axis.set_label_text(label(coordinate.name))
    if values.dtype.kind not in "iuf":
        axis.set_ticks(range(len(values)), list(map(label, values)))
        return np.arange(len(values), dtype=float)
    if values.dtype.kind in "iu":
        axis.get_major_locator().set_params(integer=True)
    elif _looks_logarithmic(np.unique(values)):
        getattr(ax, f"set_{which}scale")("log")
    return values.astype(float)


def _looks_logarithmic(rising: Any) -> bool:
    """Whether positive values span more than a factor of 30, with half of them in the lowest fifth of the range."""
    return len(rising) > 2 and 0 < 30 * rising[0] < rising[-1] and np.median(rising) < rising[-1] / 5


def _edges_on_scale(centres: Any, scale: str) -> Any:
    return np.exp(edges(np.log(centres))) if scale == "log" else edges(centres)
