"""Cells for a grid that gives only its box, where no run is needed to choose them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid

from .inputs import is_map
from .problem import Problem

FEWEST_CELLS = {1: 200, 2: 64, 3: 24}  # Along an axis, by the number of axes.


def with_some_cells(problem: Problem) -> Problem:
    """The problem, for work on its kernels, which are the same for any number of cells."""
    box = problem.grid
    if not isinstance(box, Grid) or box.cells:
        return problem
    cells = shape_of_arrays(problem, box) or (FEWEST_CELLS[box.ndim],) * box.ndim
    return replace(problem, grid=replace(box, cells=cells))


def shape_of_arrays(problem: Problem, box: Grid) -> tuple[int, ...] | None:
    """That of the first array among the data, if there are any."""
    values = [box.mask, *problem.parameters.values()]
    for field, value in problem.initial.items():
        is_listed = (
            field in problem.model.parsed.vectors and isinstance(value, (list, tuple)) and len(value) == box.ndim
        )
        values += value if is_listed else [value]
    maps = [value for value in values if value is not None and is_map(value)]
    for value in maps:
        if np.ndim(value) >= box.ndim:
            return np.shape(value)[-box.ndim :] if "time" in getattr(value, "dims", ()) else np.shape(value)[: box.ndim]
    if maps:
        raise KinegenError("A map has a value for each cell, and the grid has no cells. Give it those of the map.")
    return None
