"""The linearisation about a uniform state, and its eigenvalues at any wavenumber."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.model import Model
from kinegen.runtime.io.display import state_text
from kinegen.runtime.numerics.arrays import Array, ordered
from kinegen.runtime.numerics.eigenvalues import stacked_eigenvalues

from .balance import Balance
from .local import local_eigenvalues
from .symbols import SecondOrderSymbol, Symbol, size_range, transport_symbols


class NoDerivative(KinegenError):
    """The equations have no finite derivative at a state."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A small wave exp(i*k.x) on a uniform state is advanced by M(k) = reaction + the sum of the symbols at k.

    `reaction` is the Jacobian for uniform perturbations. The `symbols` are those of the transport terms.
    """

    balance: Balance
    state: Array
    reaction: Array
    symbols: tuple[Symbol, ...]

    @property
    def model(self) -> Model:
        """The model that was linearised."""
        return self.balance.kinetics.model

    @cached_property
    def is_vector(self) -> Array:
        """Which fields are vectors."""
        return _is_vector(self.model)

    @cached_property
    def drift_axes(self) -> tuple[int, ...]:
        """The axes along which the two directions differ. With none, only the length of a wavevector matters."""
        axes = {axis for symbol in self.symbols for axis in symbol.drift_axes}
        parsed = self.model.parsed
        if parsed.vectors:
            # Whether a force along x acts here shows in the state and the Jacobian. One across x shows in neither.
            axes |= {axis for field in parsed.vectors for term in parsed.terms[field] for axis in term.axes if axis > 0}
            if self.state[self.is_vector].any() or self.reaction[self.is_vector][:, ~self.is_vector].any():
                axes.add(0)
        return tuple(sorted(axes))

    def require_drift_along_x(self) -> None:
        """Refuse a model for which waves along x do not stand for all waves."""
        if any(axis > 0 for axis in self.drift_axes):
            raise KinegenError(
                "The model drifts across the x axis, so growth depends on the direction of a wave. Give threshold a "
                "periodic grid, whose modes are tried in every direction, or k for a wave along x."
            )

    @cached_property
    def moves(self) -> bool:
        """Whether any transport acts at this state."""
        return any(symbol.drift_axes or symbol.pattern.any() for symbol in self.symbols)

    @property
    def influences(self) -> Array:
        """Entry (i, j) says whether a wave of field j along x acts directly on field i."""
        return np.any([self.reaction != 0, *(symbol.pattern for symbol in self.symbols)], axis=0)

    @cached_property
    def feeds(self) -> Array:
        """Entry (i, j) says whether field j influences field i, however indirectly."""
        feeds = self.influences | np.eye(len(self.state), dtype=bool)
        for _ in range(len(feeds).bit_length()):
            feeds = feeds @ feeds
        return feeds

    @property
    def second_order(self) -> SecondOrderSymbol | None:
        """The matrices of diffusion and advection, if transport consists of nothing else."""
        first, *others = self.symbols
        return first if isinstance(first, SecondOrderSymbol) and not others else None

    @property
    def diffuses_plainly(self) -> bool:
        """Whether the only transport is that of each field down its own gradient."""
        symbol = self.second_order
        if symbol is None or not symbol.is_diffusion:
            return False
        return np.count_nonzero(symbol.diffusion) == np.count_nonzero(symbol.diffusion.diagonal())

    def matrices(self, wavenumbers: Array) -> Array:
        """M(k) for waves along x, with real or complex wavenumbers.

        Unless the model drifts along x, vector fields are counted in units of i. That makes the matrices of real
        wavenumbers real, so that pairs of eigenvalues are exactly conjugate.
        """
        wavenumbers = np.asarray(wavenumbers)
        total = self.reaction
        for symbol in self.symbols:
            total = total + symbol.along_x(wavenumbers, self._real_basis)
        return total

    def eigenvalues(self, wavenumbers: Array) -> Array:
        """A row of eigenvalues for each wave along x, by falling real part."""
        return ordered(stacked_eigenvalues(self.matrices(wavenumbers)))

    def oblique_eigenvalues(self, wavevectors: Array) -> Array:
        """The same for a model without vector fields, and rows of `wavevectors` with a component for each axis."""
        return ordered(stacked_eigenvalues(sum((symbol.at(wavevectors) for symbol in self.symbols), self.reaction)))

    def slope(self, wavenumber: complex) -> complex:
        """The derivative of the leading eigenvalue by the wavenumber.

        By first-order perturbation theory, it is on the diagonal of dM/dk in the basis of the eigenvectors. Where
        those are not independent, this raises LinAlgError.
        """
        eigenvalues, vectors = np.linalg.eig(self.matrices(np.array(wavenumber)))
        change = sum(symbol.slope(wavenumber, self._real_basis) for symbol in self.symbols)
        slopes = np.linalg.solve(vectors, change @ vectors).diagonal()
        return complex(slopes[eigenvalues.real.argmax()])

    @cached_property
    def local(self) -> tuple[Array, Array]:
        """The eigenvalues for uniform perturbations that keep the conserved totals, and the error bound of each."""
        sizes = self.balance.kinetics.jacobian_sizes(self.state, self.balance.values)
        return local_eigenvalues(self.reaction, sizes, self.balance.totals)

    @cached_property
    def scales(self) -> tuple[float, float]:
        """The least and greatest wavenumber at which some transport is as fast as some reaction."""
        slowest, fastest = size_range(self.reaction)
        found = [wavenumber for symbol in self.symbols for wavenumber in symbol.scales(slowest, fastest)]
        return min(found, default=1.0), max(found, default=1.0)

    @cached_property
    def _real_basis(self) -> bool:
        return 0 not in self.drift_axes


def linearise(balance: Balance, state: Array) -> Linearisation:
    """The linearisation about a uniform state, which need not be steady. Raises `NoDerivative` if there is none."""
    model = balance.kinetics.model
    fields = dict(zip(model.fields, state, strict=True))
    reaction = balance.kinetics.jacobian(state, balance.values)
    symbols = transport_symbols(model, {**balance.values, **fields})
    if not (np.isfinite(reaction).all() and all(symbol.is_finite for symbol in symbols)):
        named = {field.name: value for field, value in fields.items()}
        raise NoDerivative(
            f"The equations have no finite derivative at {state_text(named)}, so they cannot be linearised there. "
            "Choose another state with at={...}, or guard the term that divides by zero with Piecewise."
        )
    return Linearisation(balance, state, reaction, symbols)


def linearise_reactions(balance: Balance, state: Array) -> Linearisation:
    """The linearisation with no grid, and so no transport. Its Jacobian may not be finite."""
    no_transport = SecondOrderSymbol.zero(_is_vector(balance.kinetics.model))
    return Linearisation(balance, state, balance.kinetics.jacobian(state, balance.values), (no_transport,))


def _is_vector(model: Model) -> Array:
    return np.array([field in model.parsed.vectors for field in model.fields])
