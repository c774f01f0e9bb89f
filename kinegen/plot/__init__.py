"""Figures of runs and analyses. A function that takes `ax` draws on it, or on new axes, and returns the axes."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

# Type checkers read these imports; at run time each name is imported on first use, which keeps start-up short.
if TYPE_CHECKING:
    from .style import save  # noqa: F401

# No module may share its name with a function here, or importing it would hide the function.
_HOMES = {
    "style": "save",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = [*_HOME_OF]  # noqa: PLE0604


def __getattr__(name: str) -> object:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'kinegen.plot' has no attribute {name!r}")
    return getattr(import_module(f".{_HOME_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
