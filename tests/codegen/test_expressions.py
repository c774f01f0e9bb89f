"""Compiled expressions and their derivatives against sympy."""

import json
import random

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import kinegen as kg
from kinegen.codegen.language.calculus import derivative, quotient
from kinegen.codegen.language.validate import FUNCTIONS
from kinegen.codegen.serialise import decode, encode
from kinegen.runtime.build.pointwise import Pointwise
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.problem.resolver import pose

u, v, n, K = sp.symbols("u v n K", real=True)
VALUES = {n: 2.5, K: 0.7}
KINKS = [
    sp.Heaviside(u - K),
    sp.Min(n * u, K, v) * v,
    sp.Abs(u - v) ** 3,
    sp.Piecewise((u**3, (u > v) & ~(v > K)), (v, True)),
]
EXPRESSIONS = [
    *(u / 2, u ** sp.Rational(1, 3), 10**20 * u, u**n / (K**n + u**n), u**-1.5, 2**u, v**u, u**17 / v**5, sp.pi * u),
    *KINKS,
    *(sp.Mod(5 * u, K), sp.atan2(u, v), sp.Max(u, v), sp.acosh(1 + u), sp.floor(5 * u) * v, sp.sign(u - v)),
    *(f(u * v) for f in FUNCTIONS if f.nargs == {1} and f not in (sp.acosh, sp.sign, sp.floor)),
]


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice([u, v, u, v, n, K, sp.Rational(rng.randint(1, 9), 4), sp.Float(rng.random())])
    a, b = random_expression(rng, depth - 1), random_expression(rng, depth - 1)
    return rng.choice([a + b, a - b, a * b, -a * b, a / (1 + b**2), sp.exp(-(a**2)), sp.sqrt(1 + a**2) - b, sp.tanh(a)])


def test_kernels_agree_with_sympy_on_several_threads():
    expressions = EXPRESSIONS + [random_expression(random.Random(seed), 3) for seed in range(40)]
    results = sp.symbols(f"result:{len(expressions)}")
    model = kg.Model({u: 0, v: 0, **dict(zip(results, expressions, strict=True))}, VALUES)
    operator = operator_of(pose(model, kg.Scenario(), grid=kg.Grid([(0, 1)], 5000), settings={"threads": 2}))
    state = np.random.default_rng(0).uniform(0.05, 0.95, (len(model.fields), 5000))
    for expression, compiled in zip(expressions, operator.rate(state).reshape(state.shape)[2:], strict=True):
        plain = evaluate(expression, {u: state[0], v: state[1], **VALUES})
        np.testing.assert_allclose(compiled, plain, rtol=1e-12, atol=1e-14, err_msg=str(expression))
        exact = expression.subs({u: state[0, 7], v: state[1, 7], **VALUES})
        assert compiled[7] == pytest.approx(float(exact), rel=1e-13, abs=1e-14), expression


def test_three_derivatives_match_differences():
    orders = [[derivative(e, *[u] * order) for e in EXPRESSIONS] for order in range(4)]
    function = Pointwise([e for row in orders for e in row], [u, v], VALUES)
    h, point = 1e-6, np.array([[0.83, 0.23, 0.47], [0.31, 0.9, 0.11]])
    below, at, above = (
        function(point + np.array([[shift], [0]]), list(VALUES.values())).reshape(4, -1, 3) for shift in (-h, 0, h)
    )
    assert (abs((above - below)[:3] / (2 * h) - at[1:]) <= 1e-6 * (1 + abs(at[1:]) + abs(at[:3]))).all()


def test_derivatives_at_extinction_are_never_nan():
    guarded = sp.Piecewise((u * v / (u + v), u + v > 0), (3 * u, True))
    hill, root = u**n / (1 + u**n), sp.sqrt(sp.Max(0, u - 1))
    slopes = [
        derivative(hill, u),
        derivative(root, u),
        derivative(guarded, u),
        derivative(hill, u, u),
        derivative(hill, u, u, u),
        derivative(hill, n),
    ]
    assert Pointwise(slopes, [u, v], [n])([0, 0], [2]).tolist() == [0, 0, 3, 2, 0, 0]
    model = kg.Model({u: hill + root + guarded, v: 0}, {n: 2})
    operator = operator_of(pose(model, grid=kg.Grid([(0, 1)], 1)))
    assert operator.jacobian(np.zeros(2)).toarray().tolist() == [[3, 0], [0, 0]]


@given(st.randoms(use_true_random=False))
def test_derivative_and_quotient_agree_with_sympy(rng):
    expression, point = random_expression(rng, 3), {u: 0.4, v: 0.9, **VALUES}
    assert float(derivative(expression, u).subs(point)) == pytest.approx(
        float(expression.diff(u).subs(point)), abs=1e-12
    )
    product = u * expression + u**2 * v
    if (per_capita := quotient(product, u)) is not None:
        assert float(per_capita.subs(point)) == pytest.approx(float(product.subs(point)) / 0.4, abs=1e-12)


@given(st.randoms(use_true_random=False))
def test_expressions_survive_storage(rng):
    expression = random_expression(rng, 3) + rng.choice(EXPRESSIONS)
    restored = decode(json.loads(json.dumps(encode(expression))))
    point = {u: 0.4, v: 0.9, **VALUES}
    assert evaluate(restored, point) == pytest.approx(evaluate(expression, point), rel=1e-14, abs=1e-15)


@pytest.mark.parametrize("data", [["exp", "__import__('os').abort()"], ["eval", "1"], ["Float", "1+1", 0, 53], []])
def test_stored_text_is_never_parsed(data):
    with pytest.raises(kg.KinegenError, match="damaged"):
        decode(data)
