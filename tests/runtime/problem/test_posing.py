"""Each way of posing a problem, on each entry point.

Every entry point reports a number from which the value of `a` that it used can be read, by a closed form.
"""

import warnings

import numpy as np
import pytest
import sympy as sp
from matplotlib import pyplot

import kinegen as kg
from kinegen import Dirichlet, Grid, Scenario, laplacian

u, v = sp.symbols("u v", nonnegative=True)
a, p, q = sp.symbols("a p q")
LINE = Grid([(0, 1)], 4)
START = {u: 1, v: 1}
# The state u = a, v = 1 has the eigenvalues -a and p - a*q.
MODEL = kg.Model(
    {u: laplacian(u) + u * (a - u), v: laplacian(v) + (p - q * u) * (v - 1)},
    {a: 2, p: -10, q: 1},
    {
        "first": Scenario(grid=LINE, initial=START, parameters={a: 3}, until=40),
        "second": Scenario(grid=LINE, initial=START, parameters={a: 4}, until=40),
    },
)
OBJECT = Scenario(grid=LINE, initial=START, parameters={"a": 5}, until=40)


def from_curves(model, **posed):
    (curve,) = kg.threshold_curves(model, {p: (-11, 20), q: (0.9, 1.1)}, points=4, **posed).curves
    return np.mean(curve.parameters["p"] / curve.parameters["q"])


def from_diagram(model, **posed):
    diagram = kg.bifurcations(model, {p: (-11, -9)}, **posed)
    return max(point.maximum["u"] for point in diagram.at(-10))


def from_growth_figure(model, **posed):
    ax = kg.plot.dispersion(model, [0, 1], **posed)
    pyplot.close(ax.figure)
    return -ax.lines[1].get_ydata()[0]


def from_portrait(model, **posed):
    ax = kg.plot.phase_portrait(model, starts=[], **posed)
    pyplot.close(ax.figure)
    return next(line for line in ax.lines if line.get_label() == "stable").get_xdata()[0]


def from_check(model, **posed):
    growth = next(finding for finding in kg.check(model, **posed).findings if finding.part == "growth")
    return float(growth.detail.partition("u = ")[2].partition(",")[0])


RUNS = {
    "simulate": lambda model, **posed: kg.simulate(model, **posed)["u"][-1].mean(),
    "sweep": lambda model, **posed: kg.sweep(model, {q: [1]}, "final", workers=1, **posed)["u"].mean(),
    "lyapunov": lambda model, **posed: -kg.lyapunov(model, **posed),
    "behaviour": lambda model, **posed: -kg.behaviour(model, **posed).lyapunov,
}
AT_A_STATE = {
    "dispersion": lambda model, **posed: -kg.dispersion(model, 0, **posed)[0, 0].real,
    "spectrum": lambda model, **posed: -kg.spectrum(model, **posed)[0].real,
    "threshold": lambda model, **posed: kg.threshold(model, {p: (-11, 20)}, **posed).value,
    "threshold_curves": from_curves,
    "plot.dispersion": from_growth_figure,
}
ANALYSES = {
    **AT_A_STATE,
    "equilibria": lambda model, **posed: kg.equilibria(model, **posed)[-1].state["u"],
    "bifurcations": from_diagram,
    "patterns": lambda model, **posed: from_diagram(model, grid=LINE, **posed),
    "plot.phase_portrait": from_portrait,
}
ENTRY_POINTS = {**RUNS, **ANALYSES, "check": from_check}


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    """Each was computed with a = 7."""
    path, values = tmp_path_factory.mktemp("posing") / "run.nc", {a: 7}
    swept = kg.sweep(MODEL, {a: [6, 7]}, workers=1, every=20)
    return {
        "equilibrium": kg.equilibria(MODEL, parameters=values)[-1],
        "point": max(kg.bifurcations(MODEL, {a: (6, 8)}).at(7), key=lambda point: point.state["u"]),
        "run": kg.simulate(MODEL, parameters=values, out=path),
        "frame": kg.simulate(MODEL, parameters=values).isel(time=-1),
        "ode": kg.simulate(MODEL, grid=None, parameters=values),
        "file": path,
        "swept": swept.sel(a=7),
    }


