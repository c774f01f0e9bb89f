"""What a problem's data allow: whether waves can hold them, and which counts of cells suit finite volumes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from operator import or_

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.grid import SPECTRAL, Grid
from kinegen.codegen.language.operators import Operator
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.held import has_switches
from kinegen.runtime.stepping.methods import EXPONENTIAL
from kinegen.runtime.stepping.plan import Plan

from .features import Features, aligning_cells, displacement, features_of
from .start import Start

# Cells along an axis, by the number of axes.
_FIRST_CELLS = {1: 32, 2: 12, 3: 6}  # Of the first rung, where nothing calls for more.
_MOST_FOR_COEFFICIENTS = {1: 20_000, 2: 1000, 3: 60}  # That the first rung takes on, to suit the coefficients.
_MOST_FOR_START = {1: 2048, 2: 256, 3: 32}  # And to suit the initial values, which can be averaged instead.
_FIRST_MODES = {1: 64, 2: 16, 3: 8}  # The same for waves.
_CHEAP_CELLS = {1: 256, 2: 64, 3: 16}
_FEWEST_CELLS = 4
_GIVEN_SHARE = 0.25  # The first rung of finite volumes has at least this share of the given cells along each axis.
_LEEWAY = 0.15  # A rung may have this share more cells than planned, if that brings faces nearer to jumps.
_MOST_CHOICES = 500


@dataclass(frozen=True, eq=False)
class Survey:
    """The data of a run on a grid."""

    plan: Plan
    start: Start

    @cached_property
    def grid(self) -> Grid:
        """That on which results are reported."""
        assert self.plan.operator.domain.grid is not None
        return self.plan.operator.domain.grid

    @cached_property
    def accuracy(self) -> float:
        """That which was asked for."""
        assert self.plan.accuracy is not None
        return self.plan.accuracy

    @cached_property
    def numbers(self) -> dict[sp.Symbol, float]:
        """The parameters that are the same everywhere and always."""
        return {symbol: value for symbol, value in self.plan.operator.values.items() if isinstance(value, float)}

    @cached_property
    def landscapes(self) -> dict[sp.Symbol, Features]:
        """The features of each parameter that is a formula in position alone."""
        return {p: features_of([formula], self.grid, self.numbers) for p, formula in self.plan.formulas.items()}

    @cached_property
    def coefficients(self) -> Features:
        """The features of all that lasts: equations, parameters, walls and the mask."""
        operator = self.plan.operator
        expressions = [*operator.model.equations.values(), *operator.values.values(), self.grid.mask]
        expressions += [value for condition in operator.walls.values() for value in vars(condition).values()]
        formulas = [expression for expression in expressions if isinstance(expression, sp.Basic)]
        return reduce(or_, self.landscapes.values(), features_of(formulas, self.grid, self.numbers))

    @cached_property
    def initial(self) -> list[Features]:
        """The features of each component's initial value."""
        return [self._initial_features(n) for n in range(len(self.start.parts))]

    def _initial_features(self, n: int) -> Features:
        part = self.start.parts[n]
        plain = Features.none(self.grid.ndim)
        if isinstance(part, np.ndarray):
            return replace(plain, cells=self.grid.cells)
        if part.has(sp.DiracDelta):
            return replace(plain, is_rough=True)
        found = features_of([part.xreplace(self.plan.formulas)], self.grid, self.numbers)
        return found | replace(plain, cells=self.grid.cells) if self.start.is_cellwise(n) else found

    @cached_property
    def everything(self) -> Features:
        """The features of the coefficients and the initial values together."""
        return reduce(or_, self.initial, self.coefficients)

    @cached_property
    def is_still(self) -> list[bool]:
        """For each component, whether nothing moves it, so that each point keeps a history of its own."""
        operator = self.plan.operator
        switched_off = frozenset(symbol for symbol, value in self.numbers.items() if value == 0)
        return [not _has_transport(operator.model.equations[field], switched_off) for field, _ in operator.components]

    @cached_property
    def diffuses(self) -> list[bool]:
        """For each component, whether it has a diffusivity that is a positive constant."""
        operator = self.plan.operator
        diffusivities = [operator.model.diffusivities[field.name] for field, _ in operator.components]
        return [symbols_in(d) <= self.numbers.keys() and evaluate(d, self.numbers) > 0 for d in diffusivities]

    @cached_property
    def has_maps(self) -> bool:
        """Whether a parameter or the habitat is given cell by cell."""
        operator = self.plan.operator
        arrays = {symbol for symbol, value in operator.values.items() if isinstance(value, np.ndarray)}
        return operator.domain.habitat is not None or bool(arrays - self.plan.formulas.keys())

    @cached_property
    def is_tied(self) -> bool:
        """Whether rungs must split each given cell into an odd number, and so need no interpolation at all."""
        components = range(len(self.start.parts))
        keeps_a_curve = any(self.initial[n].is_curved and self.is_still[n] for n in components)
        is_cellwise = any(map(self.start.is_cellwise, components))
        has_lasting_curve = any(features.is_curved for features in self.landscapes.values())
        return self.has_maps or is_cellwise or keeps_a_curve or has_lasting_curve

    @property
    def may_leave_waves(self) -> bool:
        """False if the grid or the method asks for the spectral operator."""
        return self.grid.space != SPECTRAL and self.plan.stepping.method != EXPONENTIAL

    @cached_property
    def suits_waves(self) -> bool:
        """Whether to try the spectral operator. Initial values may jump where diffusion soon rounds them."""
        features = self.everything
        if self.plan.operator.walls or self.has_maps or self.coefficients.has_jumps or all(self.is_still):
            return False
        if features.is_curved or features.is_rough or None in self.units or has_switches(self.plan.operator):
            return False
        for n, found in enumerate(self.initial):
            if (found.has_jumps or self.start.is_cellwise(n)) and not self.diffuses[n]:
                return False
        limits = (max(_MOST_FOR_START[self.grid.ndim], given) for given in self.grid.cells)
        return all(needed <= limit for needed, limit in zip(features.cells, limits, strict=True))

    @cached_property
    def units(self) -> list[int | None]:
        """For each axis, the cells whose multiples have a face on every jump. None where that takes too many."""
        units = []
        for axis, given in enumerate(self.grid.cells):
            least = given if self.is_tied else self._coefficient_unit(axis)
            most = max(_MOST_FOR_START[self.grid.ndim], least)
            unit = aligning_cells(self.everything.jumps[axis], most)
            units.append(math.lcm(unit, least) if unit and math.lcm(unit, least) <= most else None)
        return units

    def _coefficient_unit(self, axis: int) -> int:
        return aligning_cells(self.coefficients.jumps[axis], _MOST_FOR_COEFFICIENTS[self.grid.ndim]) or 1

    def first_spectral_cells(self) -> list[float]:
        """Enough to hold the data and, while that is cheap, the first harmonics that reactions will add."""
        needs = zip(square_cells(self.grid, _FIRST_MODES[self.grid.ndim]), self.everything.cells, strict=True)
        return [max(least, cells, min(1.5 * cells, _CHEAP_CELLS[self.grid.ndim])) for least, cells in needs]

    def volume_cells(self, level: int) -> tuple[int, ...]:
        """The cells of a rung of finite volumes. Every axis grows by the same factor, as extrapolation needs."""
        if self.is_tied:
            multiple = _odd_multiple(level + self._first_tied_level, self.grid.ndim)
            plans = [(given * multiple, 2 * given) for given in self.grid.cells]
        else:
            multiple = _multiple(level)
            plans = [(unit * math.ceil(least / unit) * multiple, unit) for least, unit in self._first_volumes]
        return tuple(self._nearest_to_jumps(axis, *plan) for axis, plan in enumerate(plans))

    def level_after(self, level: int, may_double: bool) -> int:
        """The next rung of finite volumes. Only a line's cells double, as in a box that costs 16 times as much."""
        return level + (2 if may_double and level and self.grid.ndim == 1 and not self.is_tied else 1)

    def _nearest_to_jumps(self, axis: int, planned: int, step: int) -> int:
        choices = range(planned, int(planned * (1 + _LEEWAY)) + 1, step)[:_MOST_CHOICES]
        return min(choices, key=lambda cells: displacement(self.coefficients.jumps[axis], cells))

    @cached_property
    def _first_volumes(self) -> list[tuple[float, int]]:
        """For each axis, the fewest cells of the first rung and the unit of which they are a multiple."""
        first = []
        for axis, given in enumerate(self.grid.cells):
            least = max(self._least_cells[axis], _GIVEN_SHARE * given, self._coefficient_cells[axis])
            first.append((least, self.units[axis] or self._coefficient_unit(axis)))
        return first

    @cached_property
    def _first_tied_level(self) -> int:
        shortfall = max(needed / given for needed, given in zip(self._coefficient_cells, self.grid.cells, strict=True))
        level = 0
        while _odd_multiple(level, self.grid.ndim) < shortfall:
            level += 1
        return level

    @cached_property
    def _coefficient_cells(self) -> list[int]:
        """Those that resolve the coefficients, and give a cell to the narrowest strip between two jumps."""
        needed = []
        for cells, jumps in zip(self.coefficients.cells, self.coefficients.jumps, strict=True):
            narrowest = np.diff([0, *sorted(jumps), 1]).min()
            needed.append(min(max(cells, round(1 / narrowest)), _MOST_FOR_COEFFICIENTS[self.grid.ndim]))
        return needed

    @cached_property
    def _least_cells(self) -> list[float]:
        return [max(_FEWEST_CELLS, cells) for cells in square_cells(self.grid, _FIRST_CELLS[self.grid.ndim])]


