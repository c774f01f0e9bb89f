"""The operators that a check examines, and the states at which it does so."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.grid import SPECTRAL, Grid
from kinegen.codegen.language.operators import AXES, steady, t
from kinegen.codegen.language.scenario import Scenario
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array, nonzero_scales
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.bare_box import with_some_cells
from kinegen.runtime.problem.problem import Problem, RunSettings
from kinegen.runtime.problem.resolver import pose_run
from kinegen.runtime.problem.totals import totals_through
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.census import census
from kinegen.runtime.stability.start import state_of

MOST_CELLS = (0, 256, 48, 16)  # Along each axis, by dimension: a few thousand cells at most.
MOST_SPECTRAL_CELLS = (0, 64, 12, 6)
MOST_EQUILIBRIA = 8  # Each costs a set of spectra.
SECONDS_FOR_EQUILIBRIA = 5.0  # A check needs some equilibria, and not all.
_DEFAULT_CELLS = 16  # Along each axis, where no scenario has a grid.


@dataclass(frozen=True, eq=False)
class Case:
    """One scenario to check, under the name that its findings carry."""

    name: str
    problem: Problem

    @property
    def model(self) -> Model:
        """The model that is checked."""
        return self.problem.model

    @property
    def ndim(self) -> int:
        """The grid's dimension, or 0 for an ODE."""
        return self.problem.grid.ndim if self.problem.grid else 0

    @property
    def is_spectral(self) -> bool:
        """Whether the scenario's grid has space="spectral"."""
        return self.problem.grid is not None and self.problem.grid.space == SPECTRAL

    @cached_property
    def operator(self) -> Operator:
        """The scenario's own kernels, with its walls, mask and maps; on fewer cells, unless data fix their number."""
        grid = self.problem.grid
        if grid and self.is_spectral:
            return operator_of(_thinned(self.problem, grid))
        has_no_maps = all(isinstance(value, (float, sp.Basic)) for value in self.problem.parameters.values())
        if grid and grid.mask is None and has_no_maps:
            grid = Grid(grid.bounds, [min(n, MOST_CELLS[grid.ndim]) for n in grid.cells], grid.periodic)
        return operator_of(replace(self.problem, grid=grid))

    @cached_property
    def numbers(self) -> dict[sp.Symbol, float]:
        """A number for each parameter. One that varies is given a value that it takes: its median at t=0."""
        operator = self.operator
        habitat = np.True_ if operator.domain.habitat is None else operator.domain.habitat

        def typical(value: Any) -> float:
            if isinstance(value, sp.Basic):
                value = operator.domain.evaluate(value, {**operator.values, t: 0.0}, "A parameter")
            return float(np.quantile(np.asarray(value)[habitat], 0.5, method="higher"))

        return {p: value if isinstance(value, float) else typical(value) for p, value in operator.values.items()}

    @cached_property
    def typical_state(self) -> Array:
        """A uniform state with no special property, with each field near the size that the scenario gives it."""
        sizes = np.zeros(len(self.model.fields))
        for n, field in enumerate(self.model.fields):
            value = self.problem.initial.get(field, 0)
            if not (isinstance(value, sp.Basic) and value.has(steady)):
                with suppress(KinegenError):  # Faults in initial values are for a run to report.
                    state = state_of(self.operator, {**dict.fromkeys(self.model.fields, 0), field: value})
                    sizes[n] = state[abs(state).argmax()]
        return sizes

    @cached_property
    def equilibria(self) -> list[Array]:
        """Some equilibria, those with most fields present first. One point of a continuum stands for it."""
        try:
            kinetics = kinetics_of(self.model)
            totals = totals_through(self.model, self.numbers, nonzero_scales(self.typical_state))
            totals = tuple(replace(total, value=0.0) if total.is_velocity(self.model) else total for total in totals)
            found = census(Balance(kinetics, self.numbers, totals), SECONDS_FOR_EQUILIBRIA)
        except KinegenError:  # The reactions depend on position or time.
            return []
        states = list(found.isolated)
        if len(found.continuum):
            states.append(min(found.continuum, key=lambda state: (-np.count_nonzero(state), _distance_from_one(state))))
        states.sort(key=lambda state: -np.count_nonzero(state))
        return states[:MOST_EQUILIBRIA]

    @cached_property
    def sizes(self) -> Array:
        """A size for each field, never zero: its initial value, or failing that its value at an equilibrium."""
        sizes = self.typical_state
        for state in self.equilibria:
            sizes = np.where(sizes != 0, sizes, state)
        return nonzero_scales(sizes)

    @cached_property
    def centres(self) -> list[Array]:
        """States that have no zero, round which random ones are drawn. The factors are arbitrary."""
        near = [np.where(state != 0, state, self.sizes / 7) for state in self.equilibria[:2]]
        return [0.71 * self.sizes, *near, 0.13 * self.sizes, 1.9 * self.sizes]

    def uniform_operator(self, grid: Grid | None) -> Operator:
        """The operator on another grid, with closed walls and with `numbers` for the parameters."""
        if grid and self.is_spectral:
            grid = replace(grid, space=SPECTRAL)
        return closed_operator(self.model, grid, self.numbers)


