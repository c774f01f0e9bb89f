"""A state in any form that a user can give, and what comes with it."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.boundary import SIDES, Walls
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import VectorField
from kinegen.codegen.model import Model
from kinegen.codegen.serialise import decode, encode
from kinegen.runtime.numerics.arrays import Array

CLOSED_WALLS = "no flux"
MAP = "map"
"""Stands for a parameter's map in the attributes of a run, which do not hold it."""

_FLAT = 1e-4  # A field whose range is below this share of its size is uniform, but for what a run has not yet damped.


@dataclass(frozen=True, eq=False)
class GivenState:
    """`fields` are values as a run takes them. The rest is what the state was computed with, as far as it says.

    A mapping brings nothing, an equilibrium or a point its parameters, and a run its grid and walls as well.
    """

    argument: str  # Its name, for messages.
    fields: dict[sp.Symbol, Any]
    parameters: dict[sp.Symbol, Any] = field(default_factory=dict)
    lost_maps: tuple[sp.Symbol, ...] = ()  # Parameters that were maps, which a run does not hold.
    grid: Grid | None = None
    boundary: dict[sp.Symbol, Any] | None = None
    walls_text: str | None = None  # Runs of the first release describe their walls, but do not hold them.
    is_computed: bool = False  # Whether kinegen made it, so that it is no rough guess.
    is_exact: bool = False  # Whether it solves its equations to rounding, as the last frame of a run need not.

    def uniform(self, model: Model) -> Array:
        """One number for each field. A vector field that is left out is at rest."""
        return np.array([self._number(symbol) for symbol in model.fields])

    def _number(self, symbol: sp.Symbol) -> float:
        if symbol not in self.fields and not isinstance(symbol, VectorField):
            raise KinegenError(f"{self.argument} has no value for {symbol.name}. Give one for every field.")
        given = self.fields.get(symbol, 0.0)
        if self.is_computed and np.ndim(given) > 0:
            return self._level(symbol, np.asarray(given, float))
        try:
            number = float(given)
        except (TypeError, ValueError):
            number = np.nan
        if not np.isfinite(number):
            raise KinegenError(f"In {self.argument}, {symbol.name} is a number; it was given {given!r}.")
        if symbol.is_nonnegative and number < 0:
            raise KinegenError(
                f"In {self.argument}, {symbol.name} is a density, so it takes a number that is not negative; "
                f"it was given {given!r}."
            )
        return number

    def _level(self, symbol: sp.Symbol, values: Array) -> float:
        """The value of a field that is the same in every cell. One that has all but died out counts as that too."""
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        largest = max(float(np.nanmax(np.abs(np.asarray(other, float)))) for other in self.fields.values())
        if high - low > _FLAT * max(-low, high, _FLAT * largest):
            raise KinegenError(
                f"This analysis is of uniform states, but in {self.argument}, {symbol.name} runs from {low:.6g} to "
                f"{high:.6g}. Give an equilibrium; for a pattern, use kinegen.spectrum, or bifurcations with a grid."
            )
        return float(np.nanmean(values))


def given_state(model: Model, given: Any, argument: str) -> GivenState:
    """Read a mapping by field, an `Equilibrium`, a `Point`, or the last frame of a run or of its file."""
    if isinstance(given, (str, os.PathLike)):
        from kinegen.runtime.io.results.results import open_result

        given = open_result(given)
    if hasattr(given, "data_vars"):
        return _of_run(model, given, argument)
    if not hasattr(given, "state"):
        return GivenState(argument, model.parsed.by_field(given, argument))
    fields = model.parsed.by_field(given.state, argument)
    parameters = _by_symbol(model, getattr(given, "parameters", {}))
    return GivenState(argument, fields, parameters, is_computed=True, is_exact=True)


def walls_text(walls: Walls) -> str:
    """The walls in words, as a run's attribute `boundary` gives them."""
    return "; ".join(f"{f} at {SIDES[side]}: {condition}" for (f, side), condition in walls.items()) or CLOSED_WALLS


def attributes_to_pose_again(walls: Walls, formulas: Mapping[sp.Symbol, sp.Expr]) -> dict[str, str]:
    """What a run must record, beside its equations and grid, to bring its open walls and its landscapes with it."""
    boundary: dict[str, dict[str, Any]] = {}
    for (symbol, side), condition in walls.items():
        boundary.setdefault(symbol.name, {})[SIDES[side]] = condition
    parts = {"walls": boundary, "landscapes": {symbol.name: formula for symbol, formula in formulas.items()}}
    return {name: json.dumps(encode(part)) for name, part in parts.items() if part}


def time_axis(run: Any) -> str:
    """The name of a run's time, which gives way to a field called `time`."""
    return "time_" if "time_" in run.coords or "time_" in run.dims else "time"


def model_of(run: Any) -> Model:
    """The model of a run, with the run's parameter values. One that was a map has the value `MAP`."""
    if "equations" not in run.attrs:
        raise KinegenError("The run does not hold its equations.")
    return decode(json.loads(run.attrs["equations"]))


def _of_run(model: Model, run: Any, argument: str) -> GivenState:
    time = time_axis(run)
    frame = run.isel({time: -1}) if time in run.dims else run
    fields = {symbol: frame[symbol.name] for symbol in model.fields if symbol.name in frame.data_vars}
    parameters = _by_symbol(model, _parameters_of(run))
    lost = tuple(symbol for symbol, value in parameters.items() if isinstance(value, str))
    described = run.attrs.get("boundary")
    boundary = None
    if "walls" in run.attrs or described == CLOSED_WALLS:
        by_name = decode(json.loads(run.attrs.get("walls", "null"))) or {}
        boundary = {symbol: by_name[symbol.name] for symbol in model.fields if symbol.name in by_name}
    known = {symbol: value for symbol, value in parameters.items() if symbol not in lost}
    return GivenState(argument, fields, known, lost, _grid_of(run, fields), boundary, described, is_computed=True)


def _parameters_of(run: Any) -> dict[str, Any]:
    """By name. A run that was picked from a sweep has the values that were varied as its scalar coordinates."""
    values = json.loads(run.attrs.get("parameters", "{}"))
    if "equations" in run.attrs and any(isinstance(value, str) and value != MAP for value in values.values()):
        values = {symbol.name: value for symbol, value in model_of(run).parameters.items()}
    formulas = decode(json.loads(run.attrs.get("landscapes", "null"))) or {}
    values |= {name: formula for name, formula in formulas.items() if name in values}
    if run.attrs.get("kinegen_kind") == "sweep":
        picked = {str(name): value.item() for name, value in run.coords.items() if value.ndim == 0}
        values = {name: value for name, value in picked.items() if name not in ("seed", time_axis(run))} | values
    return values


def _grid_of(run: Any, fields: Mapping[sp.Symbol, Any]) -> Grid | None:
    """The run's grid, with the cells that have no value masked out. None for an ODE, or a piece cut from a run."""
    if "grid" not in run.attrs:
        return None
    box = Grid(**json.loads(run.attrs["grid"]))
    whole = next((np.asarray(values) for values in fields.values() if values.shape == box.cells), None)
    if whole is None:
        return None
    return replace(box, mask=np.isfinite(whole)) if np.isnan(whole).any() else box


def _by_symbol(model: Model, named: Mapping[str, Any]) -> dict[sp.Symbol, Any]:
    """The state may come from another model, whose other parameters mean nothing here."""
    return {symbol: named[symbol.name] for symbol in model.parameters if symbol.name in named}
