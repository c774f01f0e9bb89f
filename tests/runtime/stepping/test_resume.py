"""A run that is stopped at any moment goes on to the very same result."""

import multiprocessing
import os
import random
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
import xarray

import kinegen as kg
from kinegen import t, x

u, v = sp.symbols("u v", nonnegative=True)
K = sp.Symbol("K")
MODEL = kg.Model(
    {u: kg.kinesis(u, D=1) + u * (1 - u / K - v / (1 + u)), v: kg.laplacian(v) + v * (u / (1 + u) - 0.4)}, {K: 4}
)
START = {u: 1 + kg.noise() / 2, v: 1 + sp.cos(x / 3) / 2}
CASES = {
    "switching": {"grid": kg.Grid([(0, 40)], 600), "until": 200, "every": 4, "totals_every": 0.5, "rtol": 1e-8},
    "fixed": {"grid": kg.Grid([(0, 40)], 200), "until": 400, "every": 7, "method": "rk4", "dt": 0.001},
    "landscape": {
        "grid": kg.Grid([(0, 10)] * 2, 40, mask=x + kg.y > 3),
        "parameters": {K: np.linspace(2, 5, 1600).reshape(40, 40)},
        "boundary": {u: {"x+": kg.Dirichlet(1 + sp.sin(t))}},
        "until": 30,
        "every": 3,
    },
}


def start(case, path):
    """Forked, so that it needs no time to import or compile."""
    arguments = {"initial": START, "out": path, "checkpoint_every": 0.01, **CASES[case]}

    def work():
        try:
            kg.resume(path, checkpoint_every=0.01) if path.exists() else kg.simulate(MODEL, **arguments)
        except KeyboardInterrupt:
            os._exit(130)

    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    return process


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_kills_at_random_moments(case, tmp_path):
    kg.simulate(MODEL, initial=START, **CASES[case])
    began = time.monotonic()
    whole = kg.simulate(MODEL, initial=START, **CASES[case])
    duration, rng, kills = time.monotonic() - began, random.Random(0), 0
    for attempt in range(100):
        path = tmp_path / f"{attempt}.nc"
        for _ in range(2):  # The second kill strikes the resumed run.
            process = start(case, path)
            time.sleep(rng.uniform(0, duration * 0.6))
            if process.is_alive():
                os.kill(process.pid, rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT]))
            process.join(60)
            kills += process.exitcode != 0
            if path.exists():
                with xarray.open_dataset(path) as partial:
                    np.testing.assert_array_equal(partial["u"], whole["u"][: len(partial["time"])])
        if path.exists():
            resumed = kg.resume(path)
            assert resumed.equals(whole) and resumed.attrs["steps"] == whole.attrs["steps"]
        if kills >= 12:
            return
    pytest.fail("The runs ended before they could be killed.")


@pytest.mark.parametrize("case", ["switching", "fixed"])
def test_extending_a_finished_run(case, tmp_path):
    arguments = {**CASES[case], "initial": START}
    kg.simulate(MODEL, out=tmp_path / "run.nc", **{**arguments, "until": 28})
    assert len(kg.resume(tmp_path / "run.nc")["time"]) == 1 + 28 / arguments["every"]
    assert kg.resume(tmp_path / "run.nc", until=60).equals(kg.simulate(MODEL, **{**arguments, "until": 60}))
    with pytest.raises(kg.KinegenError, match="already reached t=60"):
        kg.resume(tmp_path / "run.nc", until=30)


def test_a_stopped_run_goes_on_only_when_asked(tmp_path):
    decay = kg.Model({u: -u})
    stopped = kg.simulate(decay, initial={u: 1}, until=10, every=1, stop=u < 0.1, out=tmp_path / "run.nc").load()
    assert kg.resume(tmp_path / "run.nc").equals(stopped)
    longer = kg.resume(tmp_path / "run.nc", until=4)
    np.testing.assert_allclose(longer["time"], [0, 1, 2, np.log(10), 3, 4], rtol=1e-7)
    np.testing.assert_allclose(longer["u"], np.exp(-longer["time"]), rtol=1e-7)


def test_ctrl_c_keeps_the_frames_in_memory():
    def interrupt(*_):
        raise KeyboardInterrupt

    arguments = {**CASES["fixed"], "initial": START, "every": 1}
    kg.simulate(MODEL, **{**arguments, "until": 1})
    previous = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            kg.simulate(MODEL, **{**arguments, "until": 1e5})
    finally:
        signal.signal(signal.SIGVTALRM, previous)
    assert caught.value.run.attrs["status"] == "interrupted" and 1 <= len(caught.value.run["time"]) < 1e5


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    """Made by `fixture_run(until=1, out=...)`. Its frames are kept, and it goes on as a run from the last would."""
    path = shutil.copy(Path(__file__).parents[2] / "fixtures" / "checkpoint-format-1.nc", tmp_path)
    stored = xarray.load_dataset(path)
    resumed = kg.resume(path, until=2)
    np.testing.assert_array_equal(resumed["u"][:3], stored["u"])
    last = {field: stored[field.name][-1].fillna(0).values for field in (u, v)}
    np.testing.assert_allclose(resumed["u"][2:], fixture_run(last, clock=t + 1, until=1)["u"], rtol=1e-5)


def fixture_run(initial=START, clock=t, **more):
    grid = kg.Grid([(0, 2), (0, 1)], (4, 3), mask=x + kg.y > 0.5)
    walls = {u: {"x+": kg.Dirichlet(1 + sp.sin(clock))}, v: {"y-": kg.Robin(1, 2, 0.5), "y+": kg.Flux(0.1)}}
    landscape = {K: np.linspace(2, 5, 12).reshape(4, 3)}
    return kg.simulate(MODEL, grid=grid, initial=initial, boundary=walls, parameters=landscape, every=0.5, **more)
