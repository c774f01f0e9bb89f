"""Defining systems of folds and branch points, each minimally augmented by a bordered matrix.

To the rates is added one number that vanishes where a matrix is singular (Govaerts, Numerical Methods for Bifurcations
of Dynamical Equilibria, 2000, chapter 4). With one varied parameter each system is square and pins down a point; with
two it is a curve. Throughout, `g` are the compiled rates, and `gradient` and `second` their derivatives.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from kinegen.runtime.continuation.core.system import Diagnostics, Sample
from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import TINY, Vector
from kinegen.runtime.numerics.newton import Linear

from .family import Family, Mask
from .steady import Steady

CUSP_NOISE = 1e-10  # The quadratic coefficient is scaled to be near 1, and is round-off below this.
DEFLATION_NOISE = 100  # Dividing out the zero eigenvalue leaves this many times the usual round-off in the others.
NEAR_ZERO_NOISE = 1e4  # The same for eigenvalues that are computed beside a zero one, with which they may be defective.
AT_BRANCH_POINT = 1e-3  # A fold nearer than this to a branch point, in units of the scale, is that point.
VANISHED = 1e-6  # As a share of a field's scale.
DIFFERENCE = 1e-7  # Of a parameter's scale: near the square root of round-off.
BALANCED = 1e-11  # The largest scaled residual that is still round-off.


@dataclass(frozen=True)
class Borders:
    """Vectors near a matrix's null vectors. With them as a last column and row, it is regular."""

    left: Vector
    right: Vector
    rows: Vector  # The matrix is divided by these, row by row, and multiplied by `columns`.
    columns: Vector

    @classmethod
    def of(cls, matrix: Vector, rows: Vector, columns: Vector, old: Borders | None) -> Borders:
        """Borders for a nearly singular matrix. They face the way of the old ones, so that tests keep their signs."""
        left, right = dense.null_vectors(matrix * columns / rows[:, None])
        if old is not None:
            _, old_left, old_right = old.defect(matrix)
            left = left * np.sign(left @ (old_left * rows))
            right = right * np.sign(right @ (old_right / columns))
        return cls(left, right, rows, columns)

    def matrix(self, matrix: Vector) -> Vector:
        """The scaled matrix with its borders."""
        result = np.zeros((len(matrix) + 1, len(matrix) + 1))
        result[:-1, :-1] = matrix * self.columns / self.rows[:, None]
        result[:-1, -1] = self.left
        result[-1, :-1] = self.right
        return result

    def defect(self, matrix: Vector) -> tuple[float, Vector, Vector]:
        """A number that is zero where the matrix is singular, and the left and right null vectors there.

        It is the last entry of the bordered matrix's inverse, and its differential is -left @ d(matrix) @ right.
        """
        inverse = dense.inverse(self.matrix(matrix))
        return inverse[-1, -1], inverse[-1, :-1] / self.rows, inverse[:-1, -1] * self.columns


def _projected(left: Vector, second: Vector, right: Vector) -> Vector:
    """The derivative of left @ jacobian @ right by each unknown, with both vectors held."""
    return left.dot(right @ second)


def on_imaginary_axis(spectrum: dense.Spectrum) -> list[float]:
    """The frequencies of the complex pairs on the axis, rising.

    A pair counts if its frequency is far above both its real part and the error of a double zero eigenvalue, which is
    the square root of the usual round-off.
    """
    least_frequency = np.maximum(1e5 * np.abs(spectrum.real), 1e6 * dense.noise(spectrum))
    return sorted(spectrum.imag[spectrum.imag > least_frequency].tolist())


