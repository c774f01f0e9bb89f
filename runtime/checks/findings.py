"""What a check found."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby
from typing import Any

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.io.display import html_table

PASSED, FAILED, UNCHECKED = "passed", "failed", "unchecked"


@dataclass(frozen=True)
class Finding:
    """The outcome of one part of a check, in one scenario.

    `status` is "passed", "failed" or "unchecked". A comparison passes if `error` is at most `tolerance`.
    """

    part: str
    status: str
    detail: str
    error: float | None = None
    tolerance: float | None = None
    scenario: str = ""

    def __str__(self) -> str:
        return f"{self.part} ({self.scenario}): {self._text}"

    @property
    def _text(self) -> str:
        if self.error is None:
            return self.detail
        return f"error {self.error:.1e} (limit {self.tolerance:g}); {self.detail}"


def compared(part: str, error: float, tolerance: float, detail: str) -> Finding:
    """The finding of a comparison. An error that is NaN fails."""
    return Finding(part, PASSED if error <= tolerance else FAILED, detail, float(error), tolerance)


def worst(findings: list[Finding]) -> Finding:
    """A failure if there is one, and among those the finding with the largest error."""
    return max(findings, key=lambda finding: (finding.status == FAILED, finding.error or 0))


@dataclass(frozen=True, repr=False)
class CheckReport:
    """All the findings of a check. It is true if nothing failed."""

    model: str
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        """Whether nothing failed."""
        return not self._with(FAILED)

    @property
    def complete(self) -> bool:
        """Whether nothing was left unchecked."""
        return not self._with(UNCHECKED)

    def _with(self, status: str) -> list[Finding]:
        return [finding for finding in self.findings if finding.status == status]

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines = []
        for scenario, findings in groupby(self.findings, key=lambda finding: finding.scenario):
            lines.append(f"{self.model}, {scenario}")
            for finding in findings:
                status = finding.status.upper() if finding.status == FAILED else finding.status
                lines.append(f"  {status:<10}{finding.part:<13}{finding._text}")
        counts = [f"{len(self._with(PASSED))} {PASSED}"]
        counts += [f"{len(self._with(status))} {status}" for status in (FAILED, UNCHECKED) if self._with(status)]
        return "\n".join([*lines, f"{self.model}: {', '.join(counts)}."])

    def _repr_html_(self) -> str:
        rows = ([f.scenario, f.part, f.status, f._text] for f in self.findings)
        return html_table(["scenario", "part", "status", "finding"], rows)


class CheckError(KinegenError, AssertionError):
    """A check that did not pass. `report` holds all its findings."""

    def __init__(self, message: str, report: CheckReport) -> None:
        super().__init__(message)
        self.report = report

    def __reduce__(self) -> tuple[Any, ...]:
        return CheckError, (str(self), self.report)
