"""A bifurcation diagram and its files, for programs. Its summary for people is its `repr`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kinegen.runtime.continuation.diagram import Diagram

from .diagram_json import as_data


def diagram_data(diagram: Diagram, files: Mapping[str, Path]) -> dict[str, Any]:
    """The points and branches, and under "files" where each kind of output is saved."""
    return as_data(diagram) | {"files": {kind: str(path) for kind, path in files.items()}}
