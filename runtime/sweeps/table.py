"""Outcomes laid side by side in one Dataset, and taken out of it again."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.io.results.outline import Attributes, unused_name

from .outcome import Outcome, Value, Values

if TYPE_CHECKING:
    import xarray

# On the variables that tell how each run went, this attribute holds one of NOTES, whatever they had to be called.
NOTE = "kinegen_note"
NOTES = ("status", "message", "warnings")
_SMALLER = "Keep less of each run, with measure= (--measure) or a larger every=, or make fewer runs."


@dataclass(frozen=True, eq=False)
class Heading:
    """What is known of a sweep before its first run."""

    sizes: dict[str, int]
    coordinates: Values
    attributes: Attributes

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())


class Table:
    """The outcomes so far. A name keeps the dimensions and the kind that it first came with."""

    def __init__(self, heading: Heading) -> None:
        self.heading = heading
        self.outcomes: dict[int, Outcome] = {}
        self._forms: dict[str, tuple[Any, ...]] = {}

    def add(self, outcome: Outcome) -> Outcome:
        """The outcome as it is kept: as a failure if it does not fit beside the others."""
        for name, value in outcome.values.items():
            form = value.dims, value.array.dtype.kind == "U", value.is_coordinate
            if self._forms.setdefault(name, form) != form:
                message = f"The measure's {name} has other dimensions or another type than in other runs."
                outcome = replace(outcome, status="failed", message=message, values={})
                break
        self.outcomes[outcome.index] = outcome
        return outcome

    def dataset(self) -> xarray.Dataset:
        import xarray

        heading, columns = self.heading, dict[str, dict[int, Value]]()
        for index in sorted(self.outcomes):
            for name, value in self.outcomes[index].values.items():
                columns.setdefault(name, {})[index] = value
        indexes = {name: _union(column) for name, column in columns.items() if self._forms[name][0] == (name,)}
        lengths = _lengths(columns) | {name: len(index) for name, index in indexes.items()}
        cells = sum(math.prod(lengths[d] for d in self._forms[name][0]) for name in columns.keys() - indexes.keys())
        require_memory(8.0 * heading.count * cells, "The results of the sweep", _SMALLER)
        variables: dict[str, Any] = {}
        coordinates: dict[str, Any] = {name: value[:2] for name, value in heading.coordinates.items()} | indexes
        for name, column in columns.items():
            first = next(iter(column.values()))
            if first.is_coordinate and not first.dims and _all_alike(column):
                coordinates[name] = first.array
            elif name not in indexes:
                (coordinates if first.is_coordinate else variables)[name] = self._stacked(column, indexes, lengths)
        taken = {*variables, *coordinates, *lengths}
        variables |= {unused_name(note, taken): self._notes(note) for note in NOTES}
        status = "finished" if len(self.outcomes) == heading.count else "unfinished"
        try:
            return xarray.Dataset(variables, coordinates, heading.attributes | {"status": status})
        except ValueError as error:
            raise KinegenError(f"The measure's results do not fit in one Dataset: {error}. Rename one.") from error

    def _stacked(self, column: dict[int, Value], indexes: Mapping[str, Any], lengths: Mapping[str, int]) -> Any:
        first, sizes = next(iter(column.values())), self.heading.sizes
        shape, is_text = tuple(lengths[dim] for dim in first.dims), first.array.dtype.kind == "U"
        stack = np.full((self.heading.count, *shape), "" if is_text else np.nan, object if is_text else float)
        if shape:
            for index, value in column.items():
                places = _places(value, self.outcomes[index].values, indexes)
                stack[(index, *places)] = value.array.tolist() if is_text else value.array
        else:
            stack[list(column)] = [value.array.item() for value in column.values()]
        return (*sizes, *first.dims), stack.reshape(*sizes.values(), *shape)

    def _notes(self, note: str) -> Any:
        texts = np.full(self.heading.count, "pending" if note == "status" else "", object)
        given = [getattr(outcome, note) for outcome in self.outcomes.values()]
        storable = {text: text.encode(errors="replace").decode().replace("\0", " ") for text in set(given)}
        texts[list(self.outcomes)] = np.array([storable[text] for text in given], object)
        return tuple(self.heading.sizes), texts.reshape(*self.heading.sizes.values()), {NOTE: note}


def notes_of(dataset: xarray.Dataset) -> dict[str, xarray.DataArray]:
    notes = {array.attrs[NOTE]: array for array in dataset.data_vars.values() if NOTE in array.attrs}
    if notes.keys() != set(NOTES):
        raise KinegenError("This is not the whole result of a sweep: it lacks its status, message or warnings.")
    return notes


def outcomes_in(dataset: xarray.Dataset, heading: Heading) -> Iterator[Outcome]:
    """The runs that went well, each padded as the Dataset holds it."""
    notes = {note: array.values.ravel() for note, array in notes_of(dataset).items()}
    shared, stacks, rank = {}, {}, len(heading.sizes)
    for key, variable in dataset.variables.items():
        if key not in heading.coordinates and NOTE not in variable.attrs:
            array, dims = variable.values, tuple(map(str, variable.dims))
            array = np.array(array.tolist(), str) if array.dtype.kind in "OT" else array
            if dims[:rank] == tuple(heading.sizes):
                stack = array.reshape(heading.count, *array.shape[rank:])
                stacks[str(key)] = Value(dims[rank:], stack, key in dataset.coords)
            else:
                shared[str(key)] = Value(dims, array, True)
    for index in np.flatnonzero((notes["status"] == "finished") | (notes["status"] == "stopped")).tolist():
        values = {name: value._replace(array=value.array[index, ...]) for name, value in stacks.items()}
        status, message, warnings = (str(notes[note][index]) for note in NOTES)
        yield Outcome(index, status, message, warnings, values | shared)


def _places(value: Value, own: Values, indexes: Mapping[str, Any]) -> tuple[Any, ...]:
    """Where a run's array goes in one that has room for every run's."""
    moved = [dim for dim in value.dims if dim in own and dim in indexes and not _same(own[dim].array, indexes[dim])]
    if not moved:
        return tuple(map(slice, value.array.shape))
    # Coordinates that differ between runs have been merged, and so are sorted.
    along = zip(value.dims, value.array.shape, strict=True)
    return np.ix_(*(np.searchsorted(indexes[d], own[d].array) if d in moved else np.arange(n) for d, n in along))


def _same(one: Any, other: Any) -> bool:
    return one is other or (one.shape == other.shape and one.tobytes() == other.tobytes())


def _all_alike(column: dict[int, Value]) -> bool:
    first = next(iter(column.values())).array
    return all(_same(value.array, first) for value in column.values())


def _union(column: dict[int, Value]) -> Any:
    arrays = list({id(value.array): value.array for value in column.values()}.values())
    return arrays[0] if _all_alike(column) else np.unique(np.concatenate(arrays))


def _lengths(columns: dict[str, dict[int, Value]]) -> dict[str, int]:
    lengths: dict[str, int] = {}
    for dims, shape in {(value.dims, value.array.shape) for column in columns.values() for value in column.values()}:
        lengths |= {dim: max(length, lengths.get(dim, 0)) for dim, length in zip(dims, shape, strict=True)}
    return lengths
