import json

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from swept_models import GROWTH_SPEC, growth

import kinegen as kg
from kinegen.cli import main
from kinegen.cli.sweep import MEASURES
from kinegen.cli.sweep_values import varied
from kinegen.runtime.sweeps.measures import NAMES


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "growth.py").write_text(GROWTH_SPEC)
    return tmp_path


def sweep(arguments):
    return CliRunner().invoke(main, ["sweep", "growth.py", *arguments.split()])


def test_a_sweep_writes_its_file_and_figure_and_is_not_redone(folder):
    first = sweep("--vary a=0.1:0.5:5 --set b=-1")
    assert first.exit_code == 0 and "5 runs (5 a)" in first.output
    assert_allclose(kg.open_sweep("growth_sweep.nc")["u"].sel(a=0.3), growth(0.3, -1), 1e-7)
    assert "5 were in the file already" in sweep("--vary a=0.1:0.5:5 --set b=-1 --no-figure").output
    (folder / "growth_sweep.png").unlink()
    assert CliRunner().invoke(main, ["plot", "growth_sweep.nc"]).exit_code == 0
    assert (folder / "growth_sweep.png").read_bytes().startswith(b"\x89PNG")
    other = sweep("--vary a=0.1:0.5:5")
    assert other.exit_code == 1 and "fixed parameters" in other.output and "--force" in other.output
    assert sweep("--vary a=0.1:0.5:5 --force --no-figure").exit_code == 0


@pytest.mark.filterwarnings("default::kinegen.KinegenWarning")
def test_json_has_the_results_and_the_failures():
    done = sweep("--vary b=0,4 --vary u=1,2 --measure final --measure extremes --json --no-figure")
    facts = json.loads(done.stdout)
    assert done.exit_code == 0 and facts["coordinates"] == {"b": [0, 4], "initial_u": [1, 2]}
    assert_allclose(facts["results"]["max_u"]["values"][0], np.exp(-0.5) * np.array([1, 2]), 1e-7)
    assert facts["results"]["u"]["values"][1] == [None, None]
    assert [failure["at"]["b"] for failure in facts["failures"]] == [4, 4]
    hopeless = sweep("--vary b=4,5 --force")
    assert hopeless.exit_code == 1 and "Failed at b=5: u grows without bound" in hopeless.output


def test_a_table_lists_the_runs(folder):
    (folder / "runs.csv").write_text("a;b\n0,5;-1\n1,5;-2\n")
    assert sweep("--runs runs.csv --vary u=1,2 --measure frames --every 1 --no-figure").exit_code == 0
    expected = [growth(a, b, start) for a, b in ((0.5, -1), (1.5, -2)) for start in (1, 2)]
    assert_allclose(kg.open_sweep("growth_sweep.nc")["u"].sel(time=1), expected, 1e-7)


def test_ranges_come_out_as_they_would_be_typed():
    ranges = varied(["a=-0.3:0.3:7", "b=1e-3:1:4:log"], None)
    assert {name: list(values) for name, values in ranges.items()} == {
        "a": [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3],
        "b": [0.001, 0.01, 0.1, 1],
    }


def test_the_command_offers_every_named_measure():
    assert set(MEASURES) == {*NAMES, "frames"}


@pytest.mark.parametrize(
    "arguments, words",
    [
        ("", "nothing to vary"),
        ("--vary a=0:1", "LOW:HIGH:COUNT"),
        ("--vary a=0:1:0.1", "counts the values"),
        ("--vary a=0:1:1e15", "memory"),
        ("--vary a=0:1:3:log", "zero"),
        ("--vary a=1,x", "neither a number nor a map"),
        ("--vary a=1 --vary a=2", "twice"),
        ("--vary c=1", "no parameter or field"),
        ("--vary a=1 --measure frames --measure final", "alone"),
        ("--vary a=1 --out missing/sweep.nc", "folder is missing"),
        ("--vary a=1 --out growth.py", "not a sweep"),
    ],
)
def test_mistakes_give_one_message_and_no_file(folder, arguments, words):
    done = sweep(arguments)
    assert done.exit_code == 1 and words in done.output
    assert [path.name for path in folder.iterdir()] == ["growth.py"]


def test_too_many_runs_are_refused_before_they_are_listed(folder):
    (folder / "runs.csv").write_text("b\n-1\n-2\n")
    assert "memory" in sweep("--runs runs.csv --vary a=0:1:1e15").output
    assert "memory" in sweep("--vary a=0:1:1e300").output
    with pytest.raises(kg.KinegenError, match="memory"):
        kg.sweep("growth.py", {"a": range(10**15)})


def test_an_overview_takes_a_sweep_or_one_of_its_runs():
    result = kg.sweep("growth.py", {"a": [0.1, 0.2]}, workers=1)
    assert kg.plot.overview(result).axes[0].get_xlabel() == "a"
    assert kg.plot.overview(result.isel(a=0)).axes[0].get_xlabel() == "t"
