"""Where the eigenvalues of single waves cross the imaginary axis along a uniform branch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.continuation.core.corrector import correct, crossing_direction
from kinegen.runtime.continuation.core.locate import Arc
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.records import REGULAR
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.numerics.dense import Spectrum

from .solutions import CrossingWave, Solution
from .space import ROUND_OFF
from .stability import SPARE, SPLIT_BY_NOISE, WATCHED, LeadingSpectrum
from .uniform import Uniform

MOST_CROSSINGS = 100  # On one branch. Those nearest to stability are kept.
MOST_EIGENVALUES = 8 * MOST_CROSSINGS  # At one point. On a square, eight waves may cross together.
STATE_ERROR = 1e-11  # What is left of the corrector's error moves the eigenvalues by this share of the largest.
# Shares of a step.
TOGETHER = 1e-8  # Waves that a symmetry exchanges cross within this of each other.
LOCATED = 1e-11  # The error that is allowed in a crossing's place.
OFF_ARC = 1e-3  # The branch lies within this of the cubic. A longer update is heading for another.

EVERY_WAVE = slice(None)


@dataclass(frozen=True, eq=False)
class Crossing:
    """The eigenvalue of one `rank` changes sign in all of `waves`, on the step after sample number `step`."""

    step: int
    waves: NDArray[np.intp]
    rank: int
    unstable: int  # About how many others are unstable there.
    absent: NDArray[np.bool_]  # The densities that are zero along the whole branch.

    @property
    def is_uniform(self) -> bool:
        """Whether it is the uniform wave that crosses."""
        return bool(self.waves[0] == 0)


def uniform_solutions(system: Uniform, samples: list[Sample]) -> tuple[list[Solution], int]:
    """The solutions on the whole grid, special points among them; and the number of crossings that were left out."""
    densities = np.abs([sample.diagnostics.tests["density"] for sample in samples])
    absent = system.family.is_density & (densities.max(axis=0) < ROUND_OFF)
    regular = []
    leading_waves = []
    crossings: list[Crossing] = []
    before = None
    for i, sample in enumerate(samples):
        spectra, noise = system.spectra(sample.y, EVERY_WAVE)
        regular.append(_solution(system, sample.y, sample.tangent, spectra, noise))
        growth = spectra[:, 0].real
        leading_waves.append(np.argsort(-growth)[: min(max(WATCHED, np.sum(growth > 0)), MOST_EIGENVALUES)])
        if absent.any():  # A wave in an absent density would make it negative, so it starts no branch.
            spectra, _ = system.spectra(sample.y, EVERY_WAVE, absent)
        after = spectra.real - noise
        if before is not None:
            crossings += _crossings(i - 1, before, after, absent)
        before = after

    kept = sorted(crossings, key=lambda crossing: (not crossing.is_uniform, crossing.unstable))[:MOST_CROSSINGS]
    solutions = regular[:1]
    for step, (a, b) in enumerate(pairwise(samples)):
        watched = np.union1d(leading_waves[step], leading_waves[step + 1])
        solutions += _located(system, a, b, [crossing for crossing in kept if crossing.step == step], watched)
        solutions.append(regular[step + 1])
    return solutions, len(crossings) - len(kept)


def _solution(system: Uniform, y: Vector, tangent: Vector, spectra: Spectrum, noise: float) -> Solution:
    """A regular solution on the whole grid, with the leading eigenvalues among these waves' spectra."""
    values = spectra.ravel()
    if len(values) > MOST_EIGENVALUES:  # Sorting them all would take longer than finding them.
        least = -np.partition(-values.real, MOST_EIGENVALUES)[MOST_EIGENVALUES]
        values = values[~(values.real < least)]
    values = -np.sort(-values)
    values = np.where(np.abs(values.imag) > SPLIT_BY_NOISE * noise, values, values.real)
    values = values[: min(max(WATCHED, np.sum(values.real > noise) + SPARE), MOST_EIGENVALUES)]
    largest = float(np.abs(values).max())
    failure = "the equations have no finite derivative" if np.isnan(largest) else None
    spectrum = LeadingSpectrum(values, largest, noise + STATE_ERROR * largest, failure)
    return Solution(REGULAR, system.space.cleaned(system.expanded(y)), system.expanded(tangent), spectrum)


