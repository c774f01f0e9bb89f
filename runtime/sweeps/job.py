"""All that a worker needs to make any run of a sweep from its number."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any

from kinegen.codegen.model import Model
from kinegen.runtime.io.display import labels_text
from kinegen.runtime.problem.problem import Problem

from .axes import Axis, Change
from .measures import Measures

_LEAST_ENSEMBLE = 256  # Enough to keep the lanes full for most of the time.


@dataclass(frozen=True, eq=False)
class Job:
    """A sweep, checked and with its files read. Runs are numbered in C order over the axes."""

    problem: Problem  # With the parameter values of the first run, and the initial values that some run keeps.
    axes: list[Axis]
    measures: Measures
    in_lanes: bool = False  # Whether runs are first tried many at once, as an ensemble.

    @property
    def least_batch(self) -> int:
        """The fewest runs that are worth a message to a worker."""
        return _LEAST_ENSEMBLE if self.in_lanes else 1

    @property
    def model(self) -> Model:
        """The model that is run."""
        return self.problem.model

    @cached_property
    def count(self) -> int:
        """The number of runs."""
        return math.prod(len(axis.changes) for axis in self.axes)

    @cached_property
    def names(self) -> frozenset[str]:
        """The names of the sweep's own coordinates."""
        return frozenset(name for axis in self.axes for name in axis.labels)

    def change(self, index: int) -> Change:
        """How a run differs from the common problem."""
        return reduce(or_, (axis.changes[n] for axis, n in self._places(index)))

    def labels(self, index: int) -> dict[str, Any]:
        """A run's coordinates, by name."""
        return {name: values[n] for axis, n in self._places(index) for name, values in axis.labels.items()}

    def describe(self, index: int) -> str:
        """A run's coordinates, for a message."""
        return labels_text(self.labels(index))

    def problem_with(self, change: Change) -> Problem:
        """The problem of one run."""
        return self.problem.changed(change.parameters, change.initial, change.seed)

    def with_threads(self, threads: int) -> Job:
        """The same job, with this many threads for each run."""
        return replace(self, problem=replace(self.problem, settings=replace(self.problem.settings, threads=threads)))

    def _places(self, index: int) -> list[tuple[Axis, int]]:
        """Each axis, with the run's place along it."""
        places = []
        for axis in reversed(self.axes):
            index, n = divmod(index, len(axis.changes))
            places.append((axis, n))
        return places[::-1]
