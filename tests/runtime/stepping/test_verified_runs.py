"""accuracy= with stop rules, files, sweeps and grids that have no cells; and where it cannot be had."""

import json
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from known_solutions import BISTABLE, BURGERS, KNOWN, LINEAR, D, r, spread, step, u
from scipy.integrate import solve_ivp

import kinegen as kg
from kinegen import Grid, x
from kinegen.runtime.io.results.records import FileRecord
from kinegen.runtime.stepping.accuracy import ladder

FIXTURES = Path(__file__).parents[2] / "fixtures"
LINE = Grid([(0, np.pi)], 10)
RIPPLE = {"grid": LINE, "initial": {u: 2 + sp.cos(x)}, "until": 1}
FRONT = {"grid": Grid([(0, 60)], 60), "initial": {u: step(x < 5)}, "every": 1, "accuracy": 1e-4}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(ladder, "SPECULATIVE_SECONDS", 0.05)
    monkeypatch.setattr(ladder, "PROMISING_SECONDS", 0.1)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(ladder, "_HELD_NUMBERS", 1000)


# What is asked for.


@pytest.mark.parametrize("accuracy", [0, -1e-3, 1, np.nan, "1e-3", True])
def test_a_bad_accuracy_is_refused(accuracy):
    with pytest.raises(kg.KinegenError, match="accuracy"):
        kg.simulate(LINEAR, **RIPPLE, accuracy=accuracy)


def test_arguments_outrank_a_scenarios_way_of_stepping():
    with pytest.raises(kg.KinegenError, match="Leave out dt"):
        kg.simulate(LINEAR, **RIPPLE, accuracy=1e-3, dt=0.01)
    fixed, accurate = kg.Scenario(**RIPPLE, dt=0.01, method="euler"), kg.Scenario(**RIPPLE, accuracy=1e-5)
    assert kg.simulate(LINEAR, fixed, accuracy=1e-5).equals(kg.simulate(LINEAR, accurate))
    assert "estimated_error" not in kg.simulate(LINEAR, accurate, dt=0.01).attrs


def test_a_named_method_is_used():
    run = kg.simulate(LINEAR, **RIPPLE, accuracy=1e-6, method="rosenbrock")
    assert run.attrs["method"] == "rosenbrock"
    np.testing.assert_allclose(run["u"][-1], 2 + np.cos(run["x"]) / np.e, atol=3e-6, rtol=0)


def test_a_lyapunov_exponent_says_that_it_has_no_accuracy():
    with pytest.warns(kg.KinegenWarning, match="keeps its grid"):
        kg.lyapunov(BISTABLE, grid=None, initial={u: 0.5}, until=20, accuracy=1e-4)


def test_the_first_frame_and_the_noise_are_those_of_a_plain_run():
    settings = {"grid": Grid([(0, 16)], 16), "initial": {u: 2 + kg.noise()}, "until": 1, "every": 1, "seed": 7}
    run = kg.simulate(LINEAR, **settings, accuracy=1e-6)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kg.KinegenWarning)
        first = kg.simulate(LINEAR, **settings)["u"].values[0]
    np.testing.assert_array_equal(run["u"][0], first)
    blocks = enumerate(np.concatenate([first[::-1], first, first[::-1]]), -16)
    exact = sum(h * (spread(run["x"].values - low - 1, 1) - spread(run["x"].values - low, 1)) for low, h in blocks)
    np.testing.assert_allclose(run["u"][1], exact, atol=2e-6, rtol=0)


def test_totals_are_true_integrals_at_their_own_times():
    start = {u: sp.exp(-((x - 1) ** 2) / 0.01)}
    run = kg.simulate(
        LINEAR, grid=LINE, initial=start, parameters={r: -1}, until=1, every=0.5, totals_every=0.03, accuracy=1e-5
    )
    np.testing.assert_allclose(run["total_u"], 0.1 * np.sqrt(np.pi) * np.exp(-run["total_time"]), atol=2e-6, rtol=0)


def test_ground_beyond_a_closed_road_stays_exactly_empty():
    road = np.where(np.arange(20) == 10, 0.0, 1.0)
    run = kg.simulate(
        kg.Model({u: kg.div(D * kg.grad(u)) + u * (1 - u)}, {D: 1}),
        grid=Grid([(0, 20)], 20),
        initial={u: step(x < 2)},
        parameters={D: road},
        until=60,
        accuracy=1e-3,
    )
    assert (run["u"][:, 10:] == 0).all()
    np.testing.assert_allclose(run["u"][-1, :10], 1, atol=1e-3)


