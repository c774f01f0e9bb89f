"""The rightmost eigenvalues of a steady state, without the zeros of conserved totals and of translations."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kinegen.runtime.numerics.arrays import Array, Vector
from kinegen.runtime.numerics.dense import Spectrum, stability
from kinegen.runtime.numerics.rightmost import Rightmost, rightmost

WATCHED = 12  # Beyond so many unstable eigenvalues, further crossings are not looked for.
SPARE = 2  # Stable eigenvalues that are computed too, as the next to cross may be a pair.
TOLERANCE = 1e-10  # On the residuals of the eigenvectors.
ROUND_OFF = 4e-15  # In an eigenvalue, as a share of the matrix's largest entry.
SPLIT_BY_NOISE = 1e3  # Round-off can give a double real eigenvalue an imaginary part of this many times its noise.
CLEARLY = 100  # Times the noise: a real part that is beyond doubt.
ALONG_TRANSLATION = 0.7  # A unit eigenvector with this much in the translation modes has half its square there.
# Shares of the reactions' rate.
STATE_ERROR = 1e-8  # The corrector's tolerance moves an eigenvalue by this much.
FAINT = 1e-6  # A real part that never gets beyond this marks no crossing.
NEUTRAL = 1e-5  # The zero of a total or a translation is found within this.
CRITICAL = 1e-4  # At a located branch point, the eigenvalues that cross lie within this.


@dataclass(frozen=True, eq=False)
class LeadingSpectrum:
    """The eigenvalues with the largest real parts, falling."""

    values: Spectrum
    reaction_rate: float
    noise: float  # Below this size, a real part has no sign.
    failure: str | None = None  # Why there may be others to the right of these.
    shift: complex | None = None  # At which the search found them.
    modes: dict[int, Spectrum] = field(default_factory=dict)  # By rank, the eigenvectors of those next to zero.

    @property
    def margin(self) -> float:
        """The size below which a real part is too faint to mark a crossing."""
        return self.noise + FAINT * min(self.reaction_rate, self._largest)

    @property
    def unstable(self) -> int:
        """The number that grow."""
        return int(np.sum(self.values.real > self.noise))

    @property
    def others_unstable(self) -> int:
        """At a special point, the number that grow beside those that cross there."""
        return int(np.sum(self.values.real > max(10 * self.noise, FAINT * self._largest)))

    @property
    def tests(self) -> Vector:
        """The real part at each rank. Where it was not computed, the last one's stands in, as it has the same sign."""
        if self.failure or not len(self.values):
            return np.full(WATCHED, np.nan)
        parts = self.values.real[np.minimum(np.arange(WATCHED), len(self.values) - 1)]
        return np.where(np.abs(parts) > self.noise, parts, 0.0)

    @property
    def details(self) -> dict[str, Any]:
        """The stability and the eigenvalues, as a point holds them."""
        if self.failure:
            return {"stability": "unknown", "eigenvalues": None}
        return {"stability": stability(self.values.real, 10 * self.noise), "eigenvalues": self.values}

    def frequency(self, rank: int) -> float:
        """An eigenvalue's frequency: zero for a real one, and for a double one that round-off has made complex."""
        part = abs(float(self.values[min(rank, len(self.values) - 1)].imag))
        return part if part > SPLIT_BY_NOISE * self.noise else 0.0

    @property
    def _largest(self) -> float:
        return float(np.abs(self.values).max(initial=0))


def reaction_rate(matrix: Any, owners: Array) -> float:
    """The typical size of the reactions in a Jacobian. Transport cancels in a row's sum over one component.

    With no reactions it is a small share of the largest entry, so that it still sets a scale above round-off.
    """
    sums = sum(np.abs(matrix @ (owners == n).astype(float)) for n in np.unique(owners))
    return max(float(np.median(sums)), 1e-8 * float(np.abs(matrix.data).max(initial=0))) or 1.0


def leading_spectrum(
    matrix: Any, owners: Array, totals: int, translations: Vector, nearby: LeadingSpectrum | None
) -> LeadingSpectrum:
    """All eigenvalues that grow, up to WATCHED of them, and the first that decay.

    `totals` is the number of conserved totals, and `translations` has the translation modes as columns. The spectrum of
    a state `nearby` tells how many eigenvalues to ask for, and where.
    """
    rate = reaction_rate(matrix, owners)
    round_off = ROUND_OFF * float(np.abs(matrix.data).max(initial=0))
    neutral = totals + translations.shape[1]
    count = min(WATCHED, SPARE + (nearby.unstable if nearby else 0))
    while True:
        shift = nearby.shift if nearby else None
        found = rightmost(matrix, count + neutral, tolerance=TOLERANCE, shift=shift, fields=owners)
        if found.doubt and nearby:
            found = rightmost(matrix, count + neutral)
        kept = _without_neutral(found, totals, translations, NEUTRAL * rate + CLEARLY * round_off)
        values = found.eigenvalues[kept]
        # Fast reactions must not hide the slow eigenvalues that decide.
        noise = round_off + STATE_ERROR * min(rate, float(np.abs(values).max(initial=0)))
        if found.doubt or count == WATCHED or not len(values) or values[-1].real < -CLEARLY * noise:
            break
        count = min(WATCHED, 2 * count + 1)
    critical = np.flatnonzero(np.abs(values) < CRITICAL * rate + CLEARLY * noise).tolist()
    modes = {rank: found.vectors[:, kept[rank]].copy() for rank in critical}
    return LeadingSpectrum(values, rate, noise, found.doubt, found.shift, modes)


def _without_neutral(found: Rightmost, totals: int, translations: Vector, zero_below: float) -> list[int]:
    """The positions of the eigenvalues that belong to no total or translation.

    A grid pins a pattern slightly, so a translation is known by its eigenvector and not by an exact zero.
    """
    by_size = np.argsort(np.abs(found.eigenvalues)).tolist()
    overlap = np.linalg.norm(translations.T @ found.vectors, axis=0)
    translating = [i for i in by_size if overlap[i] > ALONG_TRANSLATION][: translations.shape[1]]
    zeros = [i for i in by_size if i not in translating and abs(found.eigenvalues[i]) < zero_below]
    unexplained = totals + translations.shape[1] - len(translating)
    return sorted(set(by_size) - {*translating, *zeros[:unexplained]})
