"""The face between two cells, and what a flux reads from the two cells on each side of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import sympy as sp

from kinegen.codegen.language.flow import Flow
from kinegen.codegen.language.operators import AXES

from .drift import antidiffusion, crowded, slope, split_crowding, upwind_share
from .flux import Transport, across, mean
from .intrinsics import TINY, absolute, by_sign, difference, minimum, positive_part
from .landscape import Landscape, split_landscape
from .localise import Quantities, uniform_factor
from .scheme import OPEN, SPACING, WALL_POSITION, Local, along, gate, shifted
from .walls import Wall

_LEFT, _RIGHT = 0, 1


@dataclass(frozen=True)
class InnerFace:
    """The upper face of a cell along one axis. That cell is number 0, on its left, and number 1 is on its right."""

    axis: int
    quantities: Quantities
    gated: bool  # As in `Scheme`.
    walls: tuple[Wall, ...] = ()  # The ends of this axis at which the moving field has a condition.

    def sides(self, expression: sp.Expr, name_hint: str) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """As `Face.sides`."""
        uniform, varying = uniform_factor(self.quantities.stored(expression, name_hint))
        return uniform, varying, self._in_cell(varying, _RIGHT)

    def displacement(self, flow: Flow) -> sp.Expr:
        """As `Face.displacement`."""
        width = self.quantities.localise(SPACING[self.axis])
        if flow.axis is None:
            return width * self.quantities.components[flow.direction][self.axis]
        return width if flow.axis == self.axis else sp.S.Zero

    def conductance(self, coefficient: sp.Expr, name_hint: str, times: sp.Expr = sp.S.One) -> sp.Expr:
        """As `Face.conductance`: the two materials in series, times the mean of the other factors."""
        plain, landscape = self._split(coefficient, name_hint)
        return mean(plain, self, name_hint, times if landscape.value == 1 else times * landscape.in_series())

    def carried(self, flow: Flow, moving: Transport) -> sp.Expr:
        """As `Face.carried`."""
        u = moving.u
        speed, crowding = split_crowding(flow.coefficient, u)
        plain, landscape = self._split(speed, f"speed_{u}")
        q = -across(Flow(plain, flow.direction), self, u.name)
        if landscape.value != 1:
            q = self._over_landscape(q, landscape, moving)
        on_face = partial(self._on_face, meets_walls=flow.axis is not None)
        return crowded(q, crowding, u, moving.is_density, self._in_cells, on_face)

    def correction(self, moving: Transport, diffusivity: sp.Expr, carried: Mapping[Flow, sp.Expr]) -> sp.Expr:
        """As `Face.correction`: the added diffusion, taken back with the slope of the upwind cell."""
        q = sp.Add(*carried.values())
        left, right = self._in_cells(moving.u)
        # Gradients and vector fields vanish at a closed wall, so the field is level there. A wind does not, and thins
        # the field on a wall that it blows away from: D*slope = speed*value there.
        wind = sp.Add(*(part for flow, part in carried.items() if flow.axis is not None))
        thinning = 2 * wind / (2 * absolute(diffusivity) + absolute(wind) + TINY)
        behind = [self._behind(moving.u, side, thinning * value) for side, value in enumerate((left, right))]
        for wall in self.walls:
            side = wall.side % 2
            to_wall = 2 * wall.outward * (wall.upstream_value(moving) - moving.u)
            behind[side] = gate(self._in_cell(to_wall, side), self._in_cell(self._along(wall), side), behind[side])
        return antidiffusion(diffusivity, q, by_sign(q, *behind), difference(right, left), by_sign(q, left, right))

    def _over_landscape(self, q: sp.Expr, speed: Landscape, moving: Transport) -> sp.Expr:
        """q times a speed that may jump.

        Where diffusion rules, both half cells set the speed. Where drift does, it is that of the cell which is left
        behind, so nothing drifts out of a cell that has no speed.
        """
        hint = f"mobility_{moving.u}"
        plain, conductor = self._split(moving.diffusivity, hint)
        materials = conductor.fixed((conductor.of_cell(_LEFT) + conductor.of_cell(_RIGHT)) / 2)
        diffusivity = mean(plain, self, hint, materials) + mean(moving.spare, self, f"spare_{moving.u}")
        shared = q * speed.mean_by_resistance(conductor)
        from_left, from_right = (q * self._speed_from(speed, side) for side in (_LEFT, _RIGHT))
        upwind = positive_part(from_left) - positive_part(-from_right)
        return shared + upwind_share(diffusivity, shared) * difference(upwind, shared)

    def _speed_from(self, speed: Landscape, side: int) -> sp.Expr:
        """A speed on the face as one side sees it. Beside a closed face, the slope comes from the other side."""
        values = {cell: speed.of_cell(cell) for cell in range(-1, 3)}
        steps = {face: difference(values[face + 1], values[face]) for face in (-1, 0, 1)}
        outer = 1 if side == _RIGHT else -1
        behind = steps[outer]
        if self.gated or self.quantities.is_static(speed.value):  # A map that is precomputed has no ghost cells.
            behind = gate(behind, self._opening(outer), gate(steps[-outer], self._opening(-outer)))
        return speed.fixed(values[side] - outer * slope(behind, steps[0], values[side]) / 2)

    def _on_face(self, factor: sp.Expr, meets_walls: bool) -> tuple[sp.Expr, sp.Expr]:
        """A factor on the face as the left side sees it, and as the right does. Each has the sign of its own cell's."""
        left, right = self._in_cells(factor)
        step = difference(right, left)
        slopes = []
        for side, value in enumerate((left, right)):
            most = 2 * absolute(value)
            one_sided = -minimum(-minimum(step, most), most) if meets_walls else sp.S.Zero
            slopes.append(slope(self._behind(factor, side, one_sided), step, value))
        return left + slopes[_LEFT] / 2, right - slopes[_RIGHT] / 2

    def _behind(self, expression: sp.Expr, side: int, if_closed: sp.Expr) -> sp.Expr:
        """The difference across the far face of the cell on one side. Nothing is stored so far away."""
        face = 1 if side == _RIGHT else -1
        step = difference(self._in_cell(expression, face + 1), self._in_cell(expression, face))
        return gate(step, self._opening(face), if_closed) if self.gated else step

    def _opening(self, face: int) -> Local:
        """The map that says whether the upper face of a cell can be crossed."""
        return self.quantities.localise(OPEN[self.axis]).moved(along(self.axis, face))

    def _along(self, wall: Wall) -> Local:
        """A map that is positive in the cells along a wall, and in no others."""
        distance = wall.outward * (WALL_POSITION[wall.side] - AXES[self.axis])
        return self.quantities.localise(SPACING[self.axis] - distance)

    def _split(self, coefficient: sp.Expr, name_hint: str) -> tuple[sp.Expr, Landscape]:
        plain, landscape = split_landscape(coefficient, self.quantities)
        return plain, Landscape(landscape, self.axis, self.quantities, name_hint)

    def _in_cell(self, expression: sp.Expr, cell: int) -> sp.Expr:
        return shifted(expression, along(self.axis, cell))

    def _in_cells(self, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return expression, self._in_cell(expression, _RIGHT)