class Singular(Steady):
    """Equilibria at which some matrix is singular. Its borders are first taken at the place `w`."""

    may_have_corners = False

    def __init__(self, family: Family, absent: Mask, w: Vector) -> None:
        super().__init__(family, absent)
        self.borders = self._borders(w, None)

    def _borders(self, w: Vector, old: Borders | None) -> Borders:
        n = len(self.present)
        y = w[self.unknowns]
        scale = self.scale(y)
        _, gradient, second = self.derivatives(y)
        # A whole row may vanish at the singularity, so second derivatives count towards its size too.
        curvature = np.abs(second * scale * scale[:n, None]).max(axis=(1, 2))
        row_sizes = np.abs(gradient * scale).max(axis=1) + 0.01 * curvature + TINY
        return Borders.of(gradient[:, :n], row_sizes, scale[:n], old)

    def derivatives(self, y: Vector) -> tuple[Vector, Vector, Vector]:
        """The rates of the present fields; their derivatives by the unknowns; and those again by the present fields."""
        z = self.family.z(self.place(y))
        g, gradient = self.equations.first(z)
        second = self.equations.second(z)
        rows = self.present
        return g[rows], dense.part(gradient, rows, self.columns), dense.part(second, rows, rows, self.columns)

    def adapt(self, sample: Sample) -> Sample:
        """With borders taken at the sample."""
        system = copy.copy(self)
        try:
            system.borders = self._borders(self.place(sample.y), self.borders)
        except np.linalg.LinAlgError:
            return sample
        return replace(sample, system=system)

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        """The tests are the real parts of the eigenvalues, other than the zero one."""
        w = self.place(y)
        spectrum = self.spectrum(w)
        others = np.delete(spectrum, np.argmin(np.abs(spectrum)))
        noise = {"real part": NEAR_ZERO_NOISE * dense.noise(spectrum)}
        return self._with_remainders(w, {"real part": others.real}, noise, spectrum)

    def kinds(self, sample: Sample) -> list[str]:
        """The only special points of a curve of branch points are those where a complex pair crosses the axis."""
        pair_crosses = len(sample.zeros.get("real part", ())) > 1
        return ["zero-hopf"] if pair_crosses and on_imaginary_axis(sample.spectrum) else []


class Folds(Singular):
    """Equilibria at which the Jacobian among the present fields is singular."""

    kind = "fold"

    def conditions(self, y: Vector) -> tuple[Vector, Vector]:
        g, gradient, second = self.derivatives(y)
        defect, left, right = self.borders.defect(gradient[:, : len(g)])
        return dense.appended(g, defect), dense.appended(gradient, -_projected(left, second, right))

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        """The tests are "cusp", the normal form's quadratic coefficient; "real part", of the eigenvalues that are left
        when the null vector is divided out; and "invasion", the real parts of those among the absent fields.
        """
        n = len(self.present)
        w = self.place(y)
        _, gradient, second = self.derivatives(y)
        _, left, right = self.borders.defect(gradient[:, :n])
        quadratic = (left[:, None, None] * second[:, :, :n] * right * right[:, None]).sum()

        among_present, among_absent = self.blocks(w)
        scale = self.borders.columns
        scaled = among_present * scale / scale[:, None]
        across = dense.complement(right / scale)
        others = dense.by_real_part(dense.eigenvalues(across.T @ scaled @ across))
        invading = dense.by_real_part(dense.eigenvalues(among_absent))
        spectrum = dense.by_real_part(others, invading, np.zeros(1, complex))

        floor = DEFLATION_NOISE * dense.EIGENVALUE_NOISE * np.abs(scaled).max()
        tests = {"cusp": quadratic, "real part": others.real, "invasion": invading.real}
        return self._with_remainders(w, tests, {"cusp": CUSP_NOISE, "real part": floor, "invasion": floor}, spectrum)

    def kinds(self, sample: Sample) -> list[str]:
        vanishing = sum(len(sample.zeros.get(name, ())) for name in ("cusp", "real part", "invasion"))
        if vanishing > 1 and on_imaginary_axis(sample.spectrum):
            return ["zero-hopf"]
        if not self.is_fold(sample.y):
            return []
        kinds = []
        if "cusp" in sample.zeros:
            kinds.append("cusp")
        if len(sample.zeros.get("real part", ())) == 1:
            kinds.append("bogdanov-takens")
        return kinds

    def is_fold(self, y: Vector) -> bool:
        """Whether a solution is a fold, for branch points satisfy the same equations.

        At those, the parameters' derivative has no part along the left null vector. That part, over its rate of
        change along the right null vector, is the distance to the nearest one.
        """
        n = len(self.present)
        scale = self.scale(y)
        if np.any(self.equations.factored[self.present] & (np.abs(y / scale)[:n] < VANISHED)):
            return False
        _, gradient, second = self.derivatives(y)
        _, left, right = self.borders.defect(gradient[:, :n])
        forcing = np.abs(left @ gradient * scale)[n:].max()
        forcing_slope = np.abs(left @ (right @ second) * scale)[n:].max()
        return bool(forcing > AT_BRANCH_POINT * forcing_slope)


