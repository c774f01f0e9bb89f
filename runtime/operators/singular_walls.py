"""Notice coefficients that are infinite on a wall, where that spoils a run.

Many do no harm: div(x**2*grad(u))/x**2 is the Laplacian of a ball, and -u/x**2 only empties the cell at the wall. So
each part of an equation is given its order, the p with which it grows like 1/distance**p towards the wall.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.language.boundary import SIDES, Dirichlet, Robin
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import AXES, t
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.operators.operator import Operator

_DISTANCES = np.array([1e-4, 1e-7])  # From the wall, as shares of the box: where the leading power alone is left.
_ACROSS = 0.382  # The place along the wall, as a share of it. It is irregular, so that no formula is special there.
_GENERIC = 0.618  # Likewise, the value of the time and of the first field.
_SLACK = 0.1  # In an order that is measured between those distances.


def singular_walls(operator: Operator, formulas: Mapping[sp.Symbol, sp.Expr]) -> list[str]:
    """A warning for each wall on which a coefficient is infinite to ill effect. `formulas` are those of the maps."""
    model, domain = operator.model, operator.domain
    given = {**formulas, **{p: value for p, value in operator.values.items() if isinstance(value, sp.Basic)}}
    divisors = frozenset().union(*map(_denominators, (*model.equations.values(), *given.values())))
    if not given and divisors.isdisjoint(AXES):
        return []
    axes = divisors.union(*(symbols_in(formula) for symbol, formula in given.items() if symbol in divisors))
    found = []
    for side in range(2 * domain.ndim):
        axis, end = divmod(side, 2)
        if AXES[axis] not in axes or domain.periodic[axis]:
            continue
        if domain.habitat is None or domain.habitat.take(-end, axis).any():
            wall = _Wall(operator, given, side)
            found += [*(message for field in model.fields for message in wall.faults(field))][:1]
    return found


@lru_cache(maxsize=1024)
def _denominators(expression: sp.Basic) -> frozenset[sp.Symbol]:
    """The symbols through which an expression could have a pole."""
    powers = (node.base for node in expression.atoms(sp.Pow) if not node.exp.is_nonnegative)
    return frozenset().union(*map(symbols_in, (*powers, *expression.atoms(sp.tan, sp.coth, sp.log, sp.atanh))))


@dataclass(frozen=True, eq=False)
class _Wall:
    """One side of an operator's box."""

    operator: Operator
    formulas: Mapping[sp.Symbol, sp.Expr]
    side: int

    @cached_property
    def _known(self) -> dict[sp.Basic, Any]:
        """Values at two places near the wall."""
        operator, (axis, end) = self.operator, divmod(self.side, 2)
        assert operator.domain.grid is not None
        known: dict[sp.Basic, Any] = {t: _GENERIC}
        known |= {field: _GENERIC / (1 + n) for n, field in enumerate(operator.model.fields)}
        known |= {p: np.mean(value) for p, value in operator.values.items() if p not in self.formulas}
        for number, (low, high) in enumerate(operator.domain.grid.bounds):
            known[AXES[number]] = low + (high - low) * (abs(end - _DISTANCES) if number == axis else _ACROSS)
        return known | {p: evaluate(formula, known) for p, formula in self.formulas.items()}

    def _near(self, expression: sp.Expr) -> tuple[float, float]:
        """An expression's order, and its value nearest the wall."""
        far, near = np.broadcast_to(evaluate(expression, self._known), 2).tolist()
        if not 0 < abs(far * near) < math.inf:
            return (math.inf if math.isinf(near) else -math.inf), near
        return math.log(abs(near / far)) / math.log(_DISTANCES[0] / _DISTANCES[1]), near

    def _order(self, expression: sp.Expr) -> float:
        return self._near(expression)[0] + _SLACK

    def faults(self, field: sp.Symbol) -> Iterator[str]:
        """What is wrong with a field's equation at this wall."""
        operator, (axis, end) = self.operator, divmod(self.side, 2)
        assert operator.domain.grid is not None
        if field in operator.model.parsed.vectors:
            return
        x = AXES[axis]
        wall = f"the wall at {x}={operator.domain.grid.bounds[axis][end]:g} ({SIDES[self.side]})"
        condition = operator.walls.get((field, self.side))
        terms = operator.model.parsed.terms[field]
        diffusion = self._near(operator.model.diffusivities[field.name])[0]
        drifts = [drift for term in terms for drift in term.drifts()]
        for drift in drifts:
            speed = drift.factor * drift.velocity[axis]
            order, value = self._near(speed)
            is_outward = (value > 0) == bool(end)
            outruns_diffusion = order + _SLACK >= 1 + max(diffusion, 0)
            if (
                outruns_diffusion
                and not isinstance(condition, Robin)
                and (is_outward or self._order(drift.factor) >= 1)
            ):
                yield (
                    f"In the equation for {field}, the speed {speed} is infinite on {wall}, so the cell there fills "
                    f"or empties at a rate that the grid sets. Write the Laplacian of a ball as "
                    f"div({x}**2*grad({field}))/{x}**2, and of a disc as div({x}*grad({field}))/{x}; or move the wall."
                )

        # In a disc or a ball the flux has a weight that vanishes at the centre, and a factor that makes up for it.
        transport = [part for term in terms if not term.is_pointwise for part in term.expressions]
        weight = max(map(self._order, transport), default=0) if abs(diffusion) < _SLACK and not drifts else 0
        if weight >= 1 and condition is not None and not isinstance(condition, Robin):
            yield (
                f"In the equation for {field}, a coefficient is infinite on {wall}, as at the centre of a disc. "
                f"A point cannot hold {condition}, so its effect depends on the cells. Give {field} NoFlux() there."
            )

        reaction = operator.model.parsed.reactions[field]
        order, value = self._near(reaction)
        harmless_below = 2 if isinstance(condition, Dirichlet) or weight >= 1 or diffusion >= 1 else 1
        if order + _SLACK >= harmless_below and (value > 0 or order + _SLACK < 2):
            yield (
                f"In the equation for {field}, the reaction {reaction} is infinite on {wall}, and has no finite total "
                "beside it. The result then depends on the cells, however many. Move the wall, or smooth the term."
            )
