"""A run's results as plain arrays. Summaries and figures work on this, and so need not wait for xarray to load."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .outline import Outline


@dataclass(frozen=True, eq=False)
class Recording:
    """The outline's times are those recorded. `frames` and `totals` are keyed by field, with time first;
    the frames may lie on disk until they are indexed, so take what is needed with `np.asarray(frames[name][i])`."""

    outline: Outline
    frames: dict[str, Any]
    totals: dict[str, Any]
