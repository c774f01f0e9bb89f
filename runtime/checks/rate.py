"""The compiled right-hand side against the equations as the spec writes them.

The reference applies grad, div and laplacian to a smooth state by differences at a point. It shares neither the
splitting into fluxes nor the generated code, and it holds where position, time or a gradient rules out linear theory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import AXES, Operator, VectorField, div, grad, laplacian, t
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate

from .case import Case, closed_operator
from .findings import UNCHECKED, Finding, compared, worst

# As shares of the terms of an equation. At a point only rounding differs. On a grid the truncation error falls with the
# cells' width as rounding grows, and the best width leaves about this much.
TOLERANCE = {"point": 1e-9, "grid": 1e-5}
_FINE_STEP, _COARSE_STEP = 1e-3, 3e-3  # Of the reference's differences, as shares of the ripples' length.
_SMOOTH = 0.1  # The share of the tolerance within which those two must agree. Otherwise a kink is near.
_WIDTHS = 2.0 ** -np.array([7, 10, 13, 16, 19])  # Of the cells, as shares of the ripples' length.
_REACH = 3  # Cells on each side of the one that is compared.
_CENTRE = -1  # The place in a cell at which a scalar is held. Any other place is the upper face along that axis.
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}  # A first derivative, to fourth order.


@dataclass(frozen=True)
class Ripples:
    """A smooth state round `origin`. Offsets from it have the axes first, and so have the values of a vector."""

    case: Case
    values: dict[sp.Symbol, Any]
    centre: Array
    origin: Array
    length: float
    time: float
    waves: Array  # By field and component: a wavevector, then a phase.

    def component(self, field: sp.Symbol, axis: int, offsets: Array) -> Array:
        """The values of one component of a field at these offsets."""
        n = self.case.model.fields.index(field)
        *wavevector, phase = self.waves[n, axis]
        return self.centre[n] * (1 + 0.3 * np.sin(np.tensordot(wavevector, offsets, 1) / self.length + phase))

    def terms(self, field: sp.Symbol, axis: int, tolerance: float) -> Array | None:
        """The value of each term of a component's equation at the origin; None unless all are smooth there."""
        model = self.case.model
        terms = sp.Add.make_args(model.equations[field] if self.case.ndim else model.parsed.reactions[field])
        fine, coarse = (
            np.array([self.value(term, np.zeros(3), self.length * step).ravel()[axis] for term in terms])
            for step in (_FINE_STEP, _COARSE_STEP)
        )
        return fine if abs(fine - coarse).sum() <= _SMOOTH * tolerance * abs(fine).sum() < np.inf else None

    def value(self, expression: sp.Expr, offsets: Array, step: float) -> Array:
        """The values of an expression there, with its operators applied by differences of this step."""
        axes = range(max(1, self.case.ndim))
        places = (self.origin[a] + offsets[a] for a in range(3))
        known: dict[sp.Basic, Any] = {**self.values, **dict(zip(AXES, places, strict=True)), t: self.time}
        known |= {p: evaluate(value, known) for p, value in self.values.items() if isinstance(value, sp.Basic)}
        for field in self.case.model.fields:
            parts = [self.component(field, axis, offsets) for axis in axes]
            known[field] = np.array(parts) if isinstance(field, VectorField) else parts[0]
        known |= {node: self._applied(node, offsets, step) for node in _outermost(expression)}
        return evaluate(expression, known) + np.zeros(offsets.shape[1:])

    def _applied(self, node: sp.Expr, offsets: Array, step: float) -> Array:
        """The values of one operator."""

        def inner(at: Array) -> Array:
            return self.value(node.args[0], at, step)

        def slope(function: Callable[[Array], Array], axis: int) -> Callable[[Array], Array]:
            moves = step * np.outer(np.eye(3)[axis], list(_STENCIL))
            weights = np.array(list(_STENCIL.values())) / step
            return lambda at: function(at[..., None] + moves.reshape(3, *[1] * (at.ndim - 1), -1)) @ weights

        axes = range(self.case.ndim)
        if isinstance(node, div) and isinstance(node.args[0], grad):  # Of a vector too, by components.
            return self._applied(laplacian(node.args[0].args[0]), offsets, step)
        if isinstance(node, grad):
            return np.array([slope(inner, a)(offsets) for a in axes])
        if isinstance(node, div):
            return np.sum([slope(inner, a)(offsets)[a] for a in axes], axis=0)
        return np.sum([slope(slope(inner, a), a)(offsets) for a in axes], axis=0)


