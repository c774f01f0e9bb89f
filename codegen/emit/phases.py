"""Divide the work on a scheme's stored cell values into plain arithmetic, and then exponentials."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp

from kinegen.codegen.discretise.localise import uniform_factor
from kinegen.codegen.discretise.scheme import Local, Scheme, names_beside


@dataclass(frozen=True)
class Exponential:
    """cell = exp(factor*exponent). The exponent may be the cell itself, which then holds the two in turn."""

    cell: Local
    factor: sp.Expr
    exponent: Local


@dataclass(frozen=True)
class Phases:
    """The stored values that are plain arithmetic, and the exponentials that are taken afterwards."""

    arithmetic: Mapping[Local, sp.Expr]
    exponentials: tuple[Exponential, ...]


def in_phases(scheme: Scheme) -> tuple[Scheme, Phases]:
    """Set the stored exponentials apart, as they are faster in a loop of their own.

    An exponent that the faces or results need too, as with the growth rate in kinesis, becomes a stored value. The
    scheme that is returned reads it from there.
    """
    names = names_beside(scheme)
    arithmetic = dict(scheme.cells)
    later = [*scheme.faces.values(), *scheme.results.values()]
    kept: dict[sp.Expr, Local] = {}  # The exponents that become stored values.
    exponentials = []
    for cell, value in scheme.cells.items():
        if not isinstance(value, sp.exp) or sum(other.has(value) for other in scheme.cells.values()) > 1:
            continue  # It is no exponential, or another stored value needs it in the first phase.
        factor, exponent = uniform_factor(value.exp)
        if exponent.is_Add and exponent not in kept and any(other.has(exponent) for other in later):
            kept[exponent] = Local(names.new(scheme.labels.get(exponent, f"exponent_{cell}")), real=True)
        source = exponent if isinstance(exponent, Local) else kept.get(exponent, cell)
        del arithmetic[cell]
        if source != exponent:
            arithmetic[source] = exponent
        exponentials.append(Exponential(cell, factor, source))

    def reading(values: Mapping[Local, sp.Expr]) -> dict[Local, sp.Expr]:
        return {quantity: value.xreplace(kept) for quantity, value in values.items()}

    rewritten = replace(
        scheme,
        cells={**scheme.cells, **{cell: exponent for exponent, cell in kept.items()}},
        faces=reading(scheme.faces),
        results=reading(scheme.results),
        labels={**scheme.labels, **{e.xreplace(kept): label for e, label in scheme.labels.items()}},
    )
    return rewritten, Phases(arithmetic, tuple(exponentials))
