"""What `threshold` and `threshold_curves` return."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from kinegen.runtime.io.display import html_table, state_text
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.stability.amplitude import AmplitudeEquations

NAMES = {"hopf": "Hopf", "turing": "Turing", "wave": "wave", "steady": "uniform steady"}


@dataclass(frozen=True, eq=False, repr=False)
class Threshold:
    """`kind` is "hopf", "turing", "wave" or "steady"; or "none", and then the result is false and `value` is None.

    `stable_side` is "below" or "above" the value. `mode` counts half waves along each closed axis of a grid, and
    whole waves along each periodic one. `amplitude` holds the amplitude equations of a Turing threshold.
    """

    parameter: str
    kind: str
    value: float | None = None
    wavenumber: float | None = None
    frequency: float | None = None
    state: dict[str, float] = field(default_factory=dict)
    stable_side: str | None = None
    mode: tuple[int, ...] | None = None
    amplitude: AmplitudeEquations | None = None
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.value is not None

    def __repr__(self) -> str:
        return "\n".join([*([self._headline()] if self else []), *self.notes])

    @property
    def _digits(self) -> int:
        """The limits of long and of short waves are taken at a finite wavenumber, which costs digits."""
        return 6 if self.kind in ("turing", "wave") and self.wavenumber in (0, math.inf) else 12

    def _headline(self) -> str:
        parts = [f"{NAMES[self.kind]} threshold at {self.parameter} = {self.value:.{self._digits}g}"]
        if self.wavenumber:
            parts.append(f"wavenumber {self.wavenumber:.12g}")
        if self.wavenumber and self.mode:
            parts.append(f"mode {', '.join(map(str, self.mode))}")
        if self.frequency:
            parts.append(f"frequency {self.frequency:.12g}")
        text = ", ".join(parts)
        return (
            f"{text[0].upper()}{text[1:]}. The state there, {state_text(self.state)}, is stable {self.stable_side} it."
        )

    def _repr_html_(self) -> str:
        numbers = (f"{n:.{self._digits}g}" for n in (self.value, self.wavenumber, self.frequency) if n is not None)
        rows = [[NAMES[self.kind], *numbers, str(self.stable_side)]] if self else []
        notes = [*self.notes, *([repr(self.amplitude)] if self.amplitude else [])]
        return html_table(["kind", self.parameter, "wavenumber", "frequency", "stable"] if self else [], rows, notes)


@dataclass(frozen=True, eq=False)
class ThresholdCurve:
    """Points in order along a curve. `primary` is true where it bounds the stable region."""

    kind: str
    parameters: dict[str, Array]
    wavenumber: Array
    frequency: Array
    primary: Array


@dataclass(frozen=True, eq=False)
class TuringHopf:
    """A point where a uniform oscillation of this frequency and a pattern of this wavenumber set in together."""

    parameters: dict[str, float]
    state: dict[str, float]
    wavenumber: float
    frequency: float
    kind: str = "turing-hopf"


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdCurves:
    """The `curves` of one state in the plane of two `ranges`, and the `points` where a Turing and a Hopf curve meet."""

    ranges: dict[str, tuple[float, float]]
    curves: tuple[ThresholdCurve, ...]
    points: tuple[TuringHopf, ...]
    notes: tuple[str, ...]
    _stable: Array  # Places at which the state is stable, for the figure.

    def _rows(self) -> list[list[str]]:
        def end(curve: ThresholdCurve, i: int) -> str:
            return state_text({name: values[i] for name, values in curve.parameters.items()}, 4)

        curves = [[f"{NAMES[c.kind]} curve", f"from ({end(c, 0)}) to ({end(c, -1)})"] for c in self.curves]
        return curves + [
            [
                "Turing-Hopf point",
                f"at {state_text(p.parameters, 9)}, wavenumber {p.wavenumber:.6g}, frequency {p.frequency:.6g}",
            ]
            for p in self.points
        ]

    def __repr__(self) -> str:
        return "\n".join([*(f"{what[0].upper()}{what[1:]} {where}." for what, where in self._rows()), *self.notes])

    def _repr_html_(self) -> str:
        return html_table(["what", "where"], self._rows(), self.notes)
