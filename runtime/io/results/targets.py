"""What the ending of a result's name asks for: NetCDF, or a table with the NetCDF file beside it.

A table holds no checkpoint and no record of how it was made, so `a.csv` is written from `a.csv.nc`, which stays.
Whatever opens or resumes a result takes either name.
"""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kinegen.codegen.errors import KinegenError, warn

from .exclusive import check_target

TABLE_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz")

_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"\x89HDF")
_PICTURES = (".png", ".jpg", ".jpeg", ".pdf", ".svg", ".eps", ".tif", ".tiff", ".gif", ".mp4", ".avi", ".mov", ".webm")
_OTHER_FORMATS = (
    *(".txt", ".tab", ".asc", ".xls", ".xlsx", ".ods", ".json", ".xml", ".yaml", ".yml", ".toml", ".html", ".md"),
    *(".tex", ".doc", ".docx", ".npy", ".npz", ".mat", ".pkl", ".pickle", ".rds", ".rdata", ".rda", ".parquet"),
    *(".feather", ".arrow", ".zarr", ".h5", ".hdf5", ".hdf", ".vtk", ".vti", ".vtu", ".db", ".sqlite", ".zip"),
    *(".gz", ".bz2", ".xz", ".py", ".nc"),
)


@dataclass(frozen=True)
class Target:
    """The NetCDF file of a result, and the table that is made from it, if one was asked for."""

    stored: Path
    table: Path | None = None

    def check_table(self, overwrite: bool) -> None:
        """Refuse a table that may not be written, before any work is done."""
        if self.table is not None:
            check_target(self.table, overwrite)


def target_of(path: Any, overwrite: bool) -> Target:
    """Where a new result goes. NetCDF under a table's name, as the first release wrote it, is kept unless replaced."""
    path = as_path(path)
    if is_table(path) and (overwrite or not _is_netcdf(path)):
        return Target(_beside(path), path)
    if overwrite or not os.path.exists(path):  # Otherwise it is refused, or goes on under the name that it has.
        warn_of_ending(path, "NetCDF", ".nc")
    return Target(path)


def existing_target(path: Any) -> Target:
    """The files of the result that goes by this name."""
    path = as_path(path)
    if is_table(path) and _beside(path).is_file() and not _is_netcdf(path):
        return Target(_beside(path), path)
    if is_table(path) and path.is_file() and not _is_netcdf(path):
        raise KinegenError(
            f"{path} is a table. kinegen reads a result from the NetCDF file beside that, and {_beside(path)} is "
            "missing. Put it back, or compute the result again."
        )
    if path.suffix == ".nc" and is_table(table := path.with_suffix("")):
        return Target(path, table if table.is_file() and not _is_netcdf(table) else None)
    return Target(path)


def stored_file(path: Any) -> Any:
    """The NetCDF file of the result that goes by this name. Anything that is not a table's name is left as it is."""
    return existing_target(path).stored if isinstance(path, (str, os.PathLike)) and is_table(Path(path)) else path


def is_table(path: Path) -> bool:
    """Whether the name asks for a table."""
    return path.name.lower().endswith(TABLE_ENDINGS)


def warn_of_ending(path: Path, content: str, *endings: str) -> None:
    """Warn if the name promises another format than the `content`, whose own `endings` are given."""
    ending = path.suffix.lower()
    if ending in endings or ending not in (*_PICTURES, *_OTHER_FORMATS, *TABLE_ENDINGS):
        return
    other = ""
    if content == "NetCDF" and ending in _PICTURES:
        other = " For a picture or a film, give the result to kinegen plot."
    elif content == "NetCDF" and ending not in TABLE_ENDINGS:
        other = " For a table that R or a spreadsheet reads, end it with .csv."
    warn(f"{path} will hold {content}, and not what {ending} suggests. End the name with {endings[0]}.{other}")


def as_path(path: Any) -> Path:
    """A file's name as a Path. Anything else is refused."""
    if not isinstance(path, (str, os.PathLike)):
        raise KinegenError(f"A file is named by text or a Path, not by {path!r}.")
    return Path(path)


def _beside(table: Path) -> Path:
    return table.with_name(f"{table.name}.nc")


def _is_netcdf(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) in _NETCDF_MARKS
    return False
