"""Point releases: `DiracDelta` in an initial value.

Along each of its axes, a release is shared between the two nearest centres, in inverse proportion to its distance from
them. These are the cloud-in-cell weights of particle methods, which keep both the mass and the centre of mass.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import derivative, symbols_in
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import AXES
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate

from .domain import Domain

Deltas = tuple[sp.DiracDelta, ...]

_ROUNDING = 1e-9  # As a share of a cell: a release this near to a centre or a wall was meant to be on it.


def by_release(expression: sp.Expr, what: str) -> dict[Deltas, sp.Expr]:
    """The expression as a sum of products of deltas: the factor of each product. The empty one has the plain part."""
    if not expression.has(sp.DiracDelta):
        return {(): expression}
    if isinstance(expression, sp.DiracDelta):
        return {(expression,): sp.S.One}
    if not (expression.is_Add or expression.is_Mul):
        raise KinegenError(
            f"{what} has DiracDelta inside {expression}, where it has no meaning. "
            "A release can only be multiplied by a factor and added, as in 1 + 5*DiracDelta(x - 2)."
        )
    parts = [by_release(argument, what).items() for argument in expression.args]
    factors: dict[Deltas, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for chosen in product(*parts) if expression.is_Mul else ([pair] for part in parts for pair in part):
        factors[sum((deltas for deltas, _ in chosen), ())] += sp.Mul(*(factor for _, factor in chosen))
    return dict(factors)


def release_shares(
    deltas: Deltas, values: Mapping[sp.Basic, Any], domain: Domain, what: str
) -> tuple[Array, dict[sp.Symbol, float]]:
    """The density that a product of deltas puts in each cell, and its place along their axes.

    What would fall beyond a wall or a coast goes to the cells on the near side.
    """
    places: dict[sp.Symbol, float] = {}
    shares = np.ones(domain.shape)
    mass = 1.0
    for delta in deltas:
        domain.require_axes(delta, what)
        axis, place, slope = _zero_of(delta, values, what)
        if axis in places:
            raise KinegenError(f"{what} multiplies two DiracDeltas in {axis}. For two releases, add them.")
        assert domain.grid is not None
        places[axis] = place
        number = AXES.index(axis)
        shares.swapaxes(number, -1)[...] *= _along(domain.grid, number, place, what)
        mass /= abs(slope) * domain.grid.spacing[number]
    if domain.habitat is not None:
        shares *= domain.habitat
        kept = shares.sum(axis=tuple(map(AXES.index, places)), keepdims=True)
        if not kept.any():
            at = ", ".join(f"{axis}={place:.6g}" for axis, place in places.items())
            raise KinegenError(f"{what} has a release at {at}, which is outside the mask. Move it into the habitat.")
        shares /= np.where(kept > 0, kept, 1)
    return mass * shares, places


def _zero_of(delta: sp.DiracDelta, values: Mapping[sp.Basic, Any], what: str) -> tuple[sp.Symbol, float, float]:
    """The axis of a delta, the place at which its argument is zero, and that argument's slope."""
    argument = delta.args[0]
    axes = [axis for axis in AXES if axis in symbols_in(argument)]
    if any(delta.args[1:]):
        raise KinegenError(f"{what} holds {delta}, the derivative of a release. Write it as a difference of two.")
    if len(axes) != 1 or not argument.is_polynomial(axes[0]) or sp.degree(argument, axes[0]) != 1:
        raise KinegenError(
            f"{what} holds {delta}, but the argument must be linear in one coordinate. Write a point as "
            "DiracDelta(x - a)*DiracDelta(y - b), and a release along a curve as a narrow Gaussian."
        )
    offset, slope = (evaluate(part, {**values, axes[0]: 0.0}) for part in (argument, derivative(argument, axes[0])))
    if np.ndim(offset) or np.ndim(slope) or slope == 0 or not np.isfinite(offset + slope):
        raise KinegenError(f"{what} holds {delta}, which marks no one place. Give its parameters plain numbers.")
    return axes[0], float(-offset / slope) + 0.0, float(slope)


def _along(grid: Grid, axis: int, place: float, what: str) -> Array:
    """Each cell's share of a release at a place on an axis."""
    (low, high), count = grid.bounds[axis], grid.cells[axis]
    position = (place - low) / grid.spacing[axis] - 0.5  # In cells, from the first centre.
    if not grid.periodic[axis] and not -0.5 - _ROUNDING <= position <= count - 0.5 + _ROUNDING:
        raise KinegenError(
            f"{what} has a release at {AXES[axis]}={place:.6g}, but the grid runs from {low:g} to {high:g}. "
            "Move it, or widen the grid."
        )
    if abs(position - round(position)) < _ROUNDING:
        position = round(position)
    first, fraction = divmod(position, 1)
    pair = np.array([first, first + 1])
    cells = pair % count if grid.periodic[axis] else pair.clip(0, count - 1)
    return np.bincount(cells.astype(int), [1 - fraction, fraction], count)
