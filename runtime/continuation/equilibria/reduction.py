"""From a problem to its family of ODEs.

Conserved totals would make every Jacobian singular, so each is solved for one field, its remainder, whose equation is
then dropped.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import per_capita, symbols_in
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.continuation.core.ranges import stations
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.totals import Total, conserved_totals, held_total, held_totals, reduced_totals
from kinegen.runtime.stability.census import Census, census
from kinegen.runtime.stability.equilibria import balance_of

from .equations import Equations, EquationsWithMovingTotals, ReducedRates, equations_of
from .family import Family

CENSUS_SECONDS = 1.0  # For each of the many lists of equilibria that only give seeds.
_RECENT = 16  # Places whose totals are remembered. One step asks for the same ones several times.
_SAME_LEVEL = 1e-10  # As a share of a total: two of its values that differ by less differ by rounding.


@dataclass(frozen=True)
class HeldTotals:
    """The totals of a family. The value of each is its `level` plus its `trend`, a formula in the varied parameters.

    That holds unless `other_change` says what else changes with them.
    """

    totals: tuple[Total, ...]
    levels: list[float]
    trends: list[sp.Expr]
    other_change: str | None = None
    weights_change: bool = False

    def named(self, problem: Problem) -> dict[str, float]:
        """The value of each at the problem's own parameter values, by its formula."""
        return {
            total.formula(problem.model.fields): level + float(trend.subs(problem.numbers))
            for total, level, trend in zip(self.totals, self.levels, self.trends, strict=True)
            if not total.is_velocity(problem.model)
        }


def values_at(problem: Problem, varied: Sequence[float] | Vector) -> dict[sp.Symbol, float]:
    """Every parameter's value, given those of the varied ones."""
    return {**problem.numbers, **dict(zip(problem.ranges, map(float, varied), strict=True))}


def census_at(problem: Problem, varied: Vector) -> Census:
    """The equilibria at these values of the varied parameters."""
    return census(balance_of(problem, values_at(problem, varied)), CENSUS_SECONDS)


def totals_of(problem: Problem) -> HeldTotals:
    """The totals that are conserved throughout the ranges, by comparing two places at which nothing is special."""
    model = problem.model
    axes = [stations(*sorted(ends)) for ends in problem.ranges.values()]
    places = [values_at(problem, [axis[i - n] for n, axis in enumerate(axes)]) for i in (1, 3)]
    first, second = (held_totals(problem, values) for values in places)
    trends = [_trend(problem, total) for total in first]
    levels = [total.value - float(trend.subs(places[0])) for total, trend in zip(first, trends, strict=True)]
    names = " and ".join(symbol.name for symbol in problem.ranges)
    shared = {total.weights for total in first} & {total.weights for total in second}
    for total in (*first, *second):
        if total.weights not in shared:
            change = (
                f"The total {total.formula(model.fields)} is conserved, but its weights change with {names}. Use it "
                "to remove one field from the spec, with the total as a parameter."
            )
            return HeldTotals(first, levels, trends, change, weights_change=True)
    for total, later, level, trend in zip(first, second, levels, trends, strict=True):
        misfit = later.value - level - float(trend.subs(places[1]))
        if abs(misfit) > _SAME_LEVEL * max(abs(total.value), abs(later.value)):
            change = (
                f"The total {total.formula(model.fields)} is conserved, and its mean over the grid changes with "
                f"{names}. Give uniform initial values with initial={{...}}."
            )
            return HeldTotals(first, levels, trends, change)
    return HeldTotals(first, levels, trends)


def _trend(problem: Problem, total: Total) -> sp.Expr:
    """The part of a total that uniform initial values write with the varied parameters."""
    trend = sp.S.Zero
    for weight, field in zip(total.weights, problem.model.fields, strict=True):
        value = problem.initial.get(field)
        if isinstance(value, sp.Expr) and value.free_symbols <= problem.numbers.keys() and value.has(*problem.ranges):
            trend += sp.Rational(weight) * value
    return trend


