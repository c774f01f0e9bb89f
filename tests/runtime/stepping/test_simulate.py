"""What a run returns, and the ways of setting one up."""

import json

import numpy as np
import pytest
import sympy as sp
import xarray

import kinegen as kg
from kinegen import div, grad, laplacian, t, x, y

u, v = sp.symbols("u v", nonnegative=True)
K, D = sp.symbols("K D")
LOGISTIC = kg.Model({u: div(D * grad(u)) + u * (K - u)}, {K: 1, D: 1})
LINE, SQUARE = kg.Grid([(0, 4)], 8), kg.Grid([(0, 4), (0, 3)], (8, 6))


def test_frames_land_on_the_times_asked_for():
    run = kg.simulate(LOGISTIC, initial={u: 0.1}, until=300, every=0.01, dt=0.001, method="rk4")
    np.testing.assert_array_equal(run["time"], np.arange(30001) / 100)
    np.testing.assert_allclose(run["u"], 1 / (1 + 9 * np.exp(-run["time"])), rtol=1e-12)
    assert run.attrs["steps"] == 300000 and run["u"].dims == ("time",)


@pytest.mark.parametrize(
    ("every", "times"), [(0.4, [0, 0.4, 0.8, 1.05]), (5, [0, 1.05]), ([0.7, 0.25], [0, 0.25, 0.7, 1.05])]
)
def test_an_end_that_is_no_multiple_of_the_step(every, times):
    run = kg.simulate(kg.Model({u: 2 * t}), initial={u: 0}, until=1.05, every=every, dt=0.3, method="rk4")
    assert run["time"].values.tolist() == times
    np.testing.assert_allclose(run["u"], run["time"] ** 2, rtol=1e-14)


def test_totals_more_often_than_frames():
    run = kg.simulate(LOGISTIC, grid=SQUARE, initial={u: 0.1}, until=3, every=1, totals_every=0.1)
    assert run["u"].dims == ("time", "x", "y") and run["u"].shape == (4, 8, 6)
    np.testing.assert_allclose(run["total_u"], 12 / (1 + 9 * np.exp(-np.arange(31) / 10)), rtol=1e-6)


def test_a_file_holds_the_run_and_what_made_it(tmp_path):
    arguments = {"grid": kg.Grid([(-50, 50)], 50), "parameters": {"nu": 0.02}, "until": 1}
    kg.simulate("plankton_kinesis", out=tmp_path / "run.nc", **arguments)
    with xarray.open_dataset(tmp_path / "run.nc") as stored:
        np.testing.assert_array_equal(stored["P"], kg.simulate("plankton_kinesis", **arguments)["P"])
        assert "grazing = " in stored.attrs["spec"] and json.loads(stored.attrs["parameters"])["nu"] == 0.02
        assert stored.attrs["method"] == "rk" and sp.__version__ in stored.attrs["versions"]
    with pytest.raises(kg.KinegenError, match="overwrite=True"):
        kg.simulate("plankton_kinesis", out=tmp_path / "run.nc", **arguments)


@pytest.mark.parametrize("convert", [lambda a: a, lambda a: a.astype(np.float32), np.asfortranarray, np.ndarray.tolist])
def test_number_types_do_not_matter(convert):
    start = np.arange(48).reshape(8, 6) % 5
    whole = {"parameters": {K: np.int64(2), D: sp.Integer(1)}, "until": 2, "every": 1, "dt": sp.Rational(1, 32)}
    floats = {"parameters": {K: 2.0, D: 1.0}, "until": 2.0, "every": 1.0, "dt": 0.03125}
    given = kg.simulate(LOGISTIC, grid=SQUARE, initial={u: convert(start)}, **whole)
    assert given.equals(kg.simulate(LOGISTIC, grid=SQUARE, initial={"u": start.astype(float)}, **floats))


