"""The values that `kinegen sweep` runs through, from --vary and --runs."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from kinegen import KinegenError, read_parameters

from .values import parse_assignment, parse_number, split_name

_FORMS = "NAME=LOW:HIGH:COUNT, NAME=LOW:HIGH:COUNT:log or NAME=A,B,C"
_LOG_DIGITS = 14  # Rounding to these removes the error of the powers, so that 0.01 comes out as it is typed.


class Deferred:
    """Values that are counted before they are made, so that `sweep` can refuse more than the memory holds."""

    def __init__(self, count: int, values: Iterator[Any]) -> None:
        if count > sys.maxsize:
            raise KinegenError("So many runs would not fit in any memory. Make fewer.")
        self._count = count
        self._unmade = values
        self._made: list[Any] = []

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        self._made.extend(self._unmade)
        return iter(self._made)


def varied(texts: Iterable[str], table: str | None) -> Any:
    """The `vary` argument of `sweep`.

    It is a product of lists. With a table, it is one list, in which each row meets each combination of the rest.
    """
    lists: dict[str, Deferred | list[float | Path]] = {}
    for text in texts:
        name, values = split_name(text)
        if not name or not values:
            raise KinegenError(f"--vary takes {_FORMS}; it was given {text!r}.")
        if name in lists:
            raise KinegenError(f"--vary names {name} twice. Give each parameter once.")
        is_range = ":" in values and ".nc:" not in values
        lists[name] = _range(values, text) if is_range else [_item(item, text) for item in values.split(",")]
    if table is None:
        if not lists:
            raise KinegenError(f"There is nothing to vary. Give --vary {_FORMS}, or --runs FILE.")
        return lists
    rows = read_parameters(table, rows=True)
    for name in lists:
        if name in rows[0]:
            raise KinegenError(f"{name} is both in {table} and in --vary. Give it once.")
    count = len(rows) * prod(map(len, lists.values()))
    runs = (row | dict(zip(lists, values, strict=True)) for row in rows for values in product(*lists.values()))
    return Deferred(count, runs)


def _item(item: str, text: str) -> float | Path:
    try:
        return parse_assignment(f"value={item}")[1]
    except KinegenError:
        raise KinegenError(f"--vary {text}: {item!r} is neither a number nor a map. It takes {_FORMS}.") from None


def _range(values: str, text: str) -> Deferred:
    parts = values.removesuffix(":log").split(":")
    if len(parts) != 3:
        raise KinegenError(f"--vary takes {_FORMS}, as in a=0:2:21; it was given {text!r}.")
    low, high, count = (parse_number(part, f"--vary {text}") for part in parts)
    fewest = 1 if low == high else 2
    if not count.is_integer() or count < fewest:
        raise KinegenError(f"--vary {text}: the third number counts the values, so it is a whole number from 2 up.")
    if not values.endswith(":log"):
        return Deferred(int(count), _equal_steps(low, high, int(count)))
    if np.sign(low) * np.sign(high) <= 0:
        raise KinegenError(f"--vary {text}: a logarithmic range cannot reach or cross zero.")
    return Deferred(int(count), _equal_ratios(low, high, int(count)))


def _equal_steps(low: float, high: float, count: int) -> Iterator[float]:
    """Exact arithmetic makes the values come out as they would be typed, so that .sel(a=0.3) finds its run."""
    start = Fraction(repr(low))
    step = (Fraction(repr(high)) - start) / max(1, count - 1)
    for n in range(count):
        yield float(start + n * step)


def _equal_ratios(low: float, high: float, count: int) -> Iterator[float]:
    for value in np.geomspace(low, high, count):
        yield float(f"{value:.{_LOG_DIGITS}g}")
