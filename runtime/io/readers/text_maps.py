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
from .sheet import Sheet, cell_numbers, centres_described, covers, described, fits_picture, from_picture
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
        return [self.header.cell(column) if self.header else "" for column in self.columns]

    def only(self, *positions: int) -> _Block:
        return replace(self, columns=[self.columns[position] for position in positions])

    def place(self, row: int, column: int) -> str:
        return self.table.place(self.rows[row], self.columns[column])

    def numbers(self) -> NDArray[np.float64]:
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
    block = _find_block(split_table(text, path), name)
    if grid.ndim == 1 and _has_decimal_commas(block, grid):
        block = _find_block(split_table(text, path, ";"), name)
    if grid.ndim == 1 and len(block.rows) > 1 and len(block.columns) > 1:
        block = _without_row_labels(block)
    axes = [_axis_named(title) for title in block.titles]
    # R calls a lone column of values x.
    placed = axes != [0] or (name not in block.titles and covers(block.numbers()[:, 0], grid, 0))
    if placed and all(axes.count(axis) == 1 for axis in range(grid.ndim)):
        return _cell_by_cell(block, [axes.index(axis) for axis in range(grid.ndim)], grid, name)
    if grid.ndim == 1 and len(block.rows) > 1 and len(block.columns) > 1:
        if len(block.columns) == 2 and name not in block.titles and covers(block.only(0).numbers()[:, 0], grid, 0):
            return _cell_by_cell(block, [0], grid, name)
        if all(block.titles) and not any(map(is_number, block.titles)):
            block = block.only(_value_column(block, [], name))
    if grid.ndim == 2 and (labelled := _with_labelled_edges(block, grid)):
        return labelled
    block = _with_gaps(block, grid)
    _check_rows(block)
    source = f"{path} (lines {block.rows[0].line} to {block.rows[-1].line})"
    return from_picture(block.numbers(), grid, source, block.place)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or cell.lower().lstrip("+-") in (*_TRUTH, "inf")


def _find_block(table: Table, name: str | None) -> _Block:
    """Titles above and notes below are left out. The shape is checked later, so no row can be lost unnoticed."""
    rows = [row for row in table.rows if row.filled]
    widths = Counter(len(row.filled) for row in rows)
    width = max(widths, key=lambda count: (widths[count], count), default=0)

    def holds_values(row: Row) -> bool:
        count = sum(map(_is_value, row.filled))
        if all(re.fullmatch(r"-+", cell) for cell in row.filled):
            return False
        return count == len(row.filled) or 2 * count >= len(row.filled) == width

    first = next((index for index, row in enumerate(rows) if holds_values(row)), None)
    if first is None:
        raise KinegenError(f"{table.path} holds no rows of numbers.")
    body = rows[first : next(index for index in reversed(range(len(rows))) if holds_values(rows[index])) + 1]
    above = [row for row in (*rows[:first], *table.comments) if row.line < body[0].line and row.filled]
    # A row of units may come between the names and the values.
    header = max(above, key=lambda row: (name in row.cells or 0 in map(_axis_named, row.cells), row.line), default=None)
    columns = range(max(len(row.cells) for row in (*body, header or body[0])))
    used = [c for c in columns if any(row.cell(c) for row in body) or (header and header.cell(c) == name)]
    return _Block(table, header, body, used)


def _has_decimal_commas(block: _Block, grid: Grid) -> bool:
    """One column of numbers with decimal commas looks like two columns of whole numbers."""
    cells = [row.cells for row in block.rows]
    if block.table.delimiter != "," or len(cells) != grid.cells[0] or block.columns != [0, 1]:
        return False
    if not all(is_missing(",".join(row)) or (is_number(",".join(row)) and "." not in "".join(row)) for row in cells):
        return False
    if block.header and len(block.header.filled) == 2 and not any(" " in title for title in block.titles):
        return False
    steps = np.diff(block.only(0).numbers()[:, 0])
    if all(len(row) == 2 for row in cells) and len(set(steps)) == 1 and steps[0]:
        raise KinegenError(
            f"{block.table.path} is ambiguous: {','.join(cells[0])!r} on line {block.rows[0].line} may be one number "
            "with a decimal comma, or a position and a value. Use decimal points, or add the header x,value."
        )
    return True


