"""Deal out the runs that remain, in batches, and take back those that a worker did not make."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

from .outcome import Batch, Outcome


class Backlog:
    """The runs that remain, by number.

    A worker returns a batch when its time is up, finished or not, so batches grow to suit the runs. While there are
    enough for every worker, a batch has at least `least_size`.

    The runs of a worker that died are suspects. Each is tried again on its own, to find the one at fault.
    """

    def __init__(self, indices: Iterable[int], least_size: int = 1) -> None:
        self.waiting = deque(indices)
        self.suspects: deque[int] = deque()
        self._lost_before: set[int] = set()
        self._least_size = self._batch_size = least_size

    def take(self, workers: int) -> list[int]:
        """The next batch. Batches shrink towards the end, so that the workers finish together."""
        fair_share = math.ceil(len(self.waiting) / workers)
        size = max(min(self._least_size, fair_share), min(self._batch_size, len(self.waiting) // (2 * workers)))
        return [self.waiting.popleft() for _ in range(size)]

    def take_suspect(self) -> list[int]:
        """A batch of one suspect, or an empty one."""
        return [self.suspects.popleft()] if self.suspects else []

    def returned(self, batch: list[int], outcomes: Batch) -> Batch:
        """Take back the runs of a batch that were not made, and pass on the outcomes of those that were."""
        count = sum(len(item.indices) for item in outcomes)
        if count < len(batch):
            made = {int(index) for item in outcomes for index in item.indices}
            self.waiting.extendleft(index for index in reversed(batch) if index not in made)
        self._batch_size = 2 * count
        return outcomes

    def lost(self, batch: list[int], cause: str) -> Batch:
        """Take back the batch of a worker that died. A run that was alone in it, and a suspect already, has failed."""
        if batch[0] in self._lost_before:
            message = f"The process making this run died more than once ({cause}). It may have run out of memory."
            return [Outcome(batch[0], "failed", message)]
        self._lost_before.update(batch)
        self.suspects.extend(batch)
        return []
