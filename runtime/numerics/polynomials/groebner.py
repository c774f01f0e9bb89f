"""Buchberger's algorithm modulo one large prime, recording the steps that matter so that other primes can repeat them.

The algorithm is in Cox, Little and O'Shea, Ideals, Varieties, and Algorithms, chapter 2. Needless pairs are dropped by
the criteria of Gebauer and Moeller (Journal of Symbolic Computation 6, 1988). Repeating a record of the steps is from
Traverso, Groebner trace algorithms (ISSAC 1988).

A monomial is one integer: its degree times 2**(BITS*unknowns), less each exponent shifted into its own BITS bits.
Products are then sums, and the order of integers is the graded reverse lexicographic order.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from kinegen.runtime.numerics.deadline import Deadline

PRIME = 2**89 - 21  # No power of two is small modulo it, as happens for a Mersenne prime.
BITS = 16  # For each exponent. The highest is a guard bit, which a subtraction clears if it has to borrow.
Multiple = tuple[int, int]
"""The number of a polynomial, and a monomial to multiply it by."""
_Pair = tuple[int, int, int]
"""The least common multiple of two leading monomials, and the numbers of their polynomials."""
_NO_PARTNER = -1


@dataclass(frozen=True)
class Step:
    """The next polynomial is `source`, less whatever multiples of `reducers` cancel their leading terms, made monic."""

    source: Multiple
    reducers: tuple[Multiple, ...]


class Basis:
    """A Groebner basis of the equations, modulo `PRIME`.

    Polynomials are monic, and are numbered as they arise: first the given ones, then one for each step. `terms` and
    `leads` hold the coefficients and the leading monomial of each. `unknowns` are the monomials of degree 1.
    """

    def __init__(self, equations: Sequence[dict[tuple[int, ...], Fraction]], unknowns: int, deadline: Deadline) -> None:
        self.deadline = deadline
        self._shifts = [BITS * i for i in range(unknowns)]
        self._mask = (1 << (BITS * unknowns)) - 1
        self._guards = sum(1 << (shift + BITS - 1) for shift in self._shifts)
        self.unknowns = [self._mask + 1 - (1 << shift) for shift in self._shifts]
        self.given = [self._packed(equation) for equation in equations]
        self.terms = [
            {m: c.numerator * pow(c.denominator, -1, PRIME) % PRIME for m, c in g.items()} for g in self.given
        ]
        self.leads = [max(terms) for terms in self.terms]
        self.steps: list[Step] = []
        self._active: list[int] = []  # The polynomials whose leads no later lead divides.
        self._reducers: dict[int, Multiple | None] = {}
        self._complete()

    def _packed(self, equation: dict[tuple[int, ...], Fraction]) -> dict[int, Fraction]:
        """The equation made monic, with its monomials as integers in falling order."""
        terms = {sum(self.unknowns[u] for u in monomial): c for monomial, c in equation.items()}
        leading = terms[max(terms)]
        return {monomial: terms[monomial] / leading for monomial in sorted(terms, reverse=True)}

    def _divides(self, a: int, b: int) -> bool:
        """Whether no exponent of `a` exceeds that of `b`, found by one subtraction of all the exponents."""
        differences = ((-b & self._mask) | self._guards) - (-a & self._mask)
        return differences & self._guards == self._guards

    def _lcm(self, a: int, b: int) -> int:
        one_exponent = (1 << BITS) - 1
        return sum(
            max((-a >> shift) & one_exponent, (-b >> shift) & one_exponent) * unknown
            for shift, unknown in zip(self._shifts, self.unknowns, strict=True)
        )

    def _complete(self) -> None:
        """Reduce S-polynomials, that of the least common multiple first, until none is left."""
        # A given polynomial waits its turn as a pair with no partner.
        pairs = [(lead, i, _NO_PARTNER) for i, lead in enumerate(self.leads)]
        while pairs:
            pair = min(pairs)
            pairs.remove(pair)
            lcm, i, j = pair
            partner = None if j == _NO_PARTNER else (j, lcm - self.leads[j])
            new = self._reduce((i, lcm - self.leads[i]), partner)
            if new is None:
                continue
            lead = self.leads[new]
            pairs = self._admit(new, pairs) if lead else []  # A constant shows that there is no solution.
            self._active = [g for g in self._active if not self._divides(lead, self.leads[g])]
            self._active.append(new)
            self._reducers = {}

    def _admit(self, new: int, pairs: list[_Pair]) -> list[_Pair]:
        """The pairs that are still needed once a new polynomial has joined the basis."""
        lead = self.leads[new]
        kept = [
            (lcm, i, j)
            for lcm, i, j in pairs
            if j == _NO_PARTNER
            or not self._divides(lead, lcm)
            or lcm in (self._lcm(lead, self.leads[g]) for g in (i, j))
        ]
        lcms = {g: self._lcm(lead, self.leads[g]) for g in self._active}
        minimal: list[int] = []
        for lcm, overlap, g in sorted((lcm, lcm != lead + self.leads[g], g) for g, lcm in lcms.items()):
            if not any(self._divides(smaller, lcm) for smaller in minimal):
                minimal.append(lcm)
                if overlap:  # The S-polynomial of two leads with no common unknown reduces to zero.
                    kept.append((lcm, new, g))
        return kept

    def _reducer(self, monomial: int) -> Multiple | None:
        """The shortest multiple of a polynomial of the basis that this monomial leads, if there is one."""
        if monomial not in self._reducers:
            divisors = [g for g in self._active if self._divides(self.leads[g], monomial)]
            best = min(divisors, key=lambda g: len(self.terms[g]), default=None)
            self._reducers[monomial] = None if best is None else (best, monomial - self.leads[best])
        return self._reducers[monomial]

    def _reduce(self, source: Multiple, first: Multiple | None, keep_lead: bool = False) -> int | None:
        """Add the remainder of `source` on division by the basis, and give its number; None if it is zero.

        `first` is subtracted before any other multiple, which makes an S-polynomial. With `keep_lead`, the leading
        term is left alone.
        """
        number, shift = source
        work = {monomial + shift: c for monomial, c in self.terms[number].items()}
        queue = sorted(-monomial for monomial in work)  # A heap, with the largest monomial on top.
        remainder = {-heapq.heappop(queue): 1} if keep_lead else {}
        used = []
        while queue:
            monomial = -heapq.heappop(queue)
            if not (factor := work[monomial] % PRIME):
                continue
            reducer = first or self._reducer(monomial)
            first = None
            if reducer is None:
                remainder[monomial] = factor
                continue
            self.deadline.check()
            used.append(reducer)
            number, shift = reducer
            for term, c in self.terms[number].items():
                term += shift
                if term in work:
                    work[term] -= factor * c
                else:
                    work[term] = -factor * c
                    heapq.heappush(queue, -term)
        if not remainder:
            return None
        self.leads.append(max(remainder))
        inverse = pow(remainder[self.leads[-1]], -1, PRIME)
        self.terms.append({monomial: c * inverse % PRIME for monomial, c in remainder.items()})
        self.steps.append(Step(source, tuple(used)))
        return len(self.terms) - 1

    def staircase(self) -> list[int] | None:
        """The monomials that nothing reduces: one for each complex solution. None if there are infinitely many."""
        # They are finite in number if some power of each unknown is a lead.
        highest = (1 << (BITS - 1)) - 1
        if not all(self._reducer(highest * unknown) for unknown in self.unknowns):
            return None
        found: set[int] = set()
        edge = {0}
        while edge := {monomial for monomial in edge if self._reducer(monomial) is None}:
            self.deadline.check()
            found |= edge
            edge = {monomial + unknown for monomial in edge for unknown in self.unknowns}
        return sorted(found)

    def rewrite(self, monomials: Iterable[int]) -> dict[int, int]:
        """For each monomial off the staircase, the polynomial that it leads and whose other terms are all on it."""
        rules = {}
        for monomial in sorted(monomials):
            if (source := self._reducer(monomial)) and (rule := self._reduce(source, None, keep_lead=True)) is not None:
                rules[monomial] = rule
                self._reducers[monomial] = (rule, 0)
        return rules
