"""How a line should have been written, for messages. The user's text is rearranged, and never evaluated."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from types import FunctionType
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from .operators import AXES, div, grad, laplacian, t

_COORDINATES = {symbol.name: symbol for symbol in (*AXES, t)}
_LONGEST = 400  # Characters of a line that is shown.
_KINEGENS_WORDS = {"div", "grad", "kinesis", "laplacian", "noise", "steady"}
_KINEGENS_WORDS |= {"Model", "Grid", "Scenario", "Dirichlet", "Flux", "NoFlux", "Robin"}
_SYMPYS_OTHERS = ("symbols", "Symbol", "Rational", "pi", "sqrt", "Max", "Min", "Pow", "Eq", "Ne", "And", "Or", "Not")
_NAME = r"(?<![\w.])[^\W\d]\w*"
_LIKELY_SYMBOLS = ("beta", "gamma", "zeta", "rf", "ff", "re", "im", "Si", "Ci", "Ei", "Li", "li", "Chi", "yn", "jn")
_UNKNOWN = "..."
_OTHER_WORDS = {"laplacian": "laplacian", "laplace": "laplacian", "lap": "laplacian"}
_OTHER_WORDS |= {"gradient": "grad", "nabla": "grad", "divergence": "div", "ln": "log"}
_OTHER_WORDS |= {"max": "Max", "min": "Min", "abs": "Abs"}
_NUMPY_NAMES = {"maximum": "Max", "minimum": "Min", "abs": "Abs", "fabs": "Abs", "heaviside": "Heaviside", "e": "E"}
_NUMPY_NAMES |= {"ceil": "ceiling", "mod": "Mod", "power": "Pow", "pow": "Pow", "arctan2": "atan2"}
_NUMPY_NAMES |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}


def derivative_form(operand: str, variables: Sequence[str]) -> str:
    """A sentence on how to write the derivative of an expression by these variables, each once for each order."""
    axis = variables[0] if variables[0] in _COORDINATES else "x"
    factor = operand if operand.isidentifier() else f"({operand})"
    if "t" in variables:
        return f"Each key of equations stands for its own derivative by time, as in equations={{{operand}: ...}}."
    if len(variables) == 1 and "grad(" in operand:
        return f"Write div({operand}), with div and grad from kinegen."
    if len(variables) == 1:
        return (
            f"Write div({factor}*grad({axis})) for it, or grad({operand}) inside a div, as in div(D*grad({operand})). "
            f"Import div, grad and {axis} from kinegen."
        )
    if len(variables) == 2 and variables[0] == variables[1]:
        return f"Write laplacian({operand}), from kinegen. It sums the second derivatives along all the grid's axes."
    return f"kinegen solves equations of second order, which are written with laplacian({operand}), div and grad."


def in_operators(expression: sp.Basic) -> sp.Basic:
    """An expression in functions such as u(x, t) and their derivatives, as one in symbols and kinegen's operators."""
    if isinstance(expression, AppliedUndef):
        is_field = all(argument.is_Symbol and argument.name in _COORDINATES for argument in expression.args)
        return sp.Symbol(expression.func.__name__) if is_field else expression
    if isinstance(expression, sp.Derivative):
        return _derivative(expression)
    if not expression.args:
        return expression
    parts = [in_operators(argument) for argument in expression.args]
    if expression.is_Add:  # The second derivatives along x, y and z make one laplacian between them.
        parts = list(dict.fromkeys(parts))
    return expression.func(*parts)


def _derivative(derivative: sp.Derivative) -> sp.Basic:
    names = [str(variable) for variable, order in derivative.variable_count for _ in range(int(order))]
    if "t" in names or len(set(names)) > 1 or len(names) > 2:
        return derivative
    if len(names) == 2:
        return laplacian(in_operators(derivative.expr))
    slopes = {inner: grad(in_operators(inner.expr)) for inner in derivative.expr.atoms(sp.Derivative)}
    flux = in_operators(derivative.expr.xreplace(slopes))
    return div(flux if slopes else flux * grad(_COORDINATES.get(names[0], AXES[0])))


