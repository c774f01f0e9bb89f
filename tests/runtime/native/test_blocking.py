"""Running many stages in one pass, over tiles and threads, changes nothing."""

import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen import div, grad, t, x
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.problem.resolver import pose

u, v = sp.symbols("u v", nonnegative=True)
K = sp.Symbol("K")
MODEL = kg.Model(
    {u: kg.kinesis(u, D=0.1) + u * (K - v), v: 0.2 * kg.laplacian(v) - div(v * grad(u)) + sp.cos(t) ** 2}, {K: 1}
)
# Long enough along each axis in turn to be cut into tiles.
SHAPES = [(70001,), (1,), (150, 230), (3, 2500), (400, 3), (21, 75, 23), (5, 150, 170), (5, 3, 700)]


def setting(shape, kind):
    rng = np.random.default_rng(0)
    mask = rng.random(shape) < 0.8 if kind == "coast" else None
    grid = kg.Grid([(0, n) for n in shape], shape, periodic=kind == "periodic", mask=mask)
    walls = {u: kg.Dirichlet(1 + sp.sin(x) / 2), v: kg.Robin(1, 1, 1)} if kind == "coast" and min(shape) >= 3 else None
    initial = {u: rng.uniform(0.5, 1, shape), v: rng.uniform(0.5, 1, shape)}
    return {"grid": grid, "boundary": walls, "parameters": {K: rng.uniform(1, 2, shape)}, "initial": initial}


@pytest.mark.parametrize("kind", ["closed", "periodic", "coast"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_fused_steps_equal_plain_ones(shape, kind):
    given, dt, steps = setting(shape, kind), 0.01, 37
    operator = operator_of(pose(MODEL, grid=given["grid"], parameters=given["parameters"], boundary=given["boundary"]))
    euler = rk4 = np.ravel(list(given["initial"].values())) * operator.layout.active
    for time in dt * np.arange(steps):
        euler = euler + dt * operator.rate(euler, time)
        slopes = [operator.rate(rk4, time)]
        for node in (0.5, 0.5, 1):
            slopes.append(operator.rate(rk4 + node * dt * slopes[-1], time + node * dt))
        rk4 = rk4 + dt / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    for method, expected in (("euler", euler), ("rk4", rk4)):
        run = kg.simulate(MODEL, until=steps * dt, every=1, method=method, dt=dt, **given)
        np.testing.assert_allclose(np.nan_to_num([run["u"][-1], run["v"][-1]]).ravel(), expected, rtol=1e-13)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("name", "shape", "dt"), [("leslie_gower", (30, 100, 130), 0.01), ("plankton_kinesis", (90, 900), 0.005)], ids=str
)
def test_results_do_not_depend_on_the_cache(name, shape, dt, periodic, monkeypatch):
    model, grid = kg.load(name), kg.Grid([(0, n) for n in shape], shape, periodic=periodic)
    initial = dict(zip(model.fields, np.random.default_rng(0).uniform(0.3, 0.5, (2, *shape)), strict=True))
    walls = None if periodic else dict.fromkeys(model.fields, kg.Dirichlet(0.4))
    runs, depths = [], set()
    for size in (0, 2**21):
        monkeypatch.setattr("kinegen.runtime.operators.stencil.l2_cache", lambda size=size: size)
        depths.add(operator_of(pose(model, grid=grid, boundary=walls)).bound().depth)
        given = {"grid": grid, "boundary": walls, "initial": initial, "until": 29 * dt, "every": 1, "dt": dt}
        runs.append([kg.simulate(model, method=method, **given).to_array() for method in ("euler", "rk4", "rkc")])
    np.testing.assert_allclose(*runs, rtol=1e-13)
    if len(shape) == 3 and not periodic:
        assert len(depths) == 2


@pytest.mark.parametrize(
    ("method", "shape"),
    [
        *((method, (260, 270)) for method in ("auto", "rk4", "rkc", "imex", "rosenbrock")),
        ("rk", (70001,)),
        ("rk", (50, 40, 40)),
    ],
    ids=str,
)
def test_results_do_not_depend_on_the_threads(method, shape):
    given = setting(shape, "coast" if len(shape) == 2 else "periodic")
    one, *others = (
        kg.simulate(MODEL, until=0.1, every=1, rtol=1e-3, method=method, threads=n, **given) for n in (1, 2, 3, 7)
    )
    assert all(one.equals(other) for other in others)


def test_subnormal_numbers_survive_a_run():
    kg.simulate(MODEL, until=0.1, threads=2, **setting((260, 270), "closed"))
    assert (np.array([np.finfo(float).tiny]) / 2).view(np.int64)[0] == 2**51
