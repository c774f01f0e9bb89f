"""Say what Python's own error in a spec file means, and show the line as it should be written."""

from __future__ import annotations

import ast
import copy
import inspect
import re
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import suggest
from kinegen.codegen.language.rewrite import definition_of, import_lines, sympy_name

# What Python says when a symbol reaches code that wants a number, and what to do about it. These errors come from
# other libraries as plain TypeErrors, so only their text tells them apart; it decides nothing but the advice.
_NUMPY = "numpy's functions cannot take symbols. Import the function from sympy."
_ADVICE = {
    "loop of ufunc does not support": _NUMPY,
    "not supported for the input types": _NUMPY,
    "Cannot convert expression to float": "math's functions cannot take symbols. Import the function from sympy.",
    "cannot determine truth value": "Python's if, and, min and max cannot take symbols. Use Piecewise, &, Min, Max.",
    "for ^": "Write powers with **.",
    "expecting bool or Boolean": "Write powers with **, and put each condition beside & or | in brackets.",
    "BooleanAtom not allowed": "A condition is not a number. Use Piecewise((1, condition), (0, True)).",
    "Than'": "A condition is not a number. Use Piecewise((1, condition), (0, True)).",
    "Relational cannot be used": "A condition is not a number. Use Piecewise((1, condition), (0, True)).",
    "object is not callable": "A product needs its *, and a field is written without (x, t).",
}
_DELAY = "kinegen has no delays or shifts in space. For a delay, add a field that lags, such as w: (u - w)/tau."
_COORDINATES = ("x", "y", "z", "t")


