import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from swept_models import GROWTH, GROWTH_SPEC, HEAT, RING, a, b, growth, heat, u

import kinegen as kg
from kinegen.runtime.sweeps import sweep as sweeping
from kinegen.runtime.sweeps.backlog import Backlog
from kinegen.runtime.sweeps.outcome import Outcome


def last(run):
    return run["u"][-1]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_product_has_the_parameters_as_dimensions(workers):
    result = kg.sweep(GROWTH, {a: [-1, 0.5, 2], "b": np.array([0, -1])}, workers=workers, every=0.25)
    assert result["u"].dims == ("a", "b", "time")
    assert_allclose(result["u"], growth(result["a"], result["b"], 1, result["time"]).transpose("a", "b", "time"), 1e-7)
    assert (result["status"] == "finished").all() and result.attrs["status"] == "finished"


def test_a_list_of_runs_lies_along_one_dimension():
    result = kg.sweep(GROWTH, [{"a": 1, "b": -1, u: 3}, {b: -2, "u": 0.5, a: 2}], "final")
    assert result["u"].dims == ("run",) and result["b"].values.tolist() == [-1, -2]
    assert_allclose(result["u"], growth(result["a"], result["b"], result["initial_u"]), 1e-7)


def test_initial_states_are_counted_or_labelled():
    counted = kg.sweep(GROWTH, {"a": [1]}, "final", initial=[{"u": 2}, {u: a + 2}])
    assert_allclose(counted["u"].sel(a=1), [2 * np.e, 3 * np.e], 1e-7)
    labelled = kg.sweep(GROWTH, {"initial": {"rare": {u: 0.1}, "usual": {}, "common": {u: 5}}}, "final", workers=1)
    assert_allclose(labelled["u"].sel(initial=["rare", "usual", "common"]), np.array([0.1, 1, 5]) / np.e, 1e-7)


def test_an_initial_value_follows_the_varied_parameter():
    result = kg.sweep(GROWTH, {"a": [1, 2, 3]}, "final", initial={u: 1 / a}, workers=1)
    assert_allclose(result["u"], np.exp([1, 2, 3]) / [1, 2, 3], 1e-7)


@pytest.mark.parametrize("model, start", [(HEAT, 2 + kg.noise()), (GROWTH, kg.noise())])
def test_a_measure_gets_exactly_the_run_that_simulate_gives(model, start):
    runs = []
    kg.sweep(model, {"a": [-1, 0.5]}, runs.append, seed=[3, 2**40], initial={u: start}, workers=1)
    assert len({float(run["u"][-1].sum()) for run in runs}) == 4
    for run in runs:
        alone = kg.simulate(model, parameters={a: float(run["a"])}, seed=int(run["seed"]), initial={u: start})
        xr.testing.assert_identical(run.drop_vars(["a", "seed"]), alone)


def test_fields_and_totals_on_a_grid():
    result = kg.sweep(HEAT, {"D": [0.5, 2]}, rtol=1e-9)
    assert result["u"].dims == ("D", "time", "x") and json.loads(result.attrs["parameters"]) == {"a": 0}
    assert_allclose(result["u"].isel(time=-1), [heat(0.5), heat(2)], 1e-7)
    assert_allclose(result["total_u"], 4 * np.pi)


def test_a_mask_may_follow_a_varied_parameter():
    grid = kg.Grid(RING.bounds, 32, mask=kg.x < sp.Symbol("D"))
    result = kg.sweep(HEAT, {"D": [np.pi / 2, np.pi]}, ["totals", "extremes"], grid=grid, initial={u: 1})
    assert_allclose(result["total_u"], [np.pi / 2, np.pi])
    assert_allclose(result["min_u"], 1)


def test_whatever_a_measure_returns_is_laid_side_by_side():
    def measure(run):
        n = int(run["a"])
        return {u: last(run), "kind": "odd" * (n % 2), "list": range(n), "early": run["u"][n : n + 2], "none": None}

    result = kg.sweep(GROWTH, {"a": [1, 2]}, measure, every=0.25)
    assert_allclose(result["u"], np.exp([1, 2]), 1e-7)
    assert result["kind"].values.tolist() == ["odd", ""] and "none" not in result
    assert_allclose(result["list"], [[0, np.nan], [0, 1]])
    assert result["time"].values.tolist() == [0.25, 0.5, 0.75]
    assert_allclose(result["early"], np.exp([[0.25, 0.5, np.nan], [np.nan, 1, 1.5]]), 1e-7)


