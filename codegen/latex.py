"""A model's equations and their linearisation as LaTeX, for notebooks and papers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set

from .language.calculus import derivative
from .language.operators import Coordinate, Operator, VectorField, k
from .terms.linearise import GROWTH_RATE, characteristic_polynomial

if TYPE_CHECKING:
    from .model import Model

MAX_EXPANDED = 4
_GREEK = {*greek_letters_set, *(name.capitalize() for name in greek_letters_set), "lambda", "Lambda", "lamda", "Lamda"}
_NAME = re.compile(r"([A-Za-z]+)(?:_\{([A-Za-z0-9,]+)\}|_([A-Za-z0-9]+)|([0-9]+))?")
_ESCAPES = {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", " ": r"\ ", "<": "{<}", ">": "{>}"}
_ESCAPES |= {character: f"\\{character}" for character in "{}$&#%_"}


def name_latex(name: str) -> str:
    """Greek letters and one subscript are typeset. Nothing in a name can act as a command."""
    if (parts := _NAME.fullmatch("".join(map(_spelt, name)) if len(name.split("_")[0]) == 1 else name)) is None:
        return rf"\mathrm{{{''.join(map(_escaped, name))}}}"
    base, *subscripts = parts.groups()
    subscript = next(filter(None, subscripts), None)
    return _word(base) + (f"_{{{_word(subscript)}}}" if subscript else "")


def _word(word: str) -> str:
    if word in _GREEK:
        return sp.latex(sp.Symbol(word))
    return word if len(word) == 1 or not word.isalpha() else rf"\mathrm{{{word}}}"


def _spelt(character: str) -> str:
    """The name of a Greek letter; any other character as it is."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    return character if found is None else found[2].lower() if found[1] == "SMALL" else found[2].capitalize()


def _escaped(character: str) -> str:
    if _spelt(character) in _GREEK:
        return f"{{{_word(_spelt(character))}}}"
    if not character.isprintable():
        return r"\ "
    return _ESCAPES.get(character, character if character.isascii() else rf"\text{{{character}}}")