def equations_form(given: Any, parameters: Any) -> str:
    """Equations in any form that sympy or a paper would use, as the lines that a model takes."""
    items = list(given.items()) if isinstance(given, Mapping) else _listed(given)
    pairs = list(map(_field_and_rate, items, _likely_fields(items, parameters)))
    pairs = pairs or [("u", "D*laplacian(u) + u*(1 - u)")]
    fields = [field for field, _ in pairs]
    names = dict.fromkeys(re.findall(_NAME, " ".join(rate for _, rate in pairs)))
    known = [name for name in names if name not in fields and _module_of(name)]
    others = [name for name in names if name not in (*fields, *known, "True")]
    lines = import_lines(["symbols", *known])
    lines.append(
        f"{_declaration(fields, ', nonnegative=True')}  # For densities; leave it out for a field of either sign."
    )
    if others:
        lines.append(_declaration(others))
    lines.append(f"equations={{{', '.join(f'{field}: {rate}' for field, rate in pairs)}}}")
    block = "".join(f"\n    {shortened(line)}" for line in lines)
    if any(rate == _UNKNOWN for _, rate in pairs):
        block += (
            "\nAn equation is of first order in time, so a velocity needs a field of its own. In space it is written "
            "with laplacian, div and grad, which treat all axes alike."
        )
    if len(items) > 1 and any(_field_and_rate(item, _UNKNOWN)[0] == _UNKNOWN for item in items):
        block += "\nThe list does not say which field each rate belongs to, so check that."
    return block


def _declaration(names: list[str], options: str = "") -> str:
    return f'{", ".join(names)} = symbols("{" ".join(names)}"{options})'


def _likely_fields(items: list[Any], parameters: Any) -> list[str]:
    """A name for each equation that does not give one: the symbols that are not parameters, if their count fits."""
    parts = [part for item in items for part in (item if isinstance(item, tuple) else [item])]
    names = {symbol.name for part in parts if isinstance(part, sp.Basic) for symbol in part.atoms(sp.Symbol)}
    names -= {*_COORDINATES, *map(str, parameters if isinstance(parameters, (Mapping, list, tuple)) else ())}
    if len(names) == len(items):
        return sorted(names)
    return ["u"] if len(items) == 1 else [f"u{n}" for n in range(1, len(items) + 1)]


def _listed(given: Any) -> list[Any]:
    if isinstance(given, str):
        return [line for line in re.split(r"[;\n]", given) if line.strip()]
    if isinstance(given, (list, tuple, set, sp.MatrixBase)):
        return list(given)
    return [given] if isinstance(given, sp.Basic) else []


def _field_and_rate(item: Any, unnamed: str) -> tuple[str, str]:
    key, rate = item if isinstance(item, (tuple, list)) and len(item) == 2 else (None, item)
    if isinstance(rate, str):
        left, _, rate = rate.rpartition("=")
        return _field_name(left or key, unnamed), without_quotes(rate)
    if isinstance(rate, sp.Eq):
        key, rate = (rate.lhs, rate.rhs) if key is None or rate.lhs.has(sp.Derivative) else (key, rate.rhs)
        if isinstance(key, sp.Expr) and _by_time(key - rate):
            rate = key - rate
    if isinstance(rate, sp.Expr) and len(by_time := _by_time(rate)) == 1:
        key = by_time[0]
        if factor := rate.expand(mul=True, multinomial=False).coeff(key):
            rate = -rate.xreplace({key: 0}) / factor
    if isinstance(rate, FunctionType):
        rate = symbolic_result(rate)
    if isinstance(rate, sp.Expr):
        form = in_operators(_in_flux_form(rate))
        is_first_order = not isinstance(key, sp.Derivative) or key.derivative_count == 1
        rate = form if is_first_order and _says_the_same(form, rate) else None
    return _field_name(key, unnamed), str(rate) if isinstance(rate, (sp.Expr, int, float)) else _UNKNOWN


