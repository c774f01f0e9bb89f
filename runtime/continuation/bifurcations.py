"""The whole bifurcation diagram of a model, from the ranges of one or two parameters."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.parameters import check_sign
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.problem.specs import as_model
from kinegen.runtime.problem.values import uniform_values

from .cycles.branches import cycle_branches
from .diagram import Diagram
from .equilibria.atlas import MOST_POINTS, Atlas
from .equilibria.family import Family
from .equilibria.one_parameter import equilibrium_branches, equilibrium_paths
from .equilibria.reduction import Question
from .equilibria.scatter import scattered
from .equilibria.seeds import survey
from .equilibria.steady import Equilibria
from .equilibria.two_parameters import curves
from .records import Branch
from .summary import where


def bifurcations(
    model: Model | str | os.PathLike[str],
    vary: Mapping[Any, tuple[float, float]],
    cycles: bool = False,
    grid: Grid | None = None,
    boundary: Mapping[Any, Any] | None = None,
    start: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    initial: Mapping[Any, Any] | None = None,
    depth: int = 2,
    switches: int | None = None,
) -> Diagram:
    """With one range in `vary`, every branch of uniform equilibria; with two, the curves of their special points.

    `cycles` adds the periodic orbits from each Hopf point, and those that branch from them in turn, `depth` times
    over. `start` is a guess at one more equilibrium. A conserved total is held at its value in the scenario's initial
    state, which `initial` amends; `start` does so too. A branch that is cut short stays in the result, with a warning.

    With a `grid`, the steady states of the discretised PDE in one parameter. `start` may then be a guess, a point or
    a run, and only the branches that it leads to are followed. The patterns that leave up to `switches` branch points
    are followed too, `depth` times over; the diagram's notes name the rest.
    """
    model = as_model(model)
    ranges = checked_ranges(model, vary)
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
        from .patterns.diagrams import pattern_diagram, problem_of

        problem = problem_of(model, ranges, grid, boundary, parameters, scenario, start)
        with np.errstate(all="ignore"):
            diagram, remarks = pattern_diagram(problem, start, scenario, initial, depth, switches)
        faults = [*diagram.notes, *shortfalls(diagram.branches, tuple(diagram.ranges))]
        for fault in faults:
            warn(fault)
        return replace(diagram, notes=[*faults, *remarks])
    if boundary is not None or switches is not None:
        raise KinegenError(f"{'switches' if boundary is None else 'boundary'} needs a grid. Give grid= (--cells).")
    guess = _guess(model, start)
    question = Question(model, ranges, _values(model, ranges, parameters, scenario), scenario, initial or guess)
    with np.errstate(all="ignore"):  # Trial steps leave the model's domain; what is not finite fails its step.
        diagram = _uniform_diagram(question, guess, cycles, depth)
    for note in diagram.notes:
        warn(note)
    return diagram


def _uniform_diagram(question: Question, guess: dict[sp.Symbol, float] | None, cycles: bool, depth: int) -> Diagram:
    found = survey(question)
    family, notes, atlas = found.family, list(found.notes), Atlas(found.family)
    seeds = [*_from_guess(family, guess, notes), *found.seeds]
    if len(family.varied) == 2:
        branches = curves(family, seeds, atlas, notes)
    else:
        branches = equilibrium_branches(family, equilibrium_paths(family, [*seeds, *scattered(family, seeds)], atlas))
        if not branches:
            notes.append(
                f"No isolated equilibrium without a negative density was found in this range of {family.varied[0]}."
            )
    if atlas.full:
        notes.append(f"The search stopped at {MOST_POINTS} points, and there may be more branches.")
    if cycles:
        branches += cycle_branches(family, branches, depth, notes)
    return Diagram(
        model=question.model,
        ranges={symbol.name: span for symbol, span in question.ranges.items()},
        parameters=family.parameters,
        branches=branches,
        totals=found.totals,
        notes=[*notes, *shortfalls(branches, family.varied)],
        _scenario=question.scenario,
        _initial=question.initial,
    )


def shortfalls(branches: list[Branch], varied: tuple[str, ...]) -> list[str]:
    return [
        f"Branch {number} ({branch.kind}) stops early, at {where(point, varied)}: {end.reason}."
        for number, branch in enumerate(branches)
        for end, point in zip(branch.ends, (branch[0], branch[-1]), strict=True)
        if end.premature
    ]


def checked_ranges(model: Model, vary: Any) -> dict[sp.Symbol, tuple[float, float]]:
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise KinegenError(
            f"Give the ranges of one or two parameters, as in {{'nu': (0, 0.2)}}; it was given {vary!r}."
        )
    ranges = {}
    for symbol, span in model.parsed.by_parameter(vary).items():
        try:
            low, high = map(float, () if isinstance(span, str) else span)
        except (TypeError, ValueError):
            raise KinegenError(f"The range of {symbol} is two numbers, (low, high); it was given {span!r}.") from None
        if not (math.isfinite(high - low) and high - low > 1e-9 * max(abs(low), abs(high))):
            raise KinegenError(f"The range of {symbol} must be finite, with low below high; it was given {span!r}.")
        check_sign(symbol, low, high)
        ranges[symbol] = low, high
    if len(ranges) < len(vary):
        raise KinegenError(f"{next(iter(ranges))} is varied twice. Give each parameter once.")
    return ranges


def _values(
    model: Model, ranges: dict[sp.Symbol, tuple[float, float]], parameters: Any, scenario: str | None
) -> dict[sp.Symbol, float]:
    """A varied parameter needs no number of its own, and may be a landscape in the scenario."""
    given = model.parsed.by_parameter(parameters)
    own = {
        **model.parameters,
        **model.parsed.by_parameter(model._scenario(scenario).parameters if scenario else None),
        **given,
    }
    middles = {symbol: sum(span) / 2 for symbol, span in ranges.items() if not _is_number(own[symbol])}
    return uniform_values(model, {**given, **middles}, scenario)


def _is_number(value: Any) -> bool:
    return isinstance(value, (int, float, np.number)) or (isinstance(value, sp.Expr) and bool(value.is_number))


def _guess(model: Model, start: Any) -> dict[sp.Symbol, float] | None:
    if start is None:
        return None
    values = {
        **dict.fromkeys(model.parsed.vectors, 0.0),
        **model.parsed.by_field(getattr(start, "state", start), "start"),
    }
    for field in model.fields:
        if not (_is_number(values.get(field)) and math.isfinite(values[field])):
            raise KinegenError(f"start needs a finite number for each field, and has none for {field}.")
    return {field: float(values[field]) for field in model.fields}


def _from_guess(family: Family, guess: dict[sp.Symbol, float] | None, notes: list[str]) -> list[Vector]:
    """The equilibrium nearest to the guess, at the parameters' own values or the nearest in range."""
    if guess is None:
        return []
    named, (low, high) = {field.name: value for field, value in guess.items()}, family.ranges.T
    values = np.clip(
        [family.parameters[name] for name in family.varied], low + 1e-3 * (high - low), high - 1e-3 * (high - low)
    )
    w = np.append([named[name] for name in family.names[: family.size]], values)
    system = Equilibria(family, family.absent_at(w))
    if (y := system.solve(w[system.unknowns])) is None:
        notes.append(
            "Newton's method found no equilibrium near start. The diagram holds the branches found without it."
        )
        return []
    return [system.place(y)]
