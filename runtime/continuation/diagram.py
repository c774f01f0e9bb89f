"""The public `Diagram`: the plain record, with what can be done to it. Each part is loaded when it is first used."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from .records import DiagramRecord, Point


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Diagram(DiagramRecord):
    """`ranges` are the varied parameters, `totals` the conserved sums that were held, and `notes` the warnings.

    On a grid, totals are means over the habitat, and the notes also say which branches were not followed.
    """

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


def open_diagram(path: str | os.PathLike[str]) -> Diagram:
    """A diagram that `Diagram.save` or `kinegen bifurcate` wrote, with its model. Opening it runs no code."""
    from .storage import read_diagram

    return Diagram(**vars(read_diagram(path)))
