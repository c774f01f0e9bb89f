"""Every stored file says what it is, in `kinegen_kind`, and how it is laid out, in `kinegen_format`."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError

from . import classic

if TYPE_CHECKING:
    import xarray


def check_format(attributes: Mapping[Any, Any], path: str | os.PathLike[str], kind: str, newest: int) -> int:
    """The format version of a file of this kind. Another kind, or a version past `newest`, is refused."""
    found = attributes.get("kinegen_kind")
    version = attributes.get("kinegen_format")
    if not isinstance(found, str) or not isinstance(version, numbers.Integral) or int(version) < 1:
        raise KinegenError(f"{path} is not a {kind} saved by kinegen: it lacks a valid kinegen_kind or kinegen_format.")
    if found != kind:
        raise KinegenError(f"{path} holds a {found}, not a {kind}.")
    if int(version) > newest:
        raise KinegenError(
            f"{path} is in format {version}, from a newer kinegen; this one reads up to format {newest}. "
            "Upgrade kinegen to open it."
        )
    return int(version)


def stored_kind(path: str | os.PathLike[str]) -> str:
    """What a NetCDF file says it holds; empty if it does not say."""
    with suppress(OSError), existing(path).open("rb") as file:
        if header := classic.decode(file):  # This spares loading xarray.
            return str(header.attributes.get("kinegen_kind", ""))
    with open_netcdf(path) as dataset:
        return str(dataset.attrs.get("kinegen_kind", ""))


def open_netcdf(path: str | os.PathLike[str], *, decode: bool = False) -> xarray.Dataset:
    """Any NetCDF file, lazily. With `decode`, fill values become NaN and packed numbers are scaled."""
    import xarray

    file = existing(path)
    try:
        dataset = xarray.open_dataset(
            file.resolve(), engine="netcdf4", decode_cf=decode, decode_times=False, decode_timedelta=False, cache=False
        )
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise KinegenError(
            f"Cannot open {path} as NetCDF ({cause}). It is another kind of file, or damaged."
        ) from error
    dataset.attrs = {
        key: value.item() if isinstance(value, np.generic) else value for key, value in dataset.attrs.items()
    }
    return dataset


def existing(path: str | os.PathLike[str]) -> Path:
    """The path of a file that is there to be read."""
    if not isinstance(path, (str, os.PathLike)):
        raise KinegenError(f"Expected the path of a file, not a {type(path).__name__}.")
    if not os.path.isfile(path):
        fault = "is a folder, not a file" if os.path.isdir(path) else "does not exist"
        raise KinegenError(f"{os.fspath(path)} {fault}. Check the name and the current folder.")
    return Path(path)
