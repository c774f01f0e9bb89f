"""The limit of one number that was computed on ever finer grids, with an estimate of its error.

Errors that are a series in h^2 are removed term by term, in Neville's table of polynomial extrapolation (Richardson's
method). A column of the table is believed only if it varies much less than the one before, which shows that the term
that it removes was really there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

_SETTLED = 0.3  # A column's last change, as a share of the one before. An error of first order gives about 0.7.
_MARGIN = 2.5  # On a column's last change. It covers a small term of first order that the larger ones hide.
_BY_CHANCE = 0.02  # A change below this share of the one before may be a coincidence.


@dataclass(frozen=True)
class Limit:
    """`depth` is the number of terms that were removed."""

    value: float
    error: float
    depth: int = 0


def columns(values: Sequence[float], spacings: Sequence[float]) -> list[list[float]]:
    """Neville's table. In column k, the terms up to h^(2k) are gone."""
    table = [list(values)]
    for depth in range(1, len(values)):
        ratios = [(wide / narrow) ** 2 for wide, narrow in zip(spacings, spacings[depth:], strict=False)]
        table.append([b + (b - a) / (ratio - 1) for (a, b), ratio in zip(pairwise(table[-1]), ratios, strict=True)])
    return table


def of_second_order(values: Sequence[float], spacings: Sequence[float]) -> Limit:
    """The best limit of a sequence that should converge at second order, and may not."""
    best = of_first_order(values, spacings)
    for depth, (before, column) in enumerate(pairwise(columns(values, spacings)[:-1]), 1):
        changes = [abs(b - a) for a, b in pairwise(column[-3:])]
        if not changes[-1] <= _SETTLED * abs(before[-1] - before[-2]):
            break
        error = _MARGIN * max(changes[-1], _BY_CHANCE * changes[0])
        if error < best.error:
            best = Limit(column[-1], error, depth)
    return best


def of_first_order(values: Sequence[float], spacings: Sequence[float]) -> Limit:
    """The last value. Its error, which may be erratic, is judged from the two changes before it."""
    if len(values) < 3:
        return Limit(values[-1], math.inf)
    steps = zip(pairwise(values[-3:]), pairwise(spacings[-3:]), strict=True)
    slope = max(abs(b - a) / (wide - narrow) for (a, b), (wide, narrow) in steps)
    return Limit(values[-1], _MARGIN * slope * spacings[-1])


def of_spectral_order(values: Sequence[float], spacings: Sequence[float]) -> Limit:
    """The last value. Its error is below the last change if the changes fall fast, as they do for smooth fields."""
    slow = of_second_order(values, spacings)
    if len(values) < 3:
        return slow
    before, last = (abs(b - a) for a, b in pairwise(values[-3:]))
    is_fast = last < _SETTLED**2 * before
    return Limit(values[-1], max(last, _BY_CHANCE**2 * before)) if is_fast and last < slow.error else slow
