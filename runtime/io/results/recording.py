"""A run's results as plain arrays. Summaries and figures work on this, and so need not wait for xarray to load."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError

from .outline import TOTAL_OF, Outline, plain_name

_DIMENSIONS = ("time", "x", "y", "z", "component")  # In the order in which a recording holds them.


@dataclass(frozen=True, eq=False)
class Recording:
    """The frames and totals of a run, keyed by field, with time first. The outline's times are those recorded.

    The frames may lie on disk until they are indexed, so take what is needed with `np.asarray(frames[name][i])`.
    """

    outline: Outline
    frames: dict[str, Any]
    totals: dict[str, Any]


def from_xarray(run: Any) -> Recording:
    """The recording of a run's Dataset, or of any selection from it. No values are copied."""
    if not hasattr(run, "coords"):
        raise KinegenError(f"Expected the result of simulate, or the path of its file, not a {type(run).__name__}.")
    if not hasattr(run, "data_vars"):
        run = run.to_dataset(name=run.name or "value")
    time = next((str(name) for name in run.coords if plain_name(name) == "time"), None)
    if time is None:
        raise KinegenError("This Dataset has no time coordinate. Give the result of simulate.")
    if time not in run.dims:
        run = run.expand_dims(time)

    frames, totals = {}, {}
    for name, array in run.data_vars.items():
        if TOTAL_OF in array.attrs:
            totals[array.attrs[TOTAL_OF]] = array
        elif time in array.dims:
            frames[str(name)] = _in_order(array)
    fields = {name: tuple(map(str, variable.dims[1:])) for name, variable in frames.items()}
    coordinates = {dim: run[dim].values for dims in fields.values() for dim in dims}
    total_times = next((np.ravel(run[array.dims[-1]]) for array in totals.values() if array.dims), np.empty(0))
    outline = Outline(time, coordinates, fields, run[time].values, total_times, tuple(totals), run.attrs)
    return Recording(outline, frames, {field: np.ravel(array) for field, array in totals.items()})


def _in_order(array: Any) -> Any:
    """The variable of a DataArray, with its dimensions in the order of a recording."""
    for dim in array.dims:
        if plain_name(dim) not in _DIMENSIONS:
            raise KinegenError(f"{array.name} also varies with {dim}. Select one run, as with .isel({dim}=0).")
    order = sorted(array.dims, key=lambda dim: _DIMENSIONS.index(plain_name(dim)))
    return array.variable if tuple(order) == array.dims else array.variable.transpose(*order)
