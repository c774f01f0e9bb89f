"""Defining systems of folds and branch points, each minimally augmented by a bordered matrix.

With one varied parameter each is square and pins down a point; with two it is a curve.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from kinegen.runtime.continuation.core.system import Diagnostics, Sample
from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.newton import Linear

from .family import Family, Mask
from .steady import Steady


@dataclass(frozen=True)
class Borders:
    """Vectors near a matrix's null vectors. With them as a last column and row, it is regular."""

    left: Vector
    right: Vector
    rows: Vector  # The matrix is divided by these, row by row, and multiplied by `columns`.
    columns: Vector

    def matrix(self, matrix: Vector) -> Vector:
        result = np.zeros((len(matrix) + 1,) * 2)
        result[:-1, :-1] = matrix * self.columns / self.rows[:, None]
        result[:-1, -1], result[-1, :-1] = self.left, self.right
        return result

    def defect(self, matrix: Vector) -> tuple[float, Vector, Vector]:
        """A number that is zero where the matrix is singular, and vectors w and v: its differential is -w dM v."""
        inverse = np.linalg.inv(self.matrix(matrix))
        return inverse[-1, -1], inverse[-1, :-1] / self.rows, inverse[:-1, -1] * self.columns

    @classmethod
    def of(cls, matrix: Vector, rows: Vector, columns: Vector, old: Borders | None) -> Borders:
        """Facing the way of the old ones, so that tests keep their signs."""
        left, right = dense.null_vectors(matrix * columns / rows[:, None])
        if old is not None:
            _, w, v = old.defect(matrix)
            left, right = left * np.sign(left @ (w * rows)), right * np.sign(right @ (v / columns))
        return cls(left, right, rows, columns)


class Singular(Steady):
    """Equilibria at which some matrix is singular."""

    may_have_corners = False

    def __init__(self, family: Family, absent: Mask, w: Vector) -> None:
        super().__init__(family, absent)
        self.borders = self._borders(w, None)

    def _borders(self, w: Vector, old: Borders | None) -> Borders:
        gradient = self.equations.first(self.family.z(w))[1][self.present][:, self.columns]
        scale, size = self.family.scale(w)[self.unknowns], len(self.present)
        rows = self._row_sizes(w, gradient, scale)
        return Borders.of(gradient[:, :size], rows, scale[:size], old)

    def _row_sizes(self, w: Vector, gradient: Vector, scale: Vector) -> Vector:
        """A whole row may vanish at the singularity, so second derivatives count too."""
        second = self.equations.second(self.family.z(w))[np.ix_(self.present, self.present, self.columns)]
        curvature = np.abs(second * scale * scale[: len(self.present), None]).max(axis=(1, 2))
        return np.abs(gradient * scale).max(axis=1) + 0.01 * curvature + 1e-300

    def derivatives(self, y: Vector) -> tuple[Vector, Vector, Vector]:
        z = self.family.z(self.place(y))
        (g, gradient), second = self.equations.first(z), self.equations.second(z)
        rows = self.present
        return g[rows], gradient[rows][:, self.columns], second[rows][:, rows][:, :, self.columns]

    def adapt(self, sample: Sample) -> Sample:
        system = copy.copy(self)
        try:
            system.borders = self._borders(self.place(sample.y), self.borders)
        except np.linalg.LinAlgError:
            return sample
        return replace(sample, system=system)

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        """The only special points of a curve of branch points are those where a complex pair crosses the axis."""
        w = self.place(y)
        spectrum = self.spectrum(w)
        others = np.delete(spectrum, np.argmin(np.abs(spectrum)))
        return self.diagnostics(w, {"real part": others.real}, {"real part": 1e4 * dense.noise(spectrum)}, spectrum)

    def kinds(self, sample: Sample) -> list[str]:
        pair = len(sample.zeros.get("real part", ())) > 1
        return ["zero-hopf"] if pair and on_imaginary_axis(sample.spectrum) else []


def on_imaginary_axis(spectrum: dense.Spectrum) -> list[float]:
    """The frequencies of the complex pairs on the axis, rising."""
    floor = np.maximum(1e5 * np.abs(spectrum.real), 1e6 * dense.noise(spectrum))
    return sorted(spectrum.imag[spectrum.imag > floor].tolist())


