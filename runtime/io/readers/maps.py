"""Initial states, parameter maps and masks, from arrays or files."""

from __future__ import annotations

import filecmp
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.numerics.arrays import is_sound

from .arrays import from_array, from_labelled, read_netcdf, read_npy
from .rasters import is_esri, read_esri, read_png
from .sheet import Sheet
from .text import read_bytes, read_text
from .text_maps import read_text_map

# How files begin.
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_NPY = b"\x93NUMPY"
_PNG = b"\x89PNG"
_UNREAD = (b"II*\0", b"MM\0*", b"\xff\xd8\xff", b"GIF8", b"MATLAB")  # TIFF in two byte orders, JPEG, GIF, MATLAB.

_DARKEST_GREY = 1 / 255  # A picture with nothing lighter holds the numbers 0 and 1, and not black and white.
_MOST_GREY = 0.2  # Drawing programs blend the edges of shapes, but a picture with a larger share of grey is no mask.
_WRITE_A_MASK = "Write 1 for habitat and 0 elsewhere."


def read_map(
    source: Any,
    grid: Grid,
    what: str,
    *,
    name: str | None = None,
    folder: str | None = None,
    habitat: NDArray[np.bool_] | None = None,
    nonnegative: bool = False,
    component: int | None = None,
) -> NDArray[np.float64]:
    """A new array indexed [x, y, z], from a path, an array or a DataArray. `what` begins every message.

    `name` picks a NetCDF variable or a table's column, and `component` one of a stored vector field. A relative path
    is also tried in `folder`. Outside the `habitat` nothing is checked, and a missing value is NaN.
    """
    with _about(what):
        sheet = _read(source, grid, name, folder, component)
        values = sheet.values
        if is_sound(values, nonnegative):
            return np.ascontiguousarray(values)
        inside = True if habitat is None else habitat
        _refuse(sheet, grid, np.isnan(values) & inside, "is missing", "Fill it in, or mask the cell out.")
        _refuse(sheet, grid, np.isinf(values) & inside, "is not finite", "Give a finite number.")
        if nonnegative:
            _refuse(sheet, grid, (values < 0) & inside, "is negative", "A density must be 0 or more.")
    return np.ascontiguousarray(values)


def read_mask(source: Any, grid: Grid, *, folder: str | None = None) -> NDArray[np.bool_]:
    """True in the habitat: where the source has 1, true or white. It has 0, false, black or "no data" elsewhere."""
    with _about("The mask"):
        sheet = _read(source, grid, "mask", folder, None)
        gaps = np.isnan(sheet.values)
        if not sheet.marks_gaps:
            _refuse(sheet, grid, gaps, "is missing", _WRITE_A_MASK)
        values = np.where(gaps, 0, sheet.values)
        if sheet.is_picture and values.max() > _DARKEST_GREY:
            grey = np.abs(values - 0.5) < 0.25
            if grey.mean() > _MOST_GREY:
                _refuse(sheet, grid, grey, "is grey", "Paint the habitat white and the rest black.")
            values = np.round(values)
        true = 1 if (values == 1).any() else max(values.max(), 0)  # GIS and image tools write 255 for true.
        _refuse(sheet, grid, (values != 0) & (values != true), "is neither 0 nor 1", _WRITE_A_MASK)
        if not values.any():
            raise KinegenError("it leaves no habitat. The habitat is where it has 1, true or white.")
    return np.ascontiguousarray(values != 0)


@contextmanager
def _about(what: str) -> Iterator[None]:
    """Begin any message from within with the name of what is being read."""
    try:
        yield
    except KinegenError as error:
        raise KinegenError(f"{re.sub('^the ', 'The ', what)}: {error}") from error.__cause__


def _read(source: Any, grid: Grid, name: str | None, folder: str | None, component: int | None) -> Sheet:
    """Choose the reader by the source's type, and for a file by its first bytes. A file's ending is never trusted."""
    if hasattr(source, "data_vars"):
        if name not in source.data_vars:
            raise KinegenError(f"the Dataset has no variable called {name}. Give one variable, as in run['u'][-1].")
        source = source[name]
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return from_labelled(source, grid, "the DataArray", component)
    if not isinstance(source, (str, os.PathLike)):
        return from_array(source, grid, "the array")
    path, variable = _locate(os.fspath(source), folder)
    start = read_bytes(path, 8)
    if variable or start.startswith(_NETCDF):
        return read_netcdf(path, grid, variable or name, exactly=bool(variable), component=component)
    if start.startswith(_NPY):
        return read_npy(path, grid)
    if start.startswith(_PNG):
        return read_png(path, grid)
    if start.startswith(_UNREAD):
        raise KinegenError(f"{path} is in a format that is not read. Save it as CSV, .npy, NetCDF, ESRI ASCII or PNG.")
    text, _ = read_text(path)
    return read_esri(text, path, grid) if is_esri(text) else read_text_map(text, path, grid, name)


def _locate(text: str, folder: str | None) -> tuple[Path, str | None]:
    """The file, and the variable of `file.nc:variable`. A spec written on Windows may have backslashes in its paths."""
    stem, _, variable = text.rpartition(":")
    for name, chosen in ((text, None), (text.replace("\\", "/"), None), (stem, variable)):
        paths = [Path(base, os.path.expanduser(name)) for base in ("", folder or "")]
        found = [path for path in paths if os.path.isfile(path)]
        if len(found) == 2 and not filecmp.cmp(found[0], found[1]):
            warn(f"{name} is both in the current folder and in {folder}, and they differ. The first is used.")
        if found:
            return found[0], chosen
    beside = f" here or in {folder}" if folder and not os.path.isabs(text) else ""
    raise KinegenError(f"there is no file {text}{beside}.")


def _refuse(sheet: Sheet, grid: Grid, faulty: NDArray[np.bool_], fault: str, fix: str) -> None:
    """Raise for the first faulty cell, if there is one, with its position on the grid and in the source."""
    if not faulty.any():
        return
    cell = tuple(map(int, np.unravel_index(faulty.argmax(), grid.cells)))
    position = ", ".join(
        f"{axis} = {centres[i]:g}" for axis, centres, i in zip("xyz", grid.centres, cell, strict=False)
    )
    value = "the value" if np.isnan(sheet.values[cell]) else f"the value {sheet.values[cell]:g}"
    more = int(faulty.sum()) - 1
    others = f" So are {more:,} more." if more else ""
    raise KinegenError(f"{value} at {position} {fault} ({sheet.place(cell)}).{others} {fix}")