def _outermost(node: sp.Basic) -> set[sp.Expr]:
    """The operators in an expression that lie inside no other."""
    return {node} if isinstance(node, Operator) else set().union(*map(_outermost, node.args))


def check_rate(case: Case) -> Finding:
    """Compare the two on smooth random states of several lengths, at random places and times."""
    with np.errstate(all="ignore"):
        return rate_finding([finding for ripples in random_ripples(case) for finding in _at(ripples)])


def random_ripples(case: Case) -> Iterator[Ripples]:
    """States round each of the case's centres."""
    rng = np.random.default_rng(0)
    grid = case.problem.grid
    given = case.problem.parameters
    values = {p: value if isinstance(value, sp.Basic) else case.numbers[p] for p, value in given.items()}
    bounds = np.array([*(grid.bounds if grid else ()), *[(0, 0)] * (3 - case.ndim)])
    # Long ripples show a fault in the reactions, and short ones a fault in the transport.
    lengths = np.ptp(bounds, axis=1).max() * np.array([1, 0.03, 0.001]) if grid else np.ones(6)
    for centre in case.centres:
        for length in lengths:
            waves = rng.uniform(0.5, 1.5, (len(centre), 3, 4)) * [1, -1, 1, 4]
            time = rng.uniform(0, case.problem.settings.until or 1)
            yield Ripples(case, values, centre, rng.uniform(*bounds.T), length, time, waves)


def rate_finding(found: list[Finding]) -> Finding:
    """The worst of the comparisons, if there were any."""
    if not found:
        return Finding(
            "rate", UNCHECKED, "the equations are not finite and smooth at any of the states that were tried"
        )
    return worst(found)


def _at(ripples: Ripples) -> list[Finding]:
    """A finding for each component whose equation is smooth here."""
    case = ripples.case
    found = []
    tolerance = TOLERANCE["grid" if case.ndim else "point"]
    rates = np.array([_compiled(ripples, width) for width in (ripples.length * _WIDTHS if case.ndim else [0.0])])
    for n, (field, axis) in enumerate(case.operator.components):
        if (terms := ripples.terms(field, axis, tolerance)) is not None:
            size = abs(terms).sum()
            gap = np.fmin.reduce(abs(rates[:, n] - terms.sum()))  # At the best of the widths.
            error = gap / size if size else float(gap != 0)
            found.append(compared("rate", error, tolerance, f"against the spec's equations, worst in that of {field}"))
    return found


def _compiled(ripples: Ripples, width: float) -> Array:
    """The rate of each component at the origin, which for a vector takes a grid with a face there."""
    case = ripples.case
    places = [
        axis if isinstance(field, VectorField) and case.ndim else _CENTRE for field, axis in case.operator.components
    ]
    rates = {place: _compiled_at(ripples, width, place, places) for place in set(places)}
    return np.array([rates[place][n] for n, place in enumerate(places)])


def _compiled_at(ripples: Ripples, width: float, place: int, places: list[int]) -> Array:
    """The rates in the middle cell of a small grid, laid so that this place of that cell is at the origin."""
    case = ripples.case
    count = 2 * _REACH + 1
    low = -width * (_REACH + 0.5 + _from_centre(place))
    corner = (ripples.origin + low)[: case.ndim]
    grid = Grid([(start, start + count * width) for start in corner], count) if case.ndim else None
    operator = closed_operator(case.model, grid, ripples.values)
    in_use = np.arange(3) < case.ndim
    cells = np.indices(np.where(in_use, count, 1).tolist()).reshape(3, -1).T
    centres = np.where(in_use, low + width * (cells + 0.5), 0)
    state = [
        ripples.component(field, axis, (centres + width * _from_centre(own)).T)
        for (field, axis), own in zip(operator.components, places, strict=True)
    ]
    rate = operator.rate(np.ravel(state) * operator.layout.active, ripples.time)
    return rate.reshape(len(places), -1)[:, operator.domain.cells // 2]


def _from_centre(place: int) -> Array:
    """The offset of a place from its cell's centre, in widths."""
    return np.where(np.arange(3) == place, 0.5, 0)
