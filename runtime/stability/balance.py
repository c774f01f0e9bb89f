"""The equations of an equilibrium in floating point, and their solution from one state or from many at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinegen.codegen.language.parameters import Values
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.newton import AT_ROOT, OVERFLOWING, RANK, Batch, Step, newton, newton_from_many
from kinegen.runtime.operators.kinetics import Kinetics
from kinegen.runtime.problem.totals import Total, weight_matrix

BALANCED = 1e-13  # A rate below this share of the sizes of its terms is round-off.
FLAT_ROW = 1e-3  # A row of the Jacobian is scaled as if it were at least this share of its equation's terms.
REGULAR = 1e-8  # A scaled Jacobian with a larger determinant is inverted outright.
VANISHED = 1e-14  # As a share of a field's scale.
# The lengths of updates, in units of the scale.
LAST_UPDATE = 1e-6  # At a root, a longer update comes of a singular Jacobian, and would improve nothing.
NEAR_ROOT = 1e-5  # From afar, a state that balances may lie on a flat tail; there its update is longer than this.
NO_MOVE = 1e-15  # Round-off. If the equations do not hold by then, the state is only their least-squares fit.
AT_ZERO = 1e-3  # An update that leaves less than this share of a density leaves this share.


@dataclass(frozen=True)
class Balance:
    """The reaction terms, with each conserved total in place of the equation that it makes redundant.

    Fields lie along the last axis of `states`, which may have any others.
    """

    kinetics: Kinetics
    values: Values
    totals: tuple[Total, ...] = ()

    @cached_property
    def pivots(self) -> list[int]:
        """The equations that totals stand in for."""
        return [total.pivot for total in self.totals]

    @cached_property
    def _weights(self) -> Array:
        return weight_matrix(self.totals, len(self.kinetics.is_density))

    def residual(self, states: Array) -> tuple[Array, Array]:
        """The equations' values, and the sizes of their terms."""
        rates, sizes = self.kinetics.rates(states, self.values)
        for total, weights in zip(self.totals, self._weights, strict=True):
            rates[..., total.pivot] = states @ weights - total.value
            sizes[..., total.pivot] = abs(states) @ abs(weights) + abs(total.value)
        return rates, sizes

    def jacobian(self, states: Array) -> Array:
        """The derivatives of the residual by the fields."""
        jacobian = self.kinetics.jacobian(states, self.values)
        jacobian[..., self.pivots, :] = self._weights
        return jacobian

    def holds(self, states: Array) -> Array:
        """Whether each state is an equilibrium: every equation is zero to within the round-off in its terms."""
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
                divided[..., self.pivots] = False
                jacobian -= np.where(divided, rates / states, 0)[..., None] * np.eye(states.shape[-1])
            jacobian = np.where(scales[..., None, :] == 0, 0, jacobian * scales[..., None, :])
            row_sizes = np.maximum(abs(jacobian).max(axis=-1), FLAT_ROW * sizes)
            row_sizes = np.where(row_sizes > 0, row_sizes, 1)
            return jacobian / row_sizes[..., None], rates / row_sizes

    def _update(self, states: Array, scales: Array, per_capita: bool = False) -> Array:
        """Newton's update in units of `scales`: the shortest if there are many, and NaN if there is none."""
        jacobian, rates = self.linearised(states, scales, per_capita)
        defined = np.asarray(np.isfinite(jacobian).all(axis=(-1, -2)) & np.isfinite(rates).all(axis=-1))
        with np.errstate(all="ignore"):
            update = _least_squares(np.where(defined[..., None, None], jacobian, 0), rates)
        return np.where(defined[..., None] & np.isfinite(update), update, np.nan)

    def polished(self, state: Array, scales: Array, iterations: int = 40, per_capita: bool = False) -> Array | None:
        """The equilibrium that Newton's method reaches from a state near it, if it does.

        `scales` are the fields' sizes, and a scale of zero holds a field still. `per_capita` is as in `linearised`.
        """

        def step_at(state: Array) -> Step:
            if self.holds(state):
                return AT_ROOT
            update = self._update(state, scales, per_capita)
            return Step(scales * update, abs(update).max())

        def with_exact_zeros(state: Array) -> Array:
            """Newton's method only nears a field that vanishes, and nearness has no scale there."""
            snapped = np.where(abs(state) < VANISHED * scales, 0, state)
            return snapped if (snapped != state).any() and self.holds(snapped) else state

        root = newton(step_at, state, iterations, project=with_exact_zeros)
        if root is None:
            return None
        update = self._update(root, scales, per_capita)  # One more gives the last digits.
        better = np.where(root == 0, 0, root - scales * update)
        return better if abs(update).max() < LAST_UPDATE and self.holds(better) else root

    def reached_from(self, starts: Array, per_capita: bool = False, iterations: int = 120) -> Array:
        """The equilibria that Newton's method reaches from the rows of `starts`, which may be far from any.

        A density that would lose more than half of itself shrinks by a factor instead, so it keeps its sign or stays
        zero. That factor continues 1 - update smoothly, as an exponential. One that dwindles away is set to zero, as it
        would never get there. `per_capita` is as in `linearised`.
        """
        is_density = self.kinetics.is_density
        floors = np.where(is_density, 0, abs(starts))

        def batch_at(states: Array, which: Array) -> Batch:
            scales = np.maximum(abs(states), floors[which])
            updates = self._update(states, scales, per_capita)
            return Batch(updates, scales, self.holds(states) & ~(abs(updates).max(axis=1) > NEAR_ROOT))

        def move(states: Array, updates: Array, scales: Array, which: Array) -> tuple[Array, Array]:
            factors = np.where(updates < 0.5, 1 - updates, np.exp(1 - 2 * updates) / 2)
            factors = np.where(abs(updates - 1) < AT_ZERO, AT_ZERO, factors)
            moved = np.where(is_density, states * factors, states - scales * updates)
            moved = np.where(abs(moved) < VANISHED * abs(starts[which]), 0, moved)
            return moved, (abs(updates).max(axis=1) > NO_MOVE) & (abs(moved) < OVERFLOWING).all(axis=1)

        roots, updated = newton_from_many(batch_at, move, starts, iterations)
        return np.where(self.holds(updated)[:, None], updated, roots)


def _least_squares(matrices: Array, right: Array) -> Array:
    """The shortest solution of each system. Most are regular, and spared the singular value decomposition."""
    is_idle = np.asarray(~matrices.any(axis=-1) & ~matrices.any(axis=-2))  # As an absent field is.
    filled = matrices + is_idle[..., None] * np.eye(right.shape[-1])
    is_regular = np.asarray(abs(np.linalg.det(filled)) > REGULAR)
    right = np.where(is_idle, 0, right)[..., None]
    solutions = np.empty(right.shape)
    solutions[is_regular] = np.linalg.solve(filled[is_regular], right[is_regular])
    if not is_regular.all():
        solutions[~is_regular] = np.linalg.pinv(matrices[~is_regular], RANK) @ right[~is_regular]
    return solutions[..., 0]
