"""Equilibria as a defining system. Folds, Hopf points and branch points add their conditions to it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from kinegen.runtime.continuation.core.corrector import corrected_sample
from kinegen.runtime.continuation.core.system import Bound, DefiningSystem, Diagnostics, Sample
from kinegen.runtime.continuation.records import End
from kinegen.runtime.native.small_arrays import RelativeScale
from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import TINY, Vector
from kinegen.runtime.numerics.newton import Linear, Step, newton

from .family import AT_A_KINK, Family, Mask

HUGE = 1e7  # Times the largest value at the seeds.
ASYMPTOTE = 1e-8  # A curve this near the end of a range, which has not reached it, never will.
ITERATIONS = 20  # From a rough guess, whose first updates are cut short.
TOLERANCE = 1e-10  # On the last update, in units of the scale.
RESIDUAL = 1e-9  # Least squares may converge where there is no root. That leaves a scaled residual above this.
SINGULAR = 1e-11  # A singular value of the equilibrated Jacobian that round-off in the solution could account for.
START_REACH = 1e-3  # A seed is a solution already, so the corrector should hardly move it.
FOLD_NOISE = 1e-10  # Along a branch on which the parameter is constant, round-off gives its tangent this much.
JUMP = 1e-3  # As a share of its terms: no continuous rate changes so much so near to an equilibrium.
LOCATED_NOISE = 1e5  # The error in a special point's place moves its eigenvalues by this many times their round-off.


class Jump(End):
    """The end of a curve at a jump in the rates."""


class Steady(DefiningSystem):
    """The condition that the rates vanish, on a face where the `absent` fields are exactly zero.

    The unknowns `y` are the fields that are present, then the varied parameters. A place `w` has the absent ones too.
    """

    may_have_corners = True
    kind = "equilibrium"

    def __init__(self, family: Family, absent: Mask) -> None:
        self.family = family
        self.equations = family.equations
        self.absent = absent
        self.present = np.flatnonzero(~absent)
        self.unknowns = np.concatenate([self.present, np.arange(family.size, len(family.columns))])
        self.columns = family.columns[self.unknowns]
        self._scale = RelativeScale(*(limit[self.unknowns] for limit in family.limits))
        self._missing = np.flatnonzero(absent)
        self.density_bounds = [
            Bound(index, 0.0, -1, family.vanishing(field))
            for index, field in enumerate(self.present.tolist())
            if family.densities[field]
        ]
        self.range_bounds = family.parameter_bounds(len(self.present))
        self.bounds = [*self.density_bounds, *self.range_bounds]
        # A density that a total fixes is no unknown, so a test keeps it positive in place of a bound.
        self._remainders = [i for i in range(family.size, len(family.names)) if family.densities[i]]
        self.stops = {"remainder": [family.vanishing(i) for i in self._remainders]}

    def place(self, y: Vector) -> Vector:
        """The unknowns, with zeros put in for the absent fields."""
        w = np.zeros(len(self.family.columns))
        w[self.unknowns] = y
        return w

    def scale(self, y: Vector) -> Vector:
        return self._scale(y)

    def conditions(self, y: Vector) -> tuple[Vector, Vector]:
        """The residual and its Jacobian."""
        g, gradient = self.equations.first(self.family.z(self.place(y)))
        return g[self.present], dense.part(gradient, self.present, self.columns)

    def _augmented(self, g: Vector, gradient: Vector, value: float, slope: Vector) -> tuple[Vector, Vector]:
        """The conditions from all rates and their derivatives, and one more with its derivatives by the unknowns."""
        jacobian = dense.part(gradient, self.present, self.columns)
        return dense.appended(g[self.present], value), dense.appended(jacobian, slope)

    def linearise(self, y: Vector, row: Vector) -> Linear | None:
        try:
            return dense.bordered(*self.conditions(y), row, self.scale(y))
        except np.linalg.LinAlgError:
            return None

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        raise NotImplementedError

    def kinds(self, sample: Sample) -> list[str]:
        """The kinds of special point that a sample is."""
        raise NotImplementedError

    def _with_remainders(
        self, w: Vector, tests: dict[str, Any], noise: dict[str, float], spectrum: dense.Spectrum
    ) -> Diagnostics:
        """A system's own tests, after those that keep the remainders positive."""
        if self._remainders:
            state = self.family.state(w)
            tests = {"remainder": (state + self.family.slack(state))[self._remainders], **tests}
        return Diagnostics(tests, noise, spectrum)

    def termination(self, samples: Sequence[Sample]) -> End | None:
        """The curve ends where a field grows without bound, or a parameter creeps towards the end of its range."""
        last = samples[-1]
        excess = _relative_sizes(self.family, self.place(last.y))
        if excess.max() > HUGE:
            return End("unbounded", f"{self.family.names[int(excess.argmax())]} grows without bound")
        scale = self.scale(last.y)
        for bound in self.range_bounds:
            gap = bound.value - last.y[bound.index]
            is_approaching = gap * last.tangent[bound.index] > 0
            if is_approaching and abs(gap) < ASYMPTOTE * scale[bound.index]:
                return End("asymptote", f"{bound.end.reason} only in the limit")
        return None

    def obstacle(self, sample: Sample) -> End | None:
        """A curve ends where it meets a jump in the rates."""
        family, w = self.family, self.place(sample.y)
        balance = family.balance(w)
        state = family.state(w)[family.order]
        switches = family.kinks(w)
        nudges = AT_A_KINK * np.diag(state)
        beside = np.concatenate([state + 10 * nudges, state - 10 * nudges])
        if switches and (balance.kinetics.imbalance(beside, balance.values) > JUMP).any():
            return Jump("failed", f"Newton's method cannot cross the jump of {switches[0]}")
        return None

    def solve(self, y: Vector, max_length: float = 1.0) -> Vector | None:
        """A solution near `y`, or None.

        Each update is the shortest that solves the linearised equations (Gauss-Newton), so no direction is needed.
        """

        def step_at(y: Vector) -> Step | None:
            residual, jacobian, scale = self._equilibrated(y)
            update = dense.shortest_solution(jacobian, residual)
            size = float(update.dot(update)) ** 0.5
            if size < TOLERANCE and np.abs(residual).max(initial=0) >= RESIDUAL:
                return None
            return Step(scale * update, size)

        try:
            return newton(step_at, y, ITERATIONS, TOLERANCE, max_length=max_length)
        except np.linalg.LinAlgError:
            return None

    def start(self, y: Vector) -> Sample | None:
        """The sample at a solution, facing the way the first parameter rises. None if no single curve passes there."""
        try:
            _, jacobian, scale = self._equilibrated(y)
        except np.linalg.LinAlgError:
            return None
        direction = np.ones(1)  # With every field absent, the curve is the parameter's axis.
        if len(jacobian):
            _, singular_values, vectors = np.linalg.svd(jacobian)
            if singular_values[-1] < SINGULAR:
                return None
            direction = vectors[-1] * np.copysign(1, vectors[-1][len(self.present)])
        return corrected_sample(self, y, scale * direction, reach=START_REACH)

    def _equilibrated(self, y: Vector) -> tuple[Vector, Vector, Vector]:
        """The residual and the Jacobian by scaled unknowns, with each row's largest entry 1; and the scale."""
        residual, jacobian = self.conditions(y)
        scale = self.scale(y)
        jacobian = jacobian * scale
        row_sizes = np.abs(jacobian).max(axis=1, initial=0) + TINY
        if not dense.is_finite(row_sizes + residual):
            raise np.linalg.LinAlgError
        return residual / row_sizes, jacobian / row_sizes[:, None], scale

    def blocks(self, w: Vector) -> tuple[Vector, Vector]:
        """The Jacobian among the present fields and among the absent ones, which hold all its eigenvalues."""
        jacobian = self.family.jacobian(w)
        return dense.part(jacobian, self.present, self.present), dense.part(jacobian, self._missing, self._missing)

    def spectrum(self, w: Vector) -> dense.Spectrum:
        """The eigenvalues, by falling real part."""
        among_present, among_absent = self.blocks(w)
        return dense.by_real_part(dense.eigenvalues(among_present), dense.eigenvalues(among_absent))


