"""Expressions prepared for evaluating many times with numpy: nothing is compiled, and no name becomes code."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ...codegen.calculus import branches
from ..evaluate import NUMPY_OPERATIONS

Array = NDArray[Any]


def _piecewise(*pairs: tuple[Any, Any]) -> Any:
    return reduce(lambda rest, pair: np.where(pair[1], pair[0], rest), reversed(pairs[:-1]), pairs[-1][0])


OPERATIONS = {**NUMPY_OPERATIONS, "Pow": operator.pow, "Piecewise": _piecewise, "ExprCondPair": lambda *pair: pair}


class Formulas:
    """Expressions as a list of operations, each shared part done once. What is undefined comes out as NaN."""

    def __init__(self, expressions: Iterable[Any]) -> None:
        self._slots: dict[sp.Basic, int] = {}
        self._constants: list[Any] = []
        self._inputs: list[tuple[int, sp.Symbol]] = []
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._outputs = [self._slot(sp.sympify(expression, strict=True)) for expression in expressions]

    def _slot(self, node: sp.Basic) -> int:
        if node not in self._slots:
            arguments = [self._slot(argument) for argument in node.args]
            slot = self._slots[node] = len(self._constants)
            self._constants.append(None if node.args or node.is_Symbol else _constant(node))
            if node.is_Symbol:
                self._inputs.append((slot, node))
            elif node.args:
                self._steps.append((slot, OPERATIONS[type(node).__name__], arguments))
        return self._slots[node]

    def __call__(self, values: Mapping[sp.Symbol, Any], shape: tuple[int, ...] = (), under: Any = "ignore") -> Array:
        """An array of that shape, with one more axis, last, for the expressions."""
        held = self._constants.copy()
        for slot, symbol in self._inputs:
            held[slot] = np.asarray(values[symbol], float)[()]
        with np.errstate(all="ignore", under=under):
            for slot, operation, arguments in self._steps:
                held[slot] = operation(*[held[argument] for argument in arguments])
        result = np.empty((*shape, len(self._outputs)))
        for column, slot in enumerate(self._outputs):
            result[..., column] = held[slot]
        return result


def _constant(atom: sp.Basic) -> Any:
    if isinstance(atom, sp.logic.boolalg.BooleanAtom):
        return np.bool_(bool(atom))
    return np.float64(float(atom) if atom.is_extended_real else math.nan)


@lru_cache(maxsize=1 << 14)
def magnitude(expression: sp.Expr) -> sp.Expr:
    """The size that the expression would have if nothing in it cancelled: the scale of its rounding error."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(magnitude, expression.args), evaluate=False)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return sp.Pow(magnitude(expression.base), expression.exp, evaluate=False)
    if isinstance(expression, sp.Piecewise):
        return branches(*((magnitude(value), condition) for value, condition in expression.args))
    if isinstance(expression, (sp.log, sp.sin, sp.cos, sp.tan)):
        # These vanish where their argument does not, so the argument's own error counts.
        argument = (
            sp.S.One if isinstance(expression, sp.log) else sp.Min(magnitude(expression.args[0]), 100, evaluate=False)
        )
        return sp.Add(sp.Abs(expression, evaluate=False), argument, evaluate=False)
    return abs(expression) if expression.is_Number else sp.Abs(expression, evaluate=False)
