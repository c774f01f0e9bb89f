"""The space in which all branches of a diagram lie: its norm, its symmetries and the totals that it holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.bordered import Factors

from .family import GridFamily
from .stability import LeadingSpectrum
from .symmetry import Symmetry
from .totals import TotalConditions, conserved_on_grid

ROUND_OFF = 1e-9  # As a share of a field's size. The corrector leaves errors up to this.
FLAT = 1e-7  # A ripple below this share of a field's size may be the corrector's error, magnified near a branch point.
HUGE = 1e6  # Times a field's floor.
CREEPING = 1e-5  # As a share of the range. A branch that stays so near an end for several steps will never reach it.
CREEPING_STEPS = 6


@dataclass(eq=False)
class Recent:
    """What the last solves left behind, kept once for all branches as factors are large."""

    factored: tuple[Vector, Vector, Factors] | None = None  # A place, the units of its Jacobian, and the factors.
    spectrum: LeadingSpectrum | None = None
    spectra_computed: int = 0  # The measure of a search's effort.


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The states of a family, and how to measure them. Below its floor, a component's scale stops shrinking with it."""

    family: GridFamily
    symmetry: Symmetry
    totals: TotalConditions
    floors: Vector
    recent: Recent = field(default_factory=Recent)

    def units(self, y: Vector) -> Vector:
        """For each entry, the size of its component."""
        return (self.family.sizes(y[:-1]) + self.floors)[self.family.owners]

    def scale(self, y: Vector) -> Vector:
        """The scale of each unknown. Lengths are root mean squares, so steps do not depend on the number of cells."""
        return np.append(self.units(y) * (len(y) - 1) ** 0.5, self.family.parameter_scale(y[-1]))

    def density_tests(self, y: Vector) -> Vector:
        """For each component, a number that is negative only if it is a density with a negative value.

        While no value is, that number is the mean, since the least value may be round-off all along a branch.
        """
        family = self.family
        shares = y[:-1] / self.units(y)
        least = family.spread(shares).reshape(len(self.floors), -1).min(axis=1)
        return np.where(family.is_density, np.where(least < -ROUND_OFF, least, family.means(shares)), 1.0)

    def admits(self, y: Vector) -> bool:
        """Whether the parameter is in range and no density is negative."""
        low, high = self.family.span
        return bool(low <= y[-1] <= high and self.density_tests(y).min() >= -ROUND_OFF)

    def cleaned(self, y: Vector) -> Vector:
        """The place with zero for each component that is nothing but round-off."""
        is_present = self.family.sizes(y[:-1]) > ROUND_OFF * self.floors
        return np.where(np.append(is_present[self.family.owners], True), y, 0.0)

    def is_flat(self, y: Vector, within: float = FLAT) -> bool:
        """Whether every component is uniform, to within a share of its size."""
        return bool(self.family.sizes(self.family.ripple(y[:-1]) / self.units(y)).max() < within)

    def stops(self) -> dict[str, list[End]]:
        """The ends that the test functions "density" mark."""
        return {"density": [End("zero", f"{field.name} reaches zero") for field, _ in self.family.operator.components]}

    def termination(self, sizes: Vector, samples: Sequence[Sample]) -> End | None:
        """The end of a branch that runs off to infinity. `sizes` are those of the components at the last sample."""
        if (sizes > HUGE * self.floors).any():
            return End("unbounded", "a field grows without bound")
        low, high = self.family.span
        if len(samples) >= CREEPING_STEPS:
            for end in (low, high):
                if max(abs(sample.y[-1] - end) for sample in samples[-CREEPING_STEPS:]) < CREEPING * (high - low):
                    return End("asymptote", f"{self.family.symbol.name} nears the end of its range")
        return None


def state_space(family: GridFamily, places: list[Vector]) -> StateSpace:
    """The space whose scales suit these places. Its totals are held at zero until they are given levels."""
    floors = floors_of(family, places)
    return StateSpace(family, Symmetry(family, 2 * floors), conserved_on_grid(family, 2 * floors), floors)


def floors_of(family: GridFamily, places: list[Vector]) -> Vector:
    """Half of each component's usual size at these places. One that is zero at all of them takes the others'."""
    sizes = np.array([family.sizes(y[:-1]) for y in places])
    round_off = 1e-30 + 1e-13 * sizes.max(axis=1)
    seen = [column[column > round_off] for column in sizes.T]
    floors = np.array([np.median(column) / 2 if len(column) else 0.0 for column in seen])
    floors[floors == 0] = np.median(floors[floors > 0]) if floors.any() else 1.0
    return floors
