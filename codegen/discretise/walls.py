"""What an open wall adds to the cells along it. All forms are second order.

A value on the wall is the given one, or else is extrapolated along a line through the two nearest cells. A slope on
the wall is extrapolated likewise, from the two nearest faces. A map may jump, so it is extrapolated only as far as
the differences across those faces agree.

Where a drift leaves through the wall, the condition holds across a layer that may be far thinner than a cell. The
field is then taken to be a line, with the slope that it has further in, plus the exponential of that layer.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from kinegen.codegen.language.boundary import Condition, Dirichlet, Flux, Robin
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.flow import Flow
from kinegen.codegen.language.operators import grad

from .drift import crowded, slope, split_crowding
from .flux import Transport, flux_parts, mean
from .intrinsics import TINY, absolute, by_sign, difference, fitted_diffusivity, minimum, positive_part
from .landscape import split_landscape
from .localise import Quantities
from .scheme import Local, along, gate, locals_in, shifted


@dataclass(frozen=True)
class Wall:
    """One side of the box, seen from a cell beside it. As a face, the cell is on the left and the wall on the right."""

    side: int
    width: sp.Expr
    opening: Local | None  # The map of open faces along this wall's axis, where a mask may close some.
    conditions: Mapping[Local, Condition]
    fields: Collection[Local]
    densities: Collection[Local]
    quantities: Quantities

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
        return sp.Add(*(m.factor * (self._wall_flux(m) - self._layer_outflow(m)) for m in moving)) / self.width

    def upstream_value(self, moving: Transport) -> sp.Expr:
        """The field on the wall, if the drift comes from there."""
        u = moving.u
        condition = self.conditions[u]
        if isinstance(condition, Flux):  # From inflow = speed*value + diffusivity*(value - u)/(width/2).
            exchange = 2 * moving.factor * (moving.diffusivity + moving.spare) / self.width
            speed = positive_part(-moving.factor * self._outward_speed(moving))
            value = (self.on_wall(condition.inward) + exchange * u) / (exchange + speed + TINY)
        else:
            value = self._value(u)
        return positive_part(value) if moving.is_density else value

    def sides(self, expression: sp.Expr, name_hint: str) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """As `Face.sides`. Nothing is stored, as walls are few."""
        if not expression.has(Local):
            return expression, sp.S.One, sp.S.One
        return sp.S.One, expression, self.on_wall(expression)

    def displacement(self, flow: Flow) -> sp.Expr:
        """As `Face.displacement`, over half a cell. A vector field has no component across a wall."""
        return self.outward * self.width / 2 if flow.axis == self.axis else sp.S.Zero

    def conductance(self, coefficient: sp.Expr, name_hint: str, times: sp.Expr = sp.S.One) -> sp.Expr:
        """As `Face.conductance`. The half cell is all of the cell's own material."""
        plain, landscape = split_landscape(coefficient, self.quantities)
        return mean(plain, self, name_hint, times * (landscape + self._with_state_on_wall(landscape)) / 2)

    def carried(self, flow: Flow, moving: Transport) -> sp.Expr:
        """As `Face.carried`, with the speed that the drift has on the wall."""
        speed, crowding = split_crowding(flow.coefficient, moving.u)
        potential = flow.potential
        if potential is not None and any(isinstance(self.conditions.get(q), Dirichlet) for q in locals_in(potential)):
            rise = self.on_wall(potential) - potential
        else:
            rise = self._normal(flow) * self.width / 2
        q = -self._coefficient(speed) * rise
        return crowded(q, crowding, moving.u, moving.is_density, self._cell_and_wall, self._from_each_side)

    def correction(self, moving: Transport, diffusivity: sp.Expr, carried: Mapping[Flow, sp.Expr]) -> sp.Expr:
        """As `Face.correction`: what the fitted flux misses of a line that rises this much over the half cell."""
        q = sp.Add(*carried.values())
        u, value = self._cell_and_wall(moving.u)
        fitted = fitted_diffusivity(diffusivity, q)
        of_layer = self._step_of_layer(moving.u, decay=fitted / (fitted + absolute(q) + TINY))
        rise = by_sign(q, self._inner_rise(moving, of_layer), value - u)
        missed = positive_part(q) + fitted - diffusivity
        return missed * rise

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
        if quantity not in self.fields:
            return quantity + _agreement(near, far) * near / 2
        return positive_part(quantity + near / 2) if quantity in self.densities else quantity + near / 2

    def _cell_and_wall(self, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return expression, self.on_wall(expression)

    def _from_each_side(self, factor: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """A factor on the wall as the cell sees it, which has the sign of the cell's own, and as the wall does."""
        value = self.on_wall(factor)
        near, _ = self._steps(factor)
        return factor + slope(near, 2 * (value - factor), factor) / 2, value

    def _with_state_on_wall(self, expression: sp.Expr) -> sp.Expr:
        """An expression with the wall's state and the cell's maps."""
        return expression.xreplace({q: self._value(q) for q in locals_in(expression) if q in self.fields})

    def _coefficient(self, coefficient: sp.Expr) -> sp.Expr:
        """A coefficient on the wall. Extrapolation neither turns the sign of a landscape nor opens a barrier."""
        plain, landscape = split_landscape(coefficient, self.quantities)
        if landscape == 1:
            return self.on_wall(plain)
        value = self.on_wall(landscape)
        return self.on_wall(plain) * by_sign(value * self._with_state_on_wall(landscape), value, 0)

    def _inner_rise(self, moving: Transport, of_layer: sp.Expr = sp.S.Zero) -> sp.Expr:
        """What the field gains from the centre to the wall if it keeps the slope that it has further in.

        `of_layer` is the part of the nearest step that is due to the layer.
        """
        near, _ = self._steps(moving.u)
        rise = (near - of_layer) / 2
        return -minimum(-rise, moving.u) if moving.is_density else rise

    def _step_of_layer(self, u: Local, decay: sp.Expr) -> sp.Expr:
        """The part of the nearest step that is due to a layer which fades by this factor over half a cell.

        A line plus that exponential, through two cells and the wall, gives r/(1 - r) times the bend, with
        r = decay*(1 + decay)/2. A layer much wider than a cell cannot be told from a line, and there the correction
        hardly matters, so four terms of the geometric series are kept.
        """
        near, _ = self._steps(u)
        r = decay * (1 + decay) / 2
        return r * (1 + r) * (1 + r**2) * (2 * difference(self._value(u), u) - near)

    def _steps(self, value: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The outward differences across the two faces nearest the wall. A closed face has none to give."""
        first, second, third = (shifted(value, along(self.axis, -self.outward * depth)) for depth in range(3))
        near = gate(difference(first, second), self._opening_behind(0))
        far = gate(difference(second, third), self._opening_behind(1), near)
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
        trusted = sp.S.One if quantity in self.fields else _agreement(near, far)
        return trusted * (2 * near - far) / self.width

    def _wall_flux(self, moving: Transport) -> sp.Expr:
        """The inflow, all taken on the wall. Unless the value is given, an error in it passes straight on."""
        carried = [Flow(moving.u * flow.coefficient, flow.direction) for flow in moving.drifts]
        flows = [Flow(moving.diffusivity, grad(moving.u)), *carried, *moving.others]
        return sp.Add(*(self._coefficient(flow.coefficient) * self._normal(flow) for flow in flows))

    def _outward_speed(self, moving: Transport) -> sp.Expr:
        return -sp.Add(*(self._coefficient(flow.coefficient) * self._normal(flow) for flow in moving.drifts))

    def _layer_outflow(self, moving: Transport) -> sp.Expr:
        """What leaves through a Robin wall beyond `_wall_flux`, which takes the field to be a line up to the wall.

        Let the field be a line with the inner slope plus a multiple of exp(speed*x/D), fit that multiple to the
        condition, and subtract the two fluxes. The result is of second order where the layer is resolved.
        """
        u = moving.u
        wave_speeds = [self._coefficient(derivative(u * f.coefficient, u)) * self._normal(f) for f in moving.drifts]
        if sp.Add(*wave_speeds) == 0:
            return sp.S.Zero
        half = self.width / 2
        q = positive_part(-sp.Add(*wave_speeds) * half)
        D = self._coefficient(moving.diffusivity + moving.spare)
        a, b, _ = map(self.on_wall, vars(self.conditions[u]).values())
        fitted = fitted_diffusivity(D, q)
        weight = q - D + fitted * D * (a * half + b) / (a * half * D + b * (q + fitted) + TINY)
        return weight * (self._inner_rise(moving) / half - self._robin_slope(u))

    def _normal(self, flow: Flow) -> sp.Expr:
        """The outward component of a flow's direction on the wall."""
        if flow.potential is None:
            return 2 * self.displacement(flow) / self.width
        return sp.Add(
            *(self.on_wall(derivative(flow.potential, q)) * self._slope(q) for q in locals_in(flow.potential))
        )


def _agreement(near: sp.Expr, far: sp.Expr) -> sp.Expr:
    """1 less a term of second order if two successive differences are those of a smooth map, and near 0 at a jump."""
    return (4 * positive_part(near * far) / ((near + far) ** 2 + TINY)) ** 2
