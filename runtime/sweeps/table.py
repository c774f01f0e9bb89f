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

from .outcome import Outcome, OutcomeStack, Value, Values

if TYPE_CHECKING:
    import xarray

# On the variables that tell how each run went, this attribute holds one of NOTES, whatever they had to be called.
NOTE = "kinegen_note"
NOTES = ("status", "message", "warnings")
_SMALLER = "Keep less of each run, with measure= (--measure) or a larger every=, or make fewer runs."

_Form = tuple[tuple[str, ...], bool, bool]  # A value's dimensions, whether it is text, and whether it is a coordinate.
_Column = dict[int, Value]  # One name's value in each run that has it.


@dataclass(frozen=True, eq=False)
class Heading:
    """What is known of a sweep before its first run."""

    sizes: dict[str, int]
    coordinates: Values
    attributes: Attributes

    @property
    def count(self) -> int:
        """The number of runs."""
        return math.prod(self.sizes.values())


class Table:
    """The outcomes so far. A name keeps the dimensions and the kind that it first came with."""

    def __init__(self, heading: Heading) -> None:
        self.heading = heading
        self.outcomes: dict[int, Outcome] = {}
        self.stacks: list[OutcomeStack] = []
        self._is_done = np.zeros(heading.count, bool)
        self._forms: dict[str, _Form] = {}

    def __len__(self) -> int:
        return len(self.outcomes) + sum(map(len, self.stacks))

    def missing(self) -> list[int]:
        """The numbers of the runs that have no outcome yet."""
        return list(np.flatnonzero(~self._is_done).tolist())

    def add_stack(self, stack: OutcomeStack) -> OutcomeStack:
        """Keep a stack, and return it. Its values are measures chosen by name, which have one form in every run."""
        self._forms |= {name: (value.dims, False, False) for name, value in stack.values.items()}
        self.stacks.append(stack)
        self._is_done[stack.indices] = True
        return stack

    def add(self, outcome: Outcome) -> Outcome:
        """Keep an outcome, and return it as it is kept: as a failure if it does not fit beside the others."""
        for name, value in outcome.values.items():
            form = value.dims, value.array.dtype.kind == "U", value.is_coordinate
            if self._forms.setdefault(name, form) != form:
                message = f"The measure's {name} has other dimensions or another type than in other runs."
                outcome = replace(outcome, status="failed", message=message, values={})
                break
        self.outcomes[outcome.index] = outcome
        self._is_done[outcome.index] = True
        return outcome

    def dataset(self) -> xarray.Dataset:
        """The result so far. Where runs differ in length or in their coordinates, each is padded with NaN."""
        import xarray

        heading = self.heading
        columns = self._columns()
        dims = {name: self._forms[name][0] for name in columns}
        indexes = {name: _union(column) for name, column in columns.items() if dims[name] == (name,)}
        lengths = _lengths(columns, self.stacks) | {name: len(index) for name, index in indexes.items()}
        numbers_per_run = sum(math.prod(lengths[dim] for dim in dims[name]) for name in columns.keys() - indexes.keys())
        require_memory(8.0 * heading.count * numbers_per_run, "The results of the sweep", _SMALLER)

        variables: dict[str, Any] = {}
        coordinates: dict[str, Any] = {name: (value.dims, value.array) for name, value in heading.coordinates.items()}
        coordinates |= indexes
        for name, column in columns.items():
            _, _, is_coordinate = self._forms[name]
            if is_coordinate and not dims[name] and _all_alike(column):
                coordinates[name] = next(iter(column.values())).array
            elif name not in indexes:
                target = coordinates if is_coordinate else variables
                target[name] = self._stacked(name, column, indexes, lengths)
        taken = {*variables, *coordinates, *lengths}
        variables |= {unused_name(note, taken): self._notes(note) for note in NOTES}
        status = "finished" if len(self) == heading.count else "unfinished"
        try:
            return xarray.Dataset(variables, coordinates, heading.attributes | {"status": status})
        except ValueError as error:
            raise KinegenError(f"The measure's results do not fit in one Dataset: {error}. Rename one.") from error

    def _columns(self) -> dict[str, _Column]:
        columns: dict[str, _Column] = {name: {} for stack in self.stacks for name in stack.values}
        for index in sorted(self.outcomes):
            for name, value in self.outcomes[index].values.items():
                columns.setdefault(name, {})[index] = value
        return columns

    def _stacked(self, name: str, column: _Column, indexes: Mapping[str, Any], lengths: Mapping[str, int]) -> Any:
        """The dimensions and the array of a variable that holds every run's value."""
        dims, is_text, _ = self._forms[name]
        sizes = self.heading.sizes
        shape = tuple(lengths[dim] for dim in dims)
        stack = np.full((self.heading.count, *shape), "" if is_text else np.nan, object if is_text else float)
        if shape:
            for index, value in column.items():
                places = _places(value, self.outcomes[index].values, indexes)
                stack[(index, *places)] = value.array.tolist() if is_text else value.array
        else:
            stack[list(column)] = [value.array.item() for value in column.values()]
        for runs in self.stacks:
            array = runs.values[name].array
            stack[(runs.indices, *map(slice, array.shape[1:]))] = array
        return (*sizes, *dims), stack.reshape(*sizes.values(), *shape)

    def _notes(self, note: str) -> Any:
        """The variable for one of NOTES, with any text that NetCDF cannot store replaced."""
        usual = np.array(["pending", "finished"] if note == "status" else ["", ""], object)
        texts = usual[self._is_done.astype(np.intp)]
        given = [getattr(outcome, note) for outcome in self.outcomes.values()]
        storable = {text: text.encode(errors="replace").decode().replace("\0", " ") for text in set(given)}
        texts[list(self.outcomes)] = np.array([storable[text] for text in given], object)
        return tuple(self.heading.sizes), texts.reshape(*self.heading.sizes.values()), {NOTE: note}


