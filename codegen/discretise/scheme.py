"""The semi-discrete form of a model: what is computed in each cell, on each face and at each wall.

Every kernel is emitted from a `Scheme`, and the Jacobian and tangent kernels are derivatives of the same one.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from kinegen.codegen.language.boundary import SIDES, Condition
from kinegen.codegen.language.calculus import branches, symbols_in
from kinegen.codegen.language.names import Names
from kinegen.codegen.language.operators import Coordinate

Offset = tuple[int, int, int]
HERE: Offset = (0, 0, 0)

# Facts of the grid, which the runtime supplies along with the parameters and their maps.
SPACING = tuple(Coordinate(f"d{axis}", positive=True) for axis in "xyz")
WALL_POSITION = tuple(Coordinate(f"{side[0]}_{'low' if '-' in side else 'high'}", real=True) for side in SIDES)
HABITAT = Coordinate("habitat", real=True)
OPEN = tuple(Coordinate(f"open_{axis}", real=True) for axis in "xyz")  # 1 where a cell's upper face can be crossed.


@dataclass(frozen=True)
class Setting:
    """Everything, other than the model, that shapes the generated code. Sizes and numbers are not part of it."""

    ndim: int
    masked: bool = False
    maps: tuple[sp.Symbol, ...] = ()  # Parameters that vary in space alone.
    schedules: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()  # Parameters that vary in time.
    walls: tuple[tuple[sp.Symbol, int, Condition], ...] = ()  # A field, a side and its condition, unless closed.


class Fixed(sp.Symbol):
    """A number that is the same in every cell."""

    __slots__ = ()


class Local(sp.Symbol):
    """A quantity of one cell. `u@1,0,0` is the `u` of the next cell along x."""

    __slots__ = ()

    @property
    def quantity(self) -> Local:
        """The same quantity, in the cell itself."""
        return Local(self.name.partition("@")[0], real=True)

    @property
    def offset(self) -> Offset:
        """Which cell it belongs to."""
        i, j, k = map(int, (self.name.partition("@")[2] or "0,0,0").split(","))
        return i, j, k

    def moved(self, by: Offset) -> Local:
        """The same quantity, that many cells further on."""
        offset = tuple(a + b for a, b in zip(self.offset, by, strict=True))
        return self.quantity if offset == HERE else Local(f"{self.quantity}@{','.join(map(str, offset))}", real=True)


TIME = Fixed("time", real=True)


@dataclass(frozen=True)
class Entry:
    """The derivative of one component's rate by a component at an offset; by time, where `column` is None."""

    row: int
    column: int | None
    offset: Offset = HERE


@dataclass(frozen=True)
class Scheme:
    """All that a kernel computes, as expressions in the quantities of a cell and its neighbours."""

    ndim: int
    gated: bool  # Closed faces are read from the OPEN maps. Otherwise mirrored ghost cells close the walls.
    parameters: Mapping[Fixed, sp.Symbol]
    maps: Mapping[Local, sp.Basic]  # What the runtime evaluates, once, to fill each map.
    state: tuple[Local, ...]  # A vector has one component per axis, held on each cell's upper face.
    cells: Mapping[Local, sp.Expr]  # Stored for the neighbours to read.
    faces: Mapping[Local, sp.Expr]  # Stored for each cell's upper face.
    results: Mapping[Local, sp.Expr]  # With all walls closed.
    walls: Mapping[int, Mapping[Local, sp.Expr]]  # What each open side adds to the results of the cells along it.
    entries: tuple[Entry, ...] | None = None  # What the results are, unless they are the rates of the state.
    title: str = ""  # For the banner of the generated file.
    notes: tuple[str, ...] = ()  # For a comment above the results.
    labels: Mapping[sp.Basic, str] = field(default_factory=dict)  # Names for expressions in the generated code.

    @property
    def expressions(self) -> list[sp.Expr]:
        """Every expression that is computed."""
        return [e for part in (self.cells, self.faces, self.results, *self.walls.values()) for e in part.values()]

    @cached_property
    def reach(self) -> int:
        """How many cells away the results read, walls aside: 1, or 2 for the slopes of a drift."""
        values = [*self.faces.values(), *self.results.values()]
        return max([1, *(abs(steps) for value in values for q in locals_in(value) for steps in q.offset)])

    @cached_property
    def timed(self) -> bool:
        """Whether time appears in any of them."""
        return any(TIME in symbols_in(expression) for expression in self.expressions)


def names_beside(scheme: Scheme) -> Names:
    """A source of names that the scheme's quantities do not have."""
    names = Names()
    for quantity in (*scheme.state, *scheme.maps, *scheme.cells, *scheme.faces):
        names.new(quantity.name)
    return names


def along(axis: int, steps: int = 1) -> Offset:
    """The offset of the cell that many steps along an axis."""
    i, j, k = (steps if other == axis else 0 for other in range(3))
    return i, j, k


def locals_in(expression: sp.Basic) -> list[Local]:
    """The quantities of cells that an expression reads, in a fixed order."""
    return sorted((s for s in symbols_in(expression) if isinstance(s, Local)), key=lambda s: s.name)


def shifted(expression: sp.Expr, by: Offset) -> sp.Expr:
    """The same expression, seen from the cell at that offset."""
    return expression if by == HERE else expression.xreplace({s: s.moved(by) for s in locals_in(expression)})


def gate(value: sp.Expr, opening: sp.Expr | None, otherwise: sp.Expr = sp.S.Zero) -> sp.Expr:
    """The value where the map `opening` is positive, or if there is no map.

    It is a selection and not a product, as the value may be NaN where the map is 0.
    """
    return value if opening is None else branches((value, sp.Gt(opening, 0, evaluate=False)), (otherwise, sp.true))
