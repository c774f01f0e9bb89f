"""Refuse a faulty model early, by name."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from kinegen.codegen.errors import SpecError, suggest

from .calculus import symbols_in
from .exponentials import with_whole_exponents
from .operators import AXES, Coordinate, Noise, VectorField, div, grad, growth, laplacian, steady, t
from .rewrite import equations_form, function_form, in_operators, shortened, without_quotes
from .special import expm1, log1p, with_own_functions

# Every kind of sympy node that kinegen can differentiate, compile and store.
FUNCTIONS = (
    *(sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.atan2, sp.sinh, sp.cosh, sp.tanh),
    *(sp.sech, sp.coth, sp.asinh, sp.acosh, sp.atanh, sp.erf, sp.erfc, expm1, log1p),
    *(sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max, sp.floor, sp.ceiling, sp.Mod, sp.Piecewise),
)
STRUCTURE = (
    *(sp.Add, sp.Mul, sp.Pow, sp.functions.elementary.piecewise.ExprCondPair),
    *(sp.And, sp.Or, sp.Not, sp.ITE, sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne),
    sp.DiracDelta,  # It is stored like the rest, but only initial values may hold it.
)
OPERATORS = (grad, div, laplacian)
_ATOMS = (sp.Symbol, sp.Rational, sp.Float, sp.NumberSymbol, sp.logic.boolalg.BooleanAtom)
_KINDS = {str: "text", list: "a list", tuple: "a tuple", int: "a number", float: "a number"}  # As messages call them.
_KINDS |= {sp.Eq: "an Eq", sp.Derivative: "a derivative"}

# Beyond these, deriving a kernel would seem to hang, or would overflow Python's stack.
MAX_FIELDS = 200
MAX_NODES = 200_000
MAX_DEPTH = 100
MAX_PIECES = 4000


def as_expression(value: Any, where: str) -> sp.Expr:
    """A sympy expression from a number or an expression. Text is never parsed, as parsing would run it."""
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix or isinstance(expression, sp.Lambda):
        raise SpecError(f"{where} must be a number or a sympy expression, but is {_instead(value)}")
    # sympy takes a plain symbol to be complex, so that Abs(exp(a)) arrives as exp(re(a)). Here all is real.
    parts = [node for node in _distinct_nodes(expression, where) if isinstance(node, (sp.re, sp.im))]
    real = expression.xreplace({part: part.args[0] if isinstance(part, sp.re) else sp.S.Zero for part in parts})
    return with_own_functions(with_whole_exponents(real))


def as_equations(given: Any, parameters: Any) -> dict[sp.Symbol, sp.Expr]:
    """The argument `equations`. Any other way to state equations is refused, with the lines to write in its place."""
    fault = None
    if not isinstance(given, Mapping | None):
        fault = f"equations must be a dictionary, but is {_describe(given)}"
    for field, rate in given.items() if isinstance(given, Mapping) else ():
        if field is sp.S.Zero:
            fault = "0 cannot be a field. To sympy a field is a constant, so that diff(u, t) is 0"
        elif isinstance(field, (str, AppliedUndef, sp.Derivative, UndefinedFunction)):
            fault = f"{_brief(field)} cannot be a field: it is {_describe(field)}, and a field is a plain symbol"
        elif isinstance(rate, (str, sp.Eq)):
            kind = "text" if isinstance(rate, str) else "an Eq"
            fault = f"The equation for {field} must be a number or a sympy expression, but is {kind}"
    if fault:
        raise SpecError(f"{fault}. Map each field to its derivative by time:{equations_form(given, parameters)}")
    return {field: as_expression(rate, f"The equation for {field}") for field, rate in (given or {}).items()}


def check_expression(
    expression: sp.Basic, where: str, known: Collection[sp.Symbol], extra: tuple[type, ...] = ()
) -> None:
    """Refuse unknown symbols, and nodes that are neither ordinary mathematics nor in `extra`."""
    for node in reversed(_distinct_nodes(expression, where)):  # The outermost fault is the one that was typed.
        if isinstance(node, (Noise, steady)) and not isinstance(node, extra):
            word = "noise()" if isinstance(node, Noise) else str(node)
            raise SpecError(f"{where} uses {word}, which belongs in initial values only.", word.partition("(")[0])
        if isinstance(node, sp.DiracDelta) and not isinstance(node, extra):
            raise SpecError(
                f"{where} uses {node}, which belongs in the initial value of a scalar field only. For a source or a "
                "pulse, write a Gaussian that the cells and steps can resolve; for a source on a wall, use Flux.",
                "DiracDelta",
            )
        if not isinstance(node, (*_ATOMS, *STRUCTURE, *FUNCTIONS, *extra)):
            raise _unsupported(node, where)
        if isinstance(node, sp.Piecewise) and node.args[-1].cond != sp.true:
            raise SpecError(f"{where} has a Piecewise with no last resort. End it with (value, True).", "Piecewise")
        if isinstance(node, sp.Piecewise) and len(node.args) > MAX_PIECES:
            raise SpecError(
                f"{where} has a Piecewise of {len(node.args):,} pieces, and the limit is {MAX_PIECES:,}. Average the "
                "table over longer intervals, repeat one period of it with Mod, or run it in parts.",
                "Piecewise",
            )
    for symbol in sorted(symbols_in(expression), key=str):
        if symbol not in known and symbol not in (*AXES, t) and not isinstance(symbol, Noise):
            raise _unknown(symbol, where, known)


def check_declarations(fields: Collection[Any], parameters: Collection[Any]) -> None:
    """Refuse fields and parameters that are not symbols, or whose names clash."""
    if not 1 <= len(fields) <= MAX_FIELDS:
        raise SpecError(f"A model has between 1 and {MAX_FIELDS} equations; this one has {len(fields)}.")
    seen: dict[str, sp.Symbol] = {}
    for role, symbols in (("field", fields), ("parameter", parameters)):
        for symbol in symbols:
            if not isinstance(symbol, sp.Symbol) or isinstance(symbol, Coordinate):
                raise _not_a_symbol(symbol, role)
            if role == "parameter" and isinstance(symbol, VectorField):
                raise SpecError(f"The vector {symbol} cannot be a parameter. Write a fixed flow as c*grad(x).")
            if symbol.name in seen:
                clash = "is both a field and a parameter" if seen[symbol.name] == symbol else "names two symbols"
                raise SpecError(f"{symbol.name!r} {clash}. Rename or remove one of them.", symbol.name)
            seen[symbol.name] = symbol


def check_equations(equations: Mapping[sp.Symbol, sp.Expr], parameters: Collection[sp.Symbol]) -> None:
    """Refuse equations that hold an undeclared symbol, or anything that kinegen cannot compile."""
    for field, rate in equations.items():
        check_expression(rate, f"The equation for {field}", [*equations, *parameters], (*OPERATORS, growth))


def _distinct_nodes(expression: sp.Basic, where: str) -> list[sp.Basic]:
    """Each node once. Sharing can hide a vast tree, so its size is counted before anything walks it."""
    nodes: list[sp.Basic] = []
    measured: dict[int, tuple[int, int]] = {}

    def measure(node: sp.Basic, above: int) -> tuple[int, int]:
        """The size and depth of the tree under a node that has that many levels above it."""
        if id(node) not in measured and above <= MAX_DEPTH:
            below = [measure(argument, above + 1) for argument in node.args]
            size = 1 + sum(size for size, _ in below)
            depth = 1 + max((depth for _, depth in below), default=0)
            measured[id(node)] = size, depth
            nodes.append(node)
        return measured.get(id(node), (1, 1))

    size, depth = measure(expression, 0)
    if size > MAX_NODES or depth > MAX_DEPTH:
        raise SpecError(
            f"{where} is too large to derive: written out it has at least {size:,} operations, nested {depth} deep, "
            f"and the limits are {MAX_NODES:,} and {MAX_DEPTH}. Simplify it, or give a repeated part its own field."
        )
    return nodes


def _not_a_symbol(given: Any, role: str) -> SpecError:
    name = str(getattr(type(given) if isinstance(given, AppliedUndef) else given, "__name__", given))
    fix = f'Make a symbol of your own, with {name} = symbols("{name}").'
    if isinstance(given, AppliedUndef):
        fix += f" Its value may depend on position and time, as in parameters={{{name}: 1 + cos(x)}}."
    elif isinstance(given, (int, float, sp.Number)):
        fix = (
            f"Its name was given a number. Make it with symbols(), and put the number in parameters={{name: {given}}}."
        )
    elif isinstance(given, tuple):
        fix = "Give each symbol a key of its own."
    elif not name.isidentifier():
        fix = "Make a symbol of your own with symbols(), and write the expression in the equations."
    return SpecError(f"{_brief(given)} cannot be a {role}: it is {_describe(given)}. {fix}", name)


def _instead(value: Any) -> str:
    """The end of a message about a value that is no expression: what it is, and what to write."""
    if isinstance(value, str):
        return f"the text {_brief(value)}. Write it without quotes: {shortened(without_quotes(value))}"
    if isinstance(value, (sp.Xor, sp.Not)):
        return f"{_brief(value)}, as ^ is not a power in Python. Write powers with **."
    if isinstance(value, sp.Eq):
        return f"{_brief(value)}. Give its right side alone: {shortened(str(value.rhs))}"
    if isinstance(value, sp.logic.boolalg.Boolean) and value.free_symbols:
        return f"a condition. Write Piecewise((1, {shortened(str(value))}), (0, True))."
    if callable(value):
        return f"a function. {function_form(value)}"
    return f"{_brief(value)}."


def _unsupported(node: sp.Basic, where: str) -> SpecError:
    if node == sp.I:
        return SpecError(f"{where} holds sympy's imaginary unit I. For a field or parameter, use symbols('I').", "I")
    if node.is_Atom:
        return SpecError(f"{where} holds {node}, which is not a finite real number. Is there a division by zero?")
    name = type(node).__name__
    if isinstance(node, sp.Derivative):
        form = in_operators(node)
        shown = "" if form.has(sp.Derivative) else f": {shortened(str(form))}"
        return SpecError(f"{where} holds {node}. Write derivatives with grad, div and laplacian{shown}.", name)
    if isinstance(node, sp.Integral):
        return SpecError(
            f"{where} holds {node}. kinegen has no nonlocal terms. If no field varies along it, add .doit(); "
            "otherwise give it a field with an equation of its own.",
            name,
        )
    if isinstance(node, AppliedUndef):
        return SpecError(
            f"{where} uses {node}, a function with no definition. Write its formula out. For a field or a parameter, "
            f'write {name} = symbols("{name}"), and then {name} with no arguments; a delay needs a field of its own.',
            name,
        )
    if isinstance(node, sp.Xor):
        return SpecError(f"{where} uses ^, which is not a power in Python. Write powers with **.")
    choices = ", ".join(function.__name__ for function in FUNCTIONS)
    return SpecError(f"{where} uses {name}, which cannot be compiled there. The functions are sqrt, {choices}.", name)


def _unknown(symbol: sp.Symbol, where: str, known: Collection[sp.Symbol]) -> SpecError:
    name = symbol.name
    if isinstance(symbol, Coordinate):
        fix = "kinegen's k is the wavenumber of dispersion relations; make your own with symbols('k')."
    elif any(other.name == name for other in known):
        fix = "Two symbols have that name, with different assumptions such as nonnegative=True. Define it once."
    elif name in ("x", "y", "z", "t"):
        fix = f"For the coordinate, use `from kinegen import {name}`; otherwise give it a value in parameters."
    else:
        fix = f"Give it a value in parameters, or correct it. {suggest(name, (other.name for other in known))}"
    return SpecError(f"{where} uses the symbol {name!r}, which is not declared for use there. {fix}", name)


def _describe(value: Any) -> str:
    if isinstance(value, Coordinate):
        return "one of kinegen's coordinates"
    if isinstance(value, (AppliedUndef, sp.FunctionClass)) or (callable(value) and not isinstance(value, sp.Basic)):
        return "a function"
    if kind := next((words for kind, words in _KINDS.items() if isinstance(value, kind)), None):
        return kind
    return "a sympy constant or expression" if isinstance(value, sp.Basic) else f"of the type {type(value).__name__}"


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