class _Printer(LatexPrinter):
    """A coordinate whose name the model also uses gets a tilde, so that the two can be told apart."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.taken = {name_latex(symbol.name) for symbol in (*model.fields, *model.parameters)}

    def own(self, letter: str) -> str:
        return rf"\tilde{{{letter}}}" if letter in self.taken else letter

    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, sp.Symbol):
            name = name_latex(expr.name)
            if isinstance(expr, Coordinate):
                return self.own(name)
            return rf"\boldsymbol{{{name}}}" if isinstance(expr, VectorField) else name
        return str(super()._print(expr, **options))

    def _print_Mul(self, expr: sp.Mul) -> str:
        """Operators stand last, so that none seems to act on the factors after it."""
        operators, rest = sp.sift(expr.args, lambda factor: isinstance(factor, Operator), binary=True)
        if not operators:
            return str(super()._print_Mul(expr))
        coefficient = sp.Mul(*rest)
        front = rf"\left({self._print(coefficient)}\right) " if coefficient.is_Add else f"{self._print(coefficient)} "
        front = {"1 ": "", "-1 ": "- "}.get(front, front)
        return front + " ".join(map(self._print, operators))


def _aligned(rows: Iterable[tuple[str, str]]) -> str:
    lines = " \\\\\n".join(f"{left} &= {right}" for left, right in rows)
    return f"\\begin{{aligned}}\n{lines}\n\\end{{aligned}}"


def equations_latex(model: Model) -> str:
    """The equations, to go inside display mathematics."""
    printer = _Printer(model)
    d, time = r"\partial " if model.parsed.is_spatial else r"\mathrm{d}", printer.own("t")
    rates = model.equations.items()
    return _aligned((rf"\frac{{{d}{printer.doprint(u)}}}{{{d}{time}}}", printer.doprint(rate)) for u, rate in rates)


def analysis_latex(model: Model) -> str:
    """The equations, Jacobian, diffusivities and dispersion relation, as displays for a document that loads amsmath.

    Matrices are written with a symbol for each entry, defined one to a line, so that they fit a page.
    """
    printer = _Printer(model)
    n, names = len(model.fields), [printer.doprint(field) for field in model.fields]
    jacobian, matrix = (rf"\mathsf{{{letter}}}" for letter in "JM")
    entries = _entries(model.jacobian, jacobian)
    displays = [
        ("Equations", equations_latex(model)),
        (
            f"Jacobian of the reaction terms, with the fields in the order {', '.join(f'${name}$' for name in names)}",
            _aligned([(jacobian, _matrix(entries, n)), *_definitions(entries, model.jacobian, printer)]),
        ),
    ]
    whole, letter = model.jacobian, jacobian
    if model.parsed.is_spatial:
        own = zip(names, model.diffusivities.values(), strict=True)
        displays.append(("Diffusivities", _aligned((rf"\mathcal{{D}}_{{{u}}}", printer.doprint(D)) for u, D in own)))
        whole, letter = model.dispersion_matrix, matrix
        local, entries = entries, _entries(whole, matrix)
        rows = [(matrix, _matrix(entries, n))]
        rows += [
            (name, _dispersion_entry(j, m, printer))
            for name, j, m in zip(entries, local, whole, strict=True)
            if name != "0"
        ]
        wave = rf"e^{{{printer.doprint(GROWTH_RATE)} {printer.own('t')} + i {printer.doprint(k)} {printer.own('x')}}}"
        displays.append((f"Dispersion matrix, for a perturbation ${wave}$ of a uniform state", _aligned(rows)))
    title = "Dispersion relation" if model.parsed.is_spatial else "Characteristic equation"
    displays.append((title, _relation(whole, entries, letter, printer)))
    return "\n".join(f"{title}:\n\\begin{{equation}}\n{body}\n\\end{{equation}}\n" for title, body in displays)


def _entries(matrix: sp.ImmutableMatrix, letter: str) -> list[str]:
    comma = "," if matrix.rows > 9 else ""
    places = ((i, j) for i in range(matrix.rows) for j in range(matrix.rows))
    return [f"{letter}_{{{i + 1}{comma}{j + 1}}}" if matrix[i, j] != 0 else "0" for i, j in places]


def _matrix(entries: list[str], n: int) -> str:
    rows = r" \\ ".join(" & ".join(entries[i : i + n]) for i in range(0, n * n, n))
    return rf"\left(\begin{{array}}{{{'c' * n}}} {rows} \end{{array}}\right)"


def _definitions(entries: list[str], matrix: sp.ImmutableMatrix, printer: _Printer) -> list[tuple[str, str]]:
    return [(name, printer.doprint(entry)) for name, entry in zip(entries, matrix, strict=True) if name != "0"]


def _dispersion_entry(local: str, entry: sp.Expr, printer: _Printer) -> str:
    """The Jacobian's entry by name, then what transport adds to it."""
    slope = derivative(entry, k)
    wavenumber, text = printer.doprint(k), "" if local == "0" else local
    orders = {
        f"i {wavenumber}": slope.xreplace({k: sp.S.Zero, sp.I: sp.S.One}),
        f"{wavenumber}^{{2}}": derivative(slope, k) / 2,
    }
    for power, coefficient in orders.items():
        if coefficient != 0:
            sign = "-" if coefficient.could_extract_minus_sign() else "+"
            size = -coefficient if sign == "-" else coefficient
            factor = (
                rf"\left({printer.doprint(size)}\right)" if size.is_Add else "" if size == 1 else printer.doprint(size)
            )
            text += f" {sign} {power} " + (rf"\cdot {factor}" if factor[:1].isdigit() else factor)
    return text.strip().removeprefix("+ ")


def _relation(matrix: sp.ImmutableMatrix, entries: list[str], letter: str, printer: _Printer) -> str:
    rate, n = printer.doprint(GROWTH_RATE), matrix.rows
    determinant = rf"\det\left({rate} \mathbf{{1}} - {letter}\right)"
    if n > MAX_EXPANDED:
        return f"{determinant} = 0"
    symbols = {name: sp.Symbol(f"m{i:03}") for i, name in enumerate(entries) if name != "0"}
    polynomial = characteristic_polynomial(sp.ImmutableMatrix(n, n, [symbols.get(name, 0) for name in entries]))
    named = {symbol: name for name, symbol in symbols.items()}
    coefficients = [sp.latex(polynomial.coeff(GROWTH_RATE, n - i), symbol_names=named) for i in range(1, n + 1)]
    letters = [rf"\mathsf{{a}}_{{{i}}}" for i in range(1, n + 1)]
    powers = [f"{rate}^{{{power}}}" if power > 1 else rate * power for power in range(n, -1, -1)]
    expanded = " + ".join(f"{a} {power}".strip() for a, power in zip(["", *letters], powers, strict=True))
    return _aligned([(determinant, f"{expanded} = 0"), *zip(letters, coefficients, strict=True)])
