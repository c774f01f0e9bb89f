"""Follow one equilibrium as parameters move along a straight line, until it ends."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.numerics.arrays import Array, nonzero_scales

from .balance import Balance
from .linear import Linearisation, linearise

MAX_CHANGE = 0.25
MAX_STEPS = 5000


class Lost(Exception):
    """The state could not be found again between two points of its path."""


@dataclass
class Path:
    """States at `positions`, which run one way. `balance` gives the equations at a position.

    `ending` is None if the path got where it was sent. Otherwise the state met another and vanished ("fold"), one
    of its densities has just turned negative ("negative"), or it ran off or jumped ("lost"). `beginning` says the
    same of the other end, for a path that was followed both ways.
    """

    balance: Callable[[float], Balance]
    positions: list[float]
    states: list[Array]
    ending: str | None = None
    beginning: str | None = None
    _linear: dict[float, Linearisation] = field(default_factory=dict)

    def scales(self) -> Array:
        """The size of each field lately. It has a floor, so that a field can pass through zero."""
        sizes = np.maximum(abs(self.states[-1]), 1e-2 * abs(np.array(self.states[-8:])).max(axis=0))
        return nonzero_scales(sizes)

    def extend(self, stops: Iterable[float], resolution: float = 1e-14) -> Path:
        """Go through each stop in turn, in steps small enough to stay on this branch."""
        for stop in stops:
            gap = step = stop - self.positions[-1]
            while self.ending is None and (here := self.positions[-1]) != stop:
                # A first, tiny step gives the direction for the secant.
                reach = step if len(self.positions) > 1 else 1e-4 * step
                target = stop if abs(reach) >= abs(stop - here) * (1 - 1e-9) else here + reach
                if target != here and self._advance(target):
                    step *= 2
                elif abs(step := step / 4) < resolution * max(abs(here), 1e-3 * abs(gap)):
                    self.ending = "fold" if self._folds() else "lost"
                if len(self.positions) > MAX_STEPS:
                    self.ending = "lost"
        return self

    def _advance(self, target: float) -> bool:
        last, scales = self.states[-1], self.scales()
        guess = last if len(self.positions) == 1 else self._between(len(self.positions) - 1, target)
        try:
            balance = self.balance(target)
        except KinegenError:
            return False
        state = balance.polished(guess, scales, iterations=8, per_capita=True)
        if state is None or not np.isfinite(balance.kinetics.jacobian(state, balance.values)).all():
            return False
        change, correction = (abs((state - other) / scales) for other in (last, guess))
        # A field that leaves zero, or is about to cross it, has no size of its own to limit its change.
        free = (last == 0) | ((state * last <= 0) & (correction < 0.1))
        if change[~free].max(initial=0) > MAX_CHANGE + 0.5 * (correction.max() < 0.02):
            return False
        if len(self.positions) > 1 and correction.max() > 0.2 * change.max() + 1e-6:
            return False
        self.positions.append(target)
        self.states.append(state)
        if (state / scales)[balance.kinetics.is_density].min(initial=0) < -1e-9:
            self.ending = "negative"
        return True

    def _between(self, i: int, position: float) -> Array:
        (a, b), (first, second) = self.positions[i - 1 : i + 1], self.states[i - 1 : i + 1]
        return second + (second - first) * ((position - b) / (b - a))

    def _folds(self) -> bool:
        """At a fold the state converges, while an eigenvalue goes to zero as the root of the distance."""
        end, last_step = self.positions[-1], abs(self.positions[-1] - self.positions[max(-2, -len(self.positions))])
        before = next((p for p in self.positions[::-1] if abs(p - end) > 1e4 * last_step), self.positions[0])
        near, far = self.linear(end), self.linear(before)
        smallest = [abs(linear.local[0]).min(initial=np.inf) for linear in (near, far)]
        reach = np.maximum(abs(np.array(self.states)).max(axis=0), self.scales())
        return bool(smallest[0] < 0.2 * smallest[1] and abs((near.state - far.state) / reach).max() < 0.1)

    def fold_position(self, end: float) -> float:
        """Rounding blurs the last steps to a fold. The squared determinant, linear there, points to it more exactly."""
        size = max(abs(end), 1e-3 * abs(self.positions[-1] - self.positions[0]))
        near = sorted((p for p in self.positions if 1e-12 < abs(p - end) / size < 1e-8), key=lambda p: abs(p - end))
        pair = [p for p in near if abs(p - end) > 4 * abs(near[0] - end)][:1] + near[:1]
        if len(pair) < 2:
            return end
        far, close = (self.linear(p).local[0] for p in pair)
        ratio = np.prod(np.sort(abs(far)) / np.sort(abs(close))) ** 2
        position = pair[1] + (pair[1] - pair[0]) / (ratio - 1) if ratio > 1 else end
        return float(position) if abs(position - end) < 1e-11 * size else end

    def last_position(self) -> float:
        """Where the state ends. If a density has turned negative, that is short of the last step."""
        if self.ending != "negative":
            return self.positions[-1]
        from scipy.optimize import brentq

        (a, b), sizes = self.positions[-2:], self.scales()
        negative = (self.states[-1] < 0) & self.balance(b).kinetics.is_density

        def lowest(position: float) -> float:
            return float((self._state(self.balance(position), position) / sizes)[negative].min())

        try:
            return a if lowest(a) <= 0 else brentq(lowest, a, b, xtol=1e-9 * abs(b - a))
        except Lost:
            return a

    def linear(self, position: float) -> Linearisation:
        """The linearisation anywhere between the ends."""
        if position not in self._linear:
            balance = self.balance(position)
            self._linear[position] = linearise(balance, self._state(balance, position))
        return self._linear[position]

    def _state(self, balance: Balance, position: float) -> Array:
        side = 1 if self.positions[-1] >= self.positions[0] else -1
        i = bisect_left(self.positions, side * position, key=lambda p: side * p)
        if self.positions[i] == position:
            return self.states[i]
        scales = np.maximum(abs(self.states[i - 1]), abs(self.states[i]))
        state = balance.polished(self._between(i, position), nonzero_scales(scales), per_capita=True)
        if state is None:
            raise Lost
        # Each state found sharpens the guesses after it, which matters where two branches cross.
        self.positions.insert(i, position)
        self.states.insert(i, state)
        return state
