"""A named set of `simulate` arguments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .grid import Grid


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """Arguments for `simulate`, which may override each of them; mappings are overridden key by key."""

    grid: Grid | None = None
    initial: Mapping[Any, Any] | None = None
    boundary: Mapping[Any, Any] | None = None
    parameters: Mapping[Any, Any] | None = None
    until: float | None = None
    every: float | None = None
    totals_every: float | None = None
    stop: Any = None
    accuracy: float | None = None
    method: str | None = None
    dt: float | None = None
    rtol: float | None = None
    atol: float | None = None
    threads: int | None = None
    seed: int | None = None
