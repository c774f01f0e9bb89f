"""Take from a run just the numbers that a figure shows: a field at a point, along a line or on a plane."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError, suggest
from kinegen.runtime.io.results.outline import plain_name
from kinegen.runtime.io.results.recording import Recording
from kinegen.runtime.io.results.results import recording_of

from .style import label

Run = Any  # A Dataset from `simulate`, one of its fields, or the path of its file.
Position = Mapping[Any, float] | None

_BATCH = 2**20  # Numbers read at a time.
_SLACK = 1e-9  # A position may pass the end of its range by this share, as one that was computed may.
_LARGEST = 1e300  # The difference of two larger numbers may overflow.


def as_recording(run: Run) -> Recording:
    """The plain arrays of a run that has something to draw."""
    recording = recording_of(run)
    if not len(recording.outline.frame_times) or not (recording.frames or recording.totals):
        raise KinegenError("The run holds no frames, so there is nothing to draw.")
    return recording


def as_list(fields: Any) -> list[Any]:
    """One field or several, as a list."""
    return list(fields) if isinstance(fields, (list, tuple, set)) else [fields]


def field_names(known: Mapping[str, Any], fields: Any) -> list[str]:
    """All the fields, or those given: one or several, by symbol or by name."""
    if not known:
        raise KinegenError("This Dataset holds only totals. Draw them with totals().")
    if fields is None:
        return list(known)
    names = [str(getattr(field, "name", field)) for field in as_list(fields)]
    for name in names:
        if name not in known:
            raise KinegenError(f"There is no field called {name} to draw. {suggest(name, known)}")
    return names or list(known)


def space_of(run: Recording, field: str) -> tuple[str, ...]:
    """The names of a field's dimensions in space."""
    return tuple(dim for dim in run.outline.fields[field] if plain_name(dim) != "component")


def frame_at(run: Recording, time: float | None) -> int:
    """The frame nearest to a time, or the last."""
    times = run.outline.frame_times
    return len(times) - 1 if time is None else _nearest(times, time, "t")


def frames_at(run: Recording, times: float | Sequence[float] | None) -> list[int]:
    """The frame nearest to each of one or more times. With no times, it is the last."""
    frames = [frame_at(run, time) for time in np.ravel(np.array(times, object))]
    return frames or [frame_at(run, None)]


def _nearest(centres: NDArray[Any], position: float, name: str) -> int:
    """The index of the centre nearest to a position, which must lie within their cells."""
    low, high = np.sort(edges(centres)[[0, -1]])
    slack = _SLACK * (high - low)
    if not (isinstance(position, numbers.Real) and low - slack <= position <= high + slack):
        raise KinegenError(f"{name} = {position} is outside the run, which spans {centres[0]:g} to {centres[-1]:g}.")
    return int(np.abs(centres - position).argmin())


def edges(centres: NDArray[Any]) -> NDArray[np.float64]:
    """The edges of the cells round some centres: halfway between them, and as far beyond the first and last."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])


def drawable(values: Any) -> NDArray[np.float64]:
    """The values, with NaN for those of a run that blew up, which are then left out like masked cells."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


@dataclass(frozen=True, eq=False)
class Cut:
    """A field along some axes, with each other axis held at one cell."""

    run: Recording
    field: str
    along: tuple[str, ...]
    held: dict[str, int]

    @property
    def is_vector(self) -> bool:
        """Whether the field has a dimension of components besides those in space."""
        return len(self.run.outline.fields[self.field]) > len(self.along) + len(self.held)

    @property
    def label(self) -> str:
        """The name of what is drawn: the field, or a vector's length."""
        return label(f"|{self.field}|" if self.is_vector else self.field)

    @property
    def positions(self) -> list[NDArray[np.float64]]:
        """The cell centres on each axis along the cut."""
        return [self.run.outline.coordinates[dim] for dim in self.along]

    @property
    def axis_labels(self) -> list[str]:
        """The name of each axis along the cut."""
        return [plain_name(dim) for dim in self.along]

    def caption(self, frame: int | None = None) -> str:
        """Where and when the cut really is, which is at the cell and frame nearest to those asked for."""
        outline = self.run.outline
        parts = [] if frame is None else [f"t = {outline.frame_times[frame]:.6g}"]
        for dim, index in self.held.items():
            parts.append(f"{plain_name(dim)} = {outline.coordinates[dim][index]:.4g}")
        return ", ".join(parts)

    def components(self, frames: Sequence[int] | NDArray[np.intp]) -> NDArray[np.float64]:
        """The numbers of some frames, indexed by frame, the axes along the cut, and any component."""
        outline = self.run.outline
        source = self.run.frames[self.field]
        where = tuple(self.held.get(dim, slice(None)) for dim in outline.fields[self.field])
        batch = max(1, _BATCH // math.prod(outline.shapes[self.field]))
        parts = (np.asarray(frames[start : start + batch]) for start in range(0, len(frames), batch))
        return np.concatenate([drawable(np.asarray(source[(part, *where)])) for part in parts])

    def values(self, frames: Sequence[int] | NDArray[np.intp]) -> NDArray[np.float64]:
        """The same as `components`, but with the length of a vector in place of its components."""
        values = self.components(frames)
        return np.hypot.reduce(values, axis=-1) if self.is_vector else values


def cut(run: Recording, field: str, ndim: int, at: Position, figure: str) -> Cut:
    """A cut along the first `ndim` axes that `at` leaves free. Any others are held at their middle.

    `figure` names what is to be drawn, for the message if too few axes are free.
    """
    space = {plain_name(dim): dim for dim in space_of(run, field)}
    coordinates = run.outline.coordinates
    held = {}
    for key, position in (at or {}).items():
        axis = plain_name(key)
        if axis not in space:
            raise KinegenError(f"{field} has no axis called {key}. {suggest(str(key), space)}")
        held[space[axis]] = _nearest(coordinates[space[axis]], position, axis)
    free = [dim for dim in space.values() if dim not in held]
    if len(free) < ndim:
        fix = "Hold fewer axes fixed." if len(space) >= ndim else f"Draw {'profiles' if space else 'series'} instead."
        raise KinegenError(f"{figure} needs {ndim} of the axes x, y and z, and {field} has {len(free)} to vary. {fix}")
    held |= {dim: len(coordinates[dim]) // 2 for dim in free[ndim:]}
    return Cut(run, field, tuple(free[:ndim]), dict(sorted(held.items())))


def thinned(count: int, most: int) -> NDArray[np.intp]:
    """The indices of no more than `most` of `count` frames: some at a constant stride, and the last."""
    stride = max(1, math.ceil((count - 1) / max(most - 1, 1)))
    return np.append(np.arange(0, count - 1, stride), count - 1)
