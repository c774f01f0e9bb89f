"""Conditions at the walls of a box. Values are numbers, or expressions in position, time and parameters."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import sympy as sp

from kinegen.codegen.errors import SpecError, suggest

from .declarations import Declarations
from .grid import Grid
from .operators import VectorField
from .validate import as_expression, check_expression

SIDES = ("x-", "x+", "y-", "y+", "z-", "z+")

# For messages: what other programs and books call the sides and the conditions.
_EVERYDAY_SIDES = {"left": "x-", "right": "x+", "bottom": "y-", "top": "y+"}
_EVERYDAY_SIDES |= {"west": "x-", "east": "x+", "south": "y-", "north": "y+"}
_WORDS = {
    "neumann|noflux|zeroflux|closed|reflect|insulat|natural|none": "NoFlux()",
    "robin|mixed": "Robin(1, 1, 0)",
    "flux": "Flux(1)",
}
_FIELDS_SHOWN = 4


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
    for field, given in by_field(declared, boundary).items():
        for side, condition in _by_side(field, given, grid).items():
            for value in vars(condition).values():
                check_expression(value, f"The boundary of {field}", declared.parameters)
            if not isinstance(condition, NoFlux):
                walls[field, side] = _canonical(field, condition)
    return walls


def by_field(declared: Declarations, boundary: Any) -> dict[sp.Symbol, Any]:
    """A `boundary` argument by the fields' symbols, once each entry is a condition or a dictionary of them."""
    names = {field.name for field in declared.fields}
    is_by_side = isinstance(boundary, Mapping) and any(_side_name(key) and key not in names for key in boundary)
    if is_by_side or not isinstance(boundary, Mapping | None):
        raise SpecError(
            f"boundary must be a dictionary by field, but is {boundary!r}. {_fix(declared.fields, boundary)}"
        )
    given = declared.by_field(boundary, "boundary")
    for field, entry in given.items():
        for condition in entry.values() if isinstance(entry, Mapping) else [entry]:
            if not isinstance(condition, Condition):
                raise SpecError(
                    f"The boundary of {field} must be NoFlux(), Dirichlet(value), Flux(inward) or "
                    f"Robin(a, b, value), but is {condition!r}. {_fix([field], entry)}"
                )
    return given


def _fix(fields: Sequence[sp.Symbol], given: Any) -> str:
    """A sentence with the argument that gives these fields the walls that were likely meant."""
    if "periodic" in str(given).lower():
        return "Leave it out: it is the grid that has periodic axes, as in Grid([(0, 1)], 100, periodic=True)."
    entry = _as_written(given)
    closed = " Closed walls are also the default." if entry == "NoFlux()" else ""
    return f"Write boundary={{{', '.join(f'{field}: {entry}' for field in fields[:_FIELDS_SHOWN])}}}.{closed}"


def _as_written(given: Any) -> str:
    """The condition, or the dictionary of them by side, that a word, a value or a list of either stands for."""
    if isinstance(given, (list, tuple)) and len(given) in (2, 4, 6):
        given = dict(zip(SIDES, given, strict=False))
    if isinstance(given, Mapping):
        return "{" + ", ".join(f'"{_side_name(key) or "x-"}": {_as_written(item)}' for key, item in given.items()) + "}"
    if isinstance(given, Condition):
        return f"{type(given).__name__}({', '.join(map(str, vars(given).values()))})"
    if isinstance(given, sp.Eq):
        return f"Flux({given.rhs})" if given.has(sp.Derivative) else f"Dirichlet({given.rhs})"
    if isinstance(given, (Real, sp.Expr)):
        return f"Dirichlet({given})"
    word = re.sub("[^a-z]", "", str(getattr(given, "__name__", given)).lower())
    return next((form for pattern, form in _WORDS.items() if re.search(pattern, word)), "Dirichlet(0)")


def _side_name(key: Any) -> str | None:
    """The side that a key names, in kinegen's words or in everyday ones."""
    return key if key in SIDES else _EVERYDAY_SIDES.get(key)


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
            if _side_name(name) in names:
                raise SpecError(f"In the boundary of {field}, {name!r} is not a side. Write {_as_written(given)}.")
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
