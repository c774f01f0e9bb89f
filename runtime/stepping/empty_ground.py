"""Guard the densities of a spectral run where they are all but zero.

A sum of waves is never exactly zero: it has round-off, and it rings beside anything steep. That is harmless where a
rare population would die out. Where it would grow, the noise founds one that the equations do not have.

So the guard keeps a bound on the noise in each density. It is at least the round-off, and at least the depth of any
negative value. Between steps it grows as s' = G s, where G holds the largest derivatives of the reactions over those
cells in which the densities are not well above their bounds. The run ends if the bound has grown and matters, or if a
density is further below zero than the tolerance. This is our own method.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.operators import t
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import Formulas
from kinegen.runtime.operators.operator import Operator

from .methods import Stepping

RINGING, SEEDED = "ringing", "seeded"

# As shares of a density's size.
_ROUND_OFF = 16 * np.finfo(float).eps  # What a step's transforms leave in an empty cell.
_MOST_NOISE = 1e-6  # Noise that has grown may reach this; a cell is rare if the noise is a greater share of it.
_MOST_RINGING = 1e-3  # However loose the tolerance.
_LEAST_RINGING = 1e-11  # However tight: round-off adds up where nothing damps it.

_LEAST_SHARE = 1e-6  # Ringing is judged against at least this share of the largest field, whose noise may feed it.
_GROWN = 4.0  # Noise that has been multiplied by less has only been stirred.
_MOST_EXPONENT = 200.0  # Any growth beyond this is fatal, and must not overflow.


class EmptyGround:
    """The driver calls `review` after each step that leaves a component below `rare_below` times its size."""

    def __init__(self, operator: Operator, stepping: Stepping) -> None:
        self.operator = operator
        self._dt = stepping.dt
        self.verdict: str | None = None  # Why the run was ended.
        self.tolerance = min(max(stepping.rtol, _LEAST_RINGING), _MOST_RINGING)
        densities = operator.model.parsed.densities
        self._rows = [n for n, (field, _) in enumerate(operator.components) if field in densities]
        self._noise = np.zeros(len(self._rows))
        self._growth = np.ones(len(self._rows))  # The factor by which each bound has grown since it was least.
        self.deepest = 0.0  # The lowest that any density has been, as a share of its peak.
        self.rare_below = np.full((1 + operator.tangents) * len(operator.components), -np.inf)
        self._set_thresholds()

    def review(self, time: float, step: float, state: Array, peaks: Array) -> int | None:
        """The component for which the run must end, or None. `state` has a row for each, and may not be kept."""
        densities = state[self._rows]
        sizes, depths = abs(densities).max(axis=1), np.maximum(-densities.min(axis=1), 0)
        before = np.maximum(self._noise, _ROUND_OFF * sizes)
        is_rare = densities <= (np.maximum(before, depths) / _MOST_NOISE)[:, None]
        after = np.where(is_rare.any(axis=1), self._propagator(time, step, state, is_rare) @ before, 0)
        self._growth = np.maximum(1, self._growth * np.divide(after, before, out=np.ones_like(after), where=before > 0))
        self._noise = np.maximum(after, depths)
        self._set_thresholds()

        scales = np.maximum(peaks[self._rows], _LEAST_SHARE * peaks[: len(self.operator.components)].max())
        self.deepest = max(self.deepest, float((depths / scales).max()))
        is_seeded = (self._growth > _GROWN) & (self._noise > _MOST_NOISE * sizes) & (sizes > 0)
        for verdict, found in ((SEEDED, is_seeded), (RINGING, depths > self.tolerance * scales)):
            if found.any():
                self.verdict = verdict
                return self._rows[found.argmax()]
        return None

    def _set_thresholds(self) -> None:
        """A density whose noise is being followed is shown after every step."""
        self.rare_below[self._rows] = np.where(self._noise > 0, np.inf, _ROUND_OFF / _MOST_NOISE)

    def _propagator(self, time: float, step: float, state: Array, is_rare: Array) -> Array:
        """exp(step G). The noise in one density feeds another whatever its sign, but only where both are rare."""
        operator = self.operator
        count = len(self._rows)
        values = dict(zip((field for field, _ in operator.components), state, strict=False))
        values = {field: row.reshape(operator.domain.shape) for field, row in values.items()}
        values |= {field: np.maximum(values[field], 0) for field in operator.model.parsed.densities}
        known = {**operator.values, **operator.domain.facts, **values, t: time}
        slopes = self._jacobian(known, operator.domain.shape).reshape(-1, count, count).transpose(1, 2, 0)
        exponents = np.zeros((count, count))
        for i, j in np.ndindex(count, count):
            found = slopes[i, j][is_rare[i] & is_rare[j]]
            if len(found):
                exponents[i, j] = step * np.fmax.reduce(found if i == j else abs(found))
        exponents = np.clip(np.nan_to_num(exponents), -_MOST_EXPONENT, _MOST_EXPONENT)
        own = np.diag(exponents)
        if not (exponents - np.diag(own)).any():
            return np.diag(np.exp(own))
        from scipy.linalg import expm

        return expm(exponents)

    @cached_property
    def _jacobian(self) -> Formulas:
        """The derivatives of the densities' reactions by the densities."""
        operator = self.operator
        schedules = {symbol: value for symbol, value in operator.values.items() if isinstance(value, sp.Basic)}
        fields = [operator.components[row][0] for row in self._rows]
        reactions = [operator.model.parsed.reactions[field].xreplace(schedules) for field in fields]
        return Formulas(derivative(reaction, field) for reaction in reactions for field in fields)

    def explain(self, time: float, field: sp.Symbol, state: Array) -> str:
        """The message for the verdict. `state` holds that field alone."""
        lowest = f"{state.min():.3g}{self.operator.domain.place(int(state.argmin()))}"
        if self._dt is not None and -state.min() > _MOST_RINGING * state.max():
            return (
                f"At t={time:.9g} the density {field} is {lowest}. Either dt={self._dt:g} is too long: leave it out. "
                'Or the waves ring beside something steep: use more cells, or space="volumes".'
            )
        if self.verdict == SEEDED:
            return (
                f"At t={time:.9g} {field} is all but absent from ground on which it can grow. A sum of waves cannot be "
                f"zero there: it is {lowest}, and its ringing and round-off would found a population. "
                'Use space="volumes", which keeps empty ground empty.'
            )
        return (
            f"At t={time:.9g} the density {field} is {lowest}, which is further below zero than the tolerance. Either "
            'the waves ring beside something steep: use more cells, or for a jump space="volumes". Or the equations '
            "drive it there: make its losses vanish as it does."
        )

    def snapshot(self) -> dict[str, Array]:
        """The bounds, for a checkpoint."""
        return {"noise": np.array([*self._noise, *self._growth, self.deepest])}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        """Go on with the bounds of a checkpoint."""
        self._noise, self._growth = np.array(snapshot["noise"][:-1]).reshape(2, -1)
        self.deepest = float(snapshot["noise"][-1])
        self._set_thresholds()
