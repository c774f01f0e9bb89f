"""Names, expressions and equations as LaTeX."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set

from .declarations import Declarations
from .operators import Coordinate, Operator, VectorField

_GREEK = {*greek_letters_set, *(name.capitalize() for name in greek_letters_set), "lambda", "Lambda", "lamda", "Lamda"}
_VARIANTS = {"ϕ": "varphi", "ϑ": "vartheta", "ϵ": "varepsilon"}
_GREEK |= set(_VARIANTS.values())
# Letters, then at most one subscript, written as in D_{u}, D_u or w1.
_NAME = re.compile(r"([A-Za-z]+)(?:_\{([A-Za-z0-9,]+)\}|_([A-Za-z0-9]+)|([0-9]+))?")
_ESCAPES = {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", " ": r"\ ", "<": "{<}", ">": "{>}"}
_ESCAPES |= {character: f"\\{character}" for character in "{}$&#%_"}


class Printer(LatexPrinter):
    """Typesets the expressions of one model.

    A coordinate whose name the model also uses gets a tilde, so that the two can be told apart.
    """

    def __init__(self, declared: Declarations) -> None:
        super().__init__()
        self._taken = {name_latex(symbol.name) for symbol in (*declared.fields, *declared.parameters)}

    def coordinate(self, letter: str) -> str:
        """The letter of one of kinegen's own symbols, such as t or k."""
        return rf"\tilde{{{letter}}}" if letter in self._taken else letter

    def equations(self, rates: Mapping[sp.Symbol, sp.Expr], partial: bool) -> list[tuple[str, str]]:
        """The two sides of each equation. `partial` chooses the sign for the derivative by time."""
        d = r"\partial " if partial else r"\mathrm{d}"
        time = self.coordinate("t")
        gaps = {u: r"\," if _is_word(u) else "" for u in rates}
        return [
            (rf"\frac{{{d}{gaps[u]}{self.doprint(u)}}}{{{d}{time}}}", self.doprint(rate)) for u, rate in rates.items()
        ]

    def _print(self, expr: Any, **options: Any) -> str:
        if not isinstance(expr, sp.Symbol):
            return str(super()._print(expr, **options))
        name = name_latex(expr.name)
        if isinstance(expr, Coordinate):
            return self.coordinate(name)
        return rf"\boldsymbol{{{name}}}" if isinstance(expr, VectorField) else name

    def _print_Mul(self, expr: sp.Mul) -> str:
        """Operators stand last, so that none seems to act on the factors after it."""
        operators, rest = sp.sift(expr.args, lambda factor: isinstance(factor, Operator), binary=True)
        if not operators:
            return self._product(expr)
        coefficient = sp.Mul(*rest)
        front = rf"\left({self._print(coefficient)}\right) " if coefficient.is_Add else f"{self._print(coefficient)} "
        front = {"1 ": "", "-1 ": "- "}.get(front, front)
        gap = r"\, " if any(map(_is_word, rest)) else ""
        return front + gap + " ".join(map(self._print, operators))

    def _product(self, expr: sp.Mul) -> str:
        """Letters stand side by side, but words would fuse, so a product that has one is written with dots."""
        outer = self._settings["mul_symbol_latex"]
        self._settings["mul_symbol_latex"] = r" \cdot " if any(map(_is_word, expr.args)) else " "
        try:
            return str(super()._print_Mul(expr))
        finally:
            self._settings["mul_symbol_latex"] = outer

    def _print_Heaviside(self, expr: sp.Heaviside, exp: str | None = None) -> str:
        """sympy's own sign for it is theta, which models often use for a threshold."""
        step = rf"\operatorname{{H}}{{\left({self._print(expr.args[0])}\right)}}"
        return step if exp is None else f"{step}^{{{exp}}}"

    def _print_ExpBase(self, expr: sp.exp, exp: str | None = None) -> str:
        """A power of e, unless the model has an e of its own."""
        if "e" not in self._taken:
            return str(super()._print_ExpBase(expr, exp))
        power = rf"\exp{{\left({self._print(expr.args[0])}\right)}}"
        return power if exp is None else f"{power}^{{{exp}}}"


def _is_word(factor: sp.Basic) -> bool:
    """Whether a factor is a name of several letters, or a power of one."""
    base = factor.base if isinstance(factor, sp.Pow) else factor
    return isinstance(base, sp.Symbol) and name_latex(base.name).startswith(r"\mathrm")


def name_latex(name: str) -> str:
    """A symbol's name, with Greek letters and one subscript typeset. Nothing in a name can act as a command."""
    name = _VARIANTS.get(name[:1], name[:1]) + name[1:] if len(name.split("_")[0]) == 1 else name
    name = unicodedata.normalize("NFKC", name)  # This makes R0 of R₀, and mu of the sign for micro.
    is_one_letter = len(name.split("_")[0].rstrip("0123456789")) == 1
    parts = _NAME.fullmatch("".join(map(_greek_name, name)) if is_one_letter else name)
    if parts is None:
        return rf"\mathrm{{{''.join(map(_escaped, name))}}}"
    base, *subscripts = parts.groups()
    subscript = next(filter(None, subscripts), None)
    return f"{_word(base)}_{{{_word(subscript)}}}" if subscript else _word(base)


def _word(word: str) -> str:
    if word in _GREEK:
        return sp.latex(sp.Symbol(word))
    return word if len(word) == 1 or not word.isalpha() else rf"\mathrm{{{word}}}"


def _greek_name(character: str) -> str:
    """The name of a Greek letter; any other character as it is."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if found is None:
        return character
    case, letter = found.groups()
    return letter.lower() if case == "SMALL" else letter.capitalize()


def _escaped(character: str) -> str:
    if _greek_name(character) in _GREEK:
        return f"{{{_word(_greek_name(character))}}}"
    if not character.isprintable():
        return r"\ "
    return _ESCAPES.get(character, character if character.isascii() else rf"\text{{{character}}}")
