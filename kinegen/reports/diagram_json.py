"""A diagram as plain data, for programs."""

from __future__ import annotations

from typing import Any

import numpy as np

from kinegen.codegen.language.grid import SPECTRAL, Grid
from kinegen.runtime.continuation.diagram import Diagram
from kinegen.runtime.continuation.export import NUMBERS, numbers_of
from kinegen.runtime.continuation.records import Branch, Point


def as_data(diagram: Diagram) -> dict[str, Any]:
    """The diagram as dictionaries, lists and arrays, for JSON."""
    grid, onsets = diagram.grid, diagram._onset_record
    return {
        "model": diagram.model.name,
        "ranges": diagram.ranges,
        "parameters": {name: _described(value) for name, value in diagram.parameters.items()},
        **({"grid": _grid_data(grid)} if grid else {}),
        **({} if diagram.accuracy is None else {"accuracy": diagram.accuracy}),
        "totals": diagram.totals,
        "points": [_point_data(point, diagram) for point in diagram.points],
        "branches": [_branch_data(branch, diagram) for branch in diagram.branches],
        "onsets": [_onset_data(onset, diagram) for onset in onsets.onsets],
        "unstable_to_waves": [{"branch": number, **_onset_data(part, diagram)} for number, part in onsets.stretches],
        "notes": [*diagram.notes, *onsets.notes],
    }


def _grid_data(grid: Grid) -> dict[str, Any]:
    space = {"space": grid.space} if grid.space == SPECTRAL else {}
    return {"bounds": grid.bounds, "cells": grid.cells, "periodic": grid.periodic, **space}


def _onset_data(onset: Point | Branch, diagram: Diagram) -> dict[str, Any]:
    data = _point_data(onset, diagram) if isinstance(onset, Point) else _branch_data(onset, diagram)
    return {**data, "wavenumber": onset.wavenumber}


def _described(value: Any) -> float | str:
    return value if isinstance(value, (int, float)) else "map" if np.ndim(value) else str(value)


def _point_data(point: Point, diagram: Diagram) -> dict[str, Any]:
    return {
        "kind": point.kind,
        "parameters": {name: point.parameters[name] for name in diagram.ranges},
        **({"minimum": point.minimum, "maximum": point.maximum} if diagram.grid else {"state": point.state}),
        **{name: getattr(point, name) for name in (*numbers_of(diagram), "eigenvalues", "multipliers")},
    }


def _branch_data(branch: Branch, diagram: Diagram) -> dict[str, Any]:
    ranged = branch.kind == "cycle" or diagram.grid is not None
    return {
        "kind": branch.kind,
        "ends": [{"kind": end.kind, "reason": end.reason} for end in branch.ends],
        "parameters": {name: branch.parameters[name] for name in diagram.ranges},
        "stability": branch.stability,
        **({"minimum": branch.minimum, "maximum": branch.maximum} if ranged else {"state": branch.state}),
        **{name: values for name in NUMBERS if np.isfinite(values := getattr(branch, name)).sum() > len(branch) / 2},
    }
