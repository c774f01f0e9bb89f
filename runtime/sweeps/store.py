"""A sweep's file: a journal while runs come in, and plain NetCDF once they all have.

The journal is a NetCDF header without variables, followed by checksummed blocks. A kill can tear only the last.
"""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from kinegen.codegen.errors import KinegenError, warn
from kinegen.runtime.io.results import blocks, classic
from kinegen.runtime.io.results.exclusive import replacing, writing
from kinegen.runtime.io.results.formats import check_format, existing, open_netcdf, stored_kind
from kinegen.runtime.io.results.outline import Arrays, Attributes
from kinegen.runtime.io.results.targets import stored_file

from .identity import CODE
from .outcome import Batch, Outcome, Value, Values, one_by_one
from .table import Heading, Table, outcomes_in

if TYPE_CHECKING:
    import xarray

SWEEP_FORMAT = 2
FIRST_SWEEP_FORMAT = 1  # Kept unless the runs are of a kind that the first release lacks.
IDENTITY = "kinegen_identity"
_JOURNAL = "kinegen_journal"
_SYNC_SECONDS = 5.0  # The most work that a power cut can lose. A kill loses nothing that was written.
_KEPT = "The runs written before are safe: make room, then start the same sweep again."
_AFRESH = "pass overwrite=True (--force on the command line), or choose another name"


def open_sweep(path: str | os.PathLike[str]) -> xarray.Dataset:
    """The Dataset of a sweep that had `out=`, finished or not. Opening a file runs no code from it."""
    path = stored_file(path)
    with existing(path).open("rb") as file:
        journal = _read_journal(file, path)
    if journal is None:
        return _read_finished(path)
    table = journal[0]
    if (done := len(table)) < table.heading.count:
        warn(f"{path} holds {done:,} of its {table.heading.count:,} runs. Start the same sweep again for the rest.")
    return table.dataset()


@contextmanager
def journal(path: Path, heading: Heading, overwrite: bool, same_code: bool) -> Iterator[Journal]:
    """The file, ready for more runs, with those that went well before. The caller holds its lock."""
    table = Table(heading)
    end = None
    if path.exists() and not overwrite:
        earlier, end = _earlier(path, heading, same_code)
        for outcome in earlier:
            table.add(outcome)
    if len(table) == heading.count and end is None:
        yield Journal(path, None, table)
        return
    if end is None:
        end = _start_journal(path, table)
    with writing(path, _KEPT):
        file = path.open("r+b", buffering=0)
    with file:
        file.truncate(file.seek(end))
        yield Journal(path, file, table)


class Journal:
    """A sweep's open file. `file` is None if the sweep was complete already, and then nothing is written."""

    def __init__(self, path: Path, file: BinaryIO | None, table: Table) -> None:
        self.table = table
        self._path = path
        self._file = file
        self._due = time.monotonic() + _SYNC_SECONDS

    def append(self, outcomes: Batch) -> None:
        """Write these outcomes as one block."""
        assert self._file is not None
        data = memoryview(_encoded(one_by_one(outcomes)))
        with writing(self._path, _KEPT):
            while data:
                data = data[self._file.write(data) :]
            if time.monotonic() >= self._due:
                os.fsync(self._file.fileno())
                self._due = time.monotonic() + _SYNC_SECONDS

    def finish(self, dataset: xarray.Dataset) -> None:
        """Replace the journal by plain NetCDF."""
        if self._file is None:
            return
        with replacing(self._path) as draft:
            try:
                dataset.to_netcdf(draft, engine="netcdf4")
            except RuntimeError as error:  # This is how the NetCDF library reports a full disk.
                raise KinegenError(f"Cannot write {self._path}: {error}. {_KEPT}") from error


def _start_journal(path: Path, table: Table) -> int:
    """Replace the file by a journal that holds the table so far. Returns its length."""
    heading = table.heading
    arrays: Arrays = {}
    notes = {"sizes": list(heading.sizes.items()), "coordinates": _entries_for(heading.coordinates, arrays)}
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(classic.encode(classic.Header(0, {}, heading.attributes | {_JOURNAL: 1}, ())))
        file.write(blocks.encode(blocks.Block(notes, arrays)))
        file.write(_encoded(table.outcomes.values()))
        return file.tell()


