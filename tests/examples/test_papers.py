"""Each paper's script, in its reduced form. The reference values come from exact arithmetic or a spectral solver."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from PIL import Image
from pytest import approx

import kinegen as kg

ROOT = Path(__file__).parents[2]
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]\d+)?")


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs a script, checks the files it wrote, and gives the numbers of each printed line by the line's label."""
    save = kg.plot.save

    def save_cheaply(figure, path):
        figure.set_layout_engine("none")  # Laying out the panels takes longer than the mathematics.
        return save(figure, path, dpi=30)

    def run(name, files):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, "--quick"])
        monkeypatch.setitem(vars(kg.plot), "save", save_cheaply)
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        written = sorted((tmp_path / "output" / name).iterdir())
        assert [path.name for path in written] == sorted(f if "." in f else f"{f}.png" for f in files.split())
        for path in written:
            with Image.open(path) as image:
                assert len(image.convert("RGB").getcolors(2**24)) > 20, f"{path.name} is blank"
        lines = (line.partition(": ") for line in capsys.readouterr().out.splitlines())
        return {label: [float(n) for n in NUMBER.findall(text)] or text for label, _, text in lines}

    yield run
    plt.close("all")


def too_coarse():
    """Some reduced forms have far fewer cells than their patterns need."""
    return pytest.warns(kg.KinegenWarning, match="The grid does not resolve")


def digits(*values):
    """Equal to the eight digits that are printed."""
    return approx(list(values), rel=1e-7)


@pytest.mark.slow
def test_plankton_kinesis(example):
    said = example("plankton_kinesis", "portraits diagrams blooms kinesis fronts")
    assert said["nu=0.045, stable focus"] == digits(7.20251931856, 6.70770432746)
    assert said["nu=0.045, saddle"] == digits(21.4128291940, 8.87014622826)
    assert said["nu=0.045, stable node"] == digits(69.1624292652, 9.64769666028)
    assert said["nu=0.145, stable node"] == digits(108.724510353, 3.03808973682)
    hydra = [said["nu=0.01, unstable focus"][1], said["nu=0.03, stable focus"][1]]
    assert hydra == digits(5.83279456822, 6.08822767361)
    assert said["coexistence states with the paper's table"] == [0]
    assert said["K=70, hopf at nu"] == digits(0.0228099206286)
    assert said["K=70, fold at nu"] == "none"
    assert said["K=120, hopf at nu"] == digits(0.0286998513302)
    assert said["K=120, fold at nu"] == digits(0.0405743615758, 0.0478130436875)
    assert said["K=1000, hopf at nu"] == digits(0.0352125390012)
    assert said["K=1000, fold at nu"] == digits(0.00669098650189, 0.0438126905058)
    assert said["cusp"] == digits(76.0789127267, 0.0517570435225)
    assert said["cycle at nu=0.01"] == approx([23.085575, 6.5758e-6, 71.67717], rel=2e-5)
    bloom = kg.equilibria("plankton_kinesis", parameters={"nu": 0.1, "K": 300})[-1]
    assert said["mean P at the largest nu and K"] == approx([bloom.state["P"]], rel=1e-5)
    assert said["alpha=1, integrals at t=20"] == approx([175.8604538, 476.2557749], rel=2e-5)
    assert said["alpha=0, integrals at t=20"] == approx([182.9379562, 476.1215638], rel=2e-5)
    assert said["alpha=1, pulled front"][0] == approx(1.21306, abs=1e-3)
    assert said["alpha=3, pushed front"][0] == approx(0.51363, abs=1e-3)


@pytest.mark.slow
def test_leslie_gower(example):
    with too_coarse():
        said = example("leslie_gower", "profiles portraits orbit_diagram theorems spirals spirals.gif")
    assert said["equilibrium"] == digits(0.0237668917578, 0.0337668917578)
    assert said["hopf at b"][:1] == digits(0.199830695304)
    assert said["spirals, hopf at b"] == digits(0.0679362889320)
    assert said["t=250"] == approx([2.377905, 3.378203], rel=1e-5)
    assert said["b=0.23, late U"] == said["b=0.26, late U"] == approx([2.37669] * 2, rel=1e-4)
    assert said["b=0.203, late U"] == approx([1.82, 9.73], rel=0.01)
    assert said["b=0.197, late U"] == approx([0.125, 63.5], rel=0.03)
    assert said["Euler step that destabilises b=0.255"] == approx([0.44], abs=0.005)
    for start in ("invasion", "rough"):
        prey, both, bound = said[f"{start}, largest u and u+v, and the bound"]
        assert prey <= 1 < both <= bound
    first, last, rises, steps = said["functional"]
    assert 0 < last < 1e-7 * first
    assert (rises, steps) == (0, 400)


def test_prey_refuge(example):
    said = example("prey_refuge", "nullclines cycles diagram reserve")
    assert said["hopf at m"] == digits(0.257701251123)
    assert said["branch at m"] == digits(4801 / 4851)
    assert said["m=0.55, stable focus"] == digits(3.46962328788, 53.0103869955)
    assert said["m=0.978, stable node"] == digits(92.2940143828, 98.9858950093)
    assert said["cycle at m=0.08"] == approx([16.854198, 6.532e-9, 31.48516], rel=1e-4)
    assert said["mean prey inside the reserve"][0] > said["mean prey outside the reserve"][1]


@pytest.mark.slow
def test_prey_taxis(example):
    with too_coarse():
        said = example("prey_taxis", "routh_hurwitz patterns lyapunov")
    assert said["equilibrium"] == digits(0.0322618616200, 0.0390262923810)
    assert said["wave threshold for the paper's k"] == digits(0.225160311255, 1.88495559215, 0.875287262096)
    assert said["wave threshold for all k"][:2] == digits(0.0818343971884, 10.1133945645)
    assert said["wave threshold for the modes"][:2] == digits(0.0818354782542, 10.0530964915)
    assert said["integrals at t=50"] == approx([0.19456434, 0.18519983], rel=1e-4)
    exponent, uncertainty = said["mu=0.35, 250 cells, Lyapunov exponent"]
    assert exponent > uncertainty > 0


@pytest.mark.slow
def test_allee(example):
    with too_coarse():
        said = example("allee", "portraits diagrams dispersion runs")
    assert said["theta=3.5, delta=0.75, stable focus"] == digits(0.0702247191011, 2.76344626483)
    assert said["theta=2.5, hopf at delta"][:1] == digits(0.360963299715)
    assert said["theta=3.5, hopf at delta"][:1] == digits(0.344680735397)
    assert said["delta=0.75, fastest growth"] == approx([-0.01495279, 0], rel=1e-5)
    assert said["instability for D_x from 1e-4 to 100"] == "none"
    for domain in ("line", "square"):
        assert said[f"delta=0.75, prey on the {domain} at t=1000"] == approx([0.0702247] * 2, rel=1e-5)
        low, high = said[f"delta=0.25, prey on the {domain} at t=1000"]
        assert high > 5 * low > 0
