"""The defining system of Hopf points: an equilibrium at which a tracked pair of eigenvalues sums to zero.

The sum and the product of the pair stay smooth where it turns real, so the curve passes regularly into neutral
saddles, and can be stopped exactly there: at the Bogdanov-Takens point, where the product is zero.
"""

from __future__ import annotations

import cmath
import copy
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from kinegen.runtime.continuation.core.system import Diagnostics, Sample
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.newton import Linear

from .family import Family, Mask
from .normal_form import normal_form, oscillating
from .singular import on_imaginary_axis
from .steady import Steady

DOUBLE_ZERO = End("bogdanov-takens", "the frequency falls to zero, and neutral saddles lie beyond")


class Hopfs(Steady):
    may_have_corners = False
    kind = "hopf"

    def __init__(self, family: Family, absent: Mask, w: Vector, frequency: float, active: Mask | None = None) -> None:
        super().__init__(family, absent)
        self.product = frequency**2  # Of the pair, when it was last seen.
        self.active = oscillating(family, absent, w, frequency) if active is None else active
        self._inside = np.flatnonzero(self.active)
        self.stops = {**self.stops, "product": [DOUBLE_ZERO]}

    def conditions(self, y: Vector) -> tuple[Vector, Vector]:
        w, inside = self.place(y), self._inside
        z = self.family.z(w)
        g, gradient = self.equations.first(z)
        hessian = self.equations.hessian(z, gradient, self.equations.second(z))[inside][:, inside][:, :, self.columns]
        pair, _, projector = self._split(w, self.equations.jacobian(z, g, gradient))
        rows = [gradient[self.present][:, self.columns], np.einsum("ji,ijk->k", projector, hessian)]
        return np.append(g[self.present], pair.trace()), np.vstack(rows)

    def _split(self, w: Vector, jacobian: Vector) -> tuple[Vector, Vector, Vector]:
        """The pair's block of the Schur form, the block of the rest, and the projector onto the pair's plane."""
        matrix = jacobian[self._inside][:, self._inside]
        if len(matrix) < 2 or not np.isfinite(matrix.sum()):
            raise np.linalg.LinAlgError
        if len(matrix) == 2:
            return matrix, matrix[:0, :0], np.eye(2)
        scale = self.family.scale(w)[self._inside]
        form, _, real, imaginary, basis, _, _ = lapack.dgees(lambda *_: 0, matrix * scale / scale[:, None])
        values, root, chosen = real + 1j * imaginary, cmath.sqrt(-self.product), np.zeros(len(matrix), np.int32)
        for target in (root, -root):
            chosen[np.argmin(np.where(chosen, np.inf, np.abs(values - target)))] = 1
        form, basis, _, _, count, _, _, failed = lapack.dtrsen(chosen, form, basis, job="N")
        if failed or count != 2:
            raise np.linalg.LinAlgError
        coupling, factor, _ = lapack.dtrsyl(form[:2, :2], form[2:, 2:], form[:2, 2:], isgn=-1)
        projector = basis[:, :2] @ np.hstack([np.eye(2), coupling / factor]) @ basis.T
        return form[:2, :2], form[2:, 2:], projector * scale[:, None] / scale

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        """The pair's product, the first Lyapunov coefficient, and the real parts of the other eigenvalues."""
        w, outside = self.place(y), np.flatnonzero(~self.active)
        jacobian = self.family.jacobian(w)
        try:
            pair, rest, _ = self._split(w, jacobian)
        except np.linalg.LinAlgError:
            pair, rest = np.full((2, 2), np.nan), np.full((len(self._inside) - 2,) * 2, np.nan)
        product = pair[0, 0] * pair[1, 1] - pair[0, 1] * pair[1, 0]
        others = dense.by_real_part(dense.eigenvalues(rest), dense.eigenvalues(jacobian[outside][:, outside]))
        spectrum = dense.by_real_part(others, cmath.sqrt(-product) * np.array([1, -1]))
        form = normal_form(self.family, self.active, w, product**0.5) if product > 0 else None
        tests = {"product": product, "l1": form.l1 if form else np.nan, "real part": others.real}
        noise = {"l1": 100 * form.noise if form else 0.0, "real part": 100 * dense.noise(spectrum)}
        return self.diagnostics(w, tests, noise, spectrum)

    def adapt(self, sample: Sample) -> Sample:
        system = copy.copy(self)
        system.product = sample.diagnostics.tests["product"]
        return replace(sample, system=system)

    def oscillation(self, sample: Sample) -> tuple[float, float | None]:
        """The frequency and the first Lyapunov coefficient."""
        product, l1 = (float(sample.diagnostics.tests[name]) for name in ("product", "l1"))
        if "product" in sample.zeros:
            return 0.0, None
        if not np.isfinite(l1) or "l1" in sample.jumps:
            return max(product, 0.0) ** 0.5, None
        return product**0.5, l1 if abs(l1) > sample.diagnostics.noise["l1"] else 0.0

    def kinds(self, sample: Sample) -> list[str]:
        """l1 also changes sign through poles, which count as jumps and so give no point."""
        if "product" in sample.zeros:
            present = self.equations.factored[self.present] & self.family.densities[self.present]
            at_edge = np.any(np.abs(sample.y / self.scale(sample.y))[: len(present)][present] < 1e-7)
            return [] if at_edge else ["bogdanov-takens"]
        if "real part" in sample.zeros:
            pairs = len(on_imaginary_axis(sample.spectrum))
            return ["double-hopf" if pairs > 1 else "zero-hopf"]
        return ["generalized-hopf"] * ("l1" in sample.zeros)
