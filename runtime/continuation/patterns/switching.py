"""From a branch point to a first solution on each branch that leaves it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, islice

import numpy as np

from kinegen.runtime.continuation.core.corrector import correct_rough_guess
from kinegen.runtime.continuation.records import Point
from kinegen.runtime.numerics.arrays import Vector, length

from .stations import Station
from .steady import ROUND_OFF, Patterns, Setting

OFFSETS = (1e-2, 2e-3, 4e-4, 5e-5)  # From a branch point to the first solution; the later ones if the earlier fail.
MOST_DIRECTIONS = 16
ALIKE = 0.15  # Directions closer than this angle are one.


@dataclass(eq=False)
class Junction:
    """A branch point. `taken` has a place at the first offset along each direction that a known branch leaves in."""

    setting: Setting
    station: Station
    point: Point
    generation: int
    taken: list[Vector] = field(default_factory=list)
    twins: list[Junction] = field(default_factory=list)

    def is_twin(self, other: Junction) -> bool:
        """Whether they would be one point but for the grid, whose waves differ slightly with their direction."""
        y, there, scale = self.station.y, other.station.y, self.setting.scale(self.station.y)
        is_close = abs(y[-1] - there[-1]) < 5e-3 * max(abs(y[-1]), scale[-1])
        are_waves = other is not self and self.station.has_waves and other.station.has_waves
        return are_waves and is_close and length((y - there)[:-1], scale[:-1]) < OFFSETS[0]

    def take(self, y: Vector) -> None:
        for junction in (self, *self.twins):
            junction.taken.append(junction.beside(junction.station.y, y - junction.station.y))

    def beside(self, y: Vector, direction: Vector) -> Vector:
        """Branches are told apart by shape, so the parameter's change, which may be far larger, counts for little."""
        direction = np.append(direction[:-1], 0.01 * direction[-1])
        return y + OFFSETS[0] * direction / length(direction, self.setting.scale(self.station.y))

    def is_among(self, direction: Vector, places: list[Vector]) -> bool:
        y, distance = self.station.y, self.setting.symmetry.distance
        place, scale = self.beside(y, direction), self.setting.scale(y)
        return any(distance(place, other, scale) < ALIKE * OFFSETS[0] for other in places)

    def directions(self, most: int = MOST_DIRECTIONS) -> list[Vector]:
        """Unit vectors across the branch: no two are mirror images, and none makes an absent density negative."""
        setting, y, found, places = self.setting, self.station.y, list[Vector](), list[Vector]()
        scale, problem = setting.scale(y), setting.problem
        along = self.station.tangent / length(self.station.tangent, scale)
        absent = (problem.is_density & (problem.sizes(y[:-1]) < 1e3 * ROUND_OFF * setting.floors))[problem.owners]
        for mixture in islice(self._mixtures(), 8 * MOST_DIRECTIONS):
            mixture = mixture - along * ((mixture / scale) @ (along / scale))
            for direction in (mixture, -mixture) if length(mixture, scale) > 1e-3 else ():
                direction = direction / length(direction, scale)
                is_negative = (direction[:-1] / setting.units(y))[absent].min(initial=0) < -1e-3
                if not is_negative and not self.is_among(direction, places):
                    found.append(direction)
                    places.append(self.beside(y, direction))
            if len(found) >= most:
                break
        return [*found, *[along] * self.station.is_fork]

    def _mixtures(self) -> Iterator[Vector]:
        """Where modes coincide, branches leave along the mixtures that keep some symmetry, so those come first."""
        y, symmetry = self.station.y, self.setting.symmetry
        scale = self.setting.scale(y)
        modes = [mode / length(mode, scale) for mode in self.station.modes()[:8]]
        if len(modes) > 1 and not self.station.has_waves:
            for move in symmetry.moves[1:]:
                if length(symmetry.moved(move, y[:-1]) - y[:-1], scale[:-1]) < 1e-5:
                    for mode in modes:
                        image = np.append(symmetry.moved(move, mode[:-1]), mode[-1])
                        yield from (mode + image, mode - image)
        yield from modes
        yield from self._resonant(modes)
        if len(modes) > 3:
            yield np.sum(modes, axis=0)
        for count in (2, 3):
            for first, *others in combinations(modes, count):
                yield from (first + np.sum(others, axis=0), first - np.sum(others, axis=0))

    def _resonant(self, modes: list[Vector]) -> Iterator[Vector]:
        """Hexagons need waves from twins too. Waves in resonance show by a sum whose peaks differ from its troughs."""
        scale, problem = self.setting.scale(self.station.y), self.setting.problem
        borrowed = [mode / length(mode, scale) for twin in self.twins for mode in twin.station.modes()][:8]
        pool = [*modes, *borrowed]
        for chosen in (*combinations(range(len(pool)), 2), *combinations(range(len(pool)), 3)):
            if chosen[0] < len(modes) <= chosen[-1]:
                mixture = np.sum([pool[i] for i in chosen], axis=0)
                shares = (mixture / scale)[:-1]
                skew = np.abs(problem.means(shares**3)).max() / problem.sizes(shares).max() ** 3
                yield from [mixture] if skew > 0.3 else []

    def departure(self, direction: Vector) -> Vector | None:
        """A solution whose offset along the direction is small, but not zero as on the known branch."""
        y, scale = self.station.y, self.setting.scale(self.station.y)
        for offset in OFFSETS:
            guess = y + offset * direction
            found = correct_rough_guess(
                Patterns(self.setting, guess), guess, direction / scale**2, iterations=12, max_length=50 * offset
            )
            if found is None or length((found - y)[:-1], scale[:-1]) > 6 * offset:
                continue
            if abs(found[-1] - y[-1]) < 0.15 * scale[-1] and (self.setting.admits(found) or offset == OFFSETS[-1]):
                return found
        return None
