"""Elimination and interval arithmetic share no step after the polynomials are written, so each checks the other."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import kinegen as kg
from kinegen.runtime.numerics.deadline import Deadline
from kinegen.runtime.numerics.polynomials import faces
from kinegen.runtime.numerics.polynomials.boxes import Undecided, nonnegative_solutions
from kinegen.runtime.numerics.polynomials.constants import as_fraction
from kinegen.runtime.numerics.polynomials.equations import systems
from kinegen.runtime.numerics.polynomials.modular import primes
from kinegen.runtime.numerics.polynomials.real_roots import real_points
from kinegen.runtime.numerics.polynomials.univariate import univariate_form


def both_ways(expressions, fields):
    deadline = Deadline(60)
    (system,) = systems(expressions, fields, {}, deadline)
    arguments = system.equations, range(system.unknowns), range(len(fields)), deadline
    exact = [point for point in real_points(*univariate_form(*arguments), deadline) if min(point) >= 0]
    return sorted(exact), sorted(nonnegative_solutions(*arguments))


def planted_web(seed, count):
    """Per-capita rates with every link present, and a coexistence state put in by choosing the constant terms."""
    chance = np.random.default_rng(seed)
    fields = sp.symbols(f"n:{count}", nonnegative=True)

    def number():
        return sp.Rational(int(chance.integers(20, 200)), 100)

    rates = [-fields[0], *[0] * (count - 1)]
    for i, j in combinations(range(count), 2):
        attack = number() / (1 + number() * fields[i])
        rates[i] -= attack * fields[j]
        rates[j] += number() / 2 * attack * fields[i]
    state = {field: number() / 2 for field in fields}
    return fields, [rate - rate.subs(state) for rate in rates], [float(value) for value in state.values()]


@pytest.mark.parametrize("seed", range(8))
def test_the_two_methods_agree_to_the_last_bit_on_food_webs(seed):
    fields, rates, state = planted_web(seed, 3 + seed % 2)
    exact, boxed = both_ways(rates, fields)
    assert state in exact and exact == boxed


def test_the_two_methods_agree_on_a_system_with_many_solutions():
    u, v = fields = sp.symbols("u v", nonnegative=True)
    exact, boxed = both_ways([(u - 1) * (u - 30) * (u - 1000) + v, (50 * v - 1) * (v - 2) * (v - 7) + u / 1000], fields)
    assert len(exact) == 9 and exact == boxed


@pytest.mark.parametrize("name", ["prey_refuge", "leslie_gower", "plankton_kinesis", "allee"])
def test_a_stalled_machine_finds_the_same_equilibria(name, monkeypatch):
    """Intervals take over when elimination is slow, even where every species is absent."""

    def states():
        return [found.state for found in kg.equilibria(kg.load(name))]

    usual = states()
    monkeypatch.setattr(faces, "QUICK", 0)
    assert states() == usual != []


def test_five_species_with_all_ten_links():
    fields, rates, state = planted_web(0, 5)
    found = kg.equilibria(kg.Model({f: f * rate for f, rate in zip(fields, rates, strict=True)}), time_limit=300)
    assert found.complete and state in [list(e.state.values()) for e in found]


def test_boxes_refuse_to_certify_a_double_root():
    with pytest.raises(Undecided):
        nonnegative_solutions([{(0, 0): Fraction(1), (0,): Fraction(-2), (): Fraction(1)}], [0], [0], Deadline(60))


@settings(max_examples=25)
@given(st.lists(st.integers(-9, 9), min_size=12, max_size=12))
def test_two_conics_meet_where_their_resultant_says(numbers):
    x, y = sp.symbols("x y")
    terms = (x * y, y, x**2, x, 1)
    f = y**2 + sum(c * term for c, term in zip(numbers, terms, strict=False))
    g = y - sum(c * x**i for i, c in enumerate(numbers[5:8]))
    eliminated = sp.Poly(sp.resultant(f, g, y), x)
    if not eliminated.is_zero:
        expected = sorted(float(root.evalf(30)) for root in set(eliminated.real_roots()))
        assert sorted(e.state["x"] for e in kg.equilibria(kg.Model({x: f, y: g}))) == expected


def test_a_coefficient_that_a_prime_divides_does_no_harm():
    x, y = sp.symbols("x y")
    p = int(primes()[0]) * int(primes()[1])
    found = kg.equilibria(kg.Model({x: p * x * y - 1, y: x - 4 * y / p}))
    assert [list(e.state.values()) for e in found] == [[-2 / p, -0.5], [2 / p, 0.5]]


def test_floats_are_read_as_they_were_meant():
    assert [as_fraction(x) for x in (1 - 0.7, 8 / 3, 1e-9)] == [Fraction(3, 10), Fraction(8, 3), Fraction(1, 10**9)]