def _says_the_same(form: sp.Basic, rate: sp.Expr) -> bool:
    """Whether a form in kinegen's operators, once it is written out along each axis, is the rate that it came from."""
    functions = {sp.Symbol(f.func.__name__): f for f in rate.atoms(AppliedUndef) if in_operators(f) != f}
    if form.has(sp.Derivative):
        return False
    if not functions or not rate.has(sp.Derivative):
        return True
    axes = {axis for f in functions.values() for axis in f.args if axis.name != "t"}

    def divergence(flux: sp.Expr) -> sp.Expr:
        return sp.Add(*(flux.replace(grad, lambda f, axis=axis: f.diff(axis)).diff(axis) for axis in axes))

    placed = form.xreplace(functions | {_COORDINATES[axis.name]: axis for axis in axes})
    written_out = placed.replace(laplacian, lambda f: div(grad(f))).replace(div, divergence)
    return bool((written_out - rate.doit()).expand() == 0)


def _in_flux_form(rate: sp.Expr) -> sp.Expr:
    """Undo the product rule, by which sympy makes D*u_xx + D_x*u_x of the derivative of D*u_x."""
    curvatures = [d for d in rate.atoms(sp.Derivative) if len(d.variables) == 2 and len(set(d.variables)) == 1]
    fluxes: dict[sp.Symbol, sp.Expr] = {}
    for curvature in curvatures:
        axis = curvature.variables[0]
        fluxes[axis] = fluxes.get(axis, 0) + rate.expand().coeff(curvature) * curvature.expr.diff(axis)
    transport = sp.Add(*(flux.diff(axis) for axis, flux in fluxes.items()))
    if not transport.atoms(sp.Derivative) - set(curvatures) or (rest := (rate - transport).expand()).has(sp.Derivative):
        return rate
    first = min(fluxes, key=str)
    return sp.Derivative(fluxes[first], first) + rest


def _by_time(expression: sp.Expr) -> list[sp.Derivative]:
    return [d for d in expression.atoms(sp.Derivative) if [str(variable) for variable in d.variables] == ["t"]]


def _field_name(key: Any, unnamed: str) -> str:
    """The u in u, "u", u(x, t), Derivative(u, t), "du/dt", "u_t" or "u'"."""
    while isinstance(key, sp.Derivative):
        key = key.expr
    text = key.func.__name__ if isinstance(key, AppliedUndef) else str(key).strip()
    if isinstance(key, str) and (derived := re.fullmatch(r"[d∂](\w+) */ *[d∂]t|(\w+)(?:_t|')", text)):
        text = derived[1] or derived[2]
    return text if key is not None and text.isidentifier() else unnamed


def without_quotes(text: str) -> str:
    """A formula in text, as it would be typed in Python."""
    text = re.sub(rf"({_NAME})\( *[xyzt]( *, *[xyzt])* *\)", _without_coordinates, text)
    for curvature in (r"\bdiff\((\w+), *x, *(?:2|x)\)", r"\b(\w+)_xx\b", r"(?:∇(?:²|\^2)|Δ) *(\w+)"):
        text = re.sub(curvature, r" laplacian(\1)", text)
    text = re.sub(r"\b(\w+)_x\b", r"div(\1*grad(x))", text)
    text = re.sub(r"\b(?:np|numpy|math)\.(\w+)", lambda found: sympy_name(found[1]), text)
    text = re.sub(rf"({_NAME})\(", _call_or_product, with_products(text.replace("^", "**")))
    text = re.sub(r"(?<=[\w)]) +(?=[\w(])|(?<=\))(?=\()", "*", text.strip())
    return re.sub(r"(?<=[*(]) +", "", " ".join(text.split()))


def with_products(text: str) -> str:
    """Text in Python's signs, with the * that a paper leaves out after a number or a bracket, and no name lambda."""
    text = re.sub(
        r"(?<![\w.])(\d+\.?\d*)(?![\d.]|[eE][-+]?\d) *(?=[^\W\d]|\()(?!(?:for|if|else|and|or|in)\b)", r"\1*", text
    )
    text = re.sub(r"\) *(?=\w)(?![²³]|(?:for|if|else|and|or|in)\b)", ")*", text)
    text = re.sub(r"""(?<!["'\w])lambda(?= *[-+*/,:=)])""", "lam", text)
    return text.translate(str.maketrans({"²": "**2", "³": "**3", "\u2212": "-", "·": "*", "×": "*"}))


def _without_coordinates(call: re.Match[str]) -> str:
    """The field u(x, t) is u, but sin(t) stays."""
    return call[0] if _function_named(call[1]) else call[1]


