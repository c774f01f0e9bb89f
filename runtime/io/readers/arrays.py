"""Maps that are arrays already: in memory, in .npy files, or with named dimensions in xarray and NetCDF."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError, suggest, warn
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.io.results.formats import open_netcdf
from kinegen.runtime.io.results.outline import TOTAL_OF, plain_name
from kinegen.runtime.io.results.results import open_result

from .sheet import Sheet, centres_described, covers, described

if TYPE_CHECKING:
    import xarray

_AXIS_NAMES = (("x", "lon", "longitude", "easting"), ("y", "lat", "latitude", "northing"), ("z", "depth", "height"))
_UNEVEN = 0.2  # Steps may differ by this share of their mean, as those of coordinates with few digits do.


def from_array(array: Any, grid: Grid, source: str) -> Sheet:
    """The map of anything that numpy takes for an array indexed [x, y, z]. Axes of length 1 do not matter."""
    try:
        given = np.ma.asarray(array)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"its type is {given.dtype}")
        values = np.asarray(np.ma.filled(given.astype(np.float64, order="C"), np.nan))
    except (TypeError, ValueError) as error:
        raise KinegenError(f"{source} is not an array of real numbers ({error}).") from None
    if [n for n in values.shape if n != 1] != [n for n in grid.cells if n != 1]:
        fix = "Transpose it." if values.shape[::-1] == grid.cells else "Change the map or the grid's cells."
        raise KinegenError(
            f"{source} has the wrong shape: {values.shape}, where the grid of {described(grid)} needs {grid.cells}, "
            f"indexed [{', '.join('xyz'[: grid.ndim])}]. {fix}"
        )
    return Sheet(values.reshape(grid.cells), lambda cell: f"{source}, index {list(cell)}", np.ma.isMaskedArray(array))


def read_npy(path: Path, grid: Grid) -> Sheet:
    """The map in a file that `numpy.save` wrote."""
    try:
        # Mapping leaves an array of the wrong size unread, and never unpickles.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise KinegenError(f"Cannot read {path} as an array of numbers: {error}. Save it with numpy.save.") from error
    return from_array(array, grid, str(path))


def read_netcdf(path: Path, grid: Grid, name: str | None, *, exactly: bool, component: int | None) -> Sheet:
    """The map of one variable of a NetCDF file. Of a run, it is the last frame.

    Unless the name is wanted `exactly`, a file's only map serves for any name.
    """
    with open_netcdf(path, decode=True) as dataset:
        if dataset.attrs.get("kinegen_kind") != "run":
            array = _variable(dataset, path, grid, name, exactly)
            return from_labelled(array, grid, f"{path}, variable {array.name}", component)
    with open_result(path) as run:
        array = _variable(run, path, grid, name, exactly)
        if not array.size:
            raise KinegenError(f"{path} holds no frames: its run stopped before the first.")
        has_frames = bool(array.dims) and plain_name(array.dims[0]) == "time"
        last = array[-1] if has_frames else array
        return from_labelled(last, grid, f"{path}, last frame of {array.name}", component)


def _variable(dataset: xarray.Dataset, path: Path, grid: Grid, name: str | None, exactly: bool) -> xarray.DataArray:
    if name in dataset.data_vars:
        return dataset[name]
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    maps = [
        str(key)
        for key, variable in dataset.data_vars.items()
        if variable.ndim >= grid.ndim and TOTAL_OF not in variable.attrs and key not in bounds
    ]
    if len(maps) == 1 and not exactly:
        return dataset[maps[0]]
    if not maps:
        raise KinegenError(f"{path} has no variable with the {grid.ndim} dimensions of the grid.")
    fault = f"has no variable called {name}" if name else "holds several maps"
    raise KinegenError(f"{path} {fault}. {suggest(name or '', maps)} Choose one as in {path.name}:{maps[0]}")


def from_labelled(array: xarray.DataArray, grid: Grid, source: str, component: int | None) -> Sheet:
    """The map of a DataArray, or of one `component` of a vector. Falling coordinates are turned round."""
    vector = [dim for dim in array.dims if plain_name(dim) == "component"]
    if vector and component is not None and component < array.sizes[vector[0]]:
        array = array.isel({vector[0]: component})
    array = _in_order_of_axes(array, grid, source)
    for axis, dim in enumerate(array.dims):
        has_positions = dim in array.coords and array[dim].dtype.kind in "iuf"
        if has_positions and array.shape == grid.cells:
            positions = array[dim].values.astype(float)
            _check_positions(positions, str(dim), grid, axis, source)
            if len(positions) > 1 and positions[1] < positions[0]:
                array = array.isel({dim: slice(None, None, -1)})
    return Sheet(from_array(array.values, grid, source).values, lambda _: source, marks_gaps=True)


def _in_order_of_axes(array: xarray.DataArray, grid: Grid, source: str) -> xarray.DataArray:
    """Dimensions are matched to axes by name, and else by order. Spare ones of length 1 are dropped."""
    named = {axis: dim for dim in array.dims for axis in range(grid.ndim) if _is_axis(dim, axis)}
    unmatched_axes = grid.ndim - len(named)
    others = [dim for dim in array.dims if dim not in named.values()]
    if len(others) > unmatched_axes:
        array = array.squeeze([dim for dim in others if array.sizes[dim] == 1])
        others = [dim for dim in others if dim in array.dims]
    if len(others) != unmatched_axes or any(plain_name(dim) == "time" for dim in others):
        raise KinegenError(
            f"{source} has the wrong shape: its dimensions are {dict(array.sizes)}, where the grid has "
            f"{described(grid)}. Select one map, as with .isel(time=-1)."
        )
    unnamed = iter(others)
    return array.transpose(*(named[axis] if axis in named else next(unnamed) for axis in range(grid.ndim)))


def _is_axis(dim: object, axis: int) -> bool:
    return plain_name(dim).lower() in _AXIS_NAMES[axis]


def _check_positions(positions: Any, dim: str, grid: Grid, axis: int, source: str) -> None:
    """Refuse uneven coordinates, and warn of positions that are not the cell centres."""
    steps = np.diff(positions)
    if steps.size and not (steps.mean() and np.allclose(steps, steps.mean(), rtol=_UNEVEN, atol=0)):
        raise KinegenError(f"{source} is not evenly spaced along {dim}. Interpolate it to the grid's cell centres.")
    # Degrees are never the model's units, and counting numbers are no positions at all.
    is_position = plain_name(dim).lower() == "xyz"[axis] and not np.array_equal(positions, np.arange(len(positions)))
    if is_position and not covers(positions, grid, axis):
        warn(
            f"In {source}, {dim} runs from {positions.min():g} to {positions.max():g}, but "
            f"{centres_described(grid, axis)}. The map is laid over the grid cell by cell."
        )
