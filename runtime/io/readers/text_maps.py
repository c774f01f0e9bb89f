"""Maps in CSV or plain text: a block of values, the same with labelled edges, or one row for each cell."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError, suggest
from kinegen.codegen.language.grid import Grid

from .notation import is_number
from .sheet import Index, Sheet, cell_numbers, centres_described, covers, described, fits_picture, from_picture
from .tables import Row, Table, is_missing, split_table

_TRUTH = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}


@dataclass(frozen=True)
class _Block:
    """The rows and columns of a table that hold values, and the row above them."""

    table: Table
    header: Row | None
    rows: list[Row]
    columns: list[int]

    @property
    def titles(self) -> list[str]:
        """The header's cell above each column."""
        return [self.header.cell(column) if self.header else "" for column in self.columns]

    @property
    def is_wide(self) -> bool:
        """Whether it is more than one row or one column."""
        return len(self.rows) > 1 and len(self.columns) > 1

    def only(self, *positions: int) -> _Block:
        """The block of some of the columns, by their positions among `columns`."""
        return replace(self, columns=[self.columns[position] for position in positions])

    def place(self, row: int, column: int) -> str:
        """Where a value of the block stands in the file."""
        return self.table.place(self.rows[row], self.columns[column])

    def numbers(self) -> NDArray[np.float64]:
        """The values, with 1 and 0 for true and false, and NaN for what is missing."""
        read = self.table.notation.value
        values = [[read(row.cell(column)) for column in self.columns] for row in self.rows]
        numbers = np.array(values, float).reshape(len(self.rows), len(self.columns))
        for row, column in np.argwhere(np.isnan(numbers)).tolist():
            cell = self.rows[row].cell(self.columns[column])
            if cell.lower() in _TRUTH:
                numbers[row, column] = _TRUTH[cell.lower()]
            elif not is_missing(cell.lstrip("+-")):
                self.table.notation.read(cell, self.place(row, column))  # This says what is wrong with it.
        return numbers


def read_text_map(text: str, path: Path, grid: Grid, name: str | None) -> Sheet:
    """The map in a text, whichever layout it has. `name` picks one of several columns of values.

    Layouts that give positions are tried first. What is left is a picture, with its highest row first.
    """
    block = _find_block(split_table(text, path), name)
    if grid.ndim == 1 and _has_decimal_commas(block, grid):
        block = _find_block(split_table(text, path, ";"), name)
    if grid.ndim == 1 and block.is_wide:
        block = _without_row_labels(block)
    positions = _position_columns(block, grid, name)
    if positions is not None:
        return _cell_by_cell(block, positions, grid, name)
    if grid.ndim == 1 and block.is_wide and all(block.titles) and not any(map(is_number, block.titles)):
        block = block.only(_value_column(block, [], name))
    if grid.ndim == 2 and (labelled := _with_labelled_edges(block, grid)):
        return labelled
    block = _with_gaps(block, grid)
    _check_rows(block)
    source = f"{path} (lines {block.rows[0].line} to {block.rows[-1].line})"
    return from_picture(block.numbers(), grid, source, block.place)


def _position_columns(block: _Block, grid: Grid, name: str | None) -> list[int] | None:
    """The column of each axis, if the block has a row for each cell."""

    def starts_with_centres() -> bool:
        return name not in block.titles and covers(block.only(0).numbers()[:, 0], grid, 0)

    axes = [_axis_named(title) for title in block.titles]
    is_r_vector = axes == [0] and not starts_with_centres()  # R calls a lone column of values x.
    if not is_r_vector and all(axes.count(axis) == 1 for axis in range(grid.ndim)):
        return [axes.index(axis) for axis in range(grid.ndim)]
    if grid.ndim == 1 and block.is_wide and len(block.columns) == 2 and starts_with_centres():
        return [0]
    return None


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or cell.lower().lstrip("+-") in (*_TRUTH, "inf")


def _find_block(table: Table, name: str | None) -> _Block:
    """The values of a table, without the titles above them and the notes below.

    The shape is checked later, so no row can be lost unnoticed.
    """
    rows = [row for row in table.rows if row.filled]
    widths = Counter(len(row.filled) for row in rows)
    usual_width = max(widths, key=lambda width: (widths[width], width), default=0)
    first = next((index for index, row in enumerate(rows) if _holds_values(row, usual_width)), None)
    if first is None:
        raise KinegenError(f"{table.path} holds no rows of numbers.")
    last = next(index for index in reversed(range(len(rows))) if _holds_values(rows[index], usual_width))
    body = rows[first : last + 1]

    def merit_as_header(row: Row) -> tuple[bool, int]:
        """The nearest row wins, unless another names the columns: a row of units may come between."""
        return name in row.cells or 0 in map(_axis_named, row.cells), row.line

    above = [row for row in (*rows[:first], *table.comments) if row.line < body[0].line and row.filled]
    header = max(above, key=merit_as_header, default=None)
    width = max(len(row.cells) for row in (*body, header or body[0]))
    columns = [
        column
        for column in range(width)
        if any(row.cell(column) for row in body) or (header and header.cell(column) == name)
    ]
    return _Block(table, header, body, columns)


