"""Say why a run cannot start or cannot go on."""

from __future__ import annotations

import math
import time

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.model import Model
from kinegen.codegen.terms.switches import JUMPS, MOST_SWITCHES
from kinegen.runtime.native.core import METHODS, Driver
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.operator import Operator

from .methods import EXPLICIT, Stepping

MOST_STEPS = 1e10  # An hour or so, even for a small ODE.
MOST_UPDATES = 1e15  # Steps times numbers in the state: weeks of work.
_MOST_CHATTERING_STEPS = 1e8  # Fewer, where the likely cause is a state that crosses a jump back and forth.
_BLOW_UP = 1e6  # A field that has grown by this factor when the run fails is taken to be the cause.
_LARGE_STEP_ERROR = 0.1  # As a share of a field's size: not even the first digit is then safe.

# For advice on a fixed step: the step times the spectral radius.
_ADVISED_EXPLICIT_REACH = 1.6  # Below Euler's limit of 2, with room for an error in the radius.
_ADVISED_CHEBYSHEV_REACH = 0.8 * 1.3e5  # The same share of RKC's limit with its 500 stages.

# A run's pace is measured over windows that are long enough to average over rejected steps.
_WINDOW_SECONDS = 1.0
_WINDOW_STEPS = 100
_SLOW_WINDOWS = 3  # This many in a row end the run.
_CHATTERING_SHARE = 0.1  # Of the steps. If more end on a threshold, the switches are what keeps them short.
_MOST_SWITCHES_PER_CELL = 100  # Fewer are no sign of chatter.
_RECOVERY = 1.2  # Steps that grow by this factor from one window to the next may yet become long enough.


def check_step_count(operator: Operator, until: float, dt: float | None) -> None:
    """Refuse a fixed step that would need more steps than a run could ever finish."""
    if dt is not None and until / dt > _step_limit(operator):
        raise KinegenError(
            f"dt={dt:g} to t={until:g} would take {until / dt:.3g} steps, and the limit for this state of "
            f"{operator.size:,} values is {_step_limit(operator):.3g}. Leave dt out, or make it larger."
        )


def check_transport(operator: Operator) -> None:
    """Refuse a negative diffusivity, and warn of transport that the discretisation treats poorly."""
    known = {p: value for p, value in operator.values.items() if not isinstance(value, sp.Basic)}
    for name, diffusivity in operator.model.diffusivities.items():
        if not symbols_in(diffusivity) <= known.keys():
            continue
        lowest = np.min(evaluate(diffusivity, known))
        if lowest < 0:
            raise KinegenError(
                f"The diffusivity of {name}, {diffusivity}, is negative ({lowest:g}), so the problem has no solution "
                "to converge to. Check its sign."
            )
    for caveat in operator.caveats():
        warn(caveat)


def check_start(operator: Operator, state: Array) -> None:
    """Refuse a starting state whose rate is not finite, and say where."""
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
    if not driver.fault or driver.fault in ("unstable", "negative", "guarded"):
        return False
    state = driver.state.reshape(-1, operator.domain.cells)[driver.culprit]
    return bool(abs(state).max() > _BLOW_UP * start_size)


def explain(driver: Driver, operator: Operator, stepping: Stepping, start_size: float) -> str:
    """The message for the driver's fault. `start_size` is the largest value that the run began with."""
    domain = operator.domain
    field = _field(operator, driver.culprit)
    now = f"t={driver.t:.9g}"
    state = driver.state.reshape(-1, domain.cells)[driver.culprit]
    trial = driver.rejected_state.reshape(-1, domain.cells)[driver.culprit]
    largest = int(abs(state).argmax())
    size = f"{state[largest]:.3g}{domain.place(largest)}"
    if driver.fault == "unstable":
        return _too_long(driver, stepping, f"{now}, where {field} has reached {size}")
    if driver.fault == "guarded":
        return driver.guard.explain(driver.t, field, state)
    if driver.fault == "negative":
        place = domain.place(int(trial.argmin()))
        return (
            f"At {now} the equations drive the density {field} below zero{place}, "
            "however short the step. Make its losses vanish as it does, or drop nonnegative=True if it may be negative."
        )
    if has_blown_up(driver, operator, start_size):
        return f"{field} grows without bound: at {now} it has reached {size}. End the run earlier, or check the model."
    if driver.fault == "not finite":
        place = domain.place(int((~np.isfinite(trial)).argmax()))
        return (
            f"At {now} {field} stops being finite{place}, however "
            "short the step. Look for a division by zero, or a root or logarithm of a negative number."
        )
    if driver.fault == "unsolved":
        advice = 'Try method="auto".' if stepping.method != "auto" else "Leave dt out to have the steps chosen."
        return f"At {now} the implicit equations for {field} cannot be solved, however short the step. {advice}"
    return (
        f"At {now} no step is short enough to meet the tolerance for {field}, which is {size}. The solution probably "
        "runs into a singularity there. If not, loosen rtol or give atol."
    )