def notes_of(dataset: xarray.Dataset) -> dict[str, xarray.DataArray]:
    """A sweep's status, message and warnings, under those names whatever they are called in it."""
    notes = {array.attrs[NOTE]: array for array in dataset.data_vars.values() if NOTE in array.attrs}
    if notes.keys() != set(NOTES):
        raise KinegenError("This is not the whole result of a sweep: it lacks its status, message or warnings.")
    return notes


def outcomes_in(dataset: xarray.Dataset, heading: Heading) -> Iterator[Outcome]:
    """The runs that went well, each padded as the Dataset holds it."""
    notes = {note: array.values.ravel() for note, array in notes_of(dataset).items()}
    shared = {}
    stacks = {}
    rank = len(heading.sizes)
    for key, variable in dataset.variables.items():
        if key not in heading.coordinates and NOTE not in variable.attrs:
            array = variable.values
            dims = tuple(map(str, variable.dims))
            if array.dtype.kind in "OT":
                array = np.array(array.tolist(), str)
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


def _all_alike(column: _Column) -> bool:
    first = next(iter(column.values())).array
    return all(_same(value.array, first) for value in column.values())


def _union(column: _Column) -> Any:
    """A coordinate that has the values of every run."""
    arrays = list({id(value.array): value.array for value in column.values()}.values())
    return arrays[0] if _all_alike(column) else np.unique(np.concatenate(arrays))


def _lengths(columns: dict[str, _Column], stacks: list[OutcomeStack]) -> dict[str, int]:
    """The greatest length of each dimension in any run."""
    shapes = {(value.dims, value.array.shape) for column in columns.values() for value in column.values()}
    shapes |= {(value.dims, value.array.shape[1:]) for stack in stacks for value in stack.values.values()}
    lengths: dict[str, int] = {}
    for dims, shape in shapes:
        lengths |= {dim: max(length, lengths.get(dim, 0)) for dim, length in zip(dims, shape, strict=True)}
    return lengths