def _holds_values(row: Row, usual_width: int) -> bool:
    """Whether all the row's cells are values, or at least half of them in a row of the usual width."""
    cells = row.filled
    if all(re.fullmatch(r"-+", cell) for cell in cells):  # A rule under a header.
        return False
    count = sum(map(_is_value, cells))
    return count == len(cells) or (len(cells) == usual_width and 2 * count >= len(cells))


def _has_decimal_commas(block: _Block, grid: Grid) -> bool:
    """Whether two columns of whole numbers are really one column of numbers with decimal commas."""
    cells = [row.cells for row in block.rows]
    if block.table.delimiter != "," or len(cells) != grid.cells[0] or block.columns != [0, 1]:
        return False
    lines = [",".join(row) for row in cells]
    if not all(is_missing(line) or (is_number(line) and "." not in line) for line in lines):
        return False
    if block.header and len(block.header.filled) == 2 and not any(" " in title for title in block.titles):
        return False
    steps = np.diff(block.only(0).numbers()[:, 0])
    could_be_positions = len(set(steps)) == 1 and steps[0] != 0
    if could_be_positions and all(len(row) == 2 for row in cells):
        raise KinegenError(
            f"{block.table.path} is ambiguous: {lines[0]!r} on line {block.rows[0].line} may be one number "
            "with a decimal comma, or a position and a value. Use decimal points, or add the header x,value."
        )
    return True


def _axis_named(title: str) -> int | None:
    """The axis of a title such as "x" or "Y (km)"."""
    match = re.fullmatch(r"([xyz])_?\s*([(\[].*)?", title, re.IGNORECASE)
    return "xyz".index(match[1].lower()) if match else None


def _value_column(block: _Block, taken: list[int], name: str | None) -> int:
    """Among the columns of numbers that are not `taken`, the one called `name`, or else the only one."""
    numeric = [any(_is_value(row.cell(column)) for row in block.rows if row.cell(column)) for column in block.columns]
    free = {i: title for i, title in enumerate(block.titles) if i not in taken and (numeric[i] or title == name)}
    if not free:
        raise KinegenError(f"{block.table.path} has positions, but no column of values.")
    named = [position for position, title in free.items() if title and title == name]
    choices = named or [position for position, title in free.items() if title] or list(free)
    if len(choices) != 1:
        advice = suggest(name, free.values()) if name else "Keep one."
        raise KinegenError(
            f"{block.table.path} has several columns of values, and no single one named for this. {advice}"
        )
    return choices[0]


def _cell_by_cell(block: _Block, positions: list[int], grid: Grid, name: str | None) -> Sheet:
    """Each row gives a cell's centre and its value, in any order. A cell that has no row is missing."""
    _check_against_header(block)
    block = block.only(*positions, _value_column(block, positions, name))
    numbers = block.numbers()
    cells = [cell_numbers(numbers[:, axis], grid, axis) for axis in range(grid.ndim)]
    for axis, found in enumerate(cells):
        if found.min() < 0:
            row = int(found.argmin())
            raise KinegenError(
                f"{block.place(row, axis)}: {block.rows[row].cell(block.columns[axis])!r} is not the centre of a cell. "
                f"On the grid of {described(grid)}, {centres_described(grid, axis)}."
            )
    row_of = _row_of_each_cell(block, tuple(cells), grid)

    def place(cell: Index) -> str:
        return block.place(row_of[cell], -1) if row_of[cell] >= 0 else f"{block.table.path}, which has no row for it"

    return Sheet(np.where(row_of >= 0, numbers[row_of, -1], np.nan), place)


def _check_against_header(block: _Block) -> None:
    """Refuse a row that is longer than the header, unless the header leaves a first column without a name."""
    if block.header is None or not all(block.titles[:2]):
        return
    width = len(block.header.cells)
    for row in block.rows:
        if any(row.cells[width:]):
            raise KinegenError(
                f"{block.table.path}, line {row.line} has more values than the header has names. "
                "If its numbers have decimal commas, use points or separate the columns with semicolons."
            )