def test_round_off_founds_no_population_ahead_of_a_front():
    settings = {"initial": {u: sp.exp(-(x**2))}, "until": 45, "every": 15, "accuracy": 1e-2}
    run = kg.simulate(BISTABLE, grid=Grid([(0, 200)], 200), **settings)
    assert run["u"].min() >= 0 and run["u"][-1, 130:].max() < 1e-12
    with pytest.raises(kg.RunError, match="found a population"):
        kg.simulate(BISTABLE, grid=Grid([(0, 200)], 200, space="spectral"), **settings)


def test_a_river_population_is_washed_out():
    river = kg.Model({u: 0.1 * kg.laplacian(u) - kg.div(u * kg.grad(x)) + u * (1 - u)})
    walls = {u: {"x+": kg.Robin(0, 1, 0)}}
    run = kg.simulate(
        river, grid=Grid([(0, 20)], 20), initial={u: 1}, boundary=walls, until=100, every=10, accuracy=1e-2
    )
    assert run["u"][-1].max() < 1e-6


def test_stiff_reactions_go_to_implicit_steps():
    run = kg.simulate(
        BISTABLE, grid=LINE, initial={u: 1 + 0.1 * sp.cos(x)}, parameters={r: 1e6}, until=50, accuracy=1e-4
    )
    assert run.attrs["steps"] < 10_000
    np.testing.assert_allclose(run["u"][1:], 1, atol=1e-4)


# A grid with no cells.


def test_a_box_alone_gets_cells_that_show_the_solution():
    run = kg.simulate(LINEAR, grid=Grid([(0, 1)]), initial={u: 2 + sp.cos(150 * sp.pi * x)}, until=1e-6)
    assert run.attrs["accuracy"] == 1e-3 and run.sizes["x"] >= 300
    exact = 2 + np.cos(150 * np.pi * run["x"]) * np.exp(-((150 * np.pi) ** 2) * 1e-6)
    np.testing.assert_allclose(run["u"][-1], exact, atol=3e-3, rtol=0)
    later = kg.simulate(LINEAR, grid=Grid([(0, 1)]), initial=run, until=1e-6)
    assert later.sizes["x"] == run.sizes["x"]


