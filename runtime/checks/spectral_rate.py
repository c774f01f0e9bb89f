"""The rate of a spectral operator against the equations as the spec writes them.

Its derivatives reach across the whole box, and suffer wherever a flux or a landscape does not fit the walls. So the
ripples are confined to a bump in the middle of a box, and the rate without the bump is subtracted on both sides.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from kinegen.codegen.language.grid import SPECTRAL, Grid
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator

from .case import Case, closed_operator
from .findings import Finding, compared
from .rate import TOLERANCE, Ripples, random_ripples, rate_finding

_HALF_WIDTH = 5.0  # Of the box, in lengths of the ripples. The bump is down to 1e-11 at its walls.
_CELLS = ((), (129, 387), (65, 97), (41, 61))  # By dimension: two odd counts, so that a cell lies at the origin.
_ANY = 1e30  # Without the bump the terms may be rounding alone, which agrees between no two steps.
_SAFETY = 10  # The two counts' difference is taken for this fraction of what the cells leave unresolved.
_USABLE = 1e-2  # A comparison says nothing if that is a greater share of the terms.


@dataclass(frozen=True)
class _Bump(Ripples):
    """Ripples under a Gaussian of this height."""

    height: float = 1.0

    def component(self, field: sp.Symbol, axis: int, offsets: Array) -> Array:
        level = self.centre[self.case.model.fields.index(field)]
        envelope = self.height * np.exp(-((offsets / self.length) ** 2).sum(axis=0))
        return level + envelope * (super().component(field, axis, offsets) - level)


def check_spectral_rate(case: Case) -> Finding:
    """Compare the two on smooth random states of several lengths, at random places and times."""
    with np.errstate(all="ignore"):
        return rate_finding([finding for ripples in random_ripples(case) for finding in _at(_Bump(**vars(ripples)))])


def _at(bump: _Bump) -> Iterator[Finding]:
    """A finding for each component whose equation is smooth here, and is resolved."""
    flat = replace(bump, height=0.0)
    operators = [_operator_round(bump, cells) for cells in _CELLS[bump.case.ndim]]
    coarse, fine = (_in_the_middle(bump, operator) - _in_the_middle(flat, operator) for operator in operators)
    tolerance = TOLERANCE["grid"]
    for n, (field, axis) in enumerate(bump.case.operator.components):
        with_bump, without = bump.terms(field, axis, tolerance), flat.terms(field, axis, _ANY)
        if with_bump is None or without is None:
            continue
        size = abs(with_bump).sum() + abs(without).sum()
        unresolved = _SAFETY * abs(fine[n] - coarse[n])
        if unresolved <= _USABLE * size:
            gap = abs(fine[n] - (with_bump.sum() - without.sum()))
            error = gap / (size + unresolved / tolerance) if size else float(gap != 0)
            yield compared("rate", error, tolerance, f"against the spec's equations, worst in that of {field}")


def _operator_round(bump: _Bump, cells: int) -> Operator:
    reach = _HALF_WIDTH * bump.length
    bounds = [(middle - reach, middle + reach) for middle in bump.origin[: bump.case.ndim]]
    return closed_operator(bump.case.model, Grid(bounds, cells, space=SPECTRAL), bump.values)


def _in_the_middle(bump: _Bump, operator: Operator) -> Array:
    """The rate of each component at the origin."""
    grid = operator.domain.grid
    assert grid is not None
    offsets = np.zeros((3, *grid.cells))
    offsets[: grid.ndim] = np.meshgrid(*map(np.subtract, grid.centres, bump.origin), indexing="ij")
    state = np.array([bump.component(field, axis, offsets) for field, axis in operator.components])
    return operator.rate(state, bump.time).reshape(len(state), -1)[:, operator.domain.cells // 2]
