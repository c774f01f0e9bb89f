"""The defining system of steady states on a grid.

Each conserved total and each translation adds a condition, and a multiplier to the equations that is zero at a steady
state. For a translation, the condition is that the state differs from a reference at right angles to its translation
mode, like the phase condition of a cycle. The multipliers are eliminated in every solve, so the continuation sees only
the entries and the parameter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from kinegen.runtime.continuation.core.system import DefiningSystem, Diagnostics, Sample, Steps
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.numerics.bordered import Bordered, Factors
from kinegen.runtime.numerics.newton import Linear

from .space import ROUND_OFF, StateSpace
from .stability import leading_spectrum, reaction_rate

MEETS = End("branch", "it ends on another branch")
DRIFTS = End("drift", "the pattern begins to travel, or is too sharp for the grid to let it rest here")

WEAKEST_MODE = 1e-4  # A translation mode below this share of the largest is the error in a state that has none.
SAME_FACTORS = 1e-6  # Across so short a move, a step of refinement makes up for the change in the Jacobian.
NEARBY_FACTORS = 0.03  # Across a corrector's moves, several steps may.
UPDATE_ACCURACY = 1e-5  # Of Newton's update, whose error the next one removes.
SOLVE_ACCURACY = 1e-10  # Of a tangent or a null vector.
NO_TURN = 1e-7  # The error in the parameter's part of the tangent, which comes from a difference quotient.
FOLD_NOISE = 1e-5  # Between widely spaced fronts that part is exponentially small, and its sign means nothing.
NO_FORCE = 1e-6  # As a share of the reactions' rate: the speed below which a pattern is at rest.
BESIDE_FORK = 1e-3  # Far enough along a branch for the determinant to have a sign.


@dataclass(frozen=True)
class _Conditioned(Linear):
    """A linearisation whose Newton update also meets the linear conditions, which `solve` leaves as they are."""

    conditioned_update: Callable[[], Vector] = field(kw_only=True)

    def update(self) -> Vector:
        return self.conditioned_update()


class Patterns(DefiningSystem):
    """Steady states near `reference`, which also fixes where a pattern lies along periodic axes.

    It is held along `count` translation modes, or else along those that are at least the share `least` of the largest.
    The test functions are "fold", the parameter's part of the tangent; the "real part" of each leading eigenvalue; and
    "density", which keeps each density from turning negative.
    """

    steps = Steps(first=0.01, largest=0.1, finest=0.025, bracket=1.5e-3, turn=0.25, tolerance=1e-8, most=500)

    def __init__(
        self, space: StateSpace, reference: Vector, least: float = WEAKEST_MODE, count: int | None = None
    ) -> None:
        self.space = space
        self.family = space.family
        self.reference = reference
        self.units = space.units(reference)
        self.translations = space.symmetry.translation_modes(reference[:-1], self.units, least, count)
        self.bounds = space.family.bounds(len(reference) - 1)
        self.stops = space.stops()

    def scale(self, y: Vector) -> Vector:
        return self.space.scale(y)

    def _equations(self, entries: Vector, p: float) -> Vector:
        """The rates in `units`, then the conditions on the totals, then those on the translations."""
        rates = self.family.rate(entries, p) / self.units
        offsets = (entries - self.reference[:-1]) / self.units
        return np.concatenate([rates, self.space.totals.excess(entries, p), offsets @ self.translations])

    def linearise(self, y: Vector, row: Vector, damping: float = 0.0) -> Linear | None:
        """With `damping`, Newton's update becomes a step of backward Euler, of length 1/damping.

        The Jacobian is factored only if the last factors will not serve. If it is singular, solutions are NaN.
        """
        n = len(y) - 1
        equations = self._equations(y[:-1], y[-1])
        if not np.isfinite(equations).all():
            return None
        parts = cache(lambda: self._derivatives(y, row, damping))

        @cache
        def bordered(reach: float) -> Bordered:
            matrix = parts()[0]
            return Bordered(*parts(), Factors(matrix, self._pins) if damping else self._factors(y, matrix, reach))

        def solve_whole(right: Vector, accuracy: float) -> Vector:
            try:
                solution = None
                if not damping and SAME_FACTORS < self._distance_from_factors(y) < NEARBY_FACTORS:
                    solution = bordered(NEARBY_FACTORS).refined(right, self._bordered_scale(y), accuracy)
                if solution is None:
                    solution = bordered(SAME_FACTORS).solve(right)
            except (RuntimeError, np.linalg.LinAlgError):
                return np.full(n + 1, np.nan)
            return np.append(solution[:n] * self.units, solution[-1])

        conditions_kept = np.zeros(len(equations) - n)
        return _Conditioned(
            residual=equations[:n],
            solve=lambda right: solve_whole(np.concatenate([right[:n], conditions_kept, right[n:]]), SOLVE_ACCURACY),
            determinant=lambda: bordered(SAME_FACTORS).sign(),
            conditioned_update=lambda: solve_whole(np.append(equations, 0.0), UPDATE_ACCURACY),
        )

    def _derivatives(self, y: Vector, row: Vector, damping: float) -> tuple[Any, Vector, Vector, Vector]:
        """The Jacobian, columns for the multipliers and the parameter, rows for the conditions and `row`, a corner."""
        from scipy.sparse import identity

        n = len(y) - 1
        matrix = self.family.jacobian(y, self.units)
        below, above = self.family.difference_points(y[-1])
        by_parameter = (self._equations(y[:-1], above) - self._equations(y[:-1], below)) / (above - below)
        if not np.isfinite(matrix.data.sum() + by_parameter.sum()):
            raise RuntimeError("The derivatives are not finite.")

        conditions = np.hstack([self.space.totals.weights * self.units[:, None], self.translations])
        columns = np.column_stack([conditions / np.linalg.norm(conditions, axis=0), by_parameter[:n]])
        rows = np.vstack([conditions.T, row[:-1] * self.units])
        corner = np.zeros((len(rows), len(rows)))
        corner[:, -1] = [*by_parameter[n:], row[-1]]
        if damping:
            matrix = matrix - damping * identity(n, format="csr")
        return matrix, columns, rows, corner

    def _bordered_scale(self, y: Vector) -> Vector:
        """The scale of the bordered matrix's unknowns: the entries in `units`, the multipliers, and the parameter."""
        n = len(y) - 1
        ignored = np.full(len(self._pins), np.inf)
        return np.concatenate([np.full(n, n**0.5), ignored, [self.family.parameter_scale(y[-1])]])

    @cached_property
    def _pins(self) -> list[int]:
        """An entry for each null vector of the Jacobian; for translations, where the pattern is steepest."""
        from scipy.linalg import qr

        pins = [total.pin for total in self.space.totals.totals]
        count = self.translations.shape[1]
        steepest = qr(self.translations.T, pivoting=True, mode="r")[1][:count].tolist() if count else []
        return [*pins, *(entry + 1 if entry in pins else entry for entry in steepest)]

    def _factors(self, y: Vector, matrix: Any, reach: float) -> Factors:
        """The last factors if they were made within `reach` of `y`, and otherwise those of its Jacobian, `matrix`."""
        recent = self.space.recent
        if recent.factored is None or self._distance_from_factors(y) > reach:
            recent.factored = (y.copy(), self.units, Factors(matrix, self._pins))
        return recent.factored[2]

    def _distance_from_factors(self, y: Vector) -> float:
        """How far `y` lies from the place of the last factors. Infinite if they are not this system's."""
        factored = self.space.recent.factored
        if factored is None or factored[1] is not self.units:
            return math.inf
        return length(y - factored[0], self.scale(y))

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        """The test functions, with the state's LeadingSpectrum as the detail."""
        space = self.space
        matrix = self.family.jacobian(y, self.units)
        translations = space.symmetry.translation_modes(y[:-1], self.units, 0, self.translations.shape[1])
        leading = leading_spectrum(matrix, self.family.owners, len(space.totals), translations, space.recent.spectrum)
        space.recent.spectrum = leading
        space.recent.spectra_computed += 1
        turn = tangent[-1] / self.family.parameter_scale(y[-1])
        tests = {
            "fold": turn if abs(turn) > NO_TURN else 0.0,
            "real part": leading.tests,
            "density": space.density_tests(y),
        }
        noise = {"fold": FOLD_NOISE, "real part": leading.margin, "density": ROUND_OFF}
        return Diagnostics(tests, noise, leading.values, leading)

    def adapt(self, sample: Sample) -> Sample:
        """With the sample as the reference."""
        return replace(sample, system=Patterns(self.space, sample.y, count=self.translations.shape[1]))

    def drifts(self, y: Vector) -> bool:
        """Whether it takes a force to hold the pattern in its place: a multiplier is not zero."""
        if not self.translations.shape[1]:
            return False
        force = np.linalg.norm(self.family.rate(y[:-1], y[-1]) / self.units @ self.translations)
        ripple = np.linalg.norm(self.family.ripple(y[:-1]) / self.units)
        return bool(force > NO_FORCE * ripple * reaction_rate(self.family.jacobian(y, self.units), self.family.owners))

    def termination(self, samples: Sequence[Sample]) -> End | None:
        """A branch ends once its last step has passed a pitchfork, or its pattern drifts, or it runs off."""
        for sample in reversed(samples[:-1]):
            if not sample.sign_changes:
                break
            if is_fork(sample):
                return MEETS
        y = samples[-1].y
        return DRIFTS if self.drifts(y) else self.space.termination(self.family.sizes(y[:-1]), samples)


def is_fork(sample: Sample) -> bool:
    """Whether the branch turns back as the side of a pitchfork does. At a fold the determinant keeps its sign."""
    if "fold" not in sample.sign_changes:
        return False
    system = sample.system
    row = sample.tangent / system.scale(sample.y) ** 2
    product = 1.0
    for offset in (-BESIDE_FORK, BESIDE_FORK):
        linear = system.linearise(sample.y + offset * sample.tangent, row)
        product *= linear.determinant() if linear and linear.determinant else 0.0
    return product < 0
