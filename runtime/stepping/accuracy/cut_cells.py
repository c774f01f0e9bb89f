"""The mean of a formula over the cells that one of its jumps cuts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.language.operators import AXES
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.problem.domain import Domain
from kinegen.runtime.stepping.schedule import switches_in

_MOST_POINTS = 2**14  # In a cell.
_POINTS_IN_ALL = (2**16, 2**21)  # The fewest and the most. Between them,
_POINTS_PER_ACCURACY = 200  # this many over the accuracy.
_IRRATIONALS = ((5**0.5 - 1) / 2, 2**0.5 - 1)  # Their multiples spread evenly along the second and the third axis.


def with_cut_cells_averaged(
    values: Array, formula: sp.Expr, domain: Domain, known: Mapping[sp.Symbol, Any], accuracy: float
) -> Array:
    """The formula's `values` at the centres, with its mean in place of each beside a jump.

    The mean is taken over a Kronecker set of points, which no straight or round jump can line up with.
    """
    assert domain.grid is not None
    is_cut = _beside_jumps(formula, domain, known)
    if not is_cut.any():
        return values
    count = int(np.clip(np.clip(_POINTS_PER_ACCURACY / accuracy, *_POINTS_IN_ALL) / is_cut.sum(), 1, _MOST_POINTS))
    places = np.arange(count) - (count - 1) / 2  # Symmetric about the centre, so that no jump is moved on average.
    shares = [places / count, *((places * irrational + 0.5) % 1 - 0.5 for irrational in _IRRATIONALS)]
    everywhere = {**known, **{axis: domain.facts[axis] for axis in AXES[: domain.ndim]}}
    there = {s: np.broadcast_to(v, domain.shape)[is_cut][:, None] if np.ndim(v) else v for s, v in everywhere.items()}
    for axis, width, share in zip(AXES, domain.grid.spacing, shares, strict=False):
        there[axis] = there[axis] + width * share
    averaged = values.copy()
    averaged[is_cut] = evaluate(formula, there).mean(axis=1)
    return averaged


def _beside_jumps(formula: sp.Expr, domain: Domain, known: Mapping[sp.Symbol, Any]) -> NDArray[np.bool_]:
    """The cells of the habitat in which some switch differs from that of a neighbour."""
    beside = np.zeros(domain.shape, bool)
    for switch in {switch for axis in AXES for switch in switches_in(formula, axis)}:
        positions = domain.evaluate(switch, known, "A formula")
        for axis in range(domain.ndim):
            lines, flags = np.moveaxis(positions, axis, 0), np.moveaxis(beside, axis, 0)
            changes = lines[1:] != lines[:-1]
            flags[1:] |= changes
            flags[:-1] |= changes
    return beside if domain.habitat is None else beside & domain.habitat
