"""What the continuation asks of a defining system, and the records that pass between the two.

A defining system is N - 1 equations in N unknowns `y`, so its solutions form curves. It does its own linear algebra,
so its matrices may be of any kind. It marks the special points of a curve by test functions, which are continuous
along the curve and change sign there (Kuznetsov, Elements of Applied Bifurcation Theory, chapter 10).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.newton import Linear

# Some of a system's test functions: for each name, the ranks within its group, rising. A lone test has the rank 0.
Ranks = Mapping[str, Sequence[int]]


@dataclass(frozen=True)
class Steps:
    """The limits on steps along a curve. Lengths are measured in the system's own scale."""

    first: float = 0.01
    largest: float = 0.1
    finest: float = 1e-5  # The shortest step that is taken to tell two close zeros of a test apart.
    bracket: float = 4e-4  # Across so short a piece, cubic interpolation is as exact as Newton's method.
    turn: float = 0.2  # The largest angle between successive tangents.
    tolerance: float = 1e-9  # On Newton's last update; the error that is left is about its square.
    most: int = 5000  # The number of steps after which a curve is given up.


@dataclass(frozen=True)
class Bound:
    """The unknown `index` stays at or above `value` if `side` is -1, and at or below it if `side` is +1."""

    index: int
    value: float
    side: int
    end: End


@dataclass(eq=False)
class Diagnostics:
    """What a system reports of one solution: its test functions, its spectrum, and any `detail` of its own.

    Each of `tests` is a number, or an array for a group such as the real parts of the eigenvalues, by rank. Names and
    sizes stay the same along a curve. NaN means not known here. A test smaller than its `noise`, which is zero unless
    given, has no sign. `values` and `floors` are all the tests and their noise, each laid end to end.
    """

    tests: Mapping[str, Any]
    noise: Mapping[str, float]
    spectrum: NDArray[np.complex128]
    detail: Any = None
    values: Vector = field(init=False)
    floors: Vector = field(init=False)

    def __post_init__(self) -> None:
        values: list[float] = []
        floors: list[float] = []
        for name, test in self.tests.items():
            members = test.tolist() if isinstance(test, np.ndarray) else [test]
            values += members
            floors += [self.noise.get(name, 0.0)] * len(members)
        self.values = np.array(values)
        self.floors = np.array(floors)

    def signs(self) -> Vector:
        """The sign of each of `values`, or zero where it has none."""
        return np.where(np.abs(self.values) > self.floors, np.sign(self.values), 0.0)

    def named(self, positions: Iterable[int]) -> Ranks:
        """The names and ranks of the tests at these positions in `values`."""
        labels = [(name, rank) for name, test in self.tests.items() for rank in range(np.size(test))]
        ranks: dict[str, list[int]] = {}
        for position in sorted(positions):
            name, rank = labels[position]
            ranks.setdefault(name, []).append(rank)
        return ranks


@dataclass(frozen=True, eq=False)
class Sample:
    """A solution, with its unit tangent.

    At a special point, `zeros` are the tests that pass through zero, and `jumps` those that change sign without
    vanishing, as at a pole or a corner. So `"fold" in sample.zeros` asks about one test, and
    `sample.zeros.get("real part", ())` gives the ranks within a group.
    """

    system: DefiningSystem
    y: Vector
    tangent: Vector
    diagnostics: Diagnostics
    zeros: Ranks = field(default_factory=dict)
    jumps: Ranks = field(default_factory=dict)

    @property
    def sign_changes(self) -> Ranks:
        """The tests that change sign here, in either way."""
        return union(self.zeros, self.jumps)

    @property
    def spectrum(self) -> NDArray[np.complex128]:
        """The eigenvalues or exponents that the system reported."""
        return self.diagnostics.spectrum

    @property
    def detail(self) -> Any:
        """Whatever else the system reported."""
        return self.diagnostics.detail


def union(first: Ranks, second: Ranks) -> Ranks:
    """The tests that are in either set."""
    return {name: sorted({*first.get(name, ()), *second.get(name, ())}) for name in {**first, **second}}


class DefiningSystem(ABC):
    """The equations of one kind of curve, such as equilibria, folds or cycles."""

    steps = Steps()
    bounds: Sequence[Bound] = ()
    stops: Mapping[str, Sequence[End]] = {}  # The tests at which the curve ends, with the reason for each rank.
    may_close = True  # False if the unknowns change their meaning along the curve.
    may_have_corners = False

    @abstractmethod
    def scale(self, y: Vector) -> Vector:
        """For each unknown, the change that has length 1."""

    @abstractmethod
    def linearise(self, y: Vector, row: Vector) -> Linear | None:
        """The residual at `y`, and a solver for the Jacobian with `row` below it.

        None where the equations are not finite, or that matrix is singular.
        """

    @abstractmethod
    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        """The test functions and the spectrum of a solution.

        `linear` holds at `y`, with a row that points along the tangent. It is None at an exact singularity.
        """

    def accepts(self, y: Vector) -> bool:
        """Whether a solution of the discrete equations is fit to keep. If not, the step is shortened."""
        return True

    def adapt(self, sample: Sample) -> Sample:
        """The same solution in the system that takes the next step, with a new mesh or new reference vectors."""
        return sample

    def longest_step(self, samples: Sequence[Sample]) -> float:
        """The limit on the step that follows these samples."""
        return self.steps.largest

    def obstacle(self, sample: Sample) -> End | None:
        """What in the equations keeps the curve from going on, once every step from this sample has failed."""
        return None

    def termination(self, samples: Sequence[Sample]) -> End | None:
        """A reason to stop at the last of the samples, if there is one."""
        return None
