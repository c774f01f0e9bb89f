"""Run every check on a model."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.specs import as_model
from kinegen.runtime.problem.unused import warn_of_unused_parameters
from kinegen.runtime.stability.linear import NoDerivative

from .case import Case, cases_of
from .findings import FAILED, UNCHECKED, CheckError, CheckReport, Finding, worst
from .growth import check_growth
from .jacobian import check_jacobian
from .rate import check_rate
from .spectra import check_convergence, check_spectrum
from .spectral_rate import check_spectral_rate
from .symbol import NoGridTheory, Theory, theory_at


def check(
    model: Model | str | os.PathLike[str],
    scenario: str | None = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    strict: bool = False,
) -> CheckReport:
    """Compare the compiled kernels with the equations and their linear theory, in one scenario or in all.

    A failure raises `CheckError`, so a test need only call this. A part that cannot be checked gives a warning,
    or with `strict` that error too.
    """
    __tracebackhide__ = True  # pytest then shows the caller's line.
    model = as_model(model)
    warn_of_unused_parameters(model, parameters)
    report = report_of(model, scenario, parameters)
    faults = report._with(FAILED)
    if strict and not faults:
        faults = report._with(UNCHECKED)
    if faults:
        verdict = "could not be checked in full" if report.passed else "failed its check"
        raise CheckError("\n  ".join([f"{report.model} {verdict}:", *map(str, faults)]), report)
    if not report.complete:
        warn("\n  ".join([f"Parts of {report.model} could not be checked:", *map(str, report._with(UNCHECKED))]))
    return report


def report_of(model: Model, scenario: str | None, parameters: Mapping[Any, Any] | None) -> CheckReport:
    """The findings of every check in every case, whether they passed or not."""
    findings = []
    for case in cases_of(model, scenario, parameters):
        rate = check_spectral_rate(case) if case.is_spectral else check_rate(case)
        found = rate, check_jacobian(case), *_against_theory(case)
        findings += [replace(finding, scenario=case.name) for finding in found]
    return CheckReport(model.name, tuple(findings))


def _against_theory(case: Case) -> Iterator[Finding]:
    """The checks that compare the operator with the linear theory of uniform states."""
    parts = ["spectrum", "convergence", "growth"] if case.ndim else ["spectrum", "growth"]
    try:
        kinetics_of(case.model)  # This refuses reactions that depend on position or time.
        at_rest = [0 if field in case.model.parsed.vectors else 1 for field in case.model.fields]
        steady = _theories(case, case.equilibria)
        unsteady = _theories(case, [centre * at_rest for centre in case.centres])[:1]
        reason = "the equations have a kink, or no finite derivative, at every uniform state that was tried"
    except NoGridTheory as error:
        steady = unsteady = []
        reason = str(error)
    except KinegenError:
        steady = unsteady = []
        reason = "the equations depend on position or time, so there is no dispersion relation to compare with"
    if not steady and not unsteady:
        yield from (Finding(part, UNCHECKED, reason) for part in parts)
        return
    # The linearisation holds at any uniform state, and one that is not special has no entry that vanishes by chance.
    states = [*steady, *unsteady]
    spectrum = worst([check_spectrum(theory) for theory in states])
    varying = [p.name for p, value in case.operator.values.items() if not isinstance(value, float)]
    held = f", with {' and '.join(varying)} held uniform and constant" if varying else ""
    yield replace(spectrum, detail=f"{spectrum.detail}, the worst of {len(states)} states{held}")
    if case.ndim:
        yield worst([check_convergence(theory) for theory in (*steady[:1], *unsteady)])
    yield _growth(case, steady)


def _growth(case: Case, steady: list[Theory]) -> Finding:
    """The check of a growing mode, at the first equilibrium that allows it."""
    reason = "every equilibrium has a kink or no finite derivative" if case.equilibria else "no equilibrium was found"
    finding = Finding("growth", UNCHECKED, f"{reason}, so there is no small mode to follow")
    for theory in steady:
        if (finding := check_growth(theory)).status != UNCHECKED:
            break
    return finding


def _theories(case: Case, states: list[Array]) -> list[Theory]:
    """The linear theory at those of the states where the equations are smooth."""
    kinetics = kinetics_of(case.model)
    theories = []
    for state in states:
        try:
            theory = theory_at(case, state)
        except NoDerivative:
            continue
        defined = np.isfinite(theory.linear.reaction).all() and np.isfinite(kinetics.rates(state, case.numbers)).all()
        if defined and not kinetics.kinks(state, case.numbers, transport=case.ndim > 0):
            theories.append(theory)
    return theories
