"""Decode users' text files."""

from __future__ import annotations

import math
from pathlib import Path

from ...codegen.errors import KinegenError


def read_source(path: Path) -> str:
    """The text of a spec file."""
    return path.read_text(encoding="utf-8-sig")


def parse_number(text: str, where: str) -> float:
    """A finite number as people type it. `where` begins the message if it is none."""
    try:
        value = float(text.strip().replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise KinegenError(f"{where}: {text.strip()!r} is not a finite number. Write it as in 0.01 or 1e-2.")
    return value
