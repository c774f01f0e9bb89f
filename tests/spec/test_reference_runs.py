"""The references come from a cosine-spectral solver, checked at two resolutions."""

import numpy as np
import pytest
from plain import orders
from scipy.integrate import solve_ivp
from scipy.sparse import diags

import kinegen as kg


def refined(name, bounds, cells, measure, **arguments):
    model = kg.load(name)
    runs = (kg.simulate(model, grid=kg.Grid([bounds], n), every=1e9, **{"rtol": 1e-9, **arguments}) for n in cells)
    return np.array([measure(run.isel(time=-1)) for run in runs], float)


def assert_converges(values, reference, rtol):
    np.testing.assert_allclose(orders(abs(values - reference)), 2, atol=0.1)
    np.testing.assert_allclose((4 * values[-1] - values[-2]) / 3, reference, rtol=rtol)


@pytest.mark.parametrize(
    ("alpha", "reference"), [(1, (175.8604538, 476.2557749, 1.52002825)), (0, (182.9379562, 476.1215638, 1.67592872))]
)
def test_plankton(alpha, reference):
    def measure(last):
        return last["total_P"], last["total_M"], last["P"].interp(x=0, method="cubic")

    assert_converges(
        refined("plankton_kinesis", (-50, 50), (1000, 2000), measure, parameters={"alpha": alpha}), reference, 2e-8
    )


def test_invasion():
    values = refined("leslie_gower", (0, 100), (400, 800), lambda last: (last["total_u"], last["total_v"]))
    np.testing.assert_allclose((4 * values[-1] - values[-2]) / 3, (2.377905, 3.378203), rtol=3e-7)


def test_taxis():
    values = refined("prey_taxis", (0, 5), (1000, 2000), lambda last: (last["total_X"], last["total_Y"]), rtol=1e-7)
    assert_converges(values, (0.19456434, 0.18519983), 1e-6)


@pytest.mark.parametrize("method", ["auto", "rosenbrock"])
@pytest.mark.parametrize("grid", [None, kg.Grid([(0, 1)], 4)], ids=["ode", "grid"])
def test_a_population_recovers_from_1e_minus_9_on_time(method, grid):
    run = kg.simulate("prey_refuge", grid=grid, method=method, until=2100, every=np.arange(2000, 2100, 0.002))
    time, prey = run["time"].values[1:], run["X"].values.reshape(len(run["time"]), -1)[1:, 0]
    rising = np.flatnonzero((prey[:-1] < 1) & (prey[1:] >= 1))
    assert (time[rising[-1]] - time[rising[0]]) / (len(rising) - 1) == pytest.approx(16.854198, rel=3e-5)
    assert prey.min() == pytest.approx(6.532e-9, rel=1e-3)


def test_strong_kinesis_matches_scipy():
    """At alpha=5 the diffusivities span five orders of magnitude, and move."""
    n, alpha = 200, 5
    run = kg.simulate("plankton_kinesis", grid=kg.Grid([(-50, 50)], n), parameters={"alpha": alpha})

    def rate(_, state):
        P, M = fields = state.reshape(n, 2).T
        grazing = 6 / (0.2 * M + P + 20)
        growth = np.array([1.5 * (1 - P / 120) - grazing * M, grazing * P * (0.5 - 0.01 * M) - 0.3])
        D = np.exp(-alpha * growth)
        flux = np.pad((D[:, 1:] + D[:, :-1]) / 2 * np.diff(fields), [(0, 0), (1, 1)])
        return (np.diff(flux) / 0.5**2 + growth * fields).T.ravel()

    start = np.stack([run["P"][0], run["M"][0]], axis=1).ravel()
    sparsity = diags([1.0] * 7, range(-3, 4), shape=(2 * n, 2 * n))
    exact = solve_ivp(rate, (0, 20), start, "Radau", rtol=1e-8, atol=1e-12, jac_sparsity=sparsity).y[:, -1]
    np.testing.assert_allclose(np.stack([run["P"][-1], run["M"][-1]], axis=1).ravel(), exact, rtol=1e-5)
    assert "rosenbrock" in run.attrs["method"]


@pytest.mark.slow
def test_taxis_spikes_stay_non_negative_for_long():
    with pytest.warns(kg.KinegenWarning, match="The grid does not resolve Y"):
        run = kg.simulate("prey_taxis", grid=kg.Grid([(0, 5)], 250), until=2000, every=2)
    assert run["X"].min() >= 0 and run["Y"].min() >= 0
    assert run["Y"].max() > 10 * run["Y"][0].max()
