"""Parameter values from the command line and from files."""

from __future__ import annotations

from pathlib import Path

from ...codegen.errors import KinegenError
from .text import parse_number


def parse_assignment(text: str) -> tuple[str, float | Path]:
    """The name and value of `NAME=VALUE`. The value is a number, or the path of a map."""
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not name:
        raise KinegenError(f"--set takes NAME=VALUE, as in nu=0.01; it was given {text!r}.")
    return name, Path(value) if Path(value).is_file() else parse_number(value, f"--set {text}")
