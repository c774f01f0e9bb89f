"""Warn of parts of a problem that can have no effect. They are the traces of terms that sympy evaluated away."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import sympy as sp

from kinegen.codegen.errors import warn
from kinegen.codegen.language.boundary import Condition
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import Coordinate, Noise, Operator
from kinegen.codegen.language.scenario import Scenario
from kinegen.codegen.model import Model

from .problem import Problem, RunSettings


def warn_of_idle_parts(problem: Problem) -> None:
    """Warn of unused parameters, and of a grid on which nothing can move, at a model's first run.

    An analysis is not judged so, as only a run gives all that could use a parameter.
    """
    model = problem.model
    warn_of_unused_parameters(model, _given(problem))
    if not model.parsed.is_reviewed and _lacks_transport(problem):
        warn(
            "No equation has laplacian, div or kinesis, so nothing moves between the grid's cells. "
            f"{_lost_term(model)} If that is meant, add D*laplacian({model.fields[0]}) with D=0."
        )
    model.parsed.is_reviewed = True


def warn_of_unused_parameters(model: Model, given: Any = ()) -> None:
    """Warn, once for each model, of parameters that are in no equation, no scenario and nothing that was `given`."""
    if model.parsed.is_reviewed or not (idle := _unused(model, given)):
        return
    model.parsed.is_reviewed = True
    names = ", ".join(symbol.name for symbol in idle)
    subject = f"the parameter {names}. Remove it" if len(idle) == 1 else f"the parameters {names}. Remove them"
    warn(f"Nothing in {model.name} uses {subject}, or look for a missing term. {_lost_term(model)}")


def warn_of_idle_range(problem: Problem) -> None:
    """Warn if nothing uses a parameter that is varied."""
    model = problem.model
    for symbol in _unused(model, _given(problem)):
        if symbol in problem.ranges:
            warn(f"No equation uses {symbol}, so varying it changes nothing. {_lost_term(model)}")


def _lost_term(model: Model) -> str:
    """A sentence on the likely loss: the diffusion of a field that does not move, or else a drift."""
    still = next((field for field, rate in model.equations.items() if not rate.has(Operator)), None)
    field = model.fields[0] if still is None else still
    typed = f"diff({field}, x)" if still is None else f"diff({field}, x, 2)"
    form = f"div({field}*grad(x))" if still is None else f"laplacian({field})"
    return f"sympy makes a derivative such as {typed} zero; if you wrote one, write {form}."


def _given(problem: Problem) -> tuple[Any, ...]:
    return problem.parameters, problem.initial, problem.boundary, problem.grid, problem.settings


def _lacks_transport(problem: Problem) -> bool:
    """Whether nothing moves although the start is uneven or a wall is open.

    From an even start, cells that differ only by a landscape are a usual way to run many copies of an ODE.
    """
    grid, parsed = problem.grid, problem.model.parsed
    if not isinstance(grid, Grid) or math.prod(grid.cells or [2]) == 1 or parsed.is_spatial or parsed.vectors:
        return False
    return bool(problem.boundary) or not all(map(_is_even, problem.initial.values()))


def _is_even(value: Any) -> bool:
    if isinstance(value, sp.Basic):
        return not value.has(Coordinate, Noise)
    return isinstance(value, Real)


def _unused(model: Model, given: Any) -> list[sp.Symbol]:
    used = {symbol.name for symbol in _symbols([model.equations, model.parameters, model.scenarios, given])}
    return [symbol for symbol in model.parameters if symbol.name not in used]


def _symbols(value: Any) -> Iterator[sp.Symbol]:
    """The symbols in the values, and not the keys, of settings that are nested in any way."""
    if isinstance(value, sp.Basic):
        yield from symbols_in(value)
    elif isinstance(value, (Scenario, Grid, Condition, RunSettings)):
        yield from _symbols(vars(value))
    elif isinstance(value, (Mapping, list, tuple, sp.MatrixBase)):
        for item in value.values() if isinstance(value, Mapping) else value:
            if not isinstance(item, (int, float)):
                yield from _symbols(item)