KINDS_OF_STATE = ["equilibrium", "point", "run", "frame", "ode", "file", "swept"]


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(
    ("posed", "expected"),
    [
        ({}, None),
        ({"scenario": "second"}, 4),
        ({"scenario": OBJECT}, 5),
        ({"parameters": {"a": 6}}, 6),
        ({"parameters": {a: sp.Rational(13, 2)}, "scenario": "second"}, 6.5),
    ],
    ids=["nothing", "name", "object", "parameters", "both"],
)
def test_parameters_come_from_the_same_places_everywhere(entry, posed, expected):
    """With no scenario named, a run takes the first one's values and an analysis the model's own."""
    expected = expected or (2 if entry in ANALYSES else 3)
    assert float(ENTRY_POINTS[entry](MODEL, **posed)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(
    ("posed", "message"),
    [({"scenario": "secnod"}, "Did you mean 'second'"), ({"parameters": {"A": 1}}, "Did you mean 'a'")],
)
def test_a_misspelling_gets_the_same_advice_everywhere(entry, posed, message):
    with pytest.raises(kg.KinegenError, match=message):
        ENTRY_POINTS[entry](MODEL, **posed)


@pytest.mark.parametrize("entry", AT_A_STATE)
@pytest.mark.parametrize("kind", KINDS_OF_STATE)
def test_a_state_to_examine_brings_its_parameters(entry, kind, states):
    assert AT_A_STATE[entry](MODEL, at=states[kind]) == pytest.approx(7, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS_OF_STATE)
def test_so_does_the_start_of_a_diagram_on_a_grid(kind, states):
    assert from_diagram(MODEL, grid=LINE, start=states[kind]) == pytest.approx(7)


@pytest.mark.parametrize("entry", [*RUNS, *ANALYSES])
@pytest.mark.parametrize("kind", ["equilibrium", "point", "run"])
def test_initial_values_bring_no_parameters_and_say_so(entry, kind, states):
    used = 3 if entry in RUNS else 2
    with pytest.warns(kg.KinegenWarning, match=f"initial= .* a was 7, and here it is {used}"):
        assert float(ENTRY_POINTS[entry](MODEL, initial=states[kind])) == pytest.approx(used, rel=1e-4)


def test_a_value_that_the_user_chose_needs_no_warning(states):
    assert RUNS["simulate"](MODEL, initial=states["run"], parameters={a: 8}) == pytest.approx(8)
    assert kg.sweep(MODEL, {a: [8]}, "final", initial=[states["run"]], workers=1)["u"].mean() == pytest.approx(8)


def test_other_calls_that_pass_over_what_a_state_brings_warn_too(states):
    with pytest.warns(kg.KinegenWarning, match="start= .* a was 7"):
        assert from_diagram(MODEL, start=states["point"]) == pytest.approx(2)
    with pytest.warns(kg.KinegenWarning, match="initial= .* a was 7"):
        kg.sweep(MODEL, {"initial": [states["equilibrium"]]}, "final", workers=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        kg.dispersion(MODEL, 0, at=states["equilibrium"], scenario="second")
    assert "a was 7, and here it is 4" in str(caught[0].message) and caught[0].filename == __file__


CLOSED = kg.Model({u: laplacian(u) - p * u * v + q * v, v: laplacian(v) + p * u * v - q * v}, {p: 1, q: 1})


@pytest.mark.parametrize("initial", [{u: 4, v: 1}, {"u": 5.0, "v": 0.0}, "run"])
def test_initial_values_set_a_conserved_total_everywhere(initial):
    """With u + v = 5, v invades at p = q/5, and at p = q = 1 it has the level 4 and decays at that rate."""
    if initial == "run":
        initial = kg.simulate(CLOSED, grid=LINE, initial={u: 8 * kg.x, v: 1}, until=0.01)
    assert kg.equilibria(CLOSED, initial=initial)[-1].state["v"] == pytest.approx(4)
    assert kg.dispersion(CLOSED, 0, initial=initial)[0] == pytest.approx([0, -4])
    assert kg.spectrum(CLOSED, LINE, initial=initial)[:2] == pytest.approx([0, -4], abs=1e-9)
    assert kg.threshold(CLOSED, {p: (2, 0)}, initial=initial).value == pytest.approx(0.2)
    (curve,) = kg.threshold_curves(CLOSED, {p: (0, 2), q: (1, 2)}, initial=initial, points=5).curves
    assert curve.parameters["q"] == pytest.approx(5 * curve.parameters["p"])
    for grid in (None, LINE):
        diagram = kg.bifurcations(CLOSED, {p: (0.1, 0.3)}, grid=grid, initial=initial)
        assert [point.parameters["p"] for point in diagram.points] == pytest.approx([0.2])


def test_a_range_may_fall_everywhere():
    rising, falling = (kg.bifurcations("prey_refuge", {"m": ends}) for ends in ((0, 1), (1, 0)))
    assert repr(rising) == repr(falling) and len(falling.points) == 2
    assert kg.threshold("prey_refuge", {"m": (0.9, 0)}).value == pytest.approx(falling.points[0].parameters["m"])
    assert kg.bifurcations(MODEL, {p: (-9, -11)}, grid=LINE).ranges == {"p": (-11, -9)}


def test_the_spectrum_of_a_run_is_that_of_its_own_problem():
    """At D_v = 1 the Brusselator's uniform mode leads, with half the trace, (b - 1 - a**2)/2, as its real part."""
    start = {"u": 3 + 0.1 * sp.cos(kg.x), "v": 5 / 3}
    run = kg.simulate("brusselator", grid=Grid([(0, 2 * np.pi)], 32), parameters={"D_v": 1}, initial=start, until=30)
    assert kg.spectrum("brusselator", at=run)[0].real == pytest.approx(-2.5, abs=1e-5)


HEAT = kg.Model({u: laplacian(u) - a * u}, {a: 0})


@pytest.fixture(scope="module")
def walled():
    posed = {"grid": Grid([(0, 1)], 24, mask=kg.x < 0.8), "boundary": {u: {"x-": Dirichlet(1)}}}
    posed["parameters"] = {a: 1 + kg.x}
    return kg.simulate(HEAT, initial={u: 0}, until=20, **posed), posed


def test_a_run_brings_its_mask_walls_and_landscapes(walled):
    run, posed = walled
    assert np.array_equal(kg.spectrum(HEAT, at=run), kg.spectrum(HEAT, at={u: run["u"][-1]}, **posed))
    assert kg.behaviour(run).lyapunov == pytest.approx(kg.spectrum(HEAT, at=run)[0].real, rel=1e-3)


def test_what_a_run_cannot_bring_is_named(walled):
    run, posed = walled
    with pytest.warns(kg.KinegenWarning, match="other walls"):
        kg.simulate(HEAT, grid=posed["grid"], parameters=posed["parameters"], initial=run, until=0.01)
    mapped = kg.simulate(HEAT, grid=LINE, parameters={a: np.arange(4.0)}, initial={u: 0}, until=1)
    with pytest.warns(kg.KinegenWarning, match="a was a map"):
        kg.spectrum(HEAT, at=mapped)
    with pytest.raises(kg.KinegenError, match="does not hold the map a"):
        kg.behaviour(mapped)


def test_a_pattern_is_no_uniform_state():
    run = kg.simulate(MODEL, initial={u: 1 + kg.x}, until=0.01)
    with pytest.raises(kg.KinegenError, match="uniform states, but in at, u runs from"):
        kg.dispersion(MODEL, 1, at=run)
