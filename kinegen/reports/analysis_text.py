"""The report of `analyze`, for reading."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from kinegen.runtime.io.display import eigenvalues_text, state_text

from .findings import AnalysisRecord, Finding

_DIGITS = 12
_EIGENVALUE_DIGITS = 9
_WIDTH = 116


def analysis_text(report: AnalysisRecord) -> str:
    """The parameter values, the numbered equilibria, and any thresholds."""
    lines = [*_heading(report), "", *_equilibria(report), *_thresholds(report)]
    return "\n".join(map(_wrapped, lines))


def next_step(report: AnalysisRecord) -> str:
    """A paragraph of advice for a command that sought no threshold; empty unless there is a Turing instability."""
    if not any("turing" in finding.instabilities for finding in report.findings):
        return ""
    return "\n\nFor the threshold, and whether stripes or hexagons set in there, add --vary NAME=START:END."


def _wrapped(line: str) -> str:
    """The line within the width, broken between sentences where it can be.

    Control characters are escaped, so that a name cannot send commands to the terminal.
    """
    line = "".join(character if character.isprintable() else repr(character)[1:-1] for character in line)
    indent = line[: len(line) - len(line.lstrip())]
    sentences = [line] if len(line) <= _WIDTH else line.replace(". ", f".\n{indent}").split("\n")
    return "\n".join(
        textwrap.fill(sentence, _WIDTH, subsequent_indent=f"{indent}  ", break_long_words=False, break_on_hyphens=False)
        for sentence in sentences
    )


def _heading(report: AnalysisRecord) -> Iterator[str]:
    scenario, values = report.problem.scenario_name, report.balance.values
    yield f"{report.model.name}, scenario {scenario}" if scenario else report.model.name
    if values:
        yield "  " + ", ".join(f"{symbol.name}={value:.{_DIGITS}g}" for symbol, value in values.items())


def _equilibria(report: AnalysisRecord) -> Iterator[str]:
    found = report.equilibria
    has_densities = bool(report.model.parsed.densities)
    noun = "equilibrium" if len(found) == 1 else "equilibria"
    if found.continuum:
        noun = f"isolated {noun}"
    yield f"{len(found) or 'No'} {noun} (the list {'is complete' if found.complete else 'may be incomplete'})"
    for number, finding in enumerate(report.findings, 1):
        yield f"  {number}. {state_text(finding.equilibrium.state, _DIGITS)}"
        yield from (f"     {line}" for line in _finding(finding, has_densities))
    if has_densities and not found.continuum and not any(finding.coexistence for finding in report.findings):
        if found.complete:
            yield "  There is no coexistence state: no equilibrium has every density positive."
        else:
            yield "  No coexistence state was found."
    yield from (f"  {note}" for note in found.notes)


def _finding(finding: Finding, has_densities: bool) -> Iterator[str]:
    equilibrium, wave = finding.equilibrium, finding.on_grid
    role = "coexistence, " if finding.coexistence and has_densities and len(equilibrium.state) > 1 else ""
    yield f"{role}{equilibrium.kind}; eigenvalues {eigenvalues_text(equilibrium.eigenvalues, _EIGENVALUE_DIGITS)}"
    # That a saddle on the boundary is unstable in space too goes without saying.
    if finding.verdict and (finding.coexistence or finding.instabilities != ("steady",)):
        yield from finding.verdict.sentences
    if wave and wave.mode:
        mode = ", ".join(map(str, wave.mode))
        yield f"On the grid, mode {mode} (wavenumber {wave.wavenumber:.6g}) grows fastest, at {wave.growth:.6g}."
    yield from (f"Warning: {note}" for note in finding.notes)


def _thresholds(report: AnalysisRecord) -> Iterator[str]:
    if report.threshold is not None:
        title = "Threshold over all wavenumbers" if report.model.parsed.is_spatial else "Threshold"
        yield from _section(title, f"{report.threshold}\n{report.threshold.amplitude or ''}")
    if report.grid_threshold is not None:
        yield from _section("Threshold over the modes of the grid", str(report.grid_threshold))
    if report.threshold_curves is not None:
        yield from _section("Threshold curves", str(report.threshold_curves))


def _section(title: str, text: str) -> list[str]:
    return ["", title, *(f"  {line}" for line in text.strip().split("\n"))]
