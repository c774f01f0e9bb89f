"""Deal out the runs that remain, in batches, and take back those that a worker did not make."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

from .outcome import Outcome


class Backlog:
    """A worker returns a batch when its time is up, finished or not, so batches grow to suit the runs.

    The runs of a worker that died are suspects. Each is tried again on its own, to find the one at fault.
    """

    def __init__(self, indices: Iterable[int]) -> None:
        self.waiting, self.suspects = deque(indices), deque[int]()
        self._accused: set[int] = set()
        self._size = 1

    def take(self, workers: int) -> list[int]:
        """Batches shrink towards the end, so that the workers finish together."""
        size = max(1, min(self._size, len(self.waiting) // (2 * workers)))
        return [self.waiting.popleft() for _ in range(min(size, len(self.waiting)))]

    def take_suspect(self) -> list[int]:
        return [self.suspects.popleft()] if self.suspects else []

    def returned(self, batch: list[int], outcomes: list[Outcome]) -> list[Outcome]:
        self.waiting.extendleft(reversed(batch[len(outcomes) :]))
        self._size = 2 * len(outcomes)
        return outcomes

    def lost(self, batch: list[int], cause: str) -> list[Outcome]:
        """The outcome of a run that has now brought down a worker on its own."""
        if batch[0] in self._accused:
            message = f"The process making this run died more than once ({cause}). It may have run out of memory."
            return [Outcome(batch[0], "failed", message)]
        self._accused.update(batch)
        self.suspects.extend(batch)
        return []
