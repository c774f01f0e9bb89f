"""Warn of lines that Python or sympy evaluated, without complaint, to something that their writer did not mean."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from types import FrameType

import numpy as np
import sympy as sp

from kinegen.codegen.errors import warn

from .evaluated import DERIVATIVE, INTEGRAL, SUBSTITUTION, Evaluation, Note
from .operators import Coordinate
from .rewrite import derivative_form
from .source import Slice, Statement, called_name, slices

_CARET = re.compile(r"[\w)\]] *\^ *[-+(\w]")
_ANY_TRAP = re.compile(rf"{_CARET.pattern}|\b(diff|integrate|subs|doit|Piecewise)\b")
_KINDS = {"diff": DERIVATIVE, "Derivative": DERIVATIVE, "integrate": INTEGRAL, "Integral": INTEGRAL}
_LOGIC = (ast.Compare, ast.Invert, ast.BitAnd, ast.BitOr, ast.LShift, ast.RShift)
_COORDINATES = ("x", "y", "z", "t")

Finding = tuple[str, str]
"""A place in the user's code, and what is wrong there."""


@dataclass(frozen=True)
class Dependence:
    """What a model knows and sympy does not: the symbols that vary, and the coordinates that they vary along."""

    varying: Collection[sp.Symbol]
    declared: Collection[sp.Symbol]
    axes: Collection[str]


def warn_of_traps(caller: FrameType, notes: list[Note], dependence: Dependence) -> bool:
    """Look through what went into the model that this frame is making. Returns whether terms were lost.

    The source tells of any symbol that is used as a coordinate. The notes tell of code that has no source to read.
    """
    pieces: list[Slice] = []
    slips: list[Finding] = []
    losses: list[Finding] = []
    with suppress(RecursionError):  # A sum of a thousand terms is too deep to read. The notes still tell of it.
        for piece in slices(caller, _ANY_TRAP):
            for statement in piece.statements:
                slips += [*_carets(piece, statement), *_comparisons(piece, statement)]
                losses += _faults(_evaluations(piece, statement), dependence)
            pieces.append(piece)
    places = {place for place, _ in losses}
    for place, fault in _faults(_feeding(notes, pieces), dependence):
        if place not in places:
            places.add(place)
            losses.append((place, fault))
    _warn([*slips, *losses])
    return bool(losses)


def _feeding(notes: list[Note], pieces: list[Slice]) -> Iterator[Evaluation]:
    """The noted evaluations, but for those that the source shows to have no part in the model."""
    labels = {text: label for piece in pieces for text, label in piece.labels.items() if text}
    for note in notes:
        label = labels.get(note.text.strip())
        if label is None:
            yield note.evaluation
        elif any(piece.covers(label, note.evaluation.line) for piece in pieces):
            yield replace(note.evaluation, filename=label)


def warn_of_carets(caller: FrameType) -> None:
    """Look through the arguments of the call that this frame is making. A model was looked through as it was made."""
    with suppress(RecursionError):
        for piece in slices(caller, _CARET, passing_over="Model"):
            statements = [statement for statement in piece.statements if "Model" not in statement.calls]
            _warn([finding for statement in statements for finding in _carets(piece, statement)])


def _warn(findings: list[Finding]) -> None:
    for place, message in dict.fromkeys(findings):
        warn(f"{place}: {message}")


def _place(filename: str, line: int) -> str:
    """A line as messages name it. A notebook's present cell has only a made-up file."""
    is_nameless = filename.startswith("<") or "ipykernel" in filename
    return f"Line {line}" if is_nameless else f"{filename}, line {line}"


def _compact(text: str) -> str:
    """A formula with no spaces round its products and powers, as sympy prints it."""
    return re.sub(r" (\*\*?|[/^]) ", r"\1", text)


