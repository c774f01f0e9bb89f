"""Make the runs of a sweep, doing once what they have in common."""

from __future__ import annotations

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.operators import steady
from kinegen.codegen.serialise import encode, encode_with_values
from kinegen.runtime.io.results.outline import Attributes, Outline, unused_name
from kinegen.runtime.io.results.records import MemoryRecord
from kinegen.runtime.native.core import ENSEMBLE_LANES
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.problem.states import MAP, attributes_to_pose_again
from kinegen.runtime.stepping.accuracy.run import VerifiedRun
from kinegen.runtime.stepping.drivers import driver_for
from kinegen.runtime.stepping.loop import Run, RunError
from kinegen.runtime.stepping.plan import Plan, plan_to_run
from kinegen.runtime.stepping.simulate import starting_state

from .axes import Change
from .ensemble.runs import EnsembleRuns
from .job import Job
from .listening import listening
from .outcome import Batch, Outcome, OutcomeStack, Value, Values, joined, renamed, values_of
from .trace import SAMPLES, Trace, sampled

_LARGEST_ENSEMBLE = 2048  # More would save no time, and what is noted of them would outgrow the caches.


class _Result(NamedTuple):
    """The part of an `Outcome` that the run itself gives."""

    status: str
    message: str
    values: Values
    measure_raised: bool = False