def _earlier(path: Path, heading: Heading, same_code: bool) -> tuple[Iterable[Outcome], int | None]:
    """The runs that went well, and where the journal ends if it can be added to as it is."""
    try:
        is_sweep = stored_kind(path) == "sweep"
    except KinegenError:
        is_sweep = False
    if not is_sweep:
        raise KinegenError(f"{path} exists, and is not a sweep to go on with. To replace it, {_AFRESH}.")
    with path.open("rb") as file:
        found = _read_journal(file, path)
    if found is None:
        dataset = _read_finished(path)
        _check_same(dataset.attrs, heading, path, same_code)
        return outcomes_in(dataset, heading), None
    table, end = found
    _check_same(table.heading.attributes, heading, path, same_code)
    is_current = table.heading.attributes[IDENTITY] == heading.attributes[IDENTITY]
    good = [outcome for outcome in table.outcomes.values() if outcome.status != "failed"]
    return good, end if is_current else None


def _check_same(attributes: Attributes, heading: Heading, path: Path, same_code: bool) -> None:
    """Refuse a file that holds another sweep, and say how it differs."""
    wanted = json.loads(heading.attributes[IDENTITY])
    try:
        stored = dict(json.loads(attributes[IDENTITY]))
    except (KeyError, TypeError, ValueError):
        raise KinegenError(f"{path} no longer says which sweep it holds. To replace it, {_AFRESH}.") from None
    differing = [part for part in wanted if stored.get(part) != wanted[part]]
    if others := [part for part in differing if part != CODE]:
        raise KinegenError(
            f"{path} holds a different sweep: it differs in its {' and '.join(others)}. To replace it, {_AFRESH}."
        )
    if differing and not same_code:
        raise KinegenError(
            f"{path} holds a different sweep: the measure or stop function, or a value that it uses, has changed. If "
            f"its results have not, pass same_measure=True to go on. To start again, {_AFRESH}."
        )


def _read_finished(path: str | os.PathLike[str]) -> xarray.Dataset:
    with open_netcdf(path, decode=True) as dataset:
        check_format(dataset.attrs, path, "sweep", SWEEP_FORMAT)
        return dataset.load()


def _read_journal(file: BinaryIO, path: str | os.PathLike[str]) -> tuple[Table, int] | None:
    """The table, and the end of the last whole block. None if the file is no journal."""
    header = classic.decode(file)
    if header is None or _JOURNAL not in header.attributes:
        return None
    check_format(header.attributes, path, "sweep", SWEEP_FORMAT)
    first = blocks.decode(file, file.tell())
    if first is None:
        raise KinegenError(f"{path} is damaged: it has lost the list of its runs. Copy it again, or start afresh.")
    attributes = {name: value for name, value in header.attributes.items() if name != _JOURNAL}
    coordinates = _values_from(first.notes["coordinates"], first.arrays)
    table = Table(Heading(dict(first.notes["sizes"]), coordinates, attributes))
    end = file.tell()
    while block := blocks.decode(file, end):
        end = file.tell()
        for index, status, message, warnings, values in block.notes["runs"]:
            table.add(Outcome(index, status, message, warnings, _values_from(values, block.arrays)))
    return table, end


def _encoded(outcomes: Iterable[Outcome]) -> bytes:
    arrays: Arrays = {}
    runs = [[o.index, o.status, o.message, o.warnings, _entries_for(o.values, arrays)] for o in outcomes]
    return blocks.encode(blocks.Block({"runs": runs}, arrays))


def _entries_for(values: Values, arrays: Arrays) -> list[Any]:
    """Put the values' arrays in `arrays`, and return the entries that refer to them. A shared one is stored once."""
    arrays |= {f"{id(value.array):x}": value.array for value in values.values()}
    return [[name, v.dims, f"{id(v.array):x}", v.is_coordinate] for name, v in values.items()]


def _values_from(entries: list[Any], arrays: Arrays) -> Values:
    return {name: Value(tuple(dims), arrays[key], is_coordinate) for name, dims, key, is_coordinate in entries}