class Equilibria(Steady):
    """Branches of equilibria in one parameter. The test functions are:

    - "determinant", of the Jacobian with the tangent below it, which changes sign at a simple branch point;
    - "fold", the parameter's part of the tangent;
    - "signed field", each field of either sign that is a factor of its own rate, at whose zero the branch crosses
      one on which it is absent;
    - "real part", of each eigenvalue by rank, which also sees crossings that come two at a time.
    """

    def __init__(self, family: Family, absent: Mask) -> None:
        super().__init__(family, absent)
        is_signed = self.equations.factored & ~family.densities[: family.size]
        self._signed = np.flatnonzero(is_signed[self.present])

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        w = self.place(y)
        spectrum = self.spectrum(w)
        tests = {
            "determinant": linear.determinant() if linear and linear.determinant else 0.0,
            "fold": tangent[-1] / self.scale(y)[-1],
            "signed field": y[self._signed],
            "real part": spectrum.real,
        }
        return self._with_remainders(w, tests, {"fold": FOLD_NOISE, "real part": dense.noise(spectrum)}, spectrum)

    def on_axis(self, sample: Sample) -> dense.Spectrum:
        """The eigenvalues that cross the imaginary axis at a special point."""
        return sample.spectrum[list(sample.zeros.get("real part", ()))]

    def kinds(self, sample: Sample) -> list[str]:
        """Whether a sample is a "branch" point or a "fold", and whether it is a "hopf" point.

        A real eigenvalue that crosses where the branch does not turn marks a branch point, even if the determinant
        keeps its sign. A neutral saddle has no eigenvalue on the axis, and so is never taken for a Hopf point.
        """
        crossing = self.on_axis(sample)
        # Round-off can split a double real eigenvalue into a pair, whose two parts are then of like size.
        least_frequency = 1e3 * np.abs(crossing.real) + LOCATED_NOISE * dense.noise(sample.spectrum)
        oscillates = np.abs(crossing.imag) > least_frequency
        kinds = []
        if "determinant" in sample.zeros or "signed field" in sample.zeros:
            kinds.append("branch")
        elif "fold" in sample.sign_changes:
            kinds.append("fold")
        elif not oscillates.all():
            kinds.append("branch")
        if oscillates.any():
            kinds.append("hopf")
        return kinds


def is_bounded(family: Family, w: Vector) -> bool:
    """Whether no field is so large that a branch would be ended there as unbounded."""
    return bool(np.all(_relative_sizes(family, w) < HUGE))


def _relative_sizes(family: Family, w: Vector) -> Vector:
    return np.abs(w[: family.size]) / np.maximum(family.sizes, family.floors)


def system_of(sample: Sample) -> Steady:
    """A sample's system, as the type that it is known to have."""
    assert isinstance(sample.system, Steady)
    return sample.system