def _axis_named(title: str) -> int | None:
    match = re.fullmatch(r"([xyz])_?\s*([(\[].*)?", title, re.IGNORECASE)
    return "xyz".index(match[1].lower()) if match else None


def _value_column(block: _Block, taken: list[int], name: str | None) -> int:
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
    if (
        block.header
        and (long := next((r for r in block.rows if any(r.cells[len(block.header.cells) :])), None))
        and all(block.titles[:2])
    ):
        raise KinegenError(
            f"{block.table.path}, line {long.line} has more values than the header has names. "
            "If its numbers have decimal commas, use points or separate the columns with semicolons."
        )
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
    row_of, absent = np.full(grid.cells, -1), f"{block.table.path}, which has no row for it"
    row_of[tuple(cells)] = np.arange(len(numbers))
    if (repeated := np.flatnonzero(row_of[tuple(cells)] != np.arange(len(numbers)))).size:
        lines = (block.rows[row].line for row in (repeated[0], row_of[tuple(cells)][repeated[0]]))
        raise KinegenError("{}: lines {} and {} give the same cell. Keep one.".format(block.table.path, *lines))
    return Sheet(
        np.where(row_of >= 0, numbers[row_of, -1], np.nan),
        lambda cell: block.place(row_of[cell], -1) if row_of[cell] >= 0 else absent,
    )


def _counts_up(labels: list[str]) -> bool:
    return any(labels == [str(start + step) for step in range(len(labels))] for start in (0, 1))


def _without_row_labels(block: _Block) -> _Block:
    """pandas and R number the rows, under an empty corner."""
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
    for row_axis in (0, 1) if _axis_named(block.titles[0]) == 0 else (1, 0):
        if covers(down, grid, row_axis) and covers(across, grid, 1 - row_axis):
            rows, columns = np.argsort(np.array(down)), np.argsort(np.array(across))
            values = inner.numbers()[np.ix_(rows, columns)]
            return Sheet(
                values.T if row_axis else values,
                lambda cell: inner.place(rows[cell[row_axis]], columns[cell[1 - row_axis]]),  # noqa: B023
            )
    if all(_counts_up(edge) or not any(map(_is_value, edge)) for edge in (labels, inner.titles)):
        return from_picture(inner.numbers(), grid, str(block.table.path), inner.place)
    if any(map(is_number, inner.titles)):
        raise KinegenError(
            f"{block.table.path}: the first row and column look like positions, but {centres_described(grid, 0)}, "
            f"and {centres_described(grid, 1)}. Correct the positions, or remove them."
        )
    return None


def _with_gaps(block: _Block, grid: Grid) -> _Block:
    """Empty rows and columns are ignored, unless the map fits the grid only with them: then they are missing values."""
    first, last, table = block.rows[0].line, block.rows[-1].line, block.table
    inside = [row for row in table.rows if first <= row.line <= last]
    top = block.header.line if block.header else 0
    ruled = [row for row in table.rows if row.line > top and (len(row.cells) > 1 or len(block.columns) == 1)]
    ruled = [row for row in ruled if first <= row.line <= last or not row.filled]
    spans = (range(block.columns[0], block.columns[-1] + 1), range(max(len(row.cells) for row in block.rows)))
    for rows in (block.rows, inside, ruled):
        for columns in (block.columns, *map(list, spans)):
            if fits_picture(len(rows), len(columns), grid):
                return replace(block, rows=rows, columns=columns)
    return block


def _check_rows(block: _Block) -> None:
    """Where spaces separate the values, a short row does not say which of them is missing."""
    rows = [row for row in block.rows if row.filled]
    usual = Counter(min(len(row.cells), block.columns[-1] + 1) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) < usual or any(row.cells[usual : block.columns[-1] + 1]):
            raise KinegenError(
                f"{block.table.path}, line {row.line} has {len(row.cells)} values where other lines have {usual}. "
                "Give every line as many, with NA for a missing value."
            )