def warn_of_fixed_step(driver: Driver, stepping: Stepping) -> None:
    """Warn of what a fixed step has cost: steps that had to be cut, or a large error."""
    report = driver.report
    if report["splits"]:
        warn(
            f"{report['splits']:.0f} steps of dt={stepping.dt:g} were cut into shorter ones, to keep the fields finite "
            "and the densities non-negative. Use a smaller dt, or leave it out."
        )
    if report["worst_error"] > _LARGE_STEP_ERROR:
        warn(
            f"dt={stepping.dt:g} is too long to follow the solution: the estimated error of one step reached "
            f"{report['worst_error']:.0%} of a field's size. Use a smaller dt, or leave it out."
        )


class Pace:
    """Notices adaptive steps so short that the run would never end."""

    def __init__(self, operator: Operator, driver: Driver, until: float) -> None:
        self._operator = operator
        self._until = until
        self._last_step = 0.0
        self._slow_windows = 0
        self._start_window(driver)

    def reason_to_give_up(self, driver: Driver) -> str | None:
        """The message with which to give up, or None to go on."""
        if time.monotonic() - self._window_clock < _WINDOW_SECONDS:
            return None
        steps = driver.report["steps"] - self._window_steps
        if steps < _WINDOW_STEPS:
            return None
        step = max((driver.t - self._window_time) / steps, 1e-300)
        needed = (self._until - driver.t) / step
        chatter = self._chatter(driver, steps)
        limit = _step_limit(self._operator)
        if chatter:
            limit = min(limit, _MOST_CHATTERING_STEPS)

        is_slow = needed > limit and step < _RECOVERY * self._last_step
        self._slow_windows = self._slow_windows + 1 if is_slow else 0
        self._last_step = step
        self._start_window(driver)
        if self._slow_windows < _SLOW_WINDOWS:
            return None
        advice = chatter or "Use a looser rtol or an earlier end."
        if not chatter and not driver.chooses_method and not self._operator.domain.is_spectral:
            advice = 'Use method="auto", a looser rtol or an earlier end.'
        return (
            f"At t={driver.t:.9g} the steps are {step:.3g} long, so reaching t={self._until:g} would take {needed:.3g} "
            f"more, and the limit is {limit:.3g}. {advice}"
        )

    def _chatter(self, driver: Driver, steps: float) -> str | None:
        """What to say if jumps in the rate are, or may be, the cause of the short steps."""
        if driver.switching_steps - self._window_switches > _CHATTERING_SHARE * steps:
            if self._operator.domain.cells > driver.switching_steps / _MOST_SWITCHES_PER_CELL:
                return None  # A front that passes each cell in turn.
            return (
                "The switches go back and forth ever faster, as when the state spirals into a point where thresholds "
                "meet. Smooth them, as with tanh, or end the run before this time."
            )
        if not (where := _jumps_not_located(self._operator)):
            return None
        return f"The state may be sliding along a jump {where}, which cannot be followed. Smooth it, as with tanh."

    def _start_window(self, driver: Driver) -> None:
        self._window_clock = time.monotonic()
        self._window_time = driver.t
        self._window_steps = driver.report["steps"]
        self._window_switches = driver.switching_steps


def _jumps_not_located(operator: Operator) -> str | None:
    """Where the rate jumps with the state in a way that is left to error control, in words. None if it nowhere does."""
    model = operator.model
    terms = [term for own in model.parsed.terms.values() for term in own]
    switched = [term for term in terms if any(_jumps_with_the_state(e, model) for e in term.expressions)]
    if operator.domain.ndim and not all(term.is_pointwise for term in switched):
        return "in its transport"
    if sum(len(e.atoms(*JUMPS, sp.Rel)) for term in switched for e in term.expressions) > MOST_SWITCHES:
        return f"among more than {MOST_SWITCHES} switches"
    return None


def _jumps_with_the_state(expression: sp.Expr, model: Model) -> bool:
    tests = expression.atoms(*JUMPS, sp.Rel) - expression.atoms(sp.Piecewise)
    return any(test.has(*model.fields) for test in tests)


def _too_long(driver: Driver, stepping: Stepping, moment: str) -> str:
    """The message for an unstable fixed step, with a stable one rounded down to two digits."""
    assert stepping.dt is not None
    report = driver.report
    method = METHODS[int(report["method"])]
    reach = _ADVISED_EXPLICIT_REACH if method in EXPLICIT else _ADVISED_CHEBYSHEV_REACH
    safe = reach / report["radius"]
    second_digit = 10.0 ** (math.floor(math.log10(safe)) - 1)
    advised = math.floor(safe / second_digit) * second_digit
    when = f"at {moment}. The solution may be blowing up; if not, use" if driver.t else "from the start. Use"
    return (
        f"A step of {stepping.dt:g} is unstable for {method} {when} dt={advised:.2g} or less, "
        "or leave dt out to have the steps chosen."
    )


def _step_limit(operator: Operator) -> float:
    return min(MOST_STEPS, MOST_UPDATES / operator.size)


def _field(operator: Operator, component: int) -> sp.Symbol:
    """The field of a component of the state, or of one of its tangents."""
    return operator.components[component % len(operator.components)][0]
