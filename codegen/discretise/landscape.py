"""Coefficients that depend on position, and so may jump from one cell to the next.

Each cell is taken to be of one material. Between two centres a flux then crosses two half cells in series, so their
resistances add, and the face gets the harmonic mean (Patankar, Numerical Heat Transfer and Fluid Flow, 1980, 4.2.3).
Only position is averaged in that way. A harmonic mean over the state would stop a front whose diffusivity vanishes
with the density, so the two materials are put in series at each cell's state in turn, and the results are averaged.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import AXES

from .intrinsics import TINY, absolute, by_sign
from .localise import Quantities
from .scheme import along, locals_in, shifted


def split_landscape(coefficient: sp.Expr, quantities: Quantities) -> tuple[sp.Expr, sp.Expr]:
    """The factors of a localised coefficient that cannot jump with position, and the landscape: those that can."""
    sources = quantities.sources

    def may_jump(factor: sp.Expr) -> bool:
        return any(not _is_geometric(sources[q]) for q in locals_in(factor) if q in sources)

    landscape, plain = sp.sift(sp.Mul.make_args(coefficient), may_jump, binary=True)
    return sp.Mul(*plain), sp.Mul(*landscape)


def _is_geometric(source: sp.Basic) -> bool:
    """Whether a map is a polynomial in the coordinates, or the sine or cosine of one of them.

    Those are the factors of a disc, a ball or a sphere. They hide no jump, and they vanish at a centre or a pole,
    where a harmonic mean would lose an order.
    """
    if isinstance(source, (sp.sin, sp.cos)):
        return source.args[0] in AXES
    return isinstance(source, sp.Expr) and symbols_in(source) <= set(AXES) and bool(source.is_polynomial(*AXES))


@dataclass(frozen=True)
class Landscape:
    """The factors of a coefficient that can jump, seen from the upper face of a cell along an axis.

    Cells are numbered along that axis: the face lies between 0 and 1.
    """

    value: sp.Expr
    axis: int
    quantities: Quantities
    name_hint: str

    def in_series(self) -> sp.Expr:
        """The harmonic mean of the two materials. It is exactly 0 if either is 0, or if their signs differ."""
        means = []
        for state in self._states:
            left, right = self._at(0, state), self._at(1, state)
            means.append((left * absolute(right) + right * absolute(left)) / (absolute(left) + absolute(right) + TINY))
        return self.fixed(sp.Add(*means) / len(means))

    def of_cell(self, cell: int) -> sp.Expr:
        """The value that a cell's material has at the states beside the face."""
        return sp.Add(*(self._at(cell, state) for state in self._states)) / len(self._states)

    def mean_by_resistance(self, conductor: Landscape) -> sp.Expr:
        """The mean of a speed, with each half cell weighted by its resistance to diffusion.

        Then the Peclet number of the face is the sum of those of its half cells, which keeps rest states exact.
        """
        left, right = self.of_cell(0), self.of_cell(1)
        if conductor.value == 1:
            return self.fixed((left + right) / 2)
        on_right, on_left = absolute(conductor.of_cell(0)), absolute(conductor.of_cell(1))
        weighted = (on_left * left + on_right * right) / (on_left + on_right + TINY)
        return self.fixed(by_sign(on_left + on_right, weighted, (left + right) / 2))

    def fixed(self, on_face: sp.Expr) -> sp.Expr:
        """A value on the face, as a map of its own if it never changes."""
        return self.quantities.precomputed(on_face, f"{self.name_hint}_{AXES[self.axis]}")

    @property
    def _states(self) -> tuple[int, ...]:
        """The cells whose states it has to be evaluated at."""
        return (0,) if all(q in self.quantities.sources for q in locals_in(self.value)) else (0, 1)

    def _at(self, position: int, state: int) -> sp.Expr:
        """The value with the maps of one cell and the state of another."""
        is_one_cell = position == state or len(self._states) == 1
        if is_one_cell and position in (0, 1) and not self.quantities.is_static(self.value):
            return shifted(self.quantities.stored(self.value, self.name_hint), along(self.axis, position))
        cells = {q: position if q in self.quantities.sources else state for q in locals_in(self.value)}
        return self.value.xreplace({q: q.moved(along(self.axis, cell)) for q, cell in cells.items()})
