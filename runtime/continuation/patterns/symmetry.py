"""The reflections, exchanges of axes and shifts that the discrete equations respect, found by trying each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import permutations, product

import numpy as np

from kinegen.runtime.numerics.arrays import Vector

from .problem import Problem

Move = Callable[[Vector], Vector]


def trial_state(problem: Problem, sizes: Vector, chance: np.random.Generator) -> Vector:
    """A state with no symmetry of its own."""
    levels = (sizes * chance.uniform(0.3, 1.2, len(sizes)))[problem.owners]
    return levels * chance.uniform(0.95, 1.05, len(levels))


@dataclass(frozen=True, eq=False)
class Symmetry:
    problem: Problem
    sizes: Vector  # A typical value of each component.

    @cached_property
    def moves(self) -> list[Move]:
        """The identity comes first."""
        cells = self.problem.grid.cells
        orders = [order for order in permutations(range(len(cells))) if tuple(cells[a] for a in order) == cells]
        flips = product((False, True), repeat=len(cells))
        identity, *others = (partial(self._turned, order, flip) for order, flip in product(orders, flips))
        return [identity, *filter(self.respects, others)]

    @cached_property
    def shifts(self) -> tuple[int, ...]:
        """The axes along which a pattern may slide."""
        wrapped = [axis for axis, wraps in enumerate(self.problem.grid.periodic) if wraps]
        return tuple(axis for axis in wrapped if self.respects(partial(np.roll, shift=1, axis=axis + 1)))

    def reflection(self, axis: int) -> Move:
        axes = range(self.problem.grid.ndim)
        return partial(self._turned, tuple(axes), tuple(a == axis for a in axes))

    def _turned(self, order: tuple[int, ...], flips: tuple[bool, ...], state: Vector) -> Vector:
        parts = []
        for n, (_, axis) in enumerate(self.problem.base.components):
            is_vector = not self.problem.is_scalar[n]
            part = state[n - axis + order[axis] if is_vector else n].transpose(order)
            part = np.flip(part, tuple(a for a, flip in enumerate(flips) if flip))
            parts.append(-np.roll(part, -1, axis) if is_vector and flips[axis] else part)  # It lives on upper faces.
        return np.array(parts)

    def moved(self, move: Move, entries: Vector) -> Vector:
        return self.problem.gathered(move(self.problem.spread(entries)))

    def respects(self, move: Move) -> bool:
        problem, (low, high) = self.problem, self.problem.span
        entries = trial_state(problem, self.sizes, np.random.default_rng(0))
        if not self.moved(move, np.ones(len(entries))).all():
            return False
        for p in (low + 0.382 * (high - low), low + 0.854 * (high - low)):
            rate = problem.rate(entries, p)
            defect = problem.rate(self.moved(move, entries), p) - self.moved(move, rate)
            if not np.all(problem.sizes(defect) <= 1e-12 * problem.sizes(rate)):
                return False
        return True

    def slides(self, entries: Vector, units: Vector, least: float, count: int | None = None) -> Vector:
        """Orthonormal columns, in `units`, for the ways in which shifts change a state. Stripes have only one.

        There are `count` of them, or else those that are at least the share `least` of the largest.
        """
        if not self.shifts or count == 0:
            return np.empty((len(entries), 0))
        state, slopes = self.problem.spread(entries / units), []
        for axis in self.shifts:
            along = np.moveaxis(state, axis + 1, -1)
            waves = np.fft.rfft(along)
            slope = np.fft.irfft(1j * np.arange(waves.shape[-1]) * waves, along.shape[-1])
            slopes.append(self.problem.gathered(np.moveaxis(slope, -1, axis + 1)))
        columns, sizes, _ = np.linalg.svd(np.transpose(slopes), full_matrices=False)
        return columns[:, : count or int(np.sum(sizes > max(least * sizes[0], 1e-7 * len(entries) ** 0.5)))]

    def distance(self, a: Vector, b: Vector, scale: Vector) -> float:
        """Between two places, once one is moved as near to the other as the symmetries allow."""
        first, second = (self.problem.spread(y[:-1] / scale[:-1]) for y in (a, b))
        target = self._unshifted(second)
        nearest = min(float(np.linalg.norm(self._unshifted(move(first)) - target)) for move in self.moves)
        return float(np.hypot(nearest, (a[-1] - b[-1]) / scale[-1]))

    def _unshifted(self, state: Vector) -> Vector:
        """What no shift changes. Squaring tells peaks from troughs, which the sizes of the waves alone would not."""
        state, axes = state[self.problem.is_scalar], tuple(axis + 1 for axis in self.shifts)
        if not axes:
            return state
        mean = state.mean(axis=axes, keepdims=True)
        ripple = state - mean
        skewed = ripple + ripple**2 / (np.sqrt(np.mean(ripple**2)) + 1e-300) / 2
        return np.stack([np.abs(np.fft.fftn(skewed, axes=axes, norm="ortho")), np.broadcast_to(mean, state.shape)])
