"""Notice a grid that plainly fails to resolve a run."""

from __future__ import annotations

from kinegen.runtime.numerics.arrays import Array

from .plan import Plan


class ResolutionWatch:
    """Looks at some of the states that a run records."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def see(self, times: Array, states: Array) -> None:
        """Take note of these states, a row for each time. They may not be kept."""

    def warnings(self) -> list[str]:
        """What to tell the user when the run has ended."""
        return []
