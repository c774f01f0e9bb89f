"""Choose the cells on which to report, for a grid that gives only its box."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kinegen.codegen.errors import KinegenError, quietly
from kinegen.codegen.language.grid import SPECTRAL, Grid
from kinegen.runtime.io.results.records import MemoryRecord
from kinegen.runtime.problem.inputs import is_map
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.stepping.loop import RunError
from kinegen.runtime.stepping.plan import DEFAULT_ACCURACY, plan_to_run

from .run import VerifiedRun
from .survey import square_cells

# Along an axis, by the number of axes.
_FEWEST = {1: 200, 2: 64, 3: 24}
_MOST = {1: 4000, 2: 512, 3: 64}
_CELLS_PER_MODE = 2  # So that the shortest wave that matters is drawn with several points.

_PILOT_ACCURACY = 0.02
_PILOT_FRAMES = 4
_PILOT_EFFORT = 0.05  # As a share of the usual bounds on work.


def with_cells(problem: Problem) -> Problem:
    """The problem, with cells and an accuracy if its grid had no cells."""
    box = problem.grid
    if not isinstance(box, Grid) or box.cells:
        return problem
    if problem.settings.accuracy is None:
        problem = replace(problem, settings=replace(problem.settings, accuracy=DEFAULT_ACCURACY))
    cells = _shape_of_arrays(problem, box)
    if cells is None:
        cells = _enough_to_show(replace(problem, grid=replace(box, cells=tuple(square_cells(box, _FEWEST[box.ndim])))))
    return replace(problem, grid=replace(box, cells=cells))


def _shape_of_arrays(problem: Problem, box: Grid) -> tuple[int, ...] | None:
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


def _enough_to_show(problem: Problem) -> tuple[int, ...]:
    """The problem's cells, or more if a rough run finds finer detail than they can show."""
    plan = plan_to_run(problem)
    assert plan.accuracy is not None
    given = plan.operator.domain.shape
    rough = max(plan.accuracy, _PILOT_ACCURACY)
    pilot = replace(plan, accuracy=rough, every=plan.until / _PILOT_FRAMES, totals_every=None)
    run = VerifiedRun(pilot, problem.initial, effort=_PILOT_EFFORT)
    if run.survey.is_tied:  # Each cell would be split, whatever their number.
        return given
    with quietly(), suppress(RunError):
        run.record(MemoryRecord(pilot.outline()))
    assert run.ladder is not None
    enough = run.ladder.rungs[-2:][0].resolution
    factor = _CELLS_PER_MODE if enough.space == SPECTRAL else 1
    wanted = [min(_rounded_up(factor * count), _MOST[len(given)]) for count in enough.cells]
    return tuple(map(max, given, wanted))


def _rounded_up(count: int) -> int:
    """To two digits."""
    unit = 10 ** max(0, len(str(count)) - 2)
    return unit * math.ceil(count / unit)
