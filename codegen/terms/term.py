"""What every kind of term supplies. Code outside this folder asks a term these questions, and never takes one apart.

A new kind of term is a subclass of `Term` in a file of its own, and a rule in split.py that finds it in an equation.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import sympy as sp

from kinegen.codegen.discretise.localise import Quantities
from kinegen.codegen.discretise.scheme import Local
from kinegen.codegen.discretise.volumes import Volumes
from kinegen.codegen.discretise.walls import Wall
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.operators import k
from kinegen.codegen.language.printer import Printer

Wavevector = tuple[sp.Expr, sp.Expr, sp.Expr]
ALONG_X: Wavevector = (k, sp.S.Zero, sp.S.Zero)

Jet = Any
"""A scalar or a vector, expanded in the amplitudes of some waves. Jets add with +; all else is done by `Waves`."""


class Waves(Protocol):
    """The algebra of a uniform state that carries a few small waves. The runtime supplies it, and holds the numbers."""

    def scalar(self, expression: sp.Expr) -> Jet:
        """An expression in the scalar fields and the parameters."""

    def vector(self, field: sp.Symbol | None = None) -> Jet:
        """A vector field; with none, the zero vector."""

    def times(self, scalar: Jet, other: Jet) -> Jet:
        """The product of a scalar with a scalar or a vector."""

    def gradient(self, scalar: Jet) -> Jet:
        """A vector."""

    def divergence(self, vector: Jet) -> Jet:
        """A scalar."""

    def laplacian(self, jet: Jet) -> Jet:
        """Of a scalar, or of each component of a vector."""


class DiscreteTerm(Protocol):
    """A term on a grid, in the quantities that a kernel reads."""

    def rates(self) -> Sequence[sp.Expr]:
        """What it adds to each component of its field, with all walls closed. Called once: it may store values."""

    def wall_gains(self, wall: Wall) -> Mapping[Local, sp.Expr]:
        """What it adds to components in the cells along a wall at which its field has a condition."""


@dataclass(frozen=True)
class Crowding:
    """The part speed*factor of a drift's velocity along an axis, where the factor depends on the field that drifts."""

    axis: int
    speed: sp.Expr
    factor: sp.Expr


@dataclass(frozen=True)
class Drift:
    """The part -factor*div(u*velocity) of a term, in a uniform state. The velocity has a component for each axis."""

    factor: sp.Expr
    velocity: tuple[sp.Expr, ...]
    crowding: tuple[Crowding, ...] = ()


@dataclass(frozen=True)
class Term(ABC):
    """One summand of the rate of `field`."""

    field: sp.Symbol

    is_pointwise: ClassVar[bool] = False
    """Whether it reads the fields at one point only. Such terms are the reactions, and all others are transport."""

    is_second_order: ClassVar[bool] = False
    """Whether `spatial_symbol` always has the form i*k.a - |k|**2*D, which the runtime evaluates faster."""

    @property
    @abstractmethod
    def expressions(self) -> list[sp.Expr]:
        """The scalar expressions that it is made of. If one holds x or t, it has no uniform, steady states."""

    @property
    def axes(self) -> frozenset[int]:
        """The axes that it singles out, as a wind does. With none, it is the same in every direction."""
        return frozenset()

    @property
    def diffusivity(self) -> sp.Expr:
        """The coefficient with which it makes its field diffuse down that field's own gradient."""
        return sp.S.Zero

    def drifts(self) -> list[Drift]:
        """The ways in which it carries its field along in a uniform state."""
        return []

    def uniform_rate(self, axis: int = 0) -> sp.Expr:
        """Its value in a uniform state, in which vector fields point along x. `axis` picks a vector's component."""
        return sp.S.Zero

    def symbol(self, u: sp.Symbol, wavevector: Wavevector) -> sp.Expr:
        """Its share of M(k): the factor by which it multiplies a small wave exp(i*k.x) of `u` on a uniform state.

        A vector field counts once, by its component along x, so with vector fields the wave must run along x.
        """
        return derivative(self.uniform_rate(), u) + self.spatial_symbol(u, wavevector)

    @abstractmethod
    def spatial_symbol(self, u: sp.Symbol, wavevector: Wavevector) -> sp.Expr:
        """The part of `symbol` that vanishes with the wavevector. It is analytic, as fronts have complex ones."""

    def symbol_latex(self, u: sp.Symbol, printer: Printer) -> str:
        """`spatial_symbol` for a wave along x, with a sign in front; empty if it is zero."""
        symbol = self.spatial_symbol(u, ALONG_X)
        if symbol == 0:
            return ""
        text = printer.doprint(symbol)
        return text if text.startswith("-") else f"+ {text}"

    @abstractmethod
    def response(self, waves: Waves) -> Jet:
        """Its value on a uniform state that carries these waves, for the amplitude equations."""

    @abstractmethod
    def discretise(self, volumes: Volumes) -> DiscreteTerm:
        """Its finite-volume form."""

    @abstractmethod
    def collocate(self, quantities: Quantities) -> Sequence[sp.Expr]:
        """Its spectral form: what it adds to each component of its field, in the derivatives of discretise/modal.py."""


Terms = Mapping[sp.Symbol, tuple[Term, ...]]
"""The terms of each field's equation."""
