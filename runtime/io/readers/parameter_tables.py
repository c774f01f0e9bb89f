"""Find the names and values in a table of parameters: one to a row, or a row of names over a row of values.

A parameter that is skipped keeps its default unnoticed, so a row is passed over only if it cannot be one.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from kinegen.codegen.errors import KinegenError, warn

from .notation import is_number
from .tables import Row, Table, is_missing

# Headers of the column of names, best first, and of the column of values, in the languages most often met.
_NAMES = (
    "symbol",
    "name",
    "parameter",
    "param",
    "key",
    "variable",
    "nom",
    "nombre",
    "nome",
    "naam",
    "param.t",
    "parámetro",
)
_VALUE = re.compile(
    r"(param\w*[ _])?(values?|val|default|estimate|wert|valeur|valore?|waarde)( *[(\[].*)?", re.IGNORECASE
)
_TEXT_COLUMN = re.compile(r"units?|description|meaning|comments?|notes?|remarks?|source", re.IGNORECASE)
# What fills a rule under a header, or a row of units.
_ORNAMENT = re.compile(r"[-=]*|\(\D.*\)|\[.*\]|```\w*")


@dataclass(frozen=True)
class Entry:
    name: str
    value: str
    place: str


def table_entries(table: Table) -> list[Entry]:
    rows = [row for row in table.rows if not all(map(_ORNAMENT.fullmatch, row.cells))]
    for index, row in enumerate(rows):
        if _is_header(row):
            return _under_header(table, row, rows[:index], rows[index + 1 :])
    margin = min((row.cells.index(row.filled[0]) - is_number(row.filled[0]) for row in rows), default=0)
    rows = [row for row in rows if not _is_prose(row)]
    numeric = [row for row in rows if len(row.filled) > 1 and all(map(is_number, row.filled))]
    if numeric and (above := [row for row in rows if row.line < numeric[0].line]) and not _has_number(above[-1]):
        return _side_by_side(table, above[-1], rows[len(above) :])
    if (
        len(rows) == 2
        and not _has_number(rows[0])
        and (is_number(rows[1].filled[0]) or sum(map(is_number, rows[1].cells)) > 1)
    ):
        return _side_by_side(table, rows[0], rows[1:])
    return _without_header(table, rows, max(margin, 0))


def _is_header(row: Row) -> bool:
    return len(row.filled) > 1 and not _has_number(row) and any(map(_VALUE.fullmatch, row.cells))


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _is_prose(row: Row) -> bool:
    """A title or a note: several words, which do not read as a name and then a number."""
    words = re.split(r"[\s=:;,]+", row.filled[0].strip(":"))
    assignment = len(words) > 1 and is_number(words[1]) and words[0].lower() != "table"
    return len(words) > 1 and not assignment and not _has_number(row) and not any(map(is_missing, row.filled))


def _name_column(header: Row) -> int | None:
    matches = (i for word in _NAMES for i, cell in enumerate(header.cells) if re.match(word, cell, re.IGNORECASE))
    return next((column for column in matches if not _VALUE.fullmatch(header.cells[column])), None)


def _under_header(table: Table, header: Row, above: list[Row], rows: list[Row]) -> list[Entry]:
    values = [column for column, cell in enumerate(header.cells) if _VALUE.fullmatch(cell)]
    values = [column for column in values if header.cells[column].lower() == "value"] or values
    if len(values) > 1:
        raise KinegenError(f"{table.path}, line {header.line}: several columns could hold the values. Keep one.")
    value, name = values[0], _name_column(header)
    if name is None:
        name = next(column for column, cell in enumerate(header.cells) if cell and column != value)
    for row in above:  # Sorting a sheet can move its header down among the values.
        if len(row.cell(name).split()) == 1 and is_number(row.cell(value)):
            warn(f"{table.path}, line {row.line}: {row.cell(name)} stands above the header, and was taken for a title.")
    width, entries = max(column for column, cell in enumerate(header.cells) if cell) + 1, []
    for row in rows:
        if (_is_header(row) and _VALUE.fullmatch(row.cell(value))) or (len(row.filled) == 1 and _is_prose(row)):
            continue
        after = row.cell(value + 1)
        split = after.isdecimal() and after != "1" and _TEXT_COLUMN.fullmatch(header.cell(value + 1))
        if (split or any(row.cells[width:])) and _may_be_split(table, row, value):
            raise _two_numbers(table, row, value)
        entries.append(Entry(row.cell(name), row.cell(value), f"{table.path}, line {row.line}"))
    return entries


def _may_be_split(table: Table, row: Row, column: int) -> bool:
    """Whether a number may have been cut in two at its own comma or space."""
    return is_number(row.cell(column + 1)) and is_number(row.cell(column) + table.delimiter + row.cell(column + 1))


def _without_header(table: Table, rows: list[Row], margin: int) -> list[Entry]:
    entries: list[Entry] = []
    for row in rows:
        # Tabs are also typed in runs, to line values up.
        row = Row(row.line, row.filled) if table.delimiter == "\t" and not margin else row
        name, value, place = row.cell(margin), row.cell(margin + 1), f"{table.path}, line {row.line}"
        if not entries and not _has_number(row):
            if name.lower().rstrip("s:") in _NAMES:
                continue
            if len(row.cells) == 1 and name.isalpha():
                warn(f"{place}: {name!r} has no value, and was taken for a title. Start the line with # if it is one.")
                continue
            if not is_missing(value) and not re.search(r"\d|^inf$", value):
                raise KinegenError(
                    f"{place}: {value!r} is not a number, so it cannot be the value of {name}. "
                    "If this line is a header, call the columns name and value."
                )
        if is_number(value) and is_number(row.cell(margin + 2)):
            raise _two_numbers(table, row, margin + 1)
        entries.append(Entry(name, value, place))
    return entries


def _two_numbers(table: Table, row: Row, column: int) -> KinegenError:
    return KinegenError(
        f"{table.path}, line {row.line} is ambiguous: {row.cell(column)} and {row.cell(column + 1)} may be two numbers "
        "or one with a decimal comma. Use a decimal point, and a header that calls the columns name and value."
    )


def _side_by_side(table: Table, names: Row, rows: list[Row]) -> list[Entry]:
    if len(rows) > 1:
        raise KinegenError(
            f"{table.path} has {len(rows)} rows of values under the names on line {names.line}. Keep the one to use."
        )
    (values,) = rows
    if len(values.filled) > len(names.filled) and any(values.cells[len(names.cells) :]):
        raise KinegenError(
            f"{table.path}, line {values.line} has {len(values.filled)} values for {len(names.filled)} names. "
            "If its numbers have decimal commas, use points or separate the columns with semicolons."
        )
    columns = range(max(len(names.cells), len(values.cells)))
    # pandas and R number the rows in a first column that has no name.
    used = [c for c in columns if names.cell(c) or (values.cell(c) and (c or values.cell(c) not in ("0", "1")))]
    used = [c for c in used if is_number(values.cell(c)) or not _TEXT_COLUMN.fullmatch(names.cell(c))]
    return [Entry(names.cell(column), values.cell(column), table.place(values, column)) for column in used]
