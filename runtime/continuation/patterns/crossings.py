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

from .stability import WATCHED, Growth
from .stations import Station
from .steady import ROUND_OFF
from .uniform import Uniform

MOST = 100  # Crossings on one branch. Those nearest to stability are kept.


@dataclass(frozen=True, eq=False)
class Crossing:
    """The eigenvalue of one `rank` changes sign in all of `waves`, on the step after sample number `step`."""

    step: int
    waves: NDArray[np.intp]
    rank: int
    unstable: int  # About how many others are unstable there.
    absent: NDArray[np.bool_]


def uniform_stations(system: Uniform, samples: list[Sample]) -> tuple[list[Station], int]:
    """The stations on the whole grid, and the number of crossings that were left out."""
    absent = system.problem.is_density & (
        np.abs([s.diagnostics.tests["density"] for s in samples]).max(axis=0) < ROUND_OFF
    )
    regular, leading, crossings, before = [], [], list[Crossing](), None
    for i, sample in enumerate(samples):
        spectra, noise = system.spectra(sample.y, slice(None))
        regular.append(_station(system, sample.y, sample.tangent, spectra, noise))
        leading.append(np.argsort(-spectra[:, 0].real)[: max(WATCHED, np.sum(spectra[:, 0].real > 0))][: 8 * MOST])
        now = (system.spectra(sample.y, slice(None), absent)[0] if absent.any() else spectra).real - noise
        crossings += [] if before is None else _crossings(i - 1, before, now, absent)
        before = now
    kept = sorted(crossings, key=lambda crossing: (crossing.waves[0] > 0, crossing.unstable))[:MOST]
    stations = regular[:1]
    for step, (a, b) in enumerate(pairwise(samples)):
        watched = np.union1d(leading[step], leading[step + 1])
        stations += [*_located(system, a, b, [c for c in kept if c.step == step], watched), regular[step + 1]]
    return stations, len(crossings) - len(kept)


def _station(system: Uniform, y: Vector, tangent: Vector, spectra: Spectrum, noise: float) -> Station:
    values = -np.sort(-spectra.ravel())
    values = np.where(np.abs(values.imag) > 1e3 * noise, values, values.real)
    values = values[: min(max(WATCHED, np.sum(values.real > noise) + 2), 8 * MOST)]
    pace = float(np.abs(values).max())
    doubt = "the equations have no finite derivative" if np.isnan(pace) else None
    return Station(
        REGULAR,
        system.setting.cleaned(system.expanded(y)),
        system.expanded(tangent),
        Growth(values, pace, noise + 1e-11 * pace, doubt),
    )


def _crossings(step: int, before: Vector, after: Vector, absent: NDArray[np.bool_]) -> Iterator[Crossing]:
    """Waves that a symmetry exchanges cross together, and are located once."""
    waves, ranks = np.nonzero(((before > 0) != (after > 0)) & np.isfinite(before + after))
    first, last = before[waves, ranks], after[waves, ranks]
    shares, unstable = first / (first - last), int(np.sum(before > 0))
    order = np.argsort(shares)
    for group in np.split(order, np.flatnonzero(np.diff(shares[order]) > 1e-8) + 1) if len(order) else ():
        change = int(np.sign(last[group] - first[group]).sum())
        lead = group[np.argmin(waves[group])]
        yield Crossing(step, np.unique(waves[group]), int(ranks[lead]), min(unstable, unstable + change), absent)
        unstable += change


def _located(
    system: Uniform, a: Sample, b: Sample, crossings: list[Crossing], watched: NDArray[np.intp]
) -> list[Station]:
    from scipy.optimize import brentq

    arc, found = Arc.between(a, b), []

    def place(t: float) -> Vector:
        solved = correct(system, arc.position(t), arc.direction(t) / arc.scale**2, 1e-3 * arc.length)
        return arc.position(t) if solved is None else solved[0]

    def eigenvalue(t: float, crossing: Crossing) -> complex:
        return system.spectra(place(t), crossing.waves[:1], crossing.absent)[0][0, crossing.rank]

    for crossing in crossings:
        ends = [eigenvalue(t, crossing).real for t in (0, 1)]
        if ends[0] * ends[1] < 0:
            t = brentq(lambda t, c: eigenvalue(t, c).real, 0, 1, args=(crossing,), xtol=1e-11, disp=False)
        else:
            t = float(np.argmin(np.abs(ends)))
        y, tangent, frequency = place(t), arc.direction(t), abs(eigenvalue(t, crossing).imag)
        station = _station(system, y, tangent, *system.spectra(y, np.union1d(watched, crossing.waves)))
        if frequency > 1e3 * station.growth.noise:
            found.append((t, replace(station, kind="hopf", frequency=float(frequency))))
        elif crossing.waves[0] == 0 and a.tangent[-1] * b.tangent[-1] < 0:
            found.append((t, replace(station, kind="fold")))
        else:
            modes = partial(_modes, system, y, tangent, crossing)
            found.append((t, replace(station, kind="branch", modes=modes, has_waves=True)))
    return [station for _, station in sorted(found, key=lambda pair: pair[0])]


def _modes(system: Uniform, y: Vector, tangent: Vector, crossing: Crossing) -> list[Vector]:
    if crossing.waves[0] == 0:
        direction = crossing_direction(system, y, tangent)
        return [] if direction is None else [system.expanded(direction)]
    # A wave and its opposite differ only by a shift.
    wrapped = system.angles[crossing.waves][:, np.array(system.problem.grid.periodic)]
    waves = [w for w, angles in zip(crossing.waves, wrapped, strict=True) if tuple(angles) >= tuple(-angles)]
    return [np.append(system.mode(y, wave), 0.0) for wave in waves or crossing.waves[:1]]
