"""A sweep's Dataset as tidy tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.language.names import Names
from kinegen.runtime.io.results.outline import plain_name
from kinegen.runtime.io.results.tidy import TOTALS, Column, Tidy, by_component

from .table import NOTE, notes_of

if TYPE_CHECKING:
    from xarray import Dataset

Dims = tuple[str, ...]


def sweep_tables(result: Dataset) -> dict[str, Tidy]:
    """A table for each set of dimensions that the measures have. That with the most is first, under the key "".

    Every row says what was varied. The first table also has each run's status, and the measures that are one number.
    """
    swept = tuple(map(str, notes_of(result)["status"].dims))
    groups: dict[Dims, list[str]] = {}
    for name in map(str, result.data_vars):
        own = tuple(dim for dim in _dims(result, name) if dim not in swept)
        alike = next((dims for dims in groups if set(dims) == set(own)), own)
        groups.setdefault(alike, []).append(name)
    of_runs = groups.pop((), [])
    first, *others = sorted(groups, key=len, reverse=True) or [()]
    main = [*groups.get(first, []), *sorted(of_runs, key=lambda name: NOTE in result[name].attrs)]
    tables = {"": _table(result, (*swept, *first), main)}
    keys = Names()
    for dims in others:
        are_totals = all(name.startswith("total_") for name in groups[dims])
        tables[keys.new(TOTALS if are_totals else groups[dims][0])] = _table(result, (*swept, *dims), groups[dims])
    return tables


def _table(result: Dataset, dims: Dims, names: list[str]) -> Tidy:
    """A dimension that has no coordinate, as that of a list of maxima, is numbered from 0."""
    columns = {dim: Column((dim,), np.arange(result.sizes[dim])) for dim in dims if dim not in result.coords}
    labels = [str(name) for name, array in result.coords.items() if set(array.dims) <= set(dims)]
    taken = {*map(str, result.variables), *dims}
    for name in [*labels, *names]:
        own = tuple(dim for dim in dims if dim in result[name].dims)
        values: Any = result[name].variable.transpose(*own, ...).values
        count = values.shape[-1] if values.ndim > len(own) else None
        columns |= by_component(name, Column(own, values), count, taken)

    def place(name: str) -> int:
        """Labels stand in the order of their dimensions, and before all measures."""
        if name not in (*labels, *dims):
            return len(dims) + 1
        return max(map(dims.index, columns[name].dims), default=len(dims))

    return Tidy({dim: result.sizes[dim] for dim in dims}, {name: columns[name] for name in sorted(columns, key=place)})


def _dims(result: Dataset, name: str) -> Dims:
    """A variable's dimensions, without that of a vector's components, which become columns."""
    dims = tuple(map(str, result[name].dims))
    is_vector = bool(dims) and plain_name(dims[-1]) == "component" and result.sizes[dims[-1]] <= 3
    return dims[:-1] if is_vector and dims[-1] not in notes_of(result)["status"].dims else dims
