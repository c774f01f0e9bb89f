"""Arithmetic modulo many primes at once, which run along the last axis, and the way back to rational numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable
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
    """Some 12,000 primes whose products fit in 64 bits."""
    top, width = 2**31, 2**18
    small = np.ones(math.isqrt(top) + 1, bool)
    for n in range(2, math.isqrt(len(small)) + 1):
        small[n * n :: n] = False
    window = np.ones(width, bool)
    for n in np.flatnonzero(small)[2:].tolist():
        window[-(top - width) % n :: n] = False
    return np.flatnonzero(window).astype(np.int64) + (top - width)


class Residues:
    """`lucky` turns false for a prime that divides a number which had to be inverted."""

    def __init__(self, moduli: Array) -> None:
        self.p = moduli
        self.lucky = np.ones(len(moduli), bool)

    def inverse(self, numbers: Array) -> Array:
        self.lucky &= numbers != 0
        return np.array([pow(n or 1, -1, p) for n, p in zip(numbers.tolist(), self.p.tolist(), strict=True)], np.int64)

    def of(self, fractions: Iterable[Fraction]) -> Array:
        """Their residues, from a common denominator."""
        fractions = list(fractions)
        common = math.lcm(*(f.denominator for f in fractions))
        whole = [common, *(f.numerator * (common // f.denominator) for f in fractions)]
        table = np.array([[n % p for p in self.p.tolist()] for n in whole], np.int64)
        return table[1:] * self.inverse(table[0]) % self.p


class Replay:
    """The steps of a basis that lead to the wanted polynomials, as operations on rows of coefficients."""

    def __init__(self, basis: Basis, wanted: Iterable[int]) -> None:
        self.basis = basis
        self.plans: list[tuple[int, int, list[tuple[int, Array]], Array]] = []
        needed = set(wanted)
        for number, step in reversed(list(enumerate(basis.steps, len(basis.given)))):
            if number in needed:
                basis.deadline.check()
                rows: dict[int, int] = {}
                places = [
                    (g, np.array([rows.setdefault(monomial + shift, len(rows)) for monomial in basis.terms[g]]))
                    for g, shift in (step.source, *step.reducers)
                ]
                needed.update(g for g, _ in places)
                self.plans.append((number, len(rows), places, np.array([rows[m] for m in basis.terms[number]])))

    def __call__(self, field: Residues) -> dict[int, Array]:
        polynomials = {i: field.of(given.values()) for i, given in enumerate(self.basis.given)}
        for number, size, ((source, start), *reducers), kept in reversed(self.plans):
            self.basis.deadline.check()
            work = np.zeros((size, len(field.p)), np.int64)
            work[start] = polynomials[source]
            for g, rows in reducers:
                work[rows] = (work[rows] + (field.p - work[rows[0]]) * polynomials[g]) % field.p
            polynomials[number] = work[kept] * field.inverse(work[kept[0]]) % field.p
        return polynomials


def reconstruct(residues: Array, moduli: list[int], deadline: Deadline) -> list[int] | None:
    """Whole numbers in proportion to the fractions that have these residues, or None if the primes are too few."""
    levels = [moduli]
    while len(levels[-1]) > 1:
        levels.append([math.prod(levels[-1][i : i + 2]) for i in range(0, len(levels[-1]), 2)])
    modulus = levels[-1][0]
    weights = np.array([pow(modulus % (p * p) // p, -1, p) for p in moduli], np.int64)
    bound = math.isqrt(modulus >> SPARE_BITS)
    denominator, numerators = 1, list[int]()
    for row in residues * weights % np.array(moduli):
        deadline.check()
        numerator, more = _fraction(_combined(row.tolist(), levels) * denominator % modulus, modulus, bound)
        denominator *= more
        if denominator > bound:
            return None
        numerators = [*(numerators if more == 1 else (n * more for n in numerators)), numerator]
    return numerators


def _combined(parts: list[int], levels: list[list[int]]) -> int:
    """The Chinese remainder sum, pair by pair up the tree of products."""
    for level in levels[:-1]:
        odd = parts[-1:] if len(parts) % 2 else []
        parts = [parts[i] * level[i + 1] + parts[i + 1] * level[i] for i in range(0, len(parts) - 1, 2)] + odd
    return parts[0]


def _fraction(residue: int, modulus: int, bound: int) -> tuple[int, int]:
    """Euclid's algorithm, stopped at the first numerator within the bound."""
    a, b, s, t = modulus, residue, 0, 1
    while b > bound:
        quotient, rest = divmod(a, b)
        a, b, s, t = b, rest, t, s - quotient * t
    return (b, t) if t > 0 else (-b, -t)
