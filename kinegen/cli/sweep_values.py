"""The values that `kinegen sweep` runs through, from --vary and --runs."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.io.readers.parameters import parse_assignment
from kinegen.runtime.io.readers.tables import split_table
from kinegen.runtime.io.readers.text import parse_number, read_text

_FORMS = "NAME=LOW:HIGH:COUNT, NAME=LOW:HIGH:COUNT:log or NAME=A,B,C"


def varied(texts: Iterable[str], table: str | None) -> dict[str, list[Any]] | list[dict[str, Any]]:
    """A product; with a table, a list in which each of its rows meets each combination of the rest."""
    lists: dict[str, list[Any]] = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.rpartition("="))
        if not name or not values:
            raise KinegenError(f"--vary takes {_FORMS}; it was given {text!r}.")
        if name in lists:
            raise KinegenError(f"--vary names {name} twice. Give each parameter once.")
        is_range = ":" in values and ".nc:" not in values
        lists[name] = _range(values, text) if is_range else [_item(item, text) for item in values.split(",")]
    if table is None:
        if not lists:
            raise KinegenError(f"There is nothing to vary. Give --vary {_FORMS}, or --runs FILE.")
        return lists
    rows = _rows(Path(table))
    for name in rows[0].keys() & lists.keys():
        raise KinegenError(f"{name} is both in {table} and in --vary. Give it once.")
    _check_count(len(rows) * prod(map(len, lists.values())))
    return [row | dict(zip(lists, values, strict=True)) for row in rows for values in product(*lists.values())]


def _item(item: str, text: str) -> float | Path:
    try:
        return parse_assignment(f"value={item}")[1]
    except KinegenError:
        raise KinegenError(f"--vary {text}: {item!r} is neither a number nor a map. It takes {_FORMS}.") from None


def _range(values: str, text: str) -> list[float]:
    parts = values.removesuffix(":log").split(":")
    if len(parts) != 3:
        raise KinegenError(f"--vary takes {_FORMS}, as in a=0:2:21; it was given {text!r}.")
    low, high, count = (parse_number(part, f"--vary {text}") for part in parts)
    if not count.is_integer() or count < (1 if low == high else 2):
        raise KinegenError(f"--vary {text}: the third number counts the values, so it is a whole number from 2 up.")
    _check_count(count)
    if values.endswith(":log"):
        if np.sign(low) * np.sign(high) <= 0:
            raise KinegenError(f"--vary {text}: a logarithmic range cannot reach or cross zero.")
        return [float(f"{value:.14g}") for value in np.geomspace(low, high, int(count))]
    # Exact arithmetic makes the values come out as they would be typed, so that .sel(a=0.3) finds its run.
    start, span = Fraction(repr(low)), Fraction(repr(high)) - Fraction(repr(low))
    return [float(start + span * n / max(1, int(count) - 1)) for n in range(int(count))]


def _rows(path: Path) -> list[dict[str, Any]]:
    table = split_table(read_text(path)[0], path)
    rows = [row for row in table.rows if row.filled]
    if len(rows) < 2:
        raise KinegenError(f"{path} lists no runs. Write a row of names, and under it a row of values for each run.")
    names = {column: name for column, name in enumerate(rows[0].cells) if name}
    if len(set(names.values())) < len(names):
        raise KinegenError(f"{path}, line {rows[0].line}: a name is given twice. Keep one of its columns.")
    for row in rows[1:]:
        if any(row.cells[max(names) + 1 :]):
            raise KinegenError(f"{path}, line {row.line}: there are more values than names. Check the separators.")
    return [
        {name: table.notation.read(row.cell(column), table.place(row, column)) for column, name in names.items()}
        for row in rows[1:]
    ]


def _check_count(count: float) -> None:
    require_memory(2000.0 * count, f"A sweep of {count:,.0f} runs", "Make fewer.")
