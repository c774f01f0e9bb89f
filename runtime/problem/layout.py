"""Where each field lies in a state.

A state is a flat array: one component after another, each in C order over the cells. A vector field has one
component per axis, which finite volumes hold on the upper face of each cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.discretise.scheme import HABITAT, OPEN
from kinegen.codegen.language.operators import VectorField
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array

from .domain import Domain


@dataclass(frozen=True, eq=False)
class Layout:
    """The states of a model on a domain."""

    model: Model
    domain: Domain

    @cached_property
    def components(self) -> tuple[tuple[sp.Symbol, int], ...]:
        """The field and axis of each component."""
        return tuple(
            (field, axis)
            for field in self.model.fields
            for axis in range(max(1, self.domain.ndim) if isinstance(field, VectorField) else 1)
        )

    @property
    def size(self) -> int:
        return len(self.components) * self.domain.cells

    @cached_property
    def active(self) -> NDArray[np.bool_]:
        """The entries of a state that can move. The rest, outside the mask or on closed faces, stay zero."""
        if not self.domain.is_staggered:
            return np.ones(self.size, bool)
        supports = [OPEN[axis] if isinstance(field, VectorField) else HABITAT for field, axis in self.components]
        return np.concatenate([np.broadcast_to(self.domain.facts[s], self.domain.shape).ravel() for s in supports])

    def fields(self, states: Array) -> dict[str, Array]:
        """From states along the first axis, each field at the cell centres, with NaN outside the habitat."""
        states = states[:, : self.size].reshape(len(states), len(self.components), *self.domain.shape)
        parts: dict[str, list[Array]] = {}
        for n, (field, axis) in enumerate(self.components):
            part = states[:, n]
            if (
                isinstance(field, VectorField) and self.domain.is_staggered
            ):  # A wall's face holds zero, so rolling is right.
                part = (part + np.roll(part, 1, axis + 1)) / 2
            if self.domain.habitat is not None:
                part = np.where(self.domain.habitat, part, np.nan)
            parts.setdefault(field.name, []).append(part)
        return {name: arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=-1) for name, arrays in parts.items()}
