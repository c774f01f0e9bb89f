"""The header of a classic NetCDF file with 64-bit offsets, after Unidata's "File Format Specifications".

The format suits a file that may be cut off at any moment: the header counts the records and gives the place of each
variable, so new data mean nothing until one small write of the header admits them.
"""

from __future__ import annotations

import os
import struct
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from kinegen.codegen.errors import KinegenError

from .outline import Attributes

MAGIC = b"CDF\x02"
LARGEST_VARIABLE = 2**32 - 4  # In bytes; of a record variable, per record.
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # The tags of the header's three lists.
_TYPES = {1: ">i1", 2: "S1", 3: ">i2", 4: ">i4", 5: ">f4", 6: ">f8"}
_CODES = {dtype: code for code, dtype in _TYPES.items()}
_WORD = 4  # In bytes. Everything in a header is padded to a multiple of this.


@dataclass(frozen=True)
class Variable:
    """A variable's entry in the header. `nbytes` is its room at `begin`; of a record variable, in each record."""

    name: str
    dimensions: tuple[str, ...]
    attributes: Attributes
    dtype: str
    nbytes: int
    begin: int


@dataclass(frozen=True)
class Header:
    """A whole header. The dimension of length 0 is the one along which records are appended."""

    records: int
    dimensions: dict[str, int]
    attributes: Attributes
    variables: tuple[Variable, ...]

    def whole_records(self, file_size: int) -> int:
        """How many records lie within a file of this size; negative if it ends before they begin."""
        growing = [v for v in self.variables if v.dimensions and self.dimensions[v.dimensions[0]] == 0]
        if not growing:
            return 0 if all(v.begin + v.nbytes <= file_size for v in self.variables) else -1
        return (file_size - growing[0].begin) // sum(v.nbytes for v in growing)


def check_name(name: str) -> None:
    """Refuse a name that NetCDF cannot hold, or would hand back changed."""
    first = name[:1]
    faults = {
        "it has a slash": "/" in name,
        "it has a line break or another control character": any(unicodedata.category(c) in ("Cc", "Cs") for c in name),
        "it must begin with a letter, a digit or _": first.isascii() and not (first.isalnum() or first == "_"),
        "it ends with a space": name.endswith(" "),
        "it is longer than 255 bytes": len(name.encode(errors="replace")) > 255,
        "it is not in Unicode's composed form (NFC)": not unicodedata.is_normalized("NFC", name),
    }
    for fault, found in faults.items():
        if found:
            raise KinegenError(f"A NetCDF file cannot store the name {name!r}: {fault}. Rename it in the model.")


def encode(header: Header) -> bytes:
    """The bytes of a whole header."""
    dimensions = list(header.dimensions)
    variables = [_variable(variable, dimensions) for variable in header.variables]
    lengths = encode_lengths(header.records, header.dimensions)
    return lengths + encode_attributes(header.attributes) + _listed(_VARIABLES, variables)


def encode_lengths(records: int, dimensions: dict[str, int]) -> bytes:
    """The start of a header, which says how much data there is."""
    entries = [_counted(name.encode()) + _integers(length) for name, length in dimensions.items()]
    return MAGIC + _integers(records) + _listed(_DIMENSIONS, entries)


def encode_attributes(attributes: Attributes) -> bytes:
    """The bytes of a list of attributes, of the file or of a variable."""
    return _listed(_ATTRIBUTES, [_counted(name.encode()) + _value(value) for name, value in attributes.items()])


def _variable(variable: Variable, dimensions: list[str]) -> bytes:
    return (
        _counted(variable.name.encode())
        + _integers(len(variable.dimensions), *map(dimensions.index, variable.dimensions))
        + encode_attributes(variable.attributes)
        + struct.pack(">IIQ", _CODES[variable.dtype], variable.nbytes, variable.begin)
    )


def _value(value: Any) -> bytes:
    """An attribute's value, as the first of a 32-bit integer, a double and text that holds it exactly."""
    is_whole = isinstance(value, (int, np.integer, np.bool_))
    if is_whole and abs(int(value)) < 2**31:
        return struct.pack(">IIi", _CODES[">i4"], 1, int(value))
    if isinstance(value, (float, np.floating)) or (is_whole and abs(int(value)) <= 2**53):
        return struct.pack(">IId", _CODES[">f8"], 1, value)
    # Text also keeps every digit of a whole number too large for the format, such as a seed.
    return _integers(_CODES["S1"]) + _counted(str(value).encode(errors="backslashreplace"))


def _listed(tag: int, entries: list[bytes]) -> bytes:
    return _integers(tag if entries else 0, len(entries)) + b"".join(entries)


def _counted(text: bytes) -> bytes:
    return _integers(len(text)) + text + bytes(-len(text) % _WORD)


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def decode(file: BinaryIO) -> Header | None:
    """The header of an open file, or None if the file is in another format or its header is damaged."""
    try:
        return _Reader(file).header()
    except (ValueError, LookupError):
        return None


class _Reader:
    """Reads a header from front to back. Each method takes one element of the format's grammar."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.left = file.seek(0, os.SEEK_END)  # Counting down keeps a damaged length from being believed.
        file.seek(0)

    def header(self) -> Header | None:
        if self.take(4) != MAGIC:
            return None
        records = self.integer()
        dimensions = dict(self.listed(lambda: (self.name(), self.integer())))
        attributes = dict(self.listed(self.attribute))
        variables = tuple(self.listed(lambda: self.variable(list(dimensions))))
        return Header(records, dimensions, attributes, variables)

    def variable(self, ids: list[str]) -> Variable:
        name = self.name()
        dimensions = tuple(ids[self.integer()] for _ in range(self.integer()))
        attributes = dict(self.listed(self.attribute))
        dtype = _TYPES[self.integer()]
        nbytes = self.integer()
        begin = self.integer(width=8)
        return Variable(name, dimensions, attributes, dtype, nbytes, begin)

    def attribute(self) -> tuple[str, Any]:
        name = self.name()
        dtype = np.dtype(_TYPES[self.integer()])
        data = self.take(self.integer() * dtype.itemsize)
        if dtype.kind == "S":
            return name, data.rstrip(b"\0").decode(errors="replace")
        values = np.frombuffer(data, dtype)
        return name, values.item() if values.size == 1 else values

    def listed(self, entry: Callable[[], Any]) -> Iterable[Any]:
        self.integer()  # The tag.
        return [entry() for _ in range(self.integer())]

    def name(self) -> str:
        return self.take(self.integer()).decode()

    def integer(self, width: int = 4) -> int:
        return int.from_bytes(self.take(width), "big")

    def take(self, count: int) -> bytes:
        padded = count + -count % _WORD
        self.left -= padded
        if self.left < 0:
            raise ValueError("The header runs past the end of the file.")
        return self.file.read(padded)[:count]
