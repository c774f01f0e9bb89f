"""Decide how a measure of a sweep, with any number of dimensions, goes onto one pair of axes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.io.results.outline import plain_name
from kinegen.runtime.sweeps.table import notes_of

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_MOST_LINES = 12
_FEW = 5  # Up to this many values of a second parameter are clearer as lines than as a map.


@dataclass(frozen=True, eq=False)
class View:
    """One measure, ready to be drawn. `caption` says what became of the dimensions that are not shown.

    `kind` is "lines" or "orbits", drawn once for each value of the dimensions `others`, or "map" or "points".
    """

    kind: str
    array: DataArray
    failed: DataArray
    x: DataArray
    y: DataArray | None
    others: tuple[str, ...]
    caption: str

    @property
    def is_continuous(self) -> bool:
        """Whether values may be joined along x, as they may for a parameter but not for seeds or files."""
        return _is_continuous(self.x)

    @property
    def is_one_line(self) -> bool:
        """Whether it is drawn as a single line."""
        return self.kind == "lines" and not self.others

    def place(self, dim: str, n: int) -> str:
        """The value number `n` of a dimension, as in "a = 0.5"."""
        return _place(self.array, dim, n)


def measured(result: Dataset) -> list[str]:
    """The names of the variables that hold numbers."""
    return [str(name) for name, array in result.data_vars.items() if array.dtype.kind in "biuf" and array.size]


def view_of(result: Dataset, name: str) -> View:
    """Choose the axes for a measure. Further swept dimensions become separate lines, or are held at one value."""
    failed = notes_of(result)["status"] == "failed"
    array = result[name]
    swept = [str(dim) for dim in failed.dims if dim in array.dims]
    if not swept:
        raise KinegenError(f"{name} is of a single run. Keep at least one of the sweep's dimensions.")
    # The first dimension becomes the x axis: a parameter if there is one, and of those the first with many values.
    swept.sort(key=lambda dim: (array.sizes[dim] == 1, not _is_continuous(array[dim]), array.sizes[dim] <= _FEW))
    x, second_label = _along(array, swept[0])
    rest = [dim for dim in swept[1:] if array.sizes[dim] > 1]
    array, inner, words = _reduced(array.where(~failed).rename(name), swept, keep_one=not rest and x.size > 1)
    kind, y = _kind_and_y(array, inner, rest, second_label)

    others: list[str] = []
    for dim in swept[1:]:
        if y is None and dim in rest and _fits_as_lines(array, others, dim):
            others.append(dim)
        elif y is None or dim not in y.dims:
            words.append(_place(array, dim, 0))
            array = array.isel({dim: 0})
            failed = failed.isel({dim: 0})
    return View(kind, array, failed, x, y, tuple(others), ", ".join(words))


def _kind_and_y(
    array: DataArray, inner: str | None, rest: list[str], second_label: DataArray | None
) -> tuple[str, DataArray | None]:
    """The kind of view, and the coordinate that runs upwards if the measure is shown in colour.

    `inner` is the measure's own dimension, and `rest` are the swept dimensions other than that of x.
    """
    if inner:  # One without a coordinate only counts values, such as a run's maxima.
        return ("map", array[inner]) if inner in array.coords else ("orbits", None)
    if rest and array.sizes[rest[0]] > _FEW and _is_continuous(array[rest[0]]):
        return "map", array[rest[0]]
    if second_label is not None and not rest:
        return "points", second_label
    return "lines", None


def _fits_as_lines(array: DataArray, others: list[str], dim: str) -> bool:
    """Whether one more dimension can have a line for each value. Seeds and the like always can, if they are alone."""
    lines = math.prod(array.sizes[other] for other in (*others, dim))
    return lines <= _MOST_LINES or (not others and not _is_continuous(array[dim]))


def _along(array: DataArray, dim: str) -> tuple[DataArray, DataArray | None]:
    """One or two coordinates along a dimension. A list of runs is drawn against what differs among them."""
    differing = [
        coordinate
        for name, coordinate in array.coords.items()
        if coordinate.dims == (dim,) and name != dim and len(set(coordinate.values)) > 1
    ]
    if not 1 <= len(differing) <= 2:
        return array[dim], None
    return differing[0], differing[1] if len(differing) == 2 else None


def _reduced(array: DataArray, swept: list[str], keep_one: bool) -> tuple[DataArray, str | None, list[str]]:
    """The measure with at most one dimension of its own, that dimension, and words for what became of the rest."""
    inner = [str(dim) for dim in array.dims if dim not in swept]
    words: list[str] = []
    if len(inner) == 1 and (inner[0] not in array.coords or (keep_one and array.sizes[inner[0]] > 1)):
        return array, inner[0], words
    times = [dim for dim in inner if plain_name(dim) in ("time", "total_time") and array.sizes[dim] > 1]
    for dim in times:
        array = _last_values(array, dim)
        inner.remove(dim)
        words.append("at the end")
    if len(inner) == 1 and keep_one and inner[0] in array.coords and array.sizes[inner[0]] > 1:
        return array, inner[0], words
    if inner:
        array = array.sum(inner, min_count=1) / array.count(inner).clip(min=1)
        words.append(f"mean over {', '.join(inner)}")
    return array, None, words


def _last_values(array: DataArray, time: str) -> DataArray:
    """Each run's last value, which for one that stopped early is followed by NaN."""
    backwards = array.notnull().isel({time: slice(None, None, -1)})
    last = array.sizes[time] - 1 - backwards.argmax(time)
    return array.drop_vars(time, errors="ignore").isel({time: last})


def _is_continuous(coordinate: DataArray) -> bool:
    return coordinate.dtype.kind == "f"


def _place(array: DataArray, dim: str, n: int) -> str:
    value: Any = array[dim].values[n]
    return f"{dim} = {value:.6g}" if isinstance(value, np.floating) else f"{dim} = {value}"
