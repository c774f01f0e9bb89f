"""The defining system of steady states on a grid.

Each conserved total and each shift adds a condition, and a multiplier to the equations that is zero at a steady state.
The multipliers are eliminated in every solve, so the continuation sees only the entries and the parameter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from kinegen.runtime.continuation.core.system import DefiningSystem, Diagnostics, Sample, Steps
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.numerics.bordered import Bordered, Factors
from kinegen.runtime.numerics.newton import Linear

from .problem import Problem
from .stability import Growth, growth_of, pace_of
from .symmetry import Symmetry
from .totals import Totals

ROUND_OFF = 1e-9  # As a share of a field's size.
MEETS = End("branch", "it ends on another branch")
DRIFTS = End("drift", "the pattern begins to travel, or is too sharp for the grid to let it rest here")


@dataclass(eq=False)
class Memory:
    """The latest factors and eigenvalues, kept once as factors are large; and how many states were examined."""

    factored: tuple[Vector, Vector, Factors] | None = None
    growth: Growth | None = None
    examined: int = 0


@dataclass(frozen=True, eq=False)
class Setting:
    """What all branches of a diagram share. Below its floor, a component's scale stops shrinking with it."""

    problem: Problem
    symmetry: Symmetry
    totals: Totals
    floors: Vector
    memory: Memory = field(default_factory=Memory)

    def units(self, y: Vector) -> Vector:
        return (self.problem.sizes(y[:-1]) + self.floors)[self.problem.owners]

    def scale(self, y: Vector) -> Vector:
        """Lengths are root mean squares, so steps do not depend on the number of cells."""
        return np.append(self.units(y) * (len(y) - 1) ** 0.5, self.problem.parameter_scale(y[-1]))

    def densities(self, y: Vector) -> Vector:
        """For each component, a number that is negative only if it is a density with a negative value."""
        problem, shares = self.problem, y[:-1] / self.units(y)
        least = problem.spread(shares).reshape(len(self.floors), -1).min(axis=1)
        return np.where(problem.is_density, np.where(least < -ROUND_OFF, least, problem.means(shares)), 1.0)

    def admits(self, y: Vector) -> bool:
        low, high = self.problem.span
        return bool(low <= y[-1] <= high and self.densities(y).min() >= -ROUND_OFF)

    def cleaned(self, y: Vector) -> Vector:
        """A component that is nothing but round-off becomes zero."""
        is_present = self.problem.sizes(y[:-1]) > ROUND_OFF * self.floors
        return np.where(np.append(is_present[self.problem.owners], True), y, 0.0)

    def is_flat(self, y: Vector, within: float = 1e-7) -> bool:
        ripple = y[:-1] - self.problem.means(y[:-1])[self.problem.owners]
        return bool(self.problem.sizes(ripple / self.units(y)).max() < within)

    def stops(self) -> dict[str, list[End]]:
        names = [f.name for f, _ in self.problem.base.components]
        return {"density": [End("zero", f"{name} reaches zero") for name in names]}

    def runaway(self, sizes: Vector, samples: Sequence[Sample]) -> End | None:
        """`sizes` are those of the components at the last sample."""
        (low, high), name, values = self.problem.span, self.problem.symbol.name, [s.y[-1] for s in samples[-6:]]
        if (sizes > 1e6 * self.floors).any():
            return End("unbounded", "a field grows without bound")
        if len(values) == 6 and any(max(abs(p - end) for p in values) < 1e-5 * (high - low) for end in (low, high)):
            return End("asymptote", f"{name} nears the end of its range")
        return None


