"""The findings of `check`, for programs. Their summary for people is the report's `repr`."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from kinegen.runtime.checks.findings import CheckReport


def check_data(report: CheckReport) -> dict[str, Any]:
    """The two verdicts, and then every finding."""
    return {"passed": report.passed, "complete": report.complete, **asdict(report)}