def explained(error: Exception, line: int | None, source: str, names: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The error with advice, and the lines to write if they can be told. `names` are those that the line could see."""
    if isinstance(error, TypeError) and line:
        advice, mended = _of_type_error(str(error), source, line, names)
    else:
        advice, mended = _of_missing_name(error), []
    return f"{type(error).__name__}: {str(error).rstrip('.')}. {advice}".rstrip(), mended


def _of_missing_name(error: Exception) -> str:
    if isinstance(error, NameError) and error.name:
        return f"Define it with symbols(), or import it. Most likely: {definition_of(error.name)}"
    if isinstance(error, AttributeError) and isinstance(error.obj, ModuleType) and error.name:
        return _nearest(error.name, dir(error.obj))
    if isinstance(error, ImportError) and (wanted := re.match(r"cannot import name '(\w+)'", str(error))):
        if (definition := definition_of(wanted[1])).startswith("from"):
            return f"Write: {definition}"
        return _nearest(wanted[1], dir(sys.modules[error.name]) if error.name in sys.modules else [])
    return _advice_for(str(error))


def _of_type_error(message: str, source: str, line: int, names: Mapping[str, Any]) -> tuple[str, list[str]]:
    if word := re.match(r"(\w+)\S* got an unexpected keyword \w+ '(\w+)'", message):
        callee = getattr(sys.modules["kinegen"], word[1], None)
        return suggest(word[2], inspect.signature(callee).parameters) if callable(callee) else "", []
    on_line = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.expr) and n.lineno == n.end_lineno == line]
    if taken := _sympys_names_as_values(on_line, names):
        name = taken[0]
        kind = "sympy's own" if name == "S" else "one of sympy's functions"
        return f'{name} is {kind} here. First write {name} = symbols("{name}").', []
    if not (advice := _advice_for(message)):
        return "", []
    mender = _Mender(names)
    mended = mender.mended(source.split("\n")[line - 1], on_line)
    return (_DELAY, []) if mender.saw_delay else (advice, mended)


def _advice_for(message: str) -> str:
    return next((fix for symptom, fix in _ADVICE.items() if symptom in message), "")


def _sympys_names_as_values(nodes: list[ast.expr], names: Mapping[str, Any]) -> list[str]:
    """Names such as beta, N and S that stand in arithmetic, but that `from sympy import *` has given a meaning."""
    parts = [
        part for node in nodes if isinstance(node, (ast.BinOp, ast.UnaryOp)) for part in ast.iter_child_nodes(node)
    ]
    used = [part.id for part in parts if isinstance(part, ast.Name) and hasattr(sp, part.id)]
    return [name for name in used if names.get(name) is getattr(sp, name) and not isinstance(names[name], sp.Expr)]


def _nearest(name: str, known: list[str]) -> str:
    """The guess of `suggest`, without its list."""
    return suggest(name, known).partition("The choices")[0].strip() if known else ""


class _Mender(ast.NodeTransformer):
    """Rewrites the habits of paper, numpy and plain Python as sympy wants them."""

    def __init__(self, names: Mapping[str, Any]) -> None:
        self._names = names
        self._called: set[str] = set()  # The functions that the mended line takes from sympy.
        self.saw_delay = False

    def mended(self, line: str, on_line: list[ast.expr]) -> list[str]:
        """The line with each of its outermost expressions rewritten, after the imports that it then needs."""
        text = line.encode()  # Python counts columns in bytes.
        inner = {part for node in on_line for part in ast.walk(node) if part is not node}
        for node in sorted((n for n in on_line if n not in inner), key=lambda n: -n.col_offset):
            typed = text[node.col_offset : node.end_col_offset].decode()
            # The text is changed first, because ^ binds more loosely than a power does.
            tree = ast.parse(typed.replace("^", "**"), mode="eval").body
            new = self.visit(copy.deepcopy(tree))
            if ast.dump(new) != ast.dump(tree):
                typed = re.sub(r" (\*\*?|/) ", r"\1", ast.unparse(new))
            text = text[: node.col_offset] + typed.replace("^", "**").encode() + text[node.end_col_offset :]
        imports = import_lines(name for name in self._called if self._names.get(name) is not getattr(sp, name, None))
        return [*imports, text.decode().strip()] if imports or text.decode() != line else []

    def visit_Call(self, node: ast.Call) -> ast.AST:
        is_symbolic = any(map(self._is_symbolic, node.args))
        is_value = self._is_value(node.func)
        self.generic_visit(node)
        match node.func:
            case ast.Attribute(value=ast.Name(id=module), attr=name) if is_symbolic and self._is_numeric(module):
                if name == "where" and len(node.args) == 3:
                    return self._piecewise(*node.args)
                return self._call(sympy_name(name), *node.args)
            case ast.Name(id="max" | "min" as name) if is_symbolic:
                return self._call(name.capitalize(), *node.args)
            case ast.Name(id=name) if is_symbolic and self._is_numeric_function(name):
                return self._call(sympy_name(name), *node.args)
        if not is_value or not node.args:
            return node
        if isinstance(node.func, ast.Name):
            if all(isinstance(argument, ast.Name) and argument.id in _COORDINATES for argument in node.args):
                return node.func
            if any(re.fullmatch(r"t - .*", ast.unparse(argument)) for argument in node.args):
                self.saw_delay = True
        return ast.BinOp(node.func, ast.Mult(), node.args[0]) if len(node.args) == 1 else node

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        is_symbolic = self._is_symbolic(node.test)
        self.generic_visit(node)
        return self._piecewise(node.test, node.body, node.orelse) if is_symbolic else node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        return (
            self._call("And" if isinstance(node.op, ast.And) else "Or", *node.values)
            if self._is_symbolic(node)
            else node
        )

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if len(node.ops) == 1 or not self._is_symbolic(node):
            return node
        links = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        return self._call("And", *(ast.Compare(left, [sign], [right]) for left, sign, right in links))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """A condition that is used as a number. A product that was mended joins the one that it stands in."""
        was_base_called = isinstance(node.left, ast.Call)
        was_call = isinstance(node.right, ast.Call)
        self.generic_visit(node)
        if not isinstance(node.op, (ast.BitAnd, ast.BitOr)):
            for side in ("left", "right"):
                if isinstance(test := getattr(node, side), ast.Compare) and self._is_symbolic(test):
                    setattr(node, side, self._piecewise(test, ast.Constant(1), ast.Constant(0)))
        if was_call and isinstance(node.right, ast.BinOp) and isinstance(node.op, ast.Mult):
            return ast.BinOp(ast.BinOp(node.left, node.op, node.right.left), ast.Mult(), node.right.right)
        if isinstance(node.op, ast.Pow) and was_base_called and isinstance(node.left, ast.BinOp):
            return ast.BinOp(node.left.left, ast.Mult(), ast.BinOp(node.left.right, node.op, node.right))
        return node

    def _is_symbolic(self, node: ast.AST) -> bool:
        values = (self._names.get(part.id) for part in ast.walk(node) if isinstance(part, ast.Name))
        is_coordinate = any(isinstance(part, ast.Attribute) and part.attr in _COORDINATES for part in ast.walk(node))
        return is_coordinate or any(isinstance(value, sp.Expr) for value in values)

    def _is_value(self, node: ast.AST) -> bool:
        """Whether this is a number or an expression, which cannot be called."""
        if isinstance(node, ast.Name):
            value = self._names.get(node.id)
            return isinstance(value, (sp.Expr, int, float)) and not callable(value)
        return isinstance(node, (ast.Constant, ast.BinOp, ast.UnaryOp)) or (
            isinstance(node, ast.Call) and (self._is_value(node.func) or any(map(self._is_symbolic, node.args)))
        )

    def _is_numeric(self, module: str) -> bool:
        return getattr(self._names.get(module), "__name__", "") in ("numpy", "math")

    def _is_numeric_function(self, name: str) -> bool:
        function = self._names.get(name)
        return isinstance(function, np.ufunc) or getattr(function, "__module__", "") == "math"

    def _call(self, name: str, *arguments: ast.expr) -> ast.Call:
        self._called.add(name)
        return ast.Call(ast.Name(name), list(arguments), [])

    def _piecewise(self, test: ast.expr, one: ast.expr, other: ast.expr) -> ast.Call:
        return self._call("Piecewise", ast.Tuple([one, test]), ast.Tuple([other, ast.Constant(True)]))
