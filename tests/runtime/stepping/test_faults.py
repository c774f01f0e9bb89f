"""A run that cannot be right stops and says why."""

import re

import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen import laplacian, t, x

u, w = sp.Symbol("u", nonnegative=True), sp.Symbol("w")
HEAT = kg.Model({u: 2 * laplacian(u)})
LINE = {"grid": kg.Grid([(0, 1)], 50), "initial": {u: sp.Heaviside(0.5 - x)}, "until": 0.1}


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_an_unstable_step_is_refused_with_one_that_works(method, tmp_path):
    with pytest.raises(kg.KinegenError, match="unstable") as refusal:
        kg.simulate(HEAT, method=method, dt=0.02**2 / 2, out=tmp_path / "run.nc", **LINE)
    assert not list(tmp_path.iterdir())
    offered = float(re.search(r"dt=(\S+) or less", str(refusal.value))[1])
    np.testing.assert_allclose(kg.simulate(HEAT, method=method, dt=offered, **LINE)["u"][-1], 0.5, atol=0.1)


def test_a_step_just_inside_the_limit_is_allowed():
    assert kg.simulate(HEAT, method="euler", dt=0.02**2 / 4, **LINE).attrs["steps"] == 1000


def test_a_step_that_turns_unstable_stops_the_run():
    model = kg.Model({w: (1 + t) * laplacian(w)})
    with pytest.raises(kg.RunError, match=r"unstable for euler at t=0\.[4-7]"):
        kg.simulate(model, grid=LINE["grid"], initial={w: x}, until=1, method="euler", dt=0.02**2 / 3)


def test_auto_with_a_long_fixed_step_goes_implicit():
    run = kg.simulate(HEAT, **{**LINE, "initial": {u: 1 + sp.cos(sp.pi * x)}}, dt=0.005)
    assert run.attrs["method"] == "rosenbrock" and run.attrs["steps"] == 20


@pytest.mark.parametrize(
    "arguments", [{}, {"method": "rosenbrock"}, {"method": "euler", "dt": 1e-4}, {"dt": 1e-3}], ids=str
)
def test_blow_up_names_the_time_and_field_and_keeps_the_frames(arguments, tmp_path):
    with pytest.raises(kg.RunError, match=r"t=(1\b|1\.00|0\.99)") as failure:
        kg.simulate(kg.Model({w: 1, u: u**2}), initial={u: 1, w: 0}, until=2, out=tmp_path / "run.nc", **arguments)
    assert re.search(r"\bu\b", str(failure.value))
    for run in (failure.value.run, kg.open_result(tmp_path / "run.nc")):
        np.testing.assert_allclose(run["u"][:46], 1 / (1 - run["time"][:46]), rtol=3e-3)
        assert run.attrs["status"] == "failed" and 50 <= len(run["time"]) <= 51


@pytest.mark.parametrize("arguments", [{}, {"method": "rk4", "dt": 0.03}], ids=str)
def test_equations_that_make_a_density_negative(arguments):
    with pytest.raises(kg.RunError, match=r"t=(0\.5|0\.49999).*density u below zero"):
        kg.simulate(kg.Model({u: -2}), initial={u: 1}, until=1, **arguments)


def test_a_rate_that_is_not_finite_at_the_start():
    with pytest.raises(kg.KinegenError, match=r"rate of u is not finite at t=0 at x=0\.51, where u=0"):
        kg.simulate(kg.Model({u: laplacian(u) + 1 / u}), **LINE)


def test_a_root_of_a_negative_number():
    with pytest.raises(kg.RunError, match=r"At t=(1|0\.9999\d*) w stops being finite"):
        kg.simulate(kg.Model({w: sp.sqrt(1 - t)}), initial={w: 0}, until=2)


def test_backward_diffusion():
    with pytest.raises(kg.KinegenError, match=r"diffusivity of u.*negative"):
        kg.simulate(kg.Model({u: -laplacian(u)}), **LINE)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dt": 1e-14}, r"1e\+13 steps"),
        ({"every": 1e-12}, r"1e\+11 times"),
        ({"grid": kg.Grid([(0, 1)] * 3, 20000)}, "TB of memory"),
        ({"grid": kg.Grid([(0, 1)] * 2, 2000), "every": 1e-7}, "TB of memory"),
        ({"until": -1}, "until must be"),
        ({"until": float("nan")}, "until must be"),
        ({"method": "rk45"}, "Did you mean 'rk4'"),
        ({"rtol": 1e-20}, "rtol must lie"),
        ({"threads": 0}, "threads must be"),
        ({"seed": -1}, "seed must be"),
        ({"scenario": "main"}, "no scenario 'main'"),
        ({"initial": {"U": 1}}, "Did you mean 'u'"),
        ({"initial": {}}, "no initial value for u"),
        ({"initial": {u: x - 0.5}}, r"non-negative, but is -0\.49 at x=0\.01"),
        ({"initial": {u: kg.y}}, "no y axis"),
        ({"initial": {u: np.ones(49)}}, "49"),
        ({"initial": {u: u + 1}}, "uses the field u"),
        ({"boundary": {u: 0}}, "must be NoFlux"),
        ({"boundary": {u: {"y-": kg.NoFlux()}}}, "not a wall"),
        ({"boundary": {u: kg.Dirichlet(1)}, "grid": kg.Grid([(0, 1)], 9, periodic=True)}, "periodic"),
        ({"grid": kg.Grid([(0, 1)], 9, mask=x > 2)}, "no habitat"),
        ({"stop": "never"}, "stop must be"),
        ({"stop": lambda fields: True}, r"a function of \(t, fields\)"),
        ({"atol": np.array([1e-9, 1e-6])}, "one number for all fields"),
        ({"grid": np.linspace(0, 1, 5)}, "Grid"),
        ({"out": "no/such/folder/run.nc"}, "folder"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(kg.KinegenError, match=message):
        kg.simulate(HEAT, **{**LINE, **arguments})
