"""The cells, faces and walls on which terms write their discrete forms."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from kinegen.codegen.language.boundary import Condition
from kinegen.codegen.language.declarations import Declarations
from kinegen.codegen.language.flow import Flow
from kinegen.codegen.language.operators import AXES, VectorField, grad

from .faces import InnerFace
from .flux import Face
from .localise import Quantities
from .scheme import HABITAT, OPEN, SPACING, WALL_POSITION, Local, Setting
from .walls import Wall


class Volumes:
    """A scheme while it is being built.

    Asking for a fact of the grid, such as a width or an opening, makes it an input of the kernel. Inputs are numbered
    in the order in which they are first asked for.
    """

    def __init__(self, declared: Declarations, setting: Setting, gated: bool) -> None:
        self.setting = setting
        self.gated = gated  # As in `Scheme`.
        self.axes = range(setting.ndim)
        self.densities = declared.densities
        self.quantities = Quantities(declared.fields, setting)
        self.components = self.quantities.components
        self.localise = self.quantities.localise
        self.faces: dict[Local, sp.Expr] = {}  # Values that are stored for each cell's upper face.
        self.labels: dict[sp.Basic, str] = {}  # Names for expressions, to make the generated code readable.
        self.coefficients: list[sp.Expr] = []  # What transport stores in each cell, once that is known.

    def localise_flows(self, flows: Iterable[Flow]) -> tuple[Flow, ...]:
        """The same flows, in the quantities that a kernel reads."""
        localised = []
        for flow in flows:
            direction = flow.direction if flow.potential is None else grad(self.localise(flow.potential))
            # Factor by factor, as those that may jump are averaged in another way than the rest.
            coefficient = sp.Mul(*map(self.localise, sp.Mul.make_args(flow.coefficient)))
            localised.append(Flow(coefficient, direction))
        return tuple(localised)

    def width(self, axis: int) -> sp.Expr:
        """The width of a cell along an axis."""
        return self.localise(SPACING[axis])

    def opening(self, axis: int) -> Local | None:
        """The map that says whether a cell's upper face can be crossed; None if ghost cells close the walls."""
        return self.localise(OPEN[axis]) if self.gated else None

    def support(self, field: sp.Symbol, axis: int) -> Local | None:
        """The map that says where a field's component lives; None if it lives everywhere."""
        if self.axes and isinstance(field, VectorField):
            return self.opening(axis)
        return self.localise(HABITAT) if self.setting.masked else None

    def upper_face(self, axis: int, drifting: sp.Symbol | None = None) -> Face:
        """The face between a cell and the next along an axis. The slopes of a drifting field reach to its walls."""
        sides = sorted(side for field, side, _ in self.setting.walls if field == drifting and side // 2 == axis)
        return InnerFace(axis, self.quantities, self.gated, tuple(map(self.wall, sides)))

    def wall(self, side: int) -> Wall:
        """A side of the box, numbered as in `SIDES`, with the conditions that the setting gives there."""
        axis = side // 2
        conditions = {
            self.localise(field): self._on_side(condition, side)
            for field, its_side, condition in self.setting.walls
            if its_side == side
        }
        return Wall(
            side,
            width=self.width(axis),
            opening=self.opening(axis) if self.setting.masked else None,
            conditions=conditions,
            fields=[self.localise(field) for field in self.components],
            densities=[self.localise(field) for field in self.densities],
            quantities=self.quantities,
        )

    def _on_side(self, condition: Condition, side: int) -> Condition:
        schedules = dict(self.setting.schedules)
        position = {AXES[side // 2]: WALL_POSITION[side]}
        values = [value.xreplace(schedules).xreplace(position) for value in vars(condition).values()]
        return type(condition)(*map(self.localise, values))
