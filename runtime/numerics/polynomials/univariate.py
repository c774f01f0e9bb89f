"""Reduce a polynomial system to one equation m(t) = 0, with each unknown equal to h(t)/m'(t).

This is the rational univariate representation (Rouillier, Applicable Algebra in Engineering, Communication and
Computing 9, 1999). t is a weighted sum of the unknowns that tells all solutions apart. Modulo the equations, every
polynomial is a vector on the staircase of a Groebner basis, and m is the first linear relation among the powers of t.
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
MAX_SOLUTIONS = 600  # The work grows as their cube for each prime, and the primes needed grow too.
MAX_ENTRIES = 4_000_000  # Of one table of residues, which then takes 32 MB.


class NotIsolated(Exception):
    """The system has infinitely many complex solutions."""


def univariate_form(
    equations: Sequence[Polynomial], unknowns: Sequence[int], wanted: Sequence[int], deadline: Deadline
) -> tuple[Coefficients, list[Coefficients]]:
    """m, which has simple roots only, and the h of each wanted unknown.

    The weights of t are random. If it fails to tell two solutions apart, they are drawn again from a wider range.
    """
    place = {u: i for i, u in enumerate(unknowns)}
    system = [{tuple(place[u] for u in monomial): c for monomial, c in e.items()} for e in equations]
    rng = random.Random(0)
    largest_weight = 8
    while True:
        weighted: Polynomial = {(place[u],): Fraction(rng.randint(1, largest_weight)) for u in wanted}
        defines_t = {**weighted, (len(place),): Fraction(-1)}  # t is one more unknown, the last.
        basis = Basis([*system, defines_t], len(place) + 1, deadline)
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
        elif len(m) - 1 == len(staircase):  # t takes another value at each solution.
            return m, numerators
        largest_weight *= 4


def _lifted(basis: Basis, staircase: list[int], wanted: list[int]) -> list[Coefficients]:
    """m and each h over the integers, from ever more primes until their fractions can be recognised."""
    t = basis.unknowns[-1]
    rules = basis.rewrite({*wanted, *(monomial + t for monomial in staircase)})
    replay = Replay(basis, rules.values())
    tables: list[Array] = []
    moduli: list[int] = []
    used = 0
    while used < len(primes()):
        count = _batch_size(used, len(staircase))
        batch = Residues(primes()[used : used + count])
        used += count
        table = _images(basis, staircase, wanted, rules, replay(batch), batch)
        tables.append(table[..., batch.lucky])
        moduli += batch.p[batch.lucky].tolist()
        residues = np.concatenate(tables, axis=-1).reshape(-1, len(moduli))
        if numbers := reconstruct(residues[::-1], moduli, basis.deadline):
            numbers.reverse()
            width = table.shape[1]
            return [numbers[i : i + width] for i in range(0, len(numbers), width)]
    raise OutOfTime


def _batch_size(used: int, solutions: int) -> int:
    """How many more primes to take: half as many again, so that few are wasted, but no more than fit in memory."""
    preferred = min(max(24, used // 2), 256)
    affordable = max(8, MAX_ENTRIES // solutions**2)
    return min(preferred, affordable)


def _images(
    basis: Basis,
    staircase: list[int],
    wanted: list[int],
    rules: dict[int, int],
    known: dict[int, Array],
    batch: Residues,
) -> Array:
    """m and each h modulo the primes; only m, if the powers of t do not span the staircase."""
    size = len(staircase)
    p = batch.p
    row = {monomial: i for i, monomial in enumerate(staircase)}

    def reduced(monomial: int) -> Array:
        """A monomial as a vector on the staircase."""
        vector = np.zeros((size, len(p)), np.int64)
        if monomial in row:
            vector[row[monomial]] = 1
        else:
            rule = rules[monomial]
            tail = [row[m] for m in basis.terms[rule] if m != monomial]
            vector[tail] = -known[rule][1:] % p
        return vector

    # Multiplying by t only shifts most monomials along the staircase. The rest need a dense matrix.
    products = [monomial + basis.unknowns[-1] for monomial in staircase]
    shifted = [i for i, monomial in enumerate(products) if monomial in row]
    dense = [i for i, monomial in enumerate(products) if monomial not in row]
    times_t = np.array([reduced(products[i]) for i in dense])
    powers = [reduced(0)]
    for _ in range(size):
        basis.deadline.check()
        power = (times_t * powers[-1][dense, None] % p).sum(axis=0)
        power[[row[products[i]] for i in shifted]] += powers[-1][shifted]
        powers.append(power % p)
    solved, rank = _eliminated(np.stack([*powers, *map(reduced, wanted)], axis=1), batch, basis.deadline)
    m = np.concatenate([np.ones((1, len(p)), np.int64), -solved[:rank, rank][::-1] % p])
    if rank < size:
        return m[None]
    return np.concatenate([m[None], _numerators(m, solved[:, size + 1 :], p)])


def _numerators(m: Array, g: Array, p: Array) -> Array:
    """h = g*m' modulo m, by Horner's rule. Each unknown is g(t), but h has far shorter coefficients.

    `g` has a row for each power of t, from the lowest, and a column for each unknown.
    """
    size, unknowns = g.shape[:2]
    slope = np.concatenate([0 * m[:1], m[:-1] * np.arange(size, 0, -1)[:, None] % p])
    h = np.zeros((unknowns, size + 1, len(p)), np.int64)
    for coefficient in g[::-1]:
        h = np.roll(h, -1, axis=1)
        h = (h - h[:, :1] * m + coefficient[:, None] * slope) % p
    return h


def _eliminated(matrix: Array, batch: Residues, deadline: Deadline) -> tuple[Array, int]:
    """Gauss-Jordan elimination up to the first column that depends on those before it, and that column's number."""
    for i in range(len(matrix)):
        deadline.check()
        usable = ((matrix[i:, i] != 0) & batch.lucky).sum(axis=-1)
        if not usable.any():
            return matrix, i
        j = i + int(usable.argmax())  # The pivot that is zero modulo the fewest primes.
        matrix[[i, j]] = matrix[[j, i]]
        pivot = matrix[i, i:] * batch.inverse(matrix[i, i]) % batch.p
        matrix[:, i:] = (matrix[:, i:] + (batch.p - matrix[:, i, None]) * pivot) % batch.p
        matrix[i, i:] = pivot
    return matrix, len(matrix)
