"""The one evaluator of sympy expressions on numbers and numpy arrays. Nothing is compiled, and no name becomes code."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import branches
from kinegen.codegen.language.special import COMPOUND, SIMPLE_ZEROS, if_small
from kinegen.codegen.stable.singularities import without_singularities

from .arrays import Array
from .intrinsics import INTRINSICS


def _folded(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: reduce(operation, values)


def _piecewise(*pairs: tuple[Any, Any]) -> Any:
    """The value of the first pair whose condition holds, or NaN."""
    value, condition = pairs[-1]
    result = value if condition is np.True_ else np.where(condition, value, np.nan)
    for value, condition in reversed(pairs[:-1]):
        result = np.where(condition, value, result)
    return result


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign", "floor")
    },
    **{name: getattr(np, name) for name in ("expm1", "log1p")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{name: np.vectorize(getattr(math, name), otypes=[float]) for name in ("erf", "erfc")},
    "Add": _folded(operator.add),
    "Mul": _folded(operator.mul),
    "Max": _folded(np.maximum),
    "Min": _folded(np.minimum),
    "And": _folded(np.logical_and),
    "Or": _folded(np.logical_or),
    "Not": np.logical_not,
    "ITE": np.where,
    "Pow": operator.pow,
    "Piecewise": _piecewise,
    "ExprCondPair": lambda *pair: pair,
    "Abs": np.abs,
    "Mod": np.mod,
    "ceiling": np.ceil,
    "Heaviside": np.heaviside,
    "sech": lambda a: 1 / np.cosh(a),
    "coth": lambda a: 1 / np.tanh(a),
    **INTRINSICS,
    "StrictLessThan": operator.lt,
    "LessThan": operator.le,
    "StrictGreaterThan": operator.gt,
    "GreaterThan": operator.ge,
    "Equality": operator.eq,
    "Unequality": operator.ne,
}


class Formulas:
    """Expressions as a list of operations, in which each shared part is done once. What is undefined comes out as NaN.

    The caller supplies the value of each symbol, and of each larger part that is listed as `given`.
    """

    def __init__(self, expressions: Iterable[Any], given: Collection[sp.Basic] = ()) -> None:
        self._given = given
        self._slots: dict[sp.Basic, int] = {}
        self._constants: list[Any] = []
        self._inputs: list[tuple[int, sp.Basic]] = []
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._outputs = [self._slot(sp.sympify(expression, strict=True)) for expression in expressions]

    def _slot(self, node: sp.Basic) -> int:
        if node not in self._slots:
            is_input = node.is_Symbol or node in self._given
            if isinstance(node, COMPOUND) and not is_input:
                return self._slot(node.written_out())
            arguments = [] if is_input else [self._slot(argument) for argument in node.args]
            slot = self._slots[node] = len(self._constants)
            self._constants.append(None if is_input or arguments else _constant(node))
            if is_input:
                self._inputs.append((slot, node))
            elif arguments:
                self._steps.append((slot, _OPERATIONS[type(node).__name__], arguments))
        return self._slots[node]

    def __call__(self, values: Mapping[sp.Symbol, Any], shape: tuple[int, ...] = (), under: Any = "ignore") -> Array:
        """An array of that shape, with one more axis, last, for the expressions.

        With `under="raise"`, an underflow raises FloatingPointError.
        """
        held = self._constants.copy()
        for slot, node in self._inputs:
            held[slot] = np.asarray(values[node], float)[()]
        with np.errstate(all="ignore", under=under):
            for slot, operation, arguments in self._steps:
                held[slot] = operation(*[held[argument] for argument in arguments])
        result = np.empty((*shape, len(self._outputs)))
        for column, slot in enumerate(self._outputs):
            result[..., column] = held[slot]
        return result

    @cached_property
    def _spent(self) -> list[list[int]]:
        """For each step, the slots that no later step reads."""
        last_use = {slot: step for step, (_, _, arguments) in enumerate(self._steps) for slot in arguments}
        spent: list[list[int]] = [[] for _ in self._steps]
        for slot in last_use.keys() - self._outputs:
            spent[last_use[slot]].append(slot)
        return spent

    def each(self, values: Mapping[sp.Basic, Any]) -> list[Any]:
        """The value of each expression, in its own shape and type.

        This suits arrays over a grid, as each intermediate result is let go once it has been used.
        """
        held = self._constants.copy()
        for slot, node in self._inputs:
            value = values[node]
            held[slot] = np.float64(value) if isinstance(value, (int, float)) else value
        with np.errstate(all="ignore"):
            for (slot, operation, arguments), spent in zip(self._steps, self._spent, strict=True):
                held[slot] = operation(*[held[argument] for argument in arguments])
                for argument in spent:
                    held[argument] = None
        return [held[slot] for slot in self._outputs]


def evaluate(expression: sp.Basic, values: Mapping[sp.Basic, Any]) -> Any:
    """The value of one expression or condition. `values` gives every symbol, and may give larger parts.

    At a removable singularity the value is the limit.
    """
    if expression.is_Symbol:
        return values[expression]
    larger_parts = frozenset(node for node in values if node.args)
    return _prepared(expression, larger_parts).each(values)[0]


@lru_cache(maxsize=1 << 12)
def _prepared(expression: sp.Basic, given: frozenset[sp.Basic]) -> Formulas:
    regular = expression if expression.has(*given) else without_singularities(expression)
    return Formulas([regular], given)


def _constant(atom: sp.Basic) -> Any:
    if isinstance(atom, sp.logic.boolalg.BooleanAtom):
        return np.True_ if atom else np.False_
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
    if isinstance(expression, if_small):
        return magnitude(expression.written_out())
    if isinstance(expression, (sp.log, sp.sin, sp.cos, sp.tan)):
        # These vanish where their argument does not, so the argument's own error counts.
        argument = (
            sp.S.One if isinstance(expression, sp.log) else sp.Min(magnitude(expression.args[0]), 100, evaluate=False)
        )
        return sp.Add(sp.Abs(expression, evaluate=False), argument, evaluate=False)
    if isinstance(expression, SIMPLE_ZEROS) and (argument := expression.args[0]).has(sp.Add):
        # So do these, if the argument is a difference. Far from zero they may level off, and its error with them.
        near_zero = branches(
            (magnitude(argument), sp.Lt(sp.Abs(argument, evaluate=False), 1, evaluate=False)), (sp.S.Zero, sp.true)
        )
        return sp.Add(sp.Abs(expression, evaluate=False), near_zero, evaluate=False)
    if isinstance(expression, sp.Abs):
        return magnitude(expression.args[0])
    if isinstance(expression, (sp.Min, sp.Max)):
        winners = ((magnitude(a), sp.Eq(a, expression, evaluate=False)) for a in expression.args[:-1])
        return branches(*winners, (magnitude(expression.args[-1]), sp.true))
    return abs(expression) if expression.is_Number else sp.Abs(expression, evaluate=False)
