"""The diagram of a model's steady states on a grid."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.continuation.core.ranges import stations
from kinegen.runtime.continuation.records import Branch, DiagramRecord
from kinegen.runtime.problem.problem import Problem as Posed
from kinegen.runtime.problem.states import GivenState

from .problem import Problem
from .search import Search
from .starts import Initial, equilibrium_guesses, floors_of, place_of, plain_guesses, setting_of, steady_near
from .switching import Junction

DEFAULTS = ((500, 4, 400), (5000, 4, 150), (math.inf, 2, 50))  # Up to so many cells: switches, and states examined.
LISTED = 12


def problem_of(posed: Posed) -> Problem:
    ((symbol, (low, high)),) = posed.ranges.items()
    grid = posed.grid
    if not isinstance(grid, Grid):
        raise KinegenError(f"grid must be a Grid, as in Grid([(0, 1)], cells=100), or None; it is {grid!r}.")
    if isinstance(grid.mask, sp.Basic) and grid.mask.has(symbol):
        raise KinegenError(f"The mask depends on {symbol}, so cells would come and go. Vary another parameter.")
    values = {**posed.parameters, symbol: min(max(posed.parameters[symbol], low), high)}
    walls = {field.name: wall for field, wall in posed.boundary.items()}
    problem = Problem(posed, posed.model, grid, walls, values, symbol, (low, high))
    if problem.base.depends_on_time:
        raise KinegenError("The system depends on t, so it has no steady states. Give what varies in time a number.")
    return problem


def pattern_diagram(posed: Posed, depth: int, switches: int | None) -> tuple[DiagramRecord, list[str]]:
    """The diagram with its warnings as its notes, and remarks on what it leaves out."""
    problem, model = problem_of(posed), posed.model
    _require_effect(problem, [*posed.initial.values(), *(posed.state.fields.values() if posed.state else ())])
    search = _surveyed(problem, posed.initial) if posed.state is None else _started(problem, posed.state, posed.initial)
    most, effort = next(limits for cells, *limits in DEFAULTS if problem.habitat.sum() <= cells)
    left = search.switch(most, depth, effort) if switches is None else search.switch(switches, depth, math.inf)
    totals = search.setting.totals
    diagram = DiagramRecord(
        model=model,
        ranges={problem.symbol.name: problem.span},
        parameters=problem.parameters,
        branches=search.branches,
        totals=dict(zip(totals.names, totals.levels(problem.values[problem.symbol]).tolist(), strict=True)),
        notes=search.notes,
        grid=_with_mask_read(problem),
        boundary=dict(problem.boundary),
    )
    return diagram, [*dict.fromkeys(search.remarks), *_unfollowed(problem, left), *_too_sharp(problem, search.branches)]


def _require_effect(problem: Problem, initial: list[Any]) -> None:
    walls = [part for wall in problem.base.walls.values() for part in vars(wall).values()]
    parts = [*problem.model.equations.values(), *problem.values.values(), *walls, *initial]
    if not any(isinstance(part, sp.Basic) and part.has(problem.symbol) for part in parts):
        raise KinegenError(
            f"No equation, landscape, boundary or initial value depends on {problem.symbol}. Vary another parameter."
        )


def _with_mask_read(problem: Problem) -> Grid:
    grid = problem.grid
    is_plain = grid.mask is None or isinstance(grid.mask, sp.Basic)
    return grid if is_plain else Grid(grid.bounds, grid.cells, grid.periodic, problem.habitat)


def _surveyed(problem: Problem, initial: Initial) -> Search:
    """Every uniform branch or, where the habitat allows none, the steady states that plain guesses lead to."""
    guesses = equilibrium_guesses(problem)
    plain = plain_guesses(problem, initial, flat=not guesses)
    search = Search(setting_of(problem, guesses if any(y[:-1].any() for y in guesses) else plain, initial))
    if search.uniform:
        for guess in guesses or plain:
            search.seed_uniform(guess)
    else:
        found = [steady_near(search.setting, y, relax=False) for y in guesses]
        found += [steady_near(search.setting, y) for y in plain]
        search = _seeded(search, [system.reference for system in found if system])
    if not search.branches:
        search.notes.append(
            f"No isolated steady state without a negative density was found in this range of {problem.symbol}. "
            "Give a guess, or a run that has come to rest, with start=."
        )
    return search


def _seeded(search: Search, places: list[Any]) -> Search:
    """Solutions tell the sizes of the fields better than the guesses did."""
    setting = search.setting
    if solid := [y for y in places if (setting.problem.sizes(y[:-1]) > 1e-7 * setting.floors).any()]:
        search = Search(replace(setting, floors=floors_of(setting.problem, solid)))
    for y in sorted(places, key=lambda y: not setting.is_flat(y)):  # Flat branches locate their branch points best.
        if system := steady_near(search.setting, y, relax=False):
            search.seed(system)
    return search


def _started(problem: Problem, start: GivenState, initial: Initial) -> Search:
    given, own = start.fields, problem.values[problem.symbol]
    search = Search(setting_of(problem, [place_of(problem, given, own)], initial))
    is_guess = not start.is_computed
    for p in [own, *sorted(stations(*problem.span).tolist(), key=lambda p: abs(p - own)) * is_guess]:
        guess = place_of(problem, given, p)
        if system := steady_near(search.setting, guess):
            if search.setting.is_flat(system.reference) and not search.setting.is_flat(guess, 0.05):
                search.remarks.append(f"start is patterned, but led to a uniform state at {problem.symbol}={p:.6g}.")
            search.seed(system)
        if search.branches:
            return search
    raise KinegenError(
        f"Newton's method found no isolated steady state near start, at {problem.symbol}={own:.6g}. Check that it "
        "belongs to these parameters and this boundary; if it is a run, that it has come to rest, and neither "
        "travels nor oscillates."
    )


def _unfollowed(problem: Problem, left: list[Junction]) -> list[str]:
    values = [f"{value:.6g}" for value in sorted(junction.station.y[-1] for junction in left)]
    listed = ", ".join(values[:LISTED]) + (f" and {len(values) - LISTED} more" if len(values) > LISTED else "")
    text = f"The branches that leave at {problem.symbol.name}={listed} were not followed. Raise switches or depth."
    return [text] if left else []


def _too_sharp(problem: Problem, branches: list[Branch]) -> list[str]:
    """A branch of the discrete equations says little of the PDE once a field turns within a cell or two."""

    def is_sharp(values: Any) -> bool:
        spread = np.nanmax(values) - np.nanmin(values)
        bends = (np.nanmax(np.abs(np.diff(values, 2, axis)), initial=0) for axis in range(problem.grid.ndim))
        return bool(spread > 1e-3 * np.nanmax(np.abs(values)) and max(bends) > spread / 4)

    scalars = [field.name for field in problem.model.fields if field not in problem.model.parsed.vectors]
    sharp = [str(n) for n, b in enumerate(branches) if any(is_sharp(p.state[name]) for p in b for name in scalars)]
    text = f"On branch {', '.join(sharp)}, a pattern becomes too sharp for the grid. Check it with more cells."
    return [text] if sharp else []
