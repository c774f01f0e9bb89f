"""The one form to which every vector expression in a spec is reduced."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from .operators import AXES, grad


@dataclass(frozen=True)
class Flow:
    """coefficient*direction. The direction is a vector field, `grad(potential)`, or the unit vector `grad(x)`."""

    coefficient: sp.Expr
    direction: sp.Expr

    @property
    def axis(self) -> int | None:
        """The axis along which the direction points, if it is a unit vector."""
        inner = self.direction.args[0] if isinstance(self.direction, grad) else None
        return AXES.index(inner) if inner in AXES else None

    @property
    def potential(self) -> sp.Expr | None:
        """The scalar whose gradient is the direction, if it is not a unit vector or a vector field."""
        return self.direction.args[0] if isinstance(self.direction, grad) and self.axis is None else None

    @property
    def expressions(self) -> list[sp.Expr]:
        """The scalars that the flow is made of."""
        return [self.coefficient] if self.potential is None else [self.coefficient, self.potential]

    def uniform_component(self, axis: int) -> sp.Expr:
        """The component along an axis in a uniform state, where gradients vanish and vector fields point along x."""
        if self.potential is not None:
            return sp.S.Zero
        if self.axis is None:
            return self.coefficient * self.direction if axis == 0 else sp.S.Zero
        return self.coefficient if self.axis == axis else sp.S.Zero
