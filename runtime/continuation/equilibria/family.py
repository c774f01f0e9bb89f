"""A model's ODE, as a family in the varied parameters, with a scale for each of its variables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.continuation.core.ranges import range_bounds, scale_limits
from kinegen.runtime.continuation.core.system import Bound
from kinegen.runtime.continuation.records import End, Point
from kinegen.runtime.numerics.arrays import Vector

from .equations import Equations

Mask = NDArray[np.bool_]
NEGLIGIBLE = 1e-9  # A field below this share of its scale is taken for zero, if zero is invariant.


@dataclass(frozen=True, eq=False)
class Family:
    """A place `w` in the family is the free fields, then the varied parameters.

    `names` are the free fields and then the remainders; `values` are the parameters and then the totals' constants.
    """

    equations: Equations
    fields: tuple[str, ...]  # In the model's order.
    names: tuple[str, ...]
    densities: Mask  # By `names`.
    parameters: dict[str, float]
    symbols: tuple[str, ...]  # The parameters that the rates depend on, as `values` begins.
    values: Vector
    varied: tuple[str, ...]
    ranges: Vector  # (low, high) of each varied parameter.
    floors: Vector  # Below its floor, a field's scale stops shrinking with the field.
    sizes: Vector  # The largest value of each free field at the seeds; 0 if it vanishes at all of them.

    @property
    def size(self) -> int:
        return self.equations.size

    @cached_property
    def columns(self) -> NDArray[np.intp]:
        """Where `w` lies in the equations' `z`."""
        return np.array([*range(self.size), *(self.size + self.symbols.index(name) for name in self.varied)])

    @cached_property
    def _template(self) -> Vector:
        return np.concatenate([np.zeros(self.size), self.values])

    def z(self, w: Vector) -> Vector:
        z = self._template.copy() if w.ndim == 1 else np.repeat(self._template[:, None], w.shape[1], axis=1)
        z[self.columns] = w
        return z

    @cached_property
    def _limits(self) -> tuple[Vector, Vector]:
        floors, caps = np.reshape([scale_limits(low, high) for low, high in self.ranges], (-1, 2)).T
        return np.concatenate([self.floors, floors]), np.concatenate([np.full(self.size, np.inf), caps])

    def scale(self, w: Vector) -> Vector:
        """Relative, so that each decade gets its steps; but no parameter's range is crossed in a few of them."""
        floors, caps = self._limits
        return np.minimum(np.abs(w) + floors, caps)

    def holding(self, name: str, value: float) -> Family:
        """The family with one of its varied parameters fixed."""
        values, kept = self.values.copy(), [other != name for other in self.varied]
        values[self.symbols.index(name)] = value
        varied, parameters = tuple(other for other in self.varied if other != name), {**self.parameters, name: value}
        return replace(self, parameters=parameters, values=values, varied=varied, ranges=self.ranges[kept])

    def parameter_bounds(self, first: int) -> list[Bound]:
        """The ends of the ranges, for a system whose unknown number `first` is the first parameter."""
        bounds = []
        for i, (low, high) in enumerate(self.ranges):
            bounds += range_bounds(self.varied[i], low, high, first + i)
        return bounds

    def vanishing(self, index: int) -> End:
        return End("zero", f"{self.names[index]} reaches zero")

    def jacobian(self, w: Vector) -> Vector:
        """Of the full rates, by `w`."""
        z = self.z(w)
        return self.equations.jacobian(z, *self.equations.first(z))[:, self.columns]

    def invariant(self, candidates: Mask, w: Vector) -> Mask:
        """The largest set among the candidates that stays zero once it is zero, whatever the rest do near `w`."""
        absent = candidates.copy()
        while (absent & ~self.equations.factored).any():
            probe = w + 0.01 * self.scale(w) * self._irregular
            probe[: self.size][absent] = 0.0
            leaving = absent & ~self.equations.factored & (self.equations.first(self.z(probe))[0] != 0)
            if not leaving.any():
                break
            absent &= ~leaving
        return absent

    @cached_property
    def _irregular(self) -> Vector:
        return np.random.default_rng(0).uniform(0.5, 1, len(self.columns))

    def absent_at(self, w: Vector, below: float = NEGLIGIBLE) -> Mask:
        return self.invariant(np.abs(w[: self.size]) <= below * self.floors, w)

    def inside(self, w: Vector, margin: float = 1e-6) -> bool:
        """Whether the parameters are clear of their ranges' ends, where a model often degenerates."""
        gaps = np.abs(self.ranges - w[self.size :, None]).min(axis=1)
        return bool(np.all(gaps > margin * self.scale(w)[self.size :]))

    def admits(self, w: Vector) -> bool:
        """Whether the parameters are in range and no density is negative."""
        state, p = self.state(w), w[self.size :]
        slack = np.where(np.arange(len(state)) < self.size, 0.0, NEGLIGIBLE * np.abs(state).max())
        in_range = np.all((self.ranges[:, 0] <= p) & (p <= self.ranges[:, 1]))
        return bool(in_range and np.all((state >= -slack) | ~self.densities))

    def state(self, w: Vector) -> Vector:
        """By `names`."""
        return np.concatenate([w[: self.size], self.equations.remainders(self.z(w))])

    @cached_property
    def order(self) -> list[int]:
        """Where each of the model's fields lies among `names`."""
        return [self.names.index(name) for name in self.fields]

    def point(self, kind: str, w: Vector, **details: Any) -> Point:
        parameters = {**self.parameters, **dict(zip(self.varied, w[self.size :].tolist(), strict=True))}
        state = self.state(w)
        if len(state) > self.size:  # A remainder that should be zero is a difference of large numbers.
            state[self.size :] *= np.abs(state[self.size :]) > 2 * NEGLIGIBLE * np.abs(state).max()
        named = dict(zip(self.fields, state[self.order].tolist(), strict=True))
        return Point(kind=kind, parameters=parameters, state=named, **details)

    def place(self, point: Point) -> Vector:
        free = self.names[: self.size]
        return np.array([*(point.state[name] for name in free), *(point.parameters[name] for name in self.varied)])

    def scaled_by(self, places: list[Vector]) -> Family:
        """The family with scales taken from some of its equilibria."""
        states = np.array(places).reshape(-1, len(self.columns))[:, : self.size].T
        floors, sizes = np.ones(self.size), np.zeros(self.size)
        for i, values in enumerate(states):
            # Round-off in a field that should be zero is no guide to its size.
            seen = np.abs(values[np.abs(values) > 1e-30 + 1e-15 * np.abs(states).max(axis=0, initial=0)])
            if len(seen):
                typical, changes_sign = np.median(seen), values.min() < 0 < values.max()
                floors[i], sizes[i] = 0.3 * typical if changes_sign else max(seen.min(), 1e-4 * typical), seen.max()
        if sizes.any():
            floors[sizes == 0] = np.median(floors[sizes > 0])
        return replace(self, floors=floors, sizes=sizes)
