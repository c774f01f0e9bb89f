"""The analytic dispersion relation at a grid's modified wavenumbers.

On cells of width h, a difference across a face turns k into 2 sin(kh/2)/h, and one of the means on two faces turns it
into sin(kh)/h. A steady drift v, exponentially fitted, adds (vh/2) coth(vh/2D) - D to the diffusivity D, and the
upwind slope leaves the share (1 - exp(-ikh))/3 of that, with k counted along the drift. That share falls by a cubic
step to 0 as the Peclet number P = vh/D falls from 2 to 1. For a field that is absent, the slope fades by the factor
(2P)**4/(1 + (2P)**4). A factor of the speed that depends on the density is upwinded likewise, with no diffusion to fit.
These rules are applied here to the coefficients of the continuous equations. They share no code with the scheme that
they test.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.terms.linearise import uniform_rate
from kinegen.codegen.terms.term import Crowding
from kinegen.runtime.io.display import state_text
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.equilibria import named_state
from kinegen.runtime.stability.linear import Linearisation, linearise, linearise_reactions
from kinegen.runtime.stability.symbols import SecondOrderSymbol

from .case import Case

_VANISHING = 1e-30
_OFF_SCALE = 0.937  # No round number, so that a wavenumber is not one at which terms cancel by design.


class NoGridTheory(KinegenError):
    """A model has transport whose growth rates on a grid are not known. The message is a clause that says so."""


@dataclass(frozen=True)
class _Drift:
    """factor*div(diffusivity*grad(u) - u*velocity) in a uniform state, for the field with this number."""

    field: int
    factor: float
    diffusivity: float
    velocity: Array
    crowding: list[tuple[int, Array]]  # For each factor that depends on u: an axis, and its part of d(flux)/d(fields).


@dataclass(frozen=True, eq=False)
class Theory:
    """Linear theory about a uniform state, which need not be steady. Matrices run over the operator's components."""

    case: Case
    state: Array
    linear: Linearisation
    transport: SecondOrderSymbol
    is_seeded: bool = False  # Whether a field that is zero in the state has a small, uniform background.

    @property
    def place(self) -> str:
        """The state, in words."""
        return f"({state_text(named_state(self.case.model, self.state), 4)})"

    @cached_property
    def owners(self) -> Array:
        """The field of each component, by number."""
        return np.array([self.case.model.fields.index(field) for field, _ in self.case.operator.components])

    @cached_property
    def scales(self) -> Array:
        """The size of each component: its value in the state, or if that is zero, its size in the scenario."""
        return abs(np.where(self.state != 0, self.state, self.case.sizes))[self.owners]

    @cached_property
    def term_sizes(self) -> Array:
        """The size of the terms that may cancel in each entry of the reactions' Jacobian."""
        sizes = kinetics_of(self.case.model).jacobian_sizes(self.state, self.case.numbers)
        return np.nan_to_num(sizes, posinf=0)[np.ix_(self.owners, self.owners)]

    @cached_property
    def wavenumber(self) -> float:
        """A wavenumber at which transport is about as fast as reaction, and diffusion is not lost beside drift."""
        low, high = self.linear.scales
        balances = [abs(drift.velocity).max() / drift.diffusivity for drift in self.drifts if drift.diffusivity > 0]
        return _OFF_SCALE * float(max([np.sqrt(low * high), *(balance / 4 for balance in balances)]))

    @cached_property
    def drifts(self) -> list[_Drift]:
        """The steady drifts, each of which is fitted to its field's diffusion."""
        found = []
        for n, terms in enumerate(self.case.model.parsed.stable_terms.values()):
            for drift in (drift for term in terms for drift in term.drifts()):
                velocity = np.array([self._value(part) for part in drift.velocity[: self.case.ndim]])
                crowding = [(c.axis, self._wave_speeds(n, c)) for c in drift.crowding if c.axis < self.case.ndim]
                if (velocity.any() or crowding) and (factor := self._value(drift.factor)):
                    found.append(_Drift(n, factor, self.transport.diffusion[n, n] / factor, velocity, crowding))
        return found

    def _wave_speeds(self, field: int, crowding: Crowding) -> Array:
        """How a field's flux changes with each field, through one factor of its speed."""
        if not self.state[field]:
            return np.zeros(len(self.state))
        slopes = [self._value(derivative(crowding.factor, by)) for by in self.case.model.fields]
        return self.state[field] * self._value(crowding.speed) * np.array(slopes)

    @cached_property
    def forces(self) -> Array:
        """A row for each component: the force on it if it is a vector's, then that force's derivative by each field."""
        model = self.case.model
        rows = []
        for field, axis in self.case.operator.components:
            force = uniform_rate(model.parsed.terms[field], axis) if field in model.parsed.vectors else sp.S.Zero
            rows.append([self._value(force), *(self._value(derivative(force, by)) for by in model.fields)])
        return np.array(rows)

    def _value(self, expression: sp.Expr) -> float:
        known = {**self.case.numbers, **dict(zip(self.case.model.fields, self.state, strict=True))}
        return float(evaluate(expression, known))

    def matrix(self, wavevector: Array, widths: Array) -> Array:
        """The matrix that advances the amplitudes of exp(ik.x) on cells of these widths.

        Each component is taken where it is held: a scalar at the centre of a cell, and a vector on its upper faces.
        """
        if not len(wavevector):
            return self.linear.reaction.astype(complex)
        if self.case.is_spectral:  # Its derivatives are exact, as those across vanishing cells are.
            widths = widths * _VANISHING
        among = np.ix_(self.owners, self.owners)
        half_phases = wavevector * widths / 2
        across = 2 * np.sin(half_phases) / widths
        centred = np.sin(2 * half_phases) / widths
        axes = np.array([axis for _, axis in self.case.operator.components])
        is_vector = self.linear.is_vector[self.owners]
        to_face = np.outer(is_vector, ~is_vector)
        to_cell = np.outer(~is_vector, is_vector)
        held_alike = ~to_face & ~to_cell & (axes[:, None] == axes)
        # Between a centre and a face, a derivative is one difference along the vector's axis, and a value is a mean.
        staggered = 1j * self.transport.advection[0][among] * np.where(to_face, across[axes][:, None], across[axes])
        staggered += to_face * np.cos(half_phases)[axes][:, None] * self.forces[:, 1:][:, self.owners]
        collocated = self._collocated(across, centred, widths, 2 * half_phases)[among]
        return np.where(held_alike, collocated, (to_face | to_cell) * staggered)

    def _collocated(self, across: Array, centred: Array, widths: Array, phases: Array) -> Array:
        """The matrix over the fields, for those that are held at the same places."""
        advection = np.tensordot(centred, self.transport.advection[: len(centred)], 1)
        matrix = self.linear.reaction + 1j * advection - (across**2).sum() * self.transport.diffusion
        for drift in self.drifts:
            added = _fitted(drift.diffusivity, drift.velocity * widths) - drift.diffusivity
            left_over = _left_over(np.sign(drift.velocity) * phases)
            if drift.diffusivity:
                peclet = abs(drift.velocity * widths / drift.diffusivity)
                excess = np.clip(peclet - 1, 0, 1)
                left_over *= 3 * excess**2 - 2 * excess**3
                if not self.state[drift.field] and not self.is_seeded:
                    left_over += (1 - left_over) / (1 + (2 * peclet) ** 4)
            matrix[drift.field, drift.field] -= drift.factor * (across**2 * added * left_over).sum()
            for axis, speeds in drift.crowding:
                sign = np.sign(speeds[drift.field])
                added = sign * speeds * widths[axis] / 2
                matrix[drift.field] -= drift.factor * across[axis] ** 2 * added * _left_over(sign * phases[axis])
        return matrix


def _left_over(phases: Array) -> Array:
    """The share of upwinding's diffusion that its slope leaves, for a wave with these phases per cell downstream."""
    return (1 - np.exp(-1j * phases)) / 3


def _fitted(diffusivity: float, speeds_times_widths: Array) -> Array:
    """(vh/2) coth(vh/2D) along each axis. Without diffusion the flux is upwind, which adds |vh|/2."""
    halves = abs(speeds_times_widths) / 2
    if diffusivity <= 0:
        return halves + diffusivity
    return np.where(halves > 0, halves / np.tanh(np.maximum(halves / diffusivity, 1e-300)), diffusivity)


def theory_at(case: Case, state: Array) -> Theory:
    """The linear theory about a uniform state. Raises a KinegenError, which says why, if there is none."""
    balance = Balance(kinetics_of(case.model), case.numbers)
    linear = linearise(balance, state) if case.ndim else linearise_reactions(balance, state)
    if linear.second_order is None:
        raise NoGridTheory(
            "the growth rates on a grid are known only for diffusion and drift, and there is other transport"
        )
    return Theory(case, state, linear, linear.second_order)
