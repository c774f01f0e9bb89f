"""Threshold curves in a plane of two parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.continuation.onsets.lattice import is_logarithmic
from kinegen.runtime.continuation.onsets.results import NAMES, ThresholdCurves

from .style import COLOURS, axes, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"turing": COLOURS[0], "hopf": COLOURS[1], "wave": COLOURS[2], "steady": COLOURS[3]}


def threshold_curves(result: ThresholdCurves, *, ax: Axes | None = None) -> Axes:
    """The result of `kinegen.threshold_curves`. A curve is solid where it bounds the stable region, which is dotted."""
    if not isinstance(result, ThresholdCurves):
        raise KinegenError(f"This draws the result of kinegen.threshold_curves, not a {type(result).__name__}.")
    ax = axes(ax)
    named = set()
    for curve in result.curves:
        x, y = curve.parameters.values()
        name = None if curve.kind in named else NAMES[curve.kind]
        named.add(curve.kind)
        ax.plot(x, y, color=_COLOURS[curve.kind], linestyle="--", linewidth=1, marker="." if len(x) == 1 else "")
        ax.plot(np.where(curve.primary, x, np.nan), y, color=_COLOURS[curve.kind], linewidth=2, label=name)
    if result.points:
        places = np.array([list(point.parameters.values()) for point in result.points])
        ax.plot(*places.T, "o", color="black", markersize=6, label="Turing-Hopf", zorder=4)
    if len(result._stable):
        ax.plot(*result._stable.T, ".", color="0.7", markersize=2.5, label="stable", zorder=1)
    for axis, (name, ends) in zip("xy", result.ranges.items(), strict=True):
        scale = "log" if is_logarithmic(*ends) and min(ends) > 0 else "linear"
        ax.set(**{f"{axis}scale": scale, f"{axis}lim": sorted(ends), f"{axis}label": label(name)})
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)
    return ax
