"""The vector field in the coordinates in which a cycle is followed.

Densities are followed by their logarithms, so that a trough of 1e-9 is as exact as a peak. For x = log(u), the rate is
f/u, and a derivative by x is u times that by u.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.continuation.equilibria.family import Family, Mask
from kinegen.runtime.numerics import mesh
from kinegen.runtime.numerics.arrays import Vector


@dataclass(frozen=True, eq=False)
class Flow:
    """The rates of the fields that are `active`, while the rest of the family's free fields are absent.

    Values have the active fields along their last axis, and are held as in an `Orbit` with these `signs`.
    """

    family: Family
    active: Mask
    signs: Vector
    units: Vector  # For each free field, an amplitude at which the cycle is no longer small.
    start: Vector  # The values where the branch began.

    @cached_property
    def indices(self) -> NDArray[np.intp]:
        """Where the active fields lie among the free ones."""
        return np.flatnonzero(self.active)

    @cached_property
    def _logarithmic(self) -> list[int]:
        return np.flatnonzero(self.signs).tolist()

    @cached_property
    def _divided(self) -> list[int]:
        """The logarithmic fields whose rates are not compiled per capita already."""
        return [i for i in self._logarithmic if not self.family.equations.factored[self.indices[i]]]

    def rates(self, values: Vector, p: float) -> Vector:
        """The derivatives of the values by time."""
        z = self._arguments(values, p)
        rates = self.family.equations.first(z)[0][self.indices]
        for i in self._divided:
            rates[i] /= z[self.indices[i]]
        return rates.T.reshape(values.shape)

    def linearised(self, values: Vector, p: float) -> tuple[Vector, Vector, Vector]:
        """The rates, their Jacobian, and their derivative by the parameter."""
        z = self._arguments(values, p)
        g, gradient = self.family.equations.first(z)
        chosen = slice(len(self.active)) if self.active.all() else self.indices  # A slice spares the copies.
        state = z[chosen]
        rates = g[chosen]
        jacobian = gradient[chosen][:, chosen]
        by_parameter = gradient[chosen, self.family.columns[-1]]
        for i in self._divided:
            for part in (rates, jacobian, by_parameter):
                part[i] /= state[i]
        for i in self._logarithmic:
            jacobian[:, i] *= state[i]
            if not state[i].all():  # A density has underflowed, and a derivative by it may be infinite.
                jacobian[:, i, state[i] == 0] = 0.0
        for i in self._divided:
            jacobian[i, i] -= rates[i]
        shape = values.shape
        return rates.T.reshape(shape), jacobian.transpose(2, 0, 1).reshape(*shape, -1), by_parameter.T.reshape(shape)

    def jacobian(self, values: Vector, p: float) -> Vector:
        """The Jacobian among the active fields."""
        return self.linearised(values, p)[1]

    def invasion(self, values: Vector, p: float) -> Vector:
        """The Jacobian among the absent fields. At u = 0, the only derivative of a rate u*g is g, by u itself."""
        equations = self.family.equations
        absent = np.flatnonzero(~self.active)
        g, gradient = equations.first(self._arguments(values, p))
        diagonal = np.eye(len(absent))[..., None] * g[absent]
        block = np.where(equations.factored[absent, None, None], diagonal, gradient[absent[:, None], absent])
        return block.transpose(2, 0, 1).reshape(*values.shape[:-1], len(absent), len(absent))

    def _arguments(self, values: Vector, p: float) -> Vector:
        """What the family's equations take, with a column for each point."""
        w = np.zeros((self.family.size + 1, values.size // len(self.indices)))
        for index, sign, held in zip(self.indices, self.signs, values.reshape(-1, len(self.indices)).T, strict=True):
            w[index] = sign * np.exp(held) if sign else held
        w[-1] = p
        return self.family.z(w)

    def scales(self, nodes: Vector) -> Vector:
        """For each field, the size of a change in a cycle that counts as large.

        That is its unit plus its swing. For a logarithm it is at most 1, unless the field is rare even at its peak.
        """
        low, high = mesh.bounds(nodes)
        is_logarithmic = self.signs != 0
        units = self.units[self.indices]
        departure = np.maximum(high - self.start, self.start - low)
        swing = (departure + (high - low)) / 3  # For a sine wave about the start, its amplitude.
        relative_units = units * np.exp(-np.where(is_logarithmic, high, 0))
        rarity = np.maximum(np.log(self.family.floors[self.indices]) - high, 0)
        return np.where(is_logarithmic, np.minimum(relative_units + swing, 1) + rarity / 2, units + swing)

    def depths(self, nodes: Vector) -> Vector:
        """What each node adds to its field's scale: a deep trough may move far while little else does."""
        return np.where(self.signs != 0, (mesh.bounds(nodes)[1] - nodes) / 2, 0)

    def orbit(self, nodes: Vector, durations: Vector, p: float) -> mesh.Orbit:
        """The cycle with all the model's fields. It starts where no density is in a trough, to suit a simulation."""
        family = self.family
        first = int(np.argmax(nodes[:, 0] @ np.abs(self.signs)))
        nodes = np.roll(nodes, -first, axis=0)
        values = np.zeros((len(nodes), mesh.DEGREE, len(family.names)))
        values[..., self.indices] = nodes
        remainders = family.equations.remainders(self._arguments(nodes, p))
        values[..., family.size :] = remainders.T.reshape(len(nodes), mesh.DEGREE, -1)
        signs = np.zeros(len(family.names))
        signs[self.indices] = self.signs
        return mesh.Orbit(np.roll(durations, -first), values[..., family.order], signs[family.order])


def _keeping_sign(family: Family) -> Mask:
    return family.equations.factored | family.densities[: family.size]


def active_fields(family: Family, zero: Mask, w: Vector) -> Mask:
    """All but the zero fields that are extinct. A field that may change its sign is followed even where it is zero."""
    return ~family.invariant(zero & _keeping_sign(family), w)


def flow_through(family: Family, active: Mask, state: Vector, units: Vector) -> Flow:
    """The flow for a branch that begins at `state`. Logarithms serve for the fields that cannot change their sign."""
    signs = np.where(_keeping_sign(family), np.sign(state), 0.0)
    values = np.where(signs != 0, np.log(np.abs(state)), state)
    return Flow(family, active, signs[active], units, values[active])
