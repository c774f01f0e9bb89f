"""The spectral form of a model: pointwise stages, with derivatives taken on the modes between them.

A term writes its rate as an expression with the derivatives below in it. staging.py then sorts that expression by
depth, so that each stage reads only derivatives of what earlier stages have computed.

Between closed walls a quantity is a sum of cosines along each axis, unless it is a vector's component along that axis.
That vanishes at the walls, and is a sum of sines.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import AXES

from .scheme import TIME, Fixed, Local

SineAxis = int | None
"""The axis along which a quantity is a sum of sines. A scalar has none."""


class ModalDerivative(sp.Function):
    """(expression, axis): a derivative that is taken on the modes."""

    is_number = False


class gradient(ModalDerivative):
    """One component of a scalar's gradient."""


class divergence(ModalDerivative):
    """The derivative along an axis of a flux's component along it. It is minus the transpose of `gradient`."""


class drift_divergence(divergence):
    """The same for a flux along a unit vector. It differs in the shortest wave of a periodic axis, which it leaves."""


class modal_laplacian(ModalDerivative):
    """(expression): the second derivatives along all axes, summed."""


@dataclass(frozen=True)
class Part:
    """A constant times a derivative of the source; with no derivative, times the source itself."""

    coefficient: sp.Expr
    source: Local
    derivative: type[ModalDerivative] | None = None
    axis: int | None = None


Sum = tuple[Part, ...]


@dataclass(frozen=True)
class Stage:
    """First the sums that are needed in the cells, and then the expressions that read them."""

    derived: Mapping[Local, Sum]
    pointwise: Mapping[Local, sp.Expr]
    changes: bool  # If not, it reads neither the state nor the time, and is computed once.


@dataclass(frozen=True, eq=False)
class ModalScheme:
    """All that a spectral operator computes. The source of a part is a component of the state or a pointwise value."""

    parameters: Mapping[Fixed, sp.Symbol]
    maps: Mapping[Local, sp.Basic]
    stages: tuple[Stage, ...]
    rates: Mapping[Local, Sum]  # Of each component of the state.
    sine_axes: Mapping[Local, SineAxis]  # Of the state, and of all that the stages compute.
    diffusivities: Mapping[Local, sp.Expr]  # With which each component diffuses down its own gradient.
    title: str = ""
    notes: tuple[str, ...] = ()

    @property
    def state(self) -> tuple[Local, ...]:
        """The components, all held at the cell centres."""
        return tuple(self.rates)

    @cached_property
    def varying_diffusivities(self) -> dict[Local, sp.Expr]:
        """Those that are not one number for the whole run."""
        return {u: diffusivity for u, diffusivity in self.diffusivities.items() if not is_constant(diffusivity)}

    @property
    def expressions(self) -> list[sp.Expr]:
        """Every expression that is computed in the cells."""
        return [expression for stage in self.stages for expression in stage.pointwise.values()]

    @cached_property
    def timed(self) -> bool:
        """Whether time appears in any of them."""
        return any(TIME in symbols_in(expression) for expression in self.expressions)


def is_constant(expression: sp.Expr) -> bool:
    """Whether a localised expression is the same in every cell and at every time."""
    return not expression.has(Local, ModalDerivative, TIME)


def laplacian_of(expression: sp.Expr) -> sp.Expr:
    """The Laplacian of a localised scalar, or of one component of a vector field."""
    return modal_laplacian(expression) if expression.has(Local) else sp.S.Zero


def derivative_along(kind: type[ModalDerivative], expression: sp.Expr, axis: int) -> sp.Expr:
    """A first derivative of a localised expression. A uniform flux has one too, where it meets a closed wall."""
    vanishes = expression == 0 or (kind is gradient and not expression.has(Local))
    return sp.S.Zero if vanishes else kind(expression, axis)


def name_of(node: ModalDerivative) -> str:
    """A name for a derivative in the generated code, such as u_x."""
    inner = node.args[0].name if node.args[0].is_Symbol else "potential"
    if isinstance(node, gradient):
        return f"{inner}_{AXES[int(node.args[1])]}"
    return "inflow" if isinstance(node, divergence) else f"laplacian_{inner}"
