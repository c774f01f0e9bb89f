"""What a check found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.io.display import html_table

PASSED, FAILED, UNCHECKED = "passed", "failed", "unchecked"


@dataclass(frozen=True)
class Finding:
    """`status` is "passed", "failed" or "unchecked". A comparison passes if `error` is at most `tolerance`."""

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
        return (
            self.detail if self.error is None else f"error {self.error:.1e} (limit {self.tolerance:g}); {self.detail}"
        )


def compared(part: str, error: float, tolerance: float, detail: str) -> Finding:
    """An error that is NaN fails."""
    return Finding(part, PASSED if error <= tolerance else FAILED, detail, float(error), tolerance)


def worst(findings: list[Finding]) -> Finding:
    return max(findings, key=lambda finding: (finding.status == FAILED, finding.error or 0))


@dataclass(frozen=True, repr=False)
class CheckReport:
    """True, like `passed`, if nothing failed. `complete` adds that nothing was left unchecked."""

    model: str
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        return not self._with(FAILED)

    @property
    def complete(self) -> bool:
        return not self._with(UNCHECKED)

    def _with(self, status: str) -> list[Finding]:
        return [finding for finding in self.findings if finding.status == status]

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines, scenario = [], None
        for finding in self.findings:
            if finding.scenario != scenario:
                lines.append(f"{self.model}, {(scenario := finding.scenario)}")
            status = finding.status.upper() if finding.status == FAILED else finding.status
            lines.append(f"  {status:<10}{finding.part:<13}{finding._text}")
        counts = (f"{len(self._with(s))} {s}" for s in (PASSED, FAILED, UNCHECKED) if s == PASSED or self._with(s))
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