def _carets(piece: Slice, statement: Statement) -> Iterator[Finding]:
    """Each ^ between whole numbers that reads as a power. Indices, seeds and x ^ 1 are taken to mean what they say."""
    meant: list[ast.AST] = [node.slice for node in statement.nodes if isinstance(node, ast.Subscript)]
    meant += [node.value for node in statement.nodes if isinstance(node, ast.keyword) and node.arg == "seed"]
    meant += [statement.node] if any("seed" in name.lower() for name in statement.defines) else []
    exempt = {part for node in meant for part in ast.walk(node)}
    for node in statement.nodes:
        if not isinstance(node, ast.BinOp) or not isinstance(node.op, ast.BitXor):
            continue
        if node not in exempt and _reads_as_power(piece, node):
            typed = _compact(ast.unparse(node))
            yield (
                _place(statement.filename, node.lineno),
                f"in Python {typed} is not a power: ^ is the exclusive or of bits, so that 10^3 is 9. "
                f"Write {typed.replace('^', '**')}.",
            )


def _reads_as_power(piece: Slice, caret: ast.BinOp) -> bool:
    """Whether one side is a whole number, and nothing in it is a condition or an array of them."""
    parts = list(ast.walk(caret))
    values = [piece.value(part) for part in parts]
    has_logic = any(isinstance(part, _LOGIC) for part in parts)
    has_mask = any(isinstance(value, np.ndarray) and value.dtype == bool for value in values)
    flips_last_bit = ast.unparse(caret.right) == "1" and not isinstance(caret.left, ast.Constant)
    if has_logic or has_mask or flips_last_bit:
        return False
    sides = [[piece.value(part) for part in ast.walk(side) if _is_leaf(part)] for side in (caret.left, caret.right)]
    return any(side and all(type(value) is int for value in side) for side in sides)


def _is_leaf(node: ast.AST) -> bool:
    return isinstance(node, (ast.Name, ast.Constant))


def _comparisons(piece: Slice, statement: Statement) -> Iterator[Finding]:
    """Each == or != that is the condition of a Piecewise, which Python decides by the look of its two sides."""
    for call in statement.nodes:
        for pair in call.args if isinstance(call, ast.Call) and called_name(call) == "Piecewise" else ():
            match pair:
                case ast.Tuple(elts=[_, ast.Compare(ops=[ast.Eq() | ast.NotEq() as sign]) as test]):
                    sides = test.left, *test.comparators
                    held = [piece.symbols(side, statement) for side in sides]
                    if any(held) and not all(held):  # Two symbols may be compared to tell them apart.
                        name, outcome = ("Eq", False) if isinstance(sign, ast.Eq) else ("Ne", True)
                        yield (
                            _place(statement.filename, test.lineno),
                            f"Python decides {ast.unparse(test)} at once, as {outcome}, whatever the values. "
                            f"Write {name}({', '.join(map(ast.unparse, sides))}), with {name} from sympy.",
                        )


def _evaluations(piece: Slice, statement: Statement) -> Iterator[Evaluation]:
    """The derivatives, integrals and substitutions in a statement. Of nested derivatives, only the outermost."""
    inner: set[ast.AST] = set()
    for call in statement.nodes:
        if not isinstance(call, ast.Call) or call in inner or not (parts := _parts(piece, call)):
            continue
        kind, operand, arguments = parts
        if not (variables := tuple(_variables(piece, arguments, counted=kind == DERIVATIVE))):
            continue
        text = ast.unparse(operand)
        for part in ast.walk(operand) if kind == DERIVATIVE and len(variables) == 1 else ():
            nested = _parts(piece, part) if isinstance(part, ast.Call) else None
            if nested and nested[0] == DERIVATIVE and tuple(_variables(piece, nested[2], counted=True)) == variables:
                inner.add(part)
                text = text.replace(ast.unparse(part), f"grad({ast.unparse(nested[1])})")
        symbols = piece.symbols(operand, statement)
        yield Evaluation(kind, _compact(text), symbols, variables, statement.filename, call.lineno)


