"""The numbers of the linearisation about a uniform state, and its eigenvalues at any wavenumber."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.operators import k
from kinegen.codegen.model import Model
from kinegen.codegen.terms.split import Flow
from kinegen.runtime.io.display import state_text
from kinegen.runtime.numerics.arrays import Array, ordered
from kinegen.runtime.numerics.formulas import Formulas
from kinegen.runtime.operators.kinetics import per_model, require_uniform

from .balance import Balance
from .local import local_eigenvalues


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A perturbation exp(ikx) is advanced by reaction + i*k*(coupling + drifts[0]) - k**2*diffusion.

    `drifts` holds the advection along each axis, and `coupling` what passes between scalar and vector fields.
    """

    balance: Balance
    state: Array
    reaction: Array
    diffusion: Array
    coupling: Array
    drifts: Array

    @property
    def model(self) -> Model:
        return self.balance.kinetics.model

    @cached_property
    def is_vector(self) -> Array:
        return np.array([field in self.model.parsed.vectors for field in self.model.fields])

    @cached_property
    def drift_axes(self) -> tuple[int, ...]:
        """The axes along which the two directions differ. With none, only the length of a wavevector matters."""
        forced = {f.axis for terms in self.model.parsed.terms.values() for f in terms.forces if f.axis}
        flowing = self.state[self.is_vector].any() or self.reaction[self.is_vector][:, ~self.is_vector].any()
        return tuple(a for a in range(3) if self.drifts[a].any() or a in forced or (a == 0 and flowing))

    def require_drift_along_x(self) -> None:
        if any(self.drift_axes):
            raise KinegenError(
                "The model drifts across the x axis, so growth depends on the direction of a wave. Give threshold a "
                "periodic grid, whose modes are tried in every direction, or k for a wave along x."
            )

    @property
    def moves(self) -> bool:
        return bool(self.diffusion.any() or self.coupling.any() or self.drifts.any())

    def matrices(self, wavenumbers: Array) -> Array:
        """Up to a change of basis, which makes them real where it can: pairs are then exactly conjugate."""
        column = np.asarray(wavenumbers)[..., None, None]
        return self.reaction + column * self._first_order - column**2 * self.diffusion

    @cached_property
    def _first_order(self) -> Array:
        if 0 in self.drift_axes:
            return 1j * (self.coupling + self.drifts[0])
        return np.where(self.is_vector, -self.coupling, self.coupling)

    def eigenvalues(self, wavenumbers: Array) -> Array:
        return ordered(np.linalg.eigvals(self.matrices(wavenumbers)))

    def oblique_eigenvalues(self, wavevectors: Array) -> Array:
        """For a model without vector fields. Each row of `wavevectors` has a component for each axis of a grid."""
        drift = np.tensordot(wavevectors, self.drifts[: wavevectors.shape[1]], 1)
        squares = (wavevectors**2).sum(axis=1)[:, None, None]
        return ordered(np.linalg.eigvals(self.reaction + 1j * drift - squares * self.diffusion))

    def slope(self, wavenumber: complex) -> complex:
        """The derivative of the leading eigenvalue by the wavenumber."""
        eigenvalues, vectors = np.linalg.eig(self.matrices(np.array(wavenumber)))
        change = np.linalg.solve(vectors, (self._first_order - 2 * wavenumber * self.diffusion) @ vectors)
        return complex(change.diagonal()[eigenvalues.real.argmax()])

    @cached_property
    def local(self) -> tuple[Array, Array]:
        """The eigenvalues for uniform perturbations that keep the conserved totals, and the doubt in each."""
        sizes = self.balance.kinetics.jacobian_sizes(self.state, self.balance.values)
        return local_eigenvalues(self.reaction, sizes, self.balance.totals)

    @cached_property
    def scales(self) -> tuple[float, float]:
        """The least and greatest wavenumber at which some transport is as fast as some reaction."""
        rates = _sizes(self.reaction)
        found = [np.sqrt(np.outer(rates, 1 / _sizes(self.diffusion)))] if self.diffusion.any() else []
        speeds = self.coupling + self.drifts.sum(axis=0)
        if speeds.any():
            found.append(np.outer(rates, 1 / _sizes(speeds)))
        return (min(map(np.min, found)), max(map(np.max, found))) if found else (1.0, 1.0)


def _sizes(matrix: Array) -> Array:
    """The matrix's scales that no change of the fields' units alters; failing those, its entries."""
    sizes = np.abs(np.concatenate([np.linalg.eigvals(matrix), matrix.diagonal()]))
    if not sizes.any():
        return abs(matrix[matrix != 0]) if matrix.any() else np.ones(1)
    return sizes[sizes > 1e-13 * sizes.max()]


def linearise(balance: Balance, state: Array) -> Linearisation:
    kinetics, n = balance.kinetics, len(state)
    reaction = kinetics.jacobian(state, balance.values)
    transport = kinetics.evaluate(_transport(kinetics.model), state, balance.values).reshape(5, n, n)
    if not (np.isfinite(reaction).all() and np.isfinite(transport).all()):
        named = dict(zip((field.name for field in kinetics.model.fields), state, strict=True))
        raise KinegenError(
            f"The equations have no finite derivative at {state_text(named)}, so they cannot be linearised there. "
            "Choose another state with at={...}, or guard the term that divides by zero with Piecewise."
        )
    return Linearisation(balance, state, reaction, transport[0], transport[1] - transport[2], transport[2:])


@per_model
def _transport(model: Model) -> Formulas:
    """The coefficients of -k**2 and of i*k in the dispersion matrix, then the drift along each axis."""
    require_uniform((entry.xreplace({k: sp.S.One}) for entry in model.dispersion_matrix), "transport")
    slopes = [derivative(entry, k) for entry in model.dispersion_matrix]
    drifts = [
        sp.Add(*(d.factor * derivative(f.coefficient, u) for d in row.divergences for f in d.flows if f.axis == axis))
        for axis in range(3)
        for row in model.parsed.terms.values()
        for u in model.fields
    ]
    require_uniform(drifts, "transport")
    require_uniform((f.potential for f in flows_of(model) if f.potential is not None), "transport")
    first_order = (slope.xreplace({k: sp.S.Zero, sp.I: sp.S.One}) for slope in slopes)
    return Formulas([*(-derivative(slope, k) / 2 for slope in slopes), *first_order, *drifts])


def flows_of(model: Model) -> list[Flow]:
    rows = model.parsed.terms.values()
    return [flow for row in rows for flows in (row.forces, *(d.flows for d in row.divergences)) for flow in flows]
