"""The files of a result, as commands need to know and to name them."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.io.results.targets import existing_target, warn_of_ending


def is_stored(path: Path) -> bool:
    """Whether there is a NetCDF file to go on from under this name, which may be that of its table."""
    try:
        return existing_target(path).stored.exists()
    except KinegenError:
        return False


def listed(files: Iterable[str | Path | None]) -> str:
    """Those that are not None, as "a, b and c"."""
    *others, last = (str(file) for file in files if file is not None)
    return f"{', '.join(others)} and {last}" if others else last


def warn_of_report_ending(path: Path, as_json: bool, as_latex: bool) -> None:
    """Warn if the name of a report's file promises another format than it gets."""
    if as_json:
        warn_of_ending(path, "JSON", ".json", ".txt")
    elif as_latex:
        warn_of_ending(path, "LaTeX source", ".tex", ".txt", ".md")
    else:
        warn_of_ending(path, "plain text (see --json and --latex)", ".txt", ".md")
