"""From a model to its family of ODEs. Conserved totals would make every Jacobian singular, so each removes a field."""

from __future__ import annotations

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import quotient
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.totals import Total, held_totals, reduced_totals
from kinegen.runtime.stability.census import Census, census
from kinegen.runtime.stability.equilibria import balance_of

from .equations import compiled_equations
from .family import Family

CENSUS_SECONDS = 1.0


def values_at(problem: Problem, varied: Vector) -> dict[sp.Symbol, float]:
    """Every parameter's value, given those of the varied ones."""
    return {**problem.numbers, **dict(zip(problem.ranges, map(float, varied), strict=True))}


def census_at(problem: Problem, varied: Vector) -> Census:
    """The equilibria at these values of the varied parameters."""
    return census(balance_of(problem, values_at(problem, varied)), CENSUS_SECONDS)


def family_of(problem: Problem, probes: Vector, states: Vector) -> tuple[Family, dict[str, float]]:
    """The family, and its totals. `probes` are values of the varied parameters, and `states` some equilibria."""
    model = problem.model
    totals, levels = _totals(problem, probes)
    constants = [sp.Dummy("total", dummy_index=i) for i in range(len(totals))]
    sums = [constant + moving for constant, (_, moving) in zip(constants, levels, strict=True)]
    remainders = _remainders(model, totals, sums, states)
    free = tuple(field for field in model.fields if field not in remainders)
    if not free:
        raise KinegenError("The reactions change no field, so every state is steady. A diagram needs reaction terms.")
    rates = tuple(model.parsed.reactions[field].xreplace(remainders) for field in free)
    used = set().union(*(part.free_symbols for part in (*rates, *remainders.values())))
    if not used & problem.ranges.keys() or (len(problem.ranges) > 1 and not used >= problem.ranges.keys()):
        idle = next(symbol for symbol in problem.ranges if symbol not in used)
        raise KinegenError(
            f"The reactions do not depend on {idle}, so no uniform state changes with it. For the onset of patterns "
            "use kinegen.threshold; otherwise vary a parameter of the reactions."
        )
    ordered = (*free, *remainders)
    family = Family(
        equations=compiled_equations(rates, free, (*problem.numbers, *constants), tuple(remainders.values())),
        fields=tuple(field.name for field in model.fields),
        names=tuple(field.name for field in ordered),
        densities=np.array([field in model.parsed.densities for field in ordered]),
        parameters={symbol.name: value for symbol, value in problem.numbers.items()},
        symbols=tuple(symbol.name for symbol in problem.numbers),
        values=np.array([*problem.numbers.values(), *(fixed for fixed, _ in levels)]),
        varied=tuple(symbol.name for symbol in problem.ranges),
        ranges=np.array(list(problem.ranges.values())),
        floors=np.ones(len(free)),
        sizes=np.zeros(len(free)),
    )
    held = [(total, *level) for total, level in zip(totals, levels, strict=True) if not total.is_velocity(model)]
    return family, {
        total.formula(model.fields): fixed + float(moving.subs(problem.numbers)) for total, fixed, moving in held
    }


def _totals(problem: Problem, probes: Vector) -> tuple[tuple[Total, ...], list[tuple[float, sp.Expr]]]:
    """The totals; and the value of each, as a number plus the part that moves with the varied parameters."""
    model, (first, last) = problem.model, (held_totals(problem, values_at(problem, probe)) for probe in probes[[0, -1]])
    names = " and ".join(symbol.name for symbol in problem.ranges)
    shared = {total.weights for total in first} & {total.weights for total in last}
    if changing := next((total for total in (*first, *last) if total.weights not in shared), None):
        raise KinegenError(
            f"The total {changing.formula(model.fields)} is conserved, but its weights change with {names}. Use it to "
            "remove one field from the spec, with the total as a parameter."
        )
    start = problem.initial
    plain = {field: value for field, value in start.items() if isinstance(value, sp.Expr)}
    plain = {field: value for field, value in plain.items() if value.free_symbols <= problem.numbers.keys()}
    levels = []
    for ends in zip(first, last, strict=True):
        weighted = zip(ends[0].weights, model.fields, strict=True)
        moving = sp.Add(
            *(sp.Rational(w) * plain[f] for w, f in weighted if f in plain and plain[f].has(*problem.ranges))
        )
        low, high = (
            total.value - float(moving.subs(values_at(problem, probe)))
            for total, probe in zip(ends, probes[[0, -1]], strict=True)
        )
        if abs(low - high) > 1e-10 * max(abs(total.value) for total in ends):
            raise KinegenError(
                f"The total {ends[0].formula(model.fields)} is conserved, and its mean over the grid changes with "
                f"{names}. Give uniform initial values with initial={{...}}."
            )
        levels.append((low, moving))
    return first, levels


def _remainders(
    model: Model, totals: tuple[Total, ...], sums: list[sp.Expr], states: Vector
) -> dict[sp.Symbol, sp.Expr]:
    """Fields that are seldom zero are removed first, so that extinction of the others stays exact."""
    if not totals:
        return {}
    fields, zeros = model.fields, (states == 0).sum(axis=0)
    factored = [quotient(rate, field) is not None for field, rate in model.parsed.reactions.items()]
    order = sorted(range(len(fields)), key=lambda i: (zeros[i], factored[i]))
    removed = [total.pivot for total in reduced_totals([total.weights for total in totals], order)]
    kept = [i for i in range(len(fields)) if i not in removed]
    square = sp.Matrix([[sp.Rational(total.weights[i]) for i in removed] for total in totals])
    rest = [
        value - sum(sp.Rational(t.weights[i]) * fields[i] for i in kept) for t, value in zip(totals, sums, strict=True)
    ]
    return dict(zip((fields[i] for i in removed), square.inv() * sp.Matrix(rest), strict=True))