class Patterns(DefiningSystem):
    """A pattern that may slide is held where `reference` is, along the columns of `slides`."""

    steps = Steps(first=0.01, largest=0.1, finest=0.025, bracket=1.5e-3, turn=0.25, tolerance=1e-8, most=500)

    def __init__(self, setting: Setting, reference: Vector, least: float = 1e-4, count: int | None = None) -> None:
        self.setting, self.problem, self.reference, self.units = (
            setting,
            setting.problem,
            reference,
            setting.units(reference),
        )
        self.slides = setting.symmetry.slides(reference[:-1], self.units, least, count)
        self.bounds, self.stops = setting.problem.bounds(len(reference) - 1), setting.stops()

    def scale(self, y: Vector) -> Vector:
        return self.setting.scale(y)

    @cached_property
    def _pins(self) -> list[int]:
        from scipy.linalg import qr

        count = self.slides.shape[1]
        steepest = qr(self.slides.T, pivoting=True, mode="r")[1][:count].tolist() if count else []
        return [*self.setting.totals.pivots, *(pin + (pin in self.setting.totals.pivots) for pin in steepest)]

    def _equations(self, entries: Vector, p: float) -> Vector:
        offsets = (entries - self.reference[:-1]) / self.units
        rates = self.problem.rate(entries, p) / self.units
        return np.concatenate([rates, self.setting.totals.excess(entries, p), offsets @ self.slides])

    def linearise(self, y: Vector, row: Vector, damping: float = 0.0) -> Linear | None:
        """With `damping`, Newton's update becomes a step of backward Euler, of length 1/damping."""
        n, equations = len(y) - 1, self._equations(y[:-1], y[-1])
        if not np.isfinite(equations).all():
            return None
        bordered = cache(lambda: self._bordered(y, row, damping))  # Many callers want only the residual.
        residual = equations[:n]

        def solve(right: Vector) -> Vector:
            # The conditions are linear, and belong to the right side of a Newton step alone.
            conditions = equations[n:] * np.array_equal(right[:n], residual) * (right[n] == 0)
            try:
                solution = bordered().solve(np.concatenate([right[:n], conditions, right[n:]]))
            except (RuntimeError, np.linalg.LinAlgError):
                return np.full(n + 1, np.nan)
            return np.append(solution[:n] * self.units, solution[-1])

        return Linear(residual, solve, lambda: bordered().sign())

    def _bordered(self, y: Vector, row: Vector, damping: float) -> Bordered:
        from scipy.sparse import identity

        n, (below, above) = len(y) - 1, self.problem.beside(y[-1])
        matrix = self.problem.jacobian(y, self.units)
        slope = (self._equations(y[:-1], above) - self._equations(y[:-1], below)) / (above - below)
        if not np.isfinite(matrix.data.sum() + slope.sum()):
            raise RuntimeError("The derivatives are not finite.")
        matrix = matrix - damping * identity(n, format="csr") if damping else matrix
        conditions = np.hstack([self.setting.totals.weights * self.units[:, None], self.slides])
        corner = np.zeros((conditions.shape[1] + 1,) * 2)
        corner[:, -1] = [*slope[n:], row[-1]]
        columns = np.column_stack([conditions / np.linalg.norm(conditions, axis=0), slope[:n]])
        rows = np.vstack([conditions.T, row[:-1] * self.units])
        factors = Factors(matrix, self._pins) if damping else self._factors(y, matrix)
        return Bordered(matrix, columns, rows, corner, factors)

    def _factors(self, y: Vector, matrix: Any) -> Factors:
        """Newton's last step moves so little that the factors of the one before will do."""
        memory = self.setting.memory
        if not (memory.factored and memory.factored[1] is self.units) or (
            length(y - memory.factored[0], self.scale(y)) > 1e-6
        ):
            memory.factored = y.copy(), self.units, Factors(matrix, self._pins)
        return memory.factored[2]

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        setting, matrix = self.setting, self.problem.jacobian(y, self.units)
        slides = setting.symmetry.slides(y[:-1], self.units, 0, self.slides.shape[1])
        growth = growth_of(matrix, self.problem.owners, len(setting.totals.pivots), slides, setting.memory.growth)
        setting.memory.growth = growth
        setting.memory.examined += 1
        turn, densities = tangent[-1] / self.problem.parameter_scale(y[-1]), setting.densities(y)
        tests = {"fold": turn * (abs(turn) > 1e-7), "real part": growth.tests, "density": densities}
        # Along a branch of widely spaced fronts these tests are exponentially small, and their signs mean nothing.
        noise = {"fold": 1e-5, "real part": growth.margin, "density": ROUND_OFF}
        return Diagnostics(tests, noise, growth.values, growth)

    def adapt(self, sample: Sample) -> Sample:
        return replace(sample, system=Patterns(self.setting, sample.y, count=self.slides.shape[1]))

    def drifts(self, y: Vector) -> bool:
        """Whether it takes a force to hold the pattern in its place."""
        if not self.slides.shape[1]:
            return False
        force = np.linalg.norm(self._equations(y[:-1], y[-1])[: len(y) - 1] @ self.slides)
        ripple = np.linalg.norm((y[:-1] - self.problem.means(y[:-1])[self.problem.owners]) / self.units)
        return bool(force > 1e-6 * ripple * pace_of(self.problem.jacobian(y, self.units), self.problem.owners))

    def termination(self, samples: Sequence[Sample]) -> End | None:
        for sample in samples[-2::-1]:
            if not sample.sign_changes:
                break
            if is_fork(sample):
                return MEETS
        y = samples[-1].y
        return DRIFTS if self.drifts(y) else self.setting.runaway(self.problem.sizes(y[:-1]), samples)


def is_fork(sample: Sample) -> bool:
    """Whether the branch turns back as the side of a pitchfork does. At a fold the determinant keeps its sign."""
    if "fold" not in sample.sign_changes:
        return False
    system, product = sample.system, 1.0
    for side in (-1e-3, 1e-3):
        linear = system.linearise(sample.y + side * sample.tangent, sample.tangent / system.scale(sample.y) ** 2)
        product *= linear.determinant() if linear and linear.determinant else 0.0
    return product < 0
