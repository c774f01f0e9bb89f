"""Split a polynomial system by which unknowns vanish, and gather the real solutions of the parts."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from kinegen.runtime.numerics.deadline import Deadline, OutOfTime

from .boxes import Undecided, nonnegative_solutions
from .equations import Monomial, Polynomial, System
from .real_roots import real_points
from .univariate import NotIsolated, univariate_form

Point = tuple[float, ...]
QUICK = 0.15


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
    for coordinates in _points(part, live, wanted, deadline):
        point = dict(zip(wanted, coordinates, strict=True))
        if not any((x < 0 and u in part.nonnegative) or (x == 0 and u in part.nonzero) for u, x in point.items()):
            yield point


def _points(part: System, live: list[int], wanted: list[int], deadline: Deadline) -> list[list[float]]:
    """Elimination settles every case but slows as complex solutions multiply; boxes are not troubled by those."""
    if wanted and len(part.equations) == len(live) and part.nonnegative.issuperset(live):
        with suppress(OutOfTime):
            return _eliminated(part, live, wanted, deadline.share(0.1, most=QUICK))
        with suppress(OutOfTime, Undecided):
            return nonnegative_solutions(part.equations, live, wanted, deadline.share(0.5))
    return _eliminated(part, live, wanted, deadline)


def _eliminated(part: System, live: list[int], wanted: list[int], deadline: Deadline) -> list[list[float]]:
    try:
        form = univariate_form(part.equations, live, wanted, deadline)
    except NotIsolated:
        # The infinite family may lie wholly where an unknown vanishes that must not.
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
