"""A stencil operator whose switches are held at modes that a driver sets. codegen/terms/held.py has the method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kinegen.codegen.discretise.modal import ModalScheme
from kinegen.codegen.discretise.scheme import Scheme
from kinegen.runtime.build.kernels import Kernel, Variant, held_of
from kinegen.runtime.native import core
from kinegen.runtime.numerics.arrays import Array

from .generated import GeneratedOperator
from .operator import Operator
from .stencil import RATE, StencilOperator

_WATCH = Variant(watch=True)
_NONE = -1


@dataclass(frozen=True, eq=False)
class HeldOperator(StencilOperator):
    """Its kernels share one array of maps, which ends with the modes. So each driver needs an operator of its own."""

    def kernel(self, variant: Variant = RATE) -> Kernel:
        """Transport has no Jacobian of its own here, as a sliding reaction cancels it. The whole one stands in."""
        return super().kernel(replace(variant, held=True, reactions=True))

    def switches(self, tolerance: core.Tolerance) -> core.Switches:
        """The compiled keeper of the modes."""
        held = held_of(self.model, self.setting)
        assert held is not None
        table = []
        sloped: list[int] = []
        for threshold in held.thresholds:
            group = _NONE if threshold.group is None else threshold.group
            pinned = threshold.sloped[0] if len(threshold.sloped) == 1 else _NONE
            first = len(sloped)
            sloped += threshold.sloped
            kind = threshold.is_stair, threshold.is_curved, threshold.is_timed
            table.append((*kind, group, pinned, first, len(sloped)))
        modes = self._shared_maps[-2 * len(table) :]
        return core.Switches(
            self.bound(_WATCH), tolerance, modes, np.array(table, np.int64), np.array(sloped, np.int64)
        )

    def _maps(self, scheme: Scheme | ModalScheme) -> Array:
        return self._shared_maps

    @cached_property
    def _shared_maps(self) -> Array:
        return super()._maps(self.scheme)


def has_switches(operator: Operator) -> bool:
    """Whether a reaction jumps with the state, or at a time that differs from cell to cell."""
    return isinstance(operator, GeneratedOperator) and held_of(operator.model, operator.setting) is not None


def with_switches_held(operator: StencilOperator) -> StencilOperator:
    """A new `HeldOperator`, or the operator itself if it has no switch to hold."""
    if not has_switches(operator):
        return operator
    parts = operator.model, operator.domain, operator.values, operator.walls, operator.threads, operator.tangents
    return HeldOperator(*parts)
