"""Read the files that a sweep names, once and on the caller's side: workers may have no disk in common with it."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import VectorField
from kinegen.codegen.language.scenario import Scenario
from kinegen.codegen.model import Model
from kinegen.runtime.problem.domain import Domain, domain_of
from kinegen.runtime.problem.values import parameter_values

from .axes import Axis, Change

Holder = TypeVar("Holder", Scenario, Change)


def self_contained(model: Model, scenario: Scenario, axes: list[Axis]) -> tuple[Scenario, list[Axis]]:
    """The same sweep with arrays for files. The scenario gains the model's defaults, and loses what is varied."""
    first = Change()
    for axis in axes:
        first |= axis.changes[0]
    values = parameter_values(model, {**(scenario.parameters or {}), **first.parameters})
    numbers = {p: value for p, value in values.items() if isinstance(value, float)}
    domain, grid = domain_of(scenario.grid, numbers, len(model.fields), model.parsed.folder), scenario.grid
    if grid and not isinstance(grid.mask, sp.Basic):
        grid = Grid(grid.bounds, grid.cells, grid.periodic, domain.habitat)
    always = {f for axis in axes for f in model.fields if all(f in change.initial for change in axis.changes)}
    scenario = replace(
        scenario,
        grid=grid,
        parameters={p: value for p, value in values.items() if p not in first.parameters},
        initial={f: value for f, value in (scenario.initial or {}).items() if f not in always},
    )
    reader = _Reader(domain, model.parsed.folder)
    return reader.within(scenario), [replace(axis, changes=list(map(reader.within, axis.changes))) for axis in axes]


@dataclass(frozen=True)
class _Reader:
    domain: Domain
    folder: str | None

    def within(self, holder: Holder) -> Holder:
        if not holder.initial and all(type(value) is float for value in (holder.parameters or {}).values()):
            return holder
        return replace(
            holder,
            parameters={p: self.value(p, v, "The parameter") for p, v in (holder.parameters or {}).items()},
            initial={f: self.value(f, v, "The initial value of") for f, v in (holder.initial or {}).items()},
        )

    def value(self, symbol: sp.Symbol, value: Any, role: str, whole: bool = True) -> Any:
        """`whole` is false for one component of a vector."""
        is_vector = whole and isinstance(symbol, VectorField)
        if is_vector and isinstance(value, (list, tuple)) and len(value) == self.domain.ndim:
            return [self.value(symbol, part, role, whole=False) for part in value]
        if getattr(value, "ndim", None) == 0:
            return value.item()
        if not isinstance(value, (str, os.PathLike)) and not hasattr(value, "dims"):
            return value
        if is_vector and self.domain.ndim > 1:
            return np.stack([self.map(symbol, value, role, axis) for axis in range(self.domain.ndim)], axis=-1)
        return self.map(symbol, value, role, None)

    def map(self, symbol: sp.Symbol, source: Any, role: str, component: int | None) -> Any:
        from kinegen.runtime.io.readers.maps import read_map

        what, grid = f"{role} {symbol}", self.domain.grid
        if grid is None:
            raise KinegenError(f"{what} is a map or text, but there is no grid. Give it a number.")
        return read_map(
            source,
            grid,
            what,
            name=symbol.name,
            folder=self.folder,
            habitat=self.domain.habitat,
            nonnegative=bool(symbol.is_nonnegative),
            component=component,
        )
