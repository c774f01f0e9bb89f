"""A diagram for other programs: as a CSV table, and as plain data."""

from __future__ import annotations

import csv
import os
from pathlib import Path
from typing import Any

import numpy as np

from kinegen.runtime.io.results.exclusive import check_target, locked, replacing

from .records import Branch, DiagramRecord, Point

NUMBERS = ("frequency", "l1", "period")


def write_csv(diagram: DiagramRecord, path: str | os.PathLike[str], overwrite: bool) -> Path:
    """A field's own column is empty for a cycle or a pattern, which have only a least and a greatest value."""
    path, fields = Path(path), [field.name for field in diagram.model.fields]
    ranged = diagram.grid is not None or any(branch.kind == "cycle" for branch in diagram.branches)
    extremes = [f"{name} {word}" for name in fields for word in ("min", "max") if ranged]
    with locked(path):
        check_target(path, overwrite)
        with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file)
            table.writerow(_headings(["branch", "type", "point", "stability"], [*diagram.ranges, *fields, *extremes]))
            for number, branch in enumerate(diagram.branches):
                for point in branch:
                    own = [None if point.period or np.ndim(value) else value for value in point.state.values()]
                    spans = [side[name] for name in fields if ranged for side in (point.minimum, point.maximum)]
                    labels = [number, branch.kind, point.kind, point.stability]
                    numbers = [getattr(point, name) for name in NUMBERS]
                    table.writerow(
                        [*labels, *(point.parameters[name] for name in diagram.ranges), *own, *spans, *numbers]
                    )
    return path


def _headings(labels: list[str], names: list[str]) -> list[str]:
    """A user's name keeps its heading, and ours gives way. None may look like a formula to a spreadsheet."""

    def ours(heading: str) -> str:
        return ours(f"{heading}_") if heading in names else heading

    safe = [
        f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name[:1] in "\t\r" else name for name in names
    ]
    return [*map(ours, labels), *safe, *map(ours, NUMBERS)]


def as_data(diagram: DiagramRecord) -> dict[str, Any]:
    grid = diagram.grid
    return {
        "model": diagram.model.name,
        "ranges": diagram.ranges,
        "parameters": {name: _described(value) for name, value in diagram.parameters.items()},
        **({"grid": {"bounds": grid.bounds, "cells": grid.cells, "periodic": grid.periodic}} if grid else {}),
        "totals": diagram.totals,
        "points": [_point_data(point, diagram) for point in diagram.points],
        "branches": [_branch_data(branch, diagram) for branch in diagram.branches],
        "notes": diagram.notes,
    }


def _described(value: Any) -> float | str:
    return value if isinstance(value, (int, float)) else "map" if np.ndim(value) else str(value)


def _point_data(point: Point, diagram: DiagramRecord) -> dict[str, Any]:
    return {
        "kind": point.kind,
        "parameters": {name: point.parameters[name] for name in diagram.ranges},
        **({"minimum": point.minimum, "maximum": point.maximum} if diagram.grid else {"state": point.state}),
        **{name: getattr(point, name) for name in (*NUMBERS, "eigenvalues", "multipliers")},
    }


def _branch_data(branch: Branch, diagram: DiagramRecord) -> dict[str, Any]:
    ranged = branch.kind == "cycle" or diagram.grid is not None
    return {
        "kind": branch.kind,
        "ends": [{"kind": end.kind, "reason": end.reason} for end in branch.ends],
        "parameters": {name: branch.parameters[name] for name in diagram.ranges},
        "stability": branch.stability,
        **({"minimum": branch.minimum, "maximum": branch.maximum} if ranged else {"state": branch.state}),
        **{name: values for name in NUMBERS if np.isfinite(values := getattr(branch, name)).sum() > len(branch) / 2},
    }
