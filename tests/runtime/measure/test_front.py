import json
import math

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import kinegen as kg
from kinegen import Grid, div, grad, laplacian, x, y

u, v = sp.symbols("u v", nonnegative=True)
a, c = sp.symbols("a c")
DRIFTING = kg.Model({u: laplacian(u) - div(c * u * grad(x)) + u * (1 - u)}, {c: 0})
CUBIC = kg.Model({u: laplacian(u) + u * (1 - u) * (u - a)}, {a: 0.25})
STEP = {"grid": Grid([(0, 100)], 800), "initial": {u: sp.Heaviside(40 - x)}, "until": 80}


@pytest.mark.parametrize(
    ("alpha", "speed", "kind"),
    [(0, 2, "pulled"), (1, 2 * math.exp(-0.5), "pulled"), (2, 0.74505, "pushed"), (3, 0.51363, "pushed")],
)
def test_fronts_with_kinesis(alpha, speed, kind):
    found = kg.front_speed(kg.simulate("kpp_kinesis", parameters={"alpha": alpha}), "u")
    assert abs(found - speed) < min(0.002 * speed, 2 * found.uncertainty)
    assert found.uncertainty < 0.005 * speed
    assert (found.kind, found.axis, found.direction) == (kind, "x", 1)
    assert found.linear_speed == pytest.approx(2 * math.exp(-alpha / 2), rel=1e-8)
    assert (found.latest < 0.995 * speed) == (kind == "pulled")


@pytest.mark.parametrize("threshold", [0.25, 0.5, 0.7, -0.2])
def test_the_cubic_front_has_its_exact_speed(threshold):
    found = kg.front_speed(kg.simulate(CUBIC, parameters={a: threshold}, **STEP), u, towards="x+")
    assert found == pytest.approx((1 - 2 * threshold) / math.sqrt(2), abs=2e-3)
    assert found.kind == "pushed"
    assert found.linear_speed == (None if threshold > 0 else pytest.approx(2 * math.sqrt(-threshold)))


def test_a_retreat_is_an_advance_of_the_other_state():
    found = kg.front_speed(kg.simulate(CUBIC, parameters={a: 0.7}, **STEP), level=0.3)
    assert (found.direction, found.value) == (-1, pytest.approx(0.4 / math.sqrt(2), rel=2e-3))


@pytest.mark.parametrize("periodic", [False, True])
def test_drift_parts_the_two_fronts_of_a_patch(periodic, tmp_path):
    grid = Grid([(-150, 150)], 2400, periodic)
    kg.simulate(
        DRIFTING, grid=grid, initial={u: sp.exp(-(x**2))}, parameters={c: -0.5}, until=55, out=tmp_path / "r.nc"
    )
    fastest, other = (kg.front_speed(tmp_path / "r.nc", towards=side) for side in (None, "x+"))
    assert (fastest.direction, fastest.kind, other.kind) == (-1, "pulled", "pulled")
    assert [fastest, other] == pytest.approx([2.5, 1.5], rel=4e-3)
    assert [fastest.linear_speed, other.linear_speed] == pytest.approx([2.5, 1.5])


def test_frames_after_the_wall_is_reached_are_left_out():
    found = kg.front_speed(kg.simulate("kpp_kinesis", parameters={"alpha": 0}, until=200, grid=Grid([(0, 150)], 1500)))
    assert found == pytest.approx(2, rel=3e-3)
    assert found.times[-1] < 75
    assert "wall" in repr(found)


def test_a_shallow_tail_is_not_called_pushed():
    run = kg.simulate(DRIFTING, grid=Grid([(0, 200)], 1000), initial={u: 1 / (1 + sp.exp(x / 2))}, until=50)
    found = kg.front_speed(run)
    assert (found.value, found.kind) == (pytest.approx(2.5, rel=2e-3), "undecided")


def test_a_predator_invades_its_prey():
    model = kg.Model({u: laplacian(u) + u * (1 - u - v), v: laplacian(v) + v * (u - 0.5)})
    run = kg.simulate(model, grid=Grid([(0, 200)], 1000), initial={u: 1, v: sp.Heaviside(5 - x) / 2}, until=120)
    for field in "uv":
        found = kg.front_speed(run, field)
        assert (found.value, found.kind) == (pytest.approx(math.sqrt(2), rel=4e-3), "pulled")


def test_a_circular_front_tends_to_the_planar_speed():
    initial = {u: sp.Heaviside(100 - x**2 - y**2)}
    found = kg.front_speed(kg.simulate(CUBIC, grid=Grid([(0, 70)] * 2, 140), initial=initial, until=130))
    exact = 0.5 / math.sqrt(2)
    assert abs(found - exact) < min(abs(found.latest - exact) / 2, 2 * found.uncertainty)


def drawn(positions, times):
    places = np.linspace(0, 500, 2000)
    values = (1 - np.tanh(places - positions[:, None])) / 2
    return xr.Dataset({"u": (("time", "x"), values)}, {"time": times, "x": places})


@settings(max_examples=15)
@given(st.floats(0.5, 4), st.floats(0.5, 3), st.integers(30, 200))
def test_a_logarithmic_lag_is_taken_out(speed, lag, frames):
    times = np.linspace(0, 100, frames)
    found = kg.front_speed(drawn(20 + speed * times - lag * np.log(1 + times), times))
    assert found == pytest.approx(speed, abs=lag / 1000)
    assert (found.kind, found.linear_speed) == ("undecided", None)
    assert json.loads(json.dumps(found)) == found.value == float(str(found))


def test_a_pulsating_front_has_its_mean_speed():
    times = np.linspace(0, 200, 101)
    found = kg.front_speed(drawn(20 + times + np.sin(0.7 * times), times))
    assert abs(found - 1) < min(found.uncertainty, 0.005)


def test_an_accelerating_front_is_warned_of():
    times = np.linspace(0, 100, 50)
    with pytest.warns(kg.KinegenWarning, match="not settled"):
        kg.front_speed(drawn(20 + times**2 / 30, times))


def test_bad_input():
    times = np.linspace(0, 10, 20)
    run = drawn(20 + times, times)
    for arguments, options, message in [
        ((run, "w"), {}, "no field 'w'"),
        ((run.isel(x=0),), {}, "on a grid"),
        ((run.isel(time=slice(3)),), {}, "more frames"),
        ((run * 0,), {}, "no front"),
        ((run,), {"level": 2}, "no front through 2"),
        ((run,), {"towards": "y+"}, "x\\+, x-"),
        ((run["u"],), {}, "takes a run"),
    ]:
        with pytest.raises(kg.KinegenError, match=message):
            kg.front_speed(*arguments, **options)


@pytest.mark.parametrize(("drift", "accuracy"), [(1, None), (-1, None), (3, None), (1, 1e-4)])
def test_a_drifting_front_is_pulled_within_its_uncertainty(drift, accuracy):
    start = {u: sp.Heaviside(10 - x)}
    grid = Grid([(0, 300)], 1500)
    run = kg.simulate(DRIFTING, grid=grid, initial=start, parameters={c: drift}, until=50, accuracy=accuracy)
    found = kg.front_speed(run, towards="x+")
    assert found.kind == "pulled" and abs(found - (2 + drift)) <= found.uncertainty < 0.03
    assert accuracy is None or found.grid_error < 1e-3
