"""Counting cores under quotas, batch schedulers and OpenMP's binding of threads."""

import ctypes.util
import json
import os
import subprocess
import sys

import pytest

from kinegen.runtime.build.machine import core_count, thread_count

CPUS = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


@pytest.fixture
def large_host(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)), raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS", "OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY"):
        monkeypatch.delenv(name, raising=False)


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


def test_a_containers_quota_limits_the_cores(tmp_path):
    unlimited = core_count(tmp_path)
    (tmp_path / "sys/fs/cgroup").mkdir(parents=True)
    for text, cores in (("50000 100000", 1), ("max 100000", unlimited)):
        (tmp_path / "sys/fs/cgroup/cpu.max").write_text(text)
        assert core_count(tmp_path) == cores


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("", {}, 64),
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "12800000 100000\n"}, 64),
        ("0::/job/step", {"job/step/cpu.max": "max 100000\n", "job/cpu.max": "200000 50000\n"}, 4),
        ("0::/job/step", {"job/step/cpu.max": "200000 100000\n", "job/cpu.max": "800000 100000\n"}, 2),
        ("0::/job/step", {"job/other/cpu.max": "100000 100000\n"}, 64),
        ("3:cpu,cpuacct:/job/step", version_1("cpu,cpuacct/job", 600000) | version_1("cpu,cpuacct/job/step", -1), 6),
        ("3:cpuacct,cpu:/seen/from/the/host\n0::/", version_1("cpu", 500000), 5),
        ("4:cpuset:/job\n3:cpu:/", version_1("cpu/job", 100000) | version_1("cpu", -1), 64),
        ("", version_1("cpu", 200000), 2),
        ("0::/", {"cpu.max": "100000 0\n"}, 64),
    ],
)
def test_the_tightest_quota_counts(large_host, tmp_path, membership, files, cores):
    tree = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert core_count(tmp_path) == cores


@pytest.mark.parametrize(("allocated", "cores"), [("6", 6), ("128", 64), ("", 64), ("0", 64), ("many", 64)])
def test_slurm_limits_the_cores(large_host, monkeypatch, tmp_path, allocated, cores):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", allocated)
    assert core_count(tmp_path) == cores


def test_threads_follow_the_cores_unless_they_are_given(large_host, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert (thread_count(None), thread_count(5)) == (1, 5)
    monkeypatch.setenv("OMP_NUM_THREADS", "3,2")
    assert thread_count(None) == 3


SEEN_BY_WORKERS = """
import json, os, sympy, kinegen as kg
from kinegen.runtime.build.machine import core_count, thread_count

u, r = sympy.symbols("u r")
model = kg.Model({u: -r * u}, {r: 1})
runs = kg.sweep(model, {r: [1, 2]}, lambda run: len(os.sched_getaffinity(0)), workers=2, initial={u: 1}, until=1)
print(json.dumps([core_count(), thread_count(None), runs["measure"].values.tolist()]))
"""


def run_with(script, **variables):
    environment = {name: value for name, value in os.environ.items() if "OMP_" not in name} | variables
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))


@pytest.mark.skipif(len(CPUS) < 2, reason="needs two cores to tell apart")
class TestBoundThreads:
    @pytest.mark.parametrize("variables", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "cores"}])
    def test_all_cores_are_counted_and_workers_have_them(self, variables):
        assert run_with(SEEN_BY_WORKERS, **variables) == [core_count(), core_count(), [len(CPUS)] * 2]

    @pytest.mark.skipif(not ctypes.util.find_library("gomp"), reason="needs GNU OpenMP")
    def test_another_library_may_have_loaded_openmp_first(self):
        script = (
            "import ctypes, os; ctypes.CDLL('libgomp.so.1'); bound = len(os.sched_getaffinity(0))\n"
            "from kinegen.runtime.build.machine import core_count; print([bound, core_count()])"
        )
        assert run_with(script, OMP_PLACES="threads") == [1, core_count()]

    def test_a_process_that_was_confined_stays_so(self):
        script = (
            f"import os; os.sched_setaffinity(0, [{CPUS[-1]}])\n"
            "from kinegen.runtime.build.machine import core_count; print([core_count(), *os.sched_getaffinity(0)])"
        )
        assert run_with(script, OMP_PROC_BIND="true") == [1, CPUS[-1]]
