import json

import pytest
from click.testing import CliRunner
from pytest import approx

import kinegen as kg
from kinegen.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line.split())


def test_one_command_gives_summary_file_table_and_figure(run, tmp_path):
    result = run("bifurcate prey_refuge --vary m=0.2:1 --cycles --csv table.csv")
    assert result.exit_code == 0, result.output
    assert all(text in result.output for text in ("m=0.2577012511", "supercritical", "Y reaches zero", "cycles"))
    assert {path.name for path in tmp_path.iterdir()} == {
        "prey_refuge_m_cycles.nc",
        "prey_refuge_m_cycles.png",
        "table.csv",
    }
    assert [point.kind for point in kg.open_diagram("prey_refuge_m_cycles.nc").points] == ["hopf", "branch"]
    assert run("plot prey_refuge_m_cycles.nc --field Y --out again.png").exit_code == 0


def test_json_with_a_parameter_set(run):
    data = json.loads(run("bifurcate plankton_kinesis --vary nu=0:0.2 --set K=70 --json --no-figure").stdout)
    (hopf,) = data["points"]
    assert hopf["parameters"] == approx({"nu": 0.0228099206286}, rel=1e-11) and hopf["l1"] < 0
    assert all(len(branch["stability"]) == len(branch["state"]["P"]) for branch in data["branches"])
    assert data["files"] == {"diagram": "plankton_kinesis_nu.nc"}


def test_two_parameters(run):
    result = run("bifurcate plankton_kinesis --vary nu=0.04:0.06 --vary K=60:100 --out plane.nc")
    assert "cusp  nu=0.05175704352, K=76.07891273" in result.output and "plane.png" in result.output


def test_a_result_is_replaced_only_with_force(run, tmp_path):
    (tmp_path / "mine.nc").write_text("precious")
    line = "bifurcate prey_refuge --vary m=0.5:0.6 --out mine.nc --no-figure --start X=3 --start Y=50"
    assert "--force" in run(line).output and (tmp_path / "mine.nc").read_text() == "precious"
    assert run(f"{line} --force").exit_code == 0 and kg.open_diagram("mine.nc").ranges == {"m": (0.5, 0.6)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "--vary"),
        ("--vary m=0", "NAME=LOW:HIGH"),
        ("--vary mm=0:1", "Did you mean 'm'"),
        ("--vary m=1:1", "two different"),
        ("--vary m=0:1 --vary K=1:2 --vary R=1:2", "once or twice"),
        ("--vary m=0:1 --out result.csv", "--csv"),
        ("--vary m=0:1 --out a.nc --csv a.nc", "also the name"),
        ("--vary m=0:1 --start 3", "FIELD=VALUE"),
    ],
)
def test_a_mistake_is_one_message_and_leaves_no_file(run, tmp_path, arguments, message):
    result = run(f"bifurcate prey_refuge {arguments}")
    assert result.exit_code != 0 and message in result.output and not list(tmp_path.iterdir())


def test_cells_give_patterns_from_the_scenario_or_from_a_run(run, tmp_path):
    result = run("bifurcate keller_segel --vary chi=3.9:4.012 --cells 100 --switches 1 --json")
    assert result.exit_code == 0, result.output
    data = json.loads(result.output)
    assert data["grid"]["cells"] == [100] and "pattern" in {branch["kind"] for branch in data["branches"]}
    assert (tmp_path / "keller_segel_chi_patterns.png").exists()

    assert run("run keller_segel --cells 100 --until 200 --no-figure").exit_code == 0
    result = run("bifurcate keller_segel --vary chi=4.9:5.1 --cells 100 --start keller_segel.nc -o b.nc --no-figure")
    assert result.exit_code == 0, result.output
    (point,) = kg.open_diagram("b.nc").at(5)
    assert point.stable and point.state["u"] == approx(kg.open_result("keller_segel.nc")["u"].values[-1], abs=0.02)
