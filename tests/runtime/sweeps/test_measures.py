import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from swept_models import GROWTH, HEAT, ROTATION, heat, u

import kinegen as kg
from kinegen.runtime.numerics.averages import mean_of
from kinegen.runtime.numerics.peaks import peaks


@pytest.mark.parametrize("stepping", [{}, {"dt": 0.002}])
def test_maxima_of_a_damped_oscillation(stepping):
    result = kg.sweep(ROTATION, {"a": [1, 3]}, "maxima", parameters={"b": 0.05}, transient=10, **stepping)
    for frequency in (1, 3):
        times = (2 * np.pi * np.arange(30) - np.arctan(0.05 / frequency)) / frequency
        times = times[(times > 10) & (times < 40)]
        found = result["maxima_u"].sel(a=frequency).dropna("peak")
        assert_allclose(found, np.exp(-0.05 * times) * np.cos(frequency * times), 1e-6)


def test_a_fast_oscillation_is_sampled_more_finely_unless_every_is_given():
    result = kg.sweep(ROTATION, {"a": [200]}, ["maxima", "extremes"])
    assert result["maxima_u"].size == int(8000 / (2 * np.pi)) - int(4000 / (2 * np.pi))
    assert_allclose([result["maxima_u"].min(), -result["min_u"].item(), result["max_v"].item()], 1, 1e-4)
    with pytest.warns(kg.KinegenWarning, match="samples of u, v are too far apart"):
        kg.sweep(ROTATION, {"a": [5]}, "maxima", every=0.4)


def test_an_oscillation_in_step_with_even_samples_is_still_seen():
    result = kg.sweep(ROTATION, {"a": [2 * np.pi * 100]}, ["extremes", "means"])
    assert_allclose([result["min_v"].item(), result["mean_u"].item(), result["max_v"].item()], [-1, 0, 1], atol=3e-4)


def test_a_run_without_maxima_gives_its_last_value():
    result = kg.sweep(GROWTH, {"a": [1, 2]}, "maxima", parameters={"b": -1}, initial={u: 0.1}, until=100)
    assert_allclose(result["maxima_u"], [[1], [2]], 1e-7)
    early = kg.sweep(GROWTH, {"a": [2]}, ["maxima", "means"], parameters={"b": -1}, until=1000, stop="steady")
    assert early["end_time"].item() < 500
    assert_allclose([early["maxima_u"].item(), early["mean_u"].item()], 2, 1e-7)


def test_means_and_extremes_cover_the_second_half():
    rates = np.array([-1, 2])
    result = kg.sweep(GROWTH, {"a": rates}, ["means", "extremes", "totals"])
    ends = np.exp([rates / 2, rates])
    assert_allclose(result["mean_u"], 2 * (ends[1] - ends[0]) / rates, 1e-7)
    assert_allclose([result["min_u"], result["max_u"], result["total_u"]], [*np.sort(ends, axis=0), ends[1]], 1e-7)


def test_measures_on_a_grid():
    result = kg.sweep(HEAT, {"D": [0.5, 2]}, ["final", "totals", "extremes", "means"], transient=0.25, rtol=1e-9)
    assert result["u"].dims == ("D", "x")
    assert_allclose(result["u"], [heat(0.5), heat(2)], 1e-7)
    assert_allclose(result["max_u"], [heat(0.5, 0.25).max(), heat(2, 0.25).max()], 1e-7)
    assert_allclose([result["total_u"] / (2 * np.pi), result["mean_u"]], 2)


def test_the_lyapunov_exponent_of_a_linear_system_is_its_decay_rate():
    result = kg.sweep(ROTATION, {"b": [0.1, 0.3]}, ["lyapunov", "final"], transient=5)
    assert_allclose(result["lyapunov"], [-0.1, -0.3], 1e-3)
    assert_allclose(result["u"], np.exp([-4, -12]) * np.cos(40), 1e-4)


@settings(max_examples=40)
@given(st.floats(0, 6), st.floats(0.05, 0.4), st.floats(-12, 12))
def test_peaks_are_found_between_samples_at_any_scale(phase, step, decades):
    times, size = np.arange(0, 60, step), 10.0**decades
    heights, doubt = peaks(times, size * np.sin(times + phase), 1e-6 * size)
    assert len(heights) in (9, 10)
    assert abs(heights / size - 1).max() <= 2e-5 and doubt <= 1e-3 * size


def test_wiggles_and_flat_tops_are_not_counted_as_many_peaks():
    times = np.linspace(0, 13, 2000)
    signal = np.minimum(np.sin(times), 0.5) + 1e-9 * np.random.default_rng(0).uniform(-1, 1, len(times))
    assert_allclose(peaks(times, signal, 1e-7)[0], [0.5, 0.5], 1e-3)


def test_an_unfinished_cycle_does_not_bias_a_mean():
    result = kg.sweep(ROTATION, {"a": [1.1, 1.7, 2.3]}, "means")
    assert_allclose([result["mean_u"], result["mean_v"]], 0, atol=1e-5)


def test_the_mean_of_a_cycle_with_two_loops():
    times = np.linspace(0, 47, 4000)
    assert mean_of(times, 3 + np.sin(2 * times) + 0.4 * np.cos(times))[0] == pytest.approx(3, abs=1e-6)
