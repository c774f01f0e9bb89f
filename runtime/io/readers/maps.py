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

from .arrays import from_array, from_labelled, read_netcdf, read_npy
from .rasters import is_esri, read_esri, read_png
from .sheet import Sheet
from .text import read_bytes, read_text
from .text_maps import read_text_map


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
        values, inside = sheet.values, True if habitat is None else habitat
        _refuse(sheet, grid, np.isnan(values) & inside, "is missing", "Fill it in, or mask the cell out.")
        _refuse(sheet, grid, np.isinf(values) & inside, "is not finite", "Give a finite number.")
        if nonnegative:
            _refuse(sheet, grid, (values < 0) & inside, "is negative", "A density must be 0 or more.")
    return np.ascontiguousarray(values)


def read_mask(source: Any, grid: Grid, *, folder: str | None = None) -> NDArray[np.bool_]:
    """True in the habitat: where the source has 1, true or white. It has 0, false, black or "no data" elsewhere."""
    with _about("The mask"):
        sheet = _read(source, grid, "mask", folder, None)
        values, gaps = sheet.values, np.isnan(sheet.values)
        if not sheet.marks_gaps:
            _refuse(sheet, grid, gaps, "is missing", "Write 1 for habitat and 0 elsewhere.")
        values = np.where(gaps, 0, values)
        if sheet.is_picture and values.max() > 1 / 255:
            # Drawing programs blend the edges of shapes, but a picture with much grey is not a mask.
            grey = np.abs(values - 0.5) < 0.25
            _refuse(sheet, grid, grey & (grey.mean() > 0.2), "is grey", "Paint the habitat white and the rest black.")
            values = np.round(values)
        habitat = 1 if (values == 1).any() else max(values.max(), 0)  # GIS and image tools write 255 for true.
        _refuse(
            sheet,
            grid,
            (values != 0) & (values != habitat),
            "is neither 0 nor 1",
            "Write 1 for habitat and 0 elsewhere.",
        )
        if not values.any():
            raise KinegenError("it leaves no habitat. The habitat is where it has 1, true or white.")
    return np.ascontiguousarray(values != 0)


@contextmanager
def _about(what: str) -> Iterator[None]:
    try:
        yield
    except KinegenError as error:
        raise KinegenError(f"{re.sub('^the ', 'The ', what)}: {error}") from error.__cause__


def _read(source: Any, grid: Grid, name: str | None, folder: str | None, component: int | None) -> Sheet:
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
    if variable or start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return read_netcdf(path, grid, variable or name, exactly=bool(variable), component=component)
    if start.startswith(b"\x93NUMPY"):
        return read_npy(path, grid)
    if start.startswith(b"\x89PNG"):
        return read_png(path, grid)
    if start.startswith((b"II*\0", b"MM\0*", b"\xff\xd8\xff", b"GIF8", b"MATLAB")):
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
    if not faulty.any():
        return
    cell = tuple(map(int, np.unravel_index(faulty.argmax(), grid.cells)))
    position = ", ".join(
        f"{axis} = {centres[i]:g}" for axis, centres, i in zip("xyz", grid.centres, cell, strict=False)
    )
    value = "the value" if np.isnan(sheet.values[cell]) else f"the value {sheet.values[cell]:g}"
    others = f" So are {count - 1:,} more." if (count := int(faulty.sum())) > 1 else ""
    raise KinegenError(f"{value} at {position} {fault} ({sheet.place(cell)}).{others} {fix}")
