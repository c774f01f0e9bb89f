"""Newton's method: the iteration for one system, and the iteration for many starts at once.

The caller does the linear algebra and measures the update, so that matrices and norms may be of any kind. Convergence
is judged by the lengths of the updates, which do not depend on how the equations are scaled (Deuflhard, Newton Methods
for Nonlinear Problems, 2004).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .arrays import Array, Vector

Point = TypeVar("Point", Array, float)

STALLING = 0.7  # Even at a double root, each update is half the last. Above this ratio they are only round-off.
DIVERGING = 1.5  # An update this much longer than the last shows that the start was too far from the root.
LONGEST = 2.0  # From a far start, no entry of an update exceeds this many scales.
OVERFLOWING = 1e100  # An iterate or a residual beyond this is lost, as its cube would nearly overflow.
RANK = 1e-13  # For least-squares updates: a singular value below this share of the largest is round-off.


@dataclass(frozen=True)
class Linear:
    """The equations at one point. `solve` inverts their Jacobian, with one more row below it."""

    residual: Vector
    solve: Callable[[Vector], Vector]
    determinant: Callable[[], float] | None = None  # Any continuous function with the sign of that determinant.

    def update(self) -> Vector:
        """Newton's update, at right angles to the last row."""
        return self.solve(np.concatenate([self.residual, [0.0]]))


class Step(NamedTuple):
    """The `update` to subtract from an iterate, and its length in the caller's norm."""

    update: Any
    length: float


AT_ROOT = Step(0.0, 0.0)  # From a caller that knows a root by its residual: the iterate stands as it is.


def newton(
    step_at: Callable[[Point], Step | None],
    start: Point,
    iterations: int,
    tolerance: float = 0.0,
    *,
    stall: float = 0.0,
    max_length: float = math.inf,
    must_contract: bool = False,
    project: Callable[[Point], Point] | None = None,
) -> Point | None:
    """The root that Newton's method reaches from `start`, or None.

    It has converged when `step_at` gives AT_ROOT, when an update is shorter than `tolerance`, or when the updates stop
    shrinking below the length `stall`. It has failed when `step_at` gives None or a length that is not finite; or, with
    `must_contract`, when the updates grow. Longer updates are cut to `max_length`, and `project` amends each iterate.
    """
    y = start
    previous = math.inf
    for _ in range(iterations):
        step = step_at(y)
        if step is AT_ROOT:
            return y
        if step is None or not math.isfinite(step.length):
            return None
        update, length = step
        y = y - (update * (max_length / length) if length > max_length else update)
        if project is not None:
            y = project(y)
        if length < tolerance or STALLING * previous < length < stall:
            return y
        if must_contract and length > DIVERGING * previous:
            return None
        previous = length
    return None


class Batch(NamedTuple):
    """For each of many iterates: the update to subtract, in units of `scales`, and whether it is a root already.

    An iterate whose update is NaN is given up, unless it is a root.
    """

    updates: Array
    scales: Array
    is_root: Array


def newton_from_many(
    batch_at: Callable[[Array, Array], Batch],
    move: Callable[[Array, Array, Array, Array], tuple[Array, Array]],
    starts: Array,
    iterations: int,
) -> tuple[Array, Array]:
    """The roots that Newton's method reaches from the rows of `starts`; and each of them after one more update.

    All rows advance together, and each leaves as it converges or is lost. Both functions take the rows that remain,
    with their numbers among the starts last: `batch_at(rows, numbers)` and `move(rows, updates, scales, numbers)`.
    `move` applies the updates, keeping to whatever region the caller needs, and says which rows are worth pursuing.
    """
    rows = starts
    numbers = np.arange(len(starts))
    roots = [starts[:0]]
    updated = [starts[:0]]
    for _ in range(iterations):
        if not len(rows):
            break
        updates, scales, is_root = batch_at(rows, numbers)
        lengths = np.abs(updates).max(axis=1)
        moved, is_viable = move(rows, updates / np.maximum(1, lengths / LONGEST)[:, None], scales, numbers)
        roots.append(rows[is_root])
        updated.append(moved[is_root])
        goes_on = is_viable & ~is_root & np.isfinite(lengths)
        rows = moved[goes_on]
        numbers = numbers[goes_on]
    return np.concatenate(roots), np.concatenate(updated)
