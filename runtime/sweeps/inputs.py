"""Read the files that a sweep names, once and on the caller's side: workers may have no disk in common with it."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from kinegen.runtime.problem.problem import Problem

from .axes import Axis, Change


def self_contained(problem: Problem, axes: list[Axis]) -> tuple[Problem, list[Axis]]:
    """The same sweep with arrays for files. The problem loses the initial values that every run replaces."""
    first = {symbol: value for axis in axes for symbol, value in axis.changes[0].parameters.items()}
    replaced = {field for axis in axes for field in problem.initial if _always_sets(axis, field)}
    kept = {field: value for field, value in problem.initial.items() if field not in replaced}
    problem = replace(problem, initial=kept).changed(first, {}).self_contained()
    return problem, [replace(axis, changes=[_read(problem, change) for change in axis.changes]) for axis in axes]


def _always_sets(axis: Axis, field: sp.Symbol) -> bool:
    return all(field in change.initial for change in axis.changes)


def _read(problem: Problem, change: Change) -> Change:
    if not change.initial and all(type(value) is float for value in change.parameters.values()):
        return change
    parameters = {symbol: problem.read(symbol, value) for symbol, value in change.parameters.items()}
    initial = {field: problem.read(field, value) for field, value in change.initial.items()}
    return Change(parameters, initial, change.seed)
