"""Remove removable singularities, such as that of z/(exp(z) - 1) or sin(z)/z, however z is written.

At each root z of a denominator, every part is written as z**order times a factor that is regular there. If the orders
leave no pole, the powers of z cancel. A true pole stays as it was written.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from kinegen.codegen.language.calculus import derivative, rebuilt, symbols_in
from kinegen.codegen.language.special import SIMPLE_ZEROS, if_small, log1p, over_argument, taylor_tail

from .increments import NoRule, Zeros, split_at
from .sums import has_both_signs, is_pointwise, is_zero_sum, without

_HIGHEST_ORDER = 4  # Of a zero that is hidden in a sum. A sum that is zero everywhere would otherwise have no end.

_Z = sp.Dummy("z")
_AT_ROOT = frozenset([_Z])


class _Leading(NamedTuple):
    """z**order * regular."""

    order: int
    regular: sp.Expr


@lru_cache(maxsize=1 << 14)
def without_singularities(f: sp.Expr, fields: Zeros = frozenset()) -> sp.Expr:
    """An equal expression that has its limit where `f` is 0/0 or inf - inf.

    A ratio of polynomials is cancelled only at a root in the `fields`, so that K*(1 - u/K) stays.
    """
    if f.is_Atom or not symbols_in(f):
        return f
    f = rebuilt(f, lambda part: without_singularities(part, fields))
    if f.is_Add or f.is_Mul or f.is_Pow:
        for root in dict.fromkeys(_roots(f, fields)):
            f = _sum(f, root, fields) if f.is_Add else _product(f, root, fields)
    return f


def _product(f: sp.Expr, root: sp.Expr, fields: Zeros) -> sp.Expr:
    factors = {factor: _leading(_in_z(factor, root)) for factor in sp.Mul.make_args(f) if is_pointwise(factor)}
    singular = {factor: leading for factor, leading in factors.items() if leading.order}
    order = sum(leading.order for leading in singular.values())
    if order < 0 or not _is_worth_it(list(singular), root, fields):
        return f
    rest = [factor for factor in sp.Mul.make_args(f) if factor not in singular]
    regular = sp.Mul(*(leading.regular for leading in singular.values()))
    return sp.Mul(*rest, _near_root(_Z**order * regular, root, sp.Mul(*singular)))


def _sum(f: sp.Expr, root: sp.Expr, fields: Zeros) -> sp.Expr:
    """Poles may cancel between terms, as they do once a quotient has been expanded."""
    poles = [term for term in f.args if is_pointwise(term) and _leading(_in_z(term, root)).order < 0]
    if len(poles) < 2 or not _is_worth_it(poles, root, fields):
        return f
    order, regular = _leading(sp.Add(*(_in_z(term, root) for term in poles)))
    if order < 0:
        return f
    return sp.Add(
        *(term for term in f.args if term not in poles), _near_root(_Z**order * regular, root, sp.Add(*poles))
    )


def _near_root(regular: sp.Expr, root: sp.Expr, written: sp.Expr) -> sp.Expr:
    """The regular form, with the written one kept for far from the root if it may be the better there.

    Far away, two functions may give 0*inf, and log1p(u - 1) loses a small u.
    """
    functions = {f for f in regular.atoms(sp.Function) if symbols_in(f)}
    tails = sorted((f for f in functions if isinstance(f, taylor_tail)), key=sp.default_sort_key)
    is_shifted_log = any(tail.function is log1p for tail in tails) and root.is_Add
    if tails and (len(functions) > 1 or is_shifted_log):
        for argument in dict.fromkeys(tail.args[0] for tail in tails):
            written = if_small(argument, regular, written)
        regular = written
    return regular.xreplace({_Z: root})


def _is_worth_it(parts: list[sp.Expr], root: sp.Expr, fields: Zeros) -> bool:
    """Whether the parts divide by zero at the root, and are not just a ratio of polynomials in a parameter."""
    divides = any(_leading(_in_z(d, root)).order > 0 for part in parts for d in _denominators(part))
    return divides and not symbols_in(root).isdisjoint(fields.union(*map(_curved_symbols, parts)))


# Where a denominator may vanish.


def _roots(f: sp.Expr, fields: Zeros) -> Iterator[sp.Expr]:
    """Expressions whose zeros may be removable singularities. Those of the denominators come first."""
    curved = _curved_symbols(f)
    denominators = _denominators(f)
    for denominator in denominators:
        if not curved.isdisjoint(symbols_in(denominator)):
            yield from _zeros_of(denominator)
        elif not fields.isdisjoint(symbols_in(denominator)) and (not denominator.is_Add or has_both_signs(denominator)):
            yield denominator
    if not f.is_Add and any(map(_curved_symbols, denominators)):  # As in (u - v)/(log(u) - log(v)).
        yield from (factor for factor in f.args if _variable(factor) is not None and symbols_in(factor) & curved)


def _zeros_of(f: sp.Expr) -> Iterator[sp.Expr]:
    if isinstance(f, SIMPLE_ZEROS):
        yield from _zeros_of(f.args[0])
    elif f.is_Mul:
        for factor in f.args:
            if not (factor.is_Pow and factor.exp.could_extract_minus_sign()):
                yield from _zeros_of(factor)
    elif not _curved_symbols(f) or f.is_Pow:
        if symbols_in(f):
            yield f
    elif (logarithm := _log_of_ratio(f)) is not None:
        yield from _zeros_of(logarithm)
    else:
        for part in f.args:
            if f.is_Function or _curved_symbols(part):
                yield from _zeros_of(part)


def _log_of_ratio(f: sp.Expr) -> sp.Expr | None:
    """log(a/b), if `f` is a - b and that ratio is a product of exponentials. The two vanish together."""
    if not f.is_Add or len(f.args) != 2:
        return None
    terms = []
    for factor in sp.Mul.make_args(-f.args[1] / f.args[0]):
        base, exponent = factor.as_base_exp()
        if symbols_in(base) or not base.is_positive:
            return None
        terms.append(exponent * sp.log(base))
    return sp.Add(*terms)


@lru_cache(maxsize=1 << 14)
def _denominators(f: sp.Expr) -> tuple[sp.Expr, ...]:
    """What it divides by, outside any function."""
    if isinstance(f, sp.coth):
        return (sp.tanh(f.args[0]),)
    if f.is_Pow and f.exp.is_Rational:
        own = (f.base ** sp.Rational(1, f.exp.q),) if f.exp < 0 else ()
        return (*own, *_denominators(f.base))
    if f.is_Add or f.is_Mul:
        return tuple(dict.fromkeys(d for part in f.args for d in _denominators(part)))
    return ()


@lru_cache(maxsize=1 << 14)
def _curved_symbols(f: sp.Expr) -> Zeros:
    """The symbols in which it is not a ratio of polynomials."""
    if f.is_Add or f.is_Mul or (f.is_Pow and f.exp.is_Integer):
        return frozenset().union(*map(_curved_symbols, f.args))
    return symbols_in(f) if f.args and is_pointwise(f) else frozenset()


# The expansion about a root.


@lru_cache(maxsize=1 << 12)
def _variable(root: sp.Expr) -> sp.Symbol | None:
    """A symbol in which the root is linear: if possible, one whose coefficient is a number."""
    if not is_pointwise(root):
        return None
    slopes = {s: derivative(root, s) for s in sorted(symbols_in(root) - _curved_symbols(root), key=str)}
    linear = [s for s, slope in slopes.items() if s not in symbols_in(slope) and slope != 0]
    return min(linear, key=lambda s: len(symbols_in(slopes[s])), default=None)


@lru_cache(maxsize=1 << 14)
def _in_z(f: sp.Expr, root: sp.Expr) -> sp.Expr:
    """The expression, with the root as the variable z."""
    if root.is_Pow and root.exp.is_Rational:
        powers = [p for p in f.atoms(sp.Pow) if p.base == root.base and (p.exp / root.exp).is_Integer]
        return f.xreplace({power: _Z ** (power.exp / root.exp) for power in powers})
    f = f.xreplace({root: _Z, -root: -_Z})
    if (s := _variable(root)) is None:
        return f
    return f.xreplace({s: (_Z - root.xreplace({s: sp.S.Zero})) / derivative(root, s)})


@lru_cache(maxsize=1 << 14)
def _leading(f: sp.Expr, depth: int = 0) -> _Leading:
    """The order of the zero or pole at z = 0, and the rest. Where that cannot be found, the order is 0."""
    if _Z not in symbols_in(f):
        return _Leading(0, f)
    if f == _Z:
        return _Leading(1, sp.S.One)
    if f.is_Mul:
        orders, regulars = zip(*(_leading(factor, depth) for factor in f.args), strict=True)
        return _Leading(sum(orders), sp.Mul(*regulars))
    if f.is_Pow and f.exp.is_Integer:
        order, regular = _leading(f.base, depth)
        return _Leading(order * int(f.exp), regular**f.exp)
    if isinstance(f, sp.coth):
        return _leading(1 / sp.tanh(f.args[0]), depth)
    if isinstance(f, SIMPLE_ZEROS) and (inner := _leading(f.args[0], depth)).order > 0:
        return _Leading(inner.order, inner.regular * over_argument(f.func, _Z**inner.order * inner.regular))
    if f.is_Add and (common := _common_power(f, depth)).order:
        return _times(common.order, _hidden_zero(common.regular, depth))
    return _hidden_zero(f, depth)


def _common_power(f: sp.Expr, depth: int) -> _Leading:
    """A sum, with the lowest power of z in its terms taken out."""
    terms = [_leading(term, depth) for term in sp.Add.make_args(f)]
    lowest = min(order for order, _ in terms)
    return _Leading(lowest, sp.Add(*(_Z ** (order - lowest) * regular for order, regular in terms)))


def _hidden_zero(f: sp.Expr, depth: int) -> _Leading:
    """If the value at the root is zero, `f` is its increment, in each term of which z can be seen."""
    if f.is_Add and (shared := set.intersection(*(set(sp.Mul.make_args(term)) for term in f.args))):
        order, regular = _leading(sp.Add(*(without(term, shared) for term in f.args)), depth)
        return _Leading(order, sp.Mul(*shared, regular))
    try:
        base, increment = split_at(f, _AT_ROOT)
    except NoRule:
        return _Leading(0, f)
    if depth >= _HIGHEST_ORDER or increment in (0, f) or not is_zero_sum([base]):
        return _Leading(0, f)
    order, regular = _common_power(increment, depth + 1)
    return _times(order, _hidden_zero(regular, depth + 1)) if order > 0 else _Leading(0, f)


def _times(order: int, leading: _Leading) -> _Leading:
    return _Leading(order + leading.order, leading.regular)
