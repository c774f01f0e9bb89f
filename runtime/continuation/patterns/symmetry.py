"""The reflections, exchanges of axes and translations that the discrete equations respect, found by trying each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import permutations, product

import numpy as np

from kinegen.runtime.numerics.arrays import TINY, Vector

from .family import GridFamily

Transform = Callable[[Vector], Vector]  # Of a state by component and cell.

COMMUTES = 1e-12  # As a share of the rates: a transform changes only the order of their sums.
NO_SLOPE = 1e-7  # A state whose slope is below this share of its size is flat, and no translation moves it.


def generic_state(family: GridFamily, sizes: Vector, random: np.random.Generator) -> Vector:
    """Entries with no symmetry of their own, near the given size for each component."""
    levels = (sizes * random.uniform(0.3, 1.2, len(sizes)))[family.owners]
    return levels * random.uniform(0.95, 1.05, len(levels))


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The symmetries of a family. `sizes` has a typical value of each component."""

    family: GridFamily
    sizes: Vector

    @cached_property
    def transforms(self) -> list[Transform]:
        """The symmetries of the box that the equations share, with the identity first."""
        shape = self.family.operator.domain.shape
        orders = [order for order in permutations(range(len(shape))) if tuple(shape[a] for a in order) == shape]
        flips = product((False, True), repeat=len(shape))
        identity, *others = (partial(self._reoriented, order, flip) for order, flip in product(orders, flips))
        return [identity, *filter(self.respects, others)]

    @cached_property
    def translation_axes(self) -> tuple[int, ...]:
        """The periodic axes along which a pattern may be moved."""
        wrapped = [axis for axis, wraps in enumerate(self.family.operator.domain.periodic) if wraps]
        return tuple(axis for axis in wrapped if self.respects(partial(np.roll, shift=1, axis=axis + 1)))

    def reflection(self, axis: int) -> Transform:
        """The transform that reverses one axis."""
        axes = range(self.family.operator.domain.ndim)
        return partial(self._reoriented, tuple(axes), tuple(a == axis for a in axes))

    def _reoriented(self, order: tuple[int, ...], flips: tuple[bool, ...], state: Vector) -> Vector:
        """The state with its axes in another order, and then some reversed. Vectors turn with it."""
        flipped = tuple(axis for axis, flip in enumerate(flips) if flip)
        parts = []
        for n, (_, axis) in enumerate(self.family.operator.components):
            is_vector = not self.family.is_scalar[n]
            source = n - axis + order[axis] if is_vector else n
            part = np.flip(state[source].transpose(order), flipped)
            if is_vector and flips[axis]:
                # On a staggered grid it lives on upper faces, which the flip has made lower ones.
                part = -np.roll(part, -1, axis) if self.family.operator.domain.is_staggered else -part
            parts.append(part)
        return np.array(parts)

    def transformed(self, transform: Transform, entries: Vector) -> Vector:
        """The entries of a state's image."""
        return self.family.gathered(transform(self.family.spread(entries)))

    def respects(self, transform: Transform) -> bool:
        """Whether a transform keeps the habitat, and commutes with the rate at a generic state."""
        family = self.family
        entries = generic_state(family, self.sizes, np.random.default_rng(0))
        if not self.transformed(transform, np.ones(len(entries))).all():
            return False
        for p in family.generic_values:
            rate = family.rate(entries, p)
            defect = family.rate(self.transformed(transform, entries), p) - self.transformed(transform, rate)
            if not np.all(family.sizes(defect) <= COMMUTES * family.sizes(rate)):
                return False
        return True

    def translation_modes(self, entries: Vector, units: Vector, least: float, count: int | None = None) -> Vector:
        """Orthonormal columns, in `units`, that span a state's derivatives along the axes of translation.

        There are `count` of them, or else those that are at least the share `least` of the largest: stripes have one.
        """
        if not self.translation_axes or count == 0:
            return np.empty((len(entries), 0))
        state = self.family.spread(entries / units)
        slopes = []
        for axis in self.translation_axes:
            along = np.moveaxis(state, axis + 1, -1)
            waves = np.fft.rfft(along)
            slope = np.fft.irfft(1j * np.arange(waves.shape[-1]) * waves, along.shape[-1])
            slopes.append(self.family.gathered(np.moveaxis(slope, -1, axis + 1)))
        columns, sizes, _ = np.linalg.svd(np.transpose(slopes), full_matrices=False)
        if count is None:
            count = int(np.sum(sizes > max(least * sizes[0], NO_SLOPE * len(entries) ** 0.5)))
        return columns[:, :count]

    def distance(self, a: Vector, b: Vector, scale: Vector) -> float:
        """The distance between two places, once one is moved as near to the other as the symmetries allow."""
        first, second = (self.family.spread(y[:-1] / scale[:-1]) for y in (a, b))
        target = self._invariants(second)
        gaps = (np.linalg.norm(self._invariants(transform(first)) - target) for transform in self.transforms)
        return float(np.hypot(min(gaps), (a[-1] - b[-1]) / scale[-1]))

    def _invariants(self, state: Vector) -> Vector:
        """What no translation changes in the scalar fields: their means, and the moduli of Fourier coefficients.

        Some of the ripple's square is added first. It tells peaks from troughs, which the moduli alone would not.
        """
        state = state[self.family.is_scalar]
        axes = tuple(axis + 1 for axis in self.translation_axes)
        if not axes:
            return state
        mean = state.mean(axis=axes, keepdims=True)
        ripple = state - mean
        skewed = ripple + ripple**2 / (np.sqrt(np.mean(ripple**2)) + TINY) / 2
        return np.stack([np.abs(np.fft.fftn(skewed, axes=axes, norm="ortho")), np.broadcast_to(mean, state.shape)])