def _crossings(step: int, before: Vector, after: Vector, absent: NDArray[np.bool_]) -> Iterator[Crossing]:
    """The sign changes between two tables of real parts by wave and rank, in order. Those that coincide are one."""
    waves, ranks = np.nonzero(((before > 0) != (after > 0)) & np.isfinite(before + after))
    if not len(waves):
        return
    first, last = before[waves, ranks], after[waves, ranks]
    shares = first / (first - last)
    order = np.argsort(shares)
    unstable = int(np.sum(before > 0))
    for group in np.split(order, np.flatnonzero(np.diff(shares[order]) > TOGETHER) + 1):
        change = int(np.sign(last[group] - first[group]).sum())
        rank = int(ranks[group[np.argmin(waves[group])]])
        yield Crossing(step, np.unique(waves[group]), rank, min(unstable, unstable + change), absent)
        unstable += change


def _located(
    system: Uniform, a: Sample, b: Sample, crossings: list[Crossing], watched: NDArray[np.intp]
) -> list[Solution]:
    """The special points of one step, in order, by Brent's method. Their spectra are among the `watched` waves."""
    from scipy.optimize import brentq

    arc = Arc.between(a, b)

    def place(t: float) -> Vector:
        solved = correct(system, arc.position(t), arc.direction(t) / arc.scale**2, OFF_ARC * arc.length)
        return arc.position(t) if solved is None else solved[0]  # The corrector is singular at a uniform branch point.

    def eigenvalue(t: float, crossing: Crossing) -> complex:
        spectra, _ = system.spectra(place(t), crossing.waves[:1], crossing.absent)
        return spectra[0, crossing.rank]

    def growth(t: float, crossing: Crossing) -> float:
        return eigenvalue(t, crossing).real

    found = []
    for crossing in crossings:
        at_ends = [growth(0, crossing), growth(1, crossing)]
        if at_ends[0] * at_ends[1] < 0:
            t = brentq(growth, 0, 1, args=(crossing,), xtol=LOCATED, disp=False)
        else:
            t = float(np.argmin(np.abs(at_ends)))
        y = place(t)
        tangent = arc.direction(t)
        frequency = float(abs(eigenvalue(t, crossing).imag))
        solution = _solution(system, y, tangent, *system.spectra(y, np.union1d(watched, crossing.waves)))
        solution = replace(solution, wave=CrossingWave(int(crossing.waves[0]), crossing.rank, crossing.absent))
        if frequency > SPLIT_BY_NOISE * solution.spectrum.noise:
            solution = replace(solution, kind="hopf", frequency=frequency)
        elif crossing.is_uniform and a.tangent[-1] * b.tangent[-1] < 0:
            solution = replace(solution, kind="fold")
        else:
            modes = partial(_modes, system, y, tangent, crossing)
            solution = replace(solution, kind="branch", modes=modes, has_waves=True)
        found.append((t, solution))
    return [solution for _, solution in sorted(found, key=lambda pair: pair[0])]


def _modes(system: Uniform, y: Vector, tangent: Vector, crossing: Crossing) -> list[Vector]:
    """The null vectors of a crossing. Of a wave and its opposite, which differ only by a translation, one is kept."""
    if crossing.is_uniform:
        direction = crossing_direction(system, y, tangent)
        return [] if direction is None else [system.expanded(direction)]
    wrapped = system.angles[crossing.waves][:, np.array(system.family.grid.periodic)]
    waves = [wave for wave, angles in zip(crossing.waves, wrapped, strict=True) if tuple(angles) >= tuple(-angles)]
    return [np.append(system.mode(y, wave), 0.0) for wave in waves or crossing.waves[:1]]
