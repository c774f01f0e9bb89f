"""Warn of a density that has fallen below the smallest numbers, where the equations would have it recover.

One that only goes on falling is rightly shown as 0. So from the frame at which it is lost, its logarithm is followed
instead, by summing its growth rate when rare over the frames.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.operators import t
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import Formulas
from kinegen.runtime.operators.operator import Operator

from .origins import SWITCHES, Origin, origins
from .tolerance import steep_densities

_LOST = 1e-286  # The stepper's least absolute tolerance, 1e-290, leaves a density no digits much below this.
_RECOVERED = 25.0  # A rise in the logarithm that the coarse sum over the frames is unlikely to give by chance.


class UnderflowWatch:
    """Sees each recorded state of a run, and has its `warnings` at the end."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        densities = operator.model.parsed.densities
        self._rows = [n for n, (field, _) in enumerate(operator.components) if field in densities]
        self._was_present = np.zeros(len(self._rows), bool)
        self._lost_at = np.full(len(self._rows), np.nan)
        self._rise = np.zeros(len(self._rows))  # Of the logarithm, since then.
        self._recovers = np.zeros(len(self._rows), bool)
        self._time: float | None = None

    def see(self, times: Array, states: Array) -> None:
        """Take the next states, one to a row."""
        frames = states.reshape(len(times), -1, self._operator.domain.cells)
        is_lost = frames[:, self._rows, 0] < _LOST  # One cell is usually enough to show that it is not.
        for n in np.flatnonzero(is_lost.any(axis=0)):
            is_lost[:, n] = frames[:, self._rows[n]].max(axis=1) < _LOST
        was_present = np.logical_or.accumulate(np.vstack([self._was_present, ~is_lost]))[1:]
        is_lost &= was_present
        steps = np.diff(times, prepend=times[0] if self._time is None else self._time)
        self._was_present, self._time = was_present[-1], times[-1]
        if is_lost.any() or np.isfinite(self._lost_at).any():
            self._follow(times, steps, frames, is_lost & self._is_watched)

    def warnings(self) -> list[str]:
        """One for all the densities that were lost and would have returned, if there are any."""
        if not self._recovers.any():
            return []
        names = " and ".join(field.name for field, late in zip(self._fields, self._recovers, strict=True) if late)
        return [
            f"By t={self._lost_at[self._recovers].min():.6g} {names} had fallen below {_LOST:g}, where floating point "
            "ends, although the equations would later have it grow again. From then on the run does not follow them. "
            "Add a little immigration, or make the density's logarithm the field."
        ]

    def _follow(self, times: Array, steps: Array, frames: Array, is_lost: Array) -> None:
        for lost in np.unique(is_lost[is_lost.any(axis=1)], axis=0):
            chosen = (is_lost == lost).all(axis=1)
            self._lost_at[lost] = np.fmin(self._lost_at[lost], times[chosen][0])
            rises = np.cumsum(steps[chosen] * self._growth(times[chosen], frames[chosen], lost))
            self._recovers[lost] |= self._rise[lost] + rises.max() > _RECOVERED
            self._rise[lost] += rises[-1]
        # What is left of a density can also grow back by itself, at the wrong time.
        self._recovers |= (~is_lost & (times[:, None] > self._lost_at)).any(axis=0) & self._has_no_source

    def _growth(self, times: Array, frames: Array, lost: Array) -> Array:
        """In each frame, the rate at which these densities grow together when rare, in the cell where it is least."""
        operator = self._operator
        shape = (len(times), *operator.domain.shape)
        fields = {field: frames[:, n].reshape(shape) for n, (field, _) in enumerate(operator.components)}
        known = {**operator.values, **operator.domain.facts, **fields, t: times.reshape(-1, *[1] * (len(shape) - 1))}
        slopes = self._jacobian(known, shape).reshape(len(times), -1, len(lost), len(lost))[..., lost, :][..., lost]
        if operator.domain.habitat is not None:
            slopes = slopes[:, np.ravel(operator.domain.habitat) > 0]
        least = np.nan_to_num(slopes.min(axis=1), posinf=0.0, neginf=0.0)
        return np.linalg.eigvals(least).real.max(axis=1)

    @cached_property
    def _fields(self) -> list[sp.Symbol]:
        return [self._operator.components[row][0] for row in self._rows]

    @cached_property
    def _has_no_source(self) -> Array:
        found = origins(self._operator)
        return np.array([found[field] is Origin.ITSELF for field in self._fields])

    @cached_property
    def _is_watched(self) -> Array:
        """Not those that can truly reach zero, by a steep power or a switch, nor those that leave through a wall."""
        operator = self._operator
        exempt = steep_densities(operator) | {field for field, _ in operator.walls}
        is_smooth = np.array([not operator.model.parsed.reactions[field].has(*SWITCHES) for field in self._fields])
        return np.array([field not in exempt for field in self._fields]) & (is_smooth | self._has_no_source)

    @cached_property
    def _jacobian(self) -> Formulas:
        """The derivatives of the densities' reactions by the densities."""
        operator = self._operator
        schedules = {symbol: value for symbol, value in operator.values.items() if isinstance(value, sp.Basic)}
        reactions = [operator.model.parsed.reactions[field].xreplace(schedules) for field in self._fields]
        return Formulas(derivative(reaction, field) for reaction in reactions for field in self._fields)
