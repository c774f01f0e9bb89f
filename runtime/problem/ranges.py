"""The ranges of the parameters that an analysis varies."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.declarations import Declarations
from kinegen.codegen.language.parameters import check_sign

Ranges = dict[sp.Symbol, tuple[float, float]]
"""The start and end of each, as given: the end may be the lower."""

_NARROWEST = 1e-9  # As a share of its ends. Steps along a narrower range would be lost in rounding.


@dataclass(frozen=True)
class Vary:
    """An entry point's `vary` argument, how many ranges it may hold, and how to ask for them in a message."""

    given: Any
    counts: tuple[int, ...]
    wanted: str


def checked_ranges(declared: Declarations, vary: Vary) -> Ranges:
    """The ranges by symbol, once each is known to be a pair of different, finite numbers of a permitted sign."""
    if not isinstance(vary.given, Mapping) or len(vary.given) not in vary.counts:
        raise KinegenError(f"{vary.wanted} It was given {vary.given!r}.")
    ranges: Ranges = {}
    for key, ends in vary.given.items():
        symbol = declared.parameter(key)
        if symbol in ranges:
            raise KinegenError(f"{symbol} is varied twice. Give each parameter once.")
        try:
            start, end = map(float, () if isinstance(ends, str) else ends)
        except (TypeError, ValueError):
            start = end = math.nan
        if not _NARROWEST * max(abs(start), abs(end)) < abs(end - start) < math.inf:
            raise KinegenError(
                f"A range is two numbers, as in (0, 1). That of {symbol} needs two different, finite ends; "
                f"it was given {ends!r}."
            )
        check_sign(symbol, min(start, end), max(start, end))
        ranges[symbol] = start, end
    return ranges
