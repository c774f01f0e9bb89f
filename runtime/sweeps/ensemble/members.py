"""The parameter values and starting states of a sweep's runs, as arrays with a row for each."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.validate import check_expression
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.stability.start import state_of
from kinegen.runtime.sweeps.job import Job
from kinegen.runtime.sweeps.listening import listening


@dataclass(frozen=True, eq=False)
class Members:
    """Runs by their numbers in the sweep, with their seeds, their states at t=0 and each parameter's values."""

    indices: Array
    seeds: Array
    states: Array
    values: dict[sp.Symbol, Array]

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, rows: Any) -> Members:
        values = {symbol: column[rows] for symbol, column in self.values.items()}
        return Members(self.indices[rows], self.seeds[rows], self.states[rows], values)

    def table(self, symbols: Sequence[sp.Symbol]) -> Array:
        """A column for each symbol. One that is no parameter is a trace, which is zero as no power needs a chord."""
        table = np.zeros((len(self), len(symbols)))
        for n, symbol in enumerate(symbols):
            table[:, n] = self.values.get(symbol, 0.0)
        return table


class Roster:
    """Looks up the members of one job. NaN stands for whatever is not a plain number."""

    def __init__(self, job: Job, operator: Operator, seed: int) -> None:
        self._job = job
        self._operator = operator
        self._shape = tuple(len(axis.changes) for axis in job.axes)
        self._fields = [field for field, _ in operator.components]
        common: dict[Any, Any] = {"seed": seed, **job.problem.initial}
        common |= {symbol: value for symbol, value in operator.values.items() if isinstance(value, float)}
        # For the seed, and each field and parameter: the axis along which it varies, if any, and its values.
        self._columns: dict[Any, tuple[int | None, Array]] = {
            key: (None, np.array([_number(common.get(key))])) for key in (*common, *self._fields)
        }
        for n, axis in enumerate(job.axes):
            changes = [
                {**c.parameters, **c.initial, **({} if c.seed is None else {"seed": c.seed})} for c in axis.changes
            ]
            for key in set().union(*changes):
                self._columns[key] = n, np.array([_number(change.get(key, common.get(key))) for change in changes])
        # The initial values that all runs share, and that are plain formulas in the parameters.
        self._formulas = {
            n: common[field]
            for n, field in enumerate(self._fields)
            if self._columns[field][0] is None
            and _is_formula(common.get(field), self._columns.keys() & operator.values)
        }

    def members(self, indices: Array) -> Members:
        """Those of the runs that have numbers for all their parameters, and start without an error or a warning."""
        places = np.unravel_index(indices, self._shape)
        zeros = np.zeros(len(indices), np.intp)
        columns = {key: values[zeros if n is None else places[n]] for key, (n, values) in self._columns.items()}
        seeds = columns.pop("seed").astype(np.int64)
        states = np.column_stack([columns.pop(field) for field in self._fields])
        has_numbers = np.isfinite([zeros, *columns.values()]).all(axis=0)
        for n, formula in self._formulas.items():
            with np.errstate(all="ignore"):
                states[:, n] = evaluate(formula, columns)
        for row in np.flatnonzero(has_numbers & np.isnan(states).any(axis=1)):
            states[row] = self._evaluated(int(indices[row]), int(seeds[row]))
        lowest = [0.0 if field.is_nonnegative else -np.inf for field in self._fields]
        can_start = (np.isfinite(states) & (states >= lowest)).all(axis=1)
        return Members(indices, seeds, states, columns)[has_numbers & can_start]

    def _evaluated(self, index: int, seed: int) -> Array | float:
        """The state of a run with other initial values, such as `steady()` or `noise()`."""
        change = self._job.change(index)
        initial: Mapping[sp.Symbol, Any] = {**self._job.problem.initial, **change.initial}
        with suppress(KinegenError), listening() as heard:
            state = state_of(self._operator.with_values(change.parameters), initial, seed)
            if not heard:
                return state
        return np.nan


def _is_formula(value: Any, parameters: Collection[sp.Symbol]) -> bool:
    if not isinstance(value, sp.Expr):
        return False
    try:
        check_expression(value, "An initial value", parameters)
    except KinegenError:
        return False
    return symbols_in(value) <= set(parameters)


def _number(value: Any) -> float:
    return float(value) if isinstance(value, (int, float, sp.Number)) and abs(value) < 1e308 else np.nan
