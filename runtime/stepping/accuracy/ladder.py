"""A few rungs of rising resolution that advance abreast, and gain a finer one whenever they disagree too much.

A new rung starts from t=0 and catches up. Frames that were verified before it came are kept as they are, so memory does
not grow with the length of the run, and a checkpoint is that of each rung.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from kinegen.codegen.language.grid import SPECTRAL, VOLUMES
from kinegen.runtime.build.machine import available_memory
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.stepping.empty_ground import RINGING, SEEDED

from .climb import Proposal, first_resolution, first_space, proposal
from .compare import cells_to_compare, order_of_decay
from .ledger import Verdict
from .rung import TOO_COSTLY, Course, Fault, Resolution, Rung

WORK, MEMORY, TOLERANCE = "work", "memory", "tolerance"  # What can keep the ladder from going higher.

# The most work for one rung, in the seconds of `Rung.seconds`.
SPECULATIVE_SECONDS = 6.0  # With no prospect of reaching the accuracy.
PROMISING_SECONDS = 120.0  # When convergence so far says that this will do.
ESSENTIAL_SECONDS = 1200.0  # For one without which there is no estimate, or that has no more than the given cells.
_OVERRUN = 5.0  # A rung is abandoned when it takes this many times its forecast, and more than a speculative one may.

_WINDOW = {SPECTRAL: 3, VOLUMES: 4}  # Rungs kept. Four show the order of what extrapolation leaves.
_HELD_NUMBERS = 2**20  # That a rung holds at a time, unless one state is larger.
_BATCH_SECONDS = 2.0  # About this much of the finest rung's work lies between one recording and the next.
_LEEWAY = 2.5  # A batch may be this many times as large. To shorten it, the coarser rungs must go back.
_COPIES = 50  # Of a rung's state: its implicit stepper, and the states that it and the others hold.

_FAULTS_TO_BELIEVE = 3
_SAME_MOMENT = 0.02  # Faults whose times are within this share of each other are the same fault.
_SPECTRAL_FAULTS = 4  # After this many in a row, more cells are not the cure.
_EMPTY = 1e-9  # As a share of its largest value: a density that starts below this anywhere has empty ground.
_SLOW_DECAY = 2.5  # Modes that fall with a lower order belong to a kink, or to a slope at a wall.
_SLOW_PAIRS = 2
_SETTLED_TAIL = 0.03  # Larger last modes mean only that the cells are too few.
_TRIAL_STEPS, _TRIAL_SECONDS = 2000, 0.2  # A first spectral rung that needs more than both may have stiff reactions.
_STIFF = 10  # It has, if finite volumes take this many times fewer steps.


@dataclass
class Notes:
    """All that the ladder remembers beside its rungs. A checkpoint holds this as JSON."""

    rows: int = 1  # Times in a batch.
    allowance: float = math.inf  # Of work, for a rung that has yet to complete its first batch.
    fault_times: list[float] = field(default_factory=list)  # Of successive rungs.
    slow_pairs: int = 0
    obstacle: str = ""
    symptom: str = ""  # What the errors were like when the obstacle was met.


class Ladder:
    """`rungs` run from the coarsest to the finest."""

    def __init__(self, course: Course, rungs: list[Rung], notes: Notes) -> None:
        self.course, self.rungs, self.notes = course, rungs, notes
        self.fault: Fault | None = None  # One that finer rungs do not cure.
        self.end = math.inf  # The last time that it leaves to record.
        if not rungs:
            self._begin(first_space(course.survey))

    def settle(self, targets: Array, now: float, judge: Callable[[Array], Verdict]) -> Array:
        """The first of the targets, once the rungs hold them as accurately as can be. They may end on a stop.

        `now` is the last time recorded. None are returned if a fault comes before the first.
        """
        accuracy = self.course.survey.accuracy
        while len(times := self._batch(targets)):
            finest = self.rungs[-1]
            finest.reach(times, now, self.notes.allowance)
            if finest.has_stopped:
                times = finest.times
            elif len(finest.times) < len(times):
                self._recover(finest)
                continue
            for rung in self.rungs[:-1]:
                rung.reach(times)
            self.rungs[:] = [rung for rung in self.rungs if len(rung.times) >= len(times)]
            verdict = judge(times)
            is_done = times[-1] == 0 or (verdict.error <= accuracy and self._is_conclusive)
            if is_done or not self._climb(verdict):
                self.notes.allowance = math.inf
                if self.fault is None:
                    self.notes.fault_times = []
                break
        return times

    def _batch(self, targets: Array) -> Array:
        """The start is never a batch by itself, as it tells nothing of the errors or of the work to come."""
        times = targets[: self.notes.rows + int(targets[0] == 0)]
        return times[times <= self.end]

    @property
    def _is_conclusive(self) -> bool:
        """Two spectral rungs can be, as the decay of their modes stands in for a third."""
        fewest = 2 if self.rungs[-1].resolution.space == SPECTRAL else 3
        return len(self.rungs) >= fewest and self.rungs[-1].checks(self.rungs[-2])

    @property
    def _may_leave_waves(self) -> bool:
        return self.rungs[-1].resolution.space == SPECTRAL and self.course.survey.may_leave_waves

    def _begin(self, space: str) -> None:
        self.rungs[:] = []
        self.notes = Notes()
        self._add(first_resolution(self.course.survey, space), seconds=0.0)

    def _add(self, resolution: Resolution, seconds: float) -> None:
        rung = Rung(self.course, resolution)
        self.rungs[:] = [*self.rungs, rung][-_WINDOW[resolution.space] :]
        by_work = len(self.course.times) * _BATCH_SECONDS / seconds if seconds else math.inf
        compared = len(rung.operator.components) * math.prod(cells_to_compare(self.course.survey, rung))
        rows = max(1, int(min(_HELD_NUMBERS / max(rung.operator.size, compared), by_work)))
        if len(self.rungs) == 1 or _LEEWAY * rows < min(self.notes.rows, len(self.course.times)):
            self.notes.rows = rows
        self.notes.allowance = max(_OVERRUN * seconds, SPECULATIVE_SECONDS) if seconds else math.inf
        if not seconds and self._may_leave_waves:
            self.notes.allowance = max(_TRIAL_SECONDS, rung.seconds_of_spectral_steps(_TRIAL_STEPS))

    def _climb(self, verdict: Verdict) -> bool:
        """Add a rung, or begin again with finite volumes. False if neither can be done."""
        if self.notes.obstacle:
            return False
        proposed = proposal(self.course.survey, self.rungs, verdict)
        obstacle = self._obstacle(proposed)
        if self._may_leave_waves and self._decays_slowly(is_last=bool(obstacle)):
            self._begin(VOLUMES)
        elif obstacle:
            self.notes.obstacle = obstacle
        else:
            self._add(proposed.resolution, proposed.seconds)
        return not self.notes.obstacle

    def _decays_slowly(self, is_last: bool) -> bool:
        """Whether the modes that limit the accuracy fall as a low power, and not exponentially."""
        tail = self.rungs[-1].tails[:, 1].max()
        is_telling = len(self.rungs) > 1 and self.course.survey.accuracy < tail and (is_last or tail < _SETTLED_TAIL)
        is_slow = is_telling and order_of_decay(*self.rungs[-2:]) < _SLOW_DECAY
        self.notes.slow_pairs = self.notes.slow_pairs + 1 if is_slow else 0
        return self.notes.slow_pairs >= (1 if is_last else _SLOW_PAIRS)

    def _obstacle(self, proposed: Proposal) -> str:
        """What rules a rung out, if anything does."""
        finest, wanted = self.rungs[-1], proposed.resolution
        if wanted.parts > finest.resolution.parts and not wanted.is_tighter_than(finest.resolution):
            return TOLERANCE
        numbers = len(finest.operator.components) * math.prod(wanted.cells)
        if numbers > _HELD_NUMBERS / _COPIES and 8.0 * _COPIES * numbers > available_memory():
            return MEMORY
        is_essential = len(self.rungs) < 2 or numbers <= self.course.survey.plan.operator.size
        is_essential |= wanted.space == VOLUMES and len(self.rungs) < 3
        is_promising = proposed.seconds_to_succeed <= PROMISING_SECONDS
        most = ESSENTIAL_SECONDS if is_essential else SPECULATIVE_SECONDS
        return "" if is_promising or proposed.seconds <= most else WORK

    def _recover(self, finest: Rung) -> None:
        """Answer a fault of the finest rung: with a finer one, with finite volumes, or by believing it."""
        fault = finest.fault
        assert fault is not None
        notes = self.notes
        if fault.kind == TOO_COSTLY and notes.allowance < finest.seconds:
            self._answer_overrun(finest, fault)
            return
        notes.fault_times.append(fault.time)
        proposed = proposal(self.course.survey, self.rungs, None)
        is_final = fault.kind == TOO_COSTLY or bool(self._obstacle(proposed))
        if finest.resolution.space == SPECTRAL:
            is_curable = fault.kind == RINGING or (fault.kind == SEEDED and not self._has_empty_ground)
            is_final |= len(notes.fault_times) >= (_SPECTRAL_FAULTS if is_curable else 2)
            is_final |= self._has_empty_ground and (fault.kind == SEEDED or self.course.survey.everything.has_jumps)
        elif len(notes.fault_times) >= _FAULTS_TO_BELIEVE:
            is_final |= abs(fault.time - notes.fault_times[-2]) <= _SAME_MOMENT * fault.time
        if not is_final:
            self._add(proposed.resolution, proposed.seconds)
        elif self._may_leave_waves:
            self._begin(VOLUMES)
        else:
            doubt = min(np.ptp(notes.fault_times[-_FAULTS_TO_BELIEVE:]), _SAME_MOMENT * fault.time)
            self.fault, self.end = fault, min(self.end, max(0.0, np.nextafter(fault.time - doubt, 0)))

    def _answer_overrun(self, finest: Rung, fault: Fault) -> None:
        """A first spectral rung is raced against finite volumes, whose implicit steps do not mind stiff reactions."""
        if finest.resolution.level and len(self.rungs) > 1:
            self.rungs.pop()
            self.notes.obstacle = WORK
        elif self._may_leave_waves and fault.time > 0:
            rival = Rung(replace(self.course, pause=lambda _: None), first_resolution(self.course.survey, VOLUMES))
            rival.reach(np.array([fault.time]), allowance=finest.seconds)
            if not rival.fault and _STIFF * rival.report["steps"] < finest.report["steps"]:
                self._begin(VOLUMES)
        finest.fault = None
        self.notes.allowance = math.inf

    @property
    def _has_empty_ground(self) -> bool:
        survey = self.course.survey
        components = survey.plan.operator.components
        rows = zip(components, survey.start.state.reshape(len(components), -1), strict=True)
        return any(field.is_nonnegative and values.min() < _EMPTY * values.max() for (field, _), values in rows)
