"""The report of `kinegen analyze`, for programs."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from kinegen.runtime.continuation.onsets.threshold import Threshold
from kinegen.runtime.stability.growth import Wave

from .analysis import Finding, Report

FORMAT = 1


def as_data(report: Report, results: dict[str, Any]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "model": report.model.name,
        "scenario": report.scenario,
        "parameters": {symbol.name: value for symbol, value in report.values.items()},
        "complete": report.equilibria.complete,
        "continuum": report.equilibria.continuum,
        "equilibria": list(map(_finding, report.findings)),
        "notes": report.equilibria.notes,
        **{key: _result(result) for key, result in results.items()},
    }


def _finding(finding: Finding) -> dict[str, Any]:
    equilibrium, verdict = finding.equilibrium, finding.verdict
    return {
        "state": equilibrium.state,
        "eigenvalues": equilibrium.eigenvalues,
        "stable": equilibrium.stable,
        "kind": equilibrium.kind,
        "coexistence": finding.coexistence,
        "dispersion": verdict
        and {
            "instabilities": verdict.instabilities,
            "bands": verdict.bands,
            "fastest": _wave(verdict.fastest),
            "fastest_on_grid": _wave(finding.on_grid),
            "summary": " ".join(verdict.sentences),
        },
        "notes": [*equilibrium.notes, *finding.notes],
    }


def _wave(wave: Wave | None) -> dict[str, Any] | None:
    if wave is None:
        return None
    numbers = {"wavenumber": wave.limit or wave.wavenumber, "growth": wave.growth, "frequency": wave.frequency}
    return {"kind": wave.kind, **numbers, **({"mode": wave.mode} if wave.mode else {})}


def _result(result: Any) -> dict[str, Any]:
    data = {name: value for name, value in asdict(result).items() if not name.startswith("_")}
    if isinstance(result, Threshold) and result.amplitude:
        derived = ("onset", "stable_stripes", "stable_hexagons")
        data["amplitude"] |= {name: getattr(result.amplitude, name) for name in derived}
    return data
