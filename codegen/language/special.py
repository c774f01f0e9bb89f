"""Functions that keep their relative accuracy near zero, where their usual formulas cancel or divide 0 by 0."""

from __future__ import annotations

from functools import cache
from typing import Any

import sympy as sp

# A tail is summed as a series within this distance of zero. Beyond it, each order of its formula costs about a digit.
_SERIES_RADIUS = 0.25
_NEGLIGIBLE = 1e-17  # Lost in a sum with 1.
_SMALL = 0.5  # Terms that differ by this share lose two bits at most when one is taken from the other.

_Z = sp.Dummy("z", real=True)


class _ThroughZero(sp.Function):
    """A rising function that is 0 at 0. sympy has these two as well, in a package that takes 20 ms to import."""

    nargs = 1

    @classmethod
    def eval(cls, z: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if z.is_Number and z.is_zero else None

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        import mpmath

        z = self.args[0]._evalf(precision)
        if not z.is_Float:
            return None
        with mpmath.workprec(precision):
            return sp.Expr._from_mpmath(getattr(mpmath, type(self).__name__)(z._to_mpmath(precision)), precision)


class expm1(_ThroughZero):
    """exp(z) - 1."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(self.args[0])

    @staticmethod
    def taylor_term(n: int, z: sp.Expr, *previous: sp.Expr) -> sp.Expr:
        return z**n / sp.factorial(n) if n else sp.S.Zero


class log1p(_ThroughZero):
    """log(1 + z)."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / (1 + self.args[0])

    @staticmethod
    def taylor_term(n: int, z: sp.Expr, *previous: sp.Expr) -> sp.Expr:
        return -((-z) ** n) / n if n else sp.S.Zero


def with_own_functions(expression: sp.Expr) -> sp.Expr:
    """The expression, with these two in place of their namesakes from `sympy.codegen.cfunctions`."""
    own = {"expm1": expm1, "log1p": log1p}

    def is_namesake(node: sp.Basic) -> bool:
        return node.is_Function and len(node.args) == 1 and type(node).__name__ in own

    if not any(map(is_namesake, expression.atoms(sp.Function))):
        return expression
    return expression.replace(is_namesake, lambda node: own[type(node).__name__](*node.args))


# The functions that have a simple zero at 0.
SIMPLE_ZEROS = (expm1, log1p, sp.sin, sp.tan, sp.sinh, sp.tanh, sp.asin, sp.atan, sp.asinh, sp.atanh, sp.erf)


class taylor_tail(sp.Function):
    """(z, function, order, derivatives): what is left of f(z) after its Taylor terms below z**order, over z**order.

    f is `SIMPLE_ZEROS[function]`, and the result is differentiated that many times. So order 1 gives expm1(z)/z or
    sin(z)/z, with their limits at 0. The family is closed under differentiation, and no member is singular at 0.
    """

    @classmethod
    def eval(cls, z: sp.Expr, *indices: sp.Integer) -> sp.Expr | None:
        function, order, derivatives = map(int, indices)
        return _coefficient(function, order, derivatives, 0) if z.is_Number and z.is_zero else None

    @property
    def function(self) -> type[sp.Function]:
        """The function whose tail it is."""
        return SIMPLE_ZEROS[self.args[1]]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        z, function, order, derivatives = self.args
        return taylor_tail(z, function, order, derivatives + 1)

    def written_out(self) -> sp.Expr:
        """The same in elementary functions: a series near zero, and the formula elsewhere."""
        z, *indices = self.args
        radius, series, formula = _pieces(*map(int, indices))
        return _within(radius, z, series.xreplace({_Z: z}), formula.xreplace({_Z: z}))

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        z, *indices = self.args
        return _pieces(*map(int, indices))[2].xreplace({_Z: z})._evalf(precision) if z.is_number else None

    def _sympystr(self, printer: Any) -> str:
        z, *indices = self.args
        return f"({printer.doprint(_pieces(*map(int, indices))[2].xreplace({_Z: z}))})"


class if_small(sp.Function):
    """(w, near, far): two forms of one function. The first serves where |w| < 1/2, and the second elsewhere.

    Unlike a Piecewise, it has no kink or jump to be located or reported.
    """

    @classmethod
    def eval(cls, w: sp.Expr, near: sp.Expr, far: sp.Expr) -> sp.Expr | None:
        if near == far or w is sp.nan or w is sp.zoo:
            return far
        if w.is_comparable:
            return near if abs(w) < _SMALL else far
        return None

    def written_out(self) -> sp.Expr:
        """The same as a Piecewise."""
        return _within(_SMALL, *self.args)

    def _sympystr(self, printer: Any) -> str:
        return f"({printer.doprint(self.args[2])})"


COMPOUND = (taylor_tail, if_small)  # An evaluator takes these `written_out`.


def _within(radius: float, z: sp.Expr, near: sp.Expr, far: sp.Expr) -> sp.Expr:
    is_near = sp.Lt(sp.Abs(z, evaluate=False), radius, evaluate=False)
    return sp.Piecewise((near, is_near), (far, True), evaluate=False)


def over_argument(function: type[sp.Function], z: sp.Expr) -> sp.Expr:
    """function(z)/z, for one of `SIMPLE_ZEROS`."""
    return taylor_tail(z, SIMPLE_ZEROS.index(function), 1, 0)


def _coefficient(function: int, order: int, derivatives: int, power: int) -> sp.Expr:
    """That of z**power in the series of a tail."""
    return SIMPLE_ZEROS[function].taylor_term(order + derivatives + power, sp.S.One) * sp.rf(power + 1, derivatives)


@cache
def _pieces(function: int, order: int, derivatives: int) -> tuple[float, sp.Expr, sp.Expr]:
    """The radius within which a tail is a series, that series in Horner's form, and the tail's formula."""
    f = SIMPLE_ZEROS[function]
    head = sp.Add(*(f.taylor_term(n, _Z) for n in range(order)))
    formula = sp.diff((f(_Z) - head) / _Z**order, _Z, derivatives)
    if order + derivatives == 1:  # f(z)/z does not cancel.
        return _NEGLIGIBLE, _coefficient(function, order, derivatives, 0), formula

    coefficients: list[float] = []
    sizes: list[float] = []
    while len(sizes) < 2 or max(sizes[-2:]) > _NEGLIGIBLE * max(sizes):  # Every other coefficient may be zero.
        coefficients.append(float(_coefficient(function, order, derivatives, len(sizes))))
        sizes.append(abs(coefficients[-1]) * _SERIES_RADIUS ** len(sizes))
    series = sp.S.Zero
    for coefficient in reversed(coefficients[:-2]):
        series = series * _Z + (coefficient or 0)
    return _SERIES_RADIUS, series, formula