class Runner:
    """Makes any run of one job, and remembers what the next can use again."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._plan: Plan | None = None  # Of an ODE, whose runs differ in numbers alone.
        self._state: Array | None = None  # Of an ODE whose runs all start alike.
        self._outlines: dict[int | None, Outline] = {}  # By the number of samples, or None for the run's own frames.
        self._template: Any = None  # A Dataset of the right shape, to be filled with each run's frames.
        self._stored_model = [json.dumps(part) for part in encode_with_values(job.model, {})]
        self._stored_symbols = {p: json.dumps(encode(p)) for p in job.model.parameters}
        self._ensemble = EnsembleRuns(job) if job.in_lanes else None
        self._ensemble_size = ENSEMBLE_LANES
        self._left_out: set[int] = set()  # By an ensemble.

    def warm_up(self, index: int) -> None:
        """Compile and import what a run needs, so that forked workers inherit it. Faults show when it is made."""
        change = self.job.change(index)
        with suppress(KinegenError), listening():
            if self._ensemble:
                self._ensemble.compile()
                return
            plan = self._plan_for(change)
            if "lyapunov" in self.job.measures.named:
                plan.operator.with_tangents(1).compile()
            if plan.stepping.method in ("imex", "rosenbrock"):
                driver_for(plan.operator, plan.stepping)
            plan.operator.compile()
            if self.job.measures.functions:
                import xarray

                xarray.Dataset({"imports": ("time", [0.0])}, {"time": [0.0]})

    def batch(self, indices: Sequence[int], seconds: float) -> Batch:
        """Make at least one of these runs, and as many more as start within the time."""
        outcomes: Batch = []
        end = time.monotonic() + seconds
        for outcome in self._in_lanes_first(indices, seconds) if self._ensemble else self._one_at_a_time(indices):
            outcomes.append(outcome)
            if time.monotonic() >= end:
                break
        return outcomes

    def _in_lanes_first(self, indices: Sequence[int], seconds: float) -> Iterator[Outcome | OutcomeStack]:
        """Make the runs as ensembles that take a fraction of the time each, and then those that an ensemble left."""
        assert self._ensemble is not None
        done = 0
        while done < len(indices):
            chosen = indices[done : done + self._ensemble_size]
            done += len(chosen)
            untried = [index for index in chosen if index not in self._left_out] if self._left_out else chosen
            began = time.monotonic()
            stacks = self._ensemble.make(untried)
            self._resize_ensemble(len(untried), (time.monotonic() - began) / seconds)
            if sum(map(len, stacks)) < len(untried):
                self._left_out |= set(untried).difference(*(stack.indices.tolist() for stack in stacks))
            yield from stacks
            yield from self._one_at_a_time(sorted(self._left_out.intersection(chosen)))

    def _resize_ensemble(self, size: int, share_of_time: float) -> None:
        if share_of_time > 1:
            self._ensemble_size = max(ENSEMBLE_LANES, size // 2)
        elif share_of_time < 1 / 8:
            self._ensemble_size = min(max(self._ensemble_size, 4 * size), _LARGEST_ENSEMBLE)

    def _one_at_a_time(self, indices: Iterable[int]) -> Iterator[Outcome]:
        for index in indices:
            with listening() as heard:
                status, message, values, measure_raised = self._attempt(index)
            yield Outcome(index, status, message, " ".join(heard), renamed(values, self.job.names), measure_raised)

    def _attempt(self, index: int) -> _Result:
        """Make one run. Whatever goes wrong fails that run alone."""
        try:
            change = self.job.change(index)
            return self._by_name(change) if self.job.measures.named else self._in_full(index, change)
        except Exception as error:
            return _Result("failed", _reason(error), {})

    def _in_full(self, index: int, change: Change) -> _Result:
        """Keep the run's frames, and return them or what the user's functions make of them."""
        plan = self._plan_for(change)
        record = MemoryRecord(self._outline(plan))
        with suppress(RunError):  # The record tells of the fault.
            self._run(plan, change).record(record)
        status = record.outline.attributes["status"]
        message = record.outline.attributes["message"]
        if not self.job.measures.functions:
            return _Result(status, message, _with_error(_frames(record), record.outline.attributes))
        if status == "failed":
            return _Result(status, message, {})
        run, added = self._dataset(plan, record, self.job.labels(index))
        values: Values = {}
        try:
            for name, function in self.job.measures.functions.items():
                found = values_of(function(run), name)
                own = {key: value for key, value in found.items() if not (value.is_coordinate and key in added)}
                values = joined(values, own)
        except Exception as error:
            return _Result("failed", f"The measure raised {type(error).__name__}: {error}", {}, measure_raised=True)
        return _Result(status, message, _with_error(values, record.outline.attributes))

    def _by_name(self, change: Change) -> _Result:
        """The measures that were chosen by name. A Lyapunov exponent takes a run of its own."""
        named = self.job.measures.named
        result = _Result("finished", "", {}) if named == ("lyapunov",) else self._traced(change)
        if "lyapunov" not in named or result.status == "failed":
            return result
        return result._replace(values=joined(result.values, self._lyapunov(change)))

    def _traced(self, change: Change) -> _Result:
        """Measure the run as it goes, and again with more samples if they prove too far apart."""
        measures = self.job.measures
        plan = self._plan_for(change)
        start = measures.start(plan.until)
        for samples in SAMPLES if measures.is_windowed and measures.chooses_times else [None]:
            trace = Trace(plan, self._outline(plan, samples, start), start if measures.is_windowed else None)
            with suppress(RunError):  # The trace tells of the fault.
                self._run(plan, change).record(trace)  # type: ignore[arg-type]
            status = trace.summary["status"]
            if status == "failed":
                return _Result(status, trace.summary["message"], {})
            values = trace.values(measures.named)
            if not trace.undersampled:
                break
        else:
            fields = ", ".join(sorted(trace.undersampled))
            finer = "every" if plan.stepping.dt is None else "every and dt"
            warn(f"The samples of {fields} are too far apart to measure it well. Make {finer} smaller.")
        return _Result(status, trace.summary["message"], _with_error(values, trace.summary))

    def _lyapunov(self, change: Change) -> Values:
        from kinegen.runtime.measure.lyapunov import lyapunov_of

        exponent = lyapunov_of(self.job.problem_with(change), 1, self.job.measures.transient, progress=False)
        taken = {field.name for field in self.job.model.fields}
        numbers = {"lyapunov": float(exponent), "lyapunov_uncertainty": exponent.uncertainties[0]}
        return renamed(values_of(numbers), taken)

    def _plan_for(self, change: Change) -> Plan:
        """A run's plan. On a grid, maps and masks may follow from the parameters, so it is made afresh."""
        if self.job.problem.grid or not all(isinstance(value, float) for value in change.parameters.values()):
            return plan_to_run(self.job.problem_with(change))
        if self._plan is None:
            self._plan = plan_to_run(self.job.problem_with(change))
        plan = self._plan
        seed = plan.seed if change.seed is None else change.seed
        return replace(plan, operator=plan.operator.with_values(change.parameters), seed=seed)

    def _run(self, plan: Plan, change: Change) -> Run | VerifiedRun:
        """The run, at its starting state."""
        if self._state is not None and not change.initial:
            return Run(plan, self._state)
        initial = {**self.job.problem.initial, **change.initial}
        if plan.accuracy is not None:
            return VerifiedRun(plan, initial)
        state = starting_state(plan, initial)
        if not plan.operator.domain.grid and not change.initial and not any(map(_may_vary, initial.values())):
            self._state = state
        return Run(plan, state)

    def _outline(self, plan: Plan, samples: int | None = None, start: float = 0.0) -> Outline:
        if samples not in self._outlines:
            self._outlines[samples] = plan.outline() if samples is None else sampled(plan, samples, start)
        return self._outlines[samples]

    def _dataset(self, plan: Plan, record: MemoryRecord, labels: dict[str, Any]) -> tuple[Any, set[str]]:
        """The run as `simulate` gives it, with its place in the sweep as scalar coordinates; and their names."""
        outline = record.outline
        complete = record.outline.attributes["status"] == "finished"
        taken = {outline.time, outline.total_time, *outline.coordinates, *outline.total_names.values()}
        labels = {name: value for name, value in labels.items() if name not in taken}
        if complete and self._template is not None:  # Filling a copy is several times faster than making a Dataset.
            run = self._template.copy(data={name: v.array for name, v in _data(record).items()})
            for name, value in labels.items():
                run.variables[name].data = np.asarray(value)
        else:
            run = record.dataset().assign_coords(labels)
            if complete:
                self._template = run.copy(data={name: np.broadcast_to(0.0, run[name].shape) for name in run.data_vars})
        run.attrs = outline.stamped_attributes | self._facts(plan)
        return run, set(labels)

    def _facts(self, plan: Plan) -> dict[str, Any]:
        """The attributes of an outline that differ from run to run."""
        values = {p: MAP if isinstance(v, np.ndarray) else v for p, v in plan.operator.values.items()}
        texts = (repr(v) if type(v) is float else json.dumps(encode(v)) for v in values.values())
        pairs = (f"[{self._stored_symbols[p]}, {text}]" for p, text in zip(values, texts, strict=True))
        tag, equations, _, *rest = self._stored_model  # Encoding the equations anew would cost half as much as a run.
        return {
            "parameters": json.dumps({p.name: value for p, value in values.items()}, default=str, ensure_ascii=False),
            "equations": _json_list(tag, equations, _json_list('"mapping"', *pairs), *rest),
            "seed": plan.seed,
            **(attributes_to_pose_again({}, plan.formulas) if plan.formulas else {}),
        }


