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


@dataclass(frozen=True, eq=False)
class RunFile:
    file: BinaryIO
    layout: Layout

    def write(self, begin: int, data: Any) -> None:
        left = memoryview(data).cast("B")
        while left:
            count = os.pwrite(self.file.fileno(), left, begin)
            left, begin = left[count:], begin + count

    def sync(self) -> None:
        os.fsync(self.file.fileno())

    def write_coordinates(self) -> None:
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
        self._write_columns(start, 0, [times, *(fields[name] for name in self.layout.outline.fields)])

    def write_totals(self, start: int, times: Any, totals: Mapping[str, Any]) -> None:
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
            self.write_frames(start, source.read(old.time, part), {n: source.read(n, part) for n in old.fields})
        for start in range(0, totals, _BATCH):
            part = np.arange(start, min(start + _BATCH, totals))
            values = {field: source.read(name, part) for field, name in old.total_names.items()}
            self.write_totals(start, source.read(old.total_time, part), values)

    def read(self, name: str, indices: NDArray[np.intp]) -> NDArray[np.float64]:
        """A variable at some of its times."""
        layout, variable = self.layout, self.layout.variables[name]
        shape = layout.outline.shapes.get(name, ())
        step = layout.record_size if variable.dimensions[0] == layout.outline.time else 1
        size, values = math.prod(shape), np.empty((len(indices), *shape))
        # Small records are read many at a time, and large ones only where the variable lies.
        batches = indices // (_BATCH // step if step * NUMBER.itemsize < PAGE else 1)
        for chosen in np.split(np.arange(len(indices)), np.flatnonzero(np.diff(batches)) + 1) if len(indices) else ():
            low, high = int(indices[chosen].min()), int(indices[chosen].max())
            begin = variable.begin + low * step * NUMBER.itemsize
            rows = self._read(begin, (high - low + 1, step if high > low else size))
            values[chosen] = rows[indices[chosen] - low, :size].reshape(-1, *shape)
        return values

    def recording(self, outline: Outline, frames: int, totals: int) -> Recording:
        """The first frames and totals. The file is closed when the last of its fields is no longer in use."""
        weakref.finalize(self, self.file.close)
        frames, totals = outline.complete(frames, totals)
        return Recording(
            outline.at_times(
                self.read(outline.time, np.arange(frames)), self.read(outline.total_time, np.arange(totals))
            ),
            {name: StoredFrames(self, name, frames) for name in outline.fields},
            {field: self.read(name, np.arange(totals)) for field, name in outline.total_names.items()},
        )

    def _write_columns(self, start: int, first: int, columns: list[Any]) -> None:
        """Write neighbouring variables of some records, from each record's number `first` on, and spare the rest."""
        layout, count = self.layout, len(columns[0])
        batch = max(1, _BATCH // layout.record_size)
        for low in range(0, count, batch):
            rows, begin = min(batch, count - low), layout.end(start + low)
            part = np.concatenate([np.reshape(c[low : low + rows], (rows, -1)) for c in columns], axis=1, dtype=NUMBER)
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
        """Past the end of the file, the numbers are zero."""
        numbers = np.zeros(shape, NUMBER)
        left = memoryview(numbers.reshape(-1).view(np.uint8).data)
        while left and (data := os.pread(self.file.fileno(), min(len(left), 2**24), begin)):
            left[: len(data)] = data
            left, begin = left[len(data) :], begin + len(data)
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
