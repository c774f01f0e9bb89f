"""The report of `kinegen analyze`, for reading."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import Any

from kinegen.runtime.io.display import eigenvalues_text, state_text

from .analysis import Finding, Report

DIGITS = 12
WIDTH = 116


def as_text(report: Report, results: dict[str, Any]) -> str:
    lines = [*_heading(report), "", *_equilibria(report)]
    titles = {
        "threshold": "Threshold over all wavenumbers" if report.model.parsed.is_spatial else "Threshold",
        "grid_threshold": "Threshold over the modes of the grid",
        "threshold_curves": "Threshold curves",
    }
    for key, result in results.items():
        amplitude = result.amplitude if key == "threshold" else None
        lines += ["", titles[key], *(f"  {line}" for line in f"{result}\n{amplitude or ''}".strip().split("\n"))]
    if not results and any("turing" in f.verdict.instabilities for f in report.findings if f.verdict):
        lines += ["", "For the threshold, and whether stripes or hexagons set in there, add --vary NAME=START:END."]
    return "\n".join(map(_wrapped, lines))


def _wrapped(line: str) -> str:
    """A name cannot send commands to the terminal, and a line breaks between sentences where it can."""
    line = "".join(character if character.isprintable() else repr(character)[1:-1] for character in line)
    indent = line[: len(line) - len(line.lstrip())]
    sentences = [line] if len(line) <= WIDTH else line.replace(". ", f".\n{indent}").split("\n")
    return "\n".join(
        textwrap.fill(sentence, WIDTH, subsequent_indent=f"{indent}  ", break_long_words=False, break_on_hyphens=False)
        for sentence in sentences
    )


def _heading(report: Report) -> Iterator[str]:
    yield report.model.name + (f", scenario {report.scenario}" if report.scenario else "")
    if report.values:
        yield "  " + ", ".join(f"{symbol.name}={value:.{DIGITS}g}" for symbol, value in report.values.items())


def _equilibria(report: Report) -> Iterator[str]:
    found, count = report.equilibria, len(report.equilibria)
    noun = f"{count or 'No'} {'isolated ' * found.continuum}equilibri{'um' if count == 1 else 'a'}"
    yield f"{noun} ({'the list is complete' if found.complete else 'the list may be incomplete'})"
    for number, finding in enumerate(report.findings, 1):
        yield f"  {number}. {state_text(finding.equilibrium.state, DIGITS)}"
        yield from (f"     {line}" for line in _finding(finding, bool(report.model.parsed.densities)))
    if report.model.parsed.densities and not found.continuum and not any(f.coexistence for f in report.findings):
        yield (
            "  There is no coexistence state: no equilibrium has every density positive."
            if found.complete
            else "  No coexistence state was found."
        )
    yield from (f"  {note}" for note in found.notes)


def _finding(finding: Finding, has_densities: bool) -> Iterator[str]:
    equilibrium, verdict = finding.equilibrium, finding.verdict
    role = "coexistence, " if finding.coexistence and has_densities and len(equilibrium.state) > 1 else ""
    yield f"{role}{equilibrium.kind}; eigenvalues {eigenvalues_text(equilibrium.eigenvalues, 9)}"
    # That a saddle on the boundary is unstable in space too goes without saying.
    if verdict and (finding.coexistence or verdict.instabilities != ("steady",)):
        yield from verdict.sentences
    if (wave := finding.on_grid) and wave.mode:
        mode = ", ".join(map(str, wave.mode))
        yield f"On the grid, mode {mode} (wavenumber {wave.wavenumber:.6g}) grows fastest, at {wave.growth:.6g}."
    yield from (f"Warning: {note}" for note in finding.notes)
