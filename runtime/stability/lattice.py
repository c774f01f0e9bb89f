"""Spread one equilibrium over a lattice in a plane of two parameters, and find its thresholds on the edges."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from kinegen.runtime.numerics.arrays import Array

from .crossings import ABSENT, Crossing, Watch, Waves
from .family import Family, Place
from .growth import Wave, leading, limits, peaks, uniform_wave
from .linear import Linearisation, linearise
from .path import Lost, Path

Node = tuple[int, ...]
Edge = tuple[Node, Node]
RESOLUTION = 1e-11


@dataclass(frozen=True)
class Mark:
    """A point of a threshold curve. It is `primary` if the state is stable on one side of it."""

    place: Place
    wave: Wave
    state: Array
    primary: bool


class Rivals:
    """The three kinds of perturbation whose thresholds make separate curves."""

    def __init__(self) -> None:
        self._patterned = lru_cache(maxsize=4096)(lambda linear: [*peaks(linear), *limits(linear)])
        self.all: tuple[Waves, ...] = (self.uniform, self.stationary, self.travelling)

    def uniform(self, linear: Linearisation) -> list[Wave]:
        return [uniform_wave(linear)]

    def stationary(self, linear: Linearisation) -> list[Wave]:
        return self._of_kind(linear, "turing")

    def travelling(self, linear: Linearisation) -> list[Wave]:
        return self._of_kind(linear, "wave")

    def _of_kind(self, linear: Linearisation, kind: str) -> list[Wave]:
        uniform = uniform_wave(linear).eigenvalue
        # The longest waves count only where they are more than the uniform mode over again.
        waves = [
            wave
            for wave in self._patterned(linear)
            if wave.kind == kind and (wave.limit != 0 or abs(wave.eigenvalue) < 1e-2 * abs(uniform))
        ]
        # Where everything diffuses, the shortest waves are damped too hard to take part in any threshold.
        floor = -10 * abs(np.concatenate([linear.reaction.diagonal(), linear.local[0]])).max()
        return [wave for wave in waves if wave.growth >= floor] or [ABSENT]

    def signs(self, linear: Linearisation) -> list[int]:
        return [leading(waves(linear)).sign for waves in self.all]


class Lattice:
    def __init__(self, family: Family, points: int) -> None:
        self.family, self.rivals, self.points = family, Rivals(), points
        self.axes = [
            (np.geomspace if is_logarithmic(a, b) else np.linspace)(a, b, points) for a, b in family.ranges.values()
        ]
        self.linear: dict[Node, Linearisation] = {}
        self._paths: dict[Edge, Path] = {}
        self._spread(*self._seed())

    def place(self, node: Node) -> Place:
        return tuple(float(axis[i]) for axis, i in zip(self.axes, node, strict=True))

    def coordinates(self, place: Place) -> Array:
        """The place in units of the lattice's steps."""
        orders = [np.argsort(axis) for axis in self.axes]
        return np.array([np.interp(p, axis[o], o) for p, axis, o in zip(place, self.axes, orders, strict=True)])

    def _seed(self) -> tuple[Node, Array]:
        nodes = list(product(range(self.points), repeat=2))
        coarse = sorted({1, self.points // 4, self.points // 2, 3 * self.points // 4, self.points - 2})
        own = tuple(self.family.values[symbol] for symbol in self.family.ranges)
        tries = [self.place(node) for node in product(coarse, repeat=2)]
        origin, state = self.family.seed([*[own] * self.family.holds(own), *tries])
        spot = self.coordinates(origin)
        for node in sorted(nodes, key=lambda node: math.dist(node, spot))[:12]:
            path = self.family.path(origin, state, self.place(node), RESOLUTION)
            if path.ending is None:
                return node, path.states[-1]
        raise Lost

    def _spread(self, seed: Node, state: Array) -> None:
        self.linear[seed] = linearise(self.family.balance(self.place(seed)), state)
        queue = deque([seed])
        while queue:
            node = queue.popleft()
            for other in self._neighbours(node):
                if other not in self.linear and (path := self._path(node, other)).ending is None:
                    self.linear[other] = path.linear(1.0)
                    queue.append(other)

    def _neighbours(self, node: Node) -> list[Node]:
        i, j = node
        return [n for n in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if min(n) >= 0 and max(n) < self.points]

    def _path(self, a: Node, b: Node) -> Path:
        if (a, b) not in self._paths:
            self._paths[a, b] = self.family.path(self.place(a), self.linear[a].state, self.place(b), RESOLUTION)
        return self._paths[a, b]

    def marks(self) -> dict[Edge, list[Mark]]:
        """Each edge is named with its lower node first."""
        found: dict[Edge, list[Mark]] = {}
        for a, linear in self.linear.items():
            for b in self._neighbours(a):
                other = self.linear.get(b)
                if other is None or not _alike(linear.state, other.state):
                    path = self._path(a, b)
                    joined = other is not None and path.ending is None and _alike(path.states[-1], other.state, 1e-6)
                    wanted = not joined or a < b
                else:
                    wanted = a < b and self.rivals.signs(linear) != self.rivals.signs(other)
                if wanted:
                    found.setdefault((min(a, b), max(a, b)), []).extend(self._marks(a, b))
        return found

    def _marks(self, a: Node, b: Node) -> Iterator[Mark]:
        path = self._path(a, b)
        positions = list(path.positions)
        start, end = np.array(self.place(a)), np.array(self.place(b))
        for waves in (
            self.rivals.all if self.linear[a].moves or path.linear(positions[-1]).moves else self.rivals.all[:1]
        ):
            watch = Watch(path, waves)
            try:
                crossings = [c for c in watch.crossings(positions) if c.manner != "jump"]
            except Lost:
                continue
            # A threshold that passes exactly through a node has no sign there, and counts on each edge that meets it.
            for position in {0.0, positions[-1]} if not crossings and path.ending is None else ():
                if not watch.wave(position).sign and watch.wave(1 - position).sign < 0:
                    crossings.append(Crossing(position, path.linear(position), watch.wave(position), True))
            for crossing in crossings:
                others = (leading(w(crossing.linear)).sign for w in self.rivals.all if w != waves)
                place = tuple((start + crossing.position * (end - start)).tolist())
                yield Mark(place, crossing.wave, crossing.linear.state, max(others) <= 0)


def is_logarithmic(start: float, end: float) -> bool:
    return start * end > 0 and max(start / end, end / start) >= 100


def _alike(a: Array, b: Array, tolerance: float = 0.1) -> bool:
    return bool((abs(a - b) <= tolerance * (abs(a) + abs(b))).all())
