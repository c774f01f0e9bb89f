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
_MISSING = re.compile(r"|nan|na|n/a|n\.a\.|null|none|-+|[\u2013\u2014?.]|#[a-z/0]+[!?]|#n/a|#nv|#{2,}", re.IGNORECASE)
_BLANKS = " \t\xa0\u202f\u200b\u3000\f"


@dataclass(frozen=True)
class Row:
    """`line` counts from 1, as editors do."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """`rows` has the empty ones too. Comments are apart, without their mark, because one may name the columns."""

    path: Path
    delimiter: str
    rows: list[Row]
    comments: list[Row]

    @cached_property
    def notation(self) -> Notation:
        return Notation(lambda: (cell for row in self.rows for cell in row.cells), self.delimiter)

    def place(self, row: Row, column: int) -> str:
        return f"{self.path}, line {row.line}, column {column + 1}"


def is_missing(cell: str) -> bool:
    """Whether this is how people, R or a spreadsheet leave a value out."""
    return bool(_MISSING.fullmatch(cell))


def split_table(text: str, path: Path, delimiter: str | None = None) -> Table:
    lines, comments = {}, {}
    for number, line in enumerate(text.removesuffix("\n").split("\n"), start=1):
        if number == 1 and (hint := re.fullmatch(r'"?sep=(.)"?\W*', line, re.IGNORECASE)):
            delimiter = delimiter or hint[1]
        elif (mark := re.match(r"\s*(#+|%+|//)", line)) and not _starts_with_error_value(line):
            comments[number] = line[mark.end() :]
        else:
            lines[number] = line if '"' in line else re.sub(r"(?<=\d)\s+#\s.*", "", line)
    delimiter = delimiter or _likeliest_delimiter(lines)
    return Table(path, delimiter, _split(lines, delimiter), _split(comments, delimiter))


def _starts_with_error_value(line: str) -> bool:
    first = re.split(r"[;,\s]", line.strip(), maxsplit=1)[0]
    return is_missing(first) and bool(first.strip("#"))


def _likeliest_delimiter(lines: dict[int, str]) -> str:
    """The one that leaves the most characters within numbers, on lines from all through the file."""
    filled = [(number, line[:1000]) for number, line in lines.items() if line.strip()]
    sample = dict(filled[:: 1 + len(filled) // 30] + filled[-3:])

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
    numbers, rows, start = list(lines), [], 0
    tidy = [re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) + "\n" for line in lines.values()]
    while start < len(tidy):
        reader = csv.reader(
            (tidy[i] for i in range(start, len(tidy))), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        try:
            cells, length = next(reader), reader.line_num
        except csv.Error:  # A stray quote must not swallow the lines after it.
            cells, length = tidy[start].split(delimiter), 1
        rows.append(Row(numbers[start], _trimmed(cells)))
        start += length
    return rows


def _trimmed(cells: list[str]) -> list[str]:
    return [cell.strip(_BLANKS + "\n") for cell in cells]
