"""The points of a branch as the search needs them, read from the samples of a curve on the grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kinegen.runtime.continuation.core.corrector import crossing_direction
from kinegen.runtime.continuation.core.system import Sample, union
from kinegen.runtime.continuation.records import REGULAR
from kinegen.runtime.numerics.arrays import Vector, length

from .stability import Growth
from .steady import Patterns, is_fork

TOGETHER = 2e-4  # Events this close along a curve are one.


@dataclass(frozen=True, eq=False)
class Station:
    """At a branch point, `modes` gives the null vectors that cross the branch, each with its change of parameter."""

    kind: str
    y: Vector
    tangent: Vector
    growth: Growth
    frequency: float | None = None
    modes: Callable[[], list[Vector]] = list
    is_fork: bool = False  # Whether the branch is the side of a pitchfork here.
    has_waves: bool = False  # Whether the modes are single waves, and not any basis.


def stations_of(samples: list[Sample]) -> list[Station]:
    """They stop at a pitchfork, beyond which lies a branch of its own or a mirror image."""
    stations: list[Station] = []
    for sample in _merged(samples):
        stations += _read(sample)
        if stations[-1].is_fork:
            break
    return stations


def _merged(samples: list[Sample]) -> list[Sample]:
    merged = samples[:1]
    for sample in samples[1:]:
        last = merged[-1]
        events, earlier = sample.sign_changes, last.sign_changes
        if events and earlier and length(sample.y - last.y, last.system.scale(last.y)) < TOGETHER:
            merged[-1] = replace(sample if "fold" in events else last, zeros=union(events, earlier))
        else:
            merged.append(sample)
    return merged


def _read(sample: Sample) -> Iterator[Station]:
    events, growth = sample.sign_changes, sample.detail
    ranks = events.get("real part", [])
    ranks = [] if growth.doubt else ranks
    real, frequency = [r for r in ranks if not growth.frequency(r)], max(map(growth.frequency, ranks), default=0.0)
    assert isinstance(sample.system, Patterns)
    station = Station(REGULAR, sample.system.setting.cleaned(sample.y), sample.tangent, growth)
    if frequency:
        yield replace(station, kind="hopf", frequency=frequency)
    if is_fork(sample):
        yield replace(station, kind="branch", modes=partial(_modes, sample, []), is_fork=True)
    elif "fold" in events:
        yield replace(station, kind="fold")
    elif real:
        yield replace(station, kind="branch", modes=partial(_modes, sample, real))
    elif not frequency:
        yield station


def _modes(sample: Sample, ranks: list[int]) -> list[Vector]:
    system, known = sample.system, sample.detail.modes
    assert isinstance(system, Patterns)
    if not ranks or any(rank not in known for rank in ranks) or (len(ranks) == 1 and system.setting.totals.pivots):
        direction = crossing_direction(system, sample.y, sample.tangent)
        return [] if direction is None else [direction]
    parts = np.column_stack([part for rank in ranks for part in (known[rank].real, known[rank].imag)])
    basis = np.linalg.svd(parts - system.slides @ (system.slides.T @ parts), full_matrices=False)[0]
    return [np.append(column * system.units, 0.0) for column in basis.T[: len(ranks)]]
