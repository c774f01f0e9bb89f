"""Numbers that are typed as a little arithmetic, such as 1/3, 2*pi or 10^-3. The text is parsed, and never run."""

from __future__ import annotations

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable
from typing import Any

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {"sqrt": math.sqrt, "exp": math.exp, "log": math.log, "ln": math.log}
_SPELLINGS = str.maketrans({"^": "**", "×": "*", "\u2212": "-", "π": "pi"})
_RANGE_OR_DATE = re.compile(r"-?[\d.]+([eE][-+]?\d+)?( *- *[\d.]+([eE][-+]?\d+)?)+|\d+/\d+/\d+")
_LONGEST = 200  # Characters. The parser recurses, so its input is bounded.


def calculated(text: str) -> float | None:
    """The finite value of the text, or None if it has none.

    What may be a range or a date, as 1-2 and 1/2/2024 may, has none.
    """
    text = text.strip().translate(_SPELLINGS)
    if len(text) > _LONGEST or "#" in text or "_" in text or _RANGE_OR_DATE.fullmatch(text):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # Python has its own guesses at what 2(3) was meant for.
            value = _value(ast.parse(text, mode="eval").body)
    except (SyntaxError, ValueError, ArithmeticError):
        return None
    return value if math.isfinite(value) else None


def _value(node: ast.AST) -> float:
    match node:
        case ast.Constant(value=int(number) | float(number)) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id="pi"):
            return math.pi
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(left), _value(right))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument))
    raise ValueError("This is not arithmetic.")
