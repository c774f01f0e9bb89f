"""The arguments of `simulate`, checked."""

from __future__ import annotations

import dataclasses
import json
import math
import platform
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, suggest, warn
from kinegen.codegen.serialise import encode_with_values
from kinegen.runtime.io.results.outline import RUN_FORMAT, Outline, unused_name
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.problem import Problem, RunSettings
from kinegen.runtime.problem.states import MAP, attributes_to_pose_again, walls_text
from kinegen.runtime.version import __version__

from .faults import check_step_count
from .methods import METHODS, Stepping
from .schedule import aligned, default_every, times_until

DEFAULT_RTOL = {"point": 1e-8, "grid": 1e-6}  # On a grid the error in space would swamp anything finer.
DEFAULT_ACCURACY = 1e-3  # For a grid that has no cells.
TIGHTEST_RTOL = 1e-13  # Some hundreds of roundings, which a step's own arithmetic can reach.
_LOOSEST_RTOL = 3e-2  # For a run with an accuracy, however low.
_SCIPY_METHODS = dict.fromkeys(("rk45", "rk23", "dop853"), "rk") | dict.fromkeys(("radau", "bdf", "lsoda"), "auto")
SEEDS = 2**53  # A float holds any smaller whole number exactly, as a stored seed must be held.


@dataclass(frozen=True, eq=False)
class Plan:
    """A run, but for its starting state: the operator, how to step it, and what to record."""

    operator: Operator
    stepping: Stepping
    until: float
    every: float | list[float]
    totals_every: float | list[float] | None
    stop: Any
    seed: int
    formulas: Mapping[sp.Symbol, sp.Expr] = dataclasses.field(default_factory=dict)  # Of landscapes, for the record.
    accuracy: float | None = None  # With it, the operator only gives the cells of the results, and rtol is a bound.

    def times(self) -> tuple[Array, Array]:
        """The times of the frames, and those of the totals."""
        frames = times_until(self.until, self.every, "every")
        if not self.operator.domain.ndim:
            return frames, np.empty(0)
        if self.totals_every is None:
            return frames, frames
        return frames, aligned(times_until(self.until, self.totals_every, "totals_every"), frames)

    def outline(self) -> Outline:
        """The dimensions, times and attributes of the result. A dimension that has a field's name gains a `_`."""
        model = self.operator.model
        grid = self.operator.domain.grid
        taken = {field.name for field in model.fields}
        coordinates: dict[str, Any] = {}
        for axis, centres in zip("xyz", grid.centres if grid else (), strict=False):
            coordinates[unused_name(axis, taken)] = centres
        axes = tuple(coordinates)
        fields = {field.name: axes for field in model.fields}
        if model.parsed.vectors and len(axes) > 1:
            component = unused_name("component", taken)
            fields |= {field.name: (*axes, component) for field in model.parsed.vectors}
            coordinates[component] = np.arange(len(axes))
        totals = tuple(field.name for field in model.fields if grid and field not in model.parsed.vectors)
        frame_times, total_times = self.times()
        if not totals:
            total_times = np.empty(0)
        return Outline(unused_name("time", taken), coordinates, fields, frame_times, total_times, totals, self._facts())

    def _facts(self) -> dict[str, Any]:
        """The attributes with which a result says what produced it."""
        import Cython

        operator = self.operator
        stepping = self.stepping
        grid = operator.domain.grid
        values = {p: MAP if isinstance(v, np.ndarray) else v for p, v in operator.values.items()}
        facts = {
            "model": operator.model.name,
            "spec": operator.model.parsed.source or repr(operator.model),
            "parameters": json.dumps({p.name: value for p, value in values.items()}, default=str, ensure_ascii=False),
            "equations": json.dumps(encode_with_values(operator.model, values)),
            "method": stepping.method,
            "method_requested": stepping.method,
            **{name: value for name in ("dt", "rtol", "atol") if (value := getattr(stepping, name)) is not None},
            "seed": self.seed,
            "status": "unfinished",
            "kinegen_version": __version__,
            "versions": f"kinegen {__version__}, Python {platform.python_version()}, sympy {sp.__version__}, "
            f"numpy {np.__version__}, Cython {Cython.__version__}",
        }
        if self.accuracy is not None:
            del facts["rtol"]
            facts |= {"accuracy": self.accuracy, "kinegen_format": RUN_FORMAT}
        if grid:
            box: dict[str, Any] = {"bounds": grid.bounds, "cells": grid.cells, "periodic": grid.periodic}
            if operator.domain.is_spectral:
                box["space"] = grid.space
                facts["kinegen_format"] = RUN_FORMAT
            facts["grid"] = json.dumps(box)
            facts["boundary"] = walls_text(operator.walls)
            facts |= attributes_to_pose_again(operator.walls, self.formulas)
        return facts


