"""Parameter values from the command line and from files."""

from __future__ import annotations

import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from kinegen.codegen.errors import KinegenError

from .notation import Notation, is_number
from .parameter_tables import Entry, table_entries
from .tables import split_table
from .text import parse_number, read_text, warn_of_code_page

_MAP_NAME = re.compile(r".*\.(csv|tsv|txt|dat|npy|asc|png|(nc4?|cdf)(:.+)?)", re.IGNORECASE)
_QUOTES = ("''", '""', "“”", "‘’")


def parse_assignment(text: str) -> tuple[str, float | Path]:
    """The name and value of `NAME=VALUE`. The value is a number, or the path of a map."""
    # Windows' command prompt passes single quotes on. Names and paths may both contain =, and numbers cannot.
    whole = _unquoted(text)
    name, _, value = map(_unquoted, whole.rpartition("="))
    if not is_number(value):
        name, _, value = map(_unquoted, whole.partition("="))
    if not name or "=" not in whole:
        raise KinegenError(f'--set takes NAME=VALUE, as in nu=0.01 or "nu = 1e-2"; it was given {text!r}.')
    if not is_number(value) and (_MAP_NAME.fullmatch(value) or os.path.isfile(value)):
        return name, Path(value)
    return name, parse_number(value, f"--set {text}")


def read_parameters(path: str | os.PathLike[str]) -> dict[str, float]:
    """The values in a TOML, JSON or CSV file, by name."""
    (text, guessed), path = read_text(path), Path(path)
    suffix, notation = path.suffix.lower(), Notation()
    if suffix == ".json" or (suffix != ".toml" and re.match(r"\s*(\{|\[\s*\{)", text)):
        entries = list(_entries(_json(text, path), path))
    elif suffix == ".toml" or re.search(r"^\s*\[parameters\]\s*$", text, re.MULTILINE):
        entries = list(_entries(_toml(text, path), path))
    else:
        table = split_table(text, path)
        entries = table_entries(table)
        notation = Notation(lambda: (entry.value for entry in entries), table.delimiter)
    if not entries:
        raise KinegenError(f"{path} holds no parameter values. Give each a name and a number, as in nu = 0.01.")
    if guessed and (name := next((entry.name for entry in entries if not entry.name.isascii()), None)):
        warn_of_code_page(path, f"the name {name!r}")
    return _values(entries, notation)


def _values(entries: Iterable[Entry], notation: Notation) -> dict[str, float]:
    values: dict[str, float] = {}
    for entry in entries:
        name = unicodedata.normalize("NFC", entry.name.strip())
        if not name:
            raise KinegenError(f"{entry.place}: the value {entry.value!r} has no name.")
        value = notation.read(entry.value, f"{entry.place}, parameter {name}")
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
    tidy = re.sub(
        r"""^[ \t]*([^\s"'#\[=][^\s"'#=]*)[ \t]*=""", r"'\1' =", text.replace("\xa0", " "), flags=re.MULTILINE
    )
    try:
        return tomllib.loads(tidy)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        cause = str(error).partition(" (at")[0].replace("Cannot overwrite a value", "A name is given twice")
        number = int(line[1]) if line else len(text.rstrip().split("\n"))
        raise KinegenError(
            f"{path}, line {number}: this is not valid TOML ({cause}). Write each value as in nu = 0.01, with a "
            f"digit on both sides of a decimal point.\n    {text.split(chr(10))[number - 1].strip()}"
        ) from None


def _entries(document: Any, path: Path) -> Iterator[Entry]:
    """Tables only group the values. Beside one called `parameters`, text and other tables are taken for notes."""
    pairs = _pairs(document)
    if pairs is None:
        raise KinegenError(f'{path} must map names to numbers, as in {{"nu": 0.01, "K": 120}}.')
    if any(name == "parameters" and _pairs(value) is not None for name, value in pairs):
        pairs = [(name, value) for name, value in pairs if name == "parameters" or type(value) in (int, float)]
    for name, value in pairs:
        inner = _pairs(value)
        if inner and "value" in dict(inner):  # As in nu = {value = 0.01, unit = "1/day"}.
            value, inner = dict(inner)["value"], None
        if inner is not None:
            yield from _entries(value, path)
        else:
            # A float's exponent form is exact, and cannot be taken for thousands.
            yield Entry(
                name, f"{value:.17e}" if isinstance(value, float) else "" if value is None else str(value), str(path)
            )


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


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] + text[-1] in _QUOTES and text[0] not in text[1:-1] else text