class Folds(Singular):
    kind = "fold"

    def conditions(self, y: Vector) -> tuple[Vector, Vector]:
        g, gradient, second = self.derivatives(y)
        defect, w, v = self.borders.defect(gradient[:, : len(g)])
        return np.append(g, defect), np.vstack([gradient, -np.einsum("i,ijk,j->k", w, second, v)])

    def diagnose(self, y: Vector, tangent: Vector, linear: Linear | None) -> Diagnostics:
        """The quadratic coefficient, and the eigenvalues that are left when the zero is divided out."""
        place, (g, gradient, second) = self.place(y), self.derivatives(y)
        _, w, v = self.borders.defect(gradient[:, : len(g)])
        terms = w[:, None, None] * second[:, :, : len(g)] * v * v[:, None]
        (inner, outer), scale = self.blocks(place), self.borders.columns
        across = dense.complement(v / scale)
        others = dense.by_real_part(dense.eigenvalues(across.T @ (inner * scale / scale[:, None]) @ across))
        invading = dense.by_real_part(dense.eigenvalues(outer))
        spectrum = dense.by_real_part(others, invading, np.zeros(1, complex))
        floor = dense.EIGENVALUE_NOISE * 100 * np.abs(inner * scale / scale[:, None]).max()
        tests = {"cusp": terms.sum(), "real part": others.real, "invasion": invading.real}
        return self.diagnostics(place, tests, {"cusp": 1e-10, "real part": floor, "invasion": floor}, spectrum)

    def kinds(self, sample: Sample) -> list[str]:
        vanishing = sum(len(ranks) for name, ranks in sample.zeros.items() if name != "remainder")
        if vanishing > 1 and on_imaginary_axis(sample.spectrum):
            return ["zero-hopf"]
        if not self.turns(sample.y):
            return []
        return ["cusp"] * ("cusp" in sample.zeros) + ["bogdanov-takens"] * (len(sample.zeros.get("real part", ())) == 1)

    def turns(self, y: Vector) -> bool:
        """Whether a solution is a fold, for branch points satisfy the same equations.

        At those, the parameters do not push along the null vector. The push and its slope tell how far off one is.
        """
        (g, gradient, second), scale = self.derivatives(y), self.scale(y)
        n = len(g)
        _, w, v = self.borders.defect(gradient[:, :n])
        crossing = self.equations.factored[self.present] & (np.abs(y / scale)[:n] < 1e-6)
        push, slope = (np.abs(w @ part * scale)[n:].max() for part in (gradient, v @ second))
        return not crossing.any() and push > 1e-3 * slope


class Invasions(Singular):
    """Transcritical points at which absent fields become able to grow."""

    kind = "branch"

    def _borders(self, w: Vector, old: Borders | None) -> Borders:
        block, scale = self.blocks(w)[1], self.family.scale(w)[: self.family.size][self.absent]
        rate = np.abs(block * scale / scale[:, None]).max() if len(block) > 1 else 1.0
        return Borders.of(block, scale * (rate or 1.0), scale, old)

    def conditions(self, y: Vector) -> tuple[Vector, Vector]:
        z, absent = self.family.z(self.place(y)), np.flatnonzero(self.absent)
        g, gradient = self.equations.first(z)
        hessian = self.equations.hessian(z, gradient, self.equations.second(z))[np.ix_(absent, absent, self.columns)]
        defect, w, v = self.borders.defect(self.equations.jacobian(z, g, gradient)[np.ix_(absent, absent)])
        slope = -np.einsum("i,ijk,j->k", w, hessian, v)
        return np.append(g[self.present], defect), np.vstack([gradient[self.present][:, self.columns], slope])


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
        (g, gradient, second), borders = self.derivatives(y), self.borders
        n, push = len(g), gradient[:, len(g) :] @ self.across
        defect, w, v = borders.defect(gradient[:, :n])
        response = np.linalg.solve(borders.matrix(gradient[:, :n]), np.append(push / borders.rows, 0.0))[:-1]
        # Only Newton's matrix holds second derivatives by two parameters, so a difference costs no accuracy.
        nudge = np.append(np.zeros(n), 1e-7 * self.across)
        by_parameters = (Steady.conditions(self, y + nudge)[1] - gradient)[:, n:] / 1e-7
        slope = w @ np.hstack([second[:, :, n:] @ self.across, by_parameters])
        slope -= np.einsum("i,ijk,j->k", w, second, response * borders.columns)
        kept = dense.complement(borders.left).T / borders.rows
        rows = [kept @ gradient, -np.einsum("i,ijk,j->k", w, second, v), slope]
        return np.append(kept @ g, [defect, w @ push]), np.vstack(rows)

    def accepts(self, y: Vector) -> bool:
        return bool(np.abs(Steady.conditions(self, y)[0] / self.borders.rows).max() < 1e-11)

    def adapt(self, sample: Sample) -> Sample:
        adapted, scale = super().adapt(sample), self.scale(sample.y)[-2:]
        along = sample.tangent[-2:] / scale
        if isinstance(adapted.system, Crossings) and adapted is not sample:
            adapted.system.across = scale * np.array([-along[1], along[0]]) / np.linalg.norm(along)
        return adapted
