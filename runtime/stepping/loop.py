"""Carry a run from its start, or its checkpoint, to its end."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError, warn
from kinegen.runtime.io.results.records import FileRecord, MemoryRecord
from kinegen.runtime.native.core import METHODS, FixedDriver
from kinegen.runtime.numerics.arrays import Array

from . import faults
from .breakpoints import breakpoints, start_driver
from .drivers import driver_for
from .plan import Plan
from .progress import progress_bar
from .resolution import ResolutionWatch
from .stopping import shortest_window, stop_rule
from .underflow import UnderflowWatch

if TYPE_CHECKING:
    import xarray

Record = MemoryRecord | FileRecord
CHECKPOINT_SECONDS = 30.0
_BATCH = 2**18  # Numbers fetched from the compiled loop at a time.


class RunError(KinegenError):
    """A run that could not reach its end."""

    def __init__(self, message: str, record: Record | None = None) -> None:
        super().__init__(message)
        self._record = record

    @property
    def run(self) -> xarray.Dataset | None:
        """The frames up to the fault. None if the error has come from another process."""
        return self._record.dataset() if self._record else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.args


class BlowUpError(RunError):
    """A run in which a field grows without bound."""


class Run:
    """A driver with its rule for stopping, checked and ready before anything is written."""

    def __init__(self, plan: Plan, state: Array | None = None, checkpoint: dict[str, Array] | None = None) -> None:
        self.plan = plan
        self.operator = plan.operator
        self.driver = driver_for(plan.operator, plan.stepping)
        self.resolution = ResolutionWatch(plan)
        self.underflow = UnderflowWatch(plan.operator)
        self.stop = stop_rule(plan.stop, plan.operator, plan.stepping.rtol, shortest_window(plan.every, plan.until))
        if checkpoint is not None:
            self.driver.restore(checkpoint)
            if self.stop:
                self.stop.restore(checkpoint)
        elif state is not None:
            start_driver(self.driver, plan.operator, state, plan.until)
            if not self.driver.has_finite_rate:
                faults.check_start(plan.operator, state)
        self._start_size = float(self.driver.peaks.max()) or 1.0
        if checkpoint is None and isinstance(self.driver, FixedDriver):
            self.driver.start_safely()
            if self.driver.fault:
                raise KinegenError(self._fault())

    @property
    def time(self) -> float:
        """That which the run has reached."""
        return self.driver.t

    def snapshot(self) -> dict[str, Array]:
        """All that is needed to go on exactly as if the run had never paused."""
        return {**self.driver.snapshot(), **(self.stop.snapshot() if self.stop else {})}

    def record(
        self, record: Record, progress: bool | None = False, checkpoint_every: float = CHECKPOINT_SECONDS
    ) -> None:
        """Fill the record and finish it. A fault is raised once the record is safe."""
        try:
            with progress_bar(progress, f"{self.operator.model.name}, t =", self.plan.until) as show:
                status, message = self._advance(record, show, checkpoint_every)
            if status != "failed":
                self._checkpoint(record)
            record.finish(self._summary(status, message))
        except KeyboardInterrupt as interruption:
            with suppress(KinegenError):
                if self.stop is None and self._is_up_to_date(record):
                    self._checkpoint(record)
                record.finish(self._summary("interrupted", ""))
            interruption.run = record.dataset() if isinstance(record, MemoryRecord) else None  # type: ignore[attr-defined]
            raise
        finally:
            record.close()
        if status == "failed":
            error = BlowUpError if faults.has_blown_up(self.driver, self.operator, self._start_size) else RunError
            raise failure(error, message, record)
        faults.warn_of_fixed_step(self.driver, self.plan.stepping)
        for caveat in self.resolution.warnings() + self.underflow.warnings():
            warn(caveat)

    def _advance(self, record: Record, show: Callable[[float], None], checkpoint_every: float) -> tuple[str, str]:
        """Step until the run ends, stops or fails. Returns the status and its message."""
        driver = self.driver
        targets = self._targets(record)
        rows = 1 if self.stop else max(1, min(len(targets), _BATCH // self.operator.size))
        states = np.empty((rows, self.operator.size))
        pace = None if isinstance(driver, FixedDriver) else faults.Pace(self.operator, driver, self.plan.until)
        checkpoint_due = time.monotonic() + checkpoint_every
        stopped = self.stop is not None and self.stop.reached(driver)
        while len(targets) and not stopped:
            try:
                driver.advance(targets[:rows], states, singly=self.stop is not None)
                if self.stop and not driver.fault:
                    stopped = self.stop.reached(driver)
            finally:  # What was reached before a Ctrl-C is kept too.
                reached = 0 if stopped else driver.reached
                self._store(record, targets[:reached], states[:reached])
                targets = targets[reached:]
            if not len(targets) and isinstance(driver, FixedDriver):
                driver.verify()
            if driver.fault:
                return "failed", self._fault()
            if pace and (message := pace.reason_to_give_up(driver)):
                return "failed", message
            if time.monotonic() >= checkpoint_due and not stopped:
                self._checkpoint(record)
                checkpoint_due = time.monotonic() + checkpoint_every
            show(driver.t)
        if self.stop is None or not stopped:
            return "finished", ""
        self._store(record, np.array([driver.t]), driver.state[None], unplanned=True)
        return "stopped", f"At t={driver.t:.9g} {self.stop.reason}."

    def _targets(self, record: Record) -> Array:
        """The times at which a step must still end: those to record, and the breakpoints of any forcing."""
        outline = record.outline
        targets = np.union1d(outline.frame_times[record.frames_done :], outline.total_times[record.totals_done :])
        if self.operator.depends_on_time:
            breaks = breakpoints(self.operator, outline.frame_times, self.plan.stepping.dt)
            targets = np.union1d(targets, breaks[breaks > self.driver.t])
        return targets

    def _store(self, record: Record, times: Array, states: Array, unplanned: bool = False) -> None:
        """Record the frames and totals that are due among these times."""
        if not len(times):
            return
        outline = record.outline
        operator = self.operator
        self.resolution.see(times, states)
        self.underflow.see(times, states)
        rows_due = _unplanned_row if unplanned else _planned_rows
        frames = rows_due(times, outline.frame_times, record.frames_done)
        if len(times[frames]):
            record.add_frames(times[frames], operator.fields(states[frames]))
        if not outline.totals:
            return
        totals = rows_due(times, outline.total_times, record.totals_done)
        if len(times[totals]):
            by_component = states[totals].reshape(-1, len(operator.components), *operator.domain.shape)
            amounts = operator.integral(by_component)
            integrals = {field.name: amounts[:, n] for n, (field, _) in enumerate(operator.components)}
            record.add_totals(times[totals], {name: integrals[name] for name in outline.totals})

    def _is_up_to_date(self, record: Record) -> bool:
        """Whether the record holds everything that was due before the time that the driver has reached."""
        waiting = record.outline.frame_times[record.frames_done :], record.outline.total_times[record.totals_done :]
        return all(times[0] >= self.driver.t for times in waiting if len(times))

    def _checkpoint(self, record: Record) -> None:
        if isinstance(record, FileRecord):
            record.checkpoint(self.snapshot())

    def _fault(self) -> str:
        return faults.explain(self.driver, self.operator, self.plan.stepping, self._start_size)

    def _summary(self, status: str, message: str) -> dict[str, Any]:
        """The attributes that tell how the run ended."""
        return {
            "status": status,
            "message": message,
            **steps_taken(self.driver.report, self.plan.stepping.method),
            **({"ringing": self.driver.guard.deepest} if self.driver.guard else {}),
        }


def steps_taken(report: dict[str, Any], requested: str) -> dict[str, Any]:
    """The attributes that count a driver's steps. `requested` is the method to name if it has taken none."""
    used = {name: int(steps) for name, steps in zip(METHODS, report["steps_by"], strict=False) if steps}
    return {
        "method": ", ".join(used) or requested,
        "steps": int(report["steps"]),
        "steps_by_method": ", ".join(f"{name} {steps}" for name, steps in used.items()),
        "rejected_steps": int(report["rejected"]),
    }


def failure(kind: type[RunError], message: str, record: Record) -> RunError:
    """The error for a run that has failed, which says where its frames are."""
    place = record.path if isinstance(record, FileRecord) else "this error's .run"
    kept = "first frame is" if record.frames_done == 1 else f"{record.frames_done} frames so far are"
    return kind(f"{message} The {kept} in {place}.", record)


def _planned_rows(times: Array, planned: Array, done: int) -> slice | NDArray[np.intp]:
    """Which of the times are planned and not yet recorded. A slice, if all are, spares a copy of the states."""
    due = planned[done : np.searchsorted(planned, times[-1], "right")]
    rows = np.searchsorted(times, due)
    return slice(None) if len(rows) == len(times) else rows


def _unplanned_row(times: Array, planned: Array, done: int) -> slice:
    """The one time at which a run stopped early, unless it has just been recorded."""
    is_new = done == 0 or planned[done - 1] < times[0]
    return slice(None) if is_new else slice(0)
