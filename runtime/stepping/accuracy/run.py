"""Record what a ladder of runs has verified, and say how accurate it is."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, quietly, warn
from kinegen.runtime.io.results.outline import Arrays, Outline
from kinegen.runtime.io.results.records import FileRecord, MemoryRecord
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.operators.singular_walls import singular_walls
from kinegen.runtime.stepping import faults
from kinegen.runtime.stepping.breakpoints import breakpoints
from kinegen.runtime.stepping.loop import CHECKPOINT_SECONDS, BlowUpError, Record, RunError, failure, steps_taken
from kinegen.runtime.stepping.plan import DEFAULT_RTOL, Plan
from kinegen.runtime.stepping.progress import progress_bar
from kinegen.runtime.stepping.resolution.coefficients import narrow_landscapes
from kinegen.runtime.stepping.stopping import Condition, Steady, shortest_window, stop_rule
from kinegen.runtime.stepping.underflow import UnderflowWatch

from .compare import Comparison, at_centres, compare, on_cells
from .explain import fading, methods_used, shortfall, symptom_of
from .ladder import Ladder, Notes
from .ledger import Ledger, Verdict, faded_fields, judge
from .rung import BLOWN_UP, Course, Resolution, Rung
from .start import start_of
from .survey import Survey

_BATCH = 2**20  # Numbers put on the given cells at a time.
_NOTES = "ladder"  # In a checkpoint.


class VerifiedRun:
    """`Run` for a plan that has an accuracy. The plan's own operator gives the cells of the results, and is not run."""

    def __init__(self, plan: Plan, initial: Mapping[sp.Symbol, Any], checkpoint: Arrays | None = None) -> None:
        assert plan.accuracy is not None
        self.plan, self.accuracy = plan, plan.accuracy
        with quietly():  # How well the given cells would do is beside the point.
            self.survey = Survey(plan, start_of(plan.operator, initial, plan.seed))
            if plan.operator.domain.grid:
                faults.check_transport(plan.operator)
        for caveat in singular_walls(plan.operator, plan.formulas) if plan.operator.domain.grid else ():
            warn(caveat)
        self._stop_rule(plan.operator)
        self._checkpoint = checkpoint or {}
        self._stored = json.loads(checkpoint[_NOTES].tobytes()) if checkpoint else {}
        self.time: float = self._stored.get("time", 0.0)  # The last that is recorded.
        self.ledger = Ledger(**self._stored.get("ledger", {}))
        self.ladder: Ladder | None = None  # It begins once the times to record are known.
        self._underflow = UnderflowWatch(plan.operator)

    def snapshot(self) -> Arrays:
        """All that is needed to go on exactly as if the run had never paused."""
        rungs = self.ladder.rungs if self.ladder else []
        notes = {
            "time": self.time,
            "ledger": asdict(self.ledger),
            "notes": asdict(self.ladder.notes if self.ladder else Notes()),
            "rungs": [asdict(rung.resolution) for rung in rungs],
        }
        arrays = {f"{n}/{name}": array for n, rung in enumerate(rungs) for name, array in (rung.saved or {}).items()}
        return {_NOTES: np.frombuffer(json.dumps(notes).encode(), np.uint8), **arrays}

    def record(
        self, record: Record, progress: bool | None = False, checkpoint_every: float = CHECKPOINT_SECONDS
    ) -> None:
        """Fill the record and finish it. A fault is raised once the record is safe."""
        checkpoint_due = time.monotonic() + checkpoint_every

        def pause(rung: Rung) -> None:
            nonlocal checkpoint_due
            if time.monotonic() >= checkpoint_due and isinstance(record, FileRecord):
                record.checkpoint(self.snapshot())
                checkpoint_due = time.monotonic() + checkpoint_every
            if rung is ladder.rungs[-1]:
                show(rung.report["t"])

        try:
            with progress_bar(progress, f"{self.plan.operator.model.name}, t =", self.plan.until) as show:
                ladder = self.ladder = self._ladder(self.course(record.outline, pause))
                status, message = self._advance(ladder, record)
            if status != "failed" and isinstance(record, FileRecord):
                record.checkpoint(self.snapshot())
            summary = self._summary(status, message)
            record.finish(summary)
        except KeyboardInterrupt as interruption:
            with suppress(KinegenError):
                record.finish(self._summary("interrupted", ""))
            interruption.run = record.dataset() if isinstance(record, MemoryRecord) else None  # type: ignore[attr-defined]
            raise
        finally:
            record.close()
        if ladder.fault and status == "failed":
            error = BlowUpError if ladder.fault.kind == BLOWN_UP else RunError
            raise failure(error, f"{message} {summary['accuracy_note']}", record)
        if summary["accuracy_note"]:
            warn(summary["accuracy_note"])
        for caveat in self._underflow.warnings():
            warn(caveat)

    def course(self, outline: Outline, pause: Callable[[Rung], None]) -> Course:
        """What its rungs have in common."""
        times = np.union1d(outline.frame_times, outline.total_times)
        if self.plan.operator.depends_on_time:
            times = np.union1d(times, breakpoints(self.plan.operator, outline.frame_times))
        return Course(self.survey, times, self._stop_rule, pause)

    def _ladder(self, course: Course) -> Ladder:
        rungs = []
        for n, stored in enumerate(self._stored.get("rungs", ())):
            prefix = f"{n}/"
            saved = {name.removeprefix(prefix): a for name, a in self._checkpoint.items() if name.startswith(prefix)}
            rungs.append(Rung(course, Resolution(**stored | {"cells": tuple(stored["cells"])}), saved or None))
        self._checkpoint = {}
        return Ladder(course, rungs, Notes(**self._stored.get("notes", {})))

    def _advance(self, ladder: Ladder, record: Record) -> tuple[str, str]:
        """Verify and record one batch of times after another. Returns the status and its message."""
        outline = record.outline
        targets = np.union1d(outline.frame_times[record.frames_done :], outline.total_times[record.totals_done :])
        latest: tuple[Comparison, Verdict]

        def judged(times: Array) -> Verdict:
            nonlocal latest
            is_frame = self._is_among(times, outline.frame_times) & (times > 0)
            has_met_condition = ladder.rungs[-1].has_stopped and isinstance(ladder.rungs[-1].stop, Condition)
            found = compare(self.survey, ladder.rungs, is_frame, last_is_raw=has_met_condition)
            latest = found, judge(self.survey, self.ledger, found, times, is_frame)
            return latest[1]

        while len(targets):
            times = ladder.settle(targets, self.time, judged)
            if not len(times):
                assert ladder.fault is not None
                return "failed", ladder.fault.message
            found, verdict = latest
            finest = ladder.rungs[-1]
            if not finest.has_stopped or times[-1] > self.time or not record.frames_done:
                self._store(record, times, found)
            if verdict.error > self.accuracy and not self.ledger.has_lapsed:
                ladder.notes.symptom = symptom_of(verdict, finest, self.ledger.accurate_until > 0, self.accuracy)
            self.time, self.ledger = float(times[-1]), verdict.ledger
            for rung in ladder.rungs:
                rung.release()
            if finest.stop and finest.has_stopped:
                return "stopped", f"At t={self.time:.9g} {finest.stop.reason}."
            targets = targets[len(times) :]
        return "finished", ""

    def _is_among(self, times: Array, planned: Array) -> Any:
        """Which of a batch's times are planned. The moment of a stop always is."""
        assert self.ladder is not None
        among = np.isin(times, planned[slice(*planned.searchsorted([times[0], np.nextafter(times[-1], math.inf)]))])
        among[-1] |= self.ladder.rungs[-1].has_stopped
        return among

    def _store(self, record: Record, times: Array, found: Comparison) -> None:
        """The first frame holds the initial values as given. Its totals are the true integrals, as all others are."""
        assert self.ladder is not None
        operator, outline = self.plan.operator, record.outline
        if times[0] == 0:
            record.add_frames(times[:1], operator.fields(self.survey.start.state[None]))
            self._underflow.see(times[:1], self.survey.start.state[None])
        frame_times = times[self._is_among(times, outline.frame_times) & (times > 0)]
        batch = max(1, _BATCH // operator.size)
        for first in range(0, len(frame_times), batch):
            rows = slice(first, first + batch)
            parts = [
                on_cells(self.survey, self.ladder.rungs[-1].operator, n, limit.values[rows], operator.domain.shape)
                for n, limit in enumerate(found.fields)
            ]
            record.add_frames(frame_times[rows], self._fields(parts))
            self._underflow.see(frame_times[rows], np.stack(parts, axis=1))
        if outline.totals and (is_due := self._is_among(times, outline.total_times)).any():
            totals = {}
            for (field, _), limit in zip(operator.components, found.totals, strict=True):
                totals[field.name] = np.maximum(limit.values[is_due], 0 if field.is_nonnegative else -np.inf)
            record.add_totals(times[is_due], {name: totals[name] for name in outline.totals})

    def _fields(self, components: list[Array]) -> dict[str, Array]:
        """The fields of a result, from each component at the given centres."""
        operator = self.plan.operator
        parts: dict[str, list[Array]] = {}
        for (field, _), values in zip(operator.components, components, strict=True):
            if field.is_nonnegative:
                values = np.maximum(values, 0)
            if operator.domain.habitat is not None:
                values = np.where(operator.domain.habitat, values, np.nan)
            parts.setdefault(field.name, []).append(values)
        return {name: arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=-1) for name, arrays in parts.items()}

    def _stop_rule(self, operator: Operator) -> Condition | Steady | None:
        """The plan's rule for a rung. A function sees the fields on the given cells, as it does without accuracy=."""
        plan = self.plan
        rtol = min(DEFAULT_RTOL["grid" if operator.domain.ndim else "point"], plan.stepping.rtol, self.accuracy)
        rule = stop_rule(plan.stop, operator, rtol, shortest_window(plan.every, plan.until))
        if not callable(plan.stop) or isinstance(plan.stop, sp.Basic) or not operator.domain.ndim:
            return rule

        def holds(now: float, state: Array) -> bool:
            components = at_centres(operator, state.reshape(1, -1, *operator.domain.shape).copy())[0]
            shape = plan.operator.domain.shape
            parts = [on_cells(self.survey, operator, n, values, shape) for n, values in enumerate(components)]
            return bool(plan.stop(now, self._fields(parts)))

        return Condition(operator, holds)

    def _unseen_features(self, finest: Rung) -> list[str]:
        """A sentence for a peak in a coefficient that even the finest cells miss, so all rungs agree without it."""
        if not finest.resolution.cells or not self.survey.coefficients.is_rough:
            return []
        return narrow_landscapes(finest.operator, self.plan.formulas)

    def _summary(self, status: str, message: str) -> dict[str, Any]:
        """The attributes that tell how the run ended. Steps are those of the finest rung."""
        summary: dict[str, Any] = {"status": status, "message": message}
        if self.ladder is None:
            return summary
        finest = self.ladder.rungs[-1]
        error = self.ledger.estimated_error
        until = self.time if error <= self.accuracy else self.ledger.accurate_until
        note = shortfall(self.accuracy, error, until, self.ladder.notes, has_failed=status == "failed")
        if not note and self.time:
            note = fading(faded_fields(self.survey, self.ledger))
        if unseen := self._unseen_features(finest):
            error, until, note = math.inf, 0.0, f"accuracy={self.accuracy:g} was not reached. {unseen[0]}"
        return summary | {
            **steps_taken(finest.report, self.plan.stepping.method),
            **({} if finest.ringing is None else {"ringing": finest.ringing}),
            "rtol": finest.resolution.rtol,
            "estimated_error": error,
            "accurate_until": until,
            "accuracy_note": note,
            "solved_with": methods_used([rung.resolution for rung in self.ladder.rungs]),
        }
