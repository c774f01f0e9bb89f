"""The equations of an equilibrium in floating point, and Newton's method on many states at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kinegen.codegen.language.parameters import Values
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.deadline import Deadline
from kinegen.runtime.operators.kinetics import Kinetics
from kinegen.runtime.problem.totals import Total, weight_matrix

BALANCED = 1e-13
RANK = 1e-13


@dataclass(frozen=True)
class Balance:
    """The reaction terms, with each conserved total in place of the equation that it makes redundant."""

    kinetics: Kinetics
    values: Values
    totals: tuple[Total, ...] = ()

    def residual(self, states: Array) -> tuple[Array, Array]:
        """The equations' values, and the sizes of their terms."""
        rates, sizes = self.kinetics.rates(states, self.values)
        for total, weights in zip(self.totals, weight_matrix(self.totals, states.shape[-1]), strict=True):
            rates[..., total.pivot] = states @ weights - total.value
            sizes[..., total.pivot] = abs(states) @ abs(weights) + abs(total.value)
        return rates, sizes

    def jacobian(self, states: Array) -> Array:
        jacobian = self.kinetics.jacobian(states, self.values)
        jacobian[..., [total.pivot for total in self.totals], :] = weight_matrix(self.totals, states.shape[-1])
        return jacobian

    def holds(self, states: Array) -> Array:
        rates, sizes = self.residual(states)
        return np.asarray(((abs(rates) <= BALANCED * sizes) & np.isfinite(sizes)).all(axis=-1))

    def linearised(self, states: Array, scales: Array, per_capita: bool = False) -> tuple[Array, Array]:
        """The Jacobian by changes in units of `scales`, and the residual, with each row scaled to a size near 1.

        `per_capita` divides each rate by its field, where that is a factor and is not zero. Newton's method then
        cannot fall onto the branch on which the field is absent, even where the two branches cross.
        """
        rates, sizes = self.residual(states)
        with np.errstate(all="ignore"):
            jacobian = self.jacobian(states)
            if per_capita:
                divided = self.kinetics.is_factor & (states != 0)
                divided[..., [total.pivot for total in self.totals]] = False
                jacobian -= np.where(divided, rates / states, 0)[..., None] * np.eye(states.shape[-1])
            jacobian = np.where(scales[..., None, :] == 0, 0, jacobian * scales[..., None, :])
            rows = np.maximum(abs(jacobian).max(axis=-1), 1e-3 * sizes)
            rows = np.where(rows > 0, rows, 1)
            return jacobian / rows[..., None], rates / rows

    def step(self, states: Array, scales: Array, per_capita: bool = False) -> Array:
        """Newton's step in units of `scales`: the shortest, if there are many. A scale of zero holds a field still."""
        jacobian, rates = self.linearised(states, scales, per_capita)
        defined = np.asarray(np.isfinite(jacobian).all(axis=(-1, -2)) & np.isfinite(rates).all(axis=-1))
        with np.errstate(all="ignore"):
            inverse = np.linalg.pinv(np.where(defined[..., None, None], jacobian, 0), RANK)
            step = -(inverse @ rates[..., None])[..., 0]
        return np.where(defined[..., None] & np.isfinite(step), step, np.nan)

    def polished(self, state: Array, scales: Array, iterations: int = 40, per_capita: bool = False) -> Array | None:
        """The equilibrium that Newton's method reaches from a state near it, if it does."""
        for _ in range(iterations):
            settled = self.holds(state)
            step = self.step(state, scales, per_capita)
            if settled:
                better = np.where(state == 0, 0, state + scales * step)
                return better if abs(step).max() < 1e-6 and self.holds(better) else state
            if not np.isfinite(step).all():
                return None
            state = state + scales * step
            # Newton's method only nears a field that vanishes, and nearness has no scale there.
            snapped = np.where(abs(state) < 1e-14 * scales, 0, state)
            state = snapped if (snapped != state).any() and self.holds(snapped) else state
        return None

    def settled(self, states: Array, deadline: Deadline, iterations: int = 120) -> Array:
        """The equilibria reached from far away. Densities move by factors, so they keep their sign or stay zero."""
        is_density, found = self.kinetics.is_density, [states[:0]]
        floors = np.where(is_density, 0, abs(states))
        for _ in range(iterations):
            if not len(states) or deadline.passed:
                break
            scales = np.maximum(abs(states), floors)
            step = self.step(states, scales)
            length = abs(step).max(axis=-1)
            done = self.holds(states) & ~(length > 1e-5)
            step = step / np.maximum(1, length / 2)[:, None]
            moved = np.where(
                is_density, states * np.where(step > -0.5, 1 + step, np.exp(2 * step + 1) / 2), states + scales * step
            )
            moved = np.where(abs(moved) < 1e-14 * floors, 0, moved)
            found.append(np.where(self.holds(moved[done])[:, None], moved[done], states[done]))
            going = ~done & (length > 1e-17) & (abs(moved) < 1e100).all(axis=-1)
            states, floors = moved[going], floors[going]
        return np.concatenate(found)
