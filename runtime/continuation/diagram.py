"""A bifurcation diagram: its branches and their points."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .records import Branch, Point

if TYPE_CHECKING:
    from kinegen.codegen.language.grid import Grid
    from kinegen.codegen.model import Model


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Diagram:
    """`ranges` are the varied parameters, `totals` the conserved sums that were held, and `notes` the warnings.

    On a grid, totals are means over the habitat, and the notes also say which branches were not followed.
    """

    model: Model
    ranges: dict[str, tuple[float, float]]
    parameters: dict[str, Any]
    branches: list[Branch]
    totals: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    grid: Grid | None = None
    boundary: Mapping[Any, Any] | None = None
    _scenario: str | None = None  # With `_initial`, what set the totals.
    _initial: Mapping[Any, Any] | None = None

    @cached_property
    def points(self) -> list[Point]:
        """Each special point once, by rising value of the first parameter."""
        first = next(iter(self.ranges))
        unique = dict.fromkeys(point for branch in self.branches for point in branch.points)
        return sorted(unique, key=lambda point: point.parameters[first])

    def at(self, value: float) -> list[Point]:
        """Every steady state and cycle of a one-parameter diagram at this value, solved for there."""
        from .section import section

        return section(self, value)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write a NetCDF file that `open_diagram` reads."""
        from .storage import save_diagram

        return save_diagram(self, path, overwrite)

    def to_csv(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write one row for each point of each branch."""
        from .export import write_csv

        return write_csv(self, path, overwrite)

    def __repr__(self) -> str:
        from .summary import summary

        return summary(self)
