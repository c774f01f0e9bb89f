"""The plain records that continuation gives: points, branches, why a branch ends, and diagrams."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.mesh import Orbit
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.ranges import Vary
from kinegen.runtime.problem.resolver import pose

REGULAR = "regular"


@dataclass(frozen=True)
class End:
    """Why a branch goes no further: `kind` is a word for programs, and `reason` a clause for people."""

    kind: str
    reason: str

    @property
    def premature(self) -> bool:
        """Whether the branch may go on beyond what was computed."""
        return self.kind in ("failed", "limit")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Point:
    """One solution. `simulate(model, initial=point.state, parameters=point.parameters)` starts from it.

    `parameters` holds every parameter, varied or not. A cycle's `state` is one point of its orbit. `stability` is
    "stable", "unstable", "neutral" or "unknown". What does not apply to a point is None.

    With an `accuracy`, a special point has the parameter's value and the frequency of the PDE itself, and
    `estimated_error` is the error in that value as a share of it. Its state and eigenvalues stay those of the grid.
    """

    kind: str
    parameters: dict[str, Any]
    state: dict[str, Any]
    stability: str = "unknown"
    eigenvalues: NDArray[np.complex128] | None = None
    frequency: float | None = None
    l1: float | None = None
    period: float | None = None
    multipliers: NDArray[np.complex128] | None = None
    wavenumber: float | None = None
    estimated_error: float | None = None
    _orbit: Orbit | None = None
    _value_on_grid: float | None = None  # Of the varied parameter, where `parameters` has the PDE's own.

    @property
    def stable(self) -> bool | None:
        return None if self.stability == "unknown" else self.stability == "stable"

    @property
    def minimum(self) -> dict[str, float]:
        """Each field's least value, over the cycle or the grid."""
        return self._range[0]

    @property
    def maximum(self) -> dict[str, float]:
        return self._range[1]

    def orbit(self, times: ArrayLike) -> dict[str, NDArray[np.float64]]:
        """Each field along the cycle, at these times after `state`."""
        if self._orbit is None:
            raise KinegenError("This point is a steady state, so it has no orbit. Its values are in .state.")
        return dict(zip(self.state, self._orbit.at(np.asarray(times, float)), strict=True))

    @cached_property
    def _range(self) -> tuple[dict[str, float], dict[str, float]]:
        values = self.state.values() if self._orbit is None else self._orbit.extremes
        pairs = list(zip(self.state, values, strict=True))
        return {name: float(np.nanmin(v)) for name, v in pairs}, {name: float(np.nanmax(v)) for name, v in pairs}

    def __repr__(self) -> str:
        state = {name: value if np.ndim(value) == 0 else "..." for name, value in self.state.items()}
        numbers = {name: getattr(self, name) for name in ("wavenumber", "frequency", "l1", "period", "estimated_error")}
        more = "".join(f", {name}={value!r}" for name, value in numbers.items() if value is not None)
        return f"Point(kind={self.kind!r}, parameters={self.parameters}, state={state}{more})"


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """A sequence of points, whose properties it also gives as arrays.

    `kind` is "equilibrium", "pattern" or "cycle"; with two parameters it is "fold", "hopf" or "branch", and
    among a diagram's onsets "turing" or "wave". `ends` says why the branch stops at its first point and at its last.
    """

    kind: str
    _samples: tuple[Point, ...]
    ends: tuple[End, End]

    def __len__(self) -> int:
        return len(self._samples)

    def __iter__(self) -> Iterator[Point]:
        return iter(self._samples)

    def __getitem__(self, index: int) -> Point:
        return self._samples[index]

    @property
    def points(self) -> list[Point]:
        """The special points, in their order along the branch."""
        return list(dict.fromkeys(point for point in self if point.kind != REGULAR))

    @property
    def reason(self) -> str:
        return "; ".join(dict.fromkeys(end.reason for end in self.ends))

    @cached_property
    def parameters(self) -> dict[str, NDArray[Any]]:
        return self._by_name("parameters")

    @cached_property
    def state(self) -> dict[str, NDArray[np.float64]]:
        return self._by_name("state")

    @cached_property
    def minimum(self) -> dict[str, NDArray[np.float64]]:
        return self._by_name("minimum")

    @cached_property
    def maximum(self) -> dict[str, NDArray[np.float64]]:
        return self._by_name("maximum")

    @property
    def stability(self) -> NDArray[np.str_]:
        return np.array([point.stability for point in self])

    @property
    def stable(self) -> NDArray[np.bool_]:
        """True where the solution is known to be stable."""
        return self.stability == "stable"

    @property
    def period(self) -> NDArray[np.float64]:
        return np.array([point.period for point in self], float)

    @property
    def frequency(self) -> NDArray[np.float64]:
        return np.array([point.frequency for point in self], float)

    @property
    def l1(self) -> NDArray[np.float64]:
        return np.array([point.l1 for point in self], float)

    @property
    def wavenumber(self) -> NDArray[np.float64]:
        return np.array([point.wavenumber for point in self], float)

    def _by_name(self, attribute: str) -> dict[str, NDArray[Any]]:
        rows = [getattr(point, attribute) for point in self]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def __repr__(self) -> str:
        return f"<Branch {self.kind!r} of {len(self)} points: {self.reason}>"


@dataclass(frozen=True, eq=False)
class OnsetRecord:
    """Where waves begin to grow on a diagram's equilibria: at points for one parameter, and on curves for two.

    `stretches` are the parts of branches that are unstable only to waves, each with the number of its branch. `notes`
    say what could not be found out.
    """

    onsets: list[Any] = field(default_factory=list)
    stretches: list[tuple[int, Branch]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class DiagramRecord:
    """The branches that were found, and the question that they answer."""

    model: Model
    ranges: dict[str, tuple[float, float]]
    parameters: dict[str, Any]
    branches: list[Branch]
    totals: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    grid: Grid | None = None
    boundary: Mapping[Any, Any] | None = None
    accuracy: float | None = None  # That asked of the special points on a grid.
    _scenario: str | None = None  # With `_initial`, what set the totals.
    _initial: Mapping[Any, Any] | None = None

    @cached_property
    def points(self) -> list[Point]:
        """Each special point once, by rising value of the first parameter."""
        first = next(iter(self.ranges))
        unique = dict.fromkeys(point for branch in self.branches for point in branch.points)
        return sorted(unique, key=lambda point: point.parameters[first])


def problem_of(diagram: DiagramRecord) -> Problem:
    """The problem that a diagram answers, from what its file holds."""
    return pose(
        diagram.model,
        diagram._scenario,
        grid=diagram.grid or ...,
        boundary=diagram.boundary,
        parameters=diagram.parameters,
        initial=diagram._initial,
        vary=Vary(diagram.ranges, (1, 2), "A diagram has one or two ranges."),
    )


def value_on_grid(point: Point, name: str) -> float:
    """The value of the varied parameter at which a point's state solves the diagram's own equations."""
    return point.parameters[name] if point._value_on_grid is None else point._value_on_grid


def where(point: Point, names: Iterable[str], digits: int = 6) -> str:
    """The values of these parameters at a point, for a sentence."""
    return ", ".join(f"{name}={point.parameters[name]:.{digits}g}" for name in names)


def shortfalls(branches: list[Branch], varied: Iterable[str], noun: str = "Branch") -> list[str]:
    """A note for each end beyond which a branch may go on."""
    return [
        f"{noun} {number} ({branch.kind}) stops early, at {where(point, varied)}: {end.reason}."
        for number, branch in enumerate(branches)
        for end, point in zip(branch.ends, (branch[0], branch[-1]), strict=True)
        if end.premature
    ]
