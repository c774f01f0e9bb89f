"""The defining system of Hopf points: an equilibrium at which a tracked pair of eigenvalues sums to zero.

The sum and the product of the pair stay smooth where it turns real, so the curve passes regularly into neutral
saddles, and can be stopped exactly there: at the Bogdanov-Takens point, where the product is zero. If P is the spectral
projector onto the pair's plane, the sum is trace(P J), and its differential is trace(P dJ).
"""

from __future__ import annotations

import cmath
import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from kinegen.runtime.continuation.core.arclength import SHORT_OF
from kinegen.runtime.continuation.core.system import Diagnostics, Sample
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.numerics.newton import Linear

from .family import Family, Mask
from .normal_form import normal_form, oscillating
from .singular import DEFLATION_NOISE, on_imaginary_axis
from .steady import Steady

DOUBLE_ZERO = End("bogdanov-takens", "the frequency falls to zero, and neutral saddles lie beyond")
LAST_STEP = 1e-3  # The shortest to which the steps towards a Bogdanov-Takens point are held.
VANISHED = 1e-7  # As a share of a density's scale; a little above the error in a special point's place.


class Hopfs(Steady):
    """The pair that is tracked is the one nearest to +-i*frequency at the place `w`."""

    may_have_corners = False
    kind = "hopf"

    def __init__(self, family: Family, absent: Mask, w: Vector, frequency: float) -> None:
        super().__init__(family, absent)
        self.product = frequency**2  # Of the pair, when it was last seen.
        self.active = oscillating(family, absent, w, frequency)
        self._inside = np.flatnonzero(self.active)
        self.stops = {**self.stops, "product": [DOUBLE_ZERO]}

    def conditions(self, y: Vector) -> tuple[Vector, Vector]:
        w = self.place(y)
        z = self.family.z(w)
        g, gradient = self.equations.first(z)
        hessian = self.equations.hessian(z, gradient, self.equations.second(z))
        pair, _, projector = self._split(w, self.equations.jacobian(z, g, gradient))
        slope = np.einsum("ji,ijk->k", projector, dense.part(hessian, self._inside, self._inside, self.columns))
        return self._augmented(g, gradient, pair.trace(), slope)

    def _split(self, w: Vector, jacobian: Vector) -> tuple[Vector, Vector, Vector]:
        """The pair's block of the real Schur form, the block of the rest, and the projector onto the pair's plane.

        The form is reordered to put the pair first, and a Sylvester equation removes its coupling to the rest (Golub
        and Van Loan, Matrix Computations, section 7.6).
        """
        matrix = dense.part(jacobian, self._inside, self._inside)
        if len(matrix) < 2 or not dense.is_finite(matrix):
            raise np.linalg.LinAlgError
        if len(matrix) == 2:
            return matrix, matrix[:0, :0], np.eye(2)
        scale = self.family.scale(w)[self._inside]
        form, _, real, imaginary, basis, _, _ = lapack.dgees(lambda *_: 0, matrix * scale / scale[:, None])

        values = real + 1j * imaginary
        last_seen = cmath.sqrt(-self.product)
        chosen = np.zeros(len(matrix), np.int32)
        for target in (last_seen, -last_seen):
            chosen[np.argmin(np.where(chosen, np.inf, np.abs(values - target)))] = 1
        form, basis, _, _, count, _, _, failed = lapack.dtrsen(chosen, form, basis, job="N")
        if failed or count != 2:
            raise np.linalg.LinAlgError

        pair, rest = form[:2, :2], form[2:, 2:]
        coupling, factor, _ = lapack.dtrsyl(pair, rest, form[:2, 2:], isgn=-1)
        projector = basis[:, :2] @ np.hstack([np.eye(2), coupling / factor]) @ basis.T
        return pair, rest, projector * scale[:, None] / scale

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        """The tests are the pair's "product", the coefficient "l1", and each other eigenvalue's "real part"."""
        w = self.place(y)
        jacobian = self.family.jacobian(w)
        try:
            pair, rest, _ = self._split(w, jacobian)
        except np.linalg.LinAlgError:
            pair = np.full((2, 2), np.nan)
            rest = np.full((len(self._inside) - 2, len(self._inside) - 2), np.nan)
        product = pair[0, 0] * pair[1, 1] - pair[0, 1] * pair[1, 0]
        outside = np.flatnonzero(~self.active)
        others = dense.by_real_part(dense.eigenvalues(rest), dense.eigenvalues(dense.part(jacobian, outside, outside)))
        spectrum = dense.by_real_part(others, cmath.sqrt(-product) * np.array([1, -1]))
        form = normal_form(self.family, self.active, w, product**0.5) if product > 0 else None
        tests = {"product": product, "l1": form.l1 if form else np.nan, "real part": others.real}
        noise = {"l1": form.l1_floor if form else 0.0, "real part": DEFLATION_NOISE * dense.noise(spectrum)}
        return self._with_remainders(w, tests, noise, spectrum)

    def adapt(self, sample: Sample) -> Sample:
        """Tracking the pair as it is at the sample."""
        system = copy.copy(self)
        system.product = sample.diagnostics.tests["product"]
        return replace(sample, system=system)

    def longest_step(self, samples: Sequence[Sample]) -> float:
        """l1 has no value beyond a Bogdanov-Takens point, so a step that passes one sees no change in its sign.

        That step is kept short, by nearing the zero of the product in several.
        """
        if len(samples) < 2:
            return self.steps.largest
        before, last = (float(sample.diagnostics.tests["product"]) for sample in samples[-2:])
        if not before > last > 0:
            return self.steps.largest
        distance = last / (before - last) * length(samples[-1].y - samples[-2].y, self.scale(samples[-1].y))
        return min(self.steps.largest, max(SHORT_OF * distance, LAST_STEP))

    def oscillation(self, sample: Sample) -> tuple[float, float | None]:
        """The frequency and the first Lyapunov coefficient. That is None at a pole, and 0 within its round-off."""
        if "product" in sample.zeros:
            return 0.0, None
        frequency = max(float(sample.diagnostics.tests["product"]), 0.0) ** 0.5
        l1 = float(sample.diagnostics.tests["l1"])
        if not np.isfinite(l1) or "l1" in sample.jumps:
            return frequency, None
        return frequency, l1 if abs(l1) > sample.diagnostics.noise["l1"] else 0.0

    def kinds(self, sample: Sample) -> list[str]:
        """The kinds of special point that a sample is. l1 also changes sign through poles, which give no point."""
        if "product" in sample.zeros:
            return [] if self._loses_a_density(sample.y) else ["bogdanov-takens"]
        if "real part" in sample.zeros:
            return ["double-hopf" if len(on_imaginary_axis(sample.spectrum)) > 1 else "zero-hopf"]
        return ["generalized-hopf"] if "l1" in sample.zeros else []

    def _loses_a_density(self, y: Vector) -> bool:
        """A density that is a factor of its rate is a factor of the determinant, which then vanishes with it."""
        is_factor = self.equations.factored[self.present] & self.family.densities[self.present]
        shares = np.abs(y / self.scale(y))[: len(self.present)]
        return bool(np.any(shares[is_factor] < VANISHED))
