"""The report of `analyze`, for programs."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from kinegen.runtime.continuation.onsets.results import Threshold
from kinegen.runtime.stability.growth import Wave

from .findings import AnalysisRecord, Finding
from .verdict import Verdict

FORMAT = 1


def analysis_data(report: AnalysisRecord) -> dict[str, Any]:
    """The report's numbers, under keys that stay as they are within one `FORMAT`."""
    return {
        "format": FORMAT,
        "model": report.model.name,
        "scenario": report.problem.scenario_name,
        "parameters": {symbol.name: value for symbol, value in report.balance.values.items()},
        "complete": report.equilibria.complete,
        "continuum": report.equilibria.continuum,
        "equilibria": list(map(_finding, report.findings)),
        "notes": report.equilibria.notes,
        **{key: _result(result) for key, result in report.thresholds.items()},
    }


def _finding(finding: Finding) -> dict[str, Any]:
    equilibrium, verdict = finding.equilibrium, finding.verdict
    return {
        "state": equilibrium.state,
        "eigenvalues": equilibrium.eigenvalues,
        "stable": equilibrium.stable,
        "kind": equilibrium.kind,
        "coexistence": finding.coexistence,
        "dispersion": None if verdict is None else _dispersion(verdict, finding.on_grid),
        "notes": [*equilibrium.notes, *finding.notes],
    }


def _dispersion(verdict: Verdict, on_grid: Wave | None) -> dict[str, Any]:
    return {
        "instabilities": verdict.instabilities,
        "bands": verdict.bands,
        "fastest": _wave(verdict.fastest),
        "fastest_on_grid": _wave(on_grid),
        "summary": " ".join(verdict.sentences),
    }


def _wave(wave: Wave | None) -> dict[str, Any] | None:
    if wave is None:
        return None
    data: dict[str, Any] = {
        "kind": wave.kind,
        "wavenumber": wave.limit or wave.wavenumber,
        "growth": wave.growth,
        "frequency": wave.frequency,
    }
    if wave.mode:
        data["mode"] = wave.mode
    return data


def _result(result: Any) -> dict[str, Any]:
    data = {name: value for name, value in asdict(result).items() if not name.startswith("_")}
    if isinstance(result, Threshold) and result.amplitude:
        derived = ("onset", "stable_stripes", "stable_hexagons")
        data["amplitude"] |= {name: getattr(result.amplitude, name) for name in derived}
    return data