def family_of(problem: Problem, held: HeldTotals, states: Vector, compiled: bool) -> Family:
    """The problem's family, with scales of 1. `states` are some equilibria, with the fields in the model's order."""
    model = problem.model
    removed = _fields_to_remove(model, held.totals, states)
    # Their indices are fixed, so that the same model gives the same equations, and so hits the caches.
    levels = [sp.Dummy("total", dummy_index=i) for i in range(len(held.totals))]
    if held.other_change is None:
        weights = [[sp.Rational(weight) for weight in total.weights] for total in held.totals]
        sums = [level + trend for level, trend in zip(levels, held.trends, strict=True)]
        constants = dict(zip(levels, held.levels, strict=True))
    else:
        weights = [[sp.Dummy("weight") if weight else sp.S.Zero for weight in total.weights] for total in held.totals]
        sums = list(levels)
        constants = dict.fromkeys([*levels, *(weight for row in weights for weight in row if weight != 0)], np.nan)
    remainders = _remainders(model, removed, weights, sums)
    rates = {field: rate for field, rate in model.parsed.reactions.items() if field not in remainders}
    if not rates:  # The totals fix every field. One stays free, with an equation that says so.
        field = next(iter(remainders))
        rates[field] = remainders.pop(field) - field
    reduced = ReducedRates(
        tuple(rate.xreplace(remainders) for rate in rates.values()),
        tuple(rates),
        (*problem.numbers, *constants),
        tuple(remainders.values()),
    )

    @lru_cache(maxsize=_RECENT)
    def totals_for(values: tuple[float, ...]) -> tuple[Total, ...]:
        return conserved_totals(model, dict(zip(problem.numbers, values, strict=True)))

    def totals_at(values: Values) -> tuple[Total, ...]:
        return totals_for(tuple(values.values())) if held.weights_change else held.totals

    ordered = (*rates, *remainders)
    return Family(
        model=model,
        equations=equations_of(reduced, compiled)
        if held.other_change is None
        else _moving(problem, held, reduced, totals_at),
        totals_at=totals_at,
        names=tuple(field.name for field in ordered),
        densities=np.array([field in model.parsed.densities for field in ordered]),
        parameters={symbol.name: value for symbol, value in problem.numbers.items()},
        values=np.array([*problem.numbers.values(), *constants.values()]),
        varied=tuple(symbol.name for symbol in problem.ranges),
        ranges=np.sort(list(problem.ranges.values())),
        floors=np.ones(len(rates)),
        sizes=np.zeros(len(rates)),
    )


def idle_parameters(problem: Problem, held: HeldTotals) -> list[sp.Symbol]:
    """The varied parameters with which no uniform state changes."""
    used = frozenset().union(*map(symbols_in, (*problem.model.parsed.reactions.values(), *held.trends)))
    return [symbol for symbol in problem.ranges if symbol not in used]


def _moving(
    problem: Problem, held: HeldTotals, reduced: ReducedRates, totals_at: Callable[[Values], tuple[Total, ...]]
) -> Equations:
    is_weighed = np.array([total.weights for total in held.totals]) != 0
    unknown = np.full(len(held.totals) + is_weighed.sum(), np.nan)

    def constants_at(varied: tuple[float, ...]) -> Vector:
        """NaN where the totals are others than elsewhere, or the initial state is not valid."""
        values = values_at(problem, varied)
        try:
            totals = (
                [held_total(total, problem, values) for total in totals_at(values)] if np.isfinite(varied).all() else []
            )
        except KinegenError:
            return unknown
        if [total.pivot for total in totals] != [total.pivot for total in held.totals]:
            return unknown
        weights = np.array([total.weights for total in totals], float)
        return np.concatenate([[total.value for total in totals], weights[is_weighed]])

    varied = [len(reduced.fields) + reduced.parameters.index(symbol) for symbol in problem.ranges]
    return EquationsWithMovingTotals(reduced, varied, np.ptp(list(problem.ranges.values()), axis=1), constants_at)


def _fields_to_remove(model: Model, totals: tuple[Total, ...], states: Vector) -> list[int]:
    """One field for each total. Those that are seldom zero go first, so that extinction of the others stays exact."""
    if not totals:
        return []
    zeros = (states == 0).sum(axis=0)
    factored = [per_capita(rate, field) is not None for field, rate in model.parsed.reactions.items()]
    order = sorted(range(len(model.fields)), key=lambda i: (zeros[i], factored[i]))
    return [total.pivot for total in reduced_totals([total.weights for total in totals], order)]


def _remainders(
    model: Model, removed: list[int], weights: list[list[sp.Expr]], sums: list[sp.Expr]
) -> dict[sp.Symbol, sp.Expr]:
    """Solve weights @ fields = sums for the removed fields."""
    if not removed:
        return {}
    kept = [i for i in range(len(model.fields)) if i not in removed]
    square = sp.Matrix([[row[i] for i in removed] for row in weights])
    rest = [value - sum(row[i] * model.fields[i] for i in kept) for row, value in zip(weights, sums, strict=True)]
    return dict(zip((model.fields[i] for i in removed), square.inv() * sp.Matrix(rest), strict=True))
