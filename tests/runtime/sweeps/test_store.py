import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from swept_models import GROWTH, GROWTH_SPEC, HEAT, ROTATION, growth, u

import kinegen as kg
from kinegen.runtime.io.results.exclusive import locked
from kinegen.runtime.sweeps import local

FIXTURES = Path(__file__).parents[2] / "fixtures"
SCRIPT = f"""{GROWTH_SPEC}
import os, time, kinegen

def measure(run):
    with open("log", "a") as log:
        print(os.getpid(), round(100 * float(run.a)), file=log)
    time.sleep(float(os.environ["PAUSE"]))
    return run.u[-1] / run.u[0]

values = [n / 100 for n in range(60)]
kinegen.sweep(model, {{"a": values}}, measure, initial={{u: 2 + kinegen.noise()}}, out="sweep.nc", workers=2)
"""


class Counting:
    """A measure that notes its runs, and is interrupted at the `limit`. Neither is part of what identifies it."""

    __slots__ = ("limit", "seen")

    def __init__(self, limit=None):
        self.limit, self.seen = limit, []

    def __call__(self, run):
        if len(self.seen) == self.limit:
            raise KeyboardInterrupt
        self.seen.append(float(run["a"]))
        return {"u": run["u"], "text": "θ" * int(run["a"]), "ragged": range(int(run["a"]))}


def interrupted(path, monkeypatch, **options):
    monkeypatch.setattr(local, "_BATCH_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        kg.sweep(GROWTH, {"a": range(1, 7)}, Counting(3), out=path, workers=1, **options)


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


def test_a_killed_sweep_goes_on_without_redoing_finished_runs(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command, log = [sys.executable, "script.py"], tmp_path / "log"
    log.touch()
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"PAUSE": "0.1"}) as process:
        while len(log.read_text().splitlines()) < 12 and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    workers, deadline = set(np.loadtxt(log, int)[:, 0]), time.monotonic() + 20
    while any(map(is_running, workers)):
        assert time.monotonic() < deadline, "Workers outlived the sweep."
    with pytest.warns(kg.KinegenWarning, match="of its 60 runs"):
        pending = np.flatnonzero(kg.open_sweep(tmp_path / "sweep.nc")["status"] == "pending")
    assert 0 < len(pending) <= 54
    log.write_text("")
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PAUSE": "0"}, check=True)
    assert sorted(np.loadtxt(log, int)[:, 1]) == pending.tolist()
    with xr.open_dataset(tmp_path / "sweep.nc") as result:
        assert_allclose(result["u"], np.exp(np.arange(60) / 100), 1e-7)
    assert {path.name for path in tmp_path.iterdir()} == {"log", "script.py", "sweep.nc"}


@pytest.mark.parametrize("torn, redone", [(0, [4, 5, 6]), (9, [3, 4, 5, 6])])
def test_a_resumed_sweep_equals_an_unbroken_one(tmp_path, monkeypatch, torn, redone):
    interrupted(path := tmp_path / "sweep.nc", monkeypatch, stop=u > 20)
    os.truncate(path, path.stat().st_size - torn)
    with xr.open_dataset(path) as journal:
        assert journal.attrs["status"] == "unfinished"
    resumed = kg.sweep(GROWTH, {"a": range(1, 7)}, measure := Counting(), out=path, workers=1, stop=u > 20)
    assert measure.seen == redone
    xr.testing.assert_equal(resumed, kg.sweep(GROWTH, {"a": range(1, 7)}, Counting(), stop=u > 20))
    xr.testing.assert_identical(resumed, kg.open_sweep(path))
    before = path.stat()
    again = kg.sweep(GROWTH, {"a": range(1, 7)}, Counting(0), out=path, workers=1, stop=u > 20)
    xr.testing.assert_identical(again, resumed)
    assert path.stat().st_mtime_ns == before.st_mtime_ns


def test_only_failed_runs_are_tried_again(tmp_path):
    def measure(run):
        (tmp_path / f"seen{int(run['D'])}").touch()
        return (tmp_path / f"input{int(run['D'])}").read_text() and run["u"].isel(time=-1)

    (tmp_path / "input1").write_text("there")
    with pytest.warns(kg.KinegenWarning, match="FileNotFoundError"):
        kg.sweep(HEAT, [{"D": 1}, {"D": 2}], measure, out=tmp_path / "sweep.nc")
    (tmp_path / "input2").write_text("there")
    (tmp_path / "seen1").unlink()
    result = kg.sweep(HEAT, [{"D": 1}, {"D": 2}], measure, out=tmp_path / "sweep.nc")
    assert not (tmp_path / "seen1").exists()
    xr.testing.assert_equal(result, kg.sweep(HEAT, [{"D": 1}, {"D": 2}], measure))


