"""The curves found so far, to tell whether a solution is new."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from kinegen.runtime.continuation.core.arclength import Path
from kinegen.runtime.continuation.core.locate import Arc
from kinegen.runtime.numerics.arrays import Vector

from .family import Family
from .steady import system_of

ON_CURVE = 2e-4
MOST_POINTS = 40_000  # A model may have endlessly many branches.


class Atlas:
    """Curves are kept as cubic arcs, so even those that run close together are told apart.

    Only curves on the same sheet are compared: those of one kind, with the same fields absent.
    """

    def __init__(self, family: Family, room: int = MOST_POINTS) -> None:
        self._family, self._room = family, room
        self._sheets: dict[Hashable, list[tuple[Vector, Vector]]] = defaultdict(list)

    @property
    def full(self) -> bool:
        return self._room <= 0

    def add(self, sheet: Hashable, path: Path) -> bool:
        """Whether the curve is new. It may not be, even though its seed was not recognised."""
        system = system_of(path.samples[0])
        places = np.array([system.place(sample.y) for sample in path.samples])
        known = all(self.holds(sheet, place, 10 * ON_CURVE) for place in places[:: max(1, len(places) // 12)])
        self._sheets[sheet].append((places, np.array([system.place(sample.tangent) for sample in path.samples])))
        self._room -= len(places)
        return not known

    def holds(self, sheet: Hashable, place: Vector, within: float = ON_CURVE) -> bool:
        scale = self._family.scale(place)
        for places, tangents in self._sheets[sheet]:
            offsets = (places - place) / scale
            distances = np.sqrt((offsets**2).sum(axis=1))
            if distances.min() < within:
                return True
            chords = np.sqrt(((offsets[1:] - offsets[:-1]) ** 2).sum(axis=1))
            for i in np.flatnonzero((distances[1:] + distances[:-1] < 1.02 * chords + 2 * within) & (chords > 0)):
                if Arc((places[i], places[i + 1]), (tangents[i], tangents[i + 1]), scale).distance(place) < within:
                    return True
        return False
