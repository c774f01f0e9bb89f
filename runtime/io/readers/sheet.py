"""A map as read from its source, and how its axes meet those of the grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid

Index = tuple[int, ...]

# A position within this share of a cell from a centre is that centre, printed with few digits. Half a cell off, it
# would be a cell's edge, which must not pass.
_OFF_CENTRE = 0.2
_LARGEST_INDEX = 2**31  # Beyond this, and for NaN, the conversion to an integer is undefined.


@dataclass(frozen=True, eq=False)
class Sheet:
    """The values of a map, indexed [x, y, z], with NaN where one is missing.

    `place` says where a cell's value stands in the source. `marks_gaps` is true of formats that have their own way to
    say "no data here".
    """

    values: NDArray[np.float64]
    place: Callable[[Index], str]
    marks_gaps: bool = False
    is_picture: bool = False


def from_picture(
    rows: NDArray[np.float64], grid: Grid, source: str, place: Callable[[int, int], str], marks_gaps: bool = False
) -> Sheet:
    """Lay out values as they are seen: x runs to the right, and y upwards from the last row."""
    height, width = rows.shape
    check_picture(height, width, grid, source)
    if grid.ndim == 1:
        return Sheet(rows.ravel(), lambda cell: place(*divmod(cell[0], width)), marks_gaps)
    return Sheet(rows[::-1].T, lambda cell: place(height - 1 - cell[1], cell[0]), marks_gaps)


def fits_picture(height: int, width: int, grid: Grid) -> bool:
    """Whether so many rows and columns give one value for each cell. A line may be one row or one column."""
    if grid.ndim == 1:
        return (width, height) in ((grid.cells[0], 1), (1, grid.cells[0]))
    return (width, height) == grid.cells


def check_picture(height: int, width: int, grid: Grid, source: str) -> None:
    """Refuse rows and columns that do not fit the grid, and say what would."""
    if fits_picture(height, width, grid):
        return
    if grid.ndim == 1:
        needs = f"one row or one column of {grid.cells[0]} values"
    elif grid.ndim == 2:
        needs = f"{grid.cells[1]} rows (y, highest first) and {grid.cells[0]} columns (x)"
    else:
        needs = "a .npy or NetCDF file, or a table with the columns x, y, z and a value"
    fix = "Transpose it." if (height, width) == grid.cells else "Change the map or the grid's cells."
    raise KinegenError(
        f"{source} has the wrong shape: {height} rows and {width} columns, where the grid of {described(grid)} "
        f"needs {needs}. {fix}"
    )


def described(grid: Grid) -> str:
    """The size of a grid for a message, as in "30 x 20 cells"."""
    return f"{' x '.join(map(str, grid.cells))} cells"


def cell_numbers(positions: Any, grid: Grid, axis: int) -> NDArray[np.intp]:
    """The cell along an axis whose centre each position is, allowing for rounding; -1 if it is no centre."""
    exact = (np.asarray(positions, float) - grid.bounds[axis][0]) / grid.spacing[axis] - 0.5
    nearest = np.round(np.where(np.abs(exact) < _LARGEST_INDEX, exact, -1))
    found = (np.abs(exact - nearest) <= _OFF_CENTRE) & (nearest >= 0) & (nearest < grid.cells[axis])
    return np.where(found, nearest, -1).astype(np.intp)


def covers(positions: Any, grid: Grid, axis: int) -> bool:
    """Whether the positions are the centres along an axis, each once, in any order."""
    return np.array_equal(np.sort(cell_numbers(positions, grid, axis)), np.arange(grid.cells[axis]))


def centres_described(grid: Grid, axis: int) -> str:
    """A clause for a message, which says where the cell centres lie along an axis."""
    centres, step = grid.centres[axis], grid.spacing[axis]
    return f"the cell centres run from {'xyz'[axis]} = {centres[0]:g} to {centres[-1]:g} in steps of {step:g}"
