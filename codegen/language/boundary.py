"""Conditions at the walls of a box. Values are numbers, or expressions in position, time and parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from kinegen.codegen.errors import SpecError, suggest

from .declarations import Declarations
from .grid import Grid
from .operators import VectorField
from .validate import as_expression, check_expression

SIDES = ("x-", "x+", "y-", "y+", "z-", "z+")


@dataclass(frozen=True)
class Condition:
    """What holds for a field on a wall."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, as_expression(value, f"The {name} of {type(self).__name__}"))


@dataclass(frozen=True)
class NoFlux(Condition):
    """Nothing crosses the wall, by diffusion and drift together. A vector field has no normal component."""


@dataclass(frozen=True)
class Dirichlet(Condition):
    """The field has this value on the wall."""

    value: Any


@dataclass(frozen=True)
class Flux(Condition):
    """This amount enters per unit of wall and of time, by diffusion and drift together."""

    inward: Any


@dataclass(frozen=True)
class Robin(Condition):
    """a*u + b*du/dn = value, where n is the outward normal."""

    a: Any
    b: Any
    value: Any


Walls = dict[tuple[sp.Symbol, int], Condition]
"""The condition for a field on a side, numbered as in `SIDES`. Closed walls are left out."""


def resolve_walls(declared: Declarations, boundary: Mapping[Any, Any] | None, grid: Grid | None) -> Walls:
    """Check a `boundary` argument, and give the condition of each field on each side that is not closed."""
    walls: Walls = {}
    for field, given in declared.by_field(boundary, "boundary").items():
        for side, condition in _by_side(field, given, grid).items():
            if not isinstance(condition, Condition):
                raise SpecError(
                    f"The boundary of {field} must be NoFlux(), Dirichlet(value), Flux(inward) or "
                    f"Robin(a, b, value), but is {condition!r}."
                )
            for value in vars(condition).values():
                check_expression(value, f"The boundary of {field}", declared.parameters)
            if not isinstance(condition, NoFlux):
                walls[field, side] = _canonical(field, condition)
    return walls


def _by_side(field: sp.Symbol, given: Any, grid: Grid | None) -> dict[int, Any]:
    """One condition for all walls, or a mapping from the names of sides, by the sides' numbers."""
    sides = [] if grid is None else [s for s in range(2 * grid.ndim) if not grid.periodic[s // 2]]
    if not sides and given != NoFlux():
        raise SpecError(
            f"{field} has a boundary condition, but {'there is no grid' if grid is None else 'the grid is periodic'}, "
            f"so there are no walls. Remove the condition, or replace a scenario's with NoFlux()."
        )
    if not isinstance(given, Mapping):
        return dict.fromkeys(sides, given)
    names = [SIDES[side] for side in sides]
    for name in given:
        if name not in names:
            reason = "a wall of this grid (periodic axes have none)" if name in SIDES else "a side"
            raise SpecError(f"In the boundary of {field}, {name!r} is not {reason}. {suggest(str(name), names)}")
    return {SIDES.index(name): condition for name, condition in given.items()}


def _canonical(field: sp.Symbol, condition: Condition) -> Condition:
    """The condition, with a Robin one that has no derivative written as Dirichlet."""
    if isinstance(condition, Robin) and condition.b.is_zero:
        if condition.a.is_zero:
            raise SpecError(f"The Robin condition of {field} has a = b = 0, which says nothing. Set one of them.")
        condition = Dirichlet(condition.value / condition.a)
    if isinstance(field, VectorField) and not (isinstance(condition, Dirichlet) and condition.value.is_zero):
        raise SpecError(
            f"The vector field {field} takes NoFlux(), for no normal component, or Dirichlet(0), for no component "
            f"at all; it was given {condition}."
        )
    return condition