def test_results_are_named_by_key_by_their_own_name_or_measure():
    assert "measure" in kg.sweep(GROWTH, {"a": [1]}, lambda run: 1) and "u" in kg.sweep(GROWTH, {"a": [1]}, last)
    result = kg.sweep(GROWTH, {"a": [1]}, {"status": last, "a": lambda run: 7})
    assert result["a_"].item() == 7 and result["status_"].item() == "finished" and result["a"].item() == 1


def test_a_parameter_may_be_called_time_or_seed():
    time, seed = sp.symbols("time seed")
    model = kg.Model({u: time * u + seed * u**2}, {time: 0, seed: 0})
    result = kg.sweep(model, {"time": [1, 2], "seed": [-0.5]}, initial={u: 1}, until=1, every=1)
    assert result["u"].dims == ("time", "seed", "time_")
    assert_allclose(result["u"][:, 0, -1], growth(np.array([1, 2]), -0.5), 1e-7)


def test_runs_that_stop_keep_their_own_last_time():
    result = kg.sweep(GROWTH, {"a": [0.1, 1, 2]}, stop=u > 2, every=0.5)
    assert result["status"].values.tolist() == ["finished", "stopped", "stopped"]
    assert_allclose(result["u"].sel(a=2).dropna("time")["time"], [0, np.log(2) / 2], 1e-7)
    assert_allclose(kg.sweep(GROWTH, {"a": [1, 2]}, "final", stop=u > 2)["end_time"], np.log(2) / [1, 2], 1e-7)
    assert_allclose(kg.sweep(GROWTH, {"a": [1, 2]}, last, stop=u > 2)["time"], np.log(2) / [1, 2], 1e-7)


@pytest.mark.parametrize("measure", [None, "final", last])
def test_a_failed_run_is_recorded_and_the_rest_go_on(measure):
    with pytest.warns(kg.KinegenWarning, match="1 of 3 runs failed.*At b=4: u grows without bound"):
        result = kg.sweep(GROWTH, {"b": [0, 4, -1]}, measure)
    assert result["status"].values.tolist() == ["finished", "failed", "finished"]
    assert "grows without bound" in result["message"].sel(b=4).item()
    final = result["u"] if measure else result["u"].sel(time=1)
    assert_allclose(final, [growth(-1), np.nan, growth(-1, -1)], 1e-7)


def test_a_measure_that_raises_warns_misfits_or_kills_its_worker_costs_one_run():
    def measure(run):
        n = int(run["a"])
        if n == 30:
            os.kill(os.getpid(), signal.SIGKILL)
        return [1, 2] if n == 39 else 1j if n == 12 else np.log(n - 1.0) + 0 / (n - 7)

    with pytest.warns(kg.KinegenWarning) as caught:
        result = kg.sweep(GROWTH, {"a": range(1, 40)}, measure, until=0.01, workers=2)
    assert [str(warning.message)[:21] for warning in caught] == ["4 of 39 runs failed; ", "1 of 39 runs gave war"]
    for n, reason in {7: "ZeroDivisionError", 12: "real numbers", 30: "signal 9", 39: "other dimensions"}.items():
        assert reason in result["message"].sel(a=n).item()
    assert "divide by zero" in result["warnings"].sel(a=1).item()
    good = result["measure"].drop_sel(a=[1, 7, 12, 30, 39])
    assert_allclose(good, np.log(good["a"] - 1))


def test_runs_are_shared_among_processes_that_are_gone_afterwards():
    pids = set(kg.sweep(GROWTH, {"a": range(8)}, lambda run: os.getpid(), workers=2)["measure"].values.astype(int))
    assert len(pids - {os.getpid()}) == 2
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.mark.parametrize("runs, options, shape", [(20, {}, (8, 1)), (2, {}, (2, 4)), (20, {"threads": 3}, (2, 3))])
def test_processes_times_threads_fit_the_cores(monkeypatch, runs, options, shape):
    seen, real = [], sweeping.run_locally

    def watched(job, indices, workers):
        seen.append((workers, job.problem.settings.threads))
        return real(job, indices, 1)

    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    monkeypatch.setattr(sweeping, "core_count", lambda: 8)
    monkeypatch.setattr(sweeping, "run_locally", watched)
    kg.sweep(GROWTH, {"a": range(runs)}, "final", **options)
    assert seen == [shape]


