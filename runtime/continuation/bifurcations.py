"""The whole bifurcation diagram of a model, from the ranges of one or two parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.ranges import Vary
from kinegen.runtime.problem.resolver import GUESS, START, Spec, pose

from .cycles.branches import cycle_branches
from .diagram import Diagram
from .equilibria.atlas import MOST_POINTS, Atlas
from .equilibria.family import FAMILIES, Family
from .equilibria.one_parameter import equilibrium_branches, equilibrium_paths
from .equilibria.reduction import idle_parameters, totals_of
from .equilibria.scatter import scattered
from .equilibria.seeds import survey
from .equilibria.slices import slices
from .equilibria.steady import Equilibria
from .equilibria.two_parameters import curves
from .records import REGULAR, Branch, shortfalls, where

_CLEAR_OF_THE_ENDS = 1e-3  # As a share of a range, at whose ends a model often degenerates.
_DEFAULT_ACCURACY = 1e-3
_RANGES_WANTED = 'Give the ranges of one or two parameters, as in {"nu": (0, 0.2)}.'


def bifurcations(
    model: Spec,
    vary: Mapping[Any, tuple[float, float]],
    cycles: bool = False,
    grid: Grid | None = None,
    boundary: Mapping[Any, Any] | None = None,
    start: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    initial: Any = None,
    depth: int = 2,
    switches: int | None = None,
    accuracy: float | None = None,
) -> Diagram:
    """With one range in `vary`, every branch of uniform equilibria; with two, the curves of their special points.

    For a model with transport, the diagram's `onsets` say where waves begin to grow on those equilibria.

    `cycles` adds the periodic orbits from each Hopf point, and those that branch from them in turn, `depth` times
    over. `start` is a guess at one more equilibrium. A conserved total is held at its value in the scenario's initial
    state, which `initial` amends; `start` does so too. A branch that is cut short stays in the result, with a warning.

    With a `grid`, the steady states of the discretised PDE in one parameter. `start` may then be a guess, a point or
    a run, and only the branches that it leads to are followed. The patterns that leave up to `switches` branch points
    are followed too, `depth` times over; the diagram's notes name the rest. With `accuracy`, each special point is
    found again on finer grids, until its parameter's value in the PDE itself is known to that share. It is 1e-3 for a
    grid that has no cells.
    """
    if grid is None and (boundary is not None or switches is not None):
        raise KinegenError(f"{'switches' if boundary is None else 'boundary'} needs a grid. Give grid= (--cells).")
    accuracy = _checked_accuracy(accuracy, grid)
    problem = pose(
        model,
        scenario,
        grid=... if grid is None else grid,
        boundary=boundary,
        parameters=parameters,
        initial=initial,
        state=start,
        role=GUESS if grid is None else START,
        vary=Vary(vary, (1, 2), _RANGES_WANTED),
    )
    ranges = {symbol: (min(ends), max(ends)) for symbol, ends in problem.ranges.items()}
    problem = replace(problem, ranges=ranges)
    if cycles and len(ranges) > 1:
        raise KinegenError("Cycles are followed in one parameter. Vary only one, and set the other to a value.")
    if not isinstance(depth, Integral) or depth < 0:
        raise KinegenError(f"depth is a whole number from 0 up; it was given {depth!r}.")
    if switches is not None and (not isinstance(switches, Integral) or switches < 0):
        raise KinegenError(f"switches is a whole number from 0 up; it was given {switches!r}.")
    if grid is not None:
        if cycles or len(ranges) > 1:
            raise KinegenError(
                "On a grid, steady states are followed in one parameter. Leave out the grid (--cells), or else "
                f"{'cycles' if cycles else 'one of the ranges'}."
            )
        from .patterns.diagrams import pattern_diagram

        with np.errstate(all="ignore"):
            record, remarks = pattern_diagram(problem, depth, switches, accuracy)
        faults = [*record.notes, *shortfalls(record.branches, tuple(record.ranges))]
        for fault in faults:
            warn(fault)
        return Diagram(**vars(record) | {"notes": [*faults, *remarks], "_scenario": scenario})
    with np.errstate(all="ignore"):  # Trial steps leave the model's domain; what is not finite fails its step.
        diagram = _uniform_diagram(problem, cycles, depth, scenario)
    _require_effect(problem, diagram)
    for note in diagram.notes:
        warn(note)
    return diagram


def _checked_accuracy(accuracy: Any, grid: Grid | None) -> float | None:
    if accuracy is None:
        return _DEFAULT_ACCURACY if isinstance(grid, Grid) and not grid.cells else None
    if not isinstance(accuracy, Real) or not 0 < float(accuracy) < 1:
        raise KinegenError(
            f"accuracy is the error allowed, as a share of a point's value, such as 1e-6; it is {accuracy!r}."
        )
    if grid is None:
        raise KinegenError(
            "accuracy needs a grid, as it bounds the error that cells make. Give grid= (--cells), or leave it out: "
            "the points of uniform states have no such error."
        )
    return float(accuracy)


def _uniform_diagram(problem: Problem, cycles: bool, depth: int, scenario: str | None) -> Diagram:
    found = survey(problem)
    family, notes, atlas = found.family, list(found.notes), Atlas(found.family)
    seeds = [*_from_guess(family, problem.uniform_state, notes), *found.seeds]
    cuts = list(slices(family, seeds)) if len(family.varied) == 2 else []
    if cuts:
        branches = curves(family, seeds, cuts, atlas, notes)
    else:
        regular, limits = sp.sift(seeds, lambda w: not family.is_limit(w), binary=True)
        paths = equilibrium_paths(family, [*regular, *scattered(family, seeds), *limits], atlas)
        branches = equilibrium_branches(family, paths)
        notes += _unmarked_changes(family, branches)
        if not branches:
            notes.append(
                f"No isolated equilibrium without a negative density was found in this range of {family.varied[0]}."
            )
    if atlas.full:
        notes.append(f"The search stopped at {MOST_POINTS} points, and there may be more branches.")
    if cycles:
        branches += cycle_branches(family, branches, depth, notes)
    diagram = Diagram(
        model=problem.model,
        ranges={symbol.name: span for symbol, span in problem.ranges.items()},
        parameters=family.parameters,
        branches=branches,
        totals=found.totals,
        notes=[*notes, *shortfalls(branches, family.varied)],
        _cuts=cuts,
        _scenario=scenario,
        _initial=problem.initial if found.totals else None,
    )
    FAMILIES[diagram] = family
    return diagram


def _unmarked_changes(family: Family, branches: list[Branch]) -> list[str]:
    """A note for each change of stability on a kink, where the eigenvalues jump and so mark no special point."""
    return [
        f"Branch {number} changes its stability near {where(b, family.varied, 4)}, on a kink of the rates. Its "
        "eigenvalues jump there, so that is no special point."
        for number, branch in enumerate(branches)
        for a, b in pairwise(list(branch)[1:-1])
        if a.kind == b.kind == REGULAR
        and {a.stability, b.stability} == {"stable", "unstable"}
        and any(family.kinks(family.place(point)) for point in (a, b))
    ]


def _require_effect(problem: Problem, diagram: Diagram) -> None:
    """A parameter of transport alone has a place in a diagram if waves set in as it changes."""
    idle = idle_parameters(problem, totals_of(problem))
    if idle and not diagram.onsets:
        no_waves = ", and no waves set in over the range" if problem.model.parsed.is_spatial else ""
        raise KinegenError(
            f"The reactions do not depend on {idle[0]}, so no uniform state changes with it{no_waves}. Vary a "
            "parameter of the reactions; kinegen.threshold says whether a state is stable throughout."
        )


def _from_guess(family: Family, guess: Vector | None, notes: list[str]) -> list[Vector]:
    """The equilibrium nearest to the guess, at the parameters' own values or the nearest in range."""
    if guess is None:
        return []
    low, high = family.ranges.T
    margin = _CLEAR_OF_THE_ENDS * (high - low)
    w = family.place_of(
        guess, np.clip([family.parameters[name] for name in family.varied], low + margin, high - margin)
    )
    system = Equilibria(family, family.absent_at(w))
    if (y := system.solve(w[system.unknowns])) is None:
        notes.append(
            "Newton's method found no equilibrium near start. The diagram holds the branches found without it."
        )
        return []
    return [system.place(y)]
