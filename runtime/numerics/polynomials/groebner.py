"""Buchberger's algorithm modulo one large prime, recording the steps that matter so that other primes can repeat them.

A monomial is one integer: products are sums, and the order of integers is the graded reverse lexicographic order.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from kinegen.runtime.numerics.deadline import Deadline

PRIME = 2**89 - 21  # No power of two is small modulo it, as happens for a Mersenne prime.
BITS = 16
Multiple = tuple[int, int]
"""The number of a polynomial, and a monomial to multiply it by."""


@dataclass(frozen=True)
class Step:
    """The next polynomial is `source`, less whatever multiples of `reducers` cancel their leading terms, made monic."""

    source: Multiple
    reducers: tuple[Multiple, ...]


class Basis:
    """Polynomials are monic, and are numbered as they arise: first the given ones, then one for each step."""

    def __init__(self, equations: Sequence[dict[tuple[int, ...], Fraction]], unknowns: int, deadline: Deadline) -> None:
        self.deadline = deadline
        self._shifts = [BITS * i for i in range(unknowns)]
        self._mask = (1 << BITS * unknowns) - 1
        self._guards = sum(1 << shift + BITS - 1 for shift in self._shifts)
        self.unknowns = [self._mask + 1 - (1 << shift) for shift in self._shifts]
        self.given = [self._packed(equation) for equation in equations]
        self.terms = [
            {m: c.numerator * pow(c.denominator, -1, PRIME) % PRIME for m, c in g.items()} for g in self.given
        ]
        self.leads = [max(terms) for terms in self.terms]
        self.steps: list[Step] = []
        self._active: list[int] = []
        self._reducers: dict[int, Multiple | None] = {}
        self._complete()

    def _packed(self, equation: dict[tuple[int, ...], Fraction]) -> dict[int, Fraction]:
        terms = {sum(self.unknowns[u] for u in monomial): c for monomial, c in equation.items()}
        return {monomial: terms[monomial] / terms[max(terms)] for monomial in sorted(terms, reverse=True)}

    def _divides(self, a: int, b: int) -> bool:
        return ((-b & self._mask | self._guards) - (-a & self._mask)) & self._guards == self._guards

    def _lcm(self, a: int, b: int) -> int:
        field = (1 << BITS) - 1
        return sum(max(-a >> s & field, -b >> s & field) * u for s, u in zip(self._shifts, self.unknowns, strict=True))

    def _complete(self) -> None:
        # A given polynomial waits its turn as a pair with no partner.
        pairs = [(lead, i, -1) for i, lead in enumerate(self.leads)]
        while pairs:
            pairs.remove(pair := min(pairs))
            lcm, i, j = pair
            new = self._reduce((i, lcm - self.leads[i]), None if j < 0 else (j, lcm - self.leads[j]))
            if new is not None:
                pairs = self._admit(new, pairs) if self.leads[new] else []
                lead = self.leads[new]
                self._active = [*(g for g in self._active if not self._divides(lead, self.leads[g])), new]
                self._reducers = {}

    def _admit(self, new: int, pairs: list[tuple[int, int, int]]) -> list[tuple[int, int, int]]:
        """The pairs that are still needed, by the criteria of Gebauer and Moeller."""
        lead = self.leads[new]
        kept = [
            (lcm, i, j)
            for lcm, i, j in pairs
            if j < 0 or not self._divides(lead, lcm) or lcm in (self._lcm(lead, self.leads[g]) for g in (i, j))
        ]
        lcms = {g: self._lcm(lead, self.leads[g]) for g in self._active}
        minimal: list[int] = []
        for lcm, overlap, g in sorted((lcm, lcm != lead + self.leads[g], g) for g, lcm in lcms.items()):
            if not any(self._divides(smaller, lcm) for smaller in minimal):
                minimal.append(lcm)
                kept += [(lcm, new, g)] if overlap else []
        return kept

    def _reducer(self, monomial: int) -> Multiple | None:
        if monomial not in self._reducers:
            divisors = [g for g in self._active if self._divides(self.leads[g], monomial)]
            best = min(divisors, key=lambda g: len(self.terms[g]), default=None)
            self._reducers[monomial] = None if best is None else (best, monomial - self.leads[best])
        return self._reducers[monomial]

    def _reduce(self, source: Multiple, first: Multiple | None, keep_lead: bool = False) -> int | None:
        """Add the remainder of `source`, and give its number; None if it is zero."""
        work = {monomial + source[1]: c for monomial, c in self.terms[source[0]].items()}
        queue = sorted(-monomial for monomial in work)
        remainder = {-heapq.heappop(queue): 1} if keep_lead else {}
        used = []
        while queue:
            monomial = -heapq.heappop(queue)
            if not (factor := work[monomial] % PRIME):
                continue
            reducer, first = first or self._reducer(monomial), None
            if reducer is None:
                remainder[monomial] = factor
                continue
            self.deadline.check()
            used.append(reducer)
            shift = reducer[1]
            for term, c in self.terms[reducer[0]].items():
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
        highest = (1 << BITS - 1) - 1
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