def _call_or_product(opening: re.Match[str]) -> str:
    """u(1 - u) is a product. The delay u(t - 1) and the unknown f(u) are not, and are left as they are."""
    if function := _function_named(opening[1]):
        return f"{function}("
    is_call = re.match(r" *(t *-|\w+ *[,)])", opening.string[opening.end() :])
    return opening[0] if is_call else f"{opening[1]}*("


def _function_named(name: str) -> str | None:
    word = _OTHER_WORDS.get(name.lower(), name)
    return word if _module_of(word) and word not in (*_COORDINATES, "pi") else None


def looks_like_formula(text: str) -> bool:
    """Whether text is a number or a formula, and so hardly the name of a file."""
    has_ending = re.search(r"\.[A-Za-z]\w*(:\w+)?$", text)
    return not has_ending and bool(re.search(r"[*^+]|\w\(|^[-\d. /eE]*\d$|^[xyzt]$|\b[xyzt] *[-<>/]", text))


def sympy_name(name: str) -> str:
    """sympy's name for a function of numpy or math."""
    return _NUMPY_NAMES.get(name, name)


class _SympyAsNumpy:
    """Stands in for the modules numpy and math."""

    def __getattr__(self, name: str) -> Any:
        if name == "where":
            return lambda condition, one, other: sp.Piecewise((one, condition), (other, True))
        return getattr(sp, sympy_name(name))


def symbolic_result(function: Any) -> sp.Basic | None:
    """What a plain function gives for symbols named as its arguments are, with sympy for numpy. None if it fails."""
    if isinstance(function, sp.Lambda):
        return function.expr
    with suppress(Exception):
        code, stand_in = function.__code__, _SympyAsNumpy()
        names = dict(function.__globals__)
        for name in set(code.co_names) & names.keys():
            if names[name] is np or names[name] is math:
                names[name] = stand_in
            elif isinstance(names[name], np.ufunc) or getattr(names[name], "__module__", "") == "math":
                names[name] = getattr(stand_in, names[name].__name__)
        arguments = code.co_varnames[: code.co_argcount - len(function.__defaults__ or ())]
        copy = FunctionType(code, names, argdefs=function.__defaults__, closure=function.__closure__)
        return sp.sympify(copy(*map(sp.Symbol, arguments)), strict=True)
    return None


def function_form(function: Any, example: str = "exp(-x**2)") -> str:
    """A sentence that shows the expression to write in place of a Python function."""
    result = symbolic_result(function)
    shown = f"as in {example}" if result is None else shortened(str(result))
    return f"Write the expression itself, {shown}, with functions from sympy and x, y, z and t from kinegen."


def definition_of(name: str) -> str:
    """The line that would define a name, or the word that kinegen has for it."""
    if module := {"sp": "sympy", "np": "numpy", "kg": "kinegen"}.get(name):
        return f"import {module} as {name}"
    if name in ("sympy", "numpy", "kinegen", "math"):
        return f"import {name}"
    word = "Flux" if name == "Neumann" else _OTHER_WORDS.get(name.lower(), name)
    return import_lines([word])[0] if _module_of(word) else _declaration([name])


def import_lines(names: Iterable[str]) -> list[str]:
    """The lines that import those of the names that are sympy's or kinegen's."""
    ordered = sorted(set(names))
    groups = {module: [name for name in ordered if _module_of(name) == module] for module in ("sympy", "kinegen")}
    return [f"from {module} import {', '.join(group)}" for module, group in groups.items() if group]


def _module_of(name: str) -> str | None:
    """Where a name comes from. None if it is likelier a symbol, as N and beta are, although sympy has those."""
    if name in (*_COORDINATES, *_KINEGENS_WORDS):
        return "kinegen"
    value = getattr(sp, name, None)
    is_formula = isinstance(value, sp.FunctionClass) and name not in _LIKELY_SYMBOLS
    return "sympy" if is_formula or name in _SYMPYS_OTHERS else None


def shortened(line: str) -> str:
    """The line, cut to a length that a message can hold."""
    return line if len(line) <= _LONGEST else f"{line[:_LONGEST]}..."
