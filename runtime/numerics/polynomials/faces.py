"""Split a polynomial system by which unknowns vanish, and gather the real solutions of the parts.

In ecology most equations are a density times a growth rate. Each face of the orthant, on which some species are absent
and the rest present, then has a system of lower degree than the whole.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from kinegen.runtime.numerics.deadline import Deadline, OutOfTime

from .boxes import Undecided, nonnegative_solutions
from .equations import Monomial, Polynomial, PolynomialSystem
from .real_roots import real_points
from .univariate import NotIsolated, univariate_form

Point = tuple[float, ...]
QUICK = 0.15
"""The seconds for a first try at elimination. It finishes within them if there are few complex solutions."""


def real_solutions(system: PolynomialSystem, fields: int, deadline: Deadline) -> Iterator[Point | None]:
    """The fields at each admissible solution, and None for each part that has infinitely many complex ones."""
    pending = [(system, frozenset[int]())]
    while pending:
        deadline.check()
        part, zeros = pending.pop()
        part = replace(
            part, equations=tuple(_divided(equation, part.nonzero) for equation in part.equations if equation)
        )
        vanishing = [monomial for e in part.equations if _cannot_cancel(e, part.nonnegative) for monomial in e]
        if any(part.nonzero.issuperset(monomial) for monomial in vanishing):
            continue  # A product of unknowns that are not zero would have to be zero.
        if (unknown := _unknown_to_split_on(part, vanishing)) is not None:
            without = tuple({m: c for m, c in equation.items() if unknown not in m} for equation in part.equations)
            pending.append((replace(part, nonzero=part.nonzero | {unknown}), zeros))
            pending.append((replace(part, equations=without), zeros | {unknown}))
            continue
        try:
            yield from (tuple(point.get(u, 0.0) for u in range(fields)) for point in _solve(part, zeros, deadline))
        except NotIsolated:
            yield None


def _unknown_to_split_on(part: PolynomialSystem, vanishing: list[Monomial]) -> int | None:
    """One that may be zero, and is a factor of a monomial that must vanish or of a whole equation."""
    factors = [unknown for monomial in vanishing for unknown in monomial]
    factors += [unknown for equation in part.equations for unknown in _common_factors(equation)]
    return next((unknown for unknown in factors if unknown not in part.nonzero), None)


def _solve(part: PolynomialSystem, zeros: frozenset[int], deadline: Deadline) -> Iterator[dict[int, float]]:
    """The solutions on one face that have the signs required."""
    live = [u for u in range(part.unknowns) if u not in zeros]
    wanted = [u for u in live if u not in part.reciprocals]
    for coordinates in _points(part, live, wanted, deadline):
        point = dict(zip(wanted, coordinates, strict=True))
        wrongly_negative = any(x < 0 for u, x in point.items() if u in part.nonnegative)
        wrongly_zero = any(x == 0 for u, x in point.items() if u in part.nonzero)
        if not wrongly_negative and not wrongly_zero:
            yield point


def _points(part: PolynomialSystem, live: list[int], wanted: list[int], deadline: Deadline) -> list[list[float]]:
    """Elimination settles every case but slows as complex solutions multiply; boxes are not troubled by those."""
    if wanted and len(part.equations) == len(live) and part.nonnegative.issuperset(live):
        with suppress(OutOfTime):
            return _eliminated(part, live, wanted, deadline.share(0.1, most=QUICK))
        with suppress(OutOfTime, Undecided):
            return nonnegative_solutions(part.equations, live, wanted, deadline.share(0.5))
    return _eliminated(part, live, wanted, deadline)


def _eliminated(part: PolynomialSystem, live: list[int], wanted: list[int], deadline: Deadline) -> list[list[float]]:
    try:
        form = univariate_form(part.equations, live, wanted, deadline)
    except NotIsolated:
        # The infinite family may lie wholly where an unknown vanishes that must not. Giving each such unknown an
        # inverse removes those places (the trick of Rabinowitsch).
        strict = [u for u in wanted if u in part.nonzero]
        if not strict:
            raise
        more = range(part.unknowns, part.unknowns + len(strict))
        inverses: list[Polynomial] = [{pair: Fraction(1), (): Fraction(-1)} for pair in zip(strict, more, strict=True)]
        form = univariate_form([*part.equations, *inverses], [*live, *more], wanted, deadline)
    return list(real_points(*form, deadline))


def _common_factors(equation: Polynomial) -> list[int]:
    return sorted(set.intersection(*map(set, equation)))


def _divided(equation: Polynomial, nonzero: frozenset[int]) -> Polynomial:
    """The equation without its factors that cannot vanish."""
    while factors := nonzero.intersection(_common_factors(equation)):
        equation = {_without(monomial, min(factors)): c for monomial, c in equation.items()}
    return equation


def _without(monomial: Monomial, unknown: int) -> Monomial:
    place = monomial.index(unknown)
    return monomial[:place] + monomial[place + 1 :]


def _cannot_cancel(equation: Polynomial, nonnegative: frozenset[int]) -> bool:
    """Whether all terms have one sign, so that each must vanish by itself."""
    signed = all(u in nonnegative or monomial.count(u) % 2 == 0 for monomial in equation for u in monomial)
    return signed and len({c > 0 for c in equation.values()}) == 1
