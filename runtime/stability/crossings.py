"""Where a growth rate passes through zero along a path."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .growth import Wave, leading, uniform_wave
from .linear import Linearisation
from .path import Lost, Path

Waves = Callable[[Linearisation], list[Wave]]
"""The perturbations that count."""
ABSENT = Wave(1.0, complex(-1e100), 0.0)
"""Stands for a kind of wave that the dispersion curve has no peak of."""


@dataclass(frozen=True)
class Crossing:
    """`loses` is true if the growth rate turns positive in the direction of the path.

    `manner` is "smooth", "fold" where the state ends instead, or "jump" where the rate leaps over zero.
    """

    position: float
    linear: Linearisation
    wave: Wave
    loses: bool
    manner: str = "smooth"


class Watch:
    """The growth rates along a path."""

    def __init__(self, path: Path, waves: Waves) -> None:
        self.path, self._waves = path, waves
        self._seen: dict[float, list[Wave]] = {}

    def waves(self, position: float) -> list[Wave]:
        if position not in self._seen:
            self._seen[position] = self._waves(self.path.linear(position))
        return self._seen[position]

    def wave(self, position: float) -> Wave:
        return leading(self.waves(position))

    def crossings(self, positions: list[float]) -> Iterator[Crossing]:
        """In the order of the path, from the signs at these positions."""
        ends = ((self.path.beginning, self.path.positions[0]), (self.path.ending, self.path.positions[-1]))
        # Within rounding of a fold the two states that meet there cannot be told apart.
        blur = [(end, 1e-9 * max(abs(end), 1e-3 * abs(ends[1][1] - ends[0][1]))) for how, end in ends if how == "fold"]
        signed = [p for p in positions if all(abs(p - end) > width for end, width in blur) and self.wave(p).sign]
        if self.path.beginning == "fold" and signed:
            yield from self._fold(self.path.positions[0], signed[0], loses=False)
        for a, b in pairwise(signed):
            if self.wave(a).sign != self.wave(b).sign and (crossing := self._located(a, b, 0)):
                yield crossing
        if self.path.ending == "fold" and signed:
            yield from self._fold(self.path.positions[-1], signed[-1], loses=True)

    def _fold(self, end: float, beside: float, loses: bool) -> Iterator[Crossing]:
        first = self.waves(end)[0]
        if self.wave(beside).sign < 0 and first.wavenumber == 0:
            wave = Wave(0.0, 0j, 0.0, mode=first.mode)
            yield Crossing(self.path.fold_position(end), self.path.linear(end), wave, loses, "fold")

    def departure(self, positions: list[float]) -> Crossing | None:
        """The first growth after a stretch on which the state is neutral, as a centre is."""
        for a, b in pairwise(positions):
            stretch = abs(a - positions[0]) > 1e-3 * abs(positions[-1] - positions[0])
            if self.wave(a).sign > 0:
                break
            if stretch and self.wave(b).sign > 0:
                return self._located(a, b, 1)
        return None

    def _located(self, a: float, b: float, doubts: int) -> Crossing | None:
        from scipy.optimize import brentq

        def excess(position: float) -> float:
            wave = self.wave(position)
            return wave.growth - doubts * wave.error_bound - (1e-300 if doubts else 0)

        for _ in range(10):
            if all(self.wave(p) is not ABSENT for p in (a, b)):
                break
            middle = (a + b) / 2
            a, b = (middle, b) if (self.wave(middle).sign > 0) == (self.wave(a).sign > 0) else (a, middle)
        else:
            return None  # The peak is growing already when it first appears.
        root = brentq(excess, a, b, xtol=1e-15 * abs(b - a), rtol=1e-15, maxiter=200, disp=False)
        linear, loses = self.path.linear(root), self.wave(b).sign > 0
        # A field that changes sign on the path may well do so here, where the state meets one without that field.
        states = np.array(self.path.states)
        sizes = np.where(states.min(axis=0) < 0, abs(states).max(axis=0), 0)
        if (linear.state < -1e-7 * sizes)[linear.balance.kinetics.is_density].any():
            return None
        linear = replace(linear, state=np.where(abs(linear.state) < 1e-11 * sizes, 0, linear.state))
        # The wave that crosses is the one that grows just past the root, not a neutral one beside it.
        low, high = sorted((root, b if loses else a))
        past = min((p for p in self._seen if low <= p <= high and self.wave(p).sign > 0), key=lambda p: abs(p - root))
        wave = self.wave(past if doubts else root)
        jumps = abs(wave.growth) > 1e-4 * max(abs(excess(a)), abs(excess(b))) + 1e3 * wave.error_bound and not doubts
        return Crossing(root, linear, self.wave(past) if jumps else wave, loses, "jump" if jumps else "smooth")

    def with_windows(self, positions: list[float]) -> list[float]:
        """The positions, and one more in each window of the other sign that lies hidden between them.

        A window shows as a growth rate that turns back short of zero. Uniform and patterned waves are watched apart,
        since either may lie flat above the other.
        """
        found = []
        for height in (self._overall, self._uniform, self._patterned):
            heights = [height(p) for p in positions]
            for i, (p, middle) in enumerate(zip(positions, heights, strict=True)):
                sign = self.wave(p).sign
                beside = [j for j in (i - 1, i + 1) if 0 <= j < len(positions)]
                rises = [sign * (heights[j] - middle) for j in beside]
                if sign * middle > 0 and beside and min(rises) >= 0 and 0.05 * abs(middle) < max(rises) < np.inf:
                    found.append(self._extreme(height, sign, positions[min(i, *beside)], positions[max(i, *beside)]))
        return sorted({*positions, *found}, reverse=positions[-1] < positions[0])

    def _overall(self, position: float) -> float:
        return self.wave(position).growth

    def _uniform(self, position: float) -> float:
        return max(uniform_wave(self.path.linear(position)).growth, -1e300)

    def _patterned(self, position: float) -> float:
        return max((w.growth for w in self.waves(position) if w.wavenumber and w.limit is None), default=-1e300)

    def _extreme(self, height: Callable[[float], float], sign: int, a: float, b: float) -> float:
        """Golden-section search towards zero, which stops as soon as the sign has changed."""
        ratio = (5**0.5 - 1) / 2
        c, d = b - ratio * (b - a), a + ratio * (b - a)
        for _ in range(32):
            try:
                if min(nearer := [sign * height(c), sign * height(d)]) < 0:
                    break
            except Lost:
                return a
            if nearer[0] < nearer[1]:
                b, d, c = d, c, d - ratio * (d - a)
            else:
                a, c, d = c, d, c + ratio * (b - c)
        return min((c, d), key=lambda p: sign * height(p))
