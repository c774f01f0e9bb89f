"""Choose the cells on which to report, for a grid that gives only its box."""

from __future__ import annotations

import math
from dataclasses import replace

from kinegen.codegen.errors import quietly
from kinegen.codegen.language.grid import SPECTRAL, VOLUMES, Grid
from kinegen.runtime.problem.bare_box import FEWEST_CELLS, shape_of_arrays
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.stepping.plan import DEFAULT_ACCURACY, plan_to_run

from .climb import first_resolution, first_space, left_out
from .compare import UNRESOLVED, roughness_of
from .run import VerifiedRun
from .rung import ROUND_OFF, Course, Rung
from .survey import square_cells

_MOST = {1: 4000, 2: 512, 3: 64}  # Along an axis, by the number of axes.
_SMOOTH_BEND = 0.1  # Second differences of this share of a field's size give a wave of full height 14 cells.

_PILOT_ACCURACY = 0.02
_PILOT_FRAMES = 4
_PILOT_SECONDS = 0.5  # The most work for one rough run. It is judged by the frames that it has reached by then.
_PILOT_TAIL = 0.2  # Waves that leave out less than this share of a field have found its scale.


def with_cells(problem: Problem) -> Problem:
    """The problem, with cells and an accuracy if its grid had no cells."""
    box = problem.grid
    if not isinstance(box, Grid) or box.cells:
        return problem
    if problem.settings.accuracy is None:
        problem = replace(problem, settings=replace(problem.settings, accuracy=DEFAULT_ACCURACY))
    cells = shape_of_arrays(problem, box)
    if cells is None:
        fewest = tuple(square_cells(box, FEWEST_CELLS[box.ndim]))
        cells = _enough_to_show(replace(problem, grid=replace(box, cells=fewest)))
    return replace(problem, grid=replace(box, cells=cells))


def _enough_to_show(problem: Problem) -> tuple[int, ...]:
    """The problem's cells, or more if a rough run has finer detail than they can show.

    That run is not verified. A pattern in the wrong place needs as many cells as one in the right place.
    """
    plan = plan_to_run(problem)
    given = plan.operator.domain.shape
    pilot = replace(plan, accuracy=_PILOT_ACCURACY, every=plan.until / _PILOT_FRAMES, totals_every=None)
    with quietly():
        run = VerifiedRun(pilot, problem.initial)
        if run.survey.is_tied:  # Each cell would be split, whatever their number.
            return given
        rung = _rough_rung(run.course(pilot.outline(), pause=lambda _: None))
    factor = math.sqrt(_largest_bend(rung) / _SMOOTH_BEND)  # Second differences fall as the square of the spacing.
    wanted = [min(_rounded_up(math.ceil(factor * count)), _MOST[len(given)]) for count in rung.resolution.cells]
    return tuple(map(max, given, wanted))


def _rough_rung(course: Course) -> Rung:
    """The first rung that resolves its own solution, or the last that is cheap."""
    survey = course.survey
    resolution = first_resolution(survey, first_space(survey))
    while True:
        rung = Rung(course, resolution)
        rung.reach(course.times, stops_from=0.0, allowance=_PILOT_SECONDS)
        is_spectral = resolution.space == SPECTRAL
        if is_spectral and rung.fault and survey.may_leave_waves:
            resolution = first_resolution(survey, VOLUMES)
            continue
        level = survey.level_after(resolution.level, may_double=True)
        if is_spectral:
            is_resolved = not rung.fault and left_out(rung).max() < _PILOT_TAIL
            cells = tuple(2 * count for count in resolution.cells)
        else:
            is_resolved = _largest_bend(rung) < UNRESOLVED
            cells = survey.volume_cells(level)
        if is_resolved or rung.seconds > _PILOT_SECONDS / 4 or max(cells) > _MOST[len(cells)]:
            return rung
        resolution = replace(resolution, cells=cells, level=level)


def _largest_bend(rung: Rung) -> float:
    """The largest second difference after the start, as a share of its field's size."""
    frames = rung.states[rung.times > 0].reshape(-1, len(rung.operator.components), *rung.resolution.cells)
    sizes = [abs(values).max(initial=0) for values in frames.swapaxes(0, 1)]
    shown = [n for n, size in enumerate(sizes) if size > ROUND_OFF * max(sizes)]
    return max((roughness_of(rung, n, frames[:, n]).max() / sizes[n] for n in shown), default=0.0)


def _rounded_up(count: int) -> int:
    """To two digits."""
    unit = 10 ** max(0, len(str(count)) - 2)
    return unit * math.ceil(count / unit)
