"""The finer grids on which a diagram's special points are found again, and how states are carried to them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import AXES
from kinegen.runtime.numerics.arrays import Array, Vector
from kinegen.runtime.numerics.intervals import bounds
from kinegen.runtime.problem.initial import expected_values, starts_uniform
from kinegen.runtime.problem.inputs import is_map

from .family import GridFamily, grid_family
from .space import StateSpace
from .symmetry import Symmetry
from .totals import conserved_on_grid, held_at_initial_levels
from .uniform import Uniform

# Bulirsch's sequence: it grows slowly, and extrapolation from it hardly magnifies rounding.
_MULTIPLES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_SPECTRAL_MULTIPLES = (1, 1.5, 2, 3, 4, 6, 8)
_MOST_ALIGNING = 20  # The largest multiple that is tried for putting every jump on a face.
_INSIDE = 0.5 - 1e-9  # Half a cell, less the rounding in a jump that was meant to lie on a face.
# The unknowns that one factorisation can take in a second or so. A spectral Jacobian is dense.
_MOST_UNKNOWNS = {1: 100_000, 2: 150_000, 3: 30_000}
_MOST_SPECTRAL_UNKNOWNS = 2_500


@dataclass(frozen=True, eq=False)
class Level:
    """The family of the `given` space on a grid of these cells."""

    given: StateSpace
    cells: tuple[int, ...]

    @property
    def spacing(self) -> float:
        """The width of a cell, as a share of a given one."""
        return (math.prod(self.given.family.grid.cells) / math.prod(self.cells)) ** (1 / len(self.cells))

    @property
    def is_affordable(self) -> bool:
        """Whether patterns can be solved for on it."""
        operator = self.given.family.operator
        most = _MOST_SPECTRAL_UNKNOWNS if operator.domain.is_spectral else _MOST_UNKNOWNS[len(self.cells)]
        return self.spacing == 1 or len(operator.components) * math.prod(self.cells) <= most

    @cached_property
    def space(self) -> StateSpace:
        """A formula is evaluated afresh, and a map is constant in each given cell."""
        given, family = self.given, self.given.family
        if self.cells == family.grid.cells:
            return given
        problem, grid = family.problem, family.grid
        is_plain = grid.mask is None or isinstance(grid.mask, sp.Basic)
        mask = grid.mask if is_plain else self._repeated(family.habitat)
        maps = {p: self._map(problem.values[p]) for p, value in problem.parameters.items() if is_map(value)}
        starts = {field: self._start(field) for field in problem.initial} if given.totals else {}
        grid = replace(grid, cells=self.cells, mask=mask)
        finer = grid_family(replace(problem, grid=grid, parameters=problem.parameters | maps, initial=starts))
        totals = held_at_initial_levels(conserved_on_grid(finer, 2 * given.floors), finer)
        return StateSpace(finer, Symmetry(finer, 2 * given.floors), totals, given.floors)

    @property
    def needs_cells_when_uniform(self) -> bool:
        """Whether uniform states need the whole grid, to sum the initial values of a conserved total."""
        return bool(self.given.totals) and not starts_uniform(self.given.family.problem)

    def uniform_near(self, y: Vector) -> Uniform:
        """The uniform states, with the waves of the given grid. One system serves near every place."""
        return self._uniform

    @cached_property
    def _uniform(self) -> Uniform:
        space = self.space if self.needs_cells_when_uniform else self.given
        return Uniform(space, waves_of=self.given.family.grid, cells=self.cells)

    def carried(self, entries: Vector, source: Level) -> Vector:
        """Another level's entries on this one, by cubic splines. They serve as a guess."""
        from scipy.ndimage import zoom

        if source is self:
            return entries
        if np.iscomplexobj(entries):
            return self.carried(entries.real, source) + 1j * self.carried(entries.imag, source)
        coarse, grid = source.space.family, self.given.family.grid
        planes = []
        for n, plane in enumerate(coarse.spread(entries)):
            is_on_faces = coarse.operator.domain.is_staggered and not coarse.is_scalar[n]
            along = coarse.operator.components[n][1]
            plane = _filled((plane + np.roll(plane, 1, along)) / 2 if is_on_faces else plane, coarse.habitat)
            for axis, count in enumerate(self.cells):
                factors = [count / old if a == axis else 1 for a, old in enumerate(plane.shape)]
                plane = zoom(plane, factors, mode="grid-wrap" if grid.periodic[axis] else "reflect", grid_mode=True)
            planes.append((plane + np.roll(plane, -1, along)) / 2 if is_on_faces else plane)
        return self.space.family.gathered(np.array(planes))

    def _start(self, field: sp.Symbol) -> Any:
        family = self.given.family
        problem, value = family.problem, family.problem.initial[field]
        axes = [axis for component, axis in family.operator.components if component == field]
        is_listed = isinstance(value, (list, tuple)) and len(value) == len(axes)
        if not any(map(is_map, value if is_listed else [value])):
            return value
        maps = [self._map(expected_values(problem, field, problem.values, problem.domain, axis)) for axis in axes]
        return maps[0] if len(maps) == 1 else maps

    def _map(self, values: Array) -> Array:
        return self._repeated(_filled(values, self.given.family.habitat))

    def _repeated(self, values: Array) -> Array:
        for axis, count in enumerate(self.cells):
            values = values.repeat(count // values.shape[axis], axis)
        return values


def _filled(values: Array, habitat: Array) -> Array:
    """With the nearest value in each cell beyond a coast, as a finer grid's habitat may reach there."""
    from scipy.ndimage import distance_transform_edt

    if habitat.all():
        return values
    return values[tuple(distance_transform_edt(~habitat, return_distances=False, return_indices=True))]


def levels_for(space: StateSpace) -> tuple[list[Level], bool]:
    """Ever finer levels, and whether every jump lies on a face of them all, so that the error is a regular series.

    A jump inside a cell is moved to a face. Multiples of a grid may all move it alike, which would hide that error.
    So where no multiple has it on a face, other counts are taken.
    """
    family = space.family
    cells = np.array(family.grid.cells)
    data = [*family.problem.parameters.values(), *(family.problem.initial.values() if space.totals else ())]
    has_maps = any(map(is_map, [*data, family.grid.mask]))
    switches = list(_switches(family, data))
    trials = (m for m in range(1, _MOST_ALIGNING + 1) if Level(space, tuple(m * cells)).is_affordable)
    base = next((m for m in trials if not _cuts_cells(switches, family, m * cells)), None)
    if base is None:
        counts = [m * cells + (0 if has_maps else n) for n, m in enumerate(_MULTIPLES)]
    elif family.operator.domain.is_spectral and not (has_maps or switches):
        counts = [np.ceil(m * cells) for m in _SPECTRAL_MULTIPLES]
    else:
        counts = [m * base * cells for m in _MULTIPLES]
    return [Level(space, tuple(map(int, count))) for count in counts], base is not None


def _switches(family: GridFamily, data: list[Any]) -> Iterator[sp.Basic]:
    """The conditions on position at whose change something jumps."""
    walls = [part for wall in family.operator.walls.values() for part in vars(wall).values()]
    for formula in (*family.model.equations.values(), *walls, *data, family.grid.mask):
        if isinstance(formula, sp.Basic):
            nodes = formula.atoms(sp.core.relational.Relational, sp.Heaviside, sp.sign, sp.floor, sp.ceiling)
            nodes |= {sp.floor(node.args[0] / node.args[1]) for node in formula.atoms(sp.Mod)}
            yield from (node for node in nodes if not symbols_in(node).isdisjoint(AXES))


def _cuts_cells(switches: list[sp.Basic], family: GridFamily, cells: Array) -> bool:
    """Whether any of the switches changes inside a cell, or moves with the parameter or the state."""
    grid = Grid(family.grid.bounds, cells)
    centres = np.meshgrid(*grid.centres, indexing="ij", sparse=True)
    box = {x: (c - _INSIDE * h, c + _INSIDE * h) for x, c, h in zip(AXES, centres, grid.spacing, strict=False)}
    numbers = {p: v for p, v in family.problem.parameters.items() if isinstance(v, float) and p != family.symbol}
    return any(
        not symbols_in(switch) <= {*box, *numbers} or np.not_equal(*bounds(switch, box, numbers)).any()
        for switch in switches
    )
