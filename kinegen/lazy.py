"""Import a package's public names when they are first used, which keeps start-up short.

A package lists its names once, as relative imports under `if TYPE_CHECKING:`. Type checkers and editors follow those
imports, and `LazyNames` reads the same lines from the source.
"""

from __future__ import annotations

import ast
import sys
from importlib import import_module
from typing import Any


class LazyNames:
    """The names that a package imports under `if TYPE_CHECKING:`."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._module_of = _declared_imports(package)
        self.names = sorted(self._module_of)

    def fetch(self, name: str) -> object:
        """Import one name, and keep it in the package, so that this is asked only once."""
        if name not in self._module_of:
            raise AttributeError(f"module {self._package!r} has no attribute {name!r}")
        module = self._module_of[name]
        if module is None:
            return import_module(f".{name}", self._package)
        value = getattr(import_module(f".{module}", self._package), name)
        setattr(sys.modules[self._package], name, value)
        return value


def _declared_imports(package: str) -> dict[str, str | None]:
    """The module of each name. It is None for a subpackage, as in `from . import plot`."""
    loader: Any = sys.modules[package].__loader__
    statements = ast.parse(loader.get_source(package)).body
    (block,) = (statement for statement in statements if isinstance(statement, ast.If))
    imports = [statement for statement in block.body if isinstance(statement, ast.ImportFrom)]
    return {alias.name: statement.module for statement in imports for alias in statement.names}
