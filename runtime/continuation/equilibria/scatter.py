"""Equilibria from scattered guesses, which find the branches that lie between the sampled parameter values."""

from __future__ import annotations

import numpy as np

from kinegen.runtime.continuation.core.ranges import SHARES, stations
from kinegen.runtime.native.small_arrays import shortest_solutions
from kinegen.runtime.numerics.arrays import Array, Vector
from kinegen.runtime.numerics.newton import OVERFLOWING, RANK, Batch, newton_from_many

from .family import Family, Mask

GUESSES = 240
TOLERANCE = 1e-10  # On both the update and the residual, each in its scale.
ROUND_OFF = 1e-11  # As a share of its scale, a field this small is zero.
KEPT_GAP = 0.2  # An update keeps this share of the way to a bound, so no guess leaves the region.
STUCK = 1e-9  # A guess that has crept this near to a bound is heading for a solution beyond it.


def scattered(family: Family, known: list[Vector], count: int = GUESSES) -> list[Vector]:
    """Equilibria reached from `count` random guesses, with the parameters free to move.

    The shortest Newton update leads to the nearest branch, so even a small isola draws in guesses from far around.
    `known` are equilibria that show which sets of fields can be absent together.
    """
    guesses, absent = _guesses(family, known, count)
    is_free = np.hstack([~absent, np.ones((count, len(family.varied)), bool)])
    return [w for w in _reached(family, guesses, is_free, count) if family.admits(w)]


def scattered_on_lines(
    family: Family, held: int, values: Vector, known: list[list[Vector]], count: int
) -> list[Vector]:
    """As `scattered`, for each of the lines on which the parameter number `held` has one of these values.

    Each line's equilibria are the rows of an array. A density that a total fixes may be negative in them.
    """
    column = family.size + held
    guesses, is_free = [], []
    for value, places in zip(values, known, strict=True):
        line = family.holding(family.varied[held], value)
        on_line, absent = _guesses(line, [np.delete(w, column) for w in places], count)
        guesses.append(np.insert(on_line, column, value, axis=1))
        is_free.append(np.hstack([~absent, np.tile(np.arange(len(family.varied)) != held, (count, 1))]))
    roots = _reached(family, np.concatenate(guesses), np.concatenate(is_free), count)
    return [roots[roots[:, column] == value] for value in values]


def _reached(family: Family, guesses: Vector, is_free: Mask, iterations: int) -> Vector:
    """The equilibria inside the ranges to which the guesses lead, each by moving only its free entries."""
    n = family.size
    lower = np.append(np.where(family.densities[:n], 0, -np.inf), family.ranges[:, 0])
    upper = np.append(np.full(n, np.inf), family.ranges[:, 1])

    def move(w: Vector, change: Vector, scale: Vector, which: Array) -> tuple[Vector, Mask]:
        step = np.maximum(np.minimum(scale * change, (1 - KEPT_GAP) * (w - lower)), (1 - KEPT_GAP) * (w - upper))
        moved = w - step
        is_clear = np.minimum(moved - lower, upper - moved) > STUCK * scale
        return moved, np.asarray((is_clear | ~is_free[which]).all(axis=1))

    _, roots = newton_from_many(lambda w, which: shortest_updates(family, w, is_free[which]), move, guesses, iterations)
    roots = np.where(np.abs(roots) < ROUND_OFF * family.scale(roots), 0, roots)
    return roots[family.inside(roots)]


def shortest_updates(family: Family, w: Vector, is_free: Mask) -> Batch:
    """The Gauss-Newton update of each row of `w`, by the normal equations. A field that is not free is absent."""
    g, gradient = family.equations.first(family.z(w.T))
    scale = family.scale(w)
    updates, misfit = shortest_solutions(g, gradient.take(family.columns, 1), scale * is_free, RANK)
    updates[~(misfit < OVERFLOWING)] = np.nan
    is_root = misfit < TOLERANCE
    is_root[is_root] = np.abs(updates[is_root]).max(axis=1) < TOLERANCE
    return Batch(updates, scale, is_root)


def _guesses(family: Family, known: list[Vector], count: int) -> tuple[Vector, Mask]:
    """Random places, and the fields that are absent at each. They are the same on every call."""
    shape = (count, family.size)
    random = np.random.default_rng(0)

    # The logarithms of the fields lie between their known sizes, give or take a spread; a wide one if some is unknown.
    low, high = np.log(family.floors), np.log(np.maximum(family.sizes, family.floors))
    spread = random.choice([0.3, 1, 3] if family.sizes.all() else [0.5, 2, 8], (count, 1))
    state = np.exp(random.uniform(low, high, shape) + spread * random.normal(size=shape))
    state *= np.where(family.densities[: family.size], 1, random.choice([-1, 1], shape))

    # A third of the guesses lose fields at random, and a quarter lie on faces that are known to hold equilibria.
    absent = family.equations.factored & (random.random(shape) < random.choice([0, 0, 0.4], (count, 1)))
    faces = sorted({tuple(family.absent_at(place)) for place in known})
    if faces:
        absent[::4] = np.array(faces)[random.integers(len(faces), size=len(absent[::4]))]

    # The parameters are spread as the stations are, so that a range of many decades is covered.
    positions = random.uniform(0, 1, (len(family.varied), count)) * (len(SHARES) - 1)
    parameters = [
        np.interp(position, range(len(SHARES)), stations(*span))
        for position, span in zip(positions, family.ranges, strict=True)
    ]
    return np.column_stack([np.where(absent, 0, state), *parameters]), absent
