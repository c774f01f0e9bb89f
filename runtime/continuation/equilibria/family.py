"""A model's ODE, as a family in the varied parameters, with a scale for each of its variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.continuation.core.ranges import range_bounds, scale_limits, stations
from kinegen.runtime.continuation.core.system import Bound
from kinegen.runtime.continuation.records import DiagramRecord, End, Point
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.totals import Total
from kinegen.runtime.stability.balance import Balance

from .equations import Equations

Mask = NDArray[np.bool_]
NEGLIGIBLE = 1e-9  # A field below this share of its scale is taken for zero, if zero is invariant.
AT_A_KINK = 1e-6  # As a share of the terms of a switch. A curve comes within its shortest step of one.

_CLEAR_OF_THE_END = 1e-6  # As a share of a parameter's scale: nearer than this, a curve counts as having arrived.
_PROBE = 0.01  # As a share of the scale: how far from a place to look for a reason why a zero field leaves zero.
_ROUNDING = 1e-15  # A field below this share of the largest is rounding, and so is one below `_TINY`.
_TINY = 1e-30
_DEEPEST_FLOOR = 1e-4  # As a share of a field's typical size. Each decade above its floor costs a curve some 20 steps.
_TRIAL_SIZES = np.logspace(-30, 30, 121)
_UNFELT, _FELT = 1e-3, 0.3  # Changes in a rate, as shares of its terms.
_SIGNED_FLOOR = 0.3  # The same for a field that passes through zero, where nothing happens on a finer scale.


@dataclass(frozen=True, eq=False)
class Family:
    """A place `w` in the family is the free fields, then the varied parameters.

    The equations take `z`: the free fields, then `values`.
    """

    model: Model
    equations: Equations
    totals_at: Callable[[Values], tuple[Total, ...]]  # For their weights; their values are in `values`.
    names: tuple[str, ...]  # The free fields, then the remainders.
    densities: Mask  # By `names`.
    parameters: dict[str, float]
    values: Vector  # Those of `parameters`, then the totals' constants.
    varied: tuple[str, ...]
    ranges: Vector  # (low, high) of each varied parameter.
    floors: Vector  # Below its floor, a field's scale stops shrinking with the field.
    sizes: Vector  # The largest value of each free field at the seeds; 0 if it vanishes at all of them.
    parameter_limits: Callable[[float, float], tuple[float, float]] = scale_limits

    @cached_property
    def size(self) -> int:
        """The number of free fields."""
        return self.equations.size

    @cached_property
    def fields(self) -> tuple[str, ...]:
        """The names of all fields, in the model's order."""
        return tuple(field.name for field in self.model.fields)

    @cached_property
    def order(self) -> list[int]:
        """Where each of the model's fields lies among `names`."""
        return [self.names.index(name) for name in self.fields]

    @cached_property
    def columns(self) -> NDArray[np.intp]:
        """Where `w` lies in `z`."""
        return np.array([*range(self.size), *(self.size + list(self.parameters).index(name) for name in self.varied)])

    def z(self, w: Vector) -> Vector:
        """The arguments of the equations at a place, or at each column of a matrix of places."""
        z = self._template.copy() if w.ndim == 1 else np.repeat(self._template[:, None], w.shape[1], axis=1)
        z[self.columns] = w
        return z

    def state(self, w: Vector) -> Vector:
        """Every field, by `names`."""
        return np.concatenate([w[: self.size], self.equations.remainders(self.z(w))])

    def place(self, point: Point) -> Vector:
        """The place of a diagram's point."""
        free = self.names[: self.size]
        return np.array([*(point.state[name] for name in free), *(point.parameters[name] for name in self.varied)])

    def place_of(self, state: Vector, varied: Any) -> Vector:
        """The place of a state that is in the model's order, at these values of the varied parameters."""
        return np.append(state[[self.fields.index(name) for name in self.names[: self.size]]], varied)

    def point(self, kind: str, w: Vector, **details: Any) -> Point:
        """The record of a place."""
        named = dict(zip(self.fields, self.model_state(w).tolist(), strict=True))
        return Point(kind=kind, parameters=self.parameters_at(w), state=named, **details)

    def model_state(self, w: Vector) -> Vector:
        """Every field, in the model's order. A remainder that is only a difference's rounding becomes zero."""
        state = self.state(w)
        if len(state) > self.size:
            state *= np.abs(state) > 2 * self.slack(state)
        return state[self.order]

    def slack(self, state: Vector) -> Vector:
        """For each field by `names`, what is negligible beside the others in its total; zero for a free field."""
        return NEGLIGIBLE * (self._shares * np.abs(state)).max(axis=1)

    def parameters_at(self, w: Vector) -> dict[str, float]:
        """Every parameter's value at a place, by name."""
        return {**self.parameters, **dict(zip(self.varied, w[self.size :].tolist(), strict=True))}

    def balance(self, w: Vector) -> Balance:
        """The model's own equations at the parameter values of a place, with the totals that the place has."""
        values = dict(zip(self.model.parameters, self.parameters_at(w).values(), strict=True))
        totals = self.totals_at(values)
        if totals:
            state = self.state(w)[self.order]
            totals = tuple(replace(total, value=float(np.array(total.weights, float) @ state)) for total in totals)
        return Balance(kinetics_of(self.model), values, totals)

    def jacobian(self, w: Vector) -> Vector:
        """The derivatives of the full rates by `w`."""
        z = self.z(w)
        return self.equations.jacobian(z, *self.equations.first(z))[:, self.columns]

    def scale(self, w: Vector) -> Vector:
        """Relative, so that each decade gets its steps; but no parameter's range is crossed in a few of them."""
        floors, caps = self.limits
        return np.minimum(np.abs(w) + floors, caps)

    def scaled_by(self, places: list[Vector]) -> Family:
        """The family with scales taken from some of its equilibria."""
        states = np.array(places).reshape(-1, len(self.columns))[:, : self.size].T
        largest = np.abs(states).max(axis=0, initial=0)
        floors, sizes = np.ones(self.size), np.zeros(self.size)
        for i, values in enumerate(states):
            # An absent density is exactly zero, so one that is not is judged by itself: its units may be tiny.
            beside = np.abs(values).max(initial=0) if self.densities[i] else largest
            seen = np.abs(values[np.abs(values) > _TINY + _ROUNDING * beside])
            if not len(seen):
                continue
            typical = np.median(seen)
            changes_sign = values.min() < 0 < values.max()
            floors[i] = _SIGNED_FLOOR * typical if changes_sign else max(seen.min(), _DEEPEST_FLOOR * typical)
            sizes[i] = seen.max()
        if sizes.any():
            floors[sizes == 0] = np.median(floors[sizes > 0])
            fullest = max(places, key=lambda w: np.count_nonzero(w[: self.size]))
            for i, size in self._felt_sizes(np.flatnonzero(sizes == 0).tolist(), fullest):
                floors[i] = size
        return replace(self, floors=floors, sizes=sizes)

    def _felt_sizes(self, unseen: list[int], w: Vector) -> Iterator[tuple[int, float]]:
        """For fields that vanish at a place, the size at which each begins to tell on the rates of the others.

        That holds in any units. Each keeps its size while the next is tried, so a food chain is climbed link by link.
        """
        if not unseen:
            return
        balance = self.balance(w)
        state = self.model_state(w)
        for i in unseen * 2:
            field = self.order.index(i)
            if state[field]:
                continue
            trials = np.tile(state, (len(_TRIAL_SIZES), 1))
            trials[:, field] = _TRIAL_SIZES
            rates, _ = balance.kinetics.rates(trials, balance.values)
            before, terms = balance.kinetics.rates(state, balance.values)
            others = (state != 0) & (terms > 0)
            effects = np.nan_to_num(np.abs(rates - before)[:, others] / terms[others]).max(axis=1, initial=0)
            if effects[0] < _UNFELT < effects.max():
                state[field] = _TRIAL_SIZES[np.argmax(effects >= min(_FELT, effects.max() / 2))]
                yield i, state[field]

    def holding(self, name: str, value: float) -> Family:
        """The family with one of its varied parameters fixed."""
        values = self.values.copy()
        values[list(self.parameters).index(name)] = value
        return replace(
            self,
            parameters={**self.parameters, name: value},
            values=values,
            varied=tuple(other for other in self.varied if other != name),
            ranges=self.ranges[[other != name for other in self.varied]],
        )

    def parameter_bounds(self, first: int) -> list[Bound]:
        """The ends of the ranges, for a system whose unknown number `first` is the first parameter."""
        bounds = []
        for i, (low, high) in enumerate(self.ranges):
            bounds += range_bounds(self.varied[i], low, high, first + i)
        return bounds

    def vanishing(self, index: int) -> End:
        """The end of a curve on which the field with this index in `names` runs out."""
        return End("zero", f"{self.names[index]} reaches zero")

    def invariant(self, candidates: Mask, w: Vector) -> Mask:
        """The largest set among the candidates that stays zero once it is zero, whatever the rest do near `w`."""
        absent = candidates.copy()
        while (absent & ~self.equations.factored).any():
            probe = w + _PROBE * self.scale(w) * self._irregular
            probe[: self.size][absent] = 0.0
            leaving = absent & ~self.equations.factored & (self.equations.first(self.z(probe))[0] != 0)
            if not leaving.any():
                break
            absent &= ~leaving
        return absent

    def absent_at(self, w: Vector, below: float = NEGLIGIBLE) -> Mask:
        """The free fields that are extinct at a place: below this share of their floors, and unable to return."""
        return self.invariant(np.abs(w[: self.size]) <= below * self.floors, w)

    def inside(self, w: Vector) -> Any:
        """Whether the parameters are clear of their ranges' ends, where a model often degenerates. Also for rows."""
        gaps = np.abs(self.ranges - w[..., self.size :, None]).min(axis=-1)
        return (gaps > _CLEAR_OF_THE_END * self.scale(w)[..., self.size :]).all(axis=-1)

    def is_defined(self, w: Vector) -> bool:
        """Whether the rates have a value at a place. That of an absent field is never solved for, and may have none."""
        balance = self.balance(w)
        return bool(np.isfinite(balance.kinetics.rates(self.model_state(w), balance.values)[0]).all())

    def kinks(self, w: Vector) -> list[sp.Expr]:
        """The functions that have a corner or a jump at a place, as nearly as a curve can come to one."""
        balance = self.balance(w)
        return balance.kinetics.kinks(self.model_state(w), balance.values, width=AT_A_KINK)

    def is_limit(self, w: Vector) -> bool:
        """Whether that value is only a limit, so that the place has no eigenvalues."""
        balance = self.balance(w)
        return balance.kinetics.is_limit(self.model_state(w), balance.values)

    def admits(self, w: Vector) -> bool:
        """Whether the parameters are in range and no density is negative."""
        state, varied = self.state(w), w[self.size :]
        in_range = np.all((self.ranges[:, 0] <= varied) & (varied <= self.ranges[:, 1]))
        return bool(in_range and np.all((state >= -self.slack(state)) | ~self.densities))

    @cached_property
    def _template(self) -> Vector:
        return np.concatenate([np.zeros(self.size), self.values])

    @cached_property
    def _shares(self) -> Vector:
        """For each remainder, how much of it a unit of each field stands for. Fields may be in very different units."""
        shares = np.zeros((len(self.names), len(self.names)))
        middle = dict(zip(self.varied, [stations(*span)[2] for span in self.ranges], strict=True))
        for total in self.totals_at(dict(zip(self.model.parameters, (self.parameters | middle).values(), strict=True))):
            weights = np.zeros(len(self.names))
            weights[self.order] = np.abs(np.array(total.weights, float))
            for i in self.size + np.flatnonzero(weights[self.size :]):
                shares[i] = np.maximum(shares[i], weights / weights[i])
        return shares

    @cached_property
    def limits(self) -> tuple[Vector, Vector]:
        """The floor and the cap of each entry's scale."""
        floors, caps = np.reshape([self.parameter_limits(low, high) for low, high in self.ranges], (-1, 2)).T
        return np.concatenate([self.floors, floors]), np.concatenate([np.full(self.size, np.inf), caps])

    @cached_property
    def _irregular(self) -> Vector:
        return np.random.default_rng(0).uniform(0.5, 1, len(self.columns))


FAMILIES: WeakKeyDictionary[DiagramRecord, Family] = WeakKeyDictionary()
"""The family of each diagram in this process, which takes a survey to find again."""
