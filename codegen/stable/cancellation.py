"""Remove the cancellation from sums that vanish with a field, such as 1 - exp(-a*u), and from log(1 + u).

As written, such a sum is exactly 0 once u is below 1e-16, and has few digits long before that.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import sympy as sp

from kinegen.codegen.language.calculus import branches, quotient, rebuilt, symbols_in
from kinegen.codegen.language.special import if_small, log1p

from .increments import NoRule, Split, Zeros, log_increment, split_at
from .sums import cancelling, has_both_signs, is_pointwise, is_zero_sum, without


@lru_cache(maxsize=1 << 14)
def without_cancellation(f: sp.Expr, fields: Zeros) -> sp.Expr:
    """An equal expression, in which terms that cancel where some fields are zero are replaced by their increments."""
    if f.is_Atom or fields.isdisjoint(symbols_in(f)):
        return f
    f = rebuilt(f, lambda part: without_cancellation(part, fields))
    if isinstance(f, sp.log):
        return _logarithm(f, fields)
    if f.is_Add:
        f = _by_conjugate(f, fields)
        f = _through_kinks(f, fields)
        for zeros in _candidates(f, fields):
            f = _by_increments(f, zeros, factored=True)
            f = _by_increments(f, zeros, factored=False)
    return f


def _logarithm(f: sp.Expr, fields: Zeros) -> sp.Expr:
    (argument,) = f.args
    number, rest = argument.as_coeff_Add()
    if is_zero_sum([number, sp.S.NegativeOne]):
        return log1p(rest)
    for zeros in _subsets(argument, fields):
        try:
            if is_zero_sum([split_at(argument, zeros).base, sp.S.NegativeOne]):
                return log_increment(argument, zeros)
        except NoRule:
            continue
    return f


def _by_conjugate(f: sp.Expr, fields: Zeros) -> sp.Expr:
    """b - sqrt(b**2 - c) is c/(b + sqrt(b**2 - c)), as in the quadratic formula for tight binding."""
    terms = _plain_terms(f)
    for root in terms:
        if not any(factor.is_Pow and factor.exp == sp.S.Half and factor.base.is_Add for factor in _factors([root])):
            continue
        square = sp.expand(root**2)
        parts = [term for term in terms if term != root and sp.Add.make_args(square).count(term**2)]
        b = sp.Add(*parts)
        c = sp.factor_terms(sp.expand(b**2 - square))
        if symbols_in(b) and _vanishes(c, fields):
            return f - b - root + if_small((b + root) / b, c / (b - root), b + root)
    return f


def _through_kinks(f: sp.Expr, fields: Zeros) -> sp.Expr:
    """1 - Max(1 - u, 0) is -Max(-u, -1): a constant that cancels with one branch is taken out of them all."""
    terms = _plain_terms(f)
    for term in terms:
        others = [other for other in terms if other != term]
        for kink in sp.Mul.make_args(term):
            aside = without(term, {kink})
            for branch, (base, increment) in _splits_of_branches(kink, fields):
                chosen = cancelling([aside * base, *others])
                if 0 in chosen:
                    gone = {term, *(others[i - 1] for i in chosen[1:])}
                    shifted = _with_branches(kink, [increment if b == branch else b - base for b in _branches(kink)])
                    return sp.Add(*(kept for kept in f.args if kept not in gone), aside * shifted)
    return f


def _splits_of_branches(kink: sp.Expr, fields: Zeros) -> Iterator[tuple[sp.Expr, Split]]:
    for branch in _branches(kink):
        for zeros in _subsets(branch, fields):
            with suppress(NoRule):
                yield branch, split_at(branch, zeros)


def _branches(f: sp.Expr) -> list[sp.Expr]:
    """The values among which a function with a kink chooses. Any other has none."""
    if isinstance(f, sp.Abs):
        return [f.args[0], -f.args[0]]
    if isinstance(f, sp.Piecewise):
        return [value for value, _ in f.args]
    return list(f.args) if isinstance(f, (sp.Min, sp.Max)) else []


def _with_branches(f: sp.Expr, values: list[sp.Expr]) -> sp.Expr:
    if isinstance(f, sp.Piecewise):
        return branches(*((value, pair.cond) for value, pair in zip(values, f.args, strict=True)))
    return sp.Min(*values) if isinstance(f, sp.Min) else sp.Max(*values)


def _candidates(f: sp.Expr, fields: Zeros) -> list[Zeros]:
    """The sets of fields with which some terms may vanish together: those in functions, or in powers of sums."""
    curved = [sp.Mul(*_curved_factors(term, fields)) for term in _plain_terms(f)]
    return list(dict.fromkeys(zeros for part in curved for zeros in _subsets(part, fields)))


def _curved_factors(term: sp.Expr, fields: Zeros) -> list[sp.Expr]:
    varying = (factor for factor in _factors([term]) if not fields.isdisjoint(symbols_in(factor)))
    return [factor for factor in varying if factor.is_Function or (factor.is_Pow and factor.base not in fields)]


def _subsets(f: sp.Expr, fields: Zeros) -> Iterator[Zeros]:
    """Each field of an expression alone, then those of each sum in it, then all of them."""
    present = fields & symbols_in(f)
    yield from (frozenset([field]) for field in sorted(present, key=str))
    if len(present) > 1:
        sums = {fields & symbols_in(part) for part in f.atoms(sp.Add)}
        yield from sorted((zeros for zeros in sums if len(zeros) > 1), key=lambda zeros: sorted(map(str, zeros)))
        yield present


def _by_increments(f: sp.Expr, zeros: Zeros, factored: bool) -> sp.Expr:
    """With `factored`, a factor that several terms share stands aside, as 1/(u + v) does in an expanded product."""
    terms = _plain_terms(f)
    shared = {factor for factor, count in Counter(_factors(terms)).items() if factored and count > 1}
    own = {term: without(term, shared) for term in terms}
    terms = [term for term in terms if not _vanishes(own[term], zeros)]
    if len(terms) < 2:
        return f
    splits = [_split(term, own[term], zeros) for term in terms]
    chosen = {terms[i]: splits[i] for i in cancelling([split.base for split in splits])}
    varying = [term for term, split in chosen.items() if split.increment != 0]
    if not varying:
        return f
    increments = sp.Add(*(split.increment for split in chosen.values()))
    if len(varying) == len(chosen) or not all(_is_tame(own[term], zeros) for term in varying):
        base, increment = chosen[varying[0]]
        increments = if_small(increment / base, increments, sp.Add(*chosen))
    return sp.Add(*(term for term in f.args if term not in chosen), increments)


def _is_tame(term: sp.Expr, zeros: Zeros) -> bool:
    """Whether its increment serves far from zero too: it takes no logarithm of a difference, and no inf/inf."""
    bases = (factor.base for factor in _curved_factors(term, zeros) if factor.is_Pow)
    return not any(base.has(sp.exp) or has_both_signs(base) for base in bases)


def _split(term: sp.Expr, own: sp.Expr, zeros: Zeros) -> Split:
    """The split of a term, of which only the factor `own` varies. One that no rule covers takes no part."""
    try:
        base, increment = split_at(own, zeros)
    except NoRule:
        return Split(sp.S.Zero, term)
    aside = without(term, set(_factors([own])))
    return Split(base * aside, increment * aside)


def _plain_terms(f: sp.Expr) -> list[sp.Expr]:
    return [term for term in sp.Add.make_args(f) if is_pointwise(term)]


def _factors(terms: list[sp.Expr]) -> Iterator[sp.Expr]:
    return (factor for term in terms for factor in sp.Mul.make_args(term))


def _vanishes(f: sp.Expr, zeros: Zeros) -> bool:
    return any(quotient(f, u) is not None for u in zeros & symbols_in(f))
