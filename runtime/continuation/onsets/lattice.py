"""Spread one equilibrium over a lattice in a plane of two parameters, by following it along the rows and columns."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from kinegen.runtime.continuation.core.arclength import Path
from kinegen.runtime.continuation.core.system import Sample, Steps
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.numerics.arrays import Vector

from .crossings import place_between, watched_path
from .curves import Lead, leads_on
from .waves import all_waves

Node = tuple[int, ...]

_INSET = 1e-4  # As a share of a spacing: the outermost lines keep off the ends, where a model often degenerates.
_SCALES_IN_A_RANGE = 4  # So steps of this many scales over `points` are about as long as the lattice's spacing.
_LONGEST_STEP = 0.5
_BRACKET = 1e-2  # Crossings only lead to curves, so they are located roughly.
_MANY_SCALES = 100  # The values of a range whose ends differ by this factor are spread by their logarithms.


def is_logarithmic(start: float, end: float) -> bool:
    """Whether a range spans so many scales that it is sampled, and drawn, by its logarithm."""
    return start * end > 0 and max(start / end, end / start) >= _MANY_SCALES


@dataclass(eq=False)
class Lattice:
    """`signs` holds that of the fastest growth at each node that the state reaches, and `leads` its crossings."""

    family: Family
    points: int
    signs: dict[Node, int] = field(default_factory=dict)
    leads: list[Lead] = field(default_factory=list)
    places: list[Vector] = field(default_factory=list)  # Of some of its states, to tell their sizes.

    def __post_init__(self) -> None:
        self.axes = [_axis(low, high, self.points) for low, high in self.family.ranges]
        self._followed: set[tuple[Node, int]] = set()  # Each node with the axes along which a line has passed it.
        self._waiting: deque[tuple[Node, int, Path, int]] = deque()  # Each node with its line's axis, path and step.

    def values_at(self, node: Node) -> tuple[float, ...]:
        """The parameter values of a node."""
        return tuple(float(axis[i]) for axis, i in zip(self.axes, node, strict=True))

    def spread(self, seed: Vector) -> None:
        """From any place in the plane. A line through it meets some columns, or else some rows, and so on."""
        for along in (0, 1):
            held_value = seed[self.family.size + 1 - along]
            line = self._line(seed, along)
            if line is None:
                continue
            self._keep(line, seed, along)  # The state may exist in a sliver that no line of the lattice meets.
            for index, step in self._passed(line, along):
                w = self._place(line, step, along, index, held_value)
                if w is not None:
                    self._follow(w, 1 - along, index)
                self._turn_at_every_node()
                if self.signs:
                    return

    def _turn_at_every_node(self) -> None:
        """Leave each line at right angles wherever no line has gone that way yet."""
        while self._waiting:
            node, along, line, step = self._waiting.popleft()
            if (node, 1 - along) not in self._followed:
                w = self._place(line, step, along, node[along], self.values_at(node)[1 - along])
                if w is not None:
                    self._follow(w, 1 - along, node[along])

    def _follow(self, w: Vector, along: int, held_index: int) -> None:
        """Follow the lattice's line through a place, and queue its nodes, unless that line is known."""
        line = self._line(w, along)
        if line is None:
            return
        passed = {((i, held_index) if along == 0 else (held_index, i)): step for i, step in self._passed(line, along)}
        if any((node, along) in self._followed for node in passed):
            return
        self._keep(line, w, along)
        for node, step in passed.items():
            self._followed.add((node, along))
            self.signs.setdefault(node, _sign_on(line.samples[step], line.samples[step + 1]))
            self._waiting.append((node, along, line, step))

    def _keep(self, line: Path, w: Vector, along: int) -> None:
        self.leads += leads_on(self.family, line, along, w[self.family.size + 1 - along])
        self.places.append(w)

    def _line(self, w: Vector, along: int) -> Path | None:
        held = 1 - along
        column = self.family.size + held
        line = self.family.holding(self.family.varied[held], float(w[column]))
        longest_step = min(_LONGEST_STEP, _SCALES_IN_A_RANGE / self.points)
        steps = Steps(first=longest_step / 2, largest=longest_step, bracket=_BRACKET)
        return watched_path(line, np.delete(w, column), all_waves, steps, ends_at_folds=True)

    def _passed(self, line: Path, along: int) -> list[tuple[int, int]]:
        """The index of each value on the axis that a line reaches, with the number of the step that holds it."""
        values = [sample.y[-1] for sample in line.samples]
        found: dict[int, int] = {}
        for step, ends in enumerate(pairwise(values)):
            for index in range(*np.searchsorted(self.axes[along], sorted(ends))):
                found.setdefault(index, step)
        return list(found.items())

    def _place(self, line: Path, step: int, along: int, index: int, held_value: float) -> Vector | None:
        w = place_between(line.samples[step], line.samples[step + 1], self.axes[along][index])
        return None if w is None else np.insert(w, self.family.size + 1 - along, held_value)


def _axis(low: float, high: float, points: int) -> Vector:
    values = (np.geomspace if is_logarithmic(low, high) else np.linspace)(low, high, points)
    values[[0, -1]] += _INSET * (values[[1, -2]] - values[[0, -1]])
    return values


def _sign_on(a: Sample, b: Sample) -> int:
    """That of the fastest growth within a step. A sample at a special point has none of its own."""
    return int((b if a.sign_changes or not a.detail.sign() else a).detail.sign())
