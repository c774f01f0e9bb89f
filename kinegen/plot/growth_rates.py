"""The dispersion curve."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.language.grid import Grid
from kinegen.codegen.model import Model
from kinegen.runtime.io.display import state_text
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.stability.dispersion import as_wavenumbers, linearisation
from kinegen.runtime.stability.equilibria import named_state
from kinegen.runtime.stability.growth import bands, peaks
from kinegen.runtime.stability.linear import Linearisation
from kinegen.runtime.stability.modes import Modes

from .style import COLOURS, axes, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 600
_MOST_MARKERS = 80
_MOST_FIELDS_IN_TITLE = 4
_REAL = 1e-9  # An imaginary part below this share of its eigenvalue is round-off.
_VISIBLE_PEAK = 1e-2  # A peak that is lower than this share of the deepest decay is not worth a closer view.


def dispersion(
    model: Model | str | os.PathLike[str],
    k: Any = None,
    at: Any = None,
    *,
    grid: Grid | None = None,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    initial: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Growth rates against the wavenumber, with the growing band shaded and the modes of a 1D `grid` marked."""
    linear = linearisation(pose(model, scenario, parameters=parameters, initial=initial, state=at))
    wavenumbers = np.linspace(0, _reach(linear), _POINTS) if k is None else np.sort(as_wavenumbers(k))
    eigenvalues = linear.eigenvalues(wavenumbers)
    ax = axes(ax)
    _draw_curves(ax, wavenumbers, eigenvalues)
    if grid is not None and grid.ndim == 1 and grid.mask is None:
        _mark_modes(ax, linear, Modes(grid).axes[0], wavenumbers)
    if len(wavenumbers) > 1:
        ax.set(xlim=(wavenumbers[0], wavenumbers[-1]), ylim=_vertical_range(eigenvalues[:, 0].real))
    ax.set(xlabel="wavenumber", ylabel="growth rate")
    state = dict(islice(named_state(linear.model, linear.state).items(), _MOST_FIELDS_IN_TITLE))
    ax.set_title(label(f"Waves on {state_text(state, 3)}"), size="medium")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _draw_curves(ax: Axes, wavenumbers: Array, eigenvalues: Array) -> None:
    """The real parts. `eigenvalues` has a row for each wavenumber, with the leading one first."""
    leading = eigenvalues[:, 0]
    growth = leading.real
    oscillates = abs(leading.imag) > _REAL * abs(leading)
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.fill_between(wavenumbers, 0, np.maximum(growth, 0), color=COLOURS[0], alpha=0.15, linewidth=0)
    ax.plot(wavenumbers, growth, color=COLOURS[0], label=None if oscillates.all() else "leading, real", zorder=3)
    if oscillates.any():
        ax.plot(wavenumbers, np.where(oscillates, growth, np.nan), color=COLOURS[1], label="leading, complex", zorder=3)
    others = ax.plot(wavenumbers, eigenvalues[:, 1:].real, color="0.7", linewidth=1)
    if others:
        others[0].set_label("other eigenvalues")


def _vertical_range(growth: Array) -> tuple[float, float]:
    """A range that holds zero. Where waves grow, it leaves out the deep decay of short ones."""
    low, high = min(growth.min(), 0), max(growth.max(), 0)
    if high > _VISIBLE_PEAK * -low:
        low = max(low, min(-2.5 * high, 1.1 * growth[0]))
    margin = 0.08 * (high - low) or 1
    return low - margin, high + margin


def _reach(linear: Linearisation) -> float:
    """A wavenumber somewhat beyond the last feature of the curve."""
    growing = bands(linear)
    edges = [edge for band in growing for edge in band if 0 < edge < math.inf]
    if edges:
        is_endless = growing[-1][1] == math.inf
        return max(edges) * (3 if is_endless else 1.4)
    summits = [peak.wavenumber for peak in peaks(linear)]
    return 3 * max(summits) if summits else 2 * math.sqrt(math.prod(linear.scales))


def _mark_modes(ax: Axes, linear: Linearisation, modes: Array, shown: Array) -> None:
    modes = modes[(modes >= shown.min(initial=math.inf)) & (modes <= shown.max(initial=0))]
    if len(modes) <= _MOST_MARKERS:
        growth = linear.eigenvalues(modes)[:, 0].real
        ax.plot(modes, growth, "o", color="black", markersize=2.5, label="modes of the grid", zorder=4)
