"""Arithmetic modulo many primes at once, which run along the last axis, and the way back to rational numbers.

The way back is by Chinese remaindering and rational reconstruction, as in von zur Gathen and Gerhard, Modern Computer
Algebra, chapters 5 and 10.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.deadline import Deadline

from .groebner import Basis

SPARE_BITS = 96
"""A fraction is believed only if the residues hold this many bits more than it needs."""


@cache
def primes() -> Array:
    """Some 12,000 primes whose products fit in 64 bits, by a sieve of the numbers just below 2**31."""
    top, width = 2**31, 2**18
    small = np.ones(math.isqrt(top) + 1, bool)
    for n in range(2, math.isqrt(len(small)) + 1):
        small[n * n :: n] = False
    window = np.ones(width, bool)
    for n in np.flatnonzero(small)[2:].tolist():
        window[-(top - width) % n :: n] = False
    return np.flatnonzero(window).astype(np.int64) + (top - width)


class Residues:
    """The integers modulo each of the primes `p`.

    `lucky` turns false for a prime that divides a number which had to be inverted. Its results are to be dropped.
    """

    def __init__(self, moduli: Array) -> None:
        self.p = moduli
        self.lucky = np.ones(len(moduli), bool)

    def inverse(self, numbers: Array) -> Array:
        """The inverse of one residue for each prime."""
        self.lucky &= numbers != 0
        return np.array([pow(n or 1, -1, p) for n, p in zip(numbers.tolist(), self.p.tolist(), strict=True)], np.int64)

    def of(self, fractions: Iterable[Fraction]) -> Array:
        """A row of residues for each fraction. A common denominator saves all inversions but one."""
        fractions = list(fractions)
        common = math.lcm(*(f.denominator for f in fractions))
        whole = [common, *(f.numerator * (common // f.denominator) for f in fractions)]
        table = np.array([[n % p for p in self.p.tolist()] for n in whole], np.int64)
        return table[1:] * self.inverse(table[0]) % self.p


@dataclass(frozen=True)
class _Plan:
    """One step, on a table that has a row for each monomial that the step meets."""

    result: int  # The number of the polynomial that it makes.
    rows: int
    placed: list[tuple[int, Array]]  # The source and then each reducer: its number, and the rows of its terms.
    kept: Array  # The rows of the result's terms.


class Replay:
    """The steps of a basis that lead to the wanted polynomials, as operations on rows of coefficients."""

    def __init__(self, basis: Basis, wanted: Iterable[int]) -> None:
        self.basis = basis
        self._plans: list[_Plan] = []
        needed = set(wanted)
        for number, step in reversed(list(enumerate(basis.steps, len(basis.given)))):
            if number not in needed:
                continue
            basis.deadline.check()
            row_of: dict[int, int] = {}
            placed = [
                (g, np.array([row_of.setdefault(monomial + shift, len(row_of)) for monomial in basis.terms[g]]))
                for g, shift in (step.source, *step.reducers)
            ]
            needed.update(g for g, _ in placed)
            kept = np.array([row_of[monomial] for monomial in basis.terms[number]])
            self._plans.append(_Plan(number, len(row_of), placed, kept))
        self._plans.reverse()

    def __call__(self, residues: Residues) -> dict[int, Array]:
        """The coefficients of those polynomials modulo other primes, by their numbers."""
        p = residues.p
        polynomials = {i: residues.of(given.values()) for i, given in enumerate(self.basis.given)}
        for plan in self._plans:
            self.basis.deadline.check()
            (source, start), *reducers = plan.placed
            work = np.zeros((plan.rows, len(p)), np.int64)
            work[start] = polynomials[source]
            for reducer, rows in reducers:
                minus_lead = p - work[rows[0]]
                work[rows] = (work[rows] + minus_lead * polynomials[reducer]) % p
            polynomials[plan.result] = work[plan.kept] * residues.inverse(work[plan.kept[0]]) % p
        return polynomials


def reconstruct(residues: Array, moduli: list[int], deadline: Deadline) -> list[int] | None:
    """Whole numbers in proportion to the fractions that have these residues, or None if the primes are too few."""
    levels = [moduli]  # The primes, the products of their pairs, and so on.
    while len(levels[-1]) > 1:
        levels.append([math.prod(levels[-1][i : i + 2]) for i in range(0, len(levels[-1]), 2)])
    modulus = levels[-1][0]
    # For each prime, the inverse of the product of all the others.
    weights = np.array([pow(modulus % (p * p) // p, -1, p) for p in moduli], np.int64)
    bound = math.isqrt(modulus >> SPARE_BITS)
    # The fractions share most of their denominators, so each is multiplied by those found before it.
    denominator = 1
    numerators: list[int] = []
    for row in residues * weights % np.array(moduli):
        deadline.check()
        residue = _combined(row.tolist(), levels) * denominator % modulus
        numerator, new_factor = _fraction(residue, modulus, bound)
        denominator *= new_factor
        if denominator > bound:
            return None
        if new_factor != 1:
            numerators = [earlier * new_factor for earlier in numerators]
        numerators.append(numerator)
    return numerators


def _combined(parts: list[int], levels: list[list[int]]) -> int:
    """The Chinese remainder sum, pair by pair up the tree of products."""
    for level in levels[:-1]:
        odd = parts[-1:] if len(parts) % 2 else []
        parts = [parts[i] * level[i + 1] + parts[i + 1] * level[i] for i in range(0, len(parts) - 1, 2)] + odd
    return parts[0]


def _fraction(residue: int, modulus: int, bound: int) -> tuple[int, int]:
    """A numerator and denominator with that residue: Euclid's algorithm, stopped at the first remainder in bounds."""
    previous, numerator = modulus, residue
    previous_denominator, denominator = 0, 1
    while numerator > bound:
        quotient, rest = divmod(previous, numerator)
        previous, numerator = numerator, rest
        previous_denominator, denominator = denominator, previous_denominator - quotient * denominator
    return (numerator, denominator) if denominator > 0 else (-numerator, -denominator)
