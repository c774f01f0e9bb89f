"""The two places that a run's results can go. The time loop treats them alike."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.build.machine import require_disk, require_memory

from .classic import check_name
from .exclusive import check_target, locked, replacing, writing
from .formats import existing
from .layout import PAGE, lay_out, static_attributes
from .outline import TOTAL_OF, Arrays, Attributes, Outline
from .recipe import Checkpoint, encode_recipe, read_stored
from .recording import Recording
from .results import open_result
from .runfile import RunFile

if TYPE_CHECKING:
    import xarray

_KEPT = "What was written before is safe: make room, then go on with `kinegen resume`."
_SLOT_MARGIN = PAGE // 4  # In bytes. Later checkpoints may hold a little more than the first.
_DIGITS_MARGIN = 64  # In bytes, for the counts in a checkpoint's notes, which gain digits.


class MemoryRecord:
    """Results in memory. Frames are copied once, into arrays that the Dataset then shares."""

    def __init__(self, outline: Outline) -> None:
        # One more than planned, for the last state of a run that stops early.
        frames, totals = len(outline.frame_times) + 1, len(outline.total_times) + 1
        nbytes = 8 * (frames * outline.frame_size + totals * (len(outline.totals) + 1))
        require_memory(nbytes, outline.summary, f"{_fewer(outline)} Or stream them to a file with out=.")
        self.outline = outline
        self.frames_done = self.totals_done = 0
        self._frame_times, self._total_times = np.empty(frames), np.empty(totals)
        self._frames = {name: np.empty((frames, *shape)) for name, shape in outline.shapes.items()}
        self._totals = {name: np.empty(totals) for name in outline.totals}

    def add_frames(self, times: Any, fields: Mapping[str, Any]) -> None:
        """Append frames, with time as the first axis of each field."""
        self.frames_done = _append(self._frame_times, self._frames, self.frames_done, times, fields)

    def add_totals(self, times: Any, totals: Mapping[str, Any]) -> None:
        """Append the integrals at some times."""
        self.totals_done = _append(self._total_times, self._totals, self.totals_done, times, totals)

    def checkpoint(self, arrays: Arrays) -> None:
        """Nothing outlives the process here, so there is nothing to go on from."""

    def finish(self, attributes: Attributes) -> None:
        """Add the attributes that say how the run ended."""
        self.outline = self.outline.annotated(attributes)

    def close(self) -> None:
        """There is no file to release."""

    def view(self) -> Recording:
        """What has been recorded so far, as plain arrays."""
        frames, totals = self.outline.complete(self.frames_done, self.totals_done)
        return Recording(
            self.outline.at_times(self._frame_times[:frames], self._total_times[:totals]),
            {name: array[:frames] for name, array in self._frames.items()},
            {name: array[:totals] for name, array in self._totals.items()},
        )

    def dataset(self) -> xarray.Dataset:
        """What has been recorded so far, as `simulate` returns it."""
        import xarray

        outline = self.outline
        recorded = self.view()
        variables: dict[str, Any] = {
            name: ((outline.time, *dimensions), recorded.frames[name]) for name, dimensions in outline.fields.items()
        }
        for field, name in outline.total_names.items():
            variables[name] = ((outline.total_time,), recorded.totals[field], {TOTAL_OF: field})
        coordinates = {outline.time: recorded.outline.frame_times, **outline.coordinates}
        if outline.totals_apart:
            coordinates[outline.total_time] = recorded.outline.total_times
        return xarray.Dataset(variables, coordinates, outline.stamped_attributes)


def _append(all_times: Any, arrays: Arrays, start: int, times: Any, values: Mapping[str, Any]) -> int:
    """Copy times and values in from the index `start` on, and return the index after them."""
    stop = start + len(times)
    if stop > len(all_times):
        raise IndexError("There are more times than the outline planned.")
    all_times[start:stop] = times
    for name, array in arrays.items():
        array[start:stop] = values[name]
    return stop


class FileRecord:
    """A NetCDF file that is valid at every moment. Get one from `create` or `reopen`, and `finish` or `close` it."""

    outline: Outline
    recipe: Arrays
    _file: RunFile

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._place = self.path.absolute()  # The current folder may change during a run.
        self.frames_done = self.totals_done = 0
        self._shown = (0, 0)  # A reopened file keeps what came after its checkpoint until writing goes on.
        self._checkpoint: Checkpoint | None = None
        self._resources = ExitStack()
        self._resources.enter_context(locked(self.path))

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        outline: Outline,
        overwrite: bool,
        recipe: Arrays,
        start: Arrays | None = None,
    ) -> FileRecord:
        """Begin a file. With `start` as its first checkpoint, it can be resumed from the moment that it appears."""
        check_target(Path(path), overwrite=True)
        record = cls(path)
        with ExitStack() as failure:
            failure.callback(record.close)
            check_target(record.path, overwrite)
            record.recipe = recipe
            # A checkpoint is about as large as a frame. If the first proves larger, the file is laid out again.
            record._checkpoint = None if start is None else Checkpoint(0, 0, 0, start)
            needed = len(record._checkpoint.encode()) if record._checkpoint else 8 * outline.frame_size
            record._rebuild(outline, slot_size=needed + _SLOT_MARGIN, frames=0, totals=0)
            failure.pop_all()
        return record

    @classmethod
    def reopen(cls, path: str | os.PathLike[str]) -> FileRecord:
        """Take up a file at its last checkpoint. Nothing in it changes until something is added."""
        record = cls(existing(path))
        with ExitStack() as failure, writing(record.path, "Resume a copy in a place where you may write."):
            failure.callback(record.close)
            file = record._resources.enter_context(record.path.open("r+b"))
            stored = read_stored(file, record.path)
            if stored is None:
                open_result(path).close()  # If it is no run at all, this says what it is.
                raise KinegenError(
                    f"{path} holds no checkpoint: it was damaged, or saved again by another program. "
                    "Only the file that a run wrote with out= can be resumed."
                )
            record.outline = stored.layout.outline
            record.recipe = stored.recipe
            record._checkpoint = stored.checkpoint
            record._file = RunFile(file, stored.layout)
            record._shown = (stored.frames, stored.totals)
            if stored.checkpoint:
                record.frames_done, record.totals_done = stored.checkpoint.frames, stored.checkpoint.totals
            failure.pop_all()
        return record

    @property
    def last_checkpoint(self) -> Arrays | None:
        """The arrays of the latest checkpoint; None if the run was stopped before its first."""
        return self._checkpoint.arrays if self._checkpoint else None

    def add_frames(self, times: Any, fields: Mapping[str, Any]) -> None:
        """Write frames, and then let the header count them."""
        with writing(self.path, _KEPT):
            self._show()
            self._file.write_frames(self.frames_done, times, fields)
            self.frames_done += len(times)
            self._show()

    def add_totals(self, times: Any, totals: Mapping[str, Any]) -> None:
        """Write integrals, and then let the header count them."""
        if self.outline.totals:
            with writing(self.path, _KEPT):
                self._show()
                self._file.write_totals(self.totals_done, times, totals)
                self.totals_done += len(times)
                self._show()

    def checkpoint(self, arrays: Arrays) -> None:
        """Store the arrays from which to go on. The slots alternate, so the last stays whole while this is written."""
        serial = self._checkpoint.serial + 1 if self._checkpoint else 0
        copies = {name: np.array(values) for name, values in arrays.items()}
        point = Checkpoint(serial, self.frames_done, self.totals_done, copies)
        data = point.encode()
        if len(data) > self._file.layout.slot_size:
            self._rebuild(self.outline, len(data) + _DIGITS_MARGIN, self.frames_done, self.totals_done)
        with writing(self.path, _KEPT):
            self._show()
            self._file.sync()  # Even after a power cut, no checkpoint may count frames that never reached the disk.
            self._file.write(self._file.layout.slot_begins[serial % 2], data)
            self._checkpoint = point
            self._file.sync()

    def replan(self, frame_times: Any, total_times: Any, attributes: Attributes | None = None) -> None:
        """Take a new plan, which starts with the times already done. The file is copied, and replaced in one step."""
        outline = self.outline.at_times(frame_times, total_times).annotated(attributes or {})
        self._rebuild(outline, self._file.layout.slot_size, self.frames_done, self.totals_done)

    def annotate(self, attributes: Attributes) -> None:
        """Add or change attributes."""
        for name in attributes:
            check_name(name)
        outline = self.outline.annotated(attributes)
        header = self._file.layout.header(outline.stamped_attributes, *outline.complete(*self._shown))
        if header is None:
            self._rebuild(outline, self._file.layout.slot_size, *self._shown, planned=False)
            return
        with writing(self.path, _KEPT):
            self._file.write(0, header[:PAGE])
        self.outline = outline

    def finish(self, attributes: Attributes) -> None:
        """Add the attributes that say how the run ended, cut off what lies past the last frame, and close the file."""
        try:
            self.annotate(attributes)
            with writing(self.path, _KEPT):
                self._file.file.truncate(self._file.layout.end(max(self._shown[0], self.frames_done)))
                self._file.sync()
        finally:
            self.close()

    def close(self) -> None:
        """Release the file as it stands. Closing twice is harmless."""
        self._resources.close()

    def view(self) -> Recording:
        """What readers of the file see, as plain arrays. The frames stay on disk until they are indexed."""
        return RunFile(self._place.open("rb"), self._file.layout).recording(self.outline, *self._shown)

    def dataset(self) -> xarray.Dataset:
        """What readers of the file see, as `simulate` returns it."""
        return open_result(self._place)

    def _show(self) -> None:
        """Make the header count what is done: no less, and nothing that is about to be written over."""
        done = (self.frames_done, self.totals_done)
        if self._shown != done:
            self._file.admit(*done)
            self._shown = done

    def _rebuild(self, outline: Outline, slot_size: int, frames: int, totals: int, planned: bool = True) -> None:
        """Lay out a new file, copy in the frames and totals so far, and put it in place of the old one.

        The disk must have room for all the `planned` frames, or else only for those copied.
        """
        recipe = encode_recipe(outline, self.recipe, slot_size)
        attributes = outline.stamped_attributes
        layout = lay_out(outline, static_attributes(attributes), len(recipe), slot_size)
        nbytes = layout.end(len(outline.frame_times) if planned else frames)
        require_disk(nbytes, self._place, outline.summary, f"{_fewer(outline)} Or write to another disk.")
        with ExitStack() as failure:
            with replacing(self._place) as draft:
                new = RunFile(failure.enter_context(draft.open("r+b")), layout)
                new.file.truncate(layout.records_begin)
                new.write(0, layout.header(attributes, 0, 0))
                new.write(layout.recipe_begin, recipe)
                new.write_coordinates()
                if self._checkpoint:
                    new.write(layout.slot_begins[self._checkpoint.serial % 2], self._checkpoint.encode())
                if frames or totals:
                    new.copy(self._file, frames, totals)
                new.admit(frames, totals)
            self._resources.push(failure.pop_all())
        old = getattr(self, "_file", None)
        self._file = new
        self.outline = outline
        self._shown = (frames, totals)
        if old:
            old.file.close()  # This frees the disk space of the old copy.


def _fewer(outline: Outline) -> str:
    """A sentence on how to record less."""
    cells = ", or use fewer cells" if any(outline.fields.values()) else ""
    return f"Record fewer frames with a larger every= (--every){cells}."
