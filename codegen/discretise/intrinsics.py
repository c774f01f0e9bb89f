"""Functions that the discretisation needs. vector_math.h implements them under the same names."""

from __future__ import annotations

import sympy as sp

from kinegen.codegen.language.calculus import branches


class difference(sp.Function):
    """a - b, kept whole. Neighbours' differences are exact where their sums are not, which is what conserves mass."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else sp.S.NegativeOne


class positive_part(sp.Function):
    """max(a, 0). It guards a fractional power of a density against a trial stage that is slightly negative."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return branches((sp.S.One, self.args[0] >= 0), (sp.S.Zero, sp.true))


class minimum(sp.Function):
    """sympy's Min, without its slow attempts to order the arguments."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if_first, if_second = (sp.S.One, sp.S.Zero) if argindex == 1 else (sp.S.Zero, sp.S.One)
        return branches((if_first, sp.Le(*self.args, evaluate=False)), (if_second, sp.true))


class fitted_diffusivity(sp.Function):
    """(D, q): |q|/expm1(|q|/D), the diffusivity that is left to add to an upwind flux."""


class fitted_slope(sp.Function):
    """(D, q): the derivative of `fitted_diffusivity` by D."""


class drift_share(sp.Function):
    """(D, q): the weight of the right-hand cell in the derivative of `drift_flux` by q."""


class drift_flux(sp.Function):
    """(D, q, left, right): the Scharfetter-Gummel flux from left to right, times the distance between them.

    It is fitted_diffusivity(D, q)*(left - right), plus q times the value upwind.
    q is the drift speed times that distance. An empty cell never loses anything, and the flux is smooth in all four.
    """

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        D, q, left, right = self.args
        by_diffusivity = fitted_slope(D, q) * (left - right)
        by_drift = left - drift_share(D, q) * (left - right)
        by_left = fitted_diffusivity(D, q) + positive_part(q)
        by_right = -fitted_diffusivity(D, q) - positive_part(-q)
        return (by_diffusivity, by_drift, by_left, by_right)[argindex - 1]
