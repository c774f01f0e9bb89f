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

ON_CURVE = 2e-4  # In units of the scale; above the error of a cubic across the longest step.
MOST_POINTS = 40_000  # A model may have endlessly many branches.
COMPARED = 12  # About so many samples of a curve are looked up, to tell whether it is known.
DETOUR = 1.02  # No arc is longer than its chord by more than this factor, as steps turn so little.


class Atlas:
    """Curves are kept as cubic arcs, so even those that run close together are told apart.

    Only curves on the same sheet are compared: those of one kind, with the same fields absent.
    """

    def __init__(self, family: Family, room: int = MOST_POINTS) -> None:
        self._family = family
        self._room = room
        self._sheets: dict[Hashable, list[tuple[Vector, Vector]]] = defaultdict(list)

    @property
    def full(self) -> bool:
        """Whether so many samples have been added that the search should stop."""
        return self._room <= 0

    def add(self, sheet: Hashable, path: Path) -> bool:
        """Keep a curve, and say whether it is new. It may not be, even though its seed was not recognised."""
        system = system_of(path.samples[0])
        places = np.array([system.place(sample.y) for sample in path.samples])
        tangents = np.array([system.place(sample.tangent) for sample in path.samples])
        stride = max(1, len(places) // COMPARED)
        is_known = all(self.holds(sheet, place, 10 * ON_CURVE) for place in places[::stride])
        self._sheets[sheet].append((places, tangents))
        self._room -= len(places)
        return not is_known

    def holds(self, sheet: Hashable, place: Vector, within: float = ON_CURVE) -> bool:
        """Whether a place lies on a known curve of this sheet."""
        scale = self._family.scale(place)
        for places, tangents in self._sheets[sheet]:
            offsets = (places - place) / scale
            distances = np.sqrt((offsets**2).sum(axis=1))
            if distances.min() < within:
                return True
            # An arc lies within a thin ellipsoid whose foci are its ends, which rules out most of them cheaply.
            chords = np.sqrt(((offsets[1:] - offsets[:-1]) ** 2).sum(axis=1))
            is_near = distances[1:] + distances[:-1] < DETOUR * chords + 2 * within
            for i in np.flatnonzero(is_near & (chords > 0)):
                arc = Arc((places[i], places[i + 1]), (tangents[i], tangents[i + 1]), scale)
                if arc.distance(place) < within:
                    return True
        return False