def _row_of_each_cell(block: _Block, cells: tuple[NDArray[np.intp], ...], grid: Grid) -> NDArray[np.intp]:
    """It is -1 for a cell that has none. `cells` gives each row's cell along each axis."""
    rows = np.arange(len(block.rows))
    row_of = np.full(grid.cells, -1)
    row_of[cells] = rows  # Of two rows for one cell, the later stays.
    kept = row_of[cells]
    overwritten = np.flatnonzero(kept != rows)
    if overwritten.size:
        first, second = block.rows[overwritten[0]], block.rows[kept[overwritten[0]]]
        raise KinegenError(f"{block.table.path}: lines {first.line} and {second.line} give the same cell. Keep one.")
    return row_of


def _counts_up(labels: list[str]) -> bool:
    """Whether the labels are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(labels == [str(start + step) for step in range(len(labels))] for start in (0, 1))


def _without_row_labels(block: _Block) -> _Block:
    """The block without the row numbers that pandas and R write under an empty corner."""
    if block.header and not block.titles[0] and _counts_up([row.cell(block.columns[0]) for row in block.rows]):
        return replace(block, columns=block.columns[1:])
    first = block.rows[0]
    if not first.cell(block.columns[0]) and _counts_up([row.cell(block.columns[0]) for row in block.rows[1:]]):
        return replace(block, header=first, rows=block.rows[1:], columns=block.columns[1:])
    return block


def _with_labelled_edges(block: _Block, grid: Grid) -> Sheet | None:
    """A first row and column of cell centres place the values. Labels that only count or name are passed over."""
    if not is_number(block.rows[0].cell(block.columns[0])) and len(block.rows) - 1 in grid.cells:
        block = replace(block, header=block.rows[0], rows=block.rows[1:])
    inner = replace(block, columns=block.columns[1:])
    if not block.header or not all(inner.titles) or sorted((len(inner.rows), len(inner.columns))) != sorted(grid.cells):
        return None
    labels = [row.cell(block.columns[0]) for row in block.rows]
    down, across = ([block.table.notation.value(text) for text in edge] for edge in (labels, inner.titles))
    corner_says_x = _axis_named(block.titles[0]) == 0
    for row_axis in (0, 1) if corner_says_x else (1, 0):  # The axis that runs down the rows, the likelier first.
        if covers(down, grid, row_axis) and covers(across, grid, 1 - row_axis):
            return _by_positions(inner, np.argsort(np.array(down)), np.argsort(np.array(across)), row_axis)
    if all(_counts_up(edge) or not any(map(_is_value, edge)) for edge in (labels, inner.titles)):
        return from_picture(inner.numbers(), grid, str(block.table.path), inner.place)
    if any(map(is_number, inner.titles)):
        raise KinegenError(
            f"{block.table.path}: the first row and column look like positions, but {centres_described(grid, 0)}, "
            f"and {centres_described(grid, 1)}. Correct the positions, or remove them."
        )
    return None


def _by_positions(block: _Block, rows: NDArray[np.intp], columns: NDArray[np.intp], row_axis: int) -> Sheet:
    """`rows` and `columns` put the block's own in order of rising position."""
    values = block.numbers()[np.ix_(rows, columns)]
    return Sheet(
        values.T if row_axis == 1 else values,
        lambda cell: block.place(rows[cell[row_axis]], columns[cell[1 - row_axis]]),
    )


def _with_gaps(block: _Block, grid: Grid) -> _Block:
    """Empty rows and columns are ignored, unless the map fits the grid only with them: then they are missing values."""
    first, last = block.rows[0].line, block.rows[-1].line
    header_line = block.header.line if block.header else 0
    inner_rows = [row for row in block.table.rows if first <= row.line <= last]
    # A spreadsheet writes an empty row as a line of delimiters, which may also come first or last.
    delimited_rows = [
        row
        for row in block.table.rows
        if row.line > header_line
        and (len(row.cells) > 1 or len(block.columns) == 1)
        and (first <= row.line <= last or not row.filled)
    ]
    inner_columns = list(range(block.columns[0], block.columns[-1] + 1))
    all_columns = list(range(max(len(row.cells) for row in block.rows)))
    for rows in (block.rows, inner_rows, delimited_rows):
        for columns in (block.columns, inner_columns, all_columns):
            if fits_picture(len(rows), len(columns), grid):
                return replace(block, rows=rows, columns=columns)
    return block


def _check_rows(block: _Block) -> None:
    """Refuse rows of unequal length: where spaces separate the values, a short row does not say which is missing."""
    rows = [row for row in block.rows if row.filled]
    width = block.columns[-1] + 1
    usual = Counter(min(len(row.cells), width) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) < usual or any(row.cells[usual:width]):
            raise KinegenError(
                f"{block.table.path}, line {row.line} has {len(row.cells)} values where other lines have {usual}. "
                "Give every line as many, with NA for a missing value."
            )
