"""A time limit that long loops check for themselves, so that it holds on any thread and needs no signal."""

from __future__ import annotations

import math
import time


class OutOfTime(Exception):
    """A search has used up its time, or is plainly too large to finish in it."""


class Deadline:
    """The moment that many seconds from now."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    @property
    def passed(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() >= self._end

    def share(self, fraction: float, most: float = math.inf) -> Deadline:
        """An earlier deadline, after this fraction of the time that is left, and at `most` that many seconds."""
        return Deadline(min(most, fraction * (self._end - time.monotonic())))

    def check(self) -> None:
        """Raise `OutOfTime` if the time is up."""
        if self.passed:
            raise OutOfTime
