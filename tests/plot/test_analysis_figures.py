import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import kinegen as kg

x, y, p, q = sp.symbols("x y p q")


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, name):
    (line,) = (line for line in ax.lines if line.get_label() == name)
    points = line.get_xydata()
    return points[np.isfinite(points).all(axis=1)].T


def test_the_dispersion_curve_spans_the_band_and_marks_the_modes(ax):
    kg.plot.dispersion("keller_segel", grid=kg.Grid([(0, 30)], 300), ax=ax)
    k, growth = drawn(ax, "leading, real")
    assert growth == pytest.approx(5**0.5 * k - 1 - k**2, abs=1e-7) and k[-1] > 1.62
    assert np.diff(drawn(ax, "modes of the grid")[0]) == pytest.approx(np.pi / 30)


def test_the_phase_portrait_of_a_cycle(ax):
    kg.plot.phase_portrait("plankton_kinesis", ax=ax)
    P, M = drawn(ax, "P nullcline")
    assert pytest.approx(0, abs=1e-3) == (P * (1.5 * (1 - P / 120) - 6 * M / (0.2 * M + P + 20)) / (1 + P))
    assert drawn(ax, "unstable").ravel() == pytest.approx([2.70208, 5.83279], rel=1e-5)
    assert drawn(ax, "trajectories")[0, -1000:].max() == pytest.approx(71.677, rel=0.01)


def test_a_pole_is_not_drawn_as_a_nullcline_and_names_stay_text(ax):
    name = sp.Symbol("_a$b$^")
    model = kg.Model({name: (y - 1) / (name - 0.5003), y: name - 2 * y})
    kg.plot.phase_portrait(model, starts=[], limits={name: (0, 3), y: (0, 2)}, ax=ax)
    ax.figure.draw_without_rendering()
    across, up = drawn(ax, ax.get_legend().get_texts()[0].get_text())
    assert up == pytest.approx(1, abs=0.02) and np.ptp(across) > 2.9


def test_a_trajectory_that_runs_away_is_no_fault_but_one_that_stalls_is(ax):
    starts = [{x: 1, y: 1}]
    kg.plot.phase_portrait(kg.Model({x: x**2 - 0.25, y: -y}), starts=starts, until=5, ax=ax)
    assert drawn(ax, "trajectories")[0].max() > 100
    with pytest.warns(kg.KinegenWarning, match="drawn only in part"):
        kg.plot.phase_portrait(kg.Model({x: -1 / x, y: -y}), starts=starts, until=5, ax=ax)


def test_a_portrait_needs_two_fields():
    with pytest.raises(kg.KinegenError, match="two scalar fields"):
        kg.plot.phase_portrait("kpp_kinesis")


def test_threshold_curves_and_the_stable_side(ax):
    model = kg.Model({x: (q - p**2 - 0.1) * x}, {p: 0, q: 0})
    kg.plot.threshold_curves(kg.threshold_curves(model, {p: (0, 1), q: (0, 1)}, at={x: 0}, points=5), ax=ax)
    across, up = drawn(ax, "uniform steady")
    assert up == pytest.approx(across**2 + 0.1)
    across, up = drawn(ax, "stable")
    assert len(up) and (up < across**2 + 0.1).all()
