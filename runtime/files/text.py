"""Decode users' text files."""

from __future__ import annotations

from pathlib import Path


def read_source(path: Path) -> str:
    """The text of a spec file."""
    return path.read_text(encoding="utf-8-sig")
