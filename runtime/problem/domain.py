"""The cells that a run covers: a grid with its mask read in, or the single point of an ODE."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.discretise.scheme import HABITAT, OPEN, SPACING, WALL_POSITION
from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.grid import SPECTRAL, Grid
from kinegen.codegen.language.operators import AXES, t
from kinegen.codegen.language.rewrite import function_form, looks_like_formula, without_quotes
from kinegen.codegen.language.validate import check_expression
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.numerics.arrays import is_sound
from kinegen.runtime.numerics.formulas import evaluate

_LEAST_COPIES = 10  # Of the state, in the leanest run.


@dataclass(frozen=True, eq=False)
class Domain:
    grid: Grid | None = None
    habitat: NDArray[np.bool_] | None = None  # None if all of it is.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.cells if self.grid else ()

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return self.grid.periodic if self.grid else ()

    @property
    def is_spectral(self) -> bool:
        return self.grid is not None and self.grid.space == SPECTRAL

    @property
    def is_staggered(self) -> bool:
        """Whether a vector's components are held on the cells' upper faces, and not at their centres."""
        return self.grid is not None and not self.is_spectral

    @property
    def cell_volume(self) -> float:
        return math.prod(self.grid.spacing) if self.grid else 1.0

    @cached_property
    def facts(self) -> dict[sp.Symbol, Any]:
        """The values of the coordinates and of the grid's own symbols. Arrays broadcast to `shape`."""
        if self.grid is None:
            return {}
        facts: dict[sp.Symbol, Any] = {HABITAT: np.True_ if self.habitat is None else self.habitat}
        for symbols, values in (
            (AXES, np.meshgrid(*self.grid.centres, indexing="ij", sparse=True)),
            (SPACING, self.grid.spacing),
            (WALL_POSITION, [end for ends in self.grid.bounds for end in ends]),
            (OPEN, map(self._open_faces, range(self.ndim))),
        ):
            facts.update(zip(symbols, values, strict=False))
        return facts

    def evaluate(self, expression: sp.Basic, values: Mapping[sp.Basic, Any], what: str) -> NDArray[Any]:
        """An expression's value in each cell."""
        self.require_axes(expression, what)
        return np.broadcast_to(evaluate(expression, {**self.facts, **values}), self.shape)

    def require_axes(self, expression: sp.Basic, what: str) -> None:
        for axis in AXES[self.ndim :]:
            if axis in symbols_in(expression):
                has = f"the grid has no {axis} axis" if self.grid else "there is no grid"
                raise KinegenError(f"{what} depends on {axis}, but {has}. Change one or the other.")

    def place(self, cell: int) -> str:
        """Where a cell is, as the end of a sentence."""
        if self.grid is None:
            return ""
        centres = (axis[i] for axis, i in zip(self.grid.centres, np.unravel_index(cell, self.shape), strict=True))
        return " at " + ", ".join(f"{axis}={centre:.6g}" for axis, centre in zip(AXES, centres, strict=False))

    def checked(self, values: NDArray[Any], what: str, nonnegative: bool = False) -> NDArray[np.float64]:
        """The values, with zeros outside the habitat, once they are known to be fit for use."""
        values = np.require(
            values if self.habitat is None else np.where(self.habitat, values, 0.0), np.float64, ["W", "E"]
        )
        if is_sound(values, nonnegative):
            return values
        for bad, fault in ((~np.isfinite(values), "a finite number"), (nonnegative & (values < 0), "non-negative")):
            if bad.any():
                cell = int(bad.argmax())
                fix = "Correct it." if "finite" in fault else "Correct it, or guard it with Max(0, ...)."
                raise KinegenError(f"{what} must be {fault}, but is {values.flat[cell]:.6g}{self.place(cell)}. {fix}")
        return values

    def _open_faces(self, axis: int) -> NDArray[np.bool_]:
        line = [n if a == axis else 1 for a, n in enumerate(self.shape)]
        habitat = np.ones(line, bool) if self.habitat is None else self.habitat
        faces = habitat & np.roll(habitat, -1, axis)
        np.moveaxis(faces, axis, 0)[-1] &= self.periodic[axis]
        return faces


def refuse_formula_in_quotes(source: Any, what: str, folder: str | None) -> None:
    """Text names a file. If there is no such file and the text reads as a formula, say that, and not the first."""
    is_formula = isinstance(source, str) and looks_like_formula(source)
    if is_formula and not any(os.path.exists(os.path.join(place, source)) for place in ("", folder or "")):
        raise KinegenError(
            f"{what} is the text {source!r}, and text names a file. Write a number or a formula without quotes: "
            f"{without_quotes(source)}"
        )


def domain_of(grid: Grid | None, numbers: Mapping[sp.Symbol, float], fields: int, folder: str | None) -> Domain:
    if grid is None:
        return Domain()
    if not isinstance(grid, Grid):
        raise KinegenError(f"grid must be a Grid, as in Grid([(0, 1)], cells=100), or None; it is {grid!r}.")
    grid.spacing  # noqa: B018  A grid with no cells refuses this.
    what = f"A run on {' x '.join(f'{n:,}' for n in grid.cells)} cells"
    require_memory(8.0 * _LEAST_COPIES * fields * math.prod(map(float, grid.cells)), what, "Use fewer cells.")
    if grid.mask is None:
        return Domain(grid)
    if callable(grid.mask):
        raise KinegenError(f"The mask is a function. {function_form(grid.mask, 'x**2 + y**2 < 1')}")
    refuse_formula_in_quotes(grid.mask, "The mask", folder)
    if isinstance(grid.mask, sp.Basic):
        if isinstance(grid.mask, sp.Expr) or grid.mask.has(t):
            raise KinegenError(f"A mask is a condition on position, such as x**2 + y**2 < 1; it is {grid.mask}.")
        check_expression(grid.mask, "The mask", numbers)
        habitat = np.array(Domain(grid).evaluate(grid.mask, numbers, "The mask"), bool)
    else:
        from kinegen.runtime.io.readers.maps import read_mask

        habitat = read_mask(grid.mask, grid, folder=folder)
    if not habitat.any():
        raise KinegenError(
            "The mask is false in every cell, which leaves no habitat. True marks where the fields live."
        )
    return Domain(grid, habitat)
