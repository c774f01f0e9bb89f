"""A diagram as a CSV table."""

from __future__ import annotations

import csv
import os
from pathlib import Path

import numpy as np

from kinegen.runtime.io.results.targets import TABLE_ENDINGS, as_path, warn_of_ending
from kinegen.runtime.io.results.tidy import as_text, separator_of, table_file

from .records import DiagramRecord

NUMBERS = ("frequency", "l1", "period")


def numbers_of(diagram: DiagramRecord) -> tuple[str, ...]:
    """The attributes of a point that a table has a column for."""
    return NUMBERS if diagram.accuracy is None else (*NUMBERS, "estimated_error")


def write_csv(diagram: DiagramRecord, path: str | os.PathLike[str], overwrite: bool) -> Path:
    """A field's own column is empty for a cycle or a pattern, which have only a least and a greatest value."""
    path, fields = as_path(path), [field.name for field in diagram.model.fields]
    ranged = diagram.grid is not None or any(branch.kind == "cycle" for branch in diagram.branches)
    extremes = [f"{name} {word}" for name in fields for word in ("min", "max") if ranged]
    columns = numbers_of(diagram)
    warn_of_ending(path, "a CSV table", *TABLE_ENDINGS, ".txt", ".gz")
    with table_file(path, overwrite) as file:
        table = csv.writer(file, delimiter=separator_of(path))
        names = [*diagram.ranges, *fields, *extremes]
        table.writerow(_headings(["branch", "type", "point", "stability"], names, columns))
        for number, branch in enumerate(diagram.branches):
            for point in branch:
                own = [None if point.period or np.ndim(value) else value for value in point.state.values()]
                spans = [side[name] for name in fields if ranged for side in (point.minimum, point.maximum)]
                labels = [number, branch.kind, point.kind, point.stability]
                numbers = [getattr(point, name) for name in columns]
                table.writerow([*labels, *(point.parameters[name] for name in diagram.ranges), *own, *spans, *numbers])
    return path


def _headings(labels: list[str], names: list[str], numbers: tuple[str, ...]) -> list[str]:
    """A user's name keeps its heading, and ours gives way. None may look like a formula to a spreadsheet."""

    def ours(heading: str) -> str:
        return ours(f"{heading}_") if heading in names else heading

    return [*map(ours, labels), *map(as_text, names), *map(ours, numbers)]
