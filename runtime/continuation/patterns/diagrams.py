"""The diagram of a model's steady states on a grid."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.continuation.core.ranges import stations
from kinegen.runtime.continuation.records import DiagramRecord, Point
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.operators.singular_walls import singular_walls
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.states import GivenState

from .cells import grids_to_try, spans_the_reactions, too_sharp
from .continuum import in_the_limit
from .family import GridFamily, grid_family
from .search import Search
from .space import StateSpace, floors_of, state_space
from .starts import equilibrium_guesses, place_of, plain_guesses, steady_near
from .switching import BranchPoint
from .totals import held_at_initial_levels


class _Budget(NamedTuple):
    """How far the search goes by default, on a habitat of up to so many cells."""

    cells: float
    switches: int
    spectra: int


BUDGETS = (_Budget(500, 4, 400), _Budget(5000, 4, 150), _Budget(math.inf, 2, 50))
LISTED = 12  # Branch points that one remark names.
EXTINCT = 1e-7  # A state below this share of the floors is zero but for the corrector's error.
PATTERNED = 0.05  # A start with a ripple of this share of its size was meant as a pattern.


def pattern_diagram(
    problem: Problem, depth: int, switches: int | None, accuracy: float | None
) -> tuple[DiagramRecord, list[str]]:
    """The diagram with its warnings as its notes, and remarks on what it leaves out."""
    *rough_grids, last_grid = grids_to_try(problem)
    for grid in (*rough_grids, last_grid):
        family = grid_family(replace(problem, grid=grid))
        _require_effect(family)
        search = _search_from_guesses(family) if problem.state is None else _search_from(family, problem.state)
        if grid is not last_grid and not spans_the_reactions(family, search.branches):
            continue
        left = _switched(search, depth, switches)
        sharp = too_sharp(family, search.branches)
        if not sharp:
            break
    limits: dict[Point, Point] = {}
    notes = [*singular_walls(family.operator, family.problem.formulas), *search.notes]
    if accuracy is not None:
        limits, shortfalls = in_the_limit(search, accuracy)
        notes += shortfalls
        if not spans_the_reactions(family, search.branches):
            search.remarks.append("The cells are wide for these reactions, so points may be missing. Use more cells.")
    conditions = search.space.totals
    levels = conditions.levels(family.starting_value).tolist()
    diagram = DiagramRecord(
        model=problem.model,
        ranges={family.symbol.name: family.span},
        parameters=family.parameters,
        branches=[replace(b, _samples=tuple(limits.get(point, point) for point in b)) for b in search.branches],
        totals={total.name: level for total, level in zip(conditions.totals, levels, strict=True)},
        notes=notes,
        grid=_with_mask_read(family),
        boundary={field.name: wall for field, wall in problem.boundary.items()},
        accuracy=accuracy,
    )
    remarks = [*dict.fromkeys(search.remarks), *_unfollowed(family, [limits.get(b.point, b.point) for b in left])]
    remarks += _out_of_range(family, list(limits.values()))
    if sharp:
        numbers = ", ".join(map(str, sharp))
        remarks.append(f"On branch {numbers}, a pattern becomes too sharp for the grid. Check it with more cells.")
    return diagram, remarks


def _switched(search: Search, depth: int, switches: int | None) -> list[BranchPoint]:
    """Follow the branches that leave branch points, and return those points that are left."""
    if switches is not None:
        return search.switch(switches, depth, math.inf)
    budget = next(budget for budget in BUDGETS if search.space.family.habitat.sum() <= budget.cells)
    return search.switch(budget.switches, depth, budget.spectra)


def _require_effect(family: GridFamily) -> None:
    problem = family.problem
    parts = [*problem.model.equations.values(), *problem.parameters.values(), *problem.initial.values()]
    parts += [part for wall in family.operator.walls.values() for part in vars(wall).values()]
    if problem.state is not None:
        parts += problem.state.fields.values()
    if not any(isinstance(part, sp.Basic) and part.has(family.symbol) for part in parts):
        raise KinegenError(
            f"No equation, landscape, boundary or initial value depends on {family.symbol}. Vary another parameter."
        )


def _with_mask_read(family: GridFamily) -> Grid:
    grid = family.grid
    is_plain = grid.mask is None or isinstance(grid.mask, sp.Basic)
    return grid if is_plain else replace(grid, mask=family.habitat)


def _space_for(family: GridFamily, places: list[Vector]) -> StateSpace:
    space = state_space(family, places)
    return replace(space, totals=held_at_initial_levels(space.totals, family))


def _search_from_guesses(family: GridFamily) -> Search:
    """Every uniform branch or, where the habitat allows none, the steady states that plain guesses lead to."""
    equilibria = equilibrium_guesses(family)
    plain = plain_guesses(family, flat=not equilibria)
    search = Search(_space_for(family, equilibria if any(y[:-1].any() for y in equilibria) else plain))
    if search.uniform:
        for guess in equilibria or plain:
            search.seed_uniform(guess)
    else:
        found = [steady_near(search.space, y, relax=False) for y in equilibria]
        found += [steady_near(search.space, y) for y in plain]
        search = _search_through(search.space, [system.reference for system in found if system])
    if not search.branches:
        search.notes.append(
            f"No isolated steady state without a negative density was found in this range of {family.symbol}. "
            "Give a guess, or a run that has come to rest, with start=."
        )
    return search


def _search_through(space: StateSpace, solutions: list[Vector]) -> Search:
    """The branches through some steady states, which tell the sizes of the fields better than the guesses did."""
    family = space.family
    surviving = [y for y in solutions if (family.sizes(y[:-1]) > EXTINCT * space.floors).any()]
    search = Search(replace(space, floors=floors_of(family, surviving)) if surviving else space)
    for y in sorted(solutions, key=lambda y: not space.is_flat(y)):  # Flat branches locate their branch points best.
        if system := steady_near(search.space, y, relax=False):
            search.seed(system)
    return search


def _search_from(family: GridFamily, start: GivenState) -> Search:
    """The branch through a given state. A mere guess is also tried at other values of the parameter, nearest first."""
    own = family.starting_value
    space = _space_for(family, [place_of(family, start.fields, own)])
    search = Search(space)
    values = [own]
    if not start.is_computed:
        values += sorted(stations(*family.span).tolist(), key=lambda p: abs(p - own))
    for p in values:
        guess = place_of(family, start.fields, p)
        if system := steady_near(space, guess):
            if space.is_flat(system.reference) and not space.is_flat(guess, PATTERNED):
                search.remarks.append(f"start is patterned, but led to a uniform state at {family.symbol}={p:.6g}.")
            search.seed(system)
        if search.branches:
            return search
    raise KinegenError(
        f"Newton's method found no isolated steady state near start, at {family.symbol}={own:.6g}. Check that it "
        "belongs to these parameters and this boundary; if it is a run, that it has come to rest, and neither "
        "travels nor oscillates."
    )


def _unfollowed(family: GridFamily, left: list[Point]) -> list[str]:
    """A remark on the branch points at which the search did not switch, if there are any."""
    if not left:
        return []
    values = sorted(point.parameters[family.symbol.name] for point in left)
    listed = ", ".join(f"{value:.6g}" for value in values[:LISTED])
    if len(values) > LISTED:
        listed += f" and {len(values) - LISTED} more"
    return [f"The branches that leave at {family.symbol.name}={listed} were not followed. Raise switches or depth."]


def _out_of_range(family: GridFamily, points: list[Point]) -> list[str]:
    """A remark on the points that only the grid's error had brought into the range."""
    name, (low, high) = family.symbol.name, family.span
    values = sorted(point.parameters[name] for point in points if not low <= point.parameters[name] <= high)
    listed = ", ".join(f"{value:.6g}" for value in values[:LISTED])
    return [f"The points at {name}={listed} are in the range on this grid, but not in the PDE."] if values else []
