"""The generated text: the same each time, and in a form that the compiler vectorises."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen.codegen.compile import Setting, discretise, emit
from kinegen.runtime.build.compiler import MODULE, cpu_features, find_compiler

u, v = sp.symbols("u v", nonnegative=True)
n, K = sp.symbols("n K")
RICH = kg.Model(
    {
        u: kg.laplacian(u**n) + u * sp.log(K / u) - sp.tanh(u) * sp.Min(v, 1),
        v: kg.laplacian(v) - kg.div(v * kg.grad(u) / (1 + u) ** 2) + sp.Heaviside(u - 1) * sp.sin(kg.x - kg.t),
    },
    {n: 2.5, K: 1},
)
WEB = sp.symbols("w:7", nonnegative=True)


def web(growth):
    return kg.Model({w: kg.laplacian(w) + w * growth(w, WEB[i - 1]) for i, w in enumerate(WEB)})


CHAIN = web(lambda own, food: food / (1 + food) - own)
SHARED = web(lambda own, food: sp.exp(-sum(w / (1 + w) for w in WEB)) * sp.log(1 + sum(WEB)) - own * food)


def test_the_text_does_not_depend_on_the_hash_seed(tmp_path):
    def built(seed):
        command = [sys.executable, "-m", "kinegen", "build", "--check"]
        environment = {**os.environ, "PYTHONHASHSEED": seed}
        return subprocess.run(command, cwd=Path(__file__).parents[2], env=environment, capture_output=True, text=True)

    if sp.__version__ != "1.14.0":
        pytest.skip("generated/ was written with the sympy that is pinned for development")
    assert [built(seed).stderr for seed in ("1", "2")] == ["", ""]


def test_work_on_parameters_is_outside_the_loops_and_shared_work_is_done_once():
    text = emit(discretise(kg.load("plankton_kinesis"), Setting(1))).text
    loops = re.sub(r"#.*", "", text[text.index("void slab") :])
    assert loops.count("/") == 1 and loops.count("exponentiate(") == 2 and "exp(" not in loops


def test_a_growth_rate_in_kinesis_is_not_computed_again_for_the_reaction():
    text = emit(discretise(kg.load("plankton_kinesis"), Setting(2))).text
    assert re.sub(r"#.*", "", text[text.index("void slab") :]).count("/") == 1


@pytest.mark.parametrize(("model", "loops"), [(CHAIN, 4), (SHARED, 1)])
def test_species_get_separate_loops_unless_they_share_their_work(model, loops):
    assert len(re.findall("for (?:i|lane) in", emit(discretise(model, Setting(2))).text)) == loops

    grid, state = kg.Grid([(0, 9), (0, 21)], (9, 21), periodic=True), np.random.default_rng(0).random((7, 9, 21))
    run = kg.simulate(model, grid=grid, initial=dict(zip(WEB, state, strict=True)), until=0.01, method="euler", dt=0.01)
    for w, values in zip(WEB, state, strict=True):
        reaction = sp.lambdify(WEB, model.equations[w] - kg.laplacian(w))(*state)
        curvature = sum(np.roll(values, by, axis) - values for by in (1, -1) for axis in (0, 1))
        np.testing.assert_allclose(run[w.name][-1], values + 0.01 * (curvature + reaction), rtol=1e-14)


@pytest.mark.skipif(platform.machine() != "x86_64" or "avx2" not in cpu_features(), reason="needs AVX2")
@pytest.mark.parametrize(
    ("model", "setting"),
    [
        ("leslie_gower", Setting(1)),
        ("plankton_kinesis", Setting(2)),
        ("gray_scott", Setting(3)),
        ("keller_segel", Setting(2)),
        ("prey_taxis", Setting(2)),
        (CHAIN, Setting(2)),
        (RICH, Setting(2, masked=True, maps=(K,))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_hot_loop_is_vectorised(model, setting, tmp_path):
    compiler = find_compiler()
    if "Free Software" not in subprocess.check_output([*compiler.command, "--version"], text=True):
        pytest.skip("this reads GCC's report")
    source = emit(discretise(kg.load(model) if isinstance(model, str) else model, setting)).text
    _, report = compiler.build(source, tmp_path, ("-fopt-info-vec-optimized",))
    vectorised = {int(line) for line in re.findall(rf"{MODULE}\.c:(\d+):\d+: optimized: loop vectorized", report)}
    lines = (tmp_path / f"{MODULE}.c").read_text().split("\n")
    hot = r"\s*for \(__pyx_t_\d+ = (__pyx_v_begin;.*\+=1|0; __pyx_t_\d+ < 8;.*)\)"
    loops = {number for number, line in enumerate(lines, 1) if re.match(hot, line)}
    assert len(loops) == source.count("for i in range") + source.count("for lane in range") > 0
    assert loops <= vectorised and "aliasing" not in report.replace("vector_math", "")
