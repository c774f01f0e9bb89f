"""Runs of an ODE in vector lanes: against closed forms and SciPy, and that each guard still holds."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import kinegen as kg
from kinegen.runtime.sweeps.runner import Runner

u, v = sp.symbols("u v", nonnegative=True)
p, q, a, b, w = sp.symbols("p q a b w")
t = kg.t
ALL = ["final", "totals", "extremes", "means", "maxima"]

ROTOR = kg.Model({p: a * p - w * q, q: w * p + a * q}, {a: 0, w: 1})
PREDATION = kg.Model({u: u * (1 - u / a) - u * v / (1 + u), v: v * (u / (1 + u) - b)}, {a: 5, b: 0.4})
SOURCE = kg.Model({u: a * u + b * u**2 + w}, {a: 0, b: 0, w: 0})
PREDATION_RUN = {"initial": {u: 1, v: 1}, "until": 300}


@pytest.fixture
def alone(monkeypatch):
    """The numbers of the runs that were made the ordinary way."""
    made, real = [], Runner._attempt

    def attempt(self, index):
        made.append(index)
        return real(self, index)

    monkeypatch.setattr(Runner, "_attempt", attempt)
    return made


def swept(*arguments, **options):
    return kg.sweep(*arguments, **{"workers": 1, **options})


def test_every_measure_of_a_cosine_matches_its_closed_form(alone):
    speeds = np.linspace(1, 3, 70)
    result = swept(ROTOR, {w: speeds}, ALL, initial={p: 2, q: 0}, until=40, transient=1)
    assert not alone
    np.testing.assert_allclose(result["p"], 2 * np.cos(40 * speeds), atol=2e-6)
    np.testing.assert_array_equal(result["total_q"], result["q"])
    np.testing.assert_allclose([-result["min_p"], result["max_q"]], 2, rtol=1e-6)
    np.testing.assert_allclose(result["mean_p"], 0, atol=1e-7)  # Over the whole window it would reach 0.09.
    np.testing.assert_array_equal(result["maxima_p"].count("peak"), np.floor(40 * speeds / (2 * np.pi)))
    assert abs(result["maxima_p"] - 2).max() < 2e-6


def test_a_signal_that_does_not_repeat_is_averaged_over_the_whole_window(alone):
    rates = np.array([-0.3, -0.05, 0.1])
    result = swept(ROTOR, {a: rates}, ["means", "maxima"], initial={p: 1, q: 0}, until=30, transient=0)
    growth = rates + 1j
    np.testing.assert_allclose(result["mean_p"], ((np.exp(30 * growth) - 1) / growth).real / 30, rtol=1e-5)
    first_top = 2 * np.pi + np.arctan(-0.05)
    assert result["maxima_p"][1, 0] == pytest.approx(np.exp(-0.05 * first_top) * np.cos(first_top), rel=1e-7)
    assert not alone


def test_turns_within_one_step_are_found():
    # The pair is exact for a cubic, so its steps are as long as allowed, and one of them holds both turns.
    model = kg.Model({p: (q - a) * (q - a - 0.1), q: 1}, {a: 0})
    result = swept(
        model, {a: np.linspace(0.3, 0.6, 7)}, "maxima", initial={p: 0, q: 0}, until=100, transient=0, rtol=1e-12
    )
    np.testing.assert_allclose(result["maxima_p"][:, 0], result["a"] ** 3 / 3 + 0.05 * result["a"] ** 2, rtol=1e-9)
    np.testing.assert_allclose(result["maxima_q"], 100)  # It has none, and so gives its last value.


def test_cycles_with_deep_troughs_match_scipy_in_logarithms(alone):
    random = np.random.default_rng(1)
    runs = [{"a": capacity, "b": death} for capacity, death in random.uniform([3, 0.2], [25, 0.5], (5, 2))]
    result = swept(PREDATION, runs, ["final", "extremes"], **PREDATION_RUN)
    for n, run in enumerate(runs):

        def rates(_, logs, run=run):
            prey, predator = np.exp(logs)
            return [1 - prey / run["a"] - predator / (1 + prey), prey / (1 + prey) - run["b"]]

        exact = solve_ivp(rates, (0, 300), [0, 0], "DOP853", rtol=1e-11, atol=1e-11, events=lambda *s: rates(*s)[0])
        logs = np.append(exact.y_events[0][exact.t_events[0] > 150, 0], exact.y[0, -1])
        ours = np.log([result[name][n] for name in ("u", "min_u", "max_u")])
        np.testing.assert_allclose(ours, [logs[-1], logs.min(), logs.max()], atol=1e-4)
    assert result["min_u"].min() < 1e-20 and not alone


def test_a_result_depends_neither_on_its_neighbours_nor_on_the_workers():
    capacities = np.random.default_rng(2).uniform(1, 12, 150)
    measures = [*ALL, "lyapunov"]
    together = swept(PREDATION, {a: capacities}, measures, **PREDATION_RUN)
    for chosen, workers in ((np.s_[::-1], 2), (np.s_[77:78], 1), (np.s_[3::7], 1)):
        apart = swept(PREDATION, {a: capacities[chosen]}, measures, workers=workers, **PREDATION_RUN)
        assert apart.equals(together.isel(a=chosen, peak=slice(apart.sizes["peak"])))


def test_lyapunov_exponents_are_the_real_parts_of_eigenvalues(alone):
    rates = np.array([-3.0, -0.2, 0.0, 0.4])
    result = swept(ROTOR, {a: rates}, "lyapunov", initial={p: 0, q: 0}, until=500)
    assert (abs(result["lyapunov"] - rates) <= result["lyapunov_uncertainty"] + 1e-7).all()
    assert result["lyapunov_uncertainty"].max() < 1e-5 and not alone


@pytest.mark.slow
def test_the_lorenz_exponent_has_its_published_value(alone):
    r = sp.Symbol("r")
    lorenz = kg.Model({p: 10 * (q - p), q: p * (a - r) - q, r: p * q - 8 * r / 3}, {a: 28})
    result = swept(lorenz, {"p": np.linspace(1, 2, 40)}, "lyapunov", initial={q: 1, r: 20}, until=2000)
    assert result["lyapunov"].mean() == pytest.approx(0.9056, abs=0.003)  # Sprott, Chaos and Time-Series Analysis.
    assert 0.5 < result["lyapunov"].std() / result["lyapunov_uncertainty"].mean() < 2 and not alone


def test_stiff_and_failing_runs_go_the_ordinary_way(alone):
    runs = [(-1, 0, 1, 1), (-1e7, 0, 1e7, 2), (0, 1, 0, 1), (0, 0, -1, 1), (0, 0, 0, -1), (0, 0, 1, 0)]
    with pytest.warns(kg.KinegenWarning, match="3 of 6 runs failed"):
        result = swept(SOURCE, [dict(zip((a, b, w, u), run, strict=True)) for run in runs], ALL, until=10)
    assert alone == [1, 2, 3, 4]
    np.testing.assert_allclose(result["u"], [1, 1, np.nan, np.nan, np.nan, 10], rtol=1e-7)
    for n, words in ((2, "without bound"), (3, "below zero"), (4, "non-negative")):
        assert words in result["message"].item(n)


def test_a_density_that_underflows_and_would_return_is_still_warned_of():
    model = kg.Model({u: a * (t - 5) * u}, {a: 1})
    with pytest.warns(kg.KinegenWarning, match="1 of 2 runs gave warnings.*floating point"):
        result = swept(model, {a: [40, 80]}, "final", initial={u: 1}, until=10)
    assert result["u"][0] == pytest.approx(1, rel=1e-4)  # By way of 1e-217.


@pytest.mark.parametrize(
    "pulse",
    [
        sp.Piecewise((a / 1e-3, sp.Mod(t, w) < 1e-3), (0, True)),
        a * sp.exp(-(((sp.Mod(t, w) - 0.5) / 0.003) ** 2)) / (0.003 * sp.sqrt(sp.pi)),
    ],
)
def test_no_pulse_is_stepped_over_whatever_the_first_run_has(pulse, alone):
    model = kg.Model({u: pulse}, {a: 1, w: 1})
    result = swept(model, {a: [0, 2], w: [1, 2.5]}, "final", initial={u: 1}, until=200)
    np.testing.assert_allclose(result["u"], 1 + result["a"] * 200 / result["w"], rtol=1e-5)
    assert not alone


def test_schedules_and_expressions_among_the_varied_values(alone):
    result = swept(SOURCE, {a: [sp.cos(t), 0.5, -1], "u": [3, 2 * w + 1]}, "final", parameters={w: 0}, until=2)
    np.testing.assert_allclose(result["u"], np.outer(np.exp([np.sin(2), 1, -2]), [3, 1]), rtol=1e-7)
    assert alone == [0, 1]


def test_initial_values_follow_the_varied_parameters(alone):
    result = swept(SOURCE, {a: [-1, 0.5]}, "final", initial={u: sp.exp(-2 * a)}, until=2)
    np.testing.assert_allclose(result["u"], 1, rtol=1e-7)
    at_rest = swept(PREDATION, {a: [1, 2]}, "final", initial={u: kg.steady(u), v: kg.steady(v)}, until=2)
    np.testing.assert_allclose(at_rest["v"], (1 - 2 / 3 / at_rest["a"]) * 5 / 3, rtol=1e-9)
    assert not alone


def test_a_peak_at_a_corner_has_its_exact_height():
    model = kg.Model({u: sp.Heaviside(sp.sin(2 * sp.pi * t)) - a * u}, {a: 1})
    result = swept(model, {a: [1, 3]}, ["extremes", "maxima"], initial={u: 1}, until=50)
    height = 1 / (result["a"] * (1 + np.exp(-result["a"] / 2)))
    assert abs(result["maxima_u"] / height - 1).max() < 1e-7 and result.sizes["peak"] == 25
    np.testing.assert_allclose(result["min_u"], 1 / result["a"] - height, rtol=1e-7)


def test_a_journal_of_ensembles_resumes_to_the_same_result(tmp_path, monkeypatch):
    arguments = PREDATION, {a: np.linspace(2, 9, 600)}, ["final", "maxima"]
    whole, real = swept(*arguments, **PREDATION_RUN), Runner.batch

    def interrupted(self, indices, seconds):
        if indices[0] > 0:
            raise KeyboardInterrupt
        return real(self, indices, seconds)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Runner, "batch", interrupted)
        swept(*arguments, out=tmp_path / "sweep.nc", **PREDATION_RUN)
    resumed = swept(*arguments, out=tmp_path / "sweep.nc", **PREDATION_RUN)
    assert 0 < resumed.encoding["resumed"] < 600 and resumed.equals(whole)
