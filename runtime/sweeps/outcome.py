"""What comes back from one run: plain arrays, whatever the measure returned."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.io.results.outline import unused_name

UNNAMED = "measure"


class Value(NamedTuple):
    """An array of floats or of text; a coordinate may also hold whole numbers."""

    dims: tuple[str, ...]
    array: Any
    is_coordinate: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A lone number travels between processes far faster as a float than as an array."""
        is_number = not self.array.ndim and self.array.dtype.kind == "f"
        return _revived, (self.dims, float(self.array) if is_number else self.array, self.is_coordinate)


def _revived(dims: tuple[str, ...], array: Any, is_coordinate: bool) -> Value:
    return Value(dims, np.asarray(array), is_coordinate)


Values = dict[str, Value]


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one run went, and what was kept of it. `status` is "finished", "stopped" or "failed"."""

    index: int
    status: str
    message: str = ""
    warnings: str = ""
    values: Values = field(default_factory=dict)
    measure_raised: bool = False  # Whether the failure was in the user's function. Files do not keep this.

    @property
    def indices(self) -> list[int]:
        """As for a stack."""
        return [self.index]


@dataclass(frozen=True, eq=False)
class OutcomeStack:
    """Runs that all finished without a warning. Each value's array has one more axis in front, along the runs."""

    indices: Any
    values: Values

    def __len__(self) -> int:
        return len(self.indices)


Batch = list[Outcome | OutcomeStack]


def one_by_one(batch: Iterable[Outcome | OutcomeStack]) -> Iterator[Outcome]:
    """The outcome of each run."""
    for item in batch:
        if isinstance(item, Outcome):
            yield item
            continue
        for row, index in enumerate(item.indices.tolist()):
            values = {name: Value(value.dims, value.array[row, ...]) for name, value in item.values.items()}
            yield Outcome(index, "finished", values=values)


def values_of(result: Any, name: str | None = None) -> Values:
    """A measure's result as named arrays.

    It may be a number, text, an array, a DataArray, a Dataset, or a mapping of those. None stands for no value.
    """
    if result is None:
        return {}
    if hasattr(result, "coords") and hasattr(result, "dims"):
        return _labelled(result, name)
    if hasattr(result, "_asdict"):
        result = result._asdict()
    if isinstance(result, Mapping):
        values: Values = {}
        for key, item in result.items():
            label = str(getattr(key, "name", key))
            values = joined(values, values_of(item, label if name is None else f"{name}_{label}"))
        return values
    name = UNNAMED if name is None else name
    array = _array(result, name)
    return {name: Value(tuple(f"{name}_index{axis or ''}" for axis in range(array.ndim)), array)}


def joined(first: Values, second: Values) -> Values:
    """Both sets of values. A scalar coordinate on which they disagree, such as the time of a frame, is left out."""
    both = first | second
    for name in first.keys() & second.keys():
        one, other = first[name], second[name]
        if not (one.is_coordinate and other.is_coordinate):
            raise KinegenError(f"Two measures are both called {name}. Give one another name.")
        if not np.array_equal(one.array, other.array):
            if one.dims and other.dims:
                raise KinegenError(f"Two measures lie along {name} but at different places. Rename it in one of them.")
            both[name] = one if one.dims else other
            if not both[name].dims:
                del both[name]
    return both


def renamed(values: Values, taken: Collection[str]) -> Values:
    """The values with a trailing `_` on each name that is taken, as those of the sweep's own coordinates are."""
    used = {*values, *(dim for value in values.values() for dim in value.dims)}
    new = {name: unused_name(name, {*used, *taken}) for name in used if name in taken}
    if not new:
        return values
    return {
        new.get(name, name): value._replace(dims=tuple(new.get(dim, dim) for dim in value.dims))
        for name, value in values.items()
    }


def _labelled(result: Any, name: str | None) -> Values:
    """The variables and coordinates of a DataArray or a Dataset."""
    if hasattr(result, "data_vars"):
        data = {f"{name}_{key}" if name else str(key): result.variables[key] for key in result.data_vars}
    else:
        own = result.name not in (None, *result.coords)
        data = {name or (str(result.name) if own else UNNAMED): result.variable}
    coordinates = {
        str(key): Value(tuple(map(str, v.dims)), _array(v.values, str(key), whole=True), True)
        for key, v in result.coords.variables.items()
    }
    for key, value in coordinates.items():
        if value.dims == (key,) and len(np.unique(value.array)) < len(value.array):
            raise KinegenError(f"The measure's coordinate {key} repeats a value. Drop it with .drop_vars({key!r}).")
    return coordinates | {key: Value(tuple(map(str, v.dims)), _array(v.values, key)) for key, v in data.items()}


def _array(result: Any, name: str, whole: bool = False) -> Any:
    """Floats or text, or with `whole` integers too. It is a copy, as a view would keep the whole run in memory."""
    try:
        array = np.asarray(result)
        if _is_text(result, array):
            return np.array(array.tolist(), str)
        if array.dtype.kind in "biufO":
            return array.astype(np.int64 if whole and array.dtype.kind in "iu" else float)
    except (TypeError, ValueError):
        pass
    raise KinegenError(
        f"The measure gave a {type(result).__name__} for {name!r} that is not made of real numbers, or of text. Return "
        "a number, an array, a DataArray, a Dataset or a dictionary of them; split complex numbers in two."
    )


def _is_text(result: Any, array: Any) -> bool:
    """Whether all of a result is text. NumPy turns a list of both text and numbers into text, so it is not asked."""
    if array.dtype.kind == "U" and isinstance(result, (list, tuple)):
        return all(isinstance(item, str) for item in np.asarray(result, object).flat)
    if array.dtype.kind == "O":
        return array.size > 0 and all(isinstance(item, str) for item in array.flat)
    return array.dtype.kind in "UT"
