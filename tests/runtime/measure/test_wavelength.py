import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import kinegen as kg


def drawn(function, grid):
    axes = "xy"[: grid.ndim]
    values = function(*np.meshgrid(*grid.centres, indexing="ij"))[None]
    facts = {"grid": json.dumps({"cells": grid.cells, "periodic": grid.periodic})}
    return xr.Dataset(
        {"u": (("time", *axes), values)}, {"time": [0], **dict(zip(axes, grid.centres, strict=True))}, facts
    )


@pytest.mark.parametrize("mode", [1, 2, 7, 40])
def test_a_mode_between_walls_is_exact(mode):
    found = kg.wavelength(drawn(lambda x: 5 + np.cos(mode * np.pi * x / 30), kg.Grid([(0, 30)], 200)), "u")
    assert (found.value, found.share) == pytest.approx((60 / mode, 1), rel=1e-12)


@settings(max_examples=30)
@given(st.floats(3, 12), st.floats(0, 6.3), st.floats(0, 3.2), st.booleans())
def test_stripes_that_do_not_fit_the_box(length, phase, angle, periodic):
    def stripes(x, y):
        return np.cos(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / length + phase)

    assert kg.wavelength(drawn(stripes, kg.Grid([(0, 100), (0, 80)], 150, periodic))) == pytest.approx(length, rel=0.03)


def test_spikes_give_their_spacing_and_not_a_harmonic():
    run = drawn(lambda x: np.exp(20 * np.cos(np.pi * x / 2.5 + 1)), kg.Grid([(0, 50)], 1000, True))
    assert kg.wavelength(run) == pytest.approx(5)


def test_hexagons_in_a_round_habitat():
    def hexagons(x, y):
        waves = sum(np.cos(x * np.cos(turn) + y * np.sin(turn)) for turn in np.arange(3) * np.pi / 3)
        return np.where(x**2 + y**2 < 40**2, 3 + waves, np.nan)

    assert kg.wavelength(drawn(hexagons, kg.Grid([(-40, 40)] * 2, 128))) == pytest.approx(2 * np.pi, rel=0.02)


def test_a_turing_pattern_near_onset_has_the_critical_wavelength():
    run = kg.simulate("brusselator", parameters={"b": 4.1}, until=400)
    assert kg.wavelength(run, "u") == pytest.approx(2 * np.pi, rel=0.06)  # k^2 = a/sqrt(D_u D_v)
    with pytest.warns(kg.KinegenWarning, match="grid may set it|no clear wavelength"):
        kg.wavelength(run, "u", time=0)
    with pytest.raises(kg.KinegenError, match="time must lie"):
        kg.wavelength(run, "u", time=500)


def test_a_uniform_field_has_none():
    with pytest.raises(kg.KinegenError, match="uniform"):
        kg.wavelength(drawn(lambda x: 1 + 1e-14 * x, kg.Grid([(0, 1)], 50)))
