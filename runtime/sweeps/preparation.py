"""Check a sweep's arguments, so that a fault common to all its runs is raised once, before the first."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import length_hint, or_
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.operators import Noise
from kinegen.codegen.language.scenario import Scenario
from kinegen.codegen.model import Model
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.io.results.classic import check_name
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.resolver import pose_run, warn_of_other_parameters
from kinegen.runtime.stability.start import state_of
from kinegen.runtime.stepping.accuracy.cells import with_cells
from kinegen.runtime.stepping.plan import Plan, plan_to_run
from kinegen.runtime.stepping.stopping import stop_rule

from .axes import Axis, axes_of
from .ensemble.runs import suits_lanes
from .identity import identity_of
from .inputs import self_contained
from .job import Job
from .measures import Measures, measures_of
from .outcome import Value
from .store import FIRST_SWEEP_FORMAT, IDENTITY, SWEEP_FORMAT
from .table import Heading

_BYTES_PER_RUN = 1500  # Of an outcome with a few numbers in it.
_COPIES = 40  # Of the state, in a run with an implicit method.
# Attributes of a run that a sweep does not share.
_PER_RUN = ("parameters", "equations", "method", "status", "seed", "kinegen_format")


def job_of(
    model: Model, vary: Any, measure: Any, scenario: str | Scenario | None, transient: Any, arguments: Mapping[str, Any]
) -> tuple[Job, Plan]:
    """The job, and the plan of its first run."""
    arguments = dict(arguments)
    seeds = arguments.pop("seed") if np.ndim(arguments.get("seed", 0)) else None
    states = arguments.pop("initial") if isinstance(arguments.get("initial"), (list, tuple)) else None
    _check_count(vary)
    axes = axes_of(model, vary, seeds, states)
    for parameter in model.parsed.by_parameter(arguments.get("parameters")):
        if any(parameter in axis.changes[0].parameters for axis in axes):
            warn(f"{parameter} is both set and varied. The varied values are used.")
    problem = _with_shared_cells(_posed(model, scenario, arguments, axes), axes)
    job = Job(*self_contained(problem, axes), Measures((), {}, None, True))
    first = job.problem_with(job.change(0))
    plan = plan_to_run(first)
    job = replace(job, measures=measures_of(measure, transient, plan.until, arguments.get("every") is not None))
    _check_start(job, plan, first)
    _check_size(job, plan)
    return replace(job, in_lanes=suits_lanes(job, plan)), plan


def _posed(model: Model, scenario: str | Scenario | None, arguments: Mapping[str, Any], axes: list[Axis]) -> Problem:
    """What the runs have in common. An initial state may well come from other values of what is varied."""
    chosen = model.parsed.by_parameter(arguments.get("parameters"))
    chosen |= {symbol: value for axis in axes for symbol, value in axis.changes[0].parameters.items()}
    problem = pose_run(model, scenario, {**arguments, "parameters": chosen})
    for state in (state for axis in axes for state in axis.states):
        warn_of_other_parameters(problem, state, deliberate=chosen)
    return problem


def _with_shared_cells(problem: Problem, axes: list[Axis]) -> Problem:
    """If the grid has no cells, all runs report on those that suit the first."""
    first = reduce(or_, (axis.changes[0] for axis in axes))
    chosen = with_cells(problem.changed(first.parameters, first.initial, first.seed))
    return replace(problem, grid=chosen.grid, settings=replace(problem.settings, accuracy=chosen.settings.accuracy))


def heading_of(job: Job, plan: Plan, stored: bool) -> Heading:
    """The result's dimensions, coordinates and attributes. If it is to be `stored`, they include its identity."""
    facts = plan.outline().attributes
    first = job.change(0)
    varied = {parameter.name for parameter in first.parameters}
    fixed = {name: value for name, value in json.loads(facts["parameters"]).items() if name not in varied}
    attributes = {
        "kinegen_kind": "sweep",
        "kinegen_format": SWEEP_FORMAT if "kinegen_format" in facts else FIRST_SWEEP_FORMAT,
        **{name: value for name, value in facts.items() if name not in _PER_RUN},
        **({"seed": plan.seed} if first.seed is None else {}),
        "parameters": json.dumps(fixed, ensure_ascii=False),
        "until": plan.until,
        "measure": job.measures.description,
        **({"transient": job.measures.start(plan.until)} if job.measures.is_windowed else {}),
        "status": "unfinished",
    }
    if stored:
        attributes[IDENTITY] = json.dumps(identity_of(job))
        for name in job.names:
            check_name(name)
    coordinates = {name: Value((axis.name,), array, True) for axis in job.axes for name, array in axis.labels.items()}
    return Heading({axis.name: len(axis.changes) for axis in job.axes}, coordinates, attributes)


def memory_of_run(job: Job, plan: Plan) -> float:
    """The bytes that a worker needs at most. Measures chosen by name keep no frames."""
    frames = 0 if job.measures.named else len(plan.times()[0])
    return 8.0 * plan.operator.size * (_COPIES + frames)


def _check_start(job: Job, plan: Plan, first: Problem) -> None:
    """Refuse a stop rule or initial values that would fail in every run."""
    if plan.stop is not None and "lyapunov" in job.measures.named:
        raise KinegenError("A Lyapunov exponent needs a run of known length. Leave out stop= (--until-steady).")
    stop_rule(plan.stop, plan.operator, plan.stepping.rtol, plan.until)
    # What is varied, or follows from it, may be wrong in one run and right in the next.
    change = job.change(0)
    trial = {
        field: 0 if field in change.initial or _is_symbolic(value) else value for field, value in first.initial.items()
    }
    state_of(plan.operator, trial, plan.seed)
    if change.seed is not None and "lyapunov" not in job.measures.named and not _has_noise(job):
        warn("The seed is varied, but no initial value holds noise(), so every seed gives the same run.")


def _has_noise(job: Job) -> bool:
    """Whether any run has `noise()` in an initial value."""
    varied = [value for axis in job.axes for change in axis.changes for value in change.initial.values()]
    return _is_noisy([*job.problem.initial.values(), *varied])


def _is_symbolic(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return any(map(_is_symbolic, value))
    return isinstance(value, (sp.Basic, sp.MatrixBase))


def _is_noisy(value: Any) -> bool:
    if isinstance(value, (list, tuple)):
        return any(map(_is_noisy, value))
    return isinstance(value, (sp.Basic, sp.MatrixBase)) and bool(value.atoms(Noise))


def _check_count(vary: Any) -> None:
    """Refuse too many runs before their values are listed, which by itself could fill the memory."""
    lists = vary.values() if isinstance(vary, Mapping) else [vary]
    count = math.prod(length_hint(values) for values in lists)
    require_memory(count * _BYTES_PER_RUN, f"A sweep of {count:,} runs", "Make fewer.")


def _check_size(job: Job, plan: Plan) -> None:
    """Refuse a sweep whose results would not fit in memory, held once as outcomes and once in the Dataset."""
    measures = job.measures
    frames = len(plan.times()[0])
    if measures.named or measures.functions:
        states_kept = 1 if "final" in measures.named else 0
    elif plan.stop is None:
        states_kept = frames
    else:
        states_kept = frames + job.count // 2  # Each run that stops adds a time of its own.
    bytes_per_run = _BYTES_PER_RUN + 2 * 8.0 * states_kept * plan.operator.size
    fix = "Make fewer runs, or keep less of each with measure= (--measure) or a larger every=."
    require_memory(job.count * bytes_per_run, f"A sweep of {job.count:,} runs", fix)
