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
    """A name and the text of its value. `place` says where they stand, for messages."""

    name: str
    value: str
    place: str


def table_entries(table: Table) -> list[Entry]:
    """The entries of a table in any of its three layouts: under a header, side by side, or as bare pairs."""
    rows = [row for row in table.rows if not all(map(_ORNAMENT.fullmatch, row.cells))]
    for index, row in enumerate(rows):
        if _is_header(row):
            return _under_header(table, row, above=rows[:index], rows=rows[index + 1 :])
    margin = _margin(rows)
    rows = [row for row in rows if not _is_prose(row)]
    names_at = _row_of_names(rows)
    if names_at is not None:
        return _side_by_side(table, rows[names_at], rows[names_at + 1 :])
    return _without_header(table, rows, margin)


def _margin(rows: list[Row]) -> int:
    """The count of empty columns before the names. Where a row begins with a number, its name is missing."""
    columns = []
    for row in rows:
        first = row.filled[0]
        column = row.cells.index(first)
        columns.append(column - 1 if is_number(first) else column)
    return max(min(columns, default=0), 0)


def _row_of_names(rows: list[Row]) -> int | None:
    """The index of a row without numbers that stands over a row of values, if the table has that layout."""
    for index, row in enumerate(rows):
        if len(row.filled) > 1 and all(map(is_number, row.filled)):
            if index > 0 and not _has_number(rows[index - 1]):
                return index - 1
            break
    if len(rows) == 2 and not _has_number(rows[0]):
        values = rows[1]
        if is_number(values.filled[0]) or sum(map(is_number, values.cells)) > 1:
            return 0
    return None


def _is_header(row: Row) -> bool:
    return len(row.filled) > 1 and not _has_number(row) and any(map(_VALUE.fullmatch, row.cells))


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _is_prose(row: Row) -> bool:
    """A title or a note: several words, which do not read as a name and then a number."""
    words = re.split(r"[\s=:;,]+", row.filled[0].strip(":"))
    assignment = len(words) > 1 and is_number(words[1]) and words[0].lower() != "table"
    return len(words) > 1 and not assignment and not _has_number(row) and not any(map(is_missing, row.filled))


def _value_column(table: Table, header: Row) -> int:
    """The one column of values. Of several candidates, one that is called just "value" wins."""
    candidates = [column for column, cell in enumerate(header.cells) if _VALUE.fullmatch(cell)]
    columns = [column for column in candidates if header.cells[column].lower() == "value"] or candidates
    if len(columns) > 1:
        raise KinegenError(f"{table.path}, line {header.line}: several columns could hold the values. Keep one.")
    return columns[0]


def _name_column(header: Row, value_column: int) -> int:
    """The column with the best of the known headers, or else the first that is not the values'."""
    for word in _NAMES:
        for column, cell in enumerate(header.cells):
            if re.match(word, cell, re.IGNORECASE) and not _VALUE.fullmatch(cell):
                return column
    return next(column for column, cell in enumerate(header.cells) if cell and column != value_column)


def _under_header(table: Table, header: Row, above: list[Row], rows: list[Row]) -> list[Entry]:
    value = _value_column(table, header)
    name = _name_column(header, value)
    for row in above:  # Sorting a sheet can move its header down among the values.
        if len(row.cell(name).split()) == 1 and is_number(row.cell(value)):
            warn(f"{table.path}, line {row.line}: {row.cell(name)} stands above the header, and was taken for a title.")
    width = max(column for column, cell in enumerate(header.cells) if cell) + 1
    entries = []
    for row in rows:
        is_repeated_header = _is_header(row) and _VALUE.fullmatch(row.cell(value))
        is_note = len(row.filled) == 1 and _is_prose(row)
        if is_repeated_header or is_note:
            continue
        # A number that was cut at its decimal comma leaves digits in a column of text, or makes the row too long.
        after = row.cell(value + 1)
        is_unit = after == "1"  # That of a pure number.
        has_stray_digits = after.isdecimal() and not is_unit and _TEXT_COLUMN.fullmatch(header.cell(value + 1))
        if (has_stray_digits or any(row.cells[width:])) and _may_be_split(table, row, value):
            raise _two_numbers(table, row, value)
        entries.append(Entry(row.cell(name), row.cell(value), f"{table.path}, line {row.line}"))
    return entries


def _may_be_split(table: Table, row: Row, column: int) -> bool:
    """Whether a number may have been cut in two at its own comma or space."""
    return is_number(row.cell(column + 1)) and is_number(row.cell(column) + table.delimiter + row.cell(column + 1))


def _without_header(table: Table, rows: list[Row], margin: int) -> list[Entry]:
    entries: list[Entry] = []
    for row in rows:
        if table.delimiter == "\t" and not margin:  # Tabs are also typed in runs, to line values up.
            row = Row(row.line, row.filled)
        entry = Entry(row.cell(margin), row.cell(margin + 1), f"{table.path}, line {row.line}")
        if not entries and not _has_number(row) and _is_heading(row, entry):
            continue
        if is_number(entry.value) and is_number(row.cell(margin + 2)):
            raise _two_numbers(table, row, margin + 1)
        entries.append(entry)
    return entries


def _is_heading(row: Row, entry: Entry) -> bool:
    """Whether a row of words above the first entry can be passed over. One that may be either is refused."""
    if entry.name.lower().rstrip("s:") in _NAMES:
        return True
    if len(row.cells) == 1 and entry.name.isalpha():
        warn(
            f"{entry.place}: {entry.name!r} has no value, and was taken for a title. "
            "Start the line with # if it is one."
        )
        return True
    if not is_missing(entry.value) and not re.search(r"\d|^inf$", entry.value):
        raise KinegenError(
            f"{entry.place}: {entry.value!r} is not a number, so it cannot be the value of {entry.name}. "
            "If this line is a header, call the columns name and value."
        )
    return False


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
    entries = []
    for column in range(max(len(names.cells), len(values.cells))):
        name, value = names.cell(column), values.cell(column)
        is_row_number = column == 0 and value in ("0", "1")  # pandas and R write one, in a column that has no name.
        if not name and (not value or is_row_number):
            continue
        if _TEXT_COLUMN.fullmatch(name) and not is_number(value):
            continue
        entries.append(Entry(name, value, table.place(values, column)))
    return entries
