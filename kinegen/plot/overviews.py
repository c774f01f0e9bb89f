"""The whole figure of any result. What draws each kind of result is loaded only when it is needed."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError, suggest
from kinegen.runtime.io.results.formats import stored_kind
from kinegen.runtime.io.results.targets import stored_file

from .cuts import Position, as_list, as_recording
from .pages import KINDS, page, panels_of
from .style import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STORED = ("run", "diagram", "sweep")
_FLAGS = {"fields": "--field", "kind": "--kind", "time": "--time", "at": "--at"}


def overview(
    run: Any,
    fields: Any = None,
    *,
    kind: str | None = None,
    time: float | Sequence[float] | None = None,
    at: Position = None,
) -> Figure:
    """A figure of a run, a diagram or a sweep, or of the file that holds one, or of the report of `analyze`.

    Of a run it shows series for an ODE, space-time diagrams and profiles on a line, the last maps on a plane or slices
    of a box, and the totals. `kind` names one function of this package, to have only its panels; `time` and `at` are
    as for that function. `fields` limits the panels to some fields, or to some measures of a sweep.
    """
    times = [] if time is None else np.ravel(np.array(time, object)).tolist()
    names = [] if fields is None else as_list(fields)
    result_type = _type_of(run)
    if result_type == "run":
        return _run_figure(run, fields, kind or "overview", times, at)
    if result_type == "report":
        from .analyses import analysis_page

        _refuse("a report", fields=names, kind=kind, time=times, at=at)
        return analysis_page(run)
    _refuse(f"a {result_type}", kind=kind, time=times, at=at)
    if result_type == "diagram":
        return _diagram_figure(run, names)
    from . import sweeps

    return sweeps.page(run, names)


def _type_of(result: Any) -> str:
    """One of "run", "diagram", "sweep" and "report". One run that is selected from a sweep is a run."""
    if isinstance(result, (str, os.PathLike)):
        stored = stored_kind(stored_file(result))
        if stored not in _STORED:
            raise KinegenError(f"{result} is not a {' or a '.join(_STORED)} saved by kinegen, so it cannot be drawn.")
        return stored
    if hasattr(result, "coords"):
        return "sweep" if _has_many_runs(result) else "run"

    from kinegen.runtime.continuation.diagram import Diagram

    if isinstance(result, Diagram):
        return "diagram"

    from kinegen.reports.findings import AnalysisRecord

    if isinstance(result, AnalysisRecord):
        return "report"
    raise KinegenError(
        "Expected the result of simulate, bifurcations, sweep or analyze, or the path of its file, "
        f"not a {type(result).__name__}."
    )


def _has_many_runs(result: Any) -> bool:
    if result.attrs.get("kinegen_kind") != "sweep" or not hasattr(result, "data_vars"):
        return False

    from kinegen.runtime.sweeps.table import NOTE

    return any(NOTE in array.attrs and array.ndim > 0 for array in result.data_vars.values())


def _run_figure(run: Any, fields: Any, kind: str, times: list[float], at: Position) -> Figure:
    if kind not in KINDS:
        raise KinegenError(f"There is no kind of figure called {kind!r}. {suggest(str(kind), KINDS)}")
    recording = as_recording(run)
    if kind not in ("overview", "profiles", "snapshot") or not recording.outline.coordinates:
        _refuse(f"the kind {kind}, which shows all times", time=times)
    if kind == "totals":
        _refuse("the kind totals", at=at)
    return page(recording, panels_of(kind, recording, fields, times, at))


def _diagram_figure(diagram: Any, fields: list[Any]) -> Figure:
    from kinegen.runtime.continuation.diagram import Diagram, open_diagram

    from . import diagrams

    if not isinstance(diagram, Diagram):
        diagram = open_diagram(diagram)
    if not fields:
        return diagrams.page(diagram)
    figure, axes = panels(columns=len(fields))
    for field, ax in zip(fields, axes, strict=True):
        diagrams.diagram(diagram, field, ax=ax)
    return figure


def _refuse(figure: str, **arguments: Any) -> None:
    """Raise if one of these arguments was given, since the figure has no use for it."""
    for name, value in arguments.items():
        if value:
            raise KinegenError(f"{name}= or {_FLAGS[name]} does not apply to {figure}. Leave it out.")
