"""The curves found so far, to tell whether a solution is new."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from kinegen.runtime.continuation.core.arclength import Path
from kinegen.runtime.continuation.core.locate import Arcs
from kinegen.runtime.numerics.arrays import Vector

from .family import Family, Mask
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
        is_known = self.holds_each(sheet, places[::stride], 10 * ON_CURVE).all()
        self._sheets[sheet].append((places, tangents))
        self._room -= len(places)
        return not is_known

    def holds(self, sheet: Hashable, place: Vector, within: float = ON_CURVE) -> bool:
        """Whether a place lies on a known curve of this sheet."""
        return bool(self.holds_each(sheet, place[None], within)[0])

    def holds_each(self, sheet: Hashable, places: Vector, within: float = ON_CURVE) -> Mask:
        """The same for each row of `places`."""
        scales = self._family.scale(places)
        is_held = np.zeros(len(places), bool)
        for samples, tangents in self._sheets[sheet]:
            offsets = (samples - places[:, None]) / scales[:, None]
            distances = _lengths(offsets)
            is_held |= distances.min(axis=1) < within
            # An arc lies within a thin ellipsoid whose foci are its ends, which rules out most of them cheaply.
            chords = _lengths(offsets[:, 1:] - offsets[:, :-1])
            is_near = distances[:, 1:] + distances[:, :-1] < DETOUR * chords + 2 * within
            rows, i = np.nonzero(is_near & (chords > 0) & ~is_held[:, None])
            if len(rows):
                arcs = Arcs((samples[i].T, samples[i + 1].T), (tangents[i].T, tangents[i + 1].T), scales[rows].T)
                is_held[rows[arcs.distance(places[rows].T) < within]] = True
            if is_held.all():
                break
        return is_held


def _lengths(vectors: Vector) -> Vector:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))
