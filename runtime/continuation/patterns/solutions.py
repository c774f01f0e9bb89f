"""The points of a branch as the search needs them, read from the samples of a curve on the grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.continuation.core.corrector import crossing_direction
from kinegen.runtime.continuation.core.system import Sample, union
from kinegen.runtime.continuation.records import REGULAR
from kinegen.runtime.numerics.arrays import Vector, length

from .stability import LeadingSpectrum
from .steady import Patterns, is_fork

TOGETHER = 2e-4  # Sign changes this close along a curve are one point, which their errors have parted.


class CrossingWave(NamedTuple):
    """Which eigenvalue crosses on a uniform branch: its wave, its rank there, and the densities that are left out."""

    number: int
    rank: int
    absent: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Solution:
    """A steady state on a branch, and the `kind` of point that it is.

    At a branch point, `modes` gives the null vectors that cross the branch, each with its change of parameter.
    """

    kind: str
    y: Vector
    tangent: Vector
    spectrum: LeadingSpectrum
    frequency: float | None = None
    modes: Callable[[], list[Vector]] = list
    is_fork: bool = False  # Whether the branch is the side of a pitchfork here.
    has_waves: bool = False  # Whether the modes are single waves, and not any basis.
    wave: CrossingWave | None = None  # At a special point of a uniform branch in a uniform habitat.


def solutions_of(samples: list[Sample]) -> list[Solution]:
    """The solutions along a curve, up to its first pitchfork. Beyond that lies another branch or a mirror image."""
    solutions: list[Solution] = []
    for sample in _merged(samples):
        solutions += _classified(sample)
        if solutions[-1].is_fork:
            break
    return solutions


def _merged(samples: list[Sample]) -> list[Sample]:
    """The samples, with special ones that lie together made one. A fold gives the place, as it is the best located."""
    merged = samples[:1]
    for sample in samples[1:]:
        last = merged[-1]
        are_special = sample.sign_changes and last.sign_changes
        if are_special and length(sample.y - last.y, last.system.scale(last.y)) < TOGETHER:
            best = sample if "fold" in sample.sign_changes else last
            merged[-1] = replace(best, zeros=union(sample.sign_changes, last.sign_changes))
        else:
            merged.append(sample)
    return merged


def _classified(sample: Sample) -> Iterator[Solution]:
    """A solution for each kind of special point that a sample is, or else a regular one."""
    assert isinstance(sample.system, Patterns)
    spectrum: LeadingSpectrum = sample.detail
    crossing = () if spectrum.failure else sample.sign_changes.get("real part", ())
    real = [rank for rank in crossing if not spectrum.frequency(rank)]
    frequency = max(map(spectrum.frequency, crossing), default=0.0)
    solution = Solution(REGULAR, sample.system.space.cleaned(sample.y), sample.tangent, spectrum)
    if frequency:
        yield replace(solution, kind="hopf", frequency=frequency)
    if is_fork(sample):
        yield replace(solution, kind="branch", modes=partial(_modes, sample, []), is_fork=True)
    elif "fold" in sample.sign_changes:
        yield replace(solution, kind="fold")
    elif real:
        yield replace(solution, kind="branch", modes=partial(_modes, sample, real))
    elif not frequency:
        yield solution


def _modes(sample: Sample, ranks: Sequence[int]) -> list[Vector]:
    """A real basis of the eigenvectors of these ranks, less any translation; or else one null vector.

    A lone zero eigenvalue beside that of a total may be defective, so its eigenvector is not used.
    """
    system = sample.system
    assert isinstance(system, Patterns)
    known = sample.detail.modes
    if not ranks or any(rank not in known for rank in ranks) or (len(ranks) == 1 and system.space.totals):
        direction = crossing_direction(system, sample.y, sample.tangent)
        return [] if direction is None else [direction]
    parts = np.column_stack([part for rank in ranks for part in (known[rank].real, known[rank].imag)])
    parts -= system.translations @ (system.translations.T @ parts)
    basis = np.linalg.svd(parts, full_matrices=False)[0]
    return [np.append(column * system.units, 0.0) for column in basis.T[: len(ranks)]]
