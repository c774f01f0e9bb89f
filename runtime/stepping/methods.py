"""The stepping methods by name, and a run's choice among them."""

from __future__ import annotations

from dataclasses import dataclass

from kinegen.runtime.native import core

from . import tableaus

METHODS = ("auto", *core.METHODS)
EXPLICIT = {"euler": tableaus.EULER, "rk4": tableaus.RK4, "rk": tableaus.DORMAND_PRINCE}
IMPLICIT = {"imex": tableaus.ROS34PW2, "rosenbrock": tableaus.RODAS5P}
EXPONENTIAL = "exponential"
SPECTRAL_METHODS = {EXPONENTIAL: tableaus.ETD35, **{name: tableau.exponential for name, tableau in EXPLICIT.items()}}


@dataclass(frozen=True)
class Stepping:
    """How a run steps. With `dt` the step is fixed. With no `atol` each field gets its own, by its size."""

    method: str = "auto"
    dt: float | None = None
    rtol: float = 1e-6
    atol: float | None = None
