"""Bounds on an expression over boxes, by interval arithmetic (Moore, Interval Analysis, 1966).

The bounds hold up to rounding. They are too wide where a symbol occurs twice, by an amount that shrinks with the box.
A condition is bounded as a number that is 0 or 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.special import expm1, log1p

from .formulas import evaluate

Interval = tuple[Any, Any]  # The low and the high ends, as numbers or arrays.

_ARGUMENT = sp.Dummy("argument")
_RISING = (sp.exp, expm1, sp.sinh, sp.tanh, sp.atan, sp.asinh, sp.erf, sp.sign, sp.floor, sp.ceiling)
_FALLING = (sp.erfc,)
_DOMAINS = {sp.log: (0, math.inf), sp.asin: (-1, 1), sp.acos: (-1, 1), sp.acosh: (1, math.inf), sp.atanh: (-1, 1)}
_DOMAINS[log1p] = (-1, math.inf)


def bounds(expression: sp.Basic, box: Mapping[sp.Symbol, Interval], values: Mapping[sp.Basic, Any]) -> Interval:
    """The least and greatest value that the expression can take, while the symbols of `box` range over it.

    `values` gives all other symbols. Where nothing is known, the ends are infinite.
    """

    def over_box(node: sp.Basic) -> Interval:
        if node in box:
            return box[node]
        if box.keys().isdisjoint(symbols_in(node)):
            value = np.asarray(evaluate(node, values), float)
            return value, value
        if isinstance(node, sp.Piecewise):
            return _piecewise([(over_box(value), over_box(condition)) for value, condition in node.args])
        return _applied(node, *map(over_box, node.args))

    with np.errstate(all="ignore"):
        low, high = over_box(expression)
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def _applied(node: sp.Basic, *arguments: Interval) -> Interval:
    kind = type(node)
    if kind in _FOLDED:
        return reduce(_FOLDED[kind], arguments)
    if kind in _RULES:
        return _RULES[kind](*arguments)
    if kind in _RISING or kind in _FALLING:
        return _monotone(kind, arguments[0])
    if kind in _DOMAINS:
        low, high = (np.clip(end, *_DOMAINS[kind]) for end in arguments[0])
        return _monotone(kind, (low, high))
    return -np.inf, np.inf


def _monotone(function: Any, a: Interval) -> Interval:
    first, last = (evaluate(function(_ARGUMENT), {_ARGUMENT: end}) for end in a)
    return (last, first) if function in (*_FALLING, sp.acos) else (first, last)


def _at_each_end(operation: Callable[[Any, Any], Any], a: Interval, b: Interval) -> Interval:
    """For an operation that rises with both its arguments."""
    return operation(a[0], b[0]), operation(a[1], b[1])


def _product(a: Interval, b: Interval) -> Interval:
    """Zero times infinity is NaN, and is passed over."""
    corners = [p * q for p in _ends(a) for q in _ends(b)]
    return reduce(np.fmin, corners), reduce(np.fmax, corners)


def _ends(a: Interval) -> tuple[Any, ...]:
    return a[:1] if a[0] is a[1] else a


def _size(a: Interval) -> Interval:
    low, high = a
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def _reciprocal(a: Interval) -> Interval:
    low, high = a
    has_pole = (low < 0) & (high > 0)
    return np.where(has_pole | (high == 0), -np.inf, 1 / high), np.where(has_pole | (low == 0), np.inf, 1 / low)


def _power(base: Interval, exponent: Interval) -> Interval:
    if exponent[0] is not exponent[1] or np.ndim(exponent[0]):
        low, high = _product(exponent, (np.log(np.maximum(base[0], 0)), np.log(base[1])))
        return np.exp(low), np.exp(high)
    power = float(exponent[0])
    if power % 2 == 0:
        base = _size(base)
    elif power % 1:
        base = np.maximum(base[0], 0), np.maximum(base[1], 0)
    raised = base[0] ** abs(power), base[1] ** abs(power)
    return _reciprocal(raised) if power < 0 else raised


def _cosine(a: Interval, delay: float = 0.0) -> Interval:
    low, high = a[0] - delay, a[1] - delay
    at_ends = np.cos(low), np.cos(high)
    has_crest = np.floor(high / math.tau) * math.tau >= low
    has_trough = np.floor(high / math.tau - 0.5) * math.tau + math.pi >= low
    return np.where(has_trough, -1.0, np.minimum(*at_ends)), np.where(has_crest, 1.0, np.maximum(*at_ends))


def _modulo(a: Interval, divisor: Interval) -> Interval:
    period = divisor[1]
    wraps = (np.floor(a[0] / period) != np.floor(a[1] / period)) | (divisor[0] != period)
    return (
        np.where(wraps, np.minimum(divisor[0], 0), np.mod(a[0], period)),
        np.where(wraps, np.maximum(period, 0), np.mod(a[1], period)),
    )


def _angle(y: Interval, x: Interval) -> Interval:
    corners = [np.arctan2(p, q) for p in y for q in x]
    meets_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
    return np.where(meets_cut, -math.pi, low), np.where(meets_cut, math.pi, high)


def _below(a: Interval, b: Interval) -> Interval:
    """What happens on the edge of a box alone does not count, so < and <= are alike."""
    return 1.0 * (a[1] <= b[0]), 1.0 * ((a[0] < b[1]) | (a[1] <= b[0]))


def _equal(a: Interval, b: Interval) -> Interval:
    """Likewise, two things that vary are taken never to be equal."""
    always = 1.0 * ((a[0] == a[1]) & (b[0] == b[1]) & (a[0] == b[0]))
    return always, always


def _negation(a: Interval) -> Interval:
    return 1 - a[1], 1 - a[0]


def _piecewise(pairs: list[tuple[Interval, Interval]]) -> Interval:
    low, high = pairs[-1][0]
    for (its_low, its_high), (always, sometimes) in reversed(pairs[:-1]):
        low = np.where(always, its_low, np.where(sometimes, np.fmin(low, its_low), low))
        high = np.where(always, its_high, np.where(sometimes, np.fmax(high, its_high), high))
    return low, high


_FOLDED: dict[Any, Callable[[Interval, Interval], Interval]] = {
    sp.Add: partial(_at_each_end, np.add),
    sp.Mul: _product,
    **dict.fromkeys((sp.Max, sp.Or), partial(_at_each_end, np.maximum)),
    **dict.fromkeys((sp.Min, sp.And), partial(_at_each_end, np.minimum)),
}
_RULES: dict[Any, Callable[..., Interval]] = {
    sp.Pow: _power,
    sp.Abs: _size,
    sp.Mod: _modulo,
    sp.atan2: _angle,
    sp.cos: _cosine,
    sp.sin: partial(_cosine, delay=math.pi / 2),
    sp.tan: lambda a: _product(_cosine(a, math.pi / 2), _reciprocal(_cosine(a))),
    sp.cosh: lambda a: _monotone(sp.cosh, _size(a)),
    sp.sech: lambda a: _reciprocal(_monotone(sp.cosh, _size(a))),
    sp.coth: lambda a: _reciprocal(_monotone(sp.tanh, a)),
    sp.Heaviside: lambda a, *at_zero: _below((0.0, 0.0), a),
    **dict.fromkeys((sp.Lt, sp.Le), _below),
    **dict.fromkeys((sp.Gt, sp.Ge), lambda a, b: _below(b, a)),
    sp.Eq: _equal,
    sp.Ne: lambda a, b: _negation(_equal(a, b)),
    sp.Not: _negation,
    sp.ITE: lambda condition, a, b: _piecewise([(a, condition), (b, (1.0, 1.0))]),
}
