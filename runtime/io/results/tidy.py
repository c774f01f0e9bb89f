"""Results as tidy tables: a column for each variable, a row for each observation, and a table for each kind of
observation (Wickham 2014). Numbers have the shortest text that reads back exactly, and a missing one is empty."""

from __future__ import annotations

import gzip
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.language.names import identifier

from .exclusive import check_target, locked, replacing
from .outline import plain_name, unused_name
from .recording import Recording
from .targets import TABLE_ENDINGS

TOTALS = "totals"

_CELLS_AT_ONCE = 2**17  # Of a table. Their text takes some 15 MB.


@dataclass(frozen=True, eq=False)
class Column:
    """Values along some of a table's dimensions, in the table's order. They may lie on disk until they are indexed."""

    dims: tuple[str, ...]
    values: Any
    component: int | None = None  # Picks from one more, last axis of the values.

    def block(self, dims: tuple[str, ...], part: slice) -> NDArray[Any]:
        """The values for a part of the first of the table's `dims`, with an axis of length 1 for each that it lacks."""
        values = np.asarray(self.values[part] if self.dims[:1] == dims[:1] else self.values)
        if self.component is not None:
            values = values[..., self.component]
        return np.expand_dims(values, [axis for axis, dim in enumerate(dims) if dim not in self.dims])


@dataclass(frozen=True, eq=False)
class Tidy:
    """A table with a row for each combination of its dimensions, of which the last runs fastest."""

    sizes: dict[str, int]
    columns: dict[str, Column]


def run_tables(run: Recording) -> dict[str, Tidy]:
    """The frames, under the key "", and on a grid the totals."""
    outline = run.outline
    time = outline.time
    axes = {name: values for name, values in outline.coordinates.items() if plain_name(name) != "component"}
    coordinates = {time: outline.frame_times, **axes}
    columns = {name: Column((name,), values) for name, values in coordinates.items()}
    for name, dims in outline.fields.items():
        count = outline.shapes[name][-1] if len(dims) > len(axes) else None
        columns |= by_component(name, Column(tuple(coordinates), run.frames[name]), count, {*columns, *outline.fields})
    tables = {"": Tidy({name: len(values) for name, values in coordinates.items()}, columns)}
    if outline.totals:
        series = {time: outline.total_times, **{name: run.totals[field] for field, name in outline.total_names.items()}}
        totals = {name: Column((time,), values) for name, values in series.items()}
        tables[TOTALS] = Tidy({time: len(outline.total_times)}, totals)
    return tables


def by_component(name: str, column: Column, count: int | None, taken: set[str]) -> dict[str, Column]:
    """The column by its name; or for a vector with so many components, one for each, as w_x and w_y."""
    if count is None:
        return {name: column}
    names = [unused_name(f"{name}_{axis}", taken) for axis in "xyz"[:count]]
    return {name: Column(column.dims, column.values, axis) for axis, name in enumerate(names)}


def table_path(path: Path, key: str) -> Path:
    """The file of one of a result's tables: a.csv for the first, and such as a.totals.csv for the others."""
    stem = len(path.name) - len(max(filter(path.name.lower().endswith, TABLE_ENDINGS), key=len))
    return path.with_name(f"{path.name[:stem]}.{identifier(key)}{path.name[stem:]}") if key else path


def write_tables(tables: Mapping[str, Tidy], path: Path, overwrite: bool) -> list[Path]:
    """Write each table, a block of rows at a time, and return their files."""
    paths = [table_path(path, key) for key in tables]
    for place, table in zip(paths, tables.values(), strict=True):
        with table_file(place, overwrite) as file:
            separator = separator_of(place)
            file.write(separator.join(_quoted(as_text(name), separator) for name in table.columns) + "\n")
            file.writelines(_blocks(table, separator))
    return paths


@contextmanager
def table_file(path: Path, overwrite: bool) -> Iterator[IO[str]]:
    """A text file, compressed if its name says so, that takes the place of `path` only once it is whole."""
    with locked(path):
        check_target(path, overwrite)
        with replacing(path) as draft:
            opened: Any = _open_compressed if path.suffix.lower() == ".gz" else open
            with opened(draft, "wt", encoding="utf-8", errors="replace", newline="") as file:
                yield file


def separator_of(path: Path) -> str:
    """A tab for .tsv, and otherwise a comma."""
    return "\t" if path.name.lower().removesuffix(".gz").endswith(".tsv") else ","


def as_text(text: str) -> str:
    """The text, with an apostrophe in front if a spreadsheet would take it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def _open_compressed(path: Path, mode: str, **options: Any) -> Any:
    return gzip.open(path, mode, compresslevel=1, **options)  # Higher levels gain little on digits, and are slow.


def _blocks(table: Tidy, separator: str) -> Iterator[str]:
    dims = tuple(table.sizes)
    count, *inner = table.sizes.values()
    rows_at_once = max(1, _CELLS_AT_ONCE // len(table.columns))
    step = max(1, rows_at_once // max(1, math.prod(inner)))
    for first in range(0, count, step):
        shape = (min(step, count - first), *inner)
        size = math.prod(shape)
        blocks = [column.block(dims, slice(first, first + step)) for column in table.columns.values()]
        # What is repeated down the rows, as a coordinate is, is turned into text only once.
        is_text = [block.size < min(size, rows_at_once) for block in blocks]
        for n in np.flatnonzero(is_text):
            blocks[n] = np.array(_texts(blocks[n].ravel(), separator), object).reshape(blocks[n].shape)
        for start in range(0, size, rows_at_once):
            parts = [np.broadcast_to(block, shape).flat[start : start + rows_at_once] for block in blocks]
            cells = [part if done else _texts(part, separator) for part, done in zip(parts, is_text, strict=True)]
            yield "\n".join(map(separator.join, zip(*cells, strict=True))) + "\n"


def _texts(values: NDArray[Any], separator: str) -> list[str]:
    if values.dtype.kind not in "fiu":
        return [_quoted(as_text(str(value)), separator) for value in values.tolist()]
    texts = list(map(repr, values.tolist()))
    for n in np.flatnonzero(np.isnan(values)).tolist():
        texts[n] = ""
    return texts


def _quoted(text: str, separator: str) -> str:
    """As RFC 4180 has it."""
    needs_quotes = any(character in text for character in (separator, '"', "\n", "\r"))
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text
