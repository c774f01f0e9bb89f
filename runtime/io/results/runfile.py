"""Read and write the numbers of a run's file. Data go in first, and only then does the header count them."""

from __future__ import annotations

import math
import os
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from . import classic
from .layout import NUMBER, PAGE, Layout
from .outline import Outline
from .recording import Recording

_BATCH = 2**19  # Numbers converted and written at a time, which bounds the memory that writing takes.
_LONGEST_READ = 2**24  # In bytes. Each read passes through a buffer of its own size.


@dataclass(frozen=True, eq=False)
class RunFile:
    """An open file with its layout. Every read and write names its own place, so none depends on an earlier one."""

    file: BinaryIO
    layout: Layout

    def write(self, begin: int, data: Any) -> None:
        """Write all the bytes, which the system may take a part at a time."""
        left = memoryview(data).cast("B")
        while left:
            count = os.pwrite(self.file.fileno(), left, begin)
            left = left[count:]
            begin += count

    def sync(self) -> None:
        """Wait until all that was written is on the disk."""
        os.fsync(self.file.fileno())

    def write_coordinates(self) -> None:
        """Write the values of every dimension but those of time."""
        for name, values in self.layout.outline.coordinates.items():
            self._write_series(name, 0, values)

    def admit(self, frames: int, totals: int) -> None:
        """Show readers this many frames and totals."""
        outline = self.layout.outline
        frames, totals = outline.complete(frames, totals)
        if outline.totals_apart and not totals:  # The dimension cannot be empty, so its one entry says "nothing".
            for name in (outline.total_time, *outline.total_names.values()):
                self._write_series(name, 0, [np.nan])
        self.write(0, classic.encode_lengths(frames, self.layout.dimensions(totals)))

    def write_frames(self, start: int, times: Any, fields: Mapping[str, Any]) -> None:
        """Write frames from the record `start` on. Readers do not see them until they are admitted."""
        self._write_columns(start, 0, [times, *(fields[name] for name in self.layout.outline.fields)])

    def write_totals(self, start: int, times: Any, totals: Mapping[str, Any]) -> None:
        """Write totals from the index `start` on. Readers do not see them until they are admitted."""
        outline = self.layout.outline
        if not outline.totals_apart:
            self._write_columns(start, outline.frame_size, [totals[field] for field in outline.totals])
            return
        if start + len(times) > len(outline.total_times) + 1:
            raise IndexError("There are more totals than the outline planned.")
        for field, name in outline.total_names.items():
            self._write_series(name, start, totals[field])
        self._write_series(outline.total_time, start, times)

    def copy(self, source: RunFile, frames: int, totals: int) -> None:
        """Take over the first frames and totals of a file that may be laid out differently."""
        old = source.layout.outline
        batch = max(1, _BATCH // source.layout.record_size)
        for start in range(0, frames, batch):
            part = np.arange(start, min(start + batch, frames))
            fields = {name: source.read(name, part) for name in old.fields}
            self.write_frames(start, source.read(old.time, part), fields)
        for start in range(0, totals, _BATCH):
            part = np.arange(start, min(start + _BATCH, totals))
            values = {field: source.read(name, part) for field, name in old.total_names.items()}
            self.write_totals(start, source.read(old.total_time, part), values)

    def read(self, name: str, indices: NDArray[np.intp]) -> NDArray[np.float64]:
        """A variable at some of its times."""
        layout = self.layout
        variable = layout.variables[name]
        shape = layout.outline.shapes.get(name, ())
        size = math.prod(shape)
        values = np.empty((len(indices), *shape))
        if not len(indices):
            return values
        # The count of numbers from one time to the next.
        stride = layout.record_size if variable.dimensions[0] == layout.outline.time else 1
        # Small records are read many at a time, and large ones only where the variable lies.
        records_per_read = _BATCH // stride if stride * NUMBER.itemsize < PAGE else 1
        breaks = np.flatnonzero(np.diff(indices // records_per_read)) + 1
        for chosen in np.split(np.arange(len(indices)), breaks):
            low, high = int(indices[chosen].min()), int(indices[chosen].max())
            begin = variable.begin + low * stride * NUMBER.itemsize
            rows = self._read(begin, (high - low + 1, stride if high > low else size))
            values[chosen] = rows[indices[chosen] - low, :size].reshape(-1, *shape)
        return values

    def recording(self, outline: Outline, frames: int, totals: int) -> Recording:
        """The first frames and totals. The file is closed when the last of its fields is no longer in use."""
        weakref.finalize(self, self.file.close)
        frames, totals = outline.complete(frames, totals)
        frame_times = self.read(outline.time, np.arange(frames))
        total_times = self.read(outline.total_time, np.arange(totals))
        return Recording(
            outline.at_times(frame_times, total_times),
            {name: StoredFrames(self, name, frames) for name in outline.fields},
            {field: self.read(name, np.arange(totals)) for field, name in outline.total_names.items()},
        )

    def _write_columns(self, start: int, first: int, columns: list[Any]) -> None:
        """Write neighbouring variables of some records, from each record's number `first` on, and spare the rest."""
        layout = self.layout
        count = len(columns[0])
        batch = max(1, _BATCH // layout.record_size)
        for low in range(0, count, batch):
            rows = min(batch, count - low)
            begin = layout.end(start + low)
            pieces = [np.reshape(column[low : low + rows], (rows, -1)) for column in columns]
            part = np.concatenate(pieces, axis=1, dtype=NUMBER)
            if layout.record_size * NUMBER.itemsize < PAGE:  # A call for each small record would cost more than this.
                records = self._read(begin, (rows, layout.record_size))
                records[:, first : first + part.shape[1]] = part
                self.write(begin, records.view(np.uint8))
                continue
            for index, row in enumerate(part):
                offset = (index * layout.record_size + first) * NUMBER.itemsize
                self.write(begin + offset, np.ascontiguousarray(row).view(np.uint8))

    def _write_series(self, name: str, start: int, values: Any) -> None:
        variable = self.layout.variables[name]
        numbers = np.asarray(values, variable.dtype)
        self.write(variable.begin + start * numbers.itemsize, numbers.tobytes())

    def _read(self, begin: int, shape: tuple[int, ...]) -> NDArray[Any]:
        """The numbers from the byte `begin` on. Past the end of the file, they are zero."""
        numbers = np.zeros(shape, NUMBER)
        left = memoryview(numbers.reshape(-1).view(np.uint8).data)
        while left and (data := os.pread(self.file.fileno(), min(len(left), _LONGEST_READ), begin)):
            left[: len(data)] = data
            left = left[len(data) :]
            begin += len(data)
        return numbers


@dataclass(frozen=True, eq=False)
class StoredFrames:
    """A field that stays on disk. Indexing reads the frames that the first index picks, and no others."""

    source: RunFile
    name: str
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, key: Any) -> NDArray[np.float64]:
        when, *where = key if isinstance(key, tuple) else (key,)
        indices = np.arange(self.count)[when]
        frames = self.source.read(self.name, np.atleast_1d(indices))
        return frames[(slice(None) if np.ndim(indices) else 0, *where)]