@pytest.mark.parametrize("ndim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_spec_with_a_box_alone_can_be_analysed_checked_and_built(ndim):
    brusselator, box = kg.load("brusselator"), Grid([(0, 10)] * ndim)
    start = {field: kg.steady(field) + kg.noise() / 100 for field in brusselator.fields}
    model = kg.Model(brusselator.equations, brusselator.parameters, {"box": kg.Scenario(grid=box, initial=start)})
    onsets = [kg.threshold(model, {"b": (1, 9)}, grid=grid) for grid in (box, Grid(box.bounds, 30))]
    assert onsets[0].value == onsets[1].value > 4
    assert "turing" in str(kg.analyze(model)).lower()
    assert kg.check(model).passed
    assert "model.pyx" in kg.build(model, compile=False)


def test_what_needs_cells_asks_for_them():
    with pytest.raises(kg.KinegenError, match="needs the grid's cells"):
        kg.spectrum(BISTABLE, grid=Grid([(0, 1)]), at={u: 1})
    with pytest.raises(kg.KinegenError, match="has no cells"):
        kg.simulate(LINEAR, grid=Grid([(0, 1)]), initial={u: "start.csv"}, until=1)


# Stopping.


def test_a_condition_is_met_at_the_right_time():
    run = kg.simulate(LINEAR, **RIPPLE, stop=lambda t, fields: fields["u"][0] < 2.5, accuracy=1e-6)
    assert run.attrs["status"] == "stopped"
    assert run["time"][-1] == pytest.approx(np.log(2 * np.cos(np.pi / 20)), abs=1e-5)
    np.testing.assert_allclose(run["u"], 2 + np.exp(-run["time"]) * np.cos(run["x"]), atol=3e-6, rtol=0)


def test_a_front_stops_where_it_should_across_batches(small_batches):
    known = KNOWN["fisher_wave"]
    run = known.run(1e-4, every=0.25, stop=lambda t, fields: fields["u"][80] > 0.5)
    assert run["time"][-1] == pytest.approx(1.2 * (4.4 / np.sqrt(6) - np.log(np.sqrt(2) - 1)), abs=1e-3)
    assert known.error(run) < 1e-4


def test_a_steady_state_ends_the_run():
    known = KNOWN["piled_against_a_wall"]
    run = known.run(1e-5, until=1e4, every=10, stop="steady")
    assert run.attrs["status"] == "stopped" and run["time"][-1] < 100
    assert known.error(run) < 1e-5


# Where it cannot be had.


def test_chaos_is_accurate_up_to_the_time_that_it_says():
    a, b, c = sp.symbols("a b c")
    lorenz = kg.Model({a: 10 * (b - a), b: a * (28 - c) - b, c: a * b - 8 * c / 3})
    with pytest.warns(kg.KinegenWarning, match="not reached.*holds up to t=.*chaos"):
        run = kg.simulate(lorenz, initial={a: 1, b: 1, c: 20}, until=80, every=0.01, accuracy=1e-4)
    until = run.attrs["accurate_until"]
    assert run.attrs["estimated_error"] > 0.1 and 15 < until < 45 and run["time"][-1] == 80

    def rate(_, s):
        return 10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 * s[2] / 3

    early = run.sel(time=slice(0, 15))
    reference = solve_ivp(rate, (0, 15), (1, 1, 20), "DOP853", early["time"].values, rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(early["a"], reference.y[0], atol=2e-3, rtol=0)


@pytest.mark.parametrize("grid", [None, LINE])
def test_a_blow_up_keeps_the_frames_that_were_verified(grid):
    with pytest.raises(kg.RunError, match=r"without bound.*Up to t=0\.9 the estimated error") as raised:
        kg.simulate(BISTABLE, grid=grid, initial={u: 2}, parameters={r: -np.log(2)}, until=2, every=0.1, accuracy=1e-6)
    run = raised.value.run
    assert run.attrs["accurate_until"] == 0.9 and run.attrs["estimated_error"] < 1e-6
    exact = 1 / (1 - 2 ** (run["time"] - 1))
    assert abs(run["u"] - exact).max() < 1e-6 * exact.max()


def test_a_shock_is_named(impatient):
    ring = Grid([(0, 2 * np.pi)], 50, periodic=True)
    with pytest.warns(kg.KinegenWarning, match="not reached.*jump"):
        run = kg.simulate(
            BURGERS, grid=ring, initial={u: 2 + sp.sin(x)}, parameters={D: 0}, until=2, every=0.25, accuracy=1e-3
        )
    assert 0.5 <= run.attrs["accurate_until"] <= 1 and run.attrs["estimated_error"] > 1e-3


def test_the_memory_is_named(monkeypatch, small_batches):
    monkeypatch.setattr(ladder, "available_memory", lambda: 8 * 50 * 200)
    known = KNOWN["river"]
    with pytest.warns(kg.KinegenWarning, match="not reached.*memory"):
        run = known.run(1e-6)
    assert 1e-6 < known.error(run) < 2 * run.attrs["estimated_error"]


def test_a_field_that_is_gone_by_the_first_frame_is_named():
    with pytest.warns(kg.KinegenWarning, match="u is below 3e-06. Its error is a share of that level"):
        run = kg.simulate(LINEAR, **RIPPLE, parameters={r: -40}, every=1, accuracy=1e-4)
    assert abs(run["u"][-1] - np.exp(-40) * (2 + np.cos(run["x"]) / np.e)).max() < 1e-4 * 3e-6


def test_round_off_is_named():
    with pytest.warns(kg.KinegenWarning, match="round-off"):
        KNOWN["logistic"].run(1e-16)


def test_a_source_that_no_rung_sees_is_not_passed_over(impatient):
    with pytest.warns(kg.KinegenWarning, match="not reached"):
        run = kg.simulate(LINEAR, **RIPPLE, parameters={r: 1e8 * sp.exp(-(((x - 1) / 1e-8) ** 2))}, accuracy=1e-2)
    assert run.attrs["estimated_error"] > 1e-2


# Files.


@pytest.mark.parametrize("name", ["wave_train", "map_of_a_reserve", "mask_of_an_l", "array_of_blocks", "logistic"])
def test_an_extension_is_as_accurate(name, tmp_path):
    known, path = KNOWN[name], tmp_path / "run.nc"
    until = known.arguments["until"]
    short = known.run(1e-5, until=until / 2, out=path)
    assert short.attrs["kinegen_format"] == 2
    longer = kg.resume(path, until)
    assert longer.isel(time=slice(3)).equals(short) and longer.sizes["time"] == 5
    assert known.error(longer) < min(1e-5, 2 * longer.attrs["estimated_error"])


@pytest.mark.parametrize("checkpoints", [1, 4, 8, 12])
def test_an_interrupted_run_resumes_bit_for_bit(checkpoints, tmp_path, monkeypatch, small_batches):
    whole = kg.simulate(BISTABLE, **FRONT, until=10)
    write, count = FileRecord.checkpoint, iter(range(checkpoints - 1))

    def interrupting(record, arrays):
        write(record, arrays)
        if next(count, None) is None:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FileRecord, "checkpoint", interrupting)
        kg.simulate(BISTABLE, **FRONT, until=10, out=tmp_path / "run.nc", checkpoint_every=1e-9)
    resumed = kg.resume(tmp_path / "run.nc")
    assert resumed.equals(whole) and resumed.attrs["estimated_error"] == whole.attrs["estimated_error"]


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path):
    settings = "'brusselator', grid=kg.Grid([(0, 30)] * 2, 48), until=12, every=0.02, accuracy=1e-3, threads=1"
    call = f"import kinegen as kg; kg.simulate({settings}, out=%r, checkpoint_every=0.05)"
    killed, whole = tmp_path / "killed.nc", tmp_path / "whole.nc"
    subprocess.run([sys.executable, "-c", call % str(whole)], check=True, timeout=200)
    with subprocess.Popen([sys.executable, "-c", call % str(killed)]) as process:
        while process.poll() is None and not (killed.exists() and killed.stat().st_size > whole.stat().st_size / 3):
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert kg.open_result(killed).attrs["status"] == "unfinished"
    assert kg.resume(killed).equals(kg.open_result(whole))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames(tmp_path):
    settings = {
        "grid": Grid([(0, np.pi)] * 2, 100),
        "initial": {u: 2 + sp.cos(30 * x)},
        "until": 0.001,
        "accuracy": 1e-3,
    }
    kg.simulate(LINEAR, **settings)
    tracemalloc.start()
    kg.simulate(LINEAR, **settings, every=2e-7, out=tmp_path / "run.nc", read_back=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6 < (tmp_path / "run.nc").stat().st_size / 2


@pytest.mark.parametrize("name", ["accuracy-format-2.nc", "spectral-format-2.nc"])
def test_stored_runs_of_format_2_resume(name, tmp_path):
    run = kg.resume(shutil.copy(FIXTURES / name, tmp_path), until=1)
    assert run.attrs["kinegen_format"] == 2
    np.testing.assert_allclose(run["u"], 2 + np.exp(-run["time"]) * np.cos(run["x"]), atol=3e-5, rtol=0)


# Sweeps.


@pytest.mark.parametrize("measure", [None, ["final", "totals", "extremes"], lambda run: run["u"][-1]])
def test_each_run_of_a_sweep_has_its_estimate(measure):
    result = kg.sweep(LINEAR, {r: [-1, 0.5]}, measure, **RIPPLE, accuracy=1e-6, workers=1)
    last = result["u"].sel(time=1) if "time" in result.dims else result["u"]
    exact = np.exp(result["r"]) * (2 + np.cos(result["x"]) / np.e)
    assert abs(last - exact).max() < 4e-6
    assert result["estimated_error"].dims == ("r",) and (result["estimated_error"] <= 1e-6).all()


def test_a_stored_sweep_knows_its_accuracy(tmp_path):
    settings = {**RIPPLE, "grid": Grid([(0, 3)]), "workers": 1, "out": tmp_path / "sweep.nc"}
    first = kg.sweep(LINEAR, {D: [1, 2]}, "totals", **settings)
    np.testing.assert_allclose(first["total_u"], 6 + np.sin(3), rtol=1e-6)
    assert json.loads(first.attrs["grid"])["cells"] and first.attrs["kinegen_format"] == 2
    assert kg.sweep(LINEAR, {D: [1, 2]}, "totals", **settings).encoding["resumed"] == 2
    with pytest.raises(kg.KinegenError, match="run settings"):
        kg.sweep(LINEAR, {D: [1, 2]}, "totals", **settings, accuracy=1e-4)
