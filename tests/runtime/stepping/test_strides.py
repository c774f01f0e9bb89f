"""Where stability limits the step in 2D, "auto" takes RK4's steps in strides, and judges errors within the pass."""

import numpy as np
import pytest
import sympy as sp

import kinegen as kg
from kinegen import laplacian, x, y

u, clock, a = sp.symbols("u clock a")
CELLS = 40
GRID = kg.Grid([(0, CELLS)] * 2, CELLS)
WAVE = sp.cos(3 * sp.pi * x / CELLS) * sp.cos(2 * sp.pi * y / CELLS)
DECAY = 4 * np.sin(3 * np.pi / (2 * CELLS)) ** 2 + 4 * np.sin(np.pi / CELLS) ** 2  # Of that wave, on these cells.

# A uniform source that follows a clock, which is a field. RK4's own estimate of its error is zero.
CLOCKED = kg.Model({u: laplacian(u) + a * sp.exp(-4 * (clock - 30) ** 2), clock: 1}, {a: 1})


def steps_of(run, method):
    counts = dict(entry.split() for entry in run.attrs["steps_by_method"].split(", "))
    return int(counts.get(method, 0))


@pytest.mark.parametrize("rtol", [1e-6, 1e-7])
def test_strides_follow_a_decaying_wave(rtol):
    run = kg.simulate(CLOCKED, grid=GRID, initial={u: WAVE, clock: 0}, parameters={a: 0}, until=90, every=30, rtol=rtol)
    assert steps_of(run, "rk4") > 0.7 * run.attrs["steps"]
    expected = run["u"][0] * np.exp(-DECAY * run["time"])
    assert abs(run["u"] - expected).max() < 3 * rtol


def test_a_stride_sees_a_source_that_follows_a_clock():
    run = kg.simulate(CLOCKED, grid=GRID, initial={u: WAVE, clock: 0}, until=40, every=40, rtol=1e-7)
    assert steps_of(run, "rk4") > 0
    assert run["u"][-1].mean() == pytest.approx(np.sqrt(np.pi) / 2, rel=1e-6)


def test_strides_give_the_same_bits_on_any_number_of_threads():
    options = {"grid": kg.Grid([(0, 200)] * 2, 200), "initial": {u: WAVE, clock: 0}, "until": 20, "every": 20}
    one, two = (kg.simulate(CLOCKED, threads=threads, **options) for threads in (1, 2))
    assert steps_of(one, "rk4") > 0 and one.equals(two)
