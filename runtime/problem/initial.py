"""From initial values as a user gives them to a state."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import AXES, Noise, VectorField, steady, t
from kinegen.codegen.language.validate import as_expression, check_expression
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.stencil import System


def initial_values(model: Model, given: Any) -> dict[sp.Symbol, Any]:
    """A mapping by field, from a mapping, an equilibrium, a point of a diagram, or a run (its last frame)."""
    if hasattr(given, "data_vars"):
        time = next((name for name in ("time", "time_") if name in given.dims), None)
        frame = given.isel({time: -1}) if time else given
        return {field: frame[field.name] for field in model.fields if field.name in frame.data_vars}
    return model.parsed.by_field(getattr(given, "state", given), "initial")


def initial_state(system: System, given: Mapping[sp.Symbol, Any], seed: int = 0) -> Array:
    if missing := [f.name for f in system.model.fields if f not in given and not isinstance(f, VectorField)]:
        raise KinegenError(f"There is no initial value for {', '.join(missing)}. Add initial={{{missing[0]!r}: ...}}.")
    source = _Source(system, given, seed)
    state = np.empty((len(system.components), *system.domain.shape))
    for n, (field, axis) in enumerate(system.components):
        state[n] = source.component(field, axis, given.get(field, 0))
    if system.model.parsed.vectors:
        state *= system.active[: state.size].reshape(state.shape)
    return state.ravel()


class _Source:
    def __init__(self, system: System, given: Mapping[sp.Symbol, Any], seed: int) -> None:
        self.system, self.domain, self.given, self.seed = system, system.domain, given, seed
        self.markers: dict[sp.Basic, Any] = {}
        self.draws = 0

    def component(self, field: sp.Symbol, axis: int, value: Any) -> Array:
        what, grid = f"The initial value of {field}", self.domain.grid
        on_faces = isinstance(field, VectorField) and grid is not None
        is_stored = isinstance(value, (str, os.PathLike)) or hasattr(value, "dims")
        stored_vector = on_faces and self.domain.ndim > 1 and is_stored
        if on_faces and not stored_vector:
            value = self._along(value, axis, what)
        if isinstance(value, (str, os.PathLike)) or np.ndim(value) > 0:
            if grid is None:
                raise KinegenError(f"{what} is a map, but there is no grid. Give it a number.")
            from kinegen.runtime.io.readers.maps import read_map

            values = read_map(
                value,
                grid,
                what,
                name=field.name,
                folder=self.system.model.parsed.folder,
                habitat=self.domain.habitat,
                nonnegative=bool(field.is_nonnegative),
                component=axis if stored_vector else None,
            )
            values = self.domain.checked(values, what)
            return (values + np.roll(values, -1, axis)) / 2 if on_faces else values
        value = value.item() if hasattr(value, "item") else value
        if not isinstance(value, (int, float)):
            value = self._evaluated(as_expression(value, what), what, axis if on_faces else None)
        return self.domain.checked(np.broadcast_to(value, self.domain.shape), what, bool(field.is_nonnegative))

    def _along(self, value: Any, axis: int, what: str) -> Any:
        """One component of a vector's value: a list has one per axis, and an array has them along its last axis."""
        ndim = self.domain.ndim
        if isinstance(value, (list, tuple, sp.MatrixBase)) and len(value) == ndim:
            return value[axis]
        if np.shape(value) == (*self.domain.shape, ndim):
            return value[..., axis]
        if ndim == 1 or isinstance(value, steady) or (np.ndim(value) == 0 and value in (0, 0.0)):
            return value if axis == 0 else 0
        raise KinegenError(f"{what} needs one component per axis, as a list of {ndim}, or 0.")

    def _evaluated(self, expression: sp.Expr, what: str, face_axis: int | None) -> Any:
        check_expression(expression, what, [*self.system.values, *self.system.model.fields], (Noise, steady))
        schedules = {p: value for p, value in self.system.values.items() if isinstance(value, sp.Basic)}
        expression = expression.xreplace(schedules)
        for marker in sorted(expression.atoms(Noise) - self.markers.keys(), key=lambda noise: noise.dummy_index):
            self.markers[marker] = np.random.default_rng([self.seed, self.draws]).uniform(-1, 1, self.domain.shape)
            self.draws += 1
        for marker in expression.atoms(steady) - self.markers.keys():
            self.markers |= self._equilibrium()
            self.markers[marker] = self.markers[steady(self.system.model.parsed.field(marker.args[0]))]
        bare = symbols_in(expression.xreplace({marker: sp.Dummy() for marker in expression.atoms(steady)}))
        for field in bare & set(self.system.model.fields):
            raise KinegenError(f"{what} uses the field {field}. Write its value out, or use steady({field}).")
        known = {**self.system.values, **self.markers, t: 0.0}
        if face_axis is not None and self.domain.grid:
            known[AXES[face_axis]] = self.domain.facts[AXES[face_axis]] + self.domain.grid.spacing[face_axis] / 2
        return self.domain.evaluate(expression, known, what)

    def _equilibrium(self) -> dict[sp.Basic, float]:
        from kinegen.runtime.stability.equilibria import coexistence

        model = self.system.model
        varying = [p for p, value in self.system.values.items() if not isinstance(value, float)]
        for parameter in varying:
            if any(parameter in symbols_in(reaction) for reaction in model.parsed.reactions.values()):
                raise KinegenError(
                    f"steady() needs a uniform model, but {parameter} varies. Give numbers in its place."
                )
        numbers = {**self.system.values, **dict.fromkeys(varying, 1.0)}  # Those enter transport alone.
        state = coexistence(model, numbers, initial=self.given, grid=self.domain.grid)
        return {steady(field): value for field, value in state.items()}