def plan_of(problem: Problem) -> Plan:
    """The plan for one run on the problem's own grid, with defaults for the settings that were left out."""
    if problem.settings.accuracy is not None and (problem.grid is None or problem.domain.cells):
        warn(
            "Only the frames of simulate and sweep can be given an accuracy, so this calculation keeps its grid and "
            "tolerances. To check it, repeat it with more cells and a smaller rtol."
        )
    return _plan(problem)


def plan_to_run(problem: Problem) -> Plan:
    """The plan for a caller that can give the problem its accuracy, if it has one."""
    wanted = problem.settings
    if wanted.accuracy is None:
        return _plan(problem)
    accuracy = positive(wanted.accuracy, "accuracy")
    if accuracy >= 1:
        raise KinegenError(
            f"accuracy is the error allowed, as a share of a field's largest value, such as 1e-4; it is {accuracy:g}."
        )
    if wanted.dt is not None:
        raise KinegenError("With accuracy=, or a grid that has no cells, kinegen chooses the steps. Leave out dt.")
    loosest = replace(wanted, rtol=_LOOSEST_RTOL if wanted.rtol is None else wanted.rtol)
    return replace(_plan(replace(problem, settings=loosest)), accuracy=accuracy)


def _plan(problem: Problem) -> Plan:
    wanted = problem.settings
    if wanted.until is None:
        raise KinegenError("The run has no end. Give until= (--until), or a scenario that has it.")
    if isinstance(wanted.until, (tuple, list)) and wanted.until:
        raise KinegenError(
            f"until must be a finite number above zero; it is {wanted.until!r}. Runs start at t=0, so write "
            f"until={wanted.until[-1]}. A list of times to record goes in every=."
        )
    until = positive(wanted.until, "until")
    stepping = _stepping(wanted, on_grid=problem.grid is not None)
    every = default_every(until, stepping.dt) if wanted.every is None else _spacing(wanted.every, "every", until)
    totals_every = None if wanted.totals_every is None else _spacing(wanted.totals_every, "totals_every", until)
    seed = 0 if wanted.seed is None else wanted.seed
    if not isinstance(seed, (int, np.integer)) or not 0 <= seed < SEEDS:
        raise KinegenError(f"seed must be a whole number from 0 to 2**53; it is {seed!r}.")
    operator = operator_of(problem)
    check_step_count(operator, until, stepping.dt)
    return Plan(operator, stepping, until, every, totals_every, wanted.stop, int(seed), problem.formulas)


def positive(value: Any, name: str) -> float:
    """The value as a float, once it is known to be finite and above zero. `name` is for the message."""
    try:
        number = math.nan if isinstance(value, (str, bool)) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 < number < math.inf:
        raise KinegenError(f"{name} must be a finite number above zero; it is {value!r}.")
    return number


def _spacing(value: Any, name: str, until: float) -> float | list[float]:
    """The time between records, or a list of their times."""
    if np.ndim(value) != 1:
        return positive(value, name)
    times = [positive(time, f"Each time in {name}") for time in value if time != 0]
    if max(times, default=0) > until:
        raise KinegenError(f"{name} lists t={max(times):g}, which is after until={until:g}. Change one of them.")
    return times


def _stepping(wanted: RunSettings, on_grid: bool) -> Stepping:
    method = "auto" if wanted.method is None else wanted.method
    if not isinstance(method, str) or method not in METHODS:
        ours = _SCIPY_METHODS.get(str(method).lower())
        fix = f' In place of SciPy\'s {method}, write method="{ours}".' if ours else ""
        raise KinegenError(f"There is no method {method!r}.{fix} {suggest(str(method), METHODS)}")
    usual = DEFAULT_RTOL["grid" if on_grid else "point"]
    rtol = usual if wanted.rtol is None else positive(wanted.rtol, "rtol")
    if not TIGHTEST_RTOL <= rtol < 1:
        raise KinegenError(
            f"rtol must lie between {TIGHTEST_RTOL:g}, where round-off takes over, and 1; it is {rtol:g}."
        )
    if isinstance(wanted.atol, (Mapping, list, tuple, np.ndarray)):
        raise KinegenError("atol is one number for all fields. Leave it out, and each field gets its own, by its size.")
    atol = None
    if wanted.atol is not None:
        atol = 0.0 if wanted.atol == 0 else positive(wanted.atol, "atol")
    dt = None if wanted.dt is None else positive(wanted.dt, "dt")
    return Stepping(method, dt, rtol, atol)
