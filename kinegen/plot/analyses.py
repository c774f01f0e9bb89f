"""The figure that goes with the report of `analyze`."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from kinegen.codegen.errors import KinegenError, KinegenWarning
from kinegen.reports.findings import AnalysisRecord, has_phase_plane

from .growth_rates import dispersion
from .portrait import draw_portrait
from .stability_map import threshold_curves
from .style import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def analysis_page(report: AnalysisRecord) -> Figure:
    """Side by side, those of a phase portrait, a dispersion curve and threshold curves that the report allows."""
    if not report.has_figure:
        raise KinegenError(
            "This report has nothing to draw: that needs two scalar fields, transport, or threshold curves."
        )
    drawings: list[Callable[..., Any]] = []
    if has_phase_plane(report.model):
        drawings.append(partial(draw_portrait, report.balance, report.equilibria))
    if report.shown_in_space is not None:
        drawings.append(partial(_draw_dispersion, report))
    if report.threshold_curves is not None:
        drawings.append(partial(threshold_curves, report.threshold_curves))
    figure, axes = panels(columns=len(drawings))
    for draw, ax in zip(drawings, axes, strict=True):
        draw(ax=ax)
    return figure


def _draw_dispersion(report: AnalysisRecord, ax: Axes) -> None:
    with warnings.catch_warnings(action="ignore", category=KinegenWarning):  # The report has said it all.
        dispersion(report.model, at=report.shown_in_space, grid=report.grid_of_plain_waves, ax=ax)