def test_noise_is_seeded_and_each_call_is_its_own():
    model = kg.Model({u: laplacian(u), v: laplacian(v)})
    grid, initial = kg.Grid([(0, 4000)], 4000), {u: 1 + kg.noise(), v: 1 + kg.noise()}
    a, b, c = (kg.simulate(model, grid=grid, initial=initial, until=0.1, seed=seed).isel(time=0) for seed in (1, 1, 2))
    assert a.equals(b) and not a.equals(c)
    assert abs(np.corrcoef(a["u"], a["v"])[0, 1]) < 0.05
    np.testing.assert_allclose(np.quantile(a["u"], [0, 0.5, 1]), [0, 1, 2], atol=0.05)


def test_a_run_starts_from_an_equilibrium_or_from_another_run():
    rest = kg.simulate(LOGISTIC, grid=LINE, initial={u: kg.steady(u) / 2}, parameters={K: 6}, until=1)
    assert (rest["u"][0] == 3).all()
    with pytest.warns(kg.KinegenWarning, match="K was 6, and here it is 1"):
        assert (kg.simulate(LOGISTIC, grid=LINE, initial=rest, until=1)["u"][0] == rest["u"][-1]).all()
    assert (kg.simulate(LOGISTIC, initial=kg.equilibria(LOGISTIC)[-1], until=1)["u"] == 1).all()


AWKWARD = ["E", "I", "S", "N", "gamma", "lambda", "in", "int", "y0", "j1", "x", "t", "k", "dx", "θ", "D_{u}",
           "time", "i", "c", "state", "exp", "errno", "WIDTH", "__x", "1st", "a b"]  # fmt: skip


def test_awkward_names_of_fields(tmp_path):
    fields = [sp.Symbol(name) for name in AWKWARD if name != "__x"]
    model = kg.Model({f: laplacian(f) - f / (n + 5) for n, f in enumerate(fields)})
    run = kg.simulate(model, grid=LINE, initial=dict.fromkeys(fields, 1), until=10, out=tmp_path / "run.nc")
    assert run["x"].dims == ("time_", "x_")
    for n, f in enumerate(fields):
        np.testing.assert_allclose(run[f.name][-1], np.exp(-10 / (n + 5)), rtol=1e-6)


def test_awkward_names_of_parameters_never_become_code():
    names = [*AWKWARD, 'a"\nimport os; os.abort() #', "'''", "$x{}", "\\"]
    values = {sp.Symbol(name): n for n, name in enumerate(names)}
    model = kg.Model({u: laplacian(u) + sum(p * u ** (n % 2) for p, n in values.items()) / 1000}, values)
    start = kg.simulate(model, grid=LINE, initial={u: 1}, until=0.001, dt=0.001, method="euler")
    np.testing.assert_allclose(start["u"][-1], 1 + sum(values.values()) / 1e6, rtol=1e-14)


def test_a_name_that_no_file_can_hold_is_refused_by_name(tmp_path):
    odd = sp.Symbol("a\nb")
    assert float(kg.simulate(kg.Model({odd: -odd}), initial={odd: 1}, until=1)["a\nb"][-1]) == pytest.approx(np.exp(-1))
    with pytest.raises(kg.KinegenError, match=r"a\\nb"):
        kg.simulate(kg.Model({odd: -odd}), initial={odd: 1}, until=1, out=tmp_path / "run.nc")


def test_a_landscape_as_an_expression_an_array_or_a_file(tmp_path):
    array = 1 + np.outer(SQUARE.centres[0], SQUARE.centres[1])
    np.save(tmp_path / "K.npy", array)
    landscapes = (1 + x * y, array, tmp_path / "K.npy")
    runs = [kg.simulate(LOGISTIC, grid=SQUARE, initial={u: 1}, parameters={K: k, D: 0}, until=30) for k in landscapes]
    assert runs[0].equals(runs[1]) and runs[0].equals(runs[2])
    np.testing.assert_allclose(runs[0]["u"][-1], array, rtol=1e-6)


def test_a_parameter_that_varies_keeps_its_place_in_the_operator():
    model = kg.Model({u: laplacian(D * u), v: D * laplacian(v)}, {D: 1})
    last = kg.simulate(model, grid=LINE, initial={u: 1, v: x}, parameters={D: 1 + x}, until=500).isel(time=-1)
    weights = 1 / (1 + last["x"])
    np.testing.assert_allclose(last["u"], weights / weights.mean(), rtol=1e-6)
    np.testing.assert_allclose(last["v"], float((weights * last["x"]).sum() / weights.sum()), rtol=1e-6)


