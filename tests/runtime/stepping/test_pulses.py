"""Forcing that jumps or pulses in time. Each pulse feeds a field that only collects it, so its area is known."""

import numpy as np
import pytest
import sympy as sp
from scipy.special import i0e
from sympy import Heaviside, Mod, Piecewise, cos, exp, floor, pi, sin, tanh

import kinegen as kg
from kinegen import laplacian, t
from kinegen.codegen.language import validate

u = sp.Symbol("u", nonnegative=True)
a = sp.Symbol("a")

DAY = sp.Rational(1, 365)
SEASON = Mod(t, 1)
# Each has the period 1, and this area.
PULSES = {
    "mod": (Piecewise((365, SEASON < DAY), (0, True)), 1),
    "floor": (365 * Heaviside(DAY - t + floor(t)), 1),
    "calendar": (Piecewise((365, Mod(t + 1990.3, 1) < DAY), (0, True)), 1),
    "cosine": (Piecewise((365, cos(2 * pi * t) > cos(pi * DAY)), (0, True)), 1),
    "two waves": (Heaviside(cos(2 * pi * t) + sin(2 * pi * t) - sp.sqrt(2) * cos(pi * DAY)), DAY),
    "tent": (sp.Max(0, 1 - 500 * abs(SEASON - 0.37)), 0.002),
    "power": (sin(pi * t) ** 100, sp.binomial(100, 50) / 2**100),
    "gaussian": (exp(-(((SEASON - 0.37) / 0.001) ** 2)), 0.001 * np.sqrt(np.pi)),
    "gaussian on a wave": (1 + sin(2 * pi * t) + exp(-(((SEASON - 0.37) / 3e-4) ** 2)) / 3e-4, 1 + np.sqrt(np.pi)),
    "von mises": (exp(1e5 * (cos(2 * pi * (t - 0.3)) - 1)), i0e(1e5)),
    "tanh": (tanh(1e4 * (SEASON - 0.37)) - tanh(1e4 * (SEASON - 0.372)), 0.004),
}


@pytest.mark.parametrize(("arguments", "error"), [({}, 1e-5), ({"dt": 0.01}, 1e-4)], ids=str)
@pytest.mark.parametrize(
    "name", [name if name in ("mod", "gaussian") else pytest.param(name, marks=pytest.mark.slow) for name in PULSES]
)
def test_no_pulse_is_missed_in_a_thousand_years(name, arguments, error):
    pulse, area = PULSES[name]
    run = kg.simulate(kg.Model({u: pulse}), initial={u: 0}, until=1000, **arguments)
    assert float(run["u"][-1]) == pytest.approx(1000 * float(area), rel=error)


@pytest.mark.slow
def test_a_scheduled_parameter_pulses_on_a_grid():
    model = kg.Model({u: a + laplacian(u)}, {a: 0})
    run = kg.simulate(
        model, grid=kg.Grid([(0, 1)], 20), initial={u: 0}, parameters={a: PULSES["cosine"][0]}, until=1000
    )
    np.testing.assert_allclose(run["u"][-1], 1000, rtol=1e-8)


def as_pieces(values, day):
    return Piecewise(*((value, day < end) for end, value in enumerate(values[:-1], 1)), (values[-1], True))


def as_steps(values, day):
    return sp.Add(*(rise * Heaviside(day - start, 1) for start, rise in enumerate(np.diff(values, prepend=0))))


@pytest.mark.parametrize("table", [as_pieces, pytest.param(as_steps, marks=pytest.mark.slow)])
def test_a_table_of_daily_values(table):
    values = np.random.default_rng(0).uniform(size=365)
    run = kg.simulate(kg.Model({u: table(values, Mod(t, 365))}), initial={u: 0}, until=730, every=365)
    np.testing.assert_allclose(run["u"], np.arange(3) * values.sum(), rtol=1e-11)


def test_a_table_that_is_too_long_is_refused(monkeypatch):
    monkeypatch.setattr(validate, "MAX_PIECES", 9)
    with pytest.raises(kg.KinegenError, match="Piecewise of 10 pieces, and the limit is 9"):
        kg.Model({u: as_pieces(np.arange(10), t)})


def test_a_forcing_that_switches_too_often_is_refused():
    with pytest.raises(kg.KinegenError, match="switches or pulses more than"):
        kg.simulate(kg.Model({u: PULSES["mod"][0]}), initial={u: 0}, until=1e9)


def test_a_smooth_pulse_that_comes_later_in_some_cells_is_not_stepped_over():
    pulse = exp(-(((Mod(t - kg.x / 100, 1) - 0.37) / 0.001) ** 2)) / (0.001 * np.sqrt(np.pi))
    model = kg.Model({u: 0.01 * laplacian(u) + pulse})
    options = {"grid": kg.Grid([(0, 1)], 20), "initial": {u: 1}, "until": 30, "every": 30}
    assert kg.simulate(model, **options)["total_u"][-1] == pytest.approx(31, rel=1e-6)
    with pytest.warns(kg.KinegenWarning, match="passes a cell in a time of 0.0012"):
        kg.simulate(model, dt=0.01, **options)
