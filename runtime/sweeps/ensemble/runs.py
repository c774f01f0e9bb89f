"""Which sweeps suit vector lanes, and the outcomes of their runs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.measure.lyapunov import TRANSIENT
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.stepping.drivers import can_step_in_lanes
from kinegen.runtime.stepping.plan import Plan, plan_to_run
from kinegen.runtime.sweeps.job import Job
from kinegen.runtime.sweeps.listening import listening
from kinegen.runtime.sweeps.outcome import OutcomeStack, Value, Values, joined, renamed
from kinegen.runtime.sweeps.trace import field_values

from .measuring import largest_exponents, measured_run
from .members import Members, Roster
from .stepping import LaneStepper, Timetable


def suits_lanes(job: Job, plan: Plan) -> bool:
    """Whether the job is an ODE with explicit, adaptive steps to a fixed time, and measures that are chosen by name.

    The answer depends neither on the values that are varied nor on their number, so a run's result does not either.
    """
    measures, stepping = job.measures, plan.stepping
    if job.problem.grid is not None or job.model.parsed.vectors or not measures.named:
        return False
    if measures.is_windowed and not measures.chooses_times:
        return False
    if stepping.method not in ("auto", "rk") or any(x is not None for x in (stepping.dt, plan.stop, plan.accuracy)):
        return False
    return can_step_in_lanes(_common_operator(job, plan))


class EnsembleRuns:
    """Makes runs of a job that `suits_lanes`. It leaves out each that is stiff, fails, or might need a warning."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._plan = plan_to_run(job.problem_with(job.change(0)))
        self._operator = _common_operator(job, self._plan)
        self._roster = Roster(job, self._operator, self._plan.seed)
        self._timetable = Timetable(self._operator, self._plan)
        self._wants_exponent = "lyapunov" in job.measures.named
        self._wants_run = job.measures.named != ("lyapunov",)

    @cached_property
    def _stepper(self) -> LaneStepper:
        return LaneStepper(self._operator, self._plan)

    @cached_property
    def _perturbed_stepper(self) -> LaneStepper:
        return LaneStepper(self._operator.with_tangents(1), self._plan)

    def compile(self) -> None:
        """Build the kernels now, so that forked workers inherit them."""
        if self._wants_run:
            self._stepper  # noqa: B018
        if self._wants_exponent:
            self._perturbed_stepper  # noqa: B018

    def make(self, indices: Sequence[int]) -> list[OutcomeStack]:
        """The outcomes of as many of these runs as can be made in lanes."""
        stacks = []
        for group in self._timetable.groups(self._roster.members(np.array(indices, np.intp))):
            times = self._times(group)
            if times is not None:
                with np.errstate(all="ignore"):  # The rows of members that were dropped may hold anything.
                    stacks.append(self._made(group, times))
        return [stack for stack in stacks if len(stack)]

    def _times(self, group: Members) -> Array | None:
        """The start, the breakpoints and the end. None if the forcing calls for an error or a warning."""
        with listening() as heard:
            try:
                breakpoints = self._timetable.breakpoints(group)
            except KinegenError:
                return None
        return None if heard else np.concatenate([[0.0], breakpoints, [self._plan.until]])

    def _made(self, members: Members, times: Array) -> OutcomeStack:
        measures, until, rtol = self._job.measures, self._plan.until, self._plan.stepping.rtol
        names = [field.name for field, _ in self._operator.components]
        values: Values = {}
        is_alive = np.ones(len(members), bool)
        if self._wants_run:
            start = measures.start(until) if measures.is_windowed else None
            end, numbers = measured_run(self._stepper, members, measures.named, times, start, rtol)
            is_alive &= end.is_alive
            if "final" in measures.named:
                values |= {name: Value((), end.states[:, n]) for n, name in enumerate(names)}
            if "totals" in measures.named:
                numbers["total"] = end.states
            by_field = {
                name: {prefix: found[:, n] for prefix, found in numbers.items()} for n, name in enumerate(names)
            }
            values |= field_values(by_field, set(names))
        if self._wants_exponent:
            transient = TRANSIENT * until if measures.transient is None else measures.transient
            end, numbers = largest_exponents(self._perturbed_stepper, members, times, transient, rtol)
            is_alive &= end.is_alive
            values = joined(values, renamed({name: Value((), found) for name, found in numbers.items()}, names))
        kept = {name: value._replace(array=_trimmed(value.array[is_alive])) for name, value in values.items()}
        return OutcomeStack(members.indices[is_alive], renamed(kept, self._job.names))


def _common_operator(job: Job, plan: Plan) -> Operator:
    """The operator in which all that is varied is a number, whatever the first run has."""
    return plan.operator.with_values(dict.fromkeys(job.change(0).parameters, 1.0))


def _trimmed(rows: Array) -> Array:
    """Without the columns that hold nothing but padding."""
    return rows if rows.ndim == 1 else rows[:, ~np.isnan(rows).all(axis=0)]
