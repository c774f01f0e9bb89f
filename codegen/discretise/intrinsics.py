"""Functions that the discretisation needs. vector_math.h implements them under the same names."""

from __future__ import annotations

import sympy as sp

from kinegen.codegen.language.calculus import branches

TINY = sp.Float(1e-150)  # Lost in any sum but one of zeros, where it keeps 0/0 away. Its square is still a float.


class difference(sp.Function):
    """a - b, kept whole. Neighbours' differences are exact where their sums are not, which is what conserves mass."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else sp.S.NegativeOne


class positive_part(sp.Function):
    """max(a, 0). It guards a fractional power of a density against a trial stage that is slightly negative."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if self.has(difference):
            return by_sign(-self.args[0], 0, 1)
        return branches((sp.S.One, self.args[0] >= 0), (sp.S.Zero, sp.true))


class absolute(sp.Function):
    """sympy's Abs, which would rewrite whatever it cannot tell to be real."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return by_sign(-self.args[0], -1, 1)


class minimum(sp.Function):
    """sympy's Min, without its slow attempts to order the arguments."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if_first, if_second = (sp.S.One, sp.S.Zero) if argindex == 1 else (sp.S.Zero, sp.S.One)
        if self.has(difference):
            return by_sign(difference(*self.args), if_second, if_first)
        return branches((if_first, sp.Le(*self.args, evaluate=False)), (if_second, sp.true))


class by_sign(sp.Function):
    """(test, a, b): a where the test is positive, and otherwise b. Both must be finite.

    A Piecewise would do, but sympy rewrites one whose condition holds another, and is slow with any long one.
    So the derivatives above use this wherever their arguments are parts of a flux, which always hold a `difference`.
    """

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        test = self.args[0]
        return (sp.S.Zero, by_sign(test, 1, 0), by_sign(test, 0, 1))[argindex - 1]


class beside(sp.Function):
    """(map, axis, steps): a map's value that many cells further on. Only the definition of another map holds it."""


class fitted_diffusivity(sp.Function):
    """(D, q): |q|/expm1(|q|/D), the diffusivity that is left to add to an upwind flux."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        D, q = self.args
        return fitted_slope(D, q) if argindex == 1 else by_sign(-q, 1, 0) - drift_share(D, q)


class added_diffusivity(sp.Function):
    """(D, q): (q/2) coth(q/2D) - D, by which `drift_flux` is more diffusive than a central difference."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return fitted_slope(*self.args) - 1 if argindex == 1 else sp.S.Half - drift_share(*self.args)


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


class corrected_flux(sp.Function):
    """(D, q, left, right, correction): `drift_flux`, plus the correction times the `imbalance` of that flux.

    That share is 0 where drift rests against diffusion, as the fitted flux is exact there. It falls short of 1 only
    where diffusion rivals drift, and there a correction is itself of second order.

    On empty ground the share is 0/0, and the flux has no derivative. A rare population may lie in steep waves, which
    the fitted flux alone serves best, so the share is then taken to fade below a Peclet number of 1/2.
    """

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        D, q, left, right, correction = self.args
        net, step = drift_flux(D, q, left, right), difference(left, right)
        fitted = fitted_diffusivity(D, q)
        part = fitted * step
        if argindex == 5:
            present = absolute(left) + absolute(right)
            return by_sign(present, imbalance(net, part), imbalance(4 * q**2, D**2))
        net_by = net.fdiff(argindex)
        part_by = (fitted.fdiff(1) * step, fitted.fdiff(2) * step, fitted, -fitted)[argindex - 1]
        return net_by + correction * (imbalance_by_net(net, part) * net_by + imbalance_by_part(net, part) * part_by)


class resolved_flux(sp.Function):
    """(D, q, left, right): the `corrected_flux` between two cells if the Peclet number is at most 1, and otherwise NaN.

    There the correction reads no third cell and the exponential is a short polynomial, so this costs a third as much.
    """


class upwinding(sp.Function):
    """(D, q): a cubic step from 0, up to a Peclet number |q/D| of 1, to 1 from a Peclet number of 2."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return (upwinding_by_diffusivity, upwinding_by_drift)[argindex - 1](*self.args)


class upwinding_by_diffusivity(sp.Function):
    """The derivative of `upwinding` by its first argument."""


class upwinding_by_drift(sp.Function):
    """The derivative of `upwinding` by its second argument."""


class imbalance(sp.Function):
    """(net, part): net**2/(net**2 + part**2), and 1 if both are 0."""


class imbalance_by_net(sp.Function):
    """The derivative of `imbalance` by its first argument."""


class imbalance_by_part(sp.Function):
    """The derivative of `imbalance` by its second argument."""


class limited_slope(sp.Function):
    """(behind, ahead, ripple): the change across a cell, from the differences across its two faces.

    It is (behind + 2*ahead)/3, times (1 + r)/(1 + r + r**2), where r is (behind - ahead)**2/4 over
    max(behind*ahead, 0) + ripple**2. drift.py gives the reasons.
    """

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return (slope_by_behind, slope_by_ahead, slope_by_ripple)[argindex - 1](*self.args)


class slope_by_behind(sp.Function):
    """The derivative of `limited_slope` by its first argument."""


class slope_by_ahead(sp.Function):
    """The derivative of `limited_slope` by its second argument."""


class slope_by_ripple(sp.Function):
    """The derivative of `limited_slope` by its third argument."""
