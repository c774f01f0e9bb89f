"""One run of the ladder. It keeps its states only until they have been compared with those of the others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kinegen.codegen.errors import quietly
from kinegen.runtime.io.results.outline import Arrays
from kinegen.runtime.native.core import Driver
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.stepping import faults
from kinegen.runtime.stepping.breakpoints import start_driver
from kinegen.runtime.stepping.drivers import driver_for
from kinegen.runtime.stepping.stopping import Condition, Steady

from .refine import is_sine, operator_with, state_for
from .survey import Survey
from .transfer import shortest_waves

ROUND_OFF = 1e-13  # As a share of the largest field: what the arithmetic of a run may leave in any.
_MORE_STEPS = 1.15  # This halves the error of a method of fifth order.
_STATES_FOR_TAILS = 6
_CHUNK = 2**18  # Numbers fetched from the compiled loop at a time.
_LARGE = 2**18  # A rung with a larger state gives up its driver's memory while it waits.
# Work is counted and not timed, so that runs repeat exactly. These turn it into seconds on a typical core.
_SECONDS_PER_UPDATE = 1.5e-9
_OVERHEAD = 40  # Of an evaluation, in numbers updated.
_SPECTRAL_STEP = 70  # In evaluations of a stencil.


@dataclass(frozen=True)
class Resolution:
    """How finely a rung divides space and time."""

    space: str
    cells: tuple[int, ...]
    rtol: float
    parts: int = 1  # Steps land at this many even places from one recorded time to the next.
    level: int = 0  # Its place in the sequence of resolutions of its space.

    def is_tighter_than(self, other: Resolution) -> bool:
        """Whether both its tolerance and its landings call for shorter steps."""
        return self.rtol < other.rtol / 2 and self.parts > other.parts


@dataclass(frozen=True)
class Fault:
    """Why a rung cannot go on."""

    time: float
    message: str
    kind: str  # The driver's fault, the guard's verdict, or one of those below.


BLOWN_UP, TOO_COSTLY = "blown up", "too costly"


@dataclass(frozen=True, eq=False)
class Course:
    """What the rungs of a run have in common."""

    survey: Survey
    times: Array  # At which steps must land: those to record, and the breakpoints of any forcing.
    stop_rule: Callable[[Operator], Condition | Steady | None]
    pause: Callable[[Rung], None]  # Called every few hundredths of a second, at moments fit for a checkpoint.


class Rung:
    """`times` and `states` are those that it holds. `saved` is a snapshot from no later than the first of them."""

    times: Array
    states: Array
    fault: Fault | None
    has_stopped: bool
    _latest: Arrays | None  # The snapshot of its present state.

    def __init__(self, course: Course, resolution: Resolution, saved: Arrays | None = None) -> None:
        self.course, self.resolution, self.saved = course, resolution, saved
        plan = course.survey.plan
        self.operator = plan.operator
        if resolution.cells:
            self.operator = operator_with(course.survey, resolution.cells, resolution.space)
        atol = plan.stepping.atol and plan.stepping.atol * resolution.rtol / plan.stepping.rtol
        self.stepping = replace(plan.stepping, rtol=resolution.rtol, atol=atol)
        self.stop = course.stop_rule(self.operator)
        self.report: dict[str, Any] = {"t": 0.0, "work": 0.0, "steps": 0, "steps_by": [0], "rejected": 0}
        self.ringing: float | None = None
        self._landings = _subdivided(course.times, resolution.parts)
        self._start_size = float(abs(course.survey.start.state).max()) or 1.0
        self._driver: Driver | None = None
        self._tails: tuple[Array | None, Array] = None, np.empty(0)  # With the times that they were found for.
        self._rewind()

    @property
    def seconds(self) -> float:
        """The work so far."""
        return self.report["work"] * (self.operator.size + _OVERHEAD) * _SECONDS_PER_UPDATE

    @property
    def seconds_in_all(self) -> float:
        """The work of the whole run, at the pace so far."""
        return self.seconds * (self.course.times[-1] / self.report["t"] if self.report["t"] else 1.0)

    def seconds_of_spectral_steps(self, steps: int) -> float:
        """About the work of so many steps of the exponential method."""
        return steps * _SPECTRAL_STEP * (self.operator.size + _OVERHEAD) * _SECONDS_PER_UPDATE

    @property
    def tails(self) -> Array:
        """For each axis, the `shortest_waves` of some of the states held, as shares of their component's size."""
        if self._tails[0] is self.times:
            return self._tails[1]
        operator, domain = self.operator, self.operator.domain
        first = int(len(self.times) > 1 and self.times[0] == 0)
        rows = np.linspace(first, len(self.times) - 1, min(len(self.times) - first, _STATES_FOR_TAILS)).astype(int)
        states = self.states[rows].reshape(len(rows), len(operator.components), *domain.shape).swapaxes(0, 1)
        sizes = abs(states).reshape(len(states), -1).max(axis=1, initial=0)
        found = np.zeros((domain.ndim, 2))
        for n in np.flatnonzero(sizes > ROUND_OFF * sizes.max()).tolist():
            for axis in range(-domain.ndim, 0):
                bands = shortest_waves(states[n], axis, domain.periodic[axis], is_sine(operator, n, axis))
                found[axis] = np.maximum(found[axis], [band.max() / sizes[n] for band in bands])
        self._tails = self.times, found
        return found

    def checks(self, coarser: Rung) -> bool:
        """Whether its steps really are shorter. Two runs that share their steps also share their error in time."""
        has_more_steps = self.report["steps"] >= _MORE_STEPS * coarser.report["steps"]
        has_other_method = np.argmax(self.report["steps_by"]) != np.argmax(coarser.report["steps_by"])
        return self.resolution.is_tighter_than(coarser.resolution) and bool(has_more_steps or has_other_method)

    def reach(self, times: Array, stops_from: float = np.inf, allowance: float = np.inf) -> None:
        """Come to hold the states at these times, unless a fault comes first, or the stop rule from `stops_from` on.

        After a stop, the last state is that of its moment. `allowance` is the most work to do, in seconds.
        """
        is_leading = self.stop is not None and stops_from < np.inf
        if self.has_stopped and is_leading:
            return
        if self.has_stopped or not np.array_equal(times[: len(self.times)], self.times):
            self._rewind()
        wanted = times[len(self.times) :]
        if not len(wanted) or self.fault:
            return
        driver = self._driver or self._woken()
        landings = np.union1d(self._landings[slice(*self._landings.searchsorted([driver.t, wanted[-1]]))], wanted)
        held = len(self.times)
        states = np.empty((len(times), self.operator.size))
        states[:held] = self.states
        chunk = np.empty((1 if is_leading else max(1, min(len(landings), _CHUNK // states.shape[1])), states.shape[1]))
        pace = faults.Pace(self.operator, driver, self.course.times[-1])
        stopped = is_leading and self._stops(driver, stops_from)
        while len(landings) and not self.fault and not stopped:
            driver.advance(landings[: len(chunk)], chunk, singly=is_leading)
            stopped = is_leading and not driver.fault and self._stops(driver, stops_from)
            if not stopped:
                kept = chunk[: driver.reached][np.isin(landings[: driver.reached], wanted, assume_unique=True)]
                states[held : held + len(kept)] = kept
                held += len(kept)
                landings = landings[driver.reached :]
            self.report = driver.report
            self.fault = self._fault(driver, pace, allowance)
            if not held and not self.fault and not stopped:
                self.saved = self._snapshot(driver)
            self.course.pause(self)
        self.times, self.states = times[:held], states[:held]
        if stopped:
            self.has_stopped = True
            earlier = self.times < driver.t
            self.times = np.append(self.times[earlier], driver.t)
            self.states = np.vstack([self.states[earlier], driver.state])
        self.ringing = driver.guard.deepest if driver.guard else None
        self._latest = self._snapshot(driver)
        if self.operator.size > _LARGE:
            self._driver, self.operator = None, replace(self.operator)

    def release(self) -> None:
        """Let go of the states, which have been recorded."""
        self.times, self.states = np.empty(0), np.empty((0, self.operator.size))
        if not self.fault:
            self.saved = self._latest

    def _rewind(self) -> None:
        self.times, self.states = np.empty(0), np.empty((0, self.operator.size))
        self.fault = None
        self.has_stopped = False
        self._latest, self._driver = self.saved, None

    def _woken(self) -> Driver:
        driver = self._driver = driver_for(self.operator, self.stepping)
        if self._latest is not None:
            driver.restore(self._latest)
            if self.stop:
                self.stop.restore(self._latest)
            return driver
        survey = self.course.survey
        with quietly():
            state = state_for(survey, self.operator) if self.resolution.cells else survey.start.state
        if not self.operator.domain.is_spectral:  # Whose guard tells of a start that rings.
            faults.check_start(self.operator, state)
        start_driver(driver, self.operator, state, survey.plan.until)
        self.saved = self._snapshot(driver)
        return driver

    def _stops(self, driver: Driver, stops_from: float) -> bool:
        """A rung that is catching up does not stop among frames that are recorded, but its rule sees them go by."""
        assert self.stop is not None
        if driver.t < stops_from and isinstance(self.stop, Condition):
            return False
        return self.stop.reached(driver) and driver.t >= stops_from

    def _snapshot(self, driver: Driver) -> Arrays:
        return {**driver.snapshot(), **(self.stop.snapshot() if self.stop else {})}

    def _fault(self, driver: Driver, pace: faults.Pace, allowance: float) -> Fault | None:
        if driver.fault:
            kind = driver.guard.verdict if driver.fault == "guarded" else driver.fault
            if faults.has_blown_up(driver, self.operator, self._start_size):
                kind = BLOWN_UP
            return Fault(driver.t, faults.explain(driver, self.operator, self.stepping, self._start_size), kind)
        if self.seconds > allowance:
            return Fault(driver.t, f"At t={driver.t:.9g} the run has used up the work that it is allowed.", TOO_COSTLY)
        message = pace.reason_to_give_up(driver)
        return Fault(driver.t, message, TOO_COSTLY) if message else None


def _subdivided(times: Array, parts: int) -> Array:
    between = np.linspace(times[:-1], times[1:], parts, endpoint=False)
    return np.unique(np.append(between, times[-1]))
