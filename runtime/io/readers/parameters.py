"""Parameter values from files, and as people type them."""

from __future__ import annotations

import json
import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, Literal, overload

from kinegen.codegen.errors import KinegenError

from .notation import Notation
from .parameter_tables import Entry, table_entries
from .tables import split_table
from .text import parse_number, read_text, warn_of_code_page

_JSON_START = re.compile(r"\s*(\{|\[\s*\{)")
_TOML_HEADING = re.compile(r"^\s*\[parameters\]\s*$", re.MULTILINE)
_BARE_TOML_KEY = re.compile(r"""^[ \t]*([^\s"'#\[=][^\s"'#=]*)[ \t]*=""", re.MULTILINE)

Source = str | os.PathLike[str] | Mapping[str, str]


@overload
def read_parameters(source: Source, *, rows: Literal[False] = False) -> dict[str, float]: ...
@overload
def read_parameters(source: str | os.PathLike[str], *, rows: Literal[True]) -> list[dict[str, float]]: ...
def read_parameters(source: Source, *, rows: bool = False) -> dict[str, float] | list[dict[str, float]]:
    """Numbers by name, for `parameters=`, from a TOML, JSON or CSV file or from a mapping of names to typed text.

    Numbers may be written as in any country; one that could mean two things, such as 1,200, is refused. With `rows`,
    the file is a table with a row of names and then a row for each run, and the result is a list for `sweep`.
    """
    if not isinstance(source, Mapping):
        return _read_rows(source) if rows else _read_file(source)
    if rows:
        raise KinegenError("rows=True reads a table of runs. Give the path of its file.")
    return {name: _typed_number(text, str(name)) for name, text in source.items()}


def _typed_number(text: Any, name: str) -> float:
    if isinstance(text, Real) and math.isfinite(text):
        return float(text)  # As text, 1.234 might be taken for thousands.
    return parse_number(str(text), name)


def _read_file(source: str | os.PathLike[str]) -> dict[str, float]:
    text, code_page_is_guessed = read_text(source)
    path = Path(source)
    suffix = path.suffix.lower()
    notation = Notation()
    if suffix == ".json" or (suffix != ".toml" and _JSON_START.match(text)):
        entries = list(_entries(_json(text, path), path))
    elif suffix == ".toml" or _TOML_HEADING.search(text):
        entries = list(_entries(_toml(text, path), path))
    else:
        table = split_table(text, path)
        entries = table_entries(table)
        notation = Notation(lambda: (entry.value for entry in entries), table.delimiter)
    if not entries:
        raise KinegenError(f"{path} holds no parameter values. Give each a name and a number, as in nu = 0.01.")
    beyond_ascii = [entry.name for entry in entries if not entry.name.isascii()]
    if code_page_is_guessed and beyond_ascii:
        warn_of_code_page(path, f"the name {beyond_ascii[0]!r}")
    return _values(entries, notation)


def _read_rows(source: str | os.PathLike[str]) -> list[dict[str, float]]:
    text, _ = read_text(source)
    path = Path(source)
    table = split_table(text, path)
    rows = [row for row in table.rows if row.filled]
    if len(rows) < 2:
        raise KinegenError(f"{path} lists no runs. Write a row of names, and under it a row of values for each run.")
    header, *runs = rows
    names = {column: name for column, name in enumerate(header.cells) if name}
    if len(set(names.values())) < len(names):
        raise KinegenError(f"{path}, line {header.line}: a name is given twice. Keep one of its columns.")
    for row in runs:
        if any(row.cells[max(names) + 1 :]):
            raise KinegenError(f"{path}, line {row.line}: there are more values than names. Check the separators.")
    return [
        {name: parse_number(row.cell(n), table.place(row, n), table.notation) for n, name in names.items()}
        for row in runs
    ]


def _values(entries: Iterable[Entry], notation: Notation) -> dict[str, float]:
    values: dict[str, float] = {}
    for entry in entries:
        name = unicodedata.normalize("NFC", entry.name.strip())
        if not name:
            raise KinegenError(f"{entry.place}: the value {entry.value!r} has no name.")
        value = parse_number(entry.value, f"{entry.place}, parameter {name}", notation)
        if values.setdefault(name, value) != value:
            raise KinegenError(f"{entry.place}: {name} is given twice, as {values[name]} and {value}. Keep one.")
    return values


class _Pairs(list[tuple[str, Any]]):
    """A JSON object as it was written. A dict would keep only the last value of a repeated name."""


def _json(text: str, path: Path) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_Pairs)
    except json.JSONDecodeError as error:
        raise KinegenError(
            f"{path}, line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}). "
            'Write it as in {"nu": 0.01, "K": 120}, with decimal points, no comments and no comma after the last value.'
        ) from None


def _toml(text: str, path: Path) -> Any:
    # TOML wants quotes round a name such as θ or D_{u}, which few people expect.
    quoted = _BARE_TOML_KEY.sub(r"'\1' =", text.replace("\xa0", " "))
    try:
        return tomllib.loads(quoted)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        number = int(place[1]) if place else len(text.rstrip().split("\n"))
        line = text.split("\n")[number - 1].strip()
        cause = str(error).partition(" (at")[0].replace("Cannot overwrite a value", "A name is given twice")
        raise KinegenError(
            f"{path}, line {number}: this is not valid TOML ({cause}). Write each value as in nu = 0.01, with a "
            f"digit on both sides of a decimal point.\n    {line}"
        ) from None


def _entries(document: Any, path: Path) -> Iterator[Entry]:
    """The named values of a JSON or TOML document.

    Tables only group the values. Beside one called `parameters`, text and other tables are taken for notes.
    """
    pairs = _pairs(document)
    if pairs is None:
        raise KinegenError(f'{path} must map names to numbers, as in {{"nu": 0.01, "K": 120}}.')
    if any(name == "parameters" and _pairs(value) is not None for name, value in pairs):
        pairs = [(name, value) for name, value in pairs if name == "parameters" or type(value) in (int, float)]
    for name, value in pairs:
        inner = _pairs(value)
        if inner is None:
            yield Entry(name, _as_text(value), str(path))
        elif "value" in dict(inner):  # As in nu = {value = 0.01, unit = "1/day"}.
            yield Entry(name, _as_text(dict(inner)["value"]), str(path))
        else:
            yield from _entries(value, path)


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # This form is exact, and cannot be taken for thousands.
    return "" if value is None else str(value)


def _pairs(value: Any) -> list[tuple[str, Any]] | None:
    """The names and values of a table, of a list of {name, value} records, or of a list of one table."""
    if isinstance(value, (dict, _Pairs)):
        return list(value.items() if isinstance(value, dict) else value)
    if not (isinstance(value, list) and value and all(isinstance(item, (dict, _Pairs)) for item in value)):
        return None
    records = [dict(item) for item in value]
    if all({"name", "value"} <= set(record) for record in records):
        return [(str(record["name"]), record["value"]) for record in records]
    return _pairs(value[0]) if len(value) == 1 else None