@pytest.mark.parametrize(
    "change, part",
    [
        ({"model": ROTATION}, "equations"),
        ({"vary": {"a": range(2, 8)}}, "varied values"),
        ({"parameters": {"b": -1}}, "fixed parameters"),
        ({"initial": {"u": 2}}, "initial values"),
        ({"until": 2}, "run settings"),
        ({"stop": u > 5}, "stop rule"),
        ({"measure": "final"}, "measures"),
        ({"measure": lambda run: 0}, "function"),
    ],
)
def test_a_file_from_another_sweep_is_refused_and_kept(tmp_path, monkeypatch, change, part):
    interrupted(path := tmp_path / "sweep.nc", monkeypatch)
    content, other = path.read_bytes(), {"model": GROWTH, "vary": {"a": range(1, 7)}, "measure": Counting(), **change}
    with pytest.raises(kg.KinegenError, match=f"different sweep.*{part}"):
        kg.sweep(**other, out=path)
    assert path.read_bytes() == content


def test_a_function_is_known_by_its_code_and_the_values_it_uses(tmp_path):
    def above(level):
        return lambda run: run["u"][-1] > level

    def sweep(level, **options):
        return kg.sweep(GROWTH, {"a": [1]}, above(level), out=tmp_path / "sweep.nc", **options)["u"].item()

    assert sweep(2) == sweep(2.0) == 1
    with pytest.raises(kg.KinegenError, match="same_measure=True"):
        sweep(3)
    assert sweep(3, same_measure=True) == 1 and sweep(3, overwrite=True) == 0


def test_a_map_is_known_by_its_contents(tmp_path):
    np.save(start := tmp_path / "start.npy", np.ones(32))
    kg.sweep(HEAT, {"D": [1]}, "totals", initial={u: start}, out=tmp_path / "sweep.nc")
    np.save(start, np.zeros(32))
    with pytest.raises(kg.KinegenError, match="differs in its initial values"):
        kg.sweep(HEAT, {"D": [1]}, "totals", initial={u: start}, out=tmp_path / "sweep.nc")


def test_other_files_a_second_writer_and_newer_formats_are_refused(tmp_path):
    (path := tmp_path / "sweep.nc").write_text("notes")
    with pytest.raises(kg.KinegenError, match="not a sweep"):
        kg.sweep(GROWTH, {"a": [1]}, out=path)
    with locked(path), pytest.raises(kg.KinegenError, match="Another run is writing"):
        kg.sweep(GROWTH, {"a": [1]}, out=path, overwrite=True)
    assert path.read_text() == "notes"
    kg.open_sweep(FIXTURES / "sweep_format_1.nc").assign_attrs(kinegen_format=3).to_netcdf(path)
    for attempt in (lambda: kg.open_sweep(path), lambda: kg.sweep(GROWTH, {"a": [1]}, out=path)):
        with pytest.raises(kg.KinegenError, match="newer kinegen"):
            attempt()


def test_a_name_that_a_file_cannot_hold_is_refused(tmp_path):
    with pytest.raises(kg.KinegenError, match="slash"):
        kg.sweep(GROWTH, {"a": [1]}, lambda run: {"u/2": 1}, out=tmp_path / "sweep.nc")


def test_files_of_format_1_open_and_resume(tmp_path):
    rates, finished = np.array([-1.0, 1, 2]), kg.open_sweep(FIXTURES / "sweep_format_1.nc")
    assert_allclose(finished["u"], growth(rates), 1e-7)
    with pytest.warns(kg.KinegenWarning, match="holds 2 of its 3 runs"):
        assert_allclose(kg.open_sweep(FIXTURES / "sweep_journal_format_1.nc")["u"], [*growth(rates[:2]), np.nan], 1e-7)
    path = shutil.copy(FIXTURES / "sweep_journal_format_1.nc", tmp_path)
    xr.testing.assert_allclose(kg.sweep(GROWTH, {"a": rates}, "final", out=path)["u"], finished["u"])
