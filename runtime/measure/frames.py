"""What the measurements read from a run's Dataset."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError, suggest
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.problem.states import time_axis


@dataclass(frozen=True, eq=False)
class Frames:
    """One scalar field. `data` is read a frame at a time, as a run on disk may not fit in memory."""

    name: str
    data: Any
    times: Array
    axes: tuple[str, ...]
    centres: tuple[Array, ...]
    periodic: tuple[bool, ...]

    def __getitem__(self, frame: int) -> Array:
        return np.asarray(self.data[frame], float)


def as_run(run: Any) -> Any:
    """The Dataset of a run, which may be given as its file."""
    if isinstance(run, (str, os.PathLike)):
        from kinegen.runtime.io.results.results import open_result

        run = open_result(run)
    if not hasattr(run, "data_vars"):
        raise KinegenError(f"This takes a run from kinegen.simulate, or its file; it was given a {type(run).__name__}.")
    return run


def frames_of(run: Any, field: Any, purpose: str) -> Frames:
    """The frames of a scalar field on a grid: by default the run's first. `purpose` names the caller in errors."""
    time = time_axis(run)
    names = [str(name) for name, data in run.data_vars.items() if time in data.coords or time not in run.coords]
    name = next(iter(names), "") if field is None else str(getattr(field, "name", field))
    if name not in names:
        raise KinegenError(f"The run has no field {name!r}. {suggest(name, names)}")
    data = run[name] if time in run[name].dims else run[name].expand_dims(time)
    data = data.transpose(time, ...)
    axes = tuple(map(str, data.dims[1:]))
    if not axes or any(axis.rstrip("_") not in ("x", "y", "z") or axis not in data.coords for axis in axes):
        raise KinegenError(
            f"{purpose} needs a scalar field on a grid, but {name} runs over {', '.join(map(str, data.dims))}. "
            "Simulate with a grid, and pick one run or component with .isel()."
        )
    periodic = tuple(_is_whole_ring(run, axis[0], data.sizes[axis]) for axis in axes)
    centres = tuple(np.asarray(data[axis], float) for axis in axes)
    return Frames(name, data, np.asarray(data[time], float), axes, centres, periodic)


def _is_whole_ring(run: Any, coordinate: str, cells: int) -> bool:
    """Whether an axis is periodic and has all its cells. A piece that was cut from a ring has ends."""
    grid = json.loads(run.attrs.get("grid", "{}"))
    axes = zip("xyz", grid.get("cells", ()), grid.get("periodic", ()), strict=False)
    return any(name == coordinate and count == cells and wraps for name, count, wraps in axes)
