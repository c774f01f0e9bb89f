"""new, list, build, run and resume, as a newcomer meets them in an empty folder."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import kinegen as kg
from kinegen.cli import main


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def kinegen(*arguments, status=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_a_new_spec_runs_and_is_never_replaced_unasked():
    kinegen("new", "mine")
    assert "Wrote mine.nc (101 frames) and mine.png" in kinegen("run", "mine.py", "--until", "5")
    assert Path("mine.png").stat().st_size > 10_000
    stored = Path("mine.nc").read_bytes()
    assert "--force" in kinegen("run", "mine.py", status=1) and "--force" in kinegen("new", "mine", status=1)
    assert Path("mine.nc").read_bytes() == stored
    kinegen("run", "mine", "--scenario", "mixed", "--until", "1", "--force", "--out", "mine.nc", "--no-figure")
    assert kg.open_result("mine.nc")["u"].dims == ("time",)


def test_options_reach_the_run():
    options = "--cells", "50", "--until", "1", "--every", "0.5", "--method", "rk4", "--dt", "0.01", "--initial", "M=4"
    printed = json.loads(kinegen("run", "plankton_kinesis", "--set", "nu = 2e-2", *options, "--json", "--no-figure"))
    same = {"initial": {"M": 4}, "parameters": {"nu": 0.02}, "until": 1, "method": "rk4", "dt": 0.01}
    run = kg.simulate("plankton_kinesis", grid=kg.Grid([(-50, 50)], 50), **same)
    assert printed["fields"]["P"]["total"] == pytest.approx(float(run["total_P"][-1]), rel=1e-13)
    assert (printed["frames"], printed["steps"]) == (3, 100)
    assert json.loads(kinegen("resume", "plankton_kinesis.nc", "--until", "2", "--json", "--no-figure"))["frames"] == 5


def test_a_mask_and_a_map_from_files():
    Path("mask.csv").write_text("1,1,0\n1,1,1\n")
    Path("F.csv").write_text("0.01,0.02,0.03\n0.04,0.05,0.06\n")
    kinegen(
        "run", "gray_scott", "--cells", "3,2", "--mask", "mask.csv", "--set", "F=F.csv", "--until", "1", "--no-figure"
    )
    assert np.argwhere(np.isnan(kg.open_result("gray_scott.nc")["u"][-1].values)).tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nothing.py"], "neither a file nor a bundled model"),
        (["run", "allee", "--set", "thta=1"], "Did you mean 'theta'"),
        (["run", "allee", "--cells", "many"], "whole numbers"),
        (["run", "allee", "--until", "soon"], "soon"),
        (["run", "prey_refuge", "--cells", "10"], "scenario with a grid"),
        (["run", "plankton_kinesis", "--method", "euler", "--dt", "0.1"], "unstable"),
        (["resume", "nothing.nc"], "nothing.nc"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_file(arguments, message):
    output = kinegen(*arguments, status=1)
    assert message in output and output.count("\n") == 1 and not list(Path().iterdir())


def test_list():
    assert json.loads(kinegen("list", "--json"))["leslie_gower"]["scenarios"]["spirals"]["cells"] == [900, 900]
    assert "printed" in kinegen("list")


def test_build_writes_compares_and_tidies():
    Path("spec").mkdir()
    kinegen("new", "spec/one")
    assert "Out of date" in kinegen("build", "--check", status=1) and not Path("generated").exists()
    kinegen("build")
    kinegen("build", "--check")
    Path("spec/one.py").write_text(Path("spec/one.py").read_text().replace("m * v", "m * v**2"))
    assert "one.pyx" in kinegen("build", "--check", status=1)
    Path("spec/one.py").rename("spec/two.py")
    kinegen("build")
    assert {path.name[:3] for path in Path("generated").iterdir()} == {"two"}


def test_ctrl_c_leaves_a_run_that_can_be_resumed():
    command = [sys.executable, "-m", "kinegen", "run", "plankton_kinesis", "--dt", "1e-6", "--until", "1000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not Path("plankton_kinesis.nc").exists():
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert "kinegen resume plankton_kinesis.nc" in process.communicate(timeout=60)[1]
    assert process.returncode == 130 and kg.open_result("plankton_kinesis.nc").attrs["status"] == "interrupted"


def test_help_imports_nothing_heavy():
    code = "import sys, kinegen.cli as c\ntry: c.main(['--help'])\nexcept SystemExit: print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1].split()
    assert "kinegen.cli.run" in imported and not {"sympy", "numpy", "matplotlib", "xarray"} & set(imported)


def test_every_public_name_exists():
    assert all(getattr(kg, name) is not None for name in kg.__all__)


def test_a_run_and_its_resumption_do_without_xarray():
    code = """
import sys
from kinegen.cli import main
for line in ("run plankton_kinesis --until 1", "resume plankton_kinesis.nc --until 2"):
    main([*line.split(), "--no-figure"], standalone_mode=False)
print("xarray" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1] == "False"


def test_frames_that_are_not_read_back_need_a_file():
    assert kg.simulate("plankton_kinesis", until=1, out="run.nc", read_back=False) is None
    assert kg.open_result("run.nc")["time"][-1] == 1
    with pytest.raises(kg.KinegenError, match="out="):
        kg.simulate("plankton_kinesis", until=1, read_back=False)


def test_an_unknown_scenario_is_named_even_with_cells():
    assert "Did you mean 'printed'" in kinegen("run", "plankton_kinesis", "--scenario=printd", "--cells=9", status=1)


def test_a_table_is_written_and_the_summary_says_what_its_ranges_are():
    options = "--until", "0.1", "--set", "b=10/3", "--initial", "v=10/9", "--no-figure"
    summary = kinegen("run", "brusselator", "--out", "a.csv", *options)
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    last = table["u"][table["time"] == 0.1]
    assert f"In the last frame, at t=0.1:\n  u: min {last.min():.7g}, max {last.max():.7g}" in summary
    assert "a.totals.csv and a.csv.nc" in summary and table["v"][0] == 10 / 9
    assert json.loads(kg.open_result("a.csv").attrs["parameters"])["b"] == 10 / 3


@pytest.mark.parametrize(
    ("arguments", "status", "advice"),
    [
        ("analyse brusselator", 2, "Did you mean 'analyze'?"),
        ("simulate brusselator", 2, "Did you mean 'run'?"),
        ("mine.py", 2, "'kinegen run mine.py'"),
        ("run brusselator --initial 3", 1, "--initial takes FIELD=VALUE"),
        ("run brusselator --initial u=much", 1, "--initial u=much"),
        ("run brusselator --initial u=exp(-x)", 1, "A formula goes in a scenario"),
        ("run brusselator --set u=1", 1, "that is a field"),
        ("run brusselator --set a=1,b=2", 1, "Write --set a=1 --set b=2"),
    ],
)
def test_a_slip_gets_the_right_command(arguments, status, advice):
    assert advice in kinegen(*arguments.split(), status=status)
