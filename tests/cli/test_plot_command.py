import subprocess
import sys
from pathlib import Path

import pytest
import xarray
from click.testing import CliRunner
from PIL import Image
from stored_runs import outline, write_or_resume

import kinegen
from kinegen.cli import main


@pytest.fixture(autouse=True)
def run_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_or_resume("run.nc", outline())


def plot(arguments):
    return CliRunner().invoke(main, ["plot", "--dpi=20", *arguments.split()], catch_exceptions=False)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("", "run.png"),
        ("--kind series --field v --at x=1 --at y=0,5", "run-series.png"),
        ("--kind snapshot --field u --time 1 --time 3 --out maps.pdf", "maps.pdf"),
        ("--kind profiles --field u --time 2", "run-profiles.png"),
        ("--field u -o movie.gif", "movie.gif"),
    ],
)
def test_a_figure_is_saved_beside_the_file(options, name):
    assert plot(f"run.nc {options}").output == f"Saved {name}\n"
    assert Path(name).read_bytes()[:4] == {"png": b"\x89PNG", "pdf": b"%PDF", "gif": b"GIF8"}[name[-3:]]


def test_only_its_own_default_figure_is_replaced_unasked():
    Image.new("L", (3, 2)).save("run-totals.png")
    assert "--force" in plot("run.nc --kind totals").output
    assert Image.open("run-totals.png").size == (3, 2)
    assert plot("run.nc --kind totals --force").exit_code == plot("run.nc --kind totals").exit_code == 0
    assert "--force" in plot("run.nc --out run-totals.png").output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.nc", "does not exist"),
        ("other.nc", "saved by kinegen"),
        ("newer.nc", "newer kinegen"),
        ("run.nc --field w", "no field called w"),
        ("run.nc --at x", "AXIS=VALUE"),
        ("run.nc --kind series --time 1", "--time does not apply"),
        ("run.nc --out nowhere/figure.png", "folder"),
    ],
)
def test_bad_input_gets_one_message(arguments, message):
    xarray.Dataset().to_netcdf("other.nc")
    xarray.Dataset(attrs={"kinegen_kind": "run", "kinegen_format": 99}).to_netcdf("newer.nc")
    result = plot(arguments)
    assert result.exit_code == 1
    assert message in result.output


def test_the_second_process_paints_and_leaves_failures_to_the_first():
    script = """
import sys
from kinegen import KinegenError
from kinegen.cli.painter import painter
with painter() as paint:
    paint("run.nc", "figure.png")
assert "matplotlib" not in sys.modules
with painter() as paint:
    try:
        paint("run.nc", "nowhere/figure.png")
    except KinegenError as error:
        print(error)
assert not {"xarray", "matplotlib.pyplot"} & set(sys.modules)
"""
    assert "folder does not exist" in subprocess.check_output([sys.executable, "-c", script], text=True)
    assert Image.open("figure.png").width > 1000


def test_a_diagram_is_drawn_as_one():
    kinegen.bifurcations("plankton_kinesis", {"nu": (0.01, 0.02)}).save("diagram.nc")
    assert plot("diagram.nc").output == "Saved diagram.png\n"
    assert plot("diagram.nc --field M").exit_code == 0
    assert "does not apply to a diagram" in plot("diagram.nc --kind series").output