def _parts(piece: Slice, call: ast.Call) -> tuple[str, ast.expr, list[ast.expr]] | None:
    """The kind, operand and other arguments of a call such as diff(u, x), sp.diff(u, x) or u.diff(x)."""
    name = called_name(call)
    function = piece.value(call.func)
    if callable(function):
        is_sympys = str(getattr(function, "__module__", "")).startswith("sympy.")
        kind = _KINDS.get(getattr(function, "__name__", ""))
        return (kind, call.args[0], call.args[1:]) if is_sympys and kind and call.args else None
    if not isinstance(call.func, ast.Attribute):
        return None
    if name == "subs" and len(call.args) == 2:
        return SUBSTITUTION, call.func.value, call.args[:1]
    if name == "subs" and call.args and isinstance(call.args[0], ast.Dict):
        return SUBSTITUTION, call.func.value, [key for key in call.args[0].keys if key]
    return (_KINDS[name], call.func.value, call.args) if name in _KINDS else None


def _variables(piece: Slice, arguments: list[ast.expr], counted: bool) -> Iterator[sp.Symbol]:
    """The symbols in `x, y`, `x, 2`, `(x, 2)` or `(x, 0, 1)`. If `counted`, a number after one repeats it."""
    last = None
    for argument in arguments:
        parts = argument.elts[: 1 + counted] if isinstance(argument, (ast.Tuple, ast.List)) else [argument]
        for value in map(piece.value, parts):
            if isinstance(value, sp.Symbol):
                yield (last := value)
            elif counted and last is not None and isinstance(value, int):
                yield from [last] * (value - 1)


def _faults(evaluations: Iterable[Evaluation], dependence: Dependence) -> list[Finding]:
    faults = ((evaluation, _fault(evaluation, dependence)) for evaluation in evaluations)
    return [(_place(evaluation.filename, evaluation.line), fault) for evaluation, fault in faults if fault]


def _fault(evaluation: Evaluation, dependence: Dependence) -> str | None:
    """The message, if the operation held something constant that varies along its variable."""
    held = sorted(symbol.name for symbol in evaluation.symbols if symbol in dependence.varying)
    variables = [symbol for symbol in evaluation.variables if symbol not in dependence.declared]
    if not held or not variables or len(variables) < len(evaluation.variables):
        return None
    operand, variable = evaluation.operand, variables[0]
    is_absent = variable not in evaluation.symbols
    is_coordinate = variable.name in _COORDINATES
    cause = f"sympy takes {' and '.join(held)} to be constant, so"
    if evaluation.kind == DERIVATIVE and (is_coordinate or is_absent):
        outcome = "is 0" if is_absent else "is wrong"
        names = [symbol.name for symbol in variables]
        return f"{cause} the derivative of {operand} by {variable} {outcome}. {derivative_form(operand, names)}"
    # A model of a well-mixed layer may rightly integrate over a depth that its grid does not have.
    is_models = variable.name in dependence.axes or (variable.name == "t" and isinstance(variable, Coordinate))
    if evaluation.kind == INTEGRAL and is_coordinate and (is_absent or is_models):
        fix = (
            f"For an integral over time, add a field whose equation is {operand}."
            if variable.name == "t"
            else "kinegen has no nonlocal terms. For a mean over space, add a field that follows it, such as "
            f"m: D_m*laplacian(m) + ({operand} - m)/tau, with a large D_m and a small tau."
        )
        return f"{cause} the integral of {operand} over {variable} is only a multiple of the local value. {fix}"
    if evaluation.kind == SUBSTITUTION and is_coordinate and is_absent:
        fix = (
            f"kinegen has no delays. Add a field that lags, such as w: ({operand} - w)/tau, or a chain of them."
            if variable.name == "t"
            else "An equation sees the fields at one place only. For a value on a wall, use boundary=."
        )
        return f"{cause} replacing {variable} in {operand} changes nothing. {fix}"
    return None
