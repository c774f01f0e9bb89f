"""Equilibria as a defining system. Folds, Hopf points and branch points add their conditions to it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from kinegen.runtime.continuation.core.corrector import corrected_sample
from kinegen.runtime.continuation.core.system import Bound, DefiningSystem, Diagnostics, Sample
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.newton import Linear

from .family import NEGLIGIBLE, Family, Mask

HUGE = 1e7  # Times the largest value at the seeds.
ASYMPTOTE = 1e-8  # A curve this near the end of a range, which has not landed on it, never will.


class Steady(DefiningSystem):
    """The unknowns are the fields that are present, then the varied parameters. Absent fields are exactly zero."""

    may_have_corners = True
    kind = "equilibrium"

    def __init__(self, family: Family, absent: Mask) -> None:
        self.family, self.equations, self.absent = family, family.equations, absent
        self.present = np.flatnonzero(~absent)
        self.unknowns = np.concatenate([self.present, np.arange(family.size, len(family.columns))])
        self.columns = family.columns[self.unknowns]
        densities = [(place, i) for place, i in enumerate(self.present.tolist()) if family.densities[i]]
        self.bounds = [Bound(place, 0.0, -1, family.vanishing(i)) for place, i in densities]
        self.bounds += family.parameter_bounds(len(self.present))
        self._remainders = [i for i in range(family.size, len(family.names)) if family.densities[i]]
        self.stops = {"remainder": [family.vanishing(i) for i in self._remainders]}

    def place(self, y: Vector) -> Vector:
        w = np.zeros(len(self.family.columns))
        w[self.unknowns] = y
        return w

    def scale(self, y: Vector) -> Vector:
        return self.family.scale(self.place(y))[self.unknowns]

    def conditions(self, y: Vector) -> tuple[Vector, Vector]:
        """The residual and its Jacobian."""
        g, gradient = self.equations.first(self.family.z(self.place(y)))
        return g[self.present], gradient[self.present][:, self.columns]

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

    def diagnostics(
        self, w: Vector, tests: dict[str, Any], noise: dict[str, float], spectrum: dense.Spectrum
    ) -> Diagnostics:
        if self._remainders:
            state = self.family.state(w)
            tests = {"remainder": state[self._remainders] + NEGLIGIBLE * np.abs(state).max(), **tests}
        return Diagnostics(tests, noise, spectrum)

    def termination(self, samples: Sequence[Sample]) -> End | None:
        state = np.abs(self.place(samples[-1].y)[: self.family.size])
        excess = state / np.maximum(self.family.sizes, self.family.floors)
        if excess.max() > HUGE:
            return End("unbounded", f"{self.family.names[int(excess.argmax())]} grows without bound")
        sample, scale = samples[-1], self.scale(samples[-1].y)
        for bound in self.bounds[-2 * len(self.family.varied) :]:
            gap, speed = bound.value - sample.y[bound.index], sample.tangent[bound.index]
            if abs(gap) < ASYMPTOTE * scale[bound.index] and gap * speed > 0:
                return End("asymptote", f"{bound.end.reason} only in the limit")
        return None

    def solve(self, y: Vector, reach: float = 1.0) -> Vector | None:
        """A solution near `y` by shortest Newton updates, which need no direction. None if they do not converge."""
        for _ in range(20):
            try:
                residual, jacobian, scale = self._equilibrated(y)
                update = np.linalg.lstsq(jacobian, residual, rcond=1e-13)[0]
            except np.linalg.LinAlgError:
                return None
            size = float(np.linalg.norm(update))
            y = y - scale * update * min(1.0, reach / max(size, 1e-300))
            if size < 1e-10:
                return y if np.abs(residual).max(initial=0) < 1e-9 else None
        return None

    def start(self, y: Vector) -> Sample | None:
        """The sample at a solution, unless no single curve passes through it."""
        try:
            _, jacobian, scale = self._equilibrated(y)
        except np.linalg.LinAlgError:
            return None
        _, sizes, vectors = np.linalg.svd(jacobian) if len(jacobian) else (None, np.ones(1), np.ones((1, 1)))
        if sizes[-1] < 1e-11:
            return None
        return corrected_sample(
            self, y, scale * vectors[-1] * np.copysign(1, vectors[-1][len(self.present)]), reach=1e-3
        )

    def _equilibrated(self, y: Vector) -> tuple[Vector, Vector, Vector]:
        (residual, jacobian), scale = self.conditions(y), self.scale(y)
        sizes = np.abs(jacobian * scale).max(axis=1, initial=0) + 1e-300
        if not np.isfinite(sizes.sum() + residual.sum()):
            raise np.linalg.LinAlgError
        return residual / sizes, jacobian * scale / sizes[:, None], scale

    def blocks(self, w: Vector) -> tuple[Vector, Vector]:
        """The Jacobian among the present fields and among the absent ones, which hold all its eigenvalues."""
        jacobian = self.family.jacobian(w)
        return jacobian[self.present][:, self.present], jacobian[self.absent][:, : self.family.size][:, self.absent]

    def spectrum(self, w: Vector) -> dense.Spectrum:
        return dense.by_real_part(*map(dense.eigenvalues, self.blocks(w)))


class Equilibria(Steady):
    """Branches of equilibria in one parameter."""

    def __init__(self, family: Family, absent: Mask) -> None:
        super().__init__(family, absent)
        # Where a field that is a factor of its own rate changes sign, the branch crosses one on which it is absent.
        self._signed = np.flatnonzero((self.equations.factored & ~family.densities[: family.size])[self.present])

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        w, scale = self.place(y), self.scale(y)
        spectrum = self.spectrum(w)
        determinant = linear.determinant() if linear and linear.determinant else 0.0
        tests = {
            "determinant": determinant,
            "fold": tangent[-1] / scale[-1],
            "signed field": y[self._signed],
            "real part": spectrum.real,
        }
        noise = {"fold": 1e-10, "real part": dense.noise(spectrum)}
        return self.diagnostics(w, tests, noise, spectrum)

    def on_axis(self, sample: Sample) -> dense.Spectrum:
        """The eigenvalues that cross the imaginary axis at a special point."""
        return sample.spectrum[list(sample.zeros.get("real part", ()))]

    def kinds(self, sample: Sample) -> list[str]:
        """A neutral saddle has no eigenvalue on the axis, and so is never one."""
        crossing = self.on_axis(sample)
        oscillating = np.abs(crossing.imag) > 1e3 * np.abs(crossing.real) + 1e5 * dense.noise(sample.spectrum)
        turns = "fold" in sample.sign_changes
        splits = "determinant" in sample.zeros or "signed field" in sample.zeros
        kinds = ["branch"] if splits or (not turns and not oscillating.all()) else ["fold"] if turns else []
        return kinds + ["hopf"] * bool(oscillating.any())


def is_bounded(family: Family, w: Vector) -> bool:
    return bool(np.all(np.abs(w[: family.size]) < HUGE * np.maximum(family.sizes, family.floors)))


def system_of(sample: Sample) -> Steady:
    assert isinstance(sample.system, Steady)
    return sample.system
