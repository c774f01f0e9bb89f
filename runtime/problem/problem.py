"""A problem as the user posed it: model, parameter values, space, walls and starting state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, SpecError
from kinegen.codegen.language.boundary import SIDES, Walls, resolve_walls
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.parameters import Values, checked_parameters
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array

from .domain import Domain, domain_of
from .inputs import landscape, loaded
from .ranges import Ranges
from .states import GivenState

_CELLS_AT_A_WALL = 3  # An open wall's second-order form reads this many cells.


@dataclass(frozen=True, eq=False)
class RunSettings:
    """How to step and what to record, as given. None leaves the choice to the run."""

    until: Any = None
    every: Any = None
    totals_every: Any = None
    stop: Any = None
    accuracy: Any = None
    method: Any = None
    dt: Any = None
    rtol: Any = None
    atol: Any = None
    threads: Any = None
    seed: Any = None


@dataclass(frozen=True, eq=False)
class Problem:
    """What `pose` makes of an entry point's arguments. Mappings are keyed by the model's own symbols.

    The fields hold what was given. The properties read its files, each once and only when needed, so that an analysis
    of uniform states does not depend on a grid that it has no use for.
    """

    model: Model
    parameters: dict[sp.Symbol, Any]  # Each a float, an expression in position or time, or a map.
    grid: Grid | None = None
    boundary: dict[sp.Symbol, Any] = field(default_factory=dict)
    initial: dict[sp.Symbol, Any] = field(default_factory=dict)  # Starts a run, and sets the conserved totals.
    state: GivenState | None = None  # The state that an analysis was told to examine, or to start from.
    ranges: Ranges = field(default_factory=dict)
    settings: RunSettings = field(default_factory=RunSettings)
    scenario_name: str | None = None  # For results to record.

    @cached_property
    def numbers(self) -> Values:
        """The parameter values, for an analysis that needs each to be a number."""
        for symbol, value in self.parameters.items():
            if not isinstance(value, float):
                raise SpecError(
                    f"The parameter {symbol} varies in space or time, but this analysis needs a number. "
                    f"Give it one with parameters={{{symbol.name!r}: ...}} or --set."
                )
        return self.parameters

    @cached_property
    def uniform_state(self) -> Array | None:
        """`state` as one number for each field."""
        return None if self.state is None else self.state.uniform(self.model)

    @cached_property
    def domain(self) -> Domain:
        return domain_of(self.grid, self._constants, len(self.model.fields), self.model.parsed.folder)

    @cached_property
    def values(self) -> dict[sp.Symbol, Any]:
        """For each parameter a float, an array over the cells, or an expression that holds the time."""
        folder = self.model.parsed.folder
        return {
            symbol: value
            if symbol in self._constants
            else landscape(symbol, value, self._constants, self.domain, folder)
            for symbol, value in self.parameters.items()
        }

    @cached_property
    def walls(self) -> Walls:
        shape = self.domain.shape
        walls = resolve_walls(self.model.parsed, self.boundary, self.grid)
        for symbol, side in walls:
            if shape[side // 2] < _CELLS_AT_A_WALL:
                raise KinegenError(
                    f"The boundary of {symbol} at {SIDES[side]} needs at least {_CELLS_AT_A_WALL} cells "
                    "along that axis."
                )
        return walls

    def initial_value(self, symbol: sp.Symbol) -> Any:
        """A field's initial value, with an array in place of a file."""
        if symbol not in self._read_initial:
            self._read_initial[symbol] = self.read(symbol, self.initial[symbol])
        return self._read_initial[symbol]

    def read(self, symbol: sp.Symbol, value: Any) -> Any:
        """A value for a field or a parameter, with an array in place of a file or a labelled array."""
        what = f"The parameter {symbol}" if symbol in self.parameters else f"The initial value of {symbol}"
        return loaded(symbol, value, what, lambda: self.domain, self.model.parsed.folder)

    def changed(
        self, parameters: Mapping[sp.Symbol, Any], initial: Mapping[sp.Symbol, Any], seed: int | None = None
    ) -> Problem:
        """The same problem with some other values."""
        return replace(
            self,
            parameters=checked_parameters(self.model.parsed, self.parameters, parameters),
            initial={**self.initial, **initial},
            settings=self.settings if seed is None else replace(self.settings, seed=seed),
        )

    def self_contained(self) -> Problem:
        """The same problem with arrays in place of all its files, for a process that cannot see them."""
        grid = self.domain.grid
        if grid is not None and not isinstance(grid.mask, sp.Basic):
            grid = replace(grid, mask=self.domain.habitat)
        return replace(
            self,
            grid=grid,
            parameters={symbol: self.read(symbol, value) for symbol, value in self.parameters.items()},
            initial={symbol: self.initial_value(symbol) for symbol in self.initial},
        )

    @cached_property
    def formulas(self) -> dict[sp.Symbol, sp.Expr]:
        """The expressions of those parameters that `values` holds as arrays."""
        given = self.parameters.items()
        return {
            p: value for p, value in given if isinstance(value, sp.Basic) and isinstance(self.values[p], np.ndarray)
        }

    @cached_property
    def _constants(self) -> dict[sp.Symbol, float]:
        return {symbol: value for symbol, value in self.parameters.items() if isinstance(value, float)}

    @cached_property
    def _read_initial(self) -> dict[sp.Symbol, Any]:
        return {}
