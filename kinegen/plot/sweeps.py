"""Figures of a sweep: lines against one parameter, heat maps over two, and orbit diagrams."""

from __future__ import annotations

import os
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError, suggest

from .style import COLOURS, axes, label, panels, value_range
from .sweep_views import View, measured, view_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

_FAILED: dict[str, Any] = {"color": "#B00020", "marker": "x", "linestyle": "none", "markersize": 5, "label": "failed"}
_MOST_PANELS = 12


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
    if not names and "lyapunov" in views and views["lyapunov"].kind == "lines" and not views["lyapunov"].others:
        views.pop("lyapunov_uncertainty", None)  # It is drawn as error bars.
    groups = []
    for name in list(views):
        if name in views:
            view = views.pop(name)
            is_pair = (
                name.startswith("min_") and f"max_{name[4:]}" in views and view.kind == "lines" and not view.others
            )
            groups.append([view, views.pop(f"max_{name[4:]}")] if is_pair else [view])
    title = label(result.attrs.get("model", "sweep"))
    if len(groups) > _MOST_PANELS:
        title, groups = f"{title}: the first {_MOST_PANELS} of {len(groups)} panels", groups[:_MOST_PANELS]
    # A row for each kind of measure, where that makes a full table.
    first = [str(group[0].array.name).rpartition("_")[0] for group in groups]
    columns = first.count(first[0])
    if not 2 <= columns <= 4 or len(groups) % columns or columns == len(groups) == 4:
        columns = 2 if len(groups) == 4 else min(3, len(groups))
    figure, places = panels(-(-len(groups) // columns), columns, size=(4.8, 3.5))
    for ax, group in zip(places, groups, strict=False):
        _draw(ax, group[0], result) if len(group) == 1 else _band(ax, *group)
    for ax in places[len(groups) :]:
        ax.remove()
    figure.suptitle(title)
    return figure


def _opened(result: Any) -> Dataset:
    if isinstance(result, (str, os.PathLike)):
        from kinegen.runtime.sweeps.store import open_sweep

        return open_sweep(result)
    if not hasattr(result, "data_vars"):
        raise KinegenError(f"Expected the Dataset of a sweep, or the path of its file, not a {type(result).__name__}.")
    return result


def _chosen(result: Dataset, wanted: Sequence[Any]) -> list[str]:
    """A field's name also stands for the measures of that field."""
    known, chosen = measured(result), []
    if not known:
        raise KinegenError("The sweep holds no numbers, so there is nothing to draw.")
    for name in (str(getattr(key, "name", key)) for key in wanted):
        found = [name] * (name in known) + [other for other in known if other.partition("_")[2] == name]
        if not found:
            raise KinegenError(f"The sweep has no measure {name!r}. {suggest(name, known)}")
        chosen += found
    return chosen or known


def _draw(ax: Axes, view: View, result: Dataset) -> None:
    {"lines": _lines, "orbits": _lines, "map": _heat_map, "points": _points}[view.kind](ax, view)
    if view.array.name == "lyapunov" and view.kind == "lines":
        ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
        if "lyapunov_uncertainty" in result and not view.others:
            doubt = view_of(result, "lyapunov_uncertainty").array.values
            ax.vlines(_positions(ax, "x", view.x), view.array.values - doubt, view.array.values + doubt, linewidth=0.6)
    ax.set_title(label(view.caption), fontsize="medium")


def _lines(ax: Axes, view: View) -> None:
    from matplotlib import colormaps

    x = _positions(ax, "x", view.x)
    choices = list(product(*(range(view.array.sizes[dim]) for dim in view.others)))
    colours = COLOURS if len(choices) <= 7 else colormaps["viridis"](np.linspace(0, 0.9, len(choices)))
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
    _mark_failures(ax, view, x, legend=1 < len(choices) <= 12)


def _band(ax: Axes, least: View, most: View) -> None:
    x = _positions(ax, "x", least.x)
    order = np.argsort(x)
    if least.is_continuous:
        ax.fill_between(x[order], least.array.values[order], most.array.values[order], color="0.92", linewidth=0)
    for view, colour in ((most, COLOURS[1]), (least, COLOURS[0])):
        _curve(ax, view, x, view.array.values, color=colour, label=label(view.array.name))
    ax.set_ylabel(label(str(least.array.name)[4:]))
    ax.set_title(label(least.caption), fontsize="medium")
    _mark_failures(ax, least, x, legend=True)


def _curve(ax: Axes, view: View, x: Any, y: Any, **look: Any) -> None:
    order, is_dotted = np.argsort(x, kind="stable"), len(x) <= 60 or not view.is_continuous or np.isnan(y).any()
    line = "-" if view.is_continuous else "none"
    ax.plot(x[order], y[order], marker="o" if is_dotted else "", markersize=3, linestyle=line, **look)


def _mark_failures(ax: Axes, view: View, x: Any, legend: bool) -> None:
    failed = view.failed.any([dim for dim in view.failed.dims if dim not in view.x.dims]).broadcast_like(view.x).values
    if failed.any():
        ax.update_datalim(np.column_stack([x, x]), updatey=False)
        ax.plot(x[failed], np.full(failed.sum(), 0.03), transform=ax.get_xaxis_transform(), **_FAILED)
    ax.autoscale_view()
    if legend or failed.any():
        ax.legend(frameon=False, fontsize="small", markerscale=3 if view.kind == "orbits" and len(x) > 100 else 1)


def _heat_map(ax: Axes, view: View) -> None:
    from matplotlib import colormaps

    assert view.y is not None
    x, y, dims = _positions(ax, "x", view.x), _positions(ax, "y", view.y), (view.y.dims[0], view.x.dims[0])
    values = view.array.transpose(*dims).values[np.ix_(np.argsort(y), np.argsort(x))]
    low, high = value_range(values)
    colours = colormaps["viridis"].with_extremes(bad="0.85")
    edges = _edges(np.sort(x), ax.get_xscale()), _edges(np.sort(y), ax.get_yscale())
    mesh = ax.pcolormesh(*edges, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label(view.array.name))
    if set(view.failed.dims) == set(dims):
        rows, columns = np.nonzero(view.failed.transpose(*dims).values)
        ax.plot(x[columns], y[rows], **_FAILED)[0].set_markersize(min(5, 150 / max(len(x), len(y))))
    else:
        _mark_failures(ax, view, x, legend=False)


def _points(ax: Axes, view: View) -> None:
    assert view.y is not None
    x, y, (low, high) = _positions(ax, "x", view.x), _positions(ax, "y", view.y), value_range(view.array.values)
    dots = ax.scatter(x, y, c=view.array.values, s=float(np.clip(8000 / len(x), 3, 40)), vmin=low, vmax=high)
    ax.figure.colorbar(dots, ax=ax, label=label(view.array.name))
    ax.plot(x[view.failed.values], y[view.failed.values], **_FAILED)


def _positions(ax: Axes, which: str, coordinate: Any) -> Any:
    """Also labels the axis, and makes it logarithmic if the values are closer to equal ratios than to equal steps."""
    axis, values = getattr(ax, f"{which}axis"), coordinate.values
    axis.set_label_text(label(coordinate.name))
    if values.dtype.kind not in "iuf":
        axis.set_ticks(range(len(values)), list(map(label, values)))
        return np.arange(len(values), dtype=float)
    distinct = np.unique(values)
    if values.dtype.kind in "iu":
        axis.get_major_locator().set_params(integer=True)
    elif len(distinct) > 2 and 0 < 30 * distinct[0] < distinct[-1] and np.median(distinct) < distinct[-1] / 5:
        getattr(ax, f"set_{which}scale")("log")
    return values.astype(float)


def _edges(centres: Any, scale: str) -> Any:
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
