"""What an open wall adds to the cells along it. All forms are second order.

A value on the wall is the given one, or else is extrapolated along a line through the two nearest cells. A slope on
the wall is extrapolated likewise, from the two nearest faces.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from kinegen.codegen.language.boundary import Condition, Dirichlet, Flux, Robin
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.flow import Flow
from kinegen.codegen.language.operators import grad

from .flux import Transport, flux_parts
from .intrinsics import minimum, positive_part
from .scheme import Local, along, gate, locals_in


@dataclass(frozen=True)
class Wall:
    """One side of the box, seen from a cell beside it. As a face, the cell is on the left and the wall on the right."""

    side: int
    width: sp.Expr
    opening: Local | None  # The map of open faces along this wall's axis, where a mask may close some.
    conditions: Mapping[Local, Condition]
    fields: Collection[Local]
    densities: Collection[Local]

    @property
    def axis(self) -> int:
        """The axis that is normal to the wall."""
        return self.side // 2

    @property
    def outward(self) -> int:
        """The sign of the outward normal along that axis."""
        return 1 if self.side % 2 else -1

    def gain(self, u: Local, moving: Sequence[Transport]) -> sp.Expr:
        """The rate of `u` in the cell that is due to this wall."""
        condition = self.conditions[u]
        if isinstance(condition, Flux):
            # A factor outside the divergence multiplies the cell's other faces by its value in the cell.
            shifts = ((m.factor - self.on_wall(m.factor)) * self._wall_flux(m) for m in moving if m.factor != 1)
            return (self.on_wall(condition.inward) + sp.Add(*shifts)) / self.width
        if isinstance(condition, Dirichlet):
            # The flux over the half cell. Its coefficients are averaged, so degenerate diffusion still lets out.
            return 2 * sp.Add(*(m.factor * sp.Add(*flux_parts(m, self)) for m in moving)) / self.width**2
        return sp.Add(*(m.factor * self._wall_flux(m) for m in moving)) / self.width

    def sides(self, expression: sp.Expr, name_hint: str) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """As `Face.sides`. Nothing is stored, as walls are few."""
        if not expression.has(Local):
            return expression, sp.S.One, sp.S.One
        return sp.S.One, expression, self.on_wall(expression)

    def displacement(self, flow: Flow) -> sp.Expr:
        """As `Face.displacement`, over half a cell. A vector field has no component across a wall."""
        return self.outward * self.width / 2 if flow.axis == self.axis else sp.S.Zero

    def on_wall(self, expression: sp.Expr) -> sp.Expr:
        """The value of an expression on the wall."""
        return expression.xreplace({quantity: self._value(quantity) for quantity in locals_in(expression)})

    def _value(self, quantity: Local) -> sp.Expr:
        condition = self.conditions.get(quantity)
        if isinstance(condition, Dirichlet):
            return self.on_wall(condition.value)
        if isinstance(condition, Robin):
            return quantity + self._robin_slope(quantity) * self.width / 2
        near, far = self._steps(quantity)
        if quantity not in self.fields:  # A map may jump, so its slope is limited.
            minmod = positive_part(minimum(near, far)) - positive_part(minimum(-near, -far))
            return quantity + minmod / 2
        return positive_part(quantity + near / 2) if quantity in self.densities else quantity + near / 2

    def _steps(self, quantity: Local) -> tuple[sp.Expr, sp.Expr]:
        """The outward differences across the two faces nearest the wall. A closed face has none to give."""
        first, second, third = (quantity.moved(along(self.axis, -self.outward * depth)) for depth in range(3))
        near = gate(first - second, self._opening_behind(0))
        far = gate(second - third, self._opening_behind(1), near)
        return near, gate(far, self._opening_behind(0))

    def _opening_behind(self, depth: int) -> Local | None:
        """That of the inner face of the cell at this depth. A face belongs to the lower of its two cells."""
        if self.opening is None:
            return None
        return self.opening.moved(along(self.axis, -depth - 1 if self.outward > 0 else depth))

    def _robin_slope(self, u: Local) -> sp.Expr:
        """du/dn from a*(u + du/dn*width/2) + b*du/dn = value, where u is the cell's."""
        a, b, value = map(self.on_wall, vars(self.conditions[u]).values())
        return (value - a * u) / (a * self.width / 2 + b)

    def _slope(self, quantity: Local) -> sp.Expr:
        """The outward derivative on the wall."""
        if isinstance(self.conditions.get(quantity), Robin):
            return self._robin_slope(quantity)
        near, far = self._steps(quantity)
        return (2 * near - far) / self.width

    def _wall_flux(self, moving: Transport) -> sp.Expr:
        """The inflow, all taken on the wall. Unless the value is given, an error in it passes straight on."""
        carried = [Flow(moving.u * flow.coefficient, flow.direction) for flow in moving.drifts]
        flows = [Flow(moving.diffusivity, grad(moving.u)), *carried, *moving.others]
        return sp.Add(*(self.on_wall(flow.coefficient) * self._normal(flow) for flow in flows))

    def _normal(self, flow: Flow) -> sp.Expr:
        """The outward component of a flow's direction on the wall."""
        if flow.potential is None:
            return 2 * self.displacement(flow) / self.width
        return sp.Add(
            *(self.on_wall(derivative(flow.potential, q)) * self._slope(q) for q in locals_in(flow.potential))
        )
