"""Named arrays and a few notes as one checksummed run of bytes, so that a torn write is known for what it is."""

from __future__ import annotations

import json
import math
import os
import struct
import zlib
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from .outline import Arrays

_MARK = b"KGB1"
# The mark, the checksum of all that follows the prefix, and the lengths of the index and of the arrays.
_PREFIX = struct.Struct("<4sIQQ")


@dataclass(frozen=True, eq=False)
class Block:
    """Arrays by name, with notes that hold whatever JSON can."""

    notes: dict[str, Any]
    arrays: Arrays


def encode(block: Block) -> bytes:
    """The prefix, then an index in JSON with the notes and each array's type and shape, then the arrays' bytes."""
    arrays = {name: np.asarray(array) for name, array in block.arrays.items()}
    entries = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    index = json.dumps({"notes": block.notes, "arrays": entries}).encode()
    data: list[Any] = [np.ravel(array).view(np.uint8) for array in arrays.values()]
    checksum = zlib.crc32(index)
    for part in data:
        checksum = zlib.crc32(part, checksum)
    prefix = _PREFIX.pack(_MARK, checksum, len(index), sum(map(len, data)))
    return b"".join([prefix, index, *data])


def decode(file: BinaryIO, begin: int) -> Block | None:
    """The block that starts at this byte, or None if there is no whole one."""
    room = file.seek(0, os.SEEK_END) - begin - _PREFIX.size
    if room < 0:
        return None
    file.seek(begin)
    mark, checksum, index_size, data_size = _PREFIX.unpack(file.read(_PREFIX.size))
    if mark != _MARK or not 0 < index_size + data_size <= room:
        return None
    body = file.read(index_size + data_size)
    if zlib.crc32(body) != checksum:
        return None
    index = json.loads(body[:index_size])
    arrays = {}
    offset = index_size
    for name, dtype, shape in index["arrays"]:
        stored = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape)
        arrays[name] = stored.astype(stored.dtype.newbyteorder("="))
        offset += stored.nbytes
    return Block(index["notes"], arrays)
