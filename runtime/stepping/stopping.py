"""Reasons to end a run early. They are looked at after every step, so that a brief event is not missed."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.operators import t
from kinegen.codegen.language.validate import check_expression
from kinegen.runtime.native.core import Driver
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator


class Condition:
    """Stops at the moment when a test of the time and the state first holds."""

    reason = "the stop condition was met"

    def __init__(self, operator: Operator, holds: Callable[[float, Array], bool]) -> None:
        self._holds, self._size = holds, operator.size
        self._before: dict[str, Array] | None = None

    def reached(self, driver: Driver) -> bool:
        if not self._holds(driver.t, driver.state):
            self._before = driver.snapshot()
            return False
        if self._before is not None:
            self._narrow(driver, self._before)
        return True

    def _narrow(self, driver: Driver, before: dict[str, Array]) -> None:
        """Bisect the last step, and leave the driver just after the moment."""
        after, late = driver.snapshot(), driver.t
        driver.restore(before)
        while late - driver.t > 1e-10 * late > 1e-200:
            middle = np.array([(driver.t + late) / 2])
            while driver.t < middle[0] and not driver.fault:
                driver.advance(middle, np.empty((1, self._size)))
            if driver.fault:
                break
            if self._holds(driver.t, driver.state):
                after, late = driver.snapshot(), driver.t
                driver.restore(before)
            else:
                before = driver.snapshot()
        driver.restore(after)

    def snapshot(self) -> dict[str, Array]:
        return {}

    def restore(self, snapshot: dict[str, Array]) -> None:
        """The next look at the state is all that it needs."""


class Steady:
    """Stops when the state has kept within its tolerance for two spells running, the second no less still.

    A spell is a quarter of the time so far. A departure from an unstable state grows from one spell to the next,
    however small it is, and a rare density that grows is measured against itself; so neither passes for rest.
    """

    reason = "a steady state was reached"

    def __init__(self, operator: Operator, rtol: float, shortest_spell: float) -> None:
        self._rtol, self._shortest = rtol, shortest_spell
        self._densities = np.array([[f in operator.model.parsed.densities] for f, _ in operator.components])
        self._reference = np.zeros((len(operator.components), operator.domain.cells))
        self._since, self._drift, self._last_drift = -1.0, 0.0, -1.0

    def reached(self, driver: Driver) -> bool:
        now = driver.snapshot()
        state = now["state"].reshape(self._reference.shape)
        change, floor = state - self._reference, driver.absolute_tolerances[:, None]
        # What dies away does so for ever in relative terms, so a fall is measured against the field's peak.
        scale = np.where(self._densities & (change > 0), state, now["peaks"][:, None])
        self._drift = max(self._drift, float((abs(change) / (floor + self._rtol * scale)).max()))
        restless = self._since < 0 or self._drift > 1
        if not restless and driver.t - self._since < max(self._shortest, self._since / 4):
            return False
        if not restless and self._drift <= self._last_drift:
            return True
        self._reference, self._since, self._last_drift = state, driver.t, -1.0 if restless else self._drift
        self._drift = 0.0
        return False

    def snapshot(self) -> dict[str, Array]:
        return {"reference": self._reference.ravel(), "spell": np.array([self._since, self._drift, self._last_drift])}

    def restore(self, snapshot: dict[str, Array]) -> None:
        if "spell" in snapshot:
            self._reference = snapshot["reference"].reshape(self._reference.shape)
            self._since, self._drift, self._last_drift = snapshot["spell"].tolist()


def stop_rule(stop: Any, operator: Operator, rtol: float, first_frame: float) -> Condition | Steady | None:
    if stop is None:
        return None
    if isinstance(stop, str) and stop == "steady":
        if operator.depends_on_time:
            raise KinegenError('stop="steady" cannot judge a model that depends on time. Give a condition instead.')
        return Steady(operator, rtol, first_frame)

    def fields(state: Array) -> dict[str, Array]:
        return {name: frames[0] for name, frames in operator.fields(state[None]).items()}

    if isinstance(stop, sp.logic.boolalg.Boolean) and not stop.is_Atom:
        scalars = [f for f in operator.model.fields if f not in operator.model.parsed.vectors]
        check_expression(stop, "The stop condition", [*scalars, *operator.values])
        condition = stop.xreplace({p: value for p, value in operator.values.items() if isinstance(value, sp.Basic)})

        def everywhere(time: float, state: Array) -> bool:
            known = {
                **operator.values,
                t: time,
                **dict(zip(operator.model.fields, fields(state).values(), strict=True)),
            }
            holds = operator.domain.evaluate(condition, known, "The stop condition")
            return bool(holds.all(where=True if operator.domain.habitat is None else operator.domain.habitat))

        return Condition(operator, everywhere)
    if callable(stop) and not isinstance(stop, sp.Basic) and _takes_two(stop):
        return Condition(operator, lambda time, state: bool(stop(time, fields(state))))
    raise KinegenError(
        f'stop must be "steady", a sympy condition such as u < 1e-6, or a function of (t, fields); it is {stop!r}.'
    )


def _takes_two(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(0.0, {})
    except TypeError:
        return False
    except ValueError:  # Compiled functions may have no signature.
        pass
    return True
