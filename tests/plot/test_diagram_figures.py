import numpy as np
import pytest
from classic_models import branches, diagram, places
from pytest import approx

import kinegen as kg
from kinegen.plot.style import panels


def drawn(result, *arguments, **options):
    ax = panels()[1][0]
    assert kg.plot.diagram(result, *arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def legend(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


def test_solid_lines_are_the_stable_parts_and_end_on_the_special_points():
    result = diagram("plankton_kinesis", nu=(0, 0.2))
    ax = drawn(result)
    spans = sorted((min(line.get_xdata()), max(line.get_xdata())) for line in ax.lines if line.get_linestyle() == "-")
    (hopf,), (lower, upper) = places(result, "hopf"), places(result, "fold")
    assert spans == [(hopf, upper), (lower, 0.2)]
    assert legend(ax) == {"stable", "unstable", "fold", "Hopf"} and (ax.get_xlabel(), ax.get_ylabel()) == ("nu", "P")


def test_cycles_are_drawn_by_their_envelope_or_their_period():
    result = diagram("harvest", True, p=(0, 1))
    (cycles,) = branches(result, "cycle")
    top, bottom = (line.get_ydata() for line in drawn(result, "v", log=True).lines[:2])
    assert np.array_equal(top, cycles.maximum["v"]) and np.array_equal(bottom, cycles.minimum["v"])
    assert np.array_equal(drawn(result, "period").lines[0].get_ydata(), cycles.period)


def test_two_parameters_are_drawn_in_their_plane():
    ax = drawn(diagram("co_oxidation", p=(0.5, 2.5), q=(0.1, 1.5)))
    assert ax.get_ylim() == (0.1, 1.5)
    assert legend(ax) == {
        "folds",
        "Hopf, subcritical",
        "Hopf, supercritical",
        "cusp",
        "Bogdanov-Takens",
        "generalized Hopf",
    }


def test_an_asymptote_does_not_flatten_the_picture():
    result = diagram("bratu", a=(0, 0.5))
    assert max(branch.state["x"].max() for branch in result.branches) > 20
    assert drawn(result).get_ylim()[1] == approx(8, abs=2)


@pytest.mark.parametrize(("field", "message"), [("Z", "no field 'Z'"), ("period", "no cycles")])
def test_what_is_not_there_is_named(field, message):
    with pytest.raises(kg.KinegenError, match=message):
        drawn(diagram("harvest", p=(0, 1)), field)
