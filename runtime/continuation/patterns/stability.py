"""The rightmost eigenvalues of a steady state, without the zeros of conserved totals and of shifts."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.dense import Spectrum, stability
from kinegen.runtime.numerics.rightmost import Rightmost, rightmost

WATCHED = 12  # Beyond so many unstable eigenvalues, further crossings are not looked for.
SPARE = 2


@dataclass(frozen=True, eq=False)
class Growth:
    """`values` fall by real part. `pace` is the size of the reactions, and below `noise` a real part has no sign.

    `modes` has, by rank, the eigenvectors of the values that are next to zero.
    """

    values: Spectrum
    pace: float
    noise: float
    doubt: str | None = None
    shift: complex | None = None
    modes: dict[int, Spectrum] = field(default_factory=dict)

    @property
    def margin(self) -> float:
        """A real part within this of zero is too faint to mark a crossing."""
        return self.noise + 1e-6 * min(self.pace, float(np.abs(self.values).max(initial=0)))

    @property
    def unstable(self) -> int:
        return int(np.sum(self.values.real > self.noise))

    @property
    def tests(self) -> Vector:
        """The real part at each rank. Where it was not computed, the last one's stands in, as it has the same sign."""
        if self.doubt or not len(self.values):
            return np.full(WATCHED, np.nan)
        parts = self.values.real[np.minimum(np.arange(WATCHED), len(self.values) - 1)]
        return np.where(np.abs(parts) > self.noise, parts, 0.0)

    @property
    def details(self) -> dict[str, Any]:
        """As a point holds them."""
        word = "unknown" if self.doubt else stability(self.values.real, 10 * self.noise)
        return {"stability": word, "eigenvalues": None if self.doubt else self.values}

    def frequency(self, rank: int) -> float:
        """Zero for a real eigenvalue, and for a double one that round-off has made complex."""
        part = abs(float(self.values[min(rank, len(self.values) - 1)].imag))
        return part if part > 1e3 * self.noise else 0.0


def pace_of(matrix: Any, owners: Any) -> float:
    """Transport cancels in a row's sum over one component, which leaves the reactions."""
    sums = sum(np.abs(matrix @ (owners == n).astype(float)) for n in np.unique(owners))
    return max(float(np.median(sums)), 1e-8 * float(np.abs(matrix.data).max(initial=0))) or 1.0


def growth_of(matrix: Any, owners: Any, totals: int, slides: Vector, before: Growth | None) -> Growth:
    """`before` is the growth of a state nearby, which tells how many eigenvalues to ask for, and where."""
    pace, neutral = pace_of(matrix, owners), totals + slides.shape[1]
    floor = 4e-15 * float(np.abs(matrix.data).max(initial=0))
    count = min(WATCHED, SPARE + (before.unstable if before else 0))
    while True:
        found = rightmost(matrix, count + neutral, tolerance=1e-10, shift=before.shift if before else None)
        if found.doubt and before:
            found = rightmost(matrix, count + neutral)
        kept = _telling(found, totals, slides, 1e-5 * pace + 100 * floor)
        values = found.eigenvalues[kept]
        # Fast reactions must not hide the slow eigenvalues that decide.
        noise = floor + 1e-8 * min(pace, float(np.abs(values).max(initial=0)))
        if found.doubt or count == WATCHED or not len(values) or values[-1].real < -100 * noise:
            break
        count = min(WATCHED, 2 * count + 1)
    near = np.flatnonzero(np.abs(values) < 1e-4 * pace + 100 * noise).tolist()
    modes = {rank: found.vectors[:, kept[rank]].copy() for rank in near}
    return Growth(values, pace, noise, found.doubt, found.shift, modes)


def _telling(found: Rightmost, totals: int, slides: Vector, tiny: float) -> list[int]:
    """A grid pins a pattern slightly, so a shift is known by its eigenvector and not by an exact zero."""
    nearest = np.argsort(np.abs(found.eigenvalues)).tolist()
    likeness = np.linalg.norm(slides.T @ found.vectors, axis=0)
    shifts = [i for i in nearest if likeness[i] > 0.7][: slides.shape[1]]
    zeros = [i for i in nearest if i not in shifts and abs(found.eigenvalues[i]) < tiny]
    return sorted(set(nearest) - {*shifts, *zeros[: totals + slides.shape[1] - len(shifts)]})
