"""The spec files of a folder, for commands that go through them all."""

from __future__ import annotations

from pathlib import Path

import kinegen.spec


def specs_in(folder: Path) -> list[Path]:
    """The Python files of a folder, but for those whose names mark them as private or hidden."""
    return sorted(path for path in folder.glob("*.py") if not path.name.startswith(("_", ".")))


def bundled_specs() -> list[Path]:
    """The files of the package `kinegen.spec`."""
    return specs_in(Path(kinegen.spec.__file__).parent)
