"""The interface through which steppers, spectra, measurements and continuation see discretised equations."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import sympy as sp

from kinegen.codegen.discretise.scheme import Entry
from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.boundary import Walls
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.problem.domain import Domain
from kinegen.runtime.problem.layout import Layout

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Forcing:
    """The largest parts of a rate that depend on time and are the same in every cell."""

    parts: frozenset[sp.Basic]
    time: sp.Symbol  # The symbol for time in the parts.
    numbers: Mapping[Any, Any]  # The values of their other symbols.
    sources: Mapping[Any, sp.Symbol]  # The parameter that each of those stands for.

    def values(self, expression: sp.Basic, times: Array) -> Array:
        """A part, or a piece of one, at each of the times. A condition comes out as 0 or 1."""
        return np.asarray(evaluate(expression, {**self.numbers, self.time: times}), float)


@dataclass(frozen=True, eq=False)
class Operator(ABC):
    """A model's equations, discretised in space and not in time (the method of lines): mass * du/dt = rate(u, t).

    A discretisation supplies `rate`, `jacobian`, `volumes`, `depends_on_time` and `drifts`. The rest has defaults.
    """

    model: Model
    domain: Domain
    values: Mapping[sp.Symbol, Any]  # For each parameter a float, an array over the cells or an expression in time.
    walls: Walls
    threads: int = 1
    tangents: int = 0  # The state is followed by this many perturbations of it, which move by the Jacobian.

    couples_all_cells: ClassVar[bool] = False
    """Whether the Jacobian is dense, so that only a small one can be stored."""

    # The equations.

    @abstractmethod
    def rate(self, state: Array, time: float = 0.0) -> Array:
        """The right-hand side, laid out like the state."""

    @abstractmethod
    def jacobian(self, state: Array, time: float = 0.0) -> csr_array:
        """The derivative of `rate` by the state."""

    def jacobian_products(self, state: Array) -> Callable[[Array], Array]:
        """A function that multiplies by the Jacobian at this state."""
        return self.jacobian(state).__matmul__

    def sparse_equivalent(self, state: Array) -> csr_array | None:
        """For an operator that `couples_all_cells`: a sparse matrix with the Jacobian's eigenvalues, or None."""
        return None

    def jacobian_stencil(self, state: Array, time: float = 0.0) -> tuple[list[Entry], Array]:
        """The Jacobian as couplings to the cells at fixed offsets: the couplings, and each one's value in each cell.

        Only a discretisation that couples near neighbours on a grid has this form.
        """
        raise KinegenError(f"This analysis needs a Jacobian that is a stencil, and {type(self).__name__} has none.")

    @property
    @abstractmethod
    def volumes(self) -> Array:
        """The volume of each cell. It has the domain's axes, with length 1 along those on which cells are alike."""

    @cached_property
    def mass(self) -> Array:
        """The diagonal of the mass matrix: 1 for an entry that has a time derivative, and otherwise 0.

        Entries without one lie outside the habitat or on closed faces. They stay zero, and have no eigenvalues.
        """
        return np.tile(self.layout.active, 1 + self.tangents).astype(float)

    # The layout of a state.

    @cached_property
    def layout(self) -> Layout:
        """Where each field lies in a state, tangents aside."""
        return Layout(self.model, self.domain)

    @cached_property
    def components(self) -> tuple[tuple[sp.Symbol, int], ...]:
        """The field and axis of each component, tangents aside."""
        return self.layout.components

    @cached_property
    def size(self) -> int:
        """The length of a state, with its tangents."""
        return (1 + self.tangents) * self.layout.size

    def fields(self, states: Array) -> dict[str, Array]:
        """From states along the first axis, each field at the cell centres, with NaN outside the habitat."""
        return self.layout.fields(states)

    def integral(self, densities: Array) -> Array:
        """The sum of density times volume over the last axes, which are the domain's.

        Cells that are alike are summed before they are weighted, which saves a copy of the densities.
        """
        volumes = self.volumes
        axes = tuple(range(-volumes.ndim, 0))
        alike = tuple(axis for axis in axes if volumes.shape[axis] == 1)
        return (densities.sum(axis=alike, keepdims=True) * volumes).sum(axis=axes)

    # What steppers and analyses ask.

    @property
    @abstractmethod
    def depends_on_time(self) -> bool:
        """Whether time appears in the rate, through an equation, a parameter or a wall."""

    @property
    @abstractmethod
    def drifts(self) -> bool:
        """Whether a field is carried along, by taxis or a flow.

        The Jacobian is then far from symmetric, and the rate need not have second derivatives.
        """

    def forcing(self) -> Forcing | None:
        """The expressions through which time enters the rate, or None if it does not."""
        if self.depends_on_time:
            raise NotImplementedError(f"{type(self).__name__} depends on time, so it must give its forcing.")
        return None

    def local_forcing(self) -> tuple[Forcing, Mapping[Any, Array]] | None:
        """The same for expressions in both time and place, with each cell's values of the maps that they read."""
        return None

    def caveats(self) -> list[str]:
        """Warnings of where this discretisation is less accurate than usual."""
        return []

    def compile(self) -> None:  # noqa: B027
        """Do now whatever the first call of `rate` would have to build, so that forked processes inherit it."""

    # Related operators.

    def with_values(self, values: Mapping[sp.Symbol, Any]) -> Operator:
        """The same operator with other values for some parameters. Maps computed from the old ones are kept."""
        return replace(self, values={**self.values, **values})

    def with_tangents(self, count: int) -> Operator:
        """The same operator for a state that is followed by `count` perturbations."""
        return replace(self, tangents=count)
