import json
import warnings

import pytest
from click.testing import CliRunner

import kinegen as kg
from kinegen.cli import main

SPOTS = """
from sympy import symbols
from kinegen import Grid, Model, Scenario, laplacian, noise
u, v = symbols("u v")
ripple = {u: 0.01 * noise(), v: 0}
model = Model(
    {u: 2.7 * laplacian(u) + 0.899 * u + v, v: 6 * laplacian(v) - 0.899 * u - 0.91 * v},
    scenarios={
        "fine": Scenario(grid=Grid([(0, 200)], 200), initial=ripple),
        "short": Scenario(grid=Grid([(0, 5)], 50), initial=ripple),
        "flat": Scenario(grid=Grid([(0, 200)], 200), initial={u: 0, v: 0}),
    },
)
"""


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def analyze(*arguments, status=0):
    result = CliRunner().invoke(main, ["analyze", *arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def report(*arguments):
    return " ".join(analyze(*arguments, "--no-figure").output.split())


def test_what_the_papers_got_wrong():
    taxis = report("prey_taxis")
    assert "It has a wave instability" in taxis and "Turing" not in taxis
    assert "No Turing instability, for any diffusivities" in report("allee")
    assert "There is no coexistence state" in report("plankton_kinesis", "--scenario", "printed")
    assert "no coexistence" not in report("plankton_kinesis")


def test_a_state_that_other_diffusivities_would_destabilise_is_not_cleared():
    assert "No Turing instability at these parameter values" in report("brusselator", "--set", "D_v=1")


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["--cells", "20"], "too wide"),
        (["--scenario", "short"], "too short"),
        (["--scenario", "flat"], "exactly uniform"),
    ],
)
def test_it_says_why_a_scenario_shows_no_pattern(tmp_path, arguments, reason):
    (tmp_path / "spots.py").write_text(SPOTS)
    assert reason in report("spots.py", *arguments) and "Warning" not in report("spots.py")


def test_a_threshold_comes_with_its_amplitude_equations():
    text = report("brusselator", "--set", "a=2", "--vary", "b=1:5")
    assert "Turing threshold at b = 2.77777777778" in text and "mode 16" in text
    assert "Stripes set in softly" in text and "hexagons (spots of u) are stable" in text


def test_json_holds_the_same_numbers():
    data = json.loads(analyze("brusselator", "--vary", "b=1:9", "--json", "--latex", "--no-figure").stdout)
    (state,) = data["equilibria"]
    assert (
        data["complete"]
        and state["state"] == {"u": 3, "v": 5 / 3}
        and state["eigenvalues"][0][0] == pytest.approx(-2.5)
    )
    assert state["dispersion"]["instabilities"] == ["turing"]
    assert state["dispersion"]["bands"][0] == pytest.approx([(5**0.5 - 1) / 2, (5**0.5 + 1) / 2])
    assert data["threshold"]["value"] == pytest.approx(4) and data["threshold"]["amplitude"]["onset"] == "soft"
    assert "Jacobian" in data["latex"]


def test_files_are_written_beside_each_other_and_not_replaced(tmp_path):
    printed = analyze("kpp_kinesis", "--json", "--out", "kpp.json").stdout
    assert json.loads((tmp_path / "kpp.json").read_text()) == json.loads(printed)
    assert (tmp_path / "kpp.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in analyze("kpp_kinesis", "--out", "kpp.json", status=1).output
    with warnings.catch_warnings(action="always"):
        assert "will hold LaTeX" in analyze("kpp_kinesis", "--latex", "--out", "kpp.json", "--force").stderr
    assert r"\begin{equation}" in (tmp_path / "kpp.json").read_text()


def test_one_of_several_states_is_chosen_by_number():
    settings = ["plankton_kinesis", "--set", "nu=0.045", "--vary", "nu=0.041:0.047", "--no-figure"]
    assert "--at N" in analyze(*settings, status=1).output
    assert "is unstable throughout" in analyze(*settings, "--at", "4").output
    assert "lists 5" in analyze(*settings, "--at", "6", status=1).output


def test_the_report_and_its_figure_come_even_if_the_threshold_does_not(tmp_path):
    settings = ["plankton_kinesis", "--set", "nu=0.045", "--vary", "nu=0.041:0.047"]
    result = analyze(*settings, status=1)
    assert "5 equilibria" in result.stdout and "Figure: plankton_kinesis_analysis.png" in result.stdout
    assert result.stderr.startswith("Error: ") and (tmp_path / "plankton_kinesis_analysis.png").exists()
    data = json.loads(analyze(*settings, "--json", "--no-figure", status=1).stdout)
    assert len(data["equilibria"]) == 5 and "threshold" not in data


def test_python_gets_what_the_command_prints():
    found = kg.analyze("brusselator", parameters={"a": 2}).with_thresholds({"b": (1, 5)})
    assert analyze("brusselator", "--set", "a=2", "--vary", "b=1:5", "--no-figure").output == f"{found}\n"
    assert found.threshold.value == pytest.approx((1 + 2 / 3) ** 2) and found.threshold_curves is None
    assert found.grid_threshold.value >= found.threshold.value
    assert analyze("brusselator", "--latex").output == kg.latex("brusselator") + "\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"focus": 0}, "lists 1"),
        ({"focus": "1"}, "lists 1"),
        ({"grid": 100}, "must be a Grid"),
        ({"time_limit": 0}, "positive"),
        ({"scenario": kg.Scenario()}, "the name of"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(kg.KinegenError, match=message):
        kg.analyze("brusselator", **arguments)


def test_a_report_with_nothing_to_draw_gets_no_figure(tmp_path):
    (tmp_path / "decay.py").write_text("import sympy, kinegen\nu = sympy.Symbol('u')\nmodel = kinegen.Model({u: -u})")
    assert "Figure" not in analyze("decay.py").output and not list(tmp_path.glob("*.png"))
    with pytest.raises(kg.KinegenError, match="nothing to draw"):
        kg.plot.overview(kg.analyze("decay.py"))
