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


@dataclass(frozen=True, eq=False)
class Job:
    """Runs are numbered in C order over the axes."""

    problem: Problem  # With the parameter values of the first run, and the initial values that some run keeps.
    axes: list[Axis]
    measures: Measures

    @property
    def model(self) -> Model:
        return self.problem.model

    @cached_property
    def count(self) -> int:
        return math.prod(len(axis.changes) for axis in self.axes)

    @cached_property
    def names(self) -> frozenset[str]:
        """Of the sweep's own coordinates."""
        return frozenset(name for axis in self.axes for name in axis.labels)

    def change(self, index: int) -> Change:
        return reduce(or_, (axis.changes[n] for axis, n in self._places(index)))

    def labels(self, index: int) -> dict[str, Any]:
        return {name: values[n] for axis, n in self._places(index) for name, values in axis.labels.items()}

    def describe(self, index: int) -> str:
        return labels_text(self.labels(index))

    def problem_with(self, change: Change) -> Problem:
        return self.problem.changed(change.parameters, change.initial, change.seed)

    def with_threads(self, threads: int) -> Job:
        return replace(self, problem=replace(self.problem, settings=replace(self.problem.settings, threads=threads)))

    def _places(self, index: int) -> list[tuple[Axis, int]]:
        places = []
        for axis in reversed(self.axes):
            index, n = divmod(index, len(axis.changes))
            places.append((axis, n))
        return places[::-1]
