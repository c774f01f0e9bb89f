"""What the continuation asks of a defining system, and the records that pass between the two.

A defining system is N - 1 equations in N unknowns. It does its own linear algebra, so its matrices may be of any kind.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.newton import Linear


@dataclass(frozen=True)
class Steps:
    """Lengths along a curve, measured in the system's own scale."""

    first: float = 0.01
    largest: float = 0.1
    finest: float = 1e-5  # The shortest step that is taken to tell two close zeros of a test apart.
    bracket: float = 4e-4  # Across so short a piece, cubic interpolation is as exact as Newton's method.
    turn: float = 0.2  # The largest angle between successive tangents.
    tolerance: float = 1e-9  # On Newton's last update; the error that is left is about its square.
    most: int = 5000


@dataclass(frozen=True)
class Bound:
    """The unknown `index` stays at or above `value` if `side` is -1, and at or below it if `side` is +1."""

    index: int
    value: float
    side: int
    end: End


@dataclass(frozen=True)
class Reading:
    """Each test is continuous along the curve and changes sign at a special point; NaN means not known here."""

    tests: Vector
    noise: Vector  # Below these sizes, tests have no sign.
    spectrum: NDArray[np.complex128]
    detail: Any = None


@dataclass(frozen=True, eq=False)
class Sample:
    """A solution, with its unit tangent. At a special point some tests pass through zero, or jump across it."""

    system: System
    y: Vector
    tangent: Vector
    reading: Reading
    crossed: frozenset[int] = field(default_factory=frozenset)
    jumped: frozenset[int] = field(default_factory=frozenset)


class System(ABC):
    steps = Steps()
    bounds: Sequence[Bound] = ()
    stops: Mapping[int, End] = {}  # The tests at whose zeros the curve ends.
    may_close = True  # False if the unknowns change their meaning along the curve.
    may_have_corners = False

    @abstractmethod
    def scale(self, y: Vector) -> Vector:
        """For each unknown, the change that has length 1."""

    @abstractmethod
    def linearise(self, y: Vector, row: Vector) -> Linear | None:
        """None where the equations are not finite, or their Jacobian with `row` is singular."""

    @abstractmethod
    def examine(self, y: Vector, tangent: Vector, linear: Linear | None) -> Reading:
        """`linear` holds at `y`, with a row that points along the tangent. It is None at an exact singularity."""

    def accepts(self, y: Vector) -> bool:
        """Whether a solution of the discrete equations is fit to keep. If not, the step is shortened."""
        return True

    def adapt(self, sample: Sample) -> Sample:
        """The same solution in the system that takes the next step, with a new mesh or new reference vectors."""
        return sample

    def longest_step(self, samples: Sequence[Sample]) -> float:
        return self.steps.largest

    def verdict(self, samples: Sequence[Sample]) -> End | None:
        """A reason to stop at the last of the samples."""
        return None
