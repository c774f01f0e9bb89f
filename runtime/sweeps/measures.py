"""What is kept of each run: every frame, the results of the user's functions, or measures chosen by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from kinegen.codegen.errors import KinegenError, suggest
from kinegen.runtime.stepping.plan import positive

NAMES = ("final", "totals", "extremes", "means", "maxima", "lyapunov")
WINDOWED = frozenset({"extremes", "means", "maxima"})  # These look at the time after the transient.


@dataclass(frozen=True, eq=False)
class Measures:
    """The measures of a sweep. With none at all, the frames are kept.

    A function's key names its result, and None leaves that to the result.
    """

    named: tuple[str, ...]
    functions: dict[str | None, Callable[[Any], Any]]
    transient: float | None
    chooses_times: bool  # Whether the samples are left to the measures, as no `every` was given.

    @property
    def is_windowed(self) -> bool:
        """Whether any measure looks at the time after the transient."""
        return not WINDOWED.isdisjoint(self.named)

    def start(self, until: float) -> float:
        """The end of the transient: by default, half the run."""
        return until / 2 if self.transient is None else self.transient

    @property
    def description(self) -> str:
        """The measures' names, for the result's attributes."""
        functions = (key or getattr(f, "__name__", type(f).__name__) for key, f in self.functions.items())
        return ", ".join([*self.named, *functions]) or "frames"


def measures_of(measure: Any, transient: Any, until: float, every_given: bool) -> Measures:
    """The measures that `sweep`'s arguments ask for, checked."""
    named: list[str] = []
    functions: dict[str | None, Callable[[Any], Any]] = {}
    if callable(measure):
        functions = {None: measure}
    elif isinstance(measure, Mapping) and measure and all(map(callable, measure.values())):
        functions = {str(getattr(key, "name", key)): function for key, function in measure.items()}
    elif isinstance(measure, str):
        named = [measure]
    elif isinstance(measure, (list, tuple)) and measure and all(isinstance(name, str) for name in measure):
        named = list(measure)
    elif measure is not None:
        raise KinegenError(
            "measure must be a function of a run, a dictionary of such functions, or one or more of the names "
            f"{', '.join(NAMES)}; it is {measure!r}."
        )
    for name in named:
        if name not in NAMES:
            raise KinegenError(f"There is no measure {name!r}. {suggest(name, NAMES)}")
    if transient is not None:
        if {*WINDOWED, "lyapunov"}.isdisjoint(named):
            raise KinegenError("transient applies only to the measures extremes, means, maxima and lyapunov.")
        transient = 0.0 if transient == 0 else positive(transient, "transient")
        if transient >= until:
            raise KinegenError(f"transient={transient:g} leaves nothing of a run to t={until:g}. Make it shorter.")
    return Measures(tuple(name for name in NAMES if name in named), functions, transient, not every_given)
