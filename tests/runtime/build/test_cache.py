"""Compiling, with processes, compilers and disks that misbehave."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

from kinegen.runtime.build import cache, compiler

SCRIPT = """
import sympy, kinegen as kg
u, r = sympy.symbols("u r")
model = kg.Model({u: kg.laplacian(u) - r * u}, {r: 1})
def decay(rate=1, cells=4, **more):
    run = kg.simulate(model, grid=kg.Grid([(0, cells)], cells), initial={u: 1}, parameters={r: rate}, until=1,
                      every=1, method="rk", **more)
    return round(float(run["u"][-1, 0]), 4)
"""


class Sandbox:
    """A cache of its own, and a compiler that logs each library that it is asked for."""

    def __init__(self, folder):
        self.folder, self.cache, self.log = folder, folder / "caché with spaces", folder / "log"
        self.env = {**os.environ, "KINEGEN_CACHE": str(self.cache), "CC": str(folder / "my cc")}
        self.wrap("")

    def wrap(self, first):
        real = shutil.which("gcc") or shutil.which("cc")
        script = f'#!/bin/sh\n{first}\ncase "$*" in *.so) echo built >> "{self.log}";; esac\nexec {real} "$@"\n'
        (self.folder / "my cc").write_text(script)
        (self.folder / "my cc").chmod(0o755)

    def start(self, ending="print(decay())", **env):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT + ending], env={**self.env, **env}, cwd=self.folder, **pipes
        )

    def run(self, ending="print(decay())", **env):
        out, err = self.start(ending, **env).communicate(timeout=120)
        assert out.strip() == "0.3679", err
        return err

    @property
    def builds(self):
        return len(self.log.read_text().split())


@pytest.fixture
def box(tmp_path):
    return Sandbox(tmp_path)


@pytest.mark.slow
def test_parameters_and_grid_sizes_need_no_new_compile(box):
    box.run("[decay(n / 50, cells) for n in range(100) for cells in (4, 9)]; print(decay())")
    box.run()
    assert box.builds == 1


@pytest.mark.slow
def test_eight_processes_on_an_empty_cache_with_one_killed(box):
    box.wrap('[ -z "$STALL" ] || { touch "$STALL"; sleep 60; }')
    victim, others = box.start(STALL=str(box.folder / "compiling")), []
    while not (box.folder / "compiling").exists():
        assert victim.poll() is None
        time.sleep(0.02)
    others = [box.start() for _ in range(7)]
    os.killpg(victim.pid, signal.SIGKILL)
    victim.communicate()
    assert [process.communicate(timeout=200)[0].strip() for process in others] == ["0.3679"] * 7
    builds = box.builds
    box.run()
    assert box.builds == builds


@pytest.mark.slow
def test_a_truncated_library_or_other_flags_mean_a_rebuild(box):
    box.run()
    (library,) = box.cache.glob("*/*.so")
    library.write_bytes(library.read_bytes()[:3000])
    box.run()
    box.run(CFLAGS="-DSOMETHING")
    assert box.builds == 3


def test_the_key_covers_the_processor(monkeypatch):
    before = cache.cache_key("source", compiler.find_compiler())
    assert before == cache.cache_key("source", compiler.find_compiler())
    monkeypatch.setattr(compiler, "cpu_features", lambda: "flags: sse2")
    assert before != cache.cache_key("source", compiler.find_compiler())


def test_a_cache_that_cannot_be_written(box):
    (box.folder / "file").touch()
    assert "Set KINEGEN_CACHE" in box.run(KINEGEN_CACHE=str(box.folder / "file" / "cache"))


@pytest.mark.slow
def test_a_compiler_that_rejects_flags(box):
    box.wrap('case "$*" in *-march=native*|*-fopenmp*) echo unsupported >&2; exit 1;; esac')
    assert box.run("decay(boundary={u: kg.Flux(0)}); print(decay())").count("rejects -march=native") == 1


@pytest.mark.parametrize("env", [{"CC": "", "PATH": ""}, {"CC": "no-such-compiler"}])
def test_no_compiler(box, env):
    assert "apt install gcc" in box.start(**env).communicate(timeout=60)[1]


def test_forking_after_a_threaded_run(box):
    box.run(
        "import multiprocessing\n"
        "def threaded(_): return decay(cells=200000, threads=2)\n"
        "threaded(0)\n"
        "with multiprocessing.get_context('fork').Pool(2) as pool: print(*set(pool.map(threaded, range(2))))"
    )
