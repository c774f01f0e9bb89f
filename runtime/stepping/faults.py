"""Say why a run cannot start or cannot go on."""

from __future__ import annotations

import math
import time

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.calculus import symbols_in
from kinegen.runtime.native.core import METHODS, Driver
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.operator import Operator

from .methods import EXPLICIT, Stepping

MOST_STEPS = 1e10
MOST_UPDATES = 1e15  # Steps times numbers in the state: weeks of work.
_MOST_CHATTERING_STEPS = 1e8
_JUMPS = (sp.Piecewise, sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod)
_BLOW_UP = 1e6  # A field that fails at so many times its starting size has failed because of its growth.


def check_step_count(operator: Operator, until: float, dt: float | None) -> None:
    if dt is not None and until / dt > _step_limit(operator):
        raise KinegenError(
            f"dt={dt:g} to t={until:g} would take {until / dt:.3g} steps, and the limit for this state of "
            f"{operator.size:,} values is {_step_limit(operator):.3g}. Leave dt out, or make it larger."
        )


def check_transport(operator: Operator) -> None:
    numbers = {p: value for p, value in operator.values.items() if not isinstance(value, sp.Basic)}
    for name, diffusivity in operator.model.diffusivities.items():
        if symbols_in(diffusivity) <= numbers.keys() and (lowest := np.min(evaluate(diffusivity, numbers))) < 0:
            raise KinegenError(
                f"The diffusivity of {name}, {diffusivity}, is negative ({lowest:g}), so the problem has no solution "
                "to converge to. Check its sign."
            )
    for caveat in operator.caveats():
        warn(caveat)


def check_start(operator: Operator, state: Array) -> None:
    bad = ~np.isfinite(operator.rate(state))
    if bad.any():
        component, cell = divmod(int(bad.argmax()), operator.domain.cells)
        values = state.reshape(-1, operator.domain.cells)[:, cell]
        there = ", ".join(f"{f}={value:.6g}" for (f, _), value in zip(operator.components, values, strict=False))
        place = operator.domain.place(cell)
        raise KinegenError(
            f"The rate of {_field(operator, component)} is not finite at t=0{place}, where {there}. "
            "Look for a division by zero, or a root or logarithm of a negative number; Piecewise can guard it."
        )


def has_blown_up(driver: Driver, operator: Operator, start_size: float) -> bool:
    """Whether the driver's fault is that of a field that grows without bound, and not of a step or of a sign."""
    if not driver.fault or driver.fault in ("unstable", "negative"):
        return False
    state = driver.state.reshape(-1, operator.domain.cells)[driver.culprit]
    return bool(abs(state).max() > _BLOW_UP * start_size)


def explain(driver: Driver, operator: Operator, stepping: Stepping, start_size: float) -> str:
    """The message for the driver's fault."""
    field, now = _field(operator, driver.culprit), f"t={driver.t:.9g}"
    state, trial = (s.reshape(-1, operator.domain.cells)[driver.culprit] for s in (driver.state, driver.rejected_state))
    largest = int(abs(state).argmax())
    size = f"{state[largest]:.3g}{operator.domain.place(largest)}"
    if driver.fault == "unstable":
        return _too_long(driver, stepping, f"{now}, where {field} has reached {size}")
    if driver.fault == "negative":
        return (
            f"At {now} the equations drive the density {field} below zero{operator.domain.place(int(trial.argmin()))}, "
            "however short the step. Make its losses vanish as it does, or drop nonnegative=True if it may be negative."
        )
    if has_blown_up(driver, operator, start_size):
        return f"{field} grows without bound: at {now} it has reached {size}. End the run earlier, or check the model."
    if driver.fault == "not finite":
        return (
            f"At {now} {field} stops being finite{operator.domain.place(int((~np.isfinite(trial)).argmax()))}, however "
            "short the step. Look for a division by zero, or a root or logarithm of a negative number."
        )
    if driver.fault == "unsolved":
        return (
            f'At {now} the implicit equations for {field} cannot be solved, however short the step. Try method="auto".'
        )
    return (
        f"At {now} no step is short enough to meet the tolerance for {field}, which is {size}. The solution probably "
        "runs into a singularity there. If not, loosen rtol or give atol."
    )


def remark(driver: Driver, stepping: Stepping) -> None:
    """Warn of what a fixed step has cost."""
    report = driver.report
    if report["splits"]:
        warn(
            f"{report['splits']:.0f} steps of dt={stepping.dt:g} were cut into shorter ones, to keep the fields finite "
            "and the densities non-negative. Use a smaller dt, or leave it out."
        )
    if report["worst_error"] > 0.1:
        warn(
            f"dt={stepping.dt:g} is too long to follow the solution: the estimated error of one step reached "
            f"{report['worst_error']:.0%} of a field's size. Use a smaller dt, or leave it out."
        )


class Pace:
    """Notices adaptive steps so short that the run would never end."""

    def __init__(self, operator: Operator, driver: Driver, until: float) -> None:
        self._operator, self._until = operator, until
        self._mark, self._step, self._strikes = (time.monotonic(), driver.t, driver.report["steps"]), 0.0, 0

    def hopeless(self, driver: Driver) -> str | None:
        clock, t, steps = self._mark
        if time.monotonic() - clock < 1 or driver.report["steps"] - steps < 100:
            return None
        step = max((driver.t - t) / (driver.report["steps"] - steps), 1e-300)
        model, needed = self._operator.model, (self._until - driver.t) / step
        jumps = any(jump.has(*model.fields) for rate in model.equations.values() for jump in rate.atoms(*_JUMPS))
        limit = min(_step_limit(self._operator), _MOST_CHATTERING_STEPS if jumps else math.inf)
        self._strikes = self._strikes + 1 if needed > limit and step < 1.2 * self._step else 0
        self._mark, self._step = (time.monotonic(), driver.t, driver.report["steps"]), step
        if self._strikes < 3:
            return None
        cause = "The state may be sliding along a jump in its rate: smooth the jump, as with tanh. " if jumps else ""
        return (
            f"At t={driver.t:.9g} the steps are {step:.3g} long, so reaching t={self._until:g} would take {needed:.3g} "
            f'more, and the limit is {limit:.3g}. {cause}Use method="auto", a looser rtol or an earlier end.'
        )


def _too_long(driver: Driver, stepping: Stepping, moment: str) -> str:
    assert stepping.dt is not None
    report = driver.report
    method, radius = METHODS[int(report["method"])], report["radius"]
    reach = EXPLICIT[method].reach if method in EXPLICIT else 1.3e5
    safe = (1.6 if method in EXPLICIT else 0.8 * reach) / radius  # Short enough to keep diffusion positive, too.
    unit = 10.0 ** (math.floor(math.log10(safe)) - 1)
    when = f"at {moment}. The solution may be blowing up; if not, use" if driver.t else "from the start. Use"
    return (
        f"A step of {stepping.dt:g} is unstable for {method} {when} dt={math.floor(safe / unit) * unit:.2g} or less, "
        "or leave dt out to have the steps chosen."
    )


def _step_limit(operator: Operator) -> float:
    return min(MOST_STEPS, MOST_UPDATES / operator.size)


def _field(operator: Operator, component: int) -> sp.Symbol:
    return operator.components[component % len(operator.components)][0]
