"""Find and run spec files."""

from __future__ import annotations

import ast
import os
import sys
import traceback
from pathlib import Path
from typing import Any

from kinegen.codegen.errors import KinegenError, SpecError, suggest
from kinegen.codegen.model import Model
from kinegen.runtime.io.readers.text import read_source

_BUNDLED = Path(__file__).parents[2] / "spec"

# What Python says when a symbol reaches code that wants a number, and what to do about it. These errors come from
# other libraries as plain TypeErrors, so only their text tells them apart; it decides nothing but the advice.
_ADVICE = {
    "loop of ufunc does not support": "numpy's functions cannot take symbols. Import the function from sympy.",
    "not supported for the input types": "numpy's functions cannot take symbols. Import the function from sympy.",
    "Cannot convert expression to float": "math's functions cannot take symbols. Import the function from sympy.",
    "cannot determine truth value": "Python's if, and, min and max cannot take symbols. Use Piecewise, &, Min, Max.",
    "for ^": "Write powers with **.",
    "BooleanAtom not allowed": "A condition is not a number. Use Piecewise((1, condition), (0, True)).",
    "FunctionClass": "A name such as gamma or beta is one of sympy's functions here. Define it with symbols().",
}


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
    model = _run(source, path).get("model")
    if not isinstance(model, Model):
        raise KinegenError(f"{path} does not define a model. End it with model = Model(equations={{...}}).")
    model.name = path.stem
    model.parsed.source = source
    model.parsed.folder = str(path.resolve().parent)
    return model


def as_model(model: Model | str | os.PathLike[str]) -> Model:
    """The model of a public function's first argument, which is a model or whatever `load` takes."""
    return model if isinstance(model, Model) else load(model)


def _run(source: str, path: Path) -> dict[str, Any]:
    """The names that a spec defines. Any error is reported with the spec's own line."""
    namespace: dict[str, Any] = {"__name__": "kinegen_spec", "__file__": str(path)}
    folder = str(path.resolve().parent)
    sys.path.append(folder)  # A spec may import the files beside it.
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), namespace)
    except SyntaxError as error:
        raise KinegenError(_located(path, source, error.lineno, f"This is not valid Python: {error.msg}.")) from None
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = frames[-1].lineno if frames else None
        if isinstance(error, SpecError) and error.culprit:
            line = _line_of(error.culprit, source, error.in_equation) or line
        raise KinegenError(_located(path, source, line, _explained(error))) from error
    finally:
        sys.path.remove(folder)
    return namespace


def _explained(error: Exception) -> str:
    if isinstance(error, KinegenError):
        return str(error)
    advice = next((fix for symptom, fix in _ADVICE.items() if symptom in str(error)), "")
    if isinstance(error, NameError):
        advice = "Define it with symbols(), or import it from sympy or kinegen."
    return f"{type(error).__name__}: {str(error).rstrip('.')}. {advice}".rstrip()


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


def _located(path: Path, source: str, line: int | None, message: str) -> str:
    lines = source.split("\n")
    if line is None or line > len(lines):
        return f"{path}: {message}"
    return f"{path}, line {line}: {message}\n    {lines[line - 1].strip()}"
