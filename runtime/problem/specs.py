"""Find and run spec files."""

from __future__ import annotations

import ast
import linecache
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import CodeType
from typing import Any

from kinegen.codegen.errors import KinegenError, KinegenWarning, SpecError, suggest
from kinegen.codegen.language.rewrite import with_products
from kinegen.codegen.model import Model
from kinegen.runtime.io.readers.text import read_source

from .unused import warn_of_unused_parameters

_BUNDLED = Path(__file__).parents[2] / "spec"


def bundled_names() -> list[str]:
    """The names of the models that come with kinegen, in alphabetical order."""
    return [path.stem for path in sorted(_BUNDLED.glob("*.py")) if not path.name.startswith(("_", "."))]


def _find_spec(spec: str | os.PathLike[str]) -> Path:
    """The file of a spec. A bare name is a bundled model first, so that no stray file can stand in for one."""
    if isinstance(spec, str) and spec in bundled_names():
        return _BUNDLED / f"{spec}.py"
    for path in (Path(spec), Path(f"{os.fspath(spec)}.py")):
        if path.is_file():
            return path
    raise KinegenError(
        f"{os.fspath(spec)!r} is neither a file nor a bundled model. {suggest(str(spec), bundled_names())}"
    )


def load(spec: str | os.PathLike[str]) -> Model:
    """The model of a bundled name or a spec file. A spec is Python, and loading it runs it."""
    if not isinstance(spec, (str, os.PathLike)):
        raise KinegenError(f"load takes a bundled model's name or a spec file's path, not a {type(spec).__name__}.")
    path = _find_spec(spec)
    source = read_source(path)
    names = _run(source, path)
    model = names.get("model")
    if not isinstance(model, Model):
        others = [name for name, value in names.items() if isinstance(value, Model)]
        ending = f"model = {others[-1]}" if others else "model = Model(equations={...})"
        raise KinegenError(f"{path} does not define a model under the name `model`. End it with {ending}.")
    model.name = path.stem
    model.parsed.source = source
    model.parsed.folder = str(path.resolve().parent)
    warn_of_unused_parameters(model)
    return model


def as_model(model: Model | str | os.PathLike[str]) -> Model:
    """The model of a public function's first argument, which is a model or whatever `load` takes."""
    return model if isinstance(model, Model) else load(model)


def _run(source: str, path: Path) -> dict[str, Any]:
    """The names that a spec defines. Any error is reported with the spec's own line."""
    namespace: dict[str, Any] = {"__name__": "kinegen_spec", "__file__": str(path)}
    folder = str(path.resolve().parent)
    sys.path.append(folder)  # A spec may import the files beside it.
    # Whatever looks for the spec's lines then finds them as they were decoded, and as they are now.
    linecache.cache[str(path)] = (len(source), None, source.splitlines(keepends=True), str(path))
    try:
        exec(_compiled(source, path), namespace)
    except SyntaxError as error:
        message = f"This is not valid Python: {error.msg}."
        mended = _mended_syntax(source, error.lineno or 1)
        raise KinegenError(_located(path, source, error.lineno, message, mended)) from None
    except KinegenWarning:  # One that the user's filter has made an error names its line already.
        raise
    except Exception as error:
        raise KinegenError(_report(error, source, path)) from error
    finally:
        sys.path.remove(folder)
    return namespace


def _compiled(source: str, path: Path) -> CodeType:
    with warnings.catch_warnings():  # Of 2(1 - u), Python would guess at a missing comma. The error will say better.
        warnings.filterwarnings("ignore", ".*perhaps you missed a comma", SyntaxWarning)
        return compile(source, str(path), "exec", dont_inherit=True)


def _mended_syntax(source: str, line: int) -> list[str]:
    """The line with a paper's notation put into Python's, if Python then gets past it."""
    lines = source.split("\n")
    lines[line - 1 : line] = map(with_products, lines[line - 1 : line])
    try:
        _compiled("\n".join(lines), Path())
    except SyntaxError as error:
        if (error.lineno or 0) <= line:
            return []
    return [text.strip() for text in lines[line - 1 : line]]


def _report(error: Exception, source: str, path: Path) -> str:
    """The message for an error that running a spec raised."""
    from .spec_errors import explained

    steps = [step for step in traceback.walk_tb(error.__traceback__) if step[0].f_code.co_filename == str(path)]
    line = steps[-1][1] if steps else None
    if isinstance(error, SpecError) and error.culprit:
        line = _line_of(error.culprit, source, error.in_equation) or line
    if isinstance(error, KinegenError):
        return _located(path, source, line, str(error))
    names = {**steps[-1][0].f_globals, **steps[-1][0].f_locals} if steps else {}
    return _located(path, source, line, *explained(error, line, source, names))


def _line_of(name: str, source: str, in_equation: bool) -> int | None:
    """The line of a field's equation, or else the first line that uses the name."""
    nodes: list[Any] = list(ast.walk(ast.parse(source)))
    if in_equation:
        nodes = [key for node in nodes if isinstance(node, ast.Dict) for key in node.keys]
    uses = (
        node.lineno
        for node in nodes
        if (isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Load))
        or (isinstance(node, ast.Constant) and node.value == name)
    )
    return min(uses, default=None)


def _located(path: Path, source: str, line: int | None, message: str, mended: Sequence[str] = ()) -> str:
    lines = source.split("\n")
    if line is None or line > len(lines):
        return f"{path}: {message}"
    heading = "\nThe line is:" if "\n" in message else ""
    fix = "\n    ".join(["\nWrite:", *mended]) if mended else ""
    return f"{path}, line {line}: {message}{heading}\n    {lines[line - 1].strip()}{fix}"