def test_a_seasonal_landscape():
    run = kg.simulate(kg.Model({u: K * u}, {K: sp.cos(x - t)}), grid=LINE, initial={u: 1}, until=7)
    exact = np.exp(np.sin(run["time"] - run["x"]) + np.sin(run["x"]))
    np.testing.assert_allclose(run["u"], exact, rtol=1e-5)


@pytest.mark.parametrize("method", ["rk", "rkc", "imex", "rosenbrock"])
def test_a_masked_box_is_the_smaller_box(method):
    model = kg.Model({u: kg.kinesis(u, D=1) - div(u * grad(v)) + u * (1 - u / v), v: laplacian(v) + sp.log(u)})
    arguments = {"initial": {u: 1 + x * y / 9, v: 2 + sp.cos(x)}, "until": 0.5, "method": method, "rtol": 1e-8}
    masked = kg.simulate(model, grid=kg.Grid(SQUARE.bounds, SQUARE.cells, mask=(x > 1) & (y < 2)), **arguments)
    small = kg.simulate(model, grid=kg.Grid([(1, 4), (0, 2)], (6, 4)), **arguments)
    np.testing.assert_allclose(masked["u"][:, 2:, :4], small["u"], rtol=1e-7)
    np.testing.assert_allclose(masked["total_u"], small["total_u"], rtol=1e-7)
    assert masked["u"][:, :2].isnull().all() and masked["u"][:, :, 4:].isnull().all()


def test_nothing_crosses_a_coast():
    islands = kg.Grid([(-2, 2), (-1, 1)], (40, 20), periodic=True, mask=(abs(x) - 1) ** 2 + y**2 < 0.7)
    last = kg.simulate(kg.Model({u: laplacian(u)}), grid=islands, initial={u: 2 + x}, until=50).isel(time=-1)
    np.testing.assert_allclose(last["u"], (2 + np.sign(last["x"]) + 0 * last["u"]), rtol=1e-7)


def test_stopping_at_extinction_finds_the_moment():
    run = kg.simulate(kg.Model({u: laplacian(u) - u}), grid=LINE, initial={u: 2}, until=100, stop=u < 1e-6)
    assert float(run["time"][-1]) == pytest.approx(np.log(2e6), rel=1e-6) and run.attrs["status"] == "stopped"


def test_stopping_notices_an_event_between_frames():
    run = kg.simulate("prey_refuge", until=1e5, every=1e4, stop=lambda _, fields: fields["X"] < 1e-6)
    assert len(run["time"]) == 2 and float(run["X"][-1]) == pytest.approx(1e-6, rel=1e-6)


def test_stopping_at_a_steady_state_waits_for_a_rare_invader():
    run = kg.simulate(LOGISTIC, grid=LINE, initial={u: 1e-60}, until=2000, stop="steady")
    assert 140 < run["time"][-1] < 500
    np.testing.assert_allclose(run["u"][-1], 1, rtol=1e-6)
    assert kg.simulate("prey_refuge", stop="steady").attrs["status"] == "finished"


@pytest.mark.slow
def test_a_food_web_of_twenty_species():
    species, rng = sp.symbols("n:20", nonnegative=True), np.random.default_rng(0)
    attack = np.triu(rng.uniform(0, 0.3, (20, 20)), 1)
    eaten = {
        (i, j): attack[i, j] * species[i] * species[j] / (1 + sum(attack[:, j] * species))
        for i, j in np.argwhere(attack)
    }
    rates = {
        n: n * (1 - n) + sum(f / 2 if j == own else -f for (i, j), f in eaten.items() if own in (i, j))
        for own, n in enumerate(species)
    }
    model = kg.Model({n: rate + laplacian(n) for n, rate in rates.items()})
    run = kg.simulate(model, grid=LINE, initial=dict.fromkeys(species, 0.5), until=40)
    last = {n: float(run[n.name][-1, 0]) for n in species}
    assert max(abs(rate.xreplace(last)) for rate in rates.values()) < 1e-3 < last[species[-1]]
