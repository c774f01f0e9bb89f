"""The curves found so far, to tell whether a solution is new."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .locate import Arc
from .system import Vector

ON_CURVE = 2e-4


class Atlas:
    """Curves are kept as cubic arcs, so even branches that run close together are told apart."""

    def __init__(self, scale: Callable[[Vector], Vector]) -> None:
        self._scale = scale
        self._curves: list[tuple[Vector, Vector]] = []

    def add(self, places: Vector, tangents: Vector) -> None:
        self._curves.append((places, tangents))

    def holds(self, place: Vector, within: float = ON_CURVE) -> bool:
        scale = self._scale(place)
        for places, tangents in self._curves:
            offsets = (places - place) / scale
            distances = np.sqrt((offsets**2).sum(axis=1))
            if distances.min() < within:
                return True
            chords = np.sqrt(((offsets[1:] - offsets[:-1]) ** 2).sum(axis=1))
            for i in np.flatnonzero((distances[1:] + distances[:-1] < 1.02 * chords + 2 * within) & (chords > 0)):
                if Arc((places[i], places[i + 1]), (tangents[i], tangents[i + 1]), scale).distance(place) < within:
                    return True
        return False

    def repeats(self, places: Vector) -> bool:
        """Whether a whole curve is known, although its seed was not recognised."""
        return all(self.holds(place, 10 * ON_CURVE) for place in places[:: max(1, len(places) // 12)])
