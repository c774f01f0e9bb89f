"""A model's equations and their linearisation as LaTeX, for papers."""

from __future__ import annotations

from itertools import product

import sympy as sp

from .language.lines import displays
from .language.operators import k
from .language.printer import Printer
from .model import Model
from .terms.linearise import GROWTH_RATE, characteristic_polynomial

MAX_EXPANDED = 4  # The coefficients of a larger determinant do not fit on a line.
MAX_DRAWN = 8  # Nor does a row of a larger matrix.
_JACOBIAN = r"\mathsf{J}"
_DISPERSION = r"\mathsf{M}"

Rows = list[tuple[str, str]]
"""Equations, each by its two sides."""


def analysis_latex(model: Model) -> str:
    """The equations, Jacobian, diffusivities and dispersion relation, as displays for a document that loads amsmath.

    Matrices are written with a symbol for each entry, defined one to a line, so that they fit a page. Long sums
    are broken, and parts that are still too wide get names of their own.
    """
    printer = Printer(model.parsed)
    order = ", ".join(f"${printer.doprint(field)}$" for field in model.fields)
    unlisted = "" if len(model.fields) <= MAX_DRAWN else " (entries that are not listed are zero)"
    sections = {
        "Equations": printer.equations(model.equations, partial=model.parsed.is_spatial),
        f"Jacobian of the reaction terms, with the fields in the order {order}{unlisted}": _jacobian(model, printer),
    }
    if model.parsed.is_spatial:
        matrix_title = f"Dispersion matrix, for a perturbation ${_wave(printer)}$ of a uniform state{unlisted}"
        sections |= {
            "Diffusivities": _diffusivities(model, printer),
            matrix_title: _dispersion(model, printer),
            "Dispersion relation": _relation(model.dispersion_matrix, _DISPERSION, printer),
        }
    else:
        sections["Characteristic equation"] = _relation(model.jacobian, _JACOBIAN, printer)
    names: dict[str, str] = {}
    return "\n".join(f"{title}:\n{_typeset(rows, names)}" for title, rows in sections.items())


def _typeset(rows: Rows, names: dict[str, str]) -> str:
    return "".join(f"\\begin{{equation}}\n{body}\n\\end{{equation}}\n" for body in displays(rows, names))


def _wave(printer: Printer) -> str:
    in_time = f"{printer.doprint(GROWTH_RATE)} {printer.coordinate('t')}"
    in_space = f"i {printer.doprint(k)} {printer.coordinate('x')}"
    return f"e^{{{in_time} + {in_space}}}"


def _jacobian(model: Model, printer: Printer) -> Rows:
    rows = _matrix(model.jacobian, _JACOBIAN)
    rows += [
        (name, printer.doprint(model.jacobian[place])) for place, name in _names(model.jacobian, _JACOBIAN).items()
    ]
    return rows


def _diffusivities(model: Model, printer: Printer) -> Rows:
    pairs = zip(model.fields, model.diffusivities.values(), strict=True)
    return [(rf"\mathcal{{D}}_{{{printer.doprint(field)}}}", printer.doprint(value)) for field, value in pairs]


def _dispersion(model: Model, printer: Printer) -> Rows:
    """Each entry is the Jacobian's, by name, and then what each term adds to it."""
    jacobian_names = _names(model.jacobian, _JACOBIAN)
    rows = _matrix(model.dispersion_matrix, _DISPERSION)
    for (i, j), name in _names(model.dispersion_matrix, _DISPERSION).items():
        parts = [jacobian_names.get((i, j), "")]
        parts += [term.symbol_latex(model.fields[j], printer) for term in model.parsed.terms[model.fields[i]]]
        rows.append((name, " ".join(filter(None, parts)).strip().removeprefix("+ ")))
    return rows


def _names(matrix: sp.ImmutableMatrix, letter: str) -> dict[tuple[int, int], str]:
    """A name for each entry that is not zero, by its row and column."""
    comma = "," if matrix.rows > 9 else ""
    places = product(range(matrix.rows), repeat=2)
    return {(i, j): f"{letter}_{{{i + 1}{comma}{j + 1}}}" for i, j in places if matrix[i, j] != 0}


def _matrix(matrix: sp.ImmutableMatrix, letter: str) -> Rows:
    """The matrix in the names of its entries, unless it is too large to draw."""
    names = _names(matrix, letter)
    size = matrix.rows
    if size > MAX_DRAWN:
        return [] if names else [(letter, "0")]
    rows = r" \\ ".join(" & ".join(names.get((i, j), "0") for j in range(size)) for i in range(size))
    return [(letter, rf"\left(\begin{{array}}{{{'c' * size}}} {rows} \end{{array}}\right)")]


def _relation(matrix: sp.ImmutableMatrix, letter: str, printer: Printer) -> Rows:
    """det(lambda*1 - matrix) = 0; for a small matrix also as a polynomial, with its coefficients defined below."""
    rate = printer.doprint(GROWTH_RATE)
    size = matrix.rows
    determinant = rf"\det\left({rate} \mathbf{{1}} - {letter}\right)"
    if size > MAX_EXPANDED:
        return [(determinant, "0")]
    letters = [rf"\mathsf{{a}}_{{{i}}}" for i in range(1, size + 1)]
    powers = [*(f"{rate}^{{{power}}}" for power in range(size, 1, -1)), rate, ""]
    expanded = " + ".join(f"{a} {power}".strip() for a, power in zip(["", *letters], powers, strict=True))
    return [(determinant, f"{expanded} = 0"), *zip(letters, _coefficients(matrix, letter), strict=True)]


def _coefficients(matrix: sp.ImmutableMatrix, letter: str) -> list[str]:
    """Those of the characteristic polynomial after the leading one, in the names of the entries."""
    size = matrix.rows
    names = _names(matrix, letter)
    # sympy orders factors by name, so the stand-ins are numbered row by row.
    symbols = {(i, j): sp.Symbol(f"m{i * size + j:03}") for i, j in names}
    polynomial = characteristic_polynomial(sp.ImmutableMatrix(size, size, lambda i, j: symbols.get((i, j), 0)))
    symbol_names = {symbols[place]: name for place, name in names.items()}
    return [sp.latex(polynomial.coeff(GROWTH_RATE, size - i), symbol_names=symbol_names) for i in range(1, size + 1)]
