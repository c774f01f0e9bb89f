"""Powers of a density below 1, such as the sqrt(u) of herd behaviour, have an infinite slope at zero.

No method can step along the edge of an empty region with such a reaction. So below a trace of the density the power
is replaced by its chord. The trace is a run-time number: 0 for analysis, and within the tolerance in a run.
"""

from __future__ import annotations

from collections.abc import Collection

import sympy as sp

from kinegen.codegen.language.calculus import branches
from kinegen.codegen.language.operators import Coordinate


def trace_of(u: sp.Symbol) -> sp.Symbol:
    """The symbol for the density below which the powers of `u` are chords."""
    return Coordinate(f"trace_{u.name}", real=True)


def steep_powers(reaction: sp.Expr, densities: Collection[sp.Symbol]) -> list[sp.Pow]:
    """The powers of densities in a reaction whose exponent lies between 0 and 1, or may."""
    powers = (power for power in reaction.atoms(sp.Pow) if power.base in densities)
    return [power for power in powers if not power.exp.is_number or 0 < power.exp < 1]


def with_chords(reaction: sp.Expr, densities: Collection[sp.Symbol]) -> sp.Expr:
    """The reaction, with each steep power replaced by its chord from zero to the trace."""

    def chord(u: sp.Symbol, exponent: sp.Expr) -> sp.Expr:
        trace = trace_of(u)
        used = sp.And(trace > 0, exponent > 0, exponent < 1)
        slope = branches((trace ** (exponent - 1), used), (sp.S.Zero, sp.true))
        start = branches((trace, used), (sp.S.Zero, sp.true))
        return branches((u**exponent, sp.Ge(u, start, evaluate=False)), (u * slope, sp.true))

    return reaction.xreplace({power: chord(*power.args) for power in steep_powers(reaction, densities)})
