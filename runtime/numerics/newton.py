"""Newton's method: the iteration for one system, and the iteration for many starts at once.

The caller does the linear algebra and measures the update, so that matrices and norms may be of any kind. Convergence
is judged by the lengths of the updates, which do not depend on how the equations are scaled (Deuflhard, Newton Methods
for Nonlinear Problems, 2004).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Array, Vector

STALLING = 0.7  # Even at a double root, each update is half the last. Above this ratio they are only round-off.
DIVERGING = 1.5  # An update this much longer than the last shows that the start was too far from the root.


@dataclass(frozen=True)
class Linear:
    """The equations at one point. `solve` inverts their Jacobian, with one more row below it."""

    residual: Vector
    solve: Callable[[Vector], Vector]
    determinant: Callable[[], float] | None = None  # Any continuous function with the sign of that determinant.

    def update(self) -> Vector:
        """Newton's update, at right angles to the last row."""
        return self.solve(np.append(self.residual, 0.0))


class Step(NamedTuple):
    """The `update` to subtract from an iterate, and its length in the caller's norm."""

    update: Array
    length: float


AT_ROOT = Step(np.zeros(0), 0.0)  # From a caller that knows a root by its residual: the iterate stands as it is.


def newton(
    step_at: Callable[[Array], Step | None],
    start: Array,
    iterations: int,
    tolerance: float = 0.0,
    *,
    stall: float = 0.0,
    max_length: float = math.inf,
    must_contract: bool = False,
    project: Callable[[Array], Array] | None = None,
) -> Array | None:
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
