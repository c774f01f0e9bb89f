"""Newton's method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .arrays import Vector


@dataclass(frozen=True)
class Linear:
    """The equations at one point. `solve` inverts their Jacobian, with one more row below it."""

    residual: Vector
    solve: Callable[[Vector], Vector]
    determinant: Callable[[], float] | None = None  # Any continuous function with the sign of that determinant.
