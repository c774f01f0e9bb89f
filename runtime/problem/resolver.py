"""The one resolver: from the arguments of any entry point to a `Problem`.

Each value comes from the last of these that gives it:

1. the model's defaults;
2. the scenario;
3. the state to examine, which brings what it was computed with, unless a scenario is named;
4. the arguments themselves.

A run that names no scenario takes the model's first. An analysis then takes only that scenario's initial values and
its grid, with the grid's walls. Whatever a state brings and the problem does not take gets a warning.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, SpecError, suggest, users_frame, warn
from kinegen.codegen.language.boundary import by_field, resolve_walls
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.parameters import checked_parameters
from kinegen.codegen.language.scenario import Scenario
from kinegen.codegen.language.traps import warn_of_carets
from kinegen.codegen.model import Model

from .problem import Problem, RunSettings
from .ranges import Vary, checked_ranges
from .specs import as_model
from .states import GivenState, given_state, model_of, time_axis, walls_text
from .unused import warn_of_idle_parts

Spec = Model | str | os.PathLike[str]
"""A model, a bundled model's name, or the path of a spec file."""

_RUN_SETTINGS = tuple(field.name for field in dataclasses.fields(RunSettings))
_RUN_ARGUMENTS = tuple(field.name for field in dataclasses.fields(Scenario))
_SAME_VALUE = 1e-12  # Parameter values this close are one number that was computed in two ways.


@dataclass(frozen=True)
class Role:
    """What an entry point does with the state that it is given."""

    argument: str
    brings_parameters: bool
    brings_space: bool
    incomplete: str  # The message for a state that lacks a field.


AT = Role("at", True, True, "at has no value for {}. Give one for every field, or pass an Equilibrium.")
"""The state to examine."""
START = Role("start", True, False, "start needs a value for each field, and has none for {}.")
"""The state from which to follow branches on a grid."""
GUESS = replace(START, brings_parameters=False)
"""A guess at one more equilibrium of a diagram, which must not change the others."""


