"""Where commands write, and what they may replace."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from kinegen import KinegenError
from kinegen.reports.strict_json import json_text

INTERRUPTED = 130  # The exit status after Ctrl-C, as shells give it.

_OWN_PNG = b"Software\0kinegen,"  # The text chunk with which `plot.save` signs a PNG.
_PNG_HEADER = 256  # In bytes. That chunk comes before the pixels, well within these.


def claim(path: str | Path, force: bool, other: str = "choose another name with --out") -> Path:
    """An output path that may be written. Call this before the work, so that a refusal costs nothing."""
    path = Path(path)
    if path.is_dir():
        raise KinegenError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not force:
        raise KinegenError(f"{path} exists. Add --force to replace it, or {other}.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise KinegenError(f"Cannot write {path}: its folder is missing or read-only. Make it, or {other}.")
    return path


def figure_beside(path: Path) -> Path:
    """The name of the figure that goes with a result's file."""
    return path.with_suffix(".png") if path.suffix == ".nc" else path.with_name(f"{path.name}.png")


def is_own_figure(path: Path) -> bool:
    """Whether this is a PNG that kinegen saved, which a command may draw afresh without being asked twice."""
    with suppress(OSError), path.open("rb") as file:
        return _OWN_PNG in file.read(_PNG_HEADER)
    return False


def print_json(data: Any) -> None:
    """Print what --json asks for."""
    click.echo(json_text(data))
