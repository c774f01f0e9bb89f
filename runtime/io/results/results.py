"""Open a stored run."""

from __future__ import annotations

import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError, warn

from . import classic
from .formats import check_format, existing, open_netcdf
from .layout import RECIPE_AT
from .outline import RUN_FORMAT, TOTAL_OF
from .recipe import read_stored
from .recording import Recording, from_xarray
from .runfile import RunFile
from .targets import stored_file

if TYPE_CHECKING:
    import xarray

# A result this small is read at once, and so does not depend on its file staying there.
_SMALL = 4 * 2**20


def open_result(path: str | os.PathLike[str]) -> xarray.Dataset:
    """The Dataset of a run that had `out=`, finished or not. Large files are read as their frames are used.

    Opening a file runs no code from it.
    """
    path = stored_file(path)
    source = open_netcdf(path)
    try:
        check_format(source.attrs, path, "run", RUN_FORMAT)
        run = _without_placeholder(_whole_frames(source, path)).copy()
        run.attrs.pop(RECIPE_AT, None)
        if run.nbytes <= _SMALL:
            run.load()
            source.close()
    except BaseException:
        source.close()
        raise
    run.set_close(source.close)
    return run


def recording_of(run: Any) -> Recording:
    """The plain arrays of a run's Dataset or file. A file that is just as a run left it is read without xarray."""
    if isinstance(run, Recording):
        return run
    if isinstance(run, (str, os.PathLike)):
        return _read_directly(stored_file(run)) or from_xarray(open_result(run))
    return from_xarray(run)


def _read_directly(path: str | os.PathLike[str]) -> Recording | None:
    """None if the file is damaged or was saved again by another program."""
    with ExitStack() as stack, suppress(OSError, KinegenError):  # `open_result` can say what is wrong.
        file = stack.enter_context(existing(path).open("rb"))
        stored = read_stored(file, Path(path))
        if stored and not stored.cut_short:
            stack.pop_all()  # The recording now owns the file.
            return RunFile(file, stored.layout).recording(stored.layout.outline, stored.frames, stored.totals)
    return None


def _whole_frames(run: xarray.Dataset, path: str | os.PathLike[str]) -> xarray.Dataset:
    """The frames that lie wholly in the file. Past the end of a partial copy, the NetCDF library would read zeros."""
    with existing(path).open("rb") as file:
        header = classic.decode(file)
        whole = header.whole_records(file.seek(0, os.SEEK_END)) if header else 0
    if header is None or whole >= header.records:
        return run
    if whole <= 0:
        raise KinegenError(f"{path} has been cut short, and holds no whole frame. Copy it again.")
    warn(f"{path} has been cut short: it holds {whole} of its {header.records} frames. Copy it again for the rest.")
    return run.isel({name: slice(whole) for name, length in header.dimensions.items() if length == 0})


def _without_placeholder(run: xarray.Dataset) -> xarray.Dataset:
    """The run without the one entry, at a time of NaN, that the totals' dimension has until the first arrive."""
    dimensions = {dim for variable in run.data_vars.values() if TOTAL_OF in variable.attrs for dim in variable.dims}
    empty = {dim: slice(0) for dim in dimensions if run.sizes[dim] == 1 and np.isnan(run[dim].values[0])}
    return run.isel(empty) if empty else run
