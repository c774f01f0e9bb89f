"""A diagram as a CSV table."""

from __future__ import annotations

import csv
import os
from pathlib import Path

import numpy as np

from kinegen.runtime.io.results.exclusive import check_target, locked, replacing

from .records import DiagramRecord

NUMBERS = ("frequency", "l1", "period")


def numbers_of(diagram: DiagramRecord) -> tuple[str, ...]:
    """The attributes of a point that a table has a column for."""
    return NUMBERS if diagram.accuracy is None else (*NUMBERS, "estimated_error")


def write_csv(diagram: DiagramRecord, path: str | os.PathLike[str], overwrite: bool) -> Path:
    """A field's own column is empty for a cycle or a pattern, which have only a least and a greatest value."""
    path, fields = Path(path), [field.name for field in diagram.model.fields]
    ranged = diagram.grid is not None or any(branch.kind == "cycle" for branch in diagram.branches)
    extremes = [f"{name} {word}" for name in fields for word in ("min", "max") if ranged]
    columns = numbers_of(diagram)
    with locked(path):
        check_target(path, overwrite)
        with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file)
            names = [*diagram.ranges, *fields, *extremes]
            table.writerow(_headings(["branch", "type", "point", "stability"], names, columns))
            for number, branch in enumerate(diagram.branches):
                for point in branch:
                    own = [None if point.period or np.ndim(value) else value for value in point.state.values()]
                    spans = [side[name] for name in fields if ranged for side in (point.minimum, point.maximum)]
                    labels = [number, branch.kind, point.kind, point.stability]
                    numbers = [getattr(point, name) for name in columns]
                    table.writerow(
                        [*labels, *(point.parameters[name] for name in diagram.ranges), *own, *spans, *numbers]
                    )
    return path


def _headings(labels: list[str], names: list[str], numbers: tuple[str, ...]) -> list[str]:
    """A user's name keeps its heading, and ours gives way. None may look like a formula to a spreadsheet."""

    def ours(heading: str) -> str:
        return ours(f"{heading}_") if heading in names else heading

    safe = [
        f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name[:1] in "\t\r" else name for name in names
    ]
    return [*map(ours, labels), *safe, *map(ours, numbers)]