def _with_error(values: Values, summary: Attributes) -> Values:
    """The values and, if the run had an accuracy, the estimate of its error."""
    if "estimated_error" not in summary:
        return values
    return values | {unused_name("estimated_error", set(values)): Value((), np.asarray(summary["estimated_error"]))}


def _json_list(*items: str) -> str:
    return f"[{', '.join(items)}]"


def _may_vary(value: Any) -> bool:
    """Whether an initial value can depend on the parameters or the seed."""
    return isinstance(value, sp.Basic) and bool(value.free_symbols or value.has(steady))


def _data(record: MemoryRecord) -> Values:
    """A record's fields and totals."""
    outline = record.outline
    recorded = record.view()
    values = {name: Value((outline.time, *dims), recorded.frames[name]) for name, dims in outline.fields.items()}
    return values | {name: Value((outline.total_time,), recorded.totals[f]) for f, name in outline.total_names.items()}


def _frames(record: MemoryRecord) -> Values:
    """A record's fields and totals, with their coordinates."""
    outline = record.outline
    times = outline if outline.attributes["status"] == "finished" else record.view().outline
    coordinates = {outline.total_time: times.total_times, outline.time: times.frame_times, **outline.coordinates}
    return _data(record) | {name: Value((name,), array, True) for name, array in coordinates.items()}


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, KinegenError) else f"{type(error).__name__}: {error}"
