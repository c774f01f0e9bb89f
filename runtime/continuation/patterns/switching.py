"""From a branch point to a first solution on each branch that leaves it.

The corrector is started a short way along a null vector, and held to that offset, so it cannot fall back on the known
branch. Where several modes coincide, branches leave along the mixtures that keep some symmetry, by the equivariant
branching lemma (Golubitsky, Stewart and Schaeffer, Singularities and Groups in Bifurcation Theory, volume II, 1988).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, islice

import numpy as np

from kinegen.runtime.continuation.core.corrector import correct_rough_guess
from kinegen.runtime.continuation.records import Point
from kinegen.runtime.numerics.arrays import Vector, length

from .solutions import Solution
from .space import ROUND_OFF, StateSpace
from .steady import Patterns

OFFSETS = (1e-2, 2e-3, 4e-4, 5e-5)  # From a branch point to the first solution; the later ones if the earlier fail.
STRAYED = 6  # A first solution further away than so many offsets is on some other branch.
FAR_PARAMETER = 0.15  # The same for its parameter, in units of that one's scale.
MOST_MODES = 8  # So many waves coincide on a square.
MOST_DIRECTIONS = 16
ALIKE = 0.15  # Directions closer than this angle are one.
PARAMETER_WEIGHT = 0.01  # Branches are told apart by shape, so the parameter's far larger change counts for little.
TWIN_GAP = 5e-3  # As a share of the parameter: the anisotropy of a grid with about ten cells to a wave.
MODE_ERROR = 1e-3  # In a unit mode at a located branch point.
SYMMETRIC = 1e-5  # A state this near to its image has that symmetry.
RESONANT = 0.3  # The skewness of three waves in resonance is 0.8, and that of others is zero.


@dataclass(eq=False)
class BranchPoint:
    """A branch point, `generation` switches away from a seed.

    `taken` has a place at the first offset along each direction in which a known branch leaves.
    """

    space: StateSpace
    solution: Solution
    point: Point
    generation: int
    taken: list[Vector] = field(default_factory=list)
    twins: list[BranchPoint] = field(default_factory=list)

    @property
    def y(self) -> Vector:
        """Its place."""
        return self.solution.y

    def is_twin(self, other: BranchPoint) -> bool:
        """Whether they would be one point but for the grid, whose waves differ slightly with their direction."""
        if other is self or not (self.solution.has_waves and other.solution.has_waves):
            return False
        gap = self.y - other.y
        scale = self.space.scale(self.y)
        return abs(gap[-1]) < TWIN_GAP * max(abs(self.y[-1]), scale[-1]) and length(gap[:-1], scale[:-1]) < OFFSETS[0]

    def take(self, y: Vector) -> None:
        """Record that the branch through a nearby solution is known, here and at the twins."""
        for point in (self, *self.twins):
            point.taken.append(point.beside(point.y, y - point.y))

    def beside(self, y: Vector, direction: Vector) -> Vector:
        """The place that stands for a direction from `y`, in which form directions can be compared under symmetries."""
        direction = np.append(direction[:-1], PARAMETER_WEIGHT * direction[-1])
        return y + OFFSETS[0] * direction / length(direction, self.space.scale(self.y))

    def is_taken(self, direction: Vector) -> bool:
        """Whether a known branch, or an image of one, leaves in this direction."""
        return self._is_among(direction, self.taken)

    def _is_among(self, direction: Vector, places: list[Vector]) -> bool:
        place = self.beside(self.y, direction)
        scale = self.space.scale(self.y)
        return any(self.space.symmetry.distance(place, other, scale) < ALIKE * OFFSETS[0] for other in places)

    def directions(self, most: int = MOST_DIRECTIONS) -> list[Vector]:
        """Unit vectors across the branch: no two are mirror images, and none makes an absent density negative.

        At the tip of a pitchfork, the way on along its side comes last.
        """
        space, family = self.space, self.space.family
        scale = space.scale(self.y)
        units = space.units(self.y)
        along = self.solution.tangent / length(self.solution.tangent, scale)
        is_absent = family.is_density & (family.sizes(self.y[:-1]) < ROUND_OFF / MODE_ERROR * space.floors)
        found: list[Vector] = []
        places: list[Vector] = []
        for mixture in islice(self._mixtures(), MOST_MODES * MOST_DIRECTIONS):
            across = mixture - along * ((mixture / scale) @ (along / scale))
            size = length(across, scale)
            if not size > MODE_ERROR:
                continue
            for direction in (across / size, -across / size):
                is_negative = (direction[:-1] / units)[is_absent[family.owners]].min(initial=0) < -MODE_ERROR
                if not is_negative and not self._is_among(direction, places):
                    found.append(direction)
                    places.append(self.beside(self.y, direction))
            if len(found) >= most:
                break
        if self.solution.is_fork:
            found.append(along)
        return found

    def _mixtures(self) -> Iterator[Vector]:
        """Sums of the modes, with those that keep some symmetry first."""
        symmetry = self.space.symmetry
        scale = self.space.scale(self.y)
        entries = self.y[:-1]
        modes = [mode / length(mode, scale) for mode in self.solution.modes()[:MOST_MODES]]
        if len(modes) > 1 and not self.solution.has_waves:
            for transform in symmetry.transforms[1:]:
                if length(symmetry.transformed(transform, entries) - entries, scale[:-1]) < SYMMETRIC:
                    for mode in modes:
                        image = np.append(symmetry.transformed(transform, mode[:-1]), mode[-1])
                        yield mode + image
                        yield mode - image
        yield from modes
        yield from self._resonant(modes)
        if len(modes) > 3:
            yield np.sum(modes, axis=0)
        for count in (2, 3):
            for first, *others in combinations(modes, count):
                yield first + np.sum(others, axis=0)
                yield first - np.sum(others, axis=0)

    def _resonant(self, modes: list[Vector]) -> Iterator[Vector]:
        """Sums of these waves and the twins' that resonate, as in hexagons: their peaks differ from their troughs."""
        family = self.space.family
        scale = self.space.scale(self.y)
        borrowed = [mode / length(mode, scale) for twin in self.twins for mode in twin.solution.modes()]
        pool = [*modes, *borrowed[:MOST_MODES]]
        for count in (2, 3):
            for chosen in combinations(range(len(pool)), count):
                if not chosen[0] < len(modes) <= chosen[-1]:  # It needs a wave of each sort.
                    continue
                mixture = np.sum([pool[i] for i in chosen], axis=0)
                shares = (mixture / scale)[:-1]
                if np.abs(family.means(shares**3)).max() / family.sizes(shares).max() ** 3 > RESONANT:
                    yield mixture

    def first_solution(self, direction: Vector) -> Vector | None:
        """A solution whose offset along the direction is small, but not zero as on the known branch."""
        scale = self.space.scale(self.y)
        for offset in OFFSETS:
            guess = self.y + offset * direction
            system = Patterns(self.space, guess)
            found = correct_rough_guess(system, guess, direction / scale**2, iterations=12, max_length=50 * offset)
            if found is None:
                continue
            change = found - self.y
            if length(change[:-1], scale[:-1]) > STRAYED * offset or abs(change[-1]) >= FAR_PARAMETER * scale[-1]:
                continue
            if self.space.admits(found) or offset == OFFSETS[-1]:
                return found
        return None
