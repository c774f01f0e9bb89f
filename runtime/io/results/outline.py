"""What a run is going to record, and under which names."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Attributes = dict[str, Any]  # The values are text, whole numbers and floats.
Arrays = dict[str, NDArray[Any]]

RUN_FORMAT = 2
# A run says that it is in the first format unless it uses something that the first release would misread.
FIRST_RUN_FORMAT = 1
# On the variable of a field's integral, this attribute holds the field's name.
TOTAL_OF = "kinegen_total_of"


@dataclass(frozen=True, eq=False)
class Outline:
    """The names, shapes and times of a run's results.

    `time` names the time dimension, and `fields` gives each field's other dimensions. `totals` names the fields whose
    integrals are recorded. The times are as planned: a run that stops early records fewer, and then one more at the
    time it reached.
    """

    time: str
    coordinates: Arrays
    fields: dict[str, tuple[str, ...]]
    frame_times: NDArray[np.float64]
    total_times: NDArray[np.float64]
    totals: tuple[str, ...]
    attributes: Attributes

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one frame of each field."""
        return {name: tuple(len(self.coordinates[dim]) for dim in dims) for name, dims in self.fields.items()}

    @property
    def frame_size(self) -> int:
        """The count of numbers in a frame, its time included."""
        return 1 + sum(map(math.prod, self.shapes.values()))

    @cached_property
    def totals_apart(self) -> bool:
        """Whether the totals have a time dimension of their own."""
        return bool(self.totals) and not np.array_equal(self.frame_times, self.total_times)

    @property
    def total_time(self) -> str:
        """The dimension of the totals."""
        return unused_name("total_time", self._taken) if self.totals_apart else self.time

    @cached_property
    def total_names(self) -> dict[str, str]:
        """The variable that holds each field's integral."""
        taken = {*self._taken, unused_name("total_time", self._taken)}
        names = {}
        for field in self.totals:
            names[field] = unused_name(f"total_{field}", taken)
            taken.add(names[field])
        return names

    @property
    def stamped_attributes(self) -> Attributes:
        """The attributes, after those that say what kind of file this is."""
        return {"kinegen_kind": "run", "kinegen_format": FIRST_RUN_FORMAT, **self.attributes}

    @property
    def summary(self) -> str:
        """The subject of a message about the size of the results."""
        totals = f" and {len(self.total_times):,} totals" if self.totals_apart else ""
        return f"{len(self.frame_times):,} frames of {self.frame_size - 1:,} values each{totals}"

    def complete(self, frames: int, totals: int) -> tuple[int, int]:
        """How many of the frames and totals received can be shown: on a shared dimension each waits for the other."""
        both = min(frames, totals)
        return (both, both) if self.totals and not self.totals_apart else (frames, totals)

    def annotated(self, attributes: Attributes) -> Outline:
        """The same outline with some attributes added or changed."""
        return replace(self, attributes={**self.attributes, **attributes})

    def at_times(self, frame_times: Any, total_times: Any) -> Outline:
        """The same outline with other times."""
        return replace(self, frame_times=np.asarray(frame_times, float), total_times=np.asarray(total_times, float))

    @property
    def _taken(self) -> set[str]:
        return {self.time, *self.coordinates, *self.fields}


def plain_name(dimension: object) -> str:
    """The name of a dimension, without the underscores that `unused_name` adds where a field has taken it."""
    return str(dimension).rstrip("_")


def unused_name(name: str, taken: set[str]) -> str:
    """The name, with as many trailing underscores as make it differ from those taken."""
    while name in taken:
        name += "_"
    return name
