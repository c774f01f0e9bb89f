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

_EVENT_PRECISION = 1e-10  # The share of its time to which a stop is located: finer than the usual tolerances.
_SHORTEST_BRACKET = 1e-200  # The driver's shortest step, which ends the bisection of a stop at t=0.
_WINDOWS_IN_A_RUN = 100
_WINDOW_SHARE = 0.25  # Of the time so far, so that a longer approach must show a longer rest.


class Condition:
    """Stops at the moment when a test of the time and the state first holds."""

    reason = "the stop condition was met"

    def __init__(self, operator: Operator, holds: Callable[[float, Array], bool]) -> None:
        self._holds = holds
        self._size = operator.size
        self._before: dict[str, Array] | None = None

    def reached(self, driver: Driver) -> bool:
        """Whether to stop. If so, the driver is taken back to just after the moment."""
        if not self._holds(driver.t, driver.state):
            self._before = driver.snapshot()
            return False
        if self._before is not None:
            self._narrow(driver, self._before)
        return True

    def _narrow(self, driver: Driver, before: dict[str, Array]) -> None:
        """Bisect the last step, and leave the driver just after the moment."""
        after = driver.snapshot()
        time_after = driver.t
        driver.restore(before)
        while time_after - driver.t > _EVENT_PRECISION * time_after > _SHORTEST_BRACKET:
            middle = np.array([(driver.t + time_after) / 2])
            while driver.t < middle[0] and not driver.fault:
                driver.advance(middle, np.empty((1, self._size)))
            if driver.fault:
                break
            if self._holds(driver.t, driver.state):
                after = driver.snapshot()
                time_after = driver.t
                driver.restore(before)
            else:
                before = driver.snapshot()
        driver.restore(after)

    def snapshot(self) -> dict[str, Array]:
        """Nothing needs to be kept in a checkpoint."""
        return {}

    def restore(self, snapshot: dict[str, Array]) -> None:
        """The next look at the state is all that it needs."""


class Steady:
    """Stops when the state has kept within its tolerance over two windows of time, and moved no more in the second.

    A window is a quarter of the time so far. A departure from an unstable state grows from one window to the next,
    however small it is, and a rare density that grows is measured against itself; so neither passes for rest.
    """

    reason = "a steady state was reached"

    def __init__(self, operator: Operator, rtol: float, shortest_window: float) -> None:
        self._rtol = rtol
        self._shortest_window = shortest_window
        densities = operator.model.parsed.densities
        self._is_density = np.array([[field in densities] for field, _ in operator.components])
        # The state and the time at the start of the window. A negative time means that none has begun.
        self._reference = np.zeros((len(operator.components), operator.domain.cells))
        self._since = -1.0
        # The largest change within a window, in tolerances. A negative one means that the last was not at rest.
        self._change = 0.0
        self._last_change = -1.0

    def reached(self, driver: Driver) -> bool:
        """Whether to stop."""
        now = driver.snapshot()
        state = now["state"].reshape(self._reference.shape)
        difference = state - self._reference
        # What dies away does so for ever in relative terms, so a fall is measured against the field's peak.
        scale = np.where(self._is_density & (difference > 0), state, now["peaks"][:, None])
        tolerance = driver.absolute_tolerances[:, None] + self._rtol * scale
        self._change = max(self._change, float((abs(difference) / tolerance).max()))

        is_moving = self._since < 0 or self._change > 1
        if not is_moving:
            window = max(self._shortest_window, _WINDOW_SHARE * self._since)
            if driver.t - self._since < window:
                return False
            if self._change <= self._last_change:
                return True
        self._reference = state
        self._since = driver.t
        self._last_change = -1.0 if is_moving else self._change
        self._change = 0.0
        return False

    def snapshot(self) -> dict[str, Array]:
        """The present window, under the keys that checkpoints store."""
        window = np.array([self._since, self._change, self._last_change])
        return {"reference": self._reference.ravel(), "spell": window}

    def restore(self, snapshot: dict[str, Array]) -> None:
        """Go on with the window of a checkpoint. One from a run with another rule has none."""
        if "spell" in snapshot:
            self._reference = snapshot["reference"].reshape(self._reference.shape)
            self._since, self._change, self._last_change = snapshot["spell"].tolist()


def shortest_window(every: float | list[float], until: float) -> float:
    """For stop="steady": the time between frames, but no more than a small share of the run."""
    return min(every if isinstance(every, float) else until, until / _WINDOWS_IN_A_RUN)


def stop_rule(stop: Any, operator: Operator, rtol: float, shortest_window: float) -> Condition | Steady | None:
    """The rule for a run's `stop` argument. The last two arguments serve "steady" alone."""
    if stop is None:
        return None
    if isinstance(stop, str) and stop == "steady":
        if operator.depends_on_time:
            raise KinegenError('stop="steady" cannot judge a model that depends on time. Give a condition instead.')
        return Steady(operator, rtol, shortest_window)
    if isinstance(stop, sp.logic.boolalg.Boolean) and not stop.is_Atom:
        return Condition(operator, _in_every_cell(stop, operator))
    if callable(stop) and not isinstance(stop, sp.Basic) and _takes_two(stop):
        return Condition(operator, lambda time, state: bool(stop(time, _fields(operator, state))))
    raise KinegenError(
        f'stop must be "steady", a sympy condition such as u < 1e-6, or a function of (t, fields); it is {stop!r}.'
    )


def _in_every_cell(condition: sp.Basic, operator: Operator) -> Callable[[float, Array], bool]:
    """A test of whether a sympy condition holds throughout the habitat."""
    model = operator.model
    domain = operator.domain
    scalars = [field for field in model.fields if field not in model.parsed.vectors]
    check_expression(condition, "The stop condition", [*scalars, *operator.values])
    schedules = {p: value for p, value in operator.values.items() if isinstance(value, sp.Basic)}
    condition = condition.xreplace(schedules)
    habitat = True if domain.habitat is None else domain.habitat

    def holds(time: float, state: Array) -> bool:
        fields = dict(zip(model.fields, _fields(operator, state).values(), strict=True))
        by_cell = domain.evaluate(condition, {**operator.values, t: time, **fields}, "The stop condition")
        return bool(by_cell.all(where=habitat))

    return holds


def _fields(operator: Operator, state: Array) -> dict[str, Array]:
    return {name: frames[0] for name, frames in operator.fields(state[None]).items()}


def _takes_two(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(0.0, {})
    except TypeError:
        return False
    except ValueError:  # Compiled functions may have no signature.
        pass
    return True
