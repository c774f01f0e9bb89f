"""Split a text file into rows of cells, whatever separates them."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from .notation import Notation, is_number

# In order of preference. A space stands for any run of white space.
_DELIMITERS = (";", "\t", "|", "=", ":", ",", " ")
# Nothing, the usual words and dashes, and a spreadsheet's error values such as #DIV/0!.
_MISSING = re.compile(r"|nan|na|n/a|n\.a\.|null|none|-+|[\u2013\u2014?.]|#[a-z/0]+[!?]|#n/a|#nv|#{2,}", re.IGNORECASE)
_BLANKS = " \t\xa0\u202f\u200b\u3000\f"
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?\W*', re.IGNORECASE)  # A first line by which Excel learns the delimiter.
_COMMENT_MARK = re.compile(r"\s*(#+|%+|//)")
_COMMENT_AFTER_NUMBER = re.compile(r"(?<=\d)\s+#\s.*")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 30, 1000  # Enough to tell the delimiter, however large the file.


@dataclass(frozen=True)
class Row:
    """The cells of one row. `line` counts from 1, as editors do."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    def cell(self, column: int) -> str:
        """The text in a column, which is empty beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """The rows of a file, the empty ones too.

    Comments are kept apart, without their mark, because one may name the columns.
    """

    path: Path
    delimiter: str
    rows: list[Row]
    comments: list[Row]

    @cached_property
    def notation(self) -> Notation:
        """The reader of this table's numbers."""
        return Notation(lambda: (cell for row in self.rows for cell in row.cells), self.delimiter)

    def place(self, row: Row, column: int) -> str:
        """Where a cell stands, for a message."""
        return f"{self.path}, line {row.line}, column {column + 1}"


def is_missing(cell: str) -> bool:
    """Whether this is how people, R or a spreadsheet leave a value out."""
    return bool(_MISSING.fullmatch(cell))


def split_table(text: str, path: Path, delimiter: str | None = None) -> Table:
    """The table in a text. The delimiter is the one given, or that of a `sep=` line, or else the likeliest."""
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, line in enumerate(text.removesuffix("\n").split("\n"), start=1):
        hint = _SEPARATOR_HINT.fullmatch(line) if number == 1 else None
        mark = _COMMENT_MARK.match(line)
        if hint:
            delimiter = delimiter or hint[1]
        elif mark and not _starts_with_error_value(line):
            comments[number] = line[mark.end() :]
        else:
            lines[number] = line if '"' in line else _COMMENT_AFTER_NUMBER.sub("", line)
    delimiter = delimiter or _likeliest_delimiter(lines)
    return Table(path, delimiter, _split(lines, delimiter), _split(comments, delimiter))


def _starts_with_error_value(line: str) -> bool:
    """Whether the line's # belongs to a cell such as #N/A, and so begins no comment."""
    first = re.split(r"[;,\s]", line.strip(), maxsplit=1)[0]
    return is_missing(first) and bool(first.strip("#"))


def _likeliest_delimiter(lines: dict[int, str]) -> str:
    """The one that leaves the most characters within numbers, on lines from all through the file."""
    filled = [(number, line[:_SAMPLE_CHARACTERS]) for number, line in lines.items() if line.strip()]
    stride = 1 + len(filled) // _SAMPLE_LINES
    sample = dict(filled[::stride] + filled[-3:])

    def score(delimiter: str) -> int:
        cells = (cell for row in _split(sample, delimiter) if len(row.cells) > 1 for cell in row.cells)
        return sum(len(cell) for cell in cells if is_number(cell) or cell.lower() in ("true", "false"))

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    if any(scores.values()):
        return max(scores, key=scores.__getitem__)
    return next((mark for mark in ";\t" if sample and all(mark in line for line in sample.values())), ",")


def _split(lines: dict[int, str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        return [Row(n, [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]) for n, line in lines.items()]
    if not any('"' in line for line in lines.values()):
        return [Row(number, _trimmed(line.split(delimiter))) for number, line in lines.items()]
    return _split_quoted(lines, delimiter)


def _split_quoted(lines: dict[int, str], delimiter: str) -> list[Row]:
    """Split as the csv module does, so that a quoted cell may hold the delimiter or run over several lines."""
    numbers = list(lines)
    tidy = [re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) + "\n" for line in lines.values()]
    rows = []
    start = 0
    while start < len(tidy):
        reader = csv.reader(
            (tidy[i] for i in range(start, len(tidy))), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        try:
            cells = next(reader)
            length = reader.line_num
        except csv.Error:  # A stray quote must not swallow the lines after it.
            cells = tidy[start].split(delimiter)
            length = 1
        rows.append(Row(numbers[start], _trimmed(cells)))
        start += length
    return rows


def _trimmed(cells: list[str]) -> list[str]:
    return [cell.strip(_BLANKS + "\n") for cell in cells]
