"""Each kind of flux against each kind of wall. A source term makes a chosen function the exact solution."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from plain import AXES, continuous, differenced_jacobian, on_grid, orders

import kinegen as kg
from kinegen import div, grad, laplacian, t, x
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.problem.resolver import pose

a, b, c, d, e = FIELDS = sp.symbols("a b c d e", nonnegative=True)
SOURCES = dict(zip(FIELDS, sp.symbols("f_a f_b f_c f_d f_e"), strict=True))
# The factor outside the divergence, and the flux inside it.
TRANSPORT = {
    a: (1, sp.exp(-(2 - a) / 2) * grad(a)),  # Kinesis.
    b: (1, grad(b) / 2 - b * grad(a) - b * grad(x)),  # Taxis and advection.
    c: (1, grad(c * (1 + b / 4)) + grad(d) / 5),  # Cross-diffusion.
    d: (1 + x / 2, d * grad(d) / 2),  # Nonlinear, and not conservative.
    e: (1, grad((1 + x**2) * e / 2) - e * (1 - e / 5) * grad(c)),  # Volume filling.
}
MODEL = kg.Model(
    {u: factor * div(flux) + SOURCES[u] for u, (factor, flux) in TRANSPORT.items()}, dict.fromkeys(SOURCES.values(), 0)
)


def solution(ndim):
    drift = t if ndim < 3 else 0  # Sources that move in 3D would take long to compile.
    phases = [sum((1 + (n + i) % 3 / 2) * axis for i, axis in enumerate(AXES[:ndim])) + n for n in range(len(FIELDS))]
    return {u: 2 + sp.sin(phase + drift) / 2 for u, phase in zip(FIELDS, phases, strict=True)}


@cache
def problem(ndim, turn):
    """Over three turns, each field meets each kind of wall on each side."""
    exact = solution(ndim)
    sources = {
        SOURCES[u]: exact[u].diff(t) - continuous(f * div(flux), exact, ndim) for u, (f, flux) in TRANSPORT.items()
    }
    boundary = {u: {} for u in FIELDS}
    for n, u in enumerate(FIELDS):
        for side in range(2 * ndim):
            axis, outward = side // 2, (-1, 1)[side % 2]
            boundary[u][f"{AXES[axis]}{'-+'[side % 2]}"] = (
                kg.Dirichlet(exact[u]),
                kg.Flux(outward * continuous(sp.Mul(*TRANSPORT[u]), exact, ndim)[axis]),
                kg.Robin(2, 1 + x, 2 * exact[u] + (1 + x) * outward * exact[u].diff(AXES[axis])),
            )[(n + side + turn) % 3]
    return {"parameters": sources, "boundary": boundary, "initial": {u: value.subs(t, 0) for u, value in exact.items()}}


def errors(ndim, turn, cells, until, **arguments):
    grid = kg.Grid([(0, 1)] * ndim, cells)
    last = kg.simulate(MODEL, grid=grid, until=until, every=until, **problem(ndim, turn), **arguments).isel(time=-1)
    return [abs(last[u.name].values - on_grid(exact, grid, until)).max() for u, exact in solution(ndim).items()]


@pytest.mark.parametrize(
    ("ndim", "turn", "cells"), [(1, 0, 128), (1, 1, 128), (1, 2, 128), (2, 0, 32), (3, 1, 16)], ids=str
)
def test_second_order_in_space(ndim, turn, cells):
    until, arguments = (0.3, {"rtol": 1e-10}) if ndim == 1 else (0.05, {"method": "rkc", "rtol": 1e-5})
    measured = orders([errors(ndim, turn, n, until, **arguments) for n in (cells, 2 * cells)])
    assert measured.min() > (1.9 if ndim == 1 else 1.8)


@pytest.mark.parametrize(("ndim", "turn"), [(1, 0), (1, 1), (1, 2), (2, 0)])
def test_jacobian_includes_the_walls(ndim, turn):
    setting = problem(ndim, turn)
    grid = kg.Grid([(0, 1)] * ndim, (5, 4)[:ndim])
    operator = operator_of(pose(MODEL, grid=grid, parameters=setting["parameters"], boundary=setting["boundary"]))
    state = np.random.default_rng(0).uniform(1.5, 2.5, operator.size)
    expected = differenced_jacobian(lambda values: operator.rate(values, 0.3), state)
    np.testing.assert_allclose(operator.jacobian(state, 0.3).toarray(), expected, atol=1e-8 * abs(expected).max())


@pytest.mark.parametrize(("ndim", "method"), [(1, "rosenbrock"), (2, "rosenbrock"), (2, "rkc")])
def test_stiff_methods_agree_with_the_explicit_pair(ndim, method):
    stiff, explicit = (errors(ndim, 0, 15, 0.1, method=name, rtol=1e-8) for name in (method, "rk"))
    np.testing.assert_allclose(stiff, explicit, atol=2e-7)


@pytest.mark.parametrize(("ndim", "slip"), [(1, True), (2, True), (2, False), (3, True)])
def test_a_vector_field_is_second_order(ndim, slip):
    u, w = sp.Symbol("u", nonnegative=True), kg.vector("w")
    source, forces = sp.Symbol("source"), sp.symbols(f"force:{ndim}")
    axes = AXES[:ndim]
    sideways = (lambda angle: sp.cos(sp.pi * angle)) if slip else (lambda angle: sp.sin(sp.pi * angle))
    exact = {
        u: 2 + sp.prod(sp.cos(sp.pi * axis) for axis in axes),
        w: sp.Matrix([sp.prod(sp.sin(sp.pi * q) if q == axis else sideways(q) for q in axes) for axis in axes]),
    }
    rates = {u: laplacian(u) - div(u * w), w: u * grad(u) / 4 + laplacian(w) / 2 - u * w}
    push = sum(force * grad(axis) for force, axis in zip(forces, axes, strict=True))
    model = kg.Model({u: rates[u] + source, w: rates[w] + push}, dict.fromkeys([source, *forces], 0))
    balance = {
        source: -continuous(rates[u], exact, ndim),
        **dict(zip(forces, -continuous(rates[w], exact, ndim), strict=True)),
    }

    def error(cells):
        grid = kg.Grid([(0, 1)] * ndim, cells)
        boundary = None if slip else {w: kg.Dirichlet(0)}
        initial = {u: exact[u], w: list(exact[w])}
        run = kg.simulate(
            model, grid=grid, initial=initial, boundary=boundary, parameters=balance, until=0.05, method="rk"
        )
        vector = np.stack([on_grid(part, grid) for part in exact[w]], axis=-1).squeeze()
        return abs(run["u"][-1] - on_grid(exact[u], grid)).max(), abs(run["w"][-1].values - vector).max()

    np.testing.assert_allclose(orders([error(16), error(32)]), 2, atol=0.1)
