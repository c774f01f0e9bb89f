"""A time limit that long loops check for themselves, so that it holds on any thread and needs no signal."""

from __future__ import annotations

import math
import time


class OutOfTime(Exception):
    pass


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self._end

    def share(self, fraction: float, most: float = math.inf) -> Deadline:
        """An earlier deadline, after this fraction of the time that is left."""
        return Deadline(min(most, fraction * (self._end - time.monotonic())))

    def check(self) -> None:
        if self.passed:
            raise OutOfTime
