"""Choose the few states of a run that are worth examining, and say what they show."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from kinegen.codegen.errors import warn
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.singular_walls import singular_walls

from .bends import Bends
from .coefficients import narrow_landscapes
from .frame import Frame, Unresolved, diffusing_rows
from .tails import Tails

if TYPE_CHECKING:
    from kinegen.runtime.stepping.plan import Plan

# As shares of the run, in order of worth. Some are early, as a front may cross the box and leave nothing to see.
_LOOKS = (1 / 2, 1 / 5, 1 / 15)
_STATES_PER_LOOK = 25  # A look costs a fraction of a step, and each recorded state at least a whole one.
_SHARPER = 1.5  # An earlier state is examined too if it was this much sharper than the last.
_SETTLED = 0.1  # Sharpness that fell in the last interval by less than this share of the fall before has come to rest.
_MOVED = 0.5  # As a share of the range: the least change in a cell that a front has crossed.


class ResolutionWatch:
    """Measures the sharpness of a run's last state and of a few before it, and examines those that are suspect."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        operator = self.operator = plan.operator
        self._judge: Bends | Tails | None = None
        self._start: Frame | None = None
        self._last: Frame | None = None
        self._sharpest: Frame | None = None  # Among the earlier states, if any is suspect.
        self._due: list[float] = []  # The times of the looks to come.
        self._seen: list[float] = []  # The sharpness at each look so far.
        self._is_on_grid = operator.domain.grid is not None
        # These are told at once, as the run may well fail for them.
        self._faults = singular_walls(operator, plan.formulas) if self._is_on_grid else []
        for fault in self._faults:
            warn(fault)

    def see(self, times: Array, states: Array) -> None:
        """Take note of these states, a row for each time. The last one of the run must stay as it is."""
        if not self._is_on_grid:
            return
        operator, latest = self.operator, float(times[-1])
        states = states[:, : operator.layout.size].reshape(len(times), len(operator.components), -1)
        self._last = Frame(operator, latest, states[-1])
        if self._start is None:
            self._begin(Frame(operator, float(times[0]), states[0].copy()))
        if self._judge is None or not self._due or latest < self._due[0]:
            return
        chosen = times.searchsorted([time for time in self._due if time <= latest]).tolist()
        self._due = self._due[len(chosen) :]
        looks = states[chosen] if len(chosen) > 1 else states[chosen[0], None]
        for row, sharpness in zip(chosen, self._judge.sharpness(looks), strict=True):
            if sharpness > max([self._judge.suspect, *self._seen]) and times[row] < self.plan.until:
                self._sharpest = Frame(operator, float(times[row]), states[row].copy())
            self._seen.append(sharpness)

    def _begin(self, start: Frame) -> None:
        self._start, plan = start, self.plan
        if rows := diffusing_rows(self.operator, or_drifting=True):
            self._judge = (Tails if self.operator.domain.is_spectral else Bends)(self.operator, rows)
        spacings = [every for every in (plan.every, plan.totals_every) if every is not None]
        recorded = max(len(every) if isinstance(every, list) else plan.until / every for every in spacings)
        shares = sorted(_LOOKS[: int(recorded // _STATES_PER_LOOK)])
        self._due = [*(start.time + share * (plan.until - start.time) for share in shares), plan.until]

    def warnings(self) -> list[str]:
        """What to tell the user when the run has ended."""
        if not self._is_on_grid or self._faults:
            return []
        if narrow := narrow_landscapes(self.operator, self.plan.formulas):
            return narrow
        found = self._unresolved()
        if not found or self._was_foretold():
            return []
        return [self._message(found)]

    def _unresolved(self) -> list[Unresolved]:
        judge, start, last, seen = self._judge, self._start, self._last, self._seen
        if judge is None or start is None or last is None or last.time == start.time:
            return []
        if self._due:  # The run has stopped early.
            seen = [*seen, *judge.sharpness(last.state[None])]
        suspects = [(last, seen[-1])] if seen[-1] > judge.suspect else []
        if self._sharpest is not None and max(seen) > _SHARPER * seen[-1]:
            suspects.append((self._sharpest, max(seen)))
        if suspects and _is_fading(seen, start, suspects[0][0]):
            suspects.clear()
        if not (suspects or self.operator.walls):
            return []
        with np.errstate(all="ignore"):
            found = [place for frame, sharpness in suspects for place in judge.unresolved(frame, sharpness, start)]
            return [*found, *judge.wall_layers(last)]

    def _was_foretold(self) -> bool:
        """Whether the run began with a warning that its grid can show no true pattern."""
        from kinegen.runtime.stability.obstacles import pattern_warnings

        operator, start = self.operator, self._start
        assert start is not None
        has_landscapes = not all(isinstance(value, float) for value in operator.values.values())
        if has_landscapes or operator.walls or operator.domain.habitat is not None or start.time > 0:
            return False
        fields = operator.fields(start.state.reshape(1, -1))
        state = {operator.model.parsed.field(name): frames[0] for name, frames in fields.items()}
        return bool(pattern_warnings(operator.model, dict(operator.values), start.grid, state))

    def _message(self, found: list[Unresolved]) -> str:
        domain = self.operator.domain
        worst = max(found, key=lambda place: place.factors.max())
        factors = np.max([place.factors for place in found], axis=0)
        cells = [n if factor <= 1 else _rounded_up(n * factor) for n, factor in zip(domain.shape, factors, strict=True)]
        rather = 'space="volumes" or ' if any(place.needs_volumes for place in found) else ""
        return (
            f"The grid does not resolve {worst.field}: at t={worst.time:.6g} it {worst.symptom}"
            f"{domain.place(worst.cell)}, so the result depends on the cells. Use {rather}about "
            f"{' x '.join(map(str, cells))} cells, or give accuracy= (--accuracy) to have them chosen."
        )


def _is_fading(seen: list[float], start: Frame, frame: Frame) -> bool:
    """Whether a sharp start is plainly diffusing away where it lay, which spares the cost of examining it."""
    falls = [before - after for before, after in pairwise(seen)]
    if len(falls) < len(_LOOKS) or min(falls) < 0 or falls[-1] < _SETTLED * falls[-2]:
        return False
    changes = abs(frame.state - start.state).max(axis=1)
    return bool((changes <= _MOVED * (start.state.max(axis=1) - start.state.min(axis=1))).all())


def _rounded_up(count: float) -> int:
    """To two digits."""
    unit = 10 ** max(0, math.floor(math.log10(count)) - 1)
    return math.ceil(count / unit) * unit
