"""The words that a spec adds to sympy: coordinates, operators, vector fields and initial-value markers."""

from __future__ import annotations

import numbers
import sys
from typing import Any

import sympy as sp

from kinegen.codegen.errors import SpecError

from .evaluated import notice


class Coordinate(sp.Symbol):
    """Position, time or wavenumber. Its class keeps it distinct from a user's symbol of the same name."""

    __slots__ = ()

    @property
    def free_symbols(self) -> set[sp.Basic]:
        notice(sys._getframe(1))
        return {self}


class VectorField(sp.Symbol):
    """A field that is a vector. `vector` makes one."""

    __slots__ = ()

    def _latex(self, printer: Any) -> str:
        return rf"\boldsymbol{{{printer._print(sp.Symbol(self.name))}}}"


x, y, z, t, k = (Coordinate(name, real=True) for name in "xyztk")
AXES = (x, y, z)


class Operator(sp.Function):
    """A spatial operator, left unevaluated until the model is linearised or discretised."""

    nargs = 1
    is_commutative = True
    is_number = False
    sign = ""
    _iterable = False  # Or sympy and Python would take `__getitem__` for that of a sequence.
    __iter__ = None

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        name = cls.__name__
        if len(arguments) != 1:
            first = arguments[0] if arguments else "u"
            along = f" The derivative along x alone is div({_factor(first)}*grad(x))." if name == "grad" else ""
            raise SpecError(f"{name} takes one argument, and acts along all the grid's axes: {name}({first}).{along}")
        if isinstance(arguments[0], (str, list, tuple, sp.MatrixBase)):
            raise SpecError(
                f"{name} takes one sympy expression, as in {name}(u), and was given {arguments[0]!r}. "
                "Write it without quotes, and once for each field."
            )
        return super().__new__(cls, *arguments, **options)

    def __getitem__(self, index: Any) -> Any:
        axis = AXES[index] if index in (0, 1, 2) else x
        raise SpecError(
            f"{self} has no components to pick. The derivative along {axis} is "
            f"div({_factor(self.args[0])}*grad({axis})), and diffusion is div(D*grad({self.args[0]}))."
        )

    def dot(self, other: Any) -> Any:
        """Refuse a scalar product, and show the transport that it usually stands for."""
        raise SpecError(
            f"{self} has no dot product. Write advection as -div([a*u, b*u]), and taxis as -div(u*grad(v)). "
            "The product of grad(u) and grad(v) is div(u*grad(v)) - u*laplacian(v)."
        )

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _latex(self, printer: Any) -> str:
        inner = printer._print(self.args[0])
        return f"{self.sign} {inner}" if self.args[0].is_Symbol else rf"{self.sign} \left({inner}\right)"


def _factor(value: Any) -> str:
    return f"({value})" if isinstance(value, sp.Add) else str(value)


class grad(Operator):
    """The gradient. `grad(x)` is the unit vector along x, so `-div(c*u*grad(x))` is advection at speed c."""

    sign = r"\nabla"


class div(Operator):
    """The divergence of a vector expression, or of a list or matrix with one component per axis."""

    sign = r"\nabla \cdot"

    def __new__(cls, flux: Any, *others: Any, **options: Any) -> Any:
        if others or isinstance(flux, str):
            raise SpecError("div takes one vector, without quotes, as in div(D*grad(u)) or div([a*u, b*u]).")
        if isinstance(flux, (list, tuple, sp.MatrixBase)):
            if not 1 <= len(flux) <= len(AXES):
                raise SpecError(f"div needs one component per axis, at most three; it was given {len(flux)}.")
            flux = sum(component * grad(axis) for component, axis in zip(flux, AXES, strict=False))
        flux = sp.sympify(flux, strict=True)
        if flux == 0:
            return sp.S.Zero
        if not flux.has(grad, VectorField):
            raise SpecError(
                f"div({flux}) takes the divergence of a scalar. Write div(grad({flux})) for diffusion, "
                f"or div(({flux})*grad(x)) for drift along x."
            )
        return super().__new__(cls, flux, **options)


class laplacian(Operator):
    """`div(grad(...))`; of a vector field, component by component."""

    sign = r"\nabla^{2}"


class growth(sp.Function):
    """Stands for a field's per-capita growth rate until the model derives it."""

    nargs = 1


class steady(sp.Function):
    """In initial values: the field's value at the coexistence equilibrium."""

    nargs = 1


class Noise(sp.Dummy):
    """One random draw for each cell. `noise` makes one."""

    __slots__ = ()


def noise() -> sp.Expr:
    """In initial values: a seeded uniform number in [-1, 1] per cell. Each call is an independent draw."""
    return Noise("noise", real=True)


def vector(name: str) -> sp.Symbol:
    """A vector field with an equation of its own."""
    if not isinstance(name, str):
        raise SpecError(f'vector takes a name in quotes, as in vector("z"); it was given {name!r}.')
    return VectorField(name)


def kinesis(u: sp.Symbol, r: Any = None, D: Any = 1, alpha: Any = 1) -> sp.Expr:
    """Movement that slows where growth is fast: `div(D*exp(-alpha*r)*grad(u))`.

    Left out, `r` is the reaction term of `u` divided by `u`.
    """
    if not isinstance(u, sp.Symbol) or isinstance(u, (VectorField, Coordinate)):
        raise SpecError(f"The first argument of kinesis is the scalar field that moves; it was given {u}.")
    for name, value in {"r": 0 if r is None else r, "D": D, "alpha": alpha}.items():
        if not isinstance(value, (sp.Expr, numbers.Real)):
            raise SpecError(
                f"{name} in kinesis must be a number or a sympy expression, but is a {type(value).__name__}. "
                "For an array or a file, write a parameter there and give it that value."
            )
    return div(D * sp.exp(-alpha * (growth(u) if r is None else r)) * grad(u))
