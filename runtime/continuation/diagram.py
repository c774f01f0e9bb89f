"""The public `Diagram`: the plain record, with what can be done to it. Each part is loaded when it is first used."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from kinegen.codegen.errors import warn
from kinegen.runtime.io.results.targets import stored_file, target_of

from .records import DiagramRecord, OnsetRecord, Point


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Diagram(DiagramRecord):
    """`ranges` are the varied parameters, `totals` the conserved sums that were held, and `notes` the warnings.

    On a grid, totals are means over the habitat, and the notes also say which branches were not followed.
    """

    _known_onsets: OnsetRecord | None = None  # From a file.
    _cuts: Sequence[Any] = ()  # The slices of two parameters, which the onsets would otherwise have to follow again.

    @property
    def onsets(self) -> list[Any]:
        """Where waves begin to grow on the uniform equilibria, which `stable` says nothing of.

        With one parameter they are points, and with two they are curves, of the kind "turing" or "wave". Each has a
        `wavenumber` and a `frequency`. They are computed when they are first asked for, printed, drawn or saved.
        """
        for note in self._onset_record.notes:
            warn(note)
        return self._onset_record.onsets

    @cached_property
    def _onset_record(self) -> OnsetRecord:
        if self._known_onsets is not None:
            return self._known_onsets
        from .onsets.of_diagram import onsets_of

        return onsets_of(self, self._cuts)

    def at(self, value: float) -> list[Point]:
        """Every steady state and cycle of a one-parameter diagram at this value, solved for there."""
        from .section import section

        return section(self, value)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write a NetCDF file that `open_diagram` reads. A name that ends in .csv gives a table as well."""
        from .storage import save_diagram

        target = target_of(path, overwrite)
        target.check_table(overwrite)
        stored = save_diagram(self, self._onset_record, target.stored, overwrite)
        return self.to_csv(target.table, overwrite=overwrite) if target.table else stored

    def to_csv(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write one row for each point of each branch."""
        from .export import write_csv

        return write_csv(self, path, overwrite)

    def __repr__(self) -> str:
        from .summary import summary

        return summary(self, self._onset_record)


def open_diagram(path: str | os.PathLike[str]) -> Diagram:
    """A diagram that `Diagram.save` or `kinegen bifurcate` wrote, with its model. Opening it runs no code."""
    from .storage import read_diagram

    record, onsets = read_diagram(stored_file(path))
    return Diagram(**vars(record), _known_onsets=onsets)
