"""What the terms that are made of flows have in common: those of flux.py and of vector.py."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable

import sympy as sp

from kinegen.codegen.discretise.localise import Quantities
from kinegen.codegen.discretise.modal import derivative_along, gradient
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.flow import Flow
from kinegen.codegen.language.operators import k
from kinegen.codegen.language.printer import Printer

from .term import ALONG_X, Jet, Term, Waves, Wavevector


class FlowTerm(Term):
    """A term of at most second order in space, in which every vector is a sum of flows."""

    is_second_order = True

    @property
    @abstractmethod
    def flows(self) -> tuple[Flow, ...]:
        """All of its flows."""

    @property
    def axes(self) -> frozenset[int]:
        return frozenset(flow.axis for flow in self.flows if flow.axis is not None)

    def symbol_latex(self, u: sp.Symbol, printer: Printer) -> str:
        """The symbol by rising powers of k, each in front of its coefficient."""
        advection, diffusion = second_order_coefficients(self.spatial_symbol(u, ALONG_X))
        wavenumber = printer.doprint(k)
        powers = {f"i {wavenumber}": advection, f"{wavenumber}^{{2}}": -diffusion}
        return " ".join(_signed_product(power, value, printer) for power, value in powers.items() if value != 0)


def second_order_coefficients(symbol: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The a and D of a symbol i*k*a - k**2*D."""
    if symbol == 0:
        return sp.S.Zero, sp.S.Zero
    slope = derivative(symbol, k)
    return slope.xreplace({k: sp.S.Zero, sp.I: sp.S.One}), -derivative(slope, k) / 2


def flow_symbol(flow: Flow, u: sp.Symbol, wavevector: Wavevector, axis: int) -> sp.Expr:
    """The factor by which a flow's component along an axis multiplies a small wave of `u` on a uniform state.

    A gradient vanishes in that state, so a change in its coefficient counts only at second order in the amplitude.
    """
    if flow.potential is None:
        return derivative(flow.uniform_component(axis), u)
    return sp.I * wavevector[axis] * flow.coefficient * derivative(flow.potential, u)


def flow_response(flows: Iterable[Flow], waves: Waves) -> Jet:
    """The sum of some flows on a uniform state that carries waves.

    Flows along a unit vector have no part in it. Amplitude equations are derived only where nothing drifts.
    """
    total = waves.vector()
    for flow in flows:
        if flow.axis is not None:
            continue
        if flow.potential is None:
            direction = waves.vector(flow.direction)
        else:
            direction = waves.gradient(waves.scalar(flow.potential))
        total = total + waves.times(waves.scalar(flow.coefficient), direction)
    return total


def flow_component(flows: Iterable[Flow], quantities: Quantities, axis: int) -> sp.Expr:
    """The spectral form of the sum of some flows along one axis."""
    parts = []
    for flow in flows:
        if flow.axis is not None:
            direction = sp.S.One if flow.axis == axis else sp.S.Zero
        elif flow.potential is None:
            direction = quantities.components[flow.direction][axis]
        else:
            direction = derivative_along(gradient, quantities.localise(flow.potential), axis)
        parts.append(quantities.localise(flow.coefficient) * direction)
    return sp.Add(*parts)


def _signed_product(power: str, coefficient: sp.Expr, printer: Printer) -> str:
    sign = "-" if coefficient.could_extract_minus_sign() else "+"
    size = -coefficient if sign == "-" else coefficient
    factor = "" if size == 1 else printer.doprint(size)
    if size.is_Add:
        factor = rf"\left({factor}\right)"
    elif factor[:1].isdigit() or factor.startswith(r"\mathrm"):
        factor = rf"\cdot {factor}"
    return f"{sign} {power} {factor}"
