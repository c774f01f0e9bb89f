"""Reduce a polynomial system to one equation m(t) = 0, with each unknown equal to h(t)/m'(t).

This is the rational univariate representation. t is a weighted sum of the unknowns that tells all solutions apart.
"""

from __future__ import annotations

import random
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from sympy import ZZ
from sympy.polys.galoistools import gf_from_int_poly, gf_sqf_p
from sympy.polys.sqfreetools import dup_sqf_part

from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.deadline import Deadline, OutOfTime

from .equations import ONE, Polynomial, add, multiply
from .groebner import PRIME, Basis
from .modular import Replay, Residues, primes, reconstruct

Coefficients = list[int]
"""From the highest power down."""
MAX_SOLUTIONS = 600
MAX_ENTRIES = 4_000_000


class NotIsolated(Exception):
    """The system has infinitely many complex solutions."""


def univariate_form(
    equations: Sequence[Polynomial], unknowns: Sequence[int], wanted: Sequence[int], deadline: Deadline
) -> tuple[Coefficients, list[Coefficients]]:
    """m, which has simple roots only, and the h of each wanted unknown."""
    place = {u: i for i, u in enumerate(unknowns)}
    system = [{tuple(place[u] for u in monomial): c for monomial, c in e.items()} for e in equations]
    chance, spread = random.Random(0), 8
    while True:
        weighted: Polynomial = {(place[u],): Fraction(chance.randint(1, spread)) for u in wanted}
        basis = Basis([*system, {**weighted, (len(place),): Fraction(-1)}], len(place) + 1, deadline)
        staircase = basis.staircase()
        if staircase is None:
            raise NotIsolated
        if not staircase:
            return [1], []
        if len(staircase) > MAX_SOLUTIONS:
            raise OutOfTime
        m, *numerators = _lifted(basis, staircase, [basis.unknowns[place[u]] for u in wanted])
        if not gf_sqf_p(gf_from_int_poly(m, PRIME), PRIME, ZZ):
            # A multiple solution, as at a fold. One more equation that all solutions satisfy makes it simple.
            simple: Polynomial = {}
            for coefficient in dup_sqf_part([ZZ(c) for c in m], ZZ):
                deadline.check()
                simple = add(multiply(simple, weighted), ONE, int(coefficient))
            system.append(simple)
        elif len(m) > len(staircase):
            return m, numerators
        spread *= 4


def _lifted(basis: Basis, staircase: list[int], wanted: list[int]) -> list[Coefficients]:
    """m and each h over the integers, from ever more primes until their fractions can be recognised."""
    t = basis.unknowns[-1]
    rules = basis.rewrite({*wanted, *(monomial + t for monomial in staircase)})
    replay = Replay(basis, rules.values())
    tables: list[Array] = []
    moduli: list[int] = []
    used = 0
    while used < len(primes()):
        count = min(max(24, used // 2), 256, max(8, MAX_ENTRIES // len(staircase) ** 2))
        field = Residues(primes()[used : used + count])
        used += count
        table = _images(basis, staircase, wanted, rules, replay(field), field)
        tables.append(table[..., field.lucky])
        moduli += field.p[field.lucky].tolist()
        residues = np.concatenate(tables, axis=-1).reshape(-1, len(moduli))
        if numbers := reconstruct(residues[::-1], moduli, basis.deadline):
            width = table.shape[1]
            return [numbers[::-1][i : i + width] for i in range(0, len(numbers), width)]
    raise OutOfTime


def _images(
    basis: Basis,
    staircase: list[int],
    wanted: list[int],
    rules: dict[int, int],
    known: dict[int, Array],
    field: Residues,
) -> Array:
    """m and each h modulo the primes; only m, if the powers of t do not span the staircase."""
    size, p = len(staircase), field.p
    row = {monomial: i for i, monomial in enumerate(staircase)}

    def reduced(monomial: int) -> Array:
        vector = np.zeros((size, len(p)), np.int64)
        if monomial in row:
            vector[row[monomial]] = 1
        else:
            vector[[row[m] for m in basis.terms[rules[monomial]] if m != monomial]] = -known[rules[monomial]][1:] % p
        return vector

    products = [monomial + basis.unknowns[-1] for monomial in staircase]
    shifted, dense = ([i for i, m in enumerate(products) if (m in row) == inside] for inside in (True, False))
    times_t = np.array([reduced(products[i]) for i in dense])
    powers = [reduced(0)]
    for _ in range(size):
        basis.deadline.check()
        power = (times_t * powers[-1][dense, None] % p).sum(axis=0)
        power[[row[products[i]] for i in shifted]] += powers[-1][shifted]
        powers.append(power % p)
    solved, rank = _eliminated(np.stack([*powers, *map(reduced, wanted)], axis=1), field, basis.deadline)
    m = np.concatenate([np.ones((1, len(p)), np.int64), -solved[:rank, rank][::-1] % p])
    if rank < size:
        return m[None]
    # Each unknown is g(t), and h = g*m' modulo m has far shorter coefficients than g. Horner's rule gives it.
    slope = np.concatenate([0 * m[:1], m[:-1] * np.arange(size, 0, -1)[:, None] % p])
    h = np.zeros((len(wanted), size + 1, len(p)), np.int64)
    for coefficient in solved[::-1, size + 1 :]:
        h = np.roll(h, -1, axis=1)
        h = (h - h[:, :1] * m + coefficient[:, None] * slope) % p
    return np.concatenate([m[None], h])


def _eliminated(matrix: Array, field: Residues, deadline: Deadline) -> tuple[Array, int]:
    """Gauss-Jordan elimination up to the first column that depends on those before it, and that column's number."""
    for i in range(len(matrix)):
        deadline.check()
        usable = ((matrix[i:, i] != 0) & field.lucky).sum(axis=-1)
        if not usable.any():
            return matrix, i
        j = i + int(usable.argmax())
        matrix[[i, j]] = matrix[[j, i]]
        pivot = matrix[i, i:] * field.inverse(matrix[i, i]) % field.p
        matrix[:, i:] = (matrix[:, i:] + (field.p - matrix[:, i, None]) * pivot) % field.p
        matrix[i, i:] = pivot
    return matrix, len(matrix)
