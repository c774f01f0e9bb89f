"""Run a model in time, and go on with a run from its file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from types import EllipsisType
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.scenario import Scenario
from kinegen.codegen.model import Model
from kinegen.runtime.build.machine import thread_count
from kinegen.runtime.io.results.exclusive import check_target, writing
from kinegen.runtime.io.results.formats import stored_kind
from kinegen.runtime.io.results.outline import Arrays
from kinegen.runtime.io.results.records import FileRecord, MemoryRecord
from kinegen.runtime.io.results.targets import Target, existing_target, target_of
from kinegen.runtime.io.results.tidy import TOTALS, run_tables, table_path, write_tables
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.resolver import pose_run
from kinegen.runtime.stability.start import state_of

from . import faults
from .accuracy.cells import with_cells
from .accuracy.run import VerifiedRun
from .loop import CHECKPOINT_SECONDS, Record, Run, RunError
from .plan import Plan, plan_to_run, positive
from .recipe import FUNCTION, initial_from, plan_from, recipe_of

if TYPE_CHECKING:
    import xarray

File = str | os.PathLike[str]


def simulate(
    model: Model | File,
    scenario: str | Scenario | None = None,
    *,
    grid: Grid | EllipsisType | None = ...,
    initial: Any = None,
    boundary: Mapping[Any, Any] | None = None,
    parameters: Mapping[Any, Any] | None = None,
    until: float | None = None,
    every: float | Sequence[float] | None = None,
    totals_every: float | Sequence[float] | None = None,
    stop: Any = None,
    accuracy: float | None = None,
    method: str | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    threads: int | None = None,
    seed: int | None = None,
    out: File | None = None,
    overwrite: bool = False,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    progress: bool | None = None,
    read_back: bool = True,
) -> xarray.Dataset | Any:
    """Integrate from t=0 to `until`. Whatever is left out comes from the scenario, by default the model's first.

    `grid=None` runs the reactions alone, as an ODE. `every` is the time between frames, or a list of times.
    `accuracy` bounds the whole error, as a share of each field's largest value: kinegen then chooses how to solve,
    reports on the grid's cells, and gives `attrs["estimated_error"]`. It is 1e-3 for a grid that has no cells.
    `stop` ends the run early: "steady", a sympy condition that must hold in every cell, or a function of
    (t, fields). `method` is "auto" unless a scenario says otherwise, and `dt` fixes the step. With `out`, frames
    stream to that NetCDF file, with a checkpoint every `checkpoint_every` seconds. `read_back=False` then leaves
    them there and returns None, which spares a short script the time of loading xarray. A name that ends in .csv gives
    a tidy table, and the NetCDF file beside it.
    """
    arguments = {name: value for name, value in locals().items() if name in Scenario.__dataclass_fields__}
    if out is None and not read_back:
        raise KinegenError("read_back=False leaves the frames in the run's file, so name that file with out=.")
    record = record_run(pose_run(model, scenario, arguments), out, overwrite, checkpoint_every, progress)
    return record.dataset() if read_back else None


def record_run(
    problem: Problem,
    out: File | None = None,
    overwrite: bool = False,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    progress: bool | None = False,
) -> Record:
    """`simulate` for a problem, without the cost of making a Dataset."""
    checkpoint_every = positive(checkpoint_every, "checkpoint_every")
    target = None if out is None else target_of(out, overwrite)
    if target is not None:
        target.check_table(overwrite)
        check_target(target.stored, overwrite)
    problem = with_cells(problem)
    plan = plan_to_run(problem)
    outline = plan.outline().annotated({"scenario": problem.scenario_name} if problem.scenario_name else {})
    # Memory is claimed before any work is done, but a file is made only once the run is known to be able to start.
    if target is None:
        in_memory = MemoryRecord(outline)
        run_of(plan, problem.initial).record(in_memory, progress, checkpoint_every)
        return in_memory
    if target.table and outline.totals:
        check_target(table_path(target.table, TOTALS), overwrite)
    run = run_of(plan, problem.initial)
    record = FileRecord.create(target.stored, outline, overwrite, _recipe(run), run.snapshot())
    with _tabulating(record, target):
        run.record(record, progress, checkpoint_every)
    return record


@contextmanager
def _tabulating(record: FileRecord, target: Target) -> Iterator[None]:
    """Write the tables, if any are wanted, when the run ends or fails. Until then none of an earlier run is left."""
    if target.table is None:
        yield
        return
    table = target.table.absolute()
    with writing(table):
        for key in ("", TOTALS) if record.outline.totals else ("",):
            table_path(table, key).unlink(missing_ok=True)
    try:
        yield
    except RunError:
        write_tables(run_tables(record.view()), table, overwrite=True)
        raise
    write_tables(run_tables(record.view()), table, overwrite=True)


def run_of(plan: Plan, initial: Mapping[Any, Any]) -> Run | VerifiedRun:
    """The run that carries out a plan, at its start."""
    return Run(plan, starting_state(plan, initial)) if plan.accuracy is None else VerifiedRun(plan, initial)


def _recipe(run: Run | VerifiedRun) -> Arrays:
    return recipe_of(run.plan, run.survey.start.given if isinstance(run, VerifiedRun) else {})


def resume(
    path: File,
    until: float | None = None,
    *,
    stop: Any = None,
    threads: int | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    progress: bool | None = None,
    read_back: bool = True,
) -> xarray.Dataset | Any:
    """Go on from the checkpoint of a run that had `out=path`, to its own end or to a later `until`.

    This compiles and runs the equations that the file holds. `stop` is needed only if the run's was a function.
    `read_back` is as for `simulate`.
    """
    record = resume_record(path, until, stop, threads, checkpoint_every, progress)
    return record.dataset() if read_back else None


def resume_record(
    path: File,
    until: float | None,
    stop: Any = None,
    threads: int | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    progress: bool | None = False,
) -> FileRecord:
    """`resume`, without the cost of making a Dataset."""
    target = existing_target(path)
    if target.stored.is_file() and stored_kind(target.stored) == "sweep":
        raise KinegenError(f"{path} holds a sweep. To finish it, repeat the command or call that began it.")
    with closing(FileRecord.reopen(target.stored)) as record:
        status = record.outline.attributes.get("status")
        checkpoint = record.last_checkpoint
        if checkpoint is None:
            raise KinegenError(f"{path} holds no intact checkpoint. Its frames can be read, but start the run again.")
        planned = float(record.outline.frame_times[-1])
        end = planned if until is None else positive(until, "until")
        if (status == "finished" and end == planned) or (status == "stopped" and until is None):
            if target.table and not target.table.exists():
                write_tables(run_tables(record.view()), target.table, overwrite=True)
            return record
        plan = plan_from(record.recipe, end, thread_count(threads))
        plan = replace(plan, stop=_stop_rule(plan, stop, record))
        faults.check_step_count(plan.operator, end, plan.stepping.dt)
        run: Run | VerifiedRun
        if plan.accuracy is None:
            run = Run(plan, checkpoint=checkpoint)
        else:
            run = VerifiedRun(plan, initial_from(record.recipe), checkpoint)
        if end < run.time:
            raise KinegenError(f"{path} has already reached t={run.time:g}, so until={end:g} is too early.")
        if end != planned or status == "stopped":
            _replan(record, plan, run.time, status)
        else:
            record.annotate({"status": "unfinished"})
        seconds = positive(checkpoint_every, "checkpoint_every")
        with _tabulating(record, target):
            run.record(record, progress, seconds)
    return record


def _stop_rule(plan: Plan, given: Any, record: FileRecord) -> Any:
    """A rule that has stopped the run once no longer holds when the run is taken further."""
    attributes = record.outline.attributes
    if attributes.get("status") == "stopped" or attributes.get("stop_lifted"):
        return given
    if given is None and isinstance(plan.stop, str) and plan.stop == FUNCTION:
        raise KinegenError("The run had a function as its stop rule, and no file holds code. Pass it again as stop=.")
    return plan.stop if given is None else given


def _replan(record: FileRecord, plan: Plan, now: float, status: Any) -> None:
    """Keep the times that are recorded, and follow them with the plan's from `now` on."""
    recorded = record.view().outline
    planned_frames, planned_totals = plan.times()
    frames = np.union1d(recorded.frame_times[: record.frames_done], planned_frames[planned_frames >= now])
    totals = np.union1d(recorded.total_times[: record.totals_done], planned_totals[planned_totals >= now])
    lifted = {"stop_lifted": 1} if status == "stopped" else {}
    record.replan(frames, totals if record.outline.totals else [], {"status": "unfinished", **lifted})


def starting_state(plan: Plan, initial: Mapping[Any, Any]) -> Array:
    """The state at t=0, once it is known that the grid can do justice to the model."""
    operator = plan.operator
    grid = operator.domain.grid
    state = state_of(operator, initial, plan.seed)
    if grid is None:
        return state
    faults.check_transport(operator)
    is_uniform = all(isinstance(value, float) for value in operator.values.values())
    if is_uniform and not operator.walls and operator.domain.habitat is None:
        from kinegen.runtime.stability.obstacles import pattern_warnings

        fields = {operator.model.parsed.field(name): frames[0] for name, frames in operator.fields(state[None]).items()}
        for message in pattern_warnings(operator.model, dict(operator.values), grid, fields):
            warn(message)
    return state
