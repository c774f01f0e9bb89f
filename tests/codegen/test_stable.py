"""The stable forms of rates equal the written ones, and keep their digits where those lose them."""

from itertools import islice

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import atan, cos, cosh, coth, exp, log, sin, sqrt, tanh

import kinegen as kg
from kinegen import div, grad, laplacian, x
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.stable.rewrite import stable_rates
from kinegen.runtime.numerics.formulas import Formulas

u, v = sp.symbols("u v", nonnegative=True)
V, a, b = sp.symbols("V a b")
VALUES = {a: 0.75, b: 2.5, v: 1.25}
LOSSES = [
    1 - exp(-a * u),
    v - v * exp(-a * u),
    1 - 2**-u,
    1 - exp(-a * u / v),
    1 - exp(-(u**2)),
    (exp(a * u) - 1) / exp(a * u),
    1 - b / (b + u),
    1 - (1 + a * u / b) ** -b,
    log(1 + u),
    log(b + u) - log(b),
    sqrt(1 + u) - 1,
    2 / (1 + exp(-u)) - 1,
    1 / (1 + exp(b - u)) - 1 / (1 + exp(b)),
    tanh(u - b) + tanh(b),
    1 - cos(u),
    (u + v + a - sqrt((u + v + a) ** 2 - 4 * u * v)) / 2,
]
SINGULAR_AT_25 = [
    0.1 * (25 - V) / (exp((25 - V) / 10) - 1),
    (V - 25) / 10 / (1 - exp((25 - V) / 10)),
    sp.expand((25 - V) / 10 / (exp((25 - V) / 10) - 1)),
    sin(V - 25) / (V - 25),
    (V - 25) * coth(V - 25),
    25 * log(V / 25) / (V - 25),
    (V**2 - 625) / (50 * V - 1250),
]


def stable(rate):
    return stable_rates({u: rate, v: sp.S.Zero, V: sp.S.Zero})[u]


def in_floats(expression, values):
    with np.errstate(all="ignore"):
        return Formulas([expression])({symbol: np.float64(value) for symbol, value in values.items()})[0]


def precisely(expression, values):
    function = sp.lambdify(list(values), sp.nsimplify(expression, rational=True), "mpmath")
    with mpmath.workdps(300):
        return function(*map(mpmath.mpf, values.values()))


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_a_loss_keeps_its_relative_accuracy(loss):
    for density in (1e-100, 1e-20, 1e-9, 1e-3, 0.4, 3, 40):
        values = {**VALUES, u: density}
        assert in_floats(stable(loss), values) == pytest.approx(float(precisely(loss, values)), rel=1e-12, abs=0)


@pytest.mark.parametrize("rate", SINGULAR_AT_25, ids=str)
def test_a_removable_singularity_has_its_limit(rate):
    assert in_floats(stable(rate), {V: 25}) == pytest.approx(1, rel=1e-13)
    for potential in (25 + 1e-13, 25 - 1e-7, 25.01, 24, 3, 90):
        for found, exact in ((stable(rate), rate), (derivative(stable(rate), V), rate.diff(V))):
            expected = float(precisely(exact, {V: potential}))
            assert in_floats(found, {V: potential}) == pytest.approx(expected, rel=1e-11, abs=1e-13)


def test_a_singularity_is_found_after_sympy_has_rounded_its_constant():
    rounded = (2.5 - 0.1 * V) / (exp(2.5 - 0.1 * V) - 1)  # It holds 12.18*exp(-0.1*V).
    for potential in (25, 25 + 1e-13, 24):
        expected = in_floats(stable(SINGULAR_AT_25[0]), {V: potential})
        assert in_floats(stable(rounded), {V: potential}) == pytest.approx(expected, rel=1e-13)


def test_a_true_pole_and_a_plain_rate_stay():
    assert np.isinf(in_floats(stable(1 / (exp(V) - 1)), {V: 0}))
    for rate in ((V - 1) / (V - 2), u * (1 - u / b) - u * v / (a + u)):
        assert stable(rate) == rate


def random_rate(random, depth):
    """A tree of operations that favours the forms which are rewritten."""
    if not depth:
        return [u, u, v, V, a, b, u - v, V - 2, a * u, sp.S.One][random.integers(10)]
    f, g = (random_rate(random, int(random.integers(depth))) for _ in range(2))
    forms = [
        *(f + g, f - g, f * g, f / g, 1 - exp(-f), f / (exp(f) - 1), log(1 + f), 1 - g / (g + f), tanh(f) / g),
        *(sqrt(g**2 + f) - g, exp(f) - exp(g), (1 + f) ** a - 1, sin(f) / f, cosh(f) - 1, atan(f + g) - atan(g)),
        *(1 / f - 1 / (exp(f) - 1), (f - g) / (log(f) - log(g)), tanh(f - g) + tanh(g), g - g / (1 + f) ** 2),
    ]
    return forms[random.integers(len(forms))]


def mismatches(seed):
    """Where a random rate is real and well conditioned as written, its stable form must have the same value."""
    random = np.random.default_rng(seed)
    rate = random_rate(random, 3)
    if rate.has(sp.zoo, sp.nan, sp.I, sp.oo, -sp.oo):
        return []
    found = []
    for _ in range(12):
        values = {s: 10 ** random.uniform(-2, 1.3) for s in (u, v, V, a, b)}
        values |= {s: values[s] * random.choice([-1, 1]) for s in (V, a, b)}
        if not all(abs(in_floats(part, values)) < 700 for f in rate.atoms(sp.Function) for part in f.args):
            continue
        written = in_floats(rate, values)
        is_sound = np.isfinite(written) and abs(written - precisely(rate, values)) < 1e-12 * abs(written)
        if is_sound and not abs(in_floats(stable(rate), values) - written) < 1e-8 * abs(written):
            found.append((rate, values))
    return found


@pytest.mark.parametrize("seed", [*range(20), *(pytest.param(n, marks=pytest.mark.slow) for n in range(20, 60))])
def test_rewriting_never_changes_a_value(seed):
    assert mismatches(seed) == []


def random_model(seed):
    """Random rates as the coefficients of transport, inside the operators and outside them."""
    random = np.random.default_rng(seed)
    rates = (random_rate(random, 2).subs(V, x) for _ in range(99))
    f, g, h = islice((rate for rate in rates if rate != 0 and not rate.has(sp.zoo, sp.nan)), 3)
    transport = [div(f * grad(u)) / g, f * laplacian(g * u), div(f * grad(u) - g * u * grad(v)), kg.kinesis(u, D=f)]
    return kg.Model({u: transport[seed % 4] + u * h, v: laplacian(v) - v}, {a: 0.75, b: 2.5})


@pytest.mark.parametrize("seed", range(20))
def test_transport_survives_rewriting(seed):
    parsed = random_model(seed).parsed
    assert [type(term) for term in parsed.stable_terms[u]] == [type(term) for term in parsed.terms[u]]


@pytest.mark.slow
def test_kinesis_with_a_loss_that_has_no_visible_factor():
    eaten = v * (1 - exp(-a * u))
    rates = {u: kg.kinesis(u, D=1) + u * (1 - u / b) - eaten, v: kg.kinesis(v, D=2) + eaten - 0.4 * v}
    model = kg.Model(rates, {a: 0.75, b: 2.5})
    assert kg.check(model).passed
    start = {u: sp.Piecewise((1, x < 5), (0, True)), v: 0.1}
    run = kg.simulate(model, grid=kg.Grid([(0, 20)], 100), initial=start, until=1)
    assert run["u"][-1].min() >= 0 and run["u"][-1].sel(x=6.1, method="nearest") > 0.01