def _thinned(problem: Problem, grid: Grid) -> Problem:
    """The problem on so few cells that a dense Jacobian is small. Each map keeps a sample of its values."""
    cells = [min(n, MOST_SPECTRAL_CELLS[grid.ndim]) for n in grid.cells]
    sample = np.ix_(*(np.linspace(0, n - 1, few).astype(int) for n, few in zip(grid.cells, cells, strict=True)))
    parameters = {
        p: value if isinstance(value, (float, sp.Basic)) else problem.values[p][sample]
        for p, value in problem.parameters.items()
    }
    return replace(problem, grid=replace(grid, cells=tuple(cells)), parameters=parameters)


def closed_operator(model: Model, grid: Grid | None, values: Mapping[sp.Symbol, Any]) -> Operator:
    """The operator of a model with closed walls, on one thread."""
    return operator_of(Problem(model, dict(values), grid, settings=RunSettings(threads=1)))


def spread(operator: Operator, uniform: Array, vectors_along_x: bool = True) -> Array:
    """A value for each field as a value for each component."""
    index = operator.model.fields.index
    return np.array([0.0 if axis and vectors_along_x else uniform[index(f)] for f, axis in operator.components])


def cases_of(model: Model, scenario: str | None, parameters: Mapping[Any, Any] | None) -> list[Case]:
    """The named scenario; or every scenario, and the defaults on a grid if no scenario has one."""
    names = list(model.scenarios) if scenario is None else [scenario]
    settings: dict[str, str | Scenario] = {f"scenario {name}": name for name in names}
    lacks_a_grid = model.parsed.is_spatial and not any(given.grid for given in model.scenarios.values())
    if scenario is None and (not names or lacks_a_grid):
        ndim = _axes_needed(model)
        settings["defaults"] = Scenario(grid=Grid([(0, 1)] * ndim, _DEFAULT_CELLS) if ndim else None)
    given = {"parameters": parameters}
    return [Case(name, with_some_cells(pose_run(model, setting, given))) for name, setting in settings.items()]


def _distance_from_one(state: Array) -> float:
    """How far the fields that are present lie from 1, on a logarithmic scale."""
    return float(abs(np.log(abs(state[state != 0]))).sum())


def _axes_needed(model: Model) -> int:
    """The least dimension in which the equations make sense."""
    expressions = [e for e in (*model.equations.values(), *model.parameters.values()) if isinstance(e, sp.Basic)]
    used = [n + 1 for n, axis in enumerate(AXES) for e in expressions if axis in symbols_in(e)]
    return max([int(model.parsed.is_spatial), *used])
