"""Split a polynomial system by which unknowns vanish, and gather the real solutions of the parts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from ..deadline import Deadline
from .polynomials import Monomial, Polynomial, System
from .real_roots import real_points
from .univariate import NotIsolated, univariate_form

Point = tuple[float, ...]


def real_solutions(system: System, fields: int, deadline: Deadline) -> Iterator[Point | None]:
    """The fields at each admissible solution, and None for each part that has infinitely many complex ones."""
    pending = [(system, frozenset[int]())]
    while pending:
        deadline.check()
        part, zeros = pending.pop()
        equations = [_divided(e, part.nonzero) for e in part.equations if e]
        part = replace(part, equations=tuple(equations))
        vanishing = [monomial for e in equations if _cannot_cancel(e, part.nonnegative) for monomial in e]
        if any(part.nonzero.issuperset(monomial) for monomial in vanishing):
            continue
        factors = [u for monomial in vanishing for u in monomial] + [u for e in equations for u in _common_factors(e)]
        if (u := next((u for u in factors if u not in part.nonzero), None)) is not None:
            without = tuple({m: c for m, c in e.items() if u not in m} for e in equations)
            pending += [
                (replace(part, nonzero=part.nonzero | {u}), zeros),
                (replace(part, equations=without), zeros | {u}),
            ]
            continue
        try:
            yield from (tuple(point.get(u, 0.0) for u in range(fields)) for point in _solve(part, zeros, deadline))
        except NotIsolated:
            yield None


def _solve(part: System, zeros: frozenset[int], deadline: Deadline) -> Iterator[dict[int, float]]:
    live = [u for u in range(part.unknowns) if u not in zeros]
    wanted = [u for u in live if u not in part.reciprocals]
    try:
        form = univariate_form(part.equations, live, wanted, deadline)
    except NotIsolated:
        # The infinite family may lie wholly where an unknown vanishes that must not.
        strict = [u for u in wanted if u in part.nonzero]
        if not strict:
            raise
        inverses = [{(u, part.unknowns + i): Fraction(1), (): Fraction(-1)} for i, u in enumerate(strict)]
        more = range(part.unknowns, part.unknowns + len(strict))
        form = univariate_form([*part.equations, *inverses], [*live, *more], wanted, deadline)
    for coordinates in real_points(*form, deadline):
        point = dict(zip(wanted, coordinates, strict=True))
        if not any((x < 0 and u in part.nonnegative) or (x == 0 and u in part.nonzero) for u, x in point.items()):
            yield point


def _common_factors(equation: Polynomial) -> list[int]:
    return sorted(set.intersection(*map(set, equation)))


def _divided(equation: Polynomial, nonzero: frozenset[int]) -> Polynomial:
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
