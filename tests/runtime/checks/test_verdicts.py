import json
import pickle
from dataclasses import replace

import pytest
import sympy as sp
from click.testing import CliRunner

import kinegen as kg
from kinegen import Grid, Scenario, div, grad, laplacian, t, x
from kinegen.cli import main
from kinegen.runtime.build import kernels
from kinegen.runtime.measure import trajectory

u, v, w = sp.symbols("u v w", nonnegative=True)
p, V = sp.Symbol("p"), kg.vector("V")
THEORY = {"spectrum", "convergence", "growth"}
PLANE = {"plane": Scenario(grid=Grid([(0, 10), (0, 5)], 12))}
# Equations, and the parts that cannot be checked.
VALID = {
    "upwinded": ({u: -div(3 * u * grad(x)) + u * (1 - u - v), v: laplacian(v) + v * (u - 0.5)}, set()),
    "stiff": ({u: laplacian(u) + 1e8 * (v - u), v: 1e-3 * laplacian(v) + 1e-3 * v * (1 - u)}, set()),
    "repeated eigenvalue": ({u: laplacian(u) - u + 1, v: laplacian(v) + u - v, w: laplacian(w) + v - w}, set()),
    "wind": ({u: 0.1 * laplacian(u) - div(u * V) + u * (1 - u), V: 0.5 * grad(u) - V + u * grad(x)}, set()),
    "on a kink": ({p: 2 * (1 - p) - sp.Abs(p - 1)}, {"growth"}),
    "no equilibrium": ({p: sp.exp(p)}, {"growth"}),
    "landscape": ({u: div((1.01 + sp.tanh(x)) * grad(u)) + u * (1 + sp.sin(t) * sp.cos(x) - u)}, THEORY),
}


def parts(report, status):
    return {finding.part for finding in report.findings if finding.status == status}


@pytest.mark.parametrize("name", VALID)
def test_a_valid_model_passes_and_what_was_left_out_is_said(name):
    equations, left_out = VALID[name]
    model = kg.Model(equations, scenarios=PLANE if V in equations else None)
    if not left_out:
        assert kg.check(model).complete
        return
    with pytest.warns(kg.KinegenWarning, match="could not be checked"):
        report = kg.check(model)
    assert report and parts(report, "unchecked") == left_out
    with pytest.raises(kg.CheckError, match="in full"):
        kg.check(model, strict=True)


def spoil(monkeypatch, change, jacobian=False):
    """Compile kernels whose results were changed. A wrong rate passes its fault on to the Jacobian."""
    derive = kernels._scheme

    def wrong(model, setting, variant):
        scheme = derive(model, setting, variant)
        if variant.jacobian != jacobian:
            return scheme
        name, first = next(iter(scheme.results.items()))
        return replace(scheme, results={**scheme.results, name: change(first, scheme.state[0])})

    monkeypatch.setattr(kernels, "_scheme", wrong)


@pytest.mark.parametrize(
    ("change", "jacobian", "failed"),
    [
        (lambda entry, u: entry * 1.0001, True, {"jacobian", "spectrum", "convergence"}),
        (lambda rate, u: rate * 1.01, False, {"rate", *THEORY}),
        (lambda rate, u: rate * (1 + 1e-8), False, {"spectrum"}),
        (lambda rate, u: rate + 0.01, False, {"rate", "growth"}),
    ],
    ids=["jacobian", "rate", "slightly", "source"],
)
def test_a_wrong_kernel_fails(monkeypatch, change, jacobian, failed):
    spoil(monkeypatch, change, jacobian)
    with pytest.raises(AssertionError, match="failed its check") as caught:
        kg.check("kpp_kinesis")
    assert parts(pickle.loads(pickle.dumps(caught.value)).report, "failed") == failed


def test_wrong_stepping_fails(monkeypatch):
    through = trajectory.Trajectory.through
    monkeypatch.setattr(trajectory.Trajectory, "through", lambda self, times: through(self, 1.001 * times))
    with pytest.raises(kg.CheckError) as caught:
        kg.check("kpp_kinesis")
    assert parts(caught.value.report, "failed") == {"growth"}


def test_the_command(monkeypatch, tmp_path):
    def run(*arguments):
        return CliRunner().invoke(main, ["check", *arguments])

    assert (run("kpp_kinesis").exit_code, run("kpp_kinesis", "--scenario", "none").exit_code) == (0, 1)
    spec = tmp_path / "runaway.py"
    spec.write_text("from sympy import *\nfrom kinegen import Model\np = Symbol('p')\nmodel = Model({p: exp(p)})\n")
    assert "3 passed, 1 unchecked" in run(str(spec)).output
    assert (run(str(spec)).exit_code, run(str(spec), "--strict").exit_code) == (0, 1)
    spoil(monkeypatch, lambda rate, u: rate * 1.01)
    result = run("kpp_kinesis", "--set", "alpha=2", "--json")
    assert (result.exit_code, json.loads(result.output)["passed"]) == (1, False)
    assert "FAILED    spectrum" in run("kpp_kinesis").output
