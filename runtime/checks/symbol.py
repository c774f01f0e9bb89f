"""The analytic dispersion relation at a grid's modified wavenumbers.

On cells of width h, a difference across a face turns k into 2 sin(kh/2)/h, and one of the means on two faces turns it
into sin(kh)/h. A steady drift v, exponentially fitted, turns the diffusivity D into (vh/2) coth(vh/2D). These rules
are applied here to the coefficients of the continuous equations, so that nothing is taken from the scheme they test.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.terms.linearise import uniform_rate
from kinegen.runtime.io.display import state_text
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.equilibria import named_state
from kinegen.runtime.stability.linear import Linearisation, linearise, linearise_reactions
from kinegen.runtime.stability.symbols import SecondOrderSymbol

from .case import Case


@dataclass(frozen=True, eq=False)
class Theory:
    """Linear theory about a uniform state, which need not be steady. Matrices run over the system's components."""

    case: Case
    state: Array
    linear: Linearisation
    transport: SecondOrderSymbol

    @property
    def place(self) -> str:
        return f"({state_text(named_state(self.case.model, self.state), 4)})"

    @cached_property
    def owners(self) -> Array:
        """The field of each component, by number."""
        return np.array([self.case.model.fields.index(field) for field, _ in self.case.system.components])

    @cached_property
    def scales(self) -> Array:
        return abs(np.where(self.state != 0, self.state, self.case.sizes))[self.owners]

    @cached_property
    def term_sizes(self) -> Array:
        """Of the terms that may cancel in each entry of the reactions' Jacobian."""
        sizes = kinetics_of(self.case.model).jacobian_sizes(self.state, self.case.numbers)
        return np.nan_to_num(sizes, posinf=0)[np.ix_(self.owners, self.owners)]

    @cached_property
    def wavenumber(self) -> float:
        """One at which transport is about as fast as reaction, and diffusion is not lost beside drift."""
        low, high = self.linear.scales
        lengths = [abs(speeds).max() / diffusivity for _, _, diffusivity, speeds in self.drifts if diffusivity > 0]
        return 0.937 * float(max([np.sqrt(low * high), *(length / 4 for length in lengths)]))

    @cached_property
    def drifts(self) -> list[tuple[int, float, float, Array]]:
        """For each steady drift: the field's number, the factor of the divergence, the diffusivity and the velocity."""
        found = []
        for n, terms in enumerate(self.case.model.parsed.terms.values()):
            for drift in (drift for term in terms for drift in term.drifts()):
                speeds = np.array([self._value(part) for part in drift.velocity[: self.case.ndim]])
                if speeds.any() and (factor := self._value(drift.factor)):
                    found.append((n, factor, self.transport.diffusion[n, n] / factor, speeds))
        return found

    @property
    def is_upwinded(self) -> bool:
        return any(diffusivity <= 0 and speeds[0] for _, _, diffusivity, speeds in self.drifts)

    @cached_property
    def forces(self) -> Array:
        """The force on each component of a vector, then its derivative by each scalar field."""
        model = self.case.model
        rows = []
        for field, axis in self.case.system.components:
            force = uniform_rate(model.parsed.terms[field], axis) if field in model.parsed.vectors else sp.S.Zero
            rows.append([self._value(force), *(self._value(derivative(force, by)) for by in model.fields)])
        return np.array(rows)

    def _value(self, expression: sp.Expr) -> float:
        known = {**self.case.numbers, **dict(zip(self.case.model.fields, self.state, strict=True))}
        return float(evaluate(expression, known))

    def matrix(self, wavevector: Array, widths: Array) -> Array:
        """It advances the amplitudes of exp(ik.x), each component taken where it is held."""
        linear, among = self.linear, np.ix_(self.owners, self.owners)
        if not len(wavevector):
            return linear.reaction.astype(complex)
        halves = wavevector * widths / 2
        across, centred = 2 * np.sin(halves) / widths, np.sin(2 * halves) / widths
        axes, is_vector = np.array([axis for _, axis in self.case.system.components]), linear.is_vector[self.owners]
        to_face, to_cell = np.outer(is_vector, ~is_vector), np.outer(~is_vector, is_vector)
        alike = ~to_face & ~to_cell & (axes[:, None] == axes)
        drift = np.tensordot(centred, self.transport.advection[: len(centred)], 1)
        within = linear.reaction + 1j * drift - (across**2).sum() * self.transport.diffusion
        for n, factor, diffusivity, speeds in self.drifts:
            within[n, n] -= factor * (across**2 * (_fitted(diffusivity, speeds * widths) - diffusivity)).sum()
        between = 1j * self.transport.advection[0][among] * np.where(to_face, across[axes][:, None], across[axes])
        between += to_face * np.cos(halves)[axes][:, None] * self.forces[:, 1:][:, self.owners]
        return np.where(alike, within[among], (to_face | to_cell) * between)


def _fitted(diffusivity: float, reaches: Array) -> Array:
    halves = abs(reaches) / 2
    if diffusivity <= 0:
        return halves + diffusivity
    return np.where(halves > 0, halves / np.tanh(np.maximum(halves / diffusivity, 1e-300)), diffusivity)


def theory_at(case: Case, state: Array) -> Theory:
    """Raises a KinegenError, which says why, if there is no linear theory of uniform states here."""
    balance = Balance(kinetics_of(case.model), case.numbers)
    linear = linearise(balance, state) if case.ndim else linearise_reactions(balance, state)
    if linear.second_order is None:
        raise KinegenError(
            "The growth rates on a grid are known only for diffusion and drift, and there is other transport."
        )
    return Theory(case, state, linear, linear.second_order)