def test_a_slip_in_the_measure_is_told_before_a_long_sweep_ends(monkeypatch):
    monkeypatch.setattr(sweeping, "_LONG_SWEEP_SECONDS", -1)
    with pytest.warns(kg.KinegenWarning) as heard:
        kg.sweep(GROWTH, {"a": [1, 2, 3, 4]}, lambda run: run["no such field"], workers=2)
    early, final = (str(warning.message) for warning in heard)
    assert early.startswith("The sweep goes on, but the run at a=") and "The measure raised KeyError" in early
    assert final.startswith("4 of 4 runs failed")


@pytest.mark.slow
def test_a_script_needs_no_guard_and_compiles_once(tmp_path):
    script = "import kinegen\nprint('once')\nr = kinegen.sweep(model, {'a': range(9)}, lambda r: r.u[-1], workers=2)"
    (tmp_path / "script.py").write_text(f"{GROWTH_SPEC}{script}\nprint(float(r.u[1]))")
    (tmp_path / "cc").write_text(f'#!/bin/sh\necho >> "{tmp_path}/compiles"\nexec cc "$@"\n')
    (tmp_path / "cc").chmod(0o755)
    environment = os.environ | {"KINEGEN_CACHE": str(tmp_path / "cache"), "CC": str(tmp_path / "cc")}
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, check=True)
    word, number = done.stdout.split()
    assert word == b"once" and float(number) == pytest.approx(np.e)
    assert (tmp_path / "compiles").read_text() == "\n"


@settings(max_examples=50)
@given(st.integers(1, 60), st.sets(st.integers(0, 59), max_size=4), st.randoms(use_true_random=False))
def test_the_backlog_settles_each_run_once_and_blames_only_the_guilty(count, deadly, chance):
    backlog, settled = Backlog(range(count)), []
    while batch := backlog.take_suspect() or backlog.take(2):
        made = batch[: chance.randint(1, len(batch))]
        if deadly.isdisjoint(made):
            settled += backlog.returned(batch, [Outcome(index, "finished") for index in made])
        else:
            settled += backlog.lost(batch, "")
    assert sorted((o.index, o.status == "failed") for o in settled) == [(n, n in deadly) for n in range(count)]


@pytest.mark.parametrize(
    "vary, options, words",
    [
        ({"A": [1]}, {}, "Did you mean 'a'"),
        ({}, {}, "nothing to vary"),
        ("a", {}, "Say what to vary"),
        ({"a": 1}, {}, "list of one or more"),
        ({"a": []}, {}, "list of one or more"),
        ({"a": [1, np.nan]}, {}, "finite"),
        ({"a": [1, "two"]}, {}, "no grid"),
        ({"a": [1], a: [2]}, {}, "twice"),
        ({"seed": [0.5]}, {}, "whole number"),
        ([{"a": 1}, {"b": 1}], {}, "same names"),
        ({"a": [1]}, {"untill": 1}, "Did you mean 'until'"),
        ({"a": [1]}, {"method": "fast"}, "no method"),
        ({"a": [1]}, {"stop": 3}, "stop must be"),
        ({"a": [1]}, {"scenario": kg.Scenario(until=1)}, "no initial value for u"),
        ({"a": [1]}, {"measure": "maximum"}, "Did you mean 'maxima'"),
        ({"a": [1]}, {"measure": 3}, "measure must be"),
        ({"a": [1]}, {"measure": "means", "transient": 1}, "leaves nothing"),
        ({"a": [1]}, {"transient": 0.5}, "applies only"),
        ({"a": [1]}, {"measure": "lyapunov", "stop": "steady"}, "known length"),
        ({"a": [1]}, {"workers": 0}, "workers must be"),
        ({"a": [1]}, {"client": 3}, "client must be"),
        ({"a": range(3000), "b": range(3000), "u": range(3000)}, {}, "27,000,000,000 runs would take"),
    ],
)
def test_bad_input_is_refused_before_any_run(vary, options, words):
    with pytest.raises(kg.KinegenError, match=words):
        kg.sweep(GROWTH, vary, **options)


def test_seeds_without_noise_are_pointed_out():
    with pytest.warns(kg.KinegenWarning, match="every seed gives the same run"):
        kg.sweep(GROWTH, {"seed": [0, 1]}, "final")