class Invasions(Singular):
    """Transcritical points at which absent fields become able to grow: the Jacobian among those is singular."""

    kind = "branch"

    def _borders(self, w: Vector, old: Borders | None) -> Borders:
        _, block = self.blocks(w)
        scale = self.family.scale(w)[: self.family.size][self.absent]
        rate = np.abs(block * scale / scale[:, None]).max() if len(block) > 1 else 1.0
        return Borders.of(block, scale * (rate or 1.0), scale, old)

    def conditions(self, y: Vector) -> tuple[Vector, Vector]:
        z = self.family.z(self.place(y))
        absent = np.flatnonzero(self.absent)
        g, gradient = self.equations.first(z)
        jacobian = self.equations.jacobian(z, g, gradient)
        hessian = self.equations.hessian(z, gradient, self.equations.second(z))
        defect, left, right = self.borders.defect(dense.part(jacobian, absent, absent))
        slope = -_projected(left, dense.part(hessian, absent, absent, self.columns), right)
        return self._augmented(g, gradient, defect, slope)


class Crossings(Singular):
    """Branch points among the present fields, such as those that break a symmetry.

    Two branches cross only in a model with some structure. So one equation, along the left null vector, gives way to
    the condition that the parameters do not act along it; `accepts` checks that it holds all the same.
    """

    kind = "branch"

    def __init__(self, family: Family, absent: Mask, w: Vector, across: Vector) -> None:
        super().__init__(family, absent, w)
        self.across = across  # A direction among the parameters that crosses the curve.

    def conditions(self, y: Vector) -> tuple[Vector, Vector]:
        n = len(self.present)
        borders = self.borders
        g, gradient, second = self.derivatives(y)
        defect, left, right = borders.defect(gradient[:, :n])
        forcing = gradient[:, n:] @ self.across

        # The gradient of left @ forcing, first with `left` held. Only Newton's matrix holds second derivatives by two
        # parameters, so a difference costs no accuracy.
        shifted = y + np.append(np.zeros(n), DIFFERENCE * self.across)
        by_parameters = (Steady.conditions(self, shifted)[1] - gradient)[:, n:] / DIFFERENCE
        forcing_slope = left @ np.hstack([second[:, :, n:] @ self.across, by_parameters])
        # The change in `left` acts through the bordered matrix's response to the forcing.
        response = np.linalg.solve(borders.matrix(gradient[:, :n]), np.append(forcing / borders.rows, 0.0))[:-1]
        forcing_slope -= _projected(left, second, response * borders.columns)

        kept = dense.complement(borders.left).T / borders.rows
        residual = np.append(kept @ g, [defect, left @ forcing])
        return residual, np.vstack([kept @ gradient, -_projected(left, second, right), forcing_slope])

    def accepts(self, y: Vector) -> bool:
        g, _ = Steady.conditions(self, y)
        return bool(np.abs(g / self.borders.rows).max() < BALANCED)

    def adapt(self, sample: Sample) -> Sample:
        """With new borders, and with `across` at right angles to the curve."""
        adapted = super().adapt(sample)
        if isinstance(adapted.system, Crossings) and adapted is not sample:
            scale = self.scale(sample.y)[-2:]
            along = sample.tangent[-2:] / scale
            adapted.system.across = scale * np.array([-along[1], along[0]]) / np.linalg.norm(along)
        return adapted