def pose(
    model: Spec,
    scenario: str | Scenario | None = None,
    *,
    grid: Grid | EllipsisType | None = ...,
    boundary: Mapping[Any, Any] | None = None,
    parameters: Mapping[Any, Any] | None = None,
    initial: Any = None,
    state: Any = None,
    role: Role = AT,
    vary: Vary | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Problem:
    """The problem that these arguments pose. It is for a run if there are `settings`, and otherwise for an analysis.

    `grid=None` means no grid. Any other None means that the argument was left out.
    """
    model = as_model(model)
    parsed, base, is_run = model.parsed, scenario_of(model, scenario), settings is not None
    is_named = scenario is not None
    if state is not None and initial is not None and vary is None:
        raise KinegenError("at is the whole state, so initial has no conserved total left to set. Give one of them.")
    ranges = {} if vary is None else checked_ranges(parsed, vary)
    chosen = parsed.by_parameter(parameters)
    amendment = given_state(model, initial, "initial")
    examined = None if state is None else _complete_state(model, state, role)
    brought = examined or GivenState(role.argument, {})

    # A parameter that is varied has no value but the place of the state.
    takes_parameters = role.brings_parameters and not is_named
    inherited = {symbol: value for symbol, value in brought.parameters.items() if takes_parameters or symbol in ranges}
    if not role.brings_space and not brought.is_exact:  # A run's landscapes belong to its space.
        inherited = {symbol: value for symbol, value in inherited.items() if isinstance(value, float)}
    values = checked_parameters(parsed, base.parameters if is_run or is_named else None, inherited, chosen)
    for symbol, (start, end) in ranges.items():
        if not isinstance(values[symbol], float):
            values[symbol] = (start + end) / 2

    takes_space = role.brings_space and not is_named
    walls = base.boundary if is_run or grid is ... or (is_named and grid is not None) else None
    if grid is not ...:
        space = grid
    elif takes_space and brought.grid is not None:
        space = brought.grid
    elif not is_run and amendment.grid is not None:
        space = amendment.grid
    else:
        space = base.grid
    if takes_space and brought.boundary is not None and _has_same_sides(space, brought.grid):
        walls = brought.boundary

    starting_values = given_state(model, base.initial, "initial").fields
    if role is not GUESS or not amendment.fields:
        starting_values |= brought.fields
    problem = Problem(
        model,
        values,
        grid=space,
        boundary=by_field(parsed, walls) | by_field(parsed, boundary),
        initial=starting_values | amendment.fields,
        state=examined,
        ranges=ranges,
        settings=_run_settings(base, settings or {}),
        scenario_name=scenario if isinstance(scenario, str) else None,
    )
    warn_of_carets(users_frame()[0])
    if is_run:
        warn_of_idle_parts(problem)
    for given in (brought, amendment):
        warn_of_other_parameters(problem, given, deliberate={*chosen, *ranges})
    if boundary is None:
        _warn_of_other_walls(problem, amendment if is_run else brought, grid_is_deliberate=grid is not ...)
    return problem


def pose_run(model: Spec, scenario: str | Scenario | None, arguments: Mapping[str, Any]) -> Problem:
    """`pose` for the keyword arguments of `simulate`."""
    for name in arguments:
        if name not in _RUN_ARGUMENTS:
            raise KinegenError(f"A run has no setting {name!r}. {suggest(name, _RUN_ARGUMENTS)}")
    settings = {name: value for name, value in arguments.items() if name in _RUN_SETTINGS}
    others = {name: value for name, value in arguments.items() if name not in _RUN_SETTINGS}
    return pose(model, scenario, settings=settings, **others)


def pose_again(run: Any, arguments: Mapping[str, Any]) -> Problem:
    """The problem that a finished run solved, from its first frame, with `simulate`'s arguments laid over it."""
    model, time = model_of(run), time_axis(run)
    if time not in run.dims or run[time][0] != 0:
        raise KinegenError("This needs a whole run, from t=0. To pass over its start, give transient=.")
    first = given_state(model, run.isel({time: 0}), "The run")
    chosen = model.parsed.by_parameter(arguments.get("parameters"))
    lost = [f"the map {symbol}" for symbol in first.lost_maps if symbol not in chosen]
    if first.walls_text is not None and first.boundary is None and not arguments.get("boundary"):
        lost.append("its boundary")
    if lost:
        raise KinegenError(f"The run does not hold {lost[0]}. Give it again, with parameters= or boundary=.")
    stepping: dict[str, Any] = {name: float(run.attrs[name]) for name in ("dt", "rtol", "atol") if name in run.attrs}
    recorded = Scenario(
        grid=first.grid,
        initial=first.fields,
        boundary=None if arguments.get("boundary") else first.boundary,
        parameters=first.parameters,
        until=float(run[time][-1]),
        method=run.attrs.get("method_requested"),
        **stepping,
    )
    return pose_run(model, recorded, arguments)


def scenario_of(model: Model, scenario: str | Scenario | None) -> Scenario:
    """The scenario of that name. For None it is the model's first, or an empty one."""
    if isinstance(scenario, Scenario):
        return scenario
    if scenario is None:
        return next(iter(model.scenarios.values()), Scenario())
    if not isinstance(scenario, str) or scenario not in model.scenarios:
        raise SpecError(f"{model.name} has no scenario {scenario!r}. {suggest(str(scenario), model.scenarios)}")
    return model.scenarios[scenario]


def warn_of_other_parameters(problem: Problem, state: GivenState, deliberate: Collection[sp.Symbol]) -> None:
    """Warn if a state was computed with other values than the problem has, except for those that the user chose."""
    used = {symbol: value for symbol, value in problem.parameters.items() if symbol not in deliberate}
    differences = [
        f"{symbol} was {_described(value)}, and here it is {_described(used[symbol])}"
        for symbol, value in state.parameters.items()
        if symbol in used and _differ(value, used[symbol])
    ]
    differences += [
        f"{symbol} was a map, which a run does not hold, and here it is {_described(used[symbol])}"
        for symbol in state.lost_maps
        if isinstance(used.get(symbol), float)
    ]
    if differences:
        warn(
            f"The state in {state.argument}= was computed with other parameter values: {'; '.join(differences)}. "
            "Give the values that you mean with parameters= (--set)."
        )


def _warn_of_other_walls(problem: Problem, state: GivenState, grid_is_deliberate: bool) -> None:
    if state.walls_text is None or state.grid is None or not isinstance(problem.grid, Grid):
        return
    if not _has_same_sides(problem.grid, state.grid):
        if not grid_is_deliberate and problem.grid.cells == state.grid.cells:
            warn(
                f"The run in {state.argument}= had periodic={state.grid.periodic}, and this grid has "
                f"periodic={problem.grid.periodic}. Give the grid that you mean with grid=."
            )
        return
    used = walls_text(resolve_walls(problem.model.parsed, problem.boundary, problem.grid))
    if set(used.split("; ")) != set(state.walls_text.split("; ")):
        warn(
            f"The run in {state.argument}= had other walls ({state.walls_text}) than are used here ({used}). "
            "Give the ones that you mean with boundary=."
        )


def _complete_state(model: Model, given: Any, role: Role) -> GivenState:
    """A state with a value for every field. A vector field that is left out is at rest."""
    state = given_state(model, given, role.argument)
    fields = dict.fromkeys(model.parsed.vectors, 0.0) | state.fields
    for symbol in model.fields:
        if symbol not in fields:
            raise KinegenError(role.incomplete.format(symbol.name))
    return replace(state, fields=fields)


def _run_settings(base: Scenario, given: Mapping[str, Any]) -> RunSettings:
    """An accuracy and a way of stepping are rival answers to one question, so the arguments' answer is taken whole."""
    if given.get("accuracy") is not None:
        base = replace(base, method=None, dt=None, rtol=None, atol=None)
    elif given.get("dt") is not None:
        base = replace(base, accuracy=None)
    return RunSettings(
        **{name: getattr(base, name) if given.get(name) is None else given[name] for name in _RUN_SETTINGS}
    )


def _has_same_sides(grid: Any, other: Grid | None) -> bool:
    return isinstance(grid, Grid) and other is not None and grid.periodic == other.periodic


def _differ(first: Any, second: Any) -> bool:
    """Whether two values of a parameter surely differ. A file's content is not known yet, so it may be either map."""
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) > _SAME_VALUE * abs(first)
    if isinstance(first, float) or isinstance(second, float):
        return True
    if isinstance(first, sp.Basic) and isinstance(second, sp.Basic):
        return bool(first != second)
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray) and first.shape == second.shape:
        return bool(((first != second) & (first != 0)).any())  # A stored map is zero outside the habitat.
    return False


def _described(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value) if isinstance(value, sp.Basic) else "a map"
