"""A real cluster of worker processes on 127.0.0.1, with a compile cache of their own."""

import os
import signal
import threading
import time
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from swept_models import GROWTH, HEAT, growth, u

import kinegen as kg

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with (
        mock.patch.dict(os.environ),  # Dask sets OMP_NUM_THREADS and more in this process, too.
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=folder,
            env={"KINEGEN_CACHE": str(folder / "cache")},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.cache = folder / "cache"
        yield client


def test_every_server_listens_on_the_loopback_alone(client):
    import psutil

    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    hosts = {c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"}
    assert hosts == {"127.0.0.1"}


def test_workers_need_none_of_the_callers_files_or_modules(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The workers stay where they started, and cannot follow these relative paths.
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_measures.py").write_text("SCALE = 2\ndef doubled(run):\n    return SCALE * run['u'][-1]\n")
    from own_measures import doubled

    for name, values in {"low": np.arange(32.0), "high": np.full(32, 5.0), "a": np.linspace(0, 1, 32)}.items():
        np.save(f"{name}.npy", values)
    np.save("mask.npy", np.arange(32) < 20)
    vary = {"D": [1, 2], "u": ["low.npy", "high.npy", 1 + kg.noise()]}
    options = {"grid": kg.Grid([(0, 6)], 32, mask="mask.npy"), "parameters": {"a": "a.npy"}, "method": "rk"}
    result = kg.sweep(HEAT, vary, doubled, client, **options)
    assert list(client.cache.glob("*/*.so"))
    for n, start in enumerate(vary["u"]):
        alone = kg.simulate(HEAT, **options | {"parameters": {"a": "a.npy", "D": 2}, "initial": {u: start}})
        assert_allclose(result["u"].sel(D=2)[n], 2 * alone["u"][-1], 1e-12)


def test_an_address_serves_as_well_and_failures_are_recorded(client, tmp_path):
    with pytest.warns(kg.KinegenWarning, match="1 of 3 runs failed"):
        result = kg.sweep(GROWTH, {"b": [0, 4, -1]}, "final", client.scheduler.address, out=tmp_path / "sweep.nc")
    assert_allclose(result["u"], [growth(-1), np.nan, growth(-1, -1)], 1e-7)
    xr.testing.assert_identical(result, kg.open_sweep(tmp_path / "sweep.nc"))


def test_a_measure_that_cannot_travel_is_refused(client):
    lock = threading.Lock()
    with pytest.raises(kg.KinegenError, match="cannot be sent"):
        kg.sweep(GROWTH, {"a": [1]}, lambda run: lock.locked(), client)


def test_a_worker_killed_mid_sweep_loses_no_run(client, tmp_path):
    victim, mark = min(client.run(os.getpid).values()), tmp_path / "killed"

    def measure(run):
        time.sleep(0.02)
        if os.getpid() == victim and run["a"] > 0.3:
            mark.touch()
            os.kill(victim, signal.SIGKILL)
        return run["u"][-1]

    result = kg.sweep(GROWTH, {"a": np.linspace(0.01, 1, 100)}, measure, client)
    assert mark.exists() and victim not in client.run(os.getpid).values()
    assert_allclose(result["u"], growth(result["a"]), 1e-7)


def test_a_run_that_kills_every_worker_fails_alone(client):
    def measure(run):
        return os._exit(1) if run["a"] == 3 else run["u"][-1]

    with pytest.warns(kg.KinegenWarning, match="1 of 6 runs failed.*a=3: The process making this run died"):
        result = kg.sweep(GROWTH, {"a": range(1, 7)}, measure, client)
    assert_allclose(result["u"].drop_sel(a=3), np.exp([1, 2, 4, 5, 6]), 1e-7)
