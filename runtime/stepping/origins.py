"""Where each density comes from, which decides how far down its relative error can be controlled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import per_capita, rebuilt, symbols_in
from kinegen.codegen.language.operators import t
from kinegen.codegen.language.special import expm1, if_small, log1p, taylor_tail
from kinegen.codegen.model import Model
from kinegen.codegen.terms.switches import JUMPS
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.numerics.intervals import bounds
from kinegen.runtime.operators.operator import Operator

SWITCHES = (*JUMPS, sp.Min, sp.Max, sp.Abs)
_SIGN_KEEPING = (expm1, log1p, sp.tanh, sp.sinh, sp.atan, sp.asinh, sp.erf)
_RARE = 1e-200  # A density below any threshold that a model would set.
_ALL_TIME = (0.0, 1e15)
_ALL_VALUES = (-1e100, 1e100)


class Origin(Enum):
    """Where a density comes from."""

    ITSELF = auto()  # Every term of its reaction vanishes with it.
    CLEAN_SOURCES = auto()  # Other terms add to it, with no cancellation.
    NOISY_SOURCES = auto()  # As 1 - v, or anything that switches on: it cannot be resolved below their round-off.


def is_smooth(model: Model) -> bool:
    """Whether no equation has a jump or a corner."""
    return not any(rate.has(*SWITCHES) for rate in model.equations.values())


def origins(operator: Operator) -> dict[sp.Symbol, Origin]:
    """The origin of each density."""
    model = operator.model
    if not operator.depends_on_time and is_smooth(model):
        return smooth_origins(model)
    schedules = {p: value for p, value in operator.values.items() if isinstance(value, sp.Basic)}
    numbers = {p: value for p, value in operator.values.items() if p not in schedules}
    sources = {}
    for field, reaction in model.parsed.reactions.items():
        rate = _when_rare(reaction.xreplace(schedules), field, numbers) if field.is_nonnegative else reaction
        sources[field] = [
            _unforced(term.xreplace(schedules), numbers, model) for term in _collected(rate, field, model)
        ]
    # A density that is switched on from zero starts its products from zero too, so one such source counts for all.
    can_switch_on = bool(operator.walls) or any(
        _may_be_off(term, model) for terms in sources.values() for term in terms
    )
    return {u: _origin(sources[u], model, can_switch_on) for u in model.parsed.densities}


@lru_cache(maxsize=64)
def smooth_origins(model: Model) -> dict[sp.Symbol, Origin]:
    """The origin of each density, if nothing switches and any forcing stays positive."""
    reactions = model.parsed.reactions
    return {u: _origin(_collected(reactions[u], u, model), model, can_switch_on=False) for u in model.parsed.densities}


def _may_be_off(term: sp.Expr, model: Model) -> bool:
    """Whether a source may be zero while its densities are not. The lesser of two positive amounts never is."""
    switches = term.atoms(*SWITCHES)
    return term.has(t) or any(not isinstance(node, sp.Min) or _sign(node, model) <= 0 for node in switches)


def _origin(sources: list[sp.Expr], model: Model, can_switch_on: bool) -> Origin:
    if not sources:
        return Origin.ITSELF
    if not can_switch_on and all(_sign(term, model) > 0 for term in sources):
        return Origin.CLEAN_SOURCES
    return Origin.NOISY_SOURCES


def _collected(rate: sp.Expr, u: sp.Symbol, model: Model) -> list[sp.Expr]:
    """The sources of `u`, with those that differ only in their coefficients as one: v + e*v*cos(t) is a single term."""
    coefficients = defaultdict(list)
    for term in _sources(rate, u):
        steady, varying = sp.sift(sp.Mul.make_args(term), lambda f: _is_coefficient(f, model), binary=True)
        coefficients[sp.Mul(*varying)].append(sp.Mul(*steady))
    return [sp.Add(*terms) * part for part, terms in coefficients.items()]


def _is_coefficient(f: sp.Expr, model: Model) -> bool:
    """Whether the fields change it only by switching it from one value to another."""
    if symbols_in(f).isdisjoint(model.fields) or isinstance(f, (sp.Heaviside, sp.sign)):
        return True
    if isinstance(f, sp.Piecewise):
        return all(_is_coefficient(value, model) for value, _ in f.args)
    return (f.is_Add or f.is_Mul) and all(_is_coefficient(argument, model) for argument in f.args)


def _sources(rate: sp.Expr, u: sp.Symbol) -> Iterator[sp.Expr]:
    """The terms that do not vanish with `u`. A sum is multiplied out, unless it only pulls `u` to a level, as 1 - u."""
    for term in sp.Add.make_args(rate):
        if per_capita(term, u) is not None:
            continue
        sums = [factor for factor in sp.Mul.make_args(term) if factor.is_Add and u in symbols_in(factor)]
        if len(sums) != 1 or _is_pull_to_a_level(term, sums[0], u):
            yield term
        else:
            rest = sp.Mul(*(factor for factor in term.args if factor != sums[0]))
            yield from (rest * source for source in _sources(sums[0], u))


def _is_pull_to_a_level(term: sp.Expr, difference: sp.Expr, u: sp.Symbol) -> bool:
    """Whether the term is a rate times (level - u). If that rate holds a density, the source can dwindle with it."""
    others = symbols_in(term) - symbols_in(difference)
    return len(difference.args) == 2 and -u in difference.args and not any(s.is_nonnegative for s in others)


def _when_rare(f: sp.Expr, u: sp.Symbol, numbers: Mapping[sp.Symbol, Any]) -> sp.Expr:
    """The expression on the branches that hold as `u` falls to zero: a*u for Min(a*u, c), and 0 for Max(u - c, 0)."""
    if u not in symbols_in(f) or not f.has(*SWITCHES):
        return f
    f = rebuilt(f, lambda part: _when_rare(part, u, numbers))
    known = {p: value for p, value in numbers.items() if isinstance(value, float)} | {u: _RARE}
    if isinstance(f, sp.Piecewise):
        for value, condition in f.args:
            if not symbols_in(condition) <= known.keys():
                break
            if evaluate(condition, known):
                return value
    elif isinstance(f, (sp.Min, sp.Max, sp.Heaviside)) and symbols_in(f) <= known.keys():
        result = evaluate(f, known)
        if isinstance(f, sp.Heaviside):
            return sp.Float(result) if result else sp.S.Zero
        return min(f.args, key=lambda argument: abs(evaluate(argument, known) - result))
    elif isinstance(f, sp.Min):
        return next((argument for argument in f.args if per_capita(argument, u) is not None), f)
    return f


def _unforced(term: sp.Expr, numbers: Mapping[sp.Symbol, Any], model: Model) -> sp.Expr:
    """A term without the coefficients that change but stay positive, as a rate of contact does in a lockdown."""
    ranges = {t: _ALL_TIME, **dict.fromkeys(model.fields, _ALL_VALUES)}

    def is_positive_forcing(factor: sp.Expr) -> bool:
        symbols = symbols_in(factor)
        if symbols.isdisjoint(ranges) or not symbols <= {*ranges, *numbers} or not _is_coefficient(factor, model):
            return False
        low, _ = bounds(factor, ranges, numbers)
        return bool(np.all(low > 0))

    return sp.Mul(*(factor for factor in sp.Mul.make_args(term) if not is_positive_forcing(factor)))


def _sign(f: sp.Expr, model: Model) -> int:
    """1 or -1 if it is built from densities and parameters without a subtraction; otherwise 0."""
    if symbols_in(f).isdisjoint(model.fields):
        return -1 if f.could_extract_minus_sign() and not f.is_Add else 1
    if isinstance(f, sp.exp) or f in model.parsed.densities:
        return 1
    if isinstance(f, taylor_tail):
        return int(f.function in _SIGN_KEEPING and f.args[2] == 1)
    if isinstance(f, if_small):
        return _sign(f.args[1], model)
    if isinstance(f, _SIGN_KEEPING):
        return _sign(f.args[0], model)
    if f.is_Pow:
        sign = _sign(f.base, model)
        return sign ** abs(int(f.exp)) if f.exp.is_Integer else max(sign, 0)
    signs = [_sign(argument, model) for argument in f.args]
    if f.is_Mul:
        return prod(signs)
    return signs[0] if isinstance(f, (sp.Add, sp.Min)) and len(set(signs)) == 1 else 0
