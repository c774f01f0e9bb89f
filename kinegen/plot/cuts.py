"""Take from a run just the numbers that a figure shows: a field at a point, along a line or on a plane."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError, suggest
from kinegen.runtime.io.results.outline import TOTAL_OF, Outline
from kinegen.runtime.io.results.recording import Recording
from kinegen.runtime.io.results.results import open_recording, open_result

from .style import label

Run = Any  # A Dataset from `simulate`, one of its fields, or the path of its file.
Position = Mapping[Any, float] | None

_BATCH = 2**20  # Numbers read at a time.


def as_recording(run: Run) -> Recording:
    if isinstance(run, (str, os.PathLike)):
        run = open_recording(run) or open_result(run)
    if not isinstance(run, Recording):
        run = _from_xarray(run)
    if not len(run.outline.frame_times) or not (run.frames or run.totals):
        raise KinegenError("The run holds no frames, so there is nothing to draw.")
    return run


def _from_xarray(run: Any) -> Recording:
    if not hasattr(run, "coords"):
        raise KinegenError(f"Expected the result of simulate, or the path of its file, not a {type(run).__name__}.")
    if not hasattr(run, "data_vars"):
        run = run.to_dataset(name=run.name or "value")
    time = next((str(name) for name in run.coords if _stem(name) == "time"), None)
    if time is None:
        raise KinegenError("This Dataset has no time coordinate. Give the result of simulate.")
    run = run if time in run.dims else run.expand_dims(time)
    totals = {array.attrs[TOTAL_OF]: array for array in run.data_vars.values() if TOTAL_OF in array.attrs}
    frames = {}
    for name, array in run.data_vars.items():
        if TOTAL_OF not in array.attrs and time in array.dims:
            if extra := [dim for dim in array.dims if _stem(dim) not in _ORDER]:
                raise KinegenError(f"{name} also varies with {extra[0]}. Select one run, as with .isel({extra[0]}=0).")
            order = sorted(array.dims, key=lambda dim: _ORDER.index(_stem(dim)))
            frames[str(name)] = array.variable if tuple(order) == array.dims else array.variable.transpose(*order)
    fields = {name: tuple(map(str, variable.dims[1:])) for name, variable in frames.items()}
    coordinates = {dim: run[dim].values for dims in fields.values() for dim in dims}
    total_times = next((np.ravel(run[array.dims[-1]]) for array in totals.values() if array.dims), np.empty(0))
    outline = Outline(time, coordinates, fields, run[time].values, total_times, tuple(totals), run.attrs)
    return Recording(outline, frames, {field: np.ravel(array) for field, array in totals.items()})


_ORDER = ("time", "x", "y", "z", "component")


def _stem(dimension: object) -> str:
    """A dimension gets a trailing _ where a field has taken its name."""
    return str(dimension).rstrip("_")


def field_names(known: Mapping[str, Any], fields: Any) -> list[str]:
    """All the fields, or those given: one or several, by symbol or by name."""
    if not known:
        raise KinegenError("This Dataset holds only totals. Draw them with totals().")
    if fields is None:
        return list(known)
    names = [str(getattr(f, "name", f)) for f in (fields if isinstance(fields, (list, tuple, set)) else [fields])]
    for name in names:
        if name not in known:
            raise KinegenError(f"There is no field called {name} to draw. {suggest(name, known)}")
    return names or list(known)


def space_of(run: Recording, field: str) -> tuple[str, ...]:
    return tuple(dim for dim in run.outline.fields[field] if _stem(dim) != "component")


def frame_at(run: Recording, time: float | None) -> int:
    """The frame nearest to a time, or the last."""
    times = run.outline.frame_times
    return len(times) - 1 if time is None else _nearest(times, time, "t")


def _nearest(centres: NDArray[Any], position: float, name: str) -> int:
    low, high = np.sort(edges(centres)[[0, -1]])
    slack = 1e-9 * (high - low)
    if not (isinstance(position, numbers.Real) and low - slack <= position <= high + slack):
        raise KinegenError(f"{name} = {position} is outside the run, which spans {centres[0]:g} to {centres[-1]:g}.")
    return int(np.abs(centres - position).argmin())


def edges(centres: NDArray[Any]) -> NDArray[np.float64]:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])


def drawable(values: Any) -> NDArray[np.float64]:
    """A run that blew up ends in numbers whose range overflows. They are left out, like masked cells."""
    return np.where(np.abs(values) < 1e300, values, np.nan)


@dataclass(frozen=True, eq=False)
class Cut:
    """A field along some axes, with each other axis held at one cell."""

    run: Recording
    field: str
    along: tuple[str, ...]
    held: dict[str, int]

    @property
    def is_vector(self) -> bool:
        return len(self.run.outline.fields[self.field]) > len(self.along) + len(self.held)

    @property
    def label(self) -> str:
        return label(f"|{self.field}|" if self.is_vector else self.field)

    @property
    def positions(self) -> list[NDArray[np.float64]]:
        return [self.run.outline.coordinates[dim] for dim in self.along]

    @property
    def axis_labels(self) -> list[str]:
        return [_stem(dim) for dim in self.along]

    def caption(self, frame: int | None = None) -> str:
        """Where and when the cut really is, which is at the cell and frame nearest to those asked for."""
        outline = self.run.outline
        when = [] if frame is None else [f"t = {outline.frame_times[frame]:.6g}"]
        return ", ".join(when + [f"{_stem(dim)} = {outline.coordinates[dim][i]:.4g}" for dim, i in self.held.items()])

    def components(self, frames: Sequence[int] | NDArray[np.intp]) -> NDArray[np.float64]:
        """Indexed by frame, then the axes along the cut, then the component if there is one."""
        outline, source = self.run.outline, self.run.frames[self.field]
        where = tuple(self.held.get(dim, slice(None)) for dim in outline.fields[self.field])
        batch = max(1, _BATCH // math.prod(outline.shapes[self.field]))
        parts = (np.asarray(frames[start : start + batch]) for start in range(0, len(frames), batch))
        return np.concatenate([drawable(np.asarray(source[(part, *where)])) for part in parts])

    def values(self, frames: Sequence[int] | NDArray[np.intp]) -> NDArray[np.float64]:
        """Of a vector, its length."""
        values = self.components(frames)
        return np.hypot.reduce(values, axis=-1) if self.is_vector else values


def cut(run: Recording, field: str, ndim: int, at: Position, figure: str) -> Cut:
    """A cut along the first `ndim` axes that `at` leaves free. Any others are held at their middle."""
    space, coordinates = {_stem(dim): dim for dim in space_of(run, field)}, run.outline.coordinates
    held = {}
    for key, position in (at or {}).items():
        if _stem(key) not in space:
            raise KinegenError(f"{field} has no axis called {key}. {suggest(str(key), space)}")
        held[space[_stem(key)]] = _nearest(coordinates[space[_stem(key)]], position, _stem(key))
    free = [dim for dim in space.values() if dim not in held]
    if len(free) < ndim:
        fix = "Hold fewer axes fixed." if len(space) >= ndim else f"Draw {'profiles' if space else 'series'} instead."
        raise KinegenError(f"{figure} needs {ndim} of the axes x, y and z, and {field} has {len(free)} to vary. {fix}")
    held |= {dim: len(coordinates[dim]) // 2 for dim in free[ndim:]}
    return Cut(run, field, tuple(free[:ndim]), dict(sorted(held.items())))


def spread(count: int, most: int) -> NDArray[np.intp]:
    """No more than `most` of the frames, at a constant stride, and the last."""
    stride = max(1, math.ceil((count - 1) / max(most - 1, 1)))
    return np.append(np.arange(0, count - 1, stride), count - 1)