@lru_cache(maxsize=256)
def _has_transport(rate: sp.Expr, switched_off: frozenset[sp.Symbol]) -> bool:
    remaining = rate.xreplace(dict.fromkeys(switched_off, sp.S.Zero))
    return any(term.args[0] != 0 and symbols_in(term) for term in remaining.atoms(Operator))


def square_cells(grid: Grid, typical: int) -> list[int]:
    """Cells that are about as wide as they are long, and about as many as with `typical` along every axis."""
    lengths = np.array([high - low for low, high in grid.bounds])
    shares = np.clip(lengths / np.exp(np.log(lengths).mean()), 1 / typical, typical)
    return [max(1, round(typical * share)) for share in shares]


def _multiple(level: int) -> int:
    """Bulirsch's sequence: 1, 2, 3, 4, 6, 8, 12 and so on."""
    if level == 0:
        return 1
    return (2 if level % 2 else 3) * 2 ** ((level - 1) // 2)


def _odd_multiple(level: int, ndim: int) -> int:
    """1, 3, 5, 9, 17 and so on for a line; 1, 3, 5, 7, 11, 15 and so on for a box."""
    multiple = 1
    for _ in range(level):
        multiple = max(multiple + 2, int(multiple * (1.8 if ndim == 1 else 1.45)) | 1)
    return multiple
