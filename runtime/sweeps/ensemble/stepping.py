"""Carry the members of an ensemble through time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.runtime.native import core
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.stepping.breakpoints import breakpoints_of
from kinegen.runtime.stepping.drivers import ensemble_for
from kinegen.runtime.stepping.plan import Plan
from kinegen.runtime.stepping.schedule import default_every

from .members import Members

_REMEMBERED_BREAKPOINTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Moment:
    """Members at one time: their states, their components' peaks so far, and whether each has got this far."""

    time: float
    states: Array
    peaks: Array
    is_alive: Array

    @classmethod
    def first(cls, states: Array) -> Moment:
        """At t=0."""
        return cls(0.0, states, abs(states), np.ones(len(states), bool))


class LaneStepper:
    """The Dormand-Prince pair in vector lanes, with the plan's tolerances. The operator may have one tangent."""

    def __init__(self, operator: Operator, plan: Plan) -> None:
        self._ensemble, self._symbols = ensemble_for(operator, plan.stepping, default_every(plan.until, None))

    def advance(self, members: Members, start: Moment, times: Array, observer: core.Observer | None = None) -> Moment:
        """Step from the start, which is the first of the times, to the last. A member that is dropped stays so."""
        if len(times) == 1:
            return start
        states = np.where(start.is_alive[:, None], start.states, np.nan)  # These are dropped again at once.
        peaks = start.peaks.copy()
        is_alive = self._ensemble.advance(times, members.table(self._symbols), states, peaks, observer)
        return Moment(float(times[-1]), states, peaks, is_alive)


class Timetable:
    """The times on which steps must land, so that none passes over a pulse.

    They depend only on the parameters in `symbols`: a season's length, but not its strength.
    """

    def __init__(self, operator: Operator, plan: Plan) -> None:
        self._frames = plan.times()[0]
        self._forcing = operator.forcing()
        self._fixed: dict[sp.Symbol, sp.Symbol] = {}
        if self._forcing is not None:
            parts = frozenset(_without_scale(part, self._forcing.time) for part in self._forcing.parts)
            self._forcing = replace(self._forcing, parts=parts)
            used = frozenset().union(*map(symbols_in, parts))
            self._fixed = {fixed: symbol for fixed, symbol in self._forcing.sources.items() if fixed in used}
        self.symbols = list(self._fixed.values())
        self._known: dict[tuple[float, ...], Array] = {}

    def groups(self, members: Members) -> list[Members]:
        """The members, divided into those that have the same breakpoints."""
        if not self.symbols:
            return [members] if len(members) else []
        timings, group_of = np.unique(members.table(self.symbols), axis=0, return_inverse=True)
        return [members[group_of.ravel() == n] for n in range(len(timings))]

    def breakpoints(self, group: Members) -> Array:
        """Those of a group."""
        if self._forcing is None:
            return np.empty(0)
        timing = tuple(group.table(self.symbols)[0].tolist())
        if timing not in self._known:
            if sum(map(len, self._known.values())) > _REMEMBERED_BREAKPOINTS:
                self._known.clear()
            forcing = replace(self._forcing, numbers=dict(zip(self._fixed, timing, strict=True)))
            self._known[timing] = breakpoints_of(forcing, self._frames)
        return self._known[timing]


def _without_scale(part: sp.Basic, time: sp.Symbol) -> sp.Basic:
    """The f of a + b*f(t), which jumps and turns at the same times."""
    timed = [argument for argument in part.args if time in symbols_in(argument)]
    return _without_scale(timed[0], time) if (part.is_Add or part.is_Mul) and len(timed) == 1 else part
