"""The vector field in the coordinates in which a cycle is followed.

Densities are followed by their logarithms, so that a trough of 1e-9 is as exact as a peak.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.continuation.equilibria.family import Family, Mask
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.mesh import DEGREE, Orbit, natural


@dataclass(frozen=True, eq=False)
class Flow:
    """Values have the active fields along their last axis. `signs` are those of an `Orbit`."""

    family: Family
    active: Mask
    signs: Vector
    units: Vector  # For each free field, an amplitude at which the cycle is no longer small.
    home: Vector  # The active fields where the branch began.

    @cached_property
    def inside(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.active)

    def rates(self, values: Vector, p: float) -> tuple[Vector, Vector, Vector]:
        """The rates, their Jacobian, and their derivative by the parameter."""
        family, inside, n = self.family, self.inside, len(self.inside)
        z = self._z(values, p)
        g, gradient = family.equations.first(z)
        logarithmic, state = (self.signs != 0)[:, None], z[inside]
        divided = logarithmic & ~family.equations.factored[inside, None]
        factor, stretch = np.where(divided, 1 / state, 1.0), np.where(logarithmic, state, 1.0)
        rates = g[inside] * factor
        jacobian = gradient[inside[:, None], inside] * factor[:, None]
        jacobian = np.where(logarithmic & (stretch == 0), 0.0, jacobian * stretch)
        jacobian[range(n), range(n)] -= np.where(divided, rates, 0.0)
        by_parameter = gradient[inside, family.columns[-1]] * factor
        shape = values.shape
        return rates.T.reshape(shape), jacobian.transpose(2, 0, 1).reshape(*shape, n), by_parameter.T.reshape(shape)

    def invasion(self, values: Vector, p: float) -> Vector:
        """The Jacobian among the absent fields."""
        equations, outside = self.family.equations, np.flatnonzero(~self.active)
        g, gradient = equations.first(self._z(values, p))
        own = np.eye(len(outside))[..., None] * g[outside]
        block = np.where(equations.factored[outside, None, None], own, gradient[outside[:, None], outside])
        return block.transpose(2, 0, 1).reshape(*values.shape[:-1], len(outside), len(outside))

    def _z(self, values: Vector, p: float) -> Vector:
        w = np.zeros((self.family.size + 1, values.size // len(self.inside)))
        w[self.inside], w[-1] = natural(values, self.signs).reshape(-1, len(self.inside)).T, p
        return self.family.z(w)

    def sizes(self, nodes: Vector) -> tuple[Vector, Vector]:
        """For each field the size of a change that counts as large; and for each node, what its depth adds to that."""
        top, logarithmic = nodes.max(axis=(0, 1)), self.signs != 0
        swing = np.maximum(top - self.home, self.home - nodes.min(axis=(0, 1)))
        swing, units = (swing + np.ptp(nodes, axis=(0, 1))) / 3, self.units[self.inside]
        rarity = np.maximum(np.log(self.family.floors[self.inside]) - top, 0)
        relative = np.minimum(units * np.exp(-np.where(logarithmic, top, 0)) + swing, 1) + rarity / 2
        return np.where(logarithmic, relative, units + swing), np.where(logarithmic, (top - nodes) / 2, 0)

    def orbit(self, nodes: Vector, durations: Vector, p: float) -> Orbit:
        """With all the model's fields, and starting where no density is in a trough: a good start for a simulation."""
        first = int(np.argmax(nodes[:, 0] @ np.abs(self.signs))) if self.signs.any() else 0
        nodes, family = np.roll(nodes, -first, axis=0), self.family
        values, signs = np.zeros((len(nodes), DEGREE, len(family.names))), np.zeros(len(family.names))
        values[..., self.inside], signs[self.inside] = nodes, self.signs
        values[..., family.size :] = family.equations.remainders(self._z(nodes, p)).T.reshape(len(nodes), DEGREE, -1)
        return Orbit(np.roll(durations, -first), values[..., family.order], signs[family.order])


def keeping_sign(family: Family) -> Mask:
    return family.equations.factored | family.densities[: family.size]


def active_fields(family: Family, zero: Mask, w: Vector) -> Mask:
    """All but the zero fields that are extinct. A field that may change its sign is followed even where it is zero."""
    return ~family.invariant(zero & keeping_sign(family), w)


def flow_through(family: Family, active: Mask, state: Vector, units: Vector) -> Flow:
    """Logarithms serve for the fields that cannot change their sign."""
    signs = np.where(keeping_sign(family), np.sign(state), 0.0)
    return Flow(family, active, signs[active], units, np.where(signs != 0, np.log(np.abs(state)), state)[active])
