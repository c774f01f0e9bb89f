import numpy as np
import pytest
from numpy.testing import assert_allclose
from swept_models import GROWTH, HEAT, ROTATION, growth, heat

import kinegen as kg
from kinegen.plot.style import panels
from kinegen.plot.sweeps import page


def drawn(result, name=None):
    ax = panels()[1][0]
    assert kg.plot.sweep(result, name, ax=ax) is ax
    return ax


def test_a_few_values_of_a_second_parameter_are_lines():
    ax = drawn(kg.sweep(GROWTH, {"b": [0, -1], "a": [6, 1, 2, 3, 4, 5]}))
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("a", "u", "at the end")
    assert [line.get_label() for line in ax.lines] == ["b = 0", "b = -1"]
    assert_allclose(ax.lines[1].get_ydata(), growth(np.arange(1, 7), -1), 1e-7)


def test_two_parameters_make_a_heat_map_with_failures_marked():
    rates, crowding = np.geomspace(0.01, 1, 7), np.array([-4, -3, -2, -1, 0, 9])
    with pytest.warns(kg.KinegenWarning, match="failed"):
        ax = drawn(kg.sweep(GROWTH, {"a": rates, "b": crowding, "u": [1, 2]}, "final"))
    assert (ax.get_xscale(), ax.get_ylabel(), ax.get_title()) == ("log", "b", "initial_u = 1")
    assert_allclose(ax.collections[0].get_array()[:5], growth(rates, crowding[:5, None]), 1e-7)
    assert ax.lines[0].get_ydata().tolist() == [9] * 7 and ax.figure.axes[1].get_ylabel() == "u"


def test_maxima_make_an_orbit_diagram_and_extremes_a_band():
    result = kg.sweep(ROTATION, {"a": [1, 2]}, ["maxima", "extremes"])
    x, y = drawn(result, "maxima_u").lines[0].get_data()
    assert x[np.isfinite(y)].tolist() == [1] * 3 + [2] * 6
    assert_allclose(y[np.isfinite(y)], 1, 1e-6)
    assert [ax.get_ylabel() for ax in page(result).axes] == ["u", "v", "maxima_u", "maxima_v"]
    assert [line.get_label() for line in page(result, ["v"]).axes[0].lines] == ["max_v", "min_v"]
    with pytest.raises(kg.KinegenError, match="no measure 'w'"):
        drawn(result, "w")


def test_a_profile_is_mapped_against_its_parameter():
    ax = drawn(kg.sweep(HEAT, {"D": [1, 2]}))
    assert_allclose(ax.collections[0].get_array().T, [heat(1), heat(2)], 1e-5)


def test_a_list_of_runs_is_drawn_against_what_differs():
    ax = drawn(kg.sweep(GROWTH, [{"a": 1, "b": -1, "u": 2}, {"a": 2, "b": -3, "u": 2}], "final"))
    assert ax.collections[0].get_offsets().tolist() == [[1, -1], [2, -3]]


def test_labels_stay_text(tmp_path):
    result = kg.sweep(GROWTH, {"initial": {"$\\a$": {"u": 1}, "_b": {"u": 2}}}, {"$\\c$": lambda run: 1})
    assert kg.plot.save(page(result), tmp_path / "figure.png").stat().st_size
    assert drawn(result).get_ylabel() == "\\$\\c\\$"


def test_lyapunov_exponents_carry_their_uncertainty():
    result = kg.sweep(ROTATION, {"b": [0.1, 0.3]}, "lyapunov")
    (ax,) = page(result).axes
    bars = np.array(ax.collections[0].get_segments())[..., 1]
    assert_allclose(bars.mean(axis=1), [-0.1, -0.3], 1e-3)
    assert_allclose(np.ptp(bars, axis=1), 2 * result["lyapunov_uncertainty"], 1e-4)
