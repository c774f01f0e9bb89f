"""Decide how a measure of a sweep, with any number of dimensions, goes onto one pair of axes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.sweeps.table import notes_of

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_MOST_LINES = 12
_FEW = 5  # Up to this many values of a second parameter are clearer as lines than as a map.


@dataclass(frozen=True, eq=False)
class View:
    """`kind` is "lines" or "orbits", drawn once for each value of the dimensions `others`, or "map" or "points"."""

    kind: str
    array: DataArray
    failed: DataArray
    x: DataArray
    y: DataArray | None
    others: tuple[str, ...]
    caption: str

    @property
    def is_continuous(self) -> bool:
        return _is_continuous(self.x)

    def place(self, dim: str, n: int) -> str:
        return _place(self.array, dim, n)


def measured(result: Dataset) -> list[str]:
    return [str(name) for name, array in result.data_vars.items() if array.dtype.kind in "biuf" and array.size]


def view_of(result: Dataset, name: str) -> View:
    failed, array = notes_of(result)["status"] == "failed", result[name]
    swept = [str(dim) for dim in failed.dims if dim in array.dims]
    if not swept:
        raise KinegenError(f"{name} is of a single run. Keep at least one of the sweep's dimensions.")
    # The first dimension becomes the x axis: a parameter if there is one, and of those the first with many values.
    swept.sort(key=lambda dim: (array.sizes[dim] == 1, not _is_continuous(array[dim]), array.sizes[dim] <= _FEW))
    x, y = _along(array, swept[0])
    rest = [dim for dim in swept[1:] if array.sizes[dim] > 1]
    array, inner, words = _reduced(array.where(~failed).rename(name), swept, keep_one=not rest and x.size > 1)
    kind, others = "lines", list[str]()
    if inner and inner not in array.coords:
        kind, y = "orbits", None
    elif inner:
        kind, y = "map", array[inner]
    elif rest and array.sizes[rest[0]] > _FEW and _is_continuous(array[rest[0]]):
        kind, y = "map", array[rest[0]]
    elif y is not None and not rest:
        kind = "points"
    else:
        y = None
    for dim in swept[1:]:
        lines = math.prod(array.sizes[d] for d in (*others, dim))
        if y is None and dim in rest and (lines <= _MOST_LINES or (not others and not _is_continuous(array[dim]))):
            others.append(dim)
        elif y is None or dim not in y.dims:
            words.append(_place(array, dim, 0))
            array, failed = array.isel({dim: 0}), failed.isel({dim: 0})
    return View(kind, array, failed, x, y, tuple(others), ", ".join(words))


def _along(array: DataArray, dim: str) -> tuple[DataArray, DataArray | None]:
    """A list of runs is drawn against what differs among them, if that is one thing or two."""
    differing = [c for name, c in array.coords.items() if c.dims == (dim,) and name != dim and len(set(c.values)) > 1]
    if not 1 <= len(differing) <= 2:
        return array[dim], None
    return differing[0], differing[1] if len(differing) == 2 else None


def _reduced(array: DataArray, swept: list[str], keep_one: bool) -> tuple[DataArray, str | None, list[str]]:
    """The measure with at most one dimension of its own, that dimension, and words for what became of the rest."""
    inner, words = [str(dim) for dim in array.dims if dim not in swept], list[str]()
    if len(inner) == 1 and (inner[0] not in array.coords or (keep_one and array.sizes[inner[0]] > 1)):
        return array, inner[0], words
    for dim in [dim for dim in inner if dim.rstrip("_") in ("time", "total_time") and array.sizes[dim] > 1]:
        last = array.sizes[dim] - 1 - array.notnull().isel({dim: slice(None, None, -1)}).argmax(dim)
        array = array.drop_vars(dim, errors="ignore").isel({dim: last})
        inner.remove(dim)
        words.append("at the end")
    if len(inner) == 1 and keep_one and inner[0] in array.coords and array.sizes[inner[0]] > 1:
        return array, inner[0], words
    if inner:
        array = array.sum(inner, min_count=1) / array.count(inner).clip(min=1)
        words.append(f"mean over {', '.join(inner)}")
    return array, None, words


def _is_continuous(coordinate: DataArray) -> bool:
    return coordinate.dtype.kind == "f"


def _place(array: DataArray, dim: str, n: int) -> str:
    value: Any = array[dim].values[n]
    return f"{dim} = {value:.6g}" if isinstance(value, np.floating) else f"{dim} = {value}"
