"""End a curve in two parameters exactly on the face where one of its densities vanishes.

A face that the flow keeps has curves of its own, and a curve of folds, Hopf points or branch points meets one of them
as it arrives. Unless the density can be divided out of the rates, both solve the same defining system, which is then
singular there. The corrector loses digits as the face nears, and stalls short of it. But the curve itself is smooth, so
its end is the limit of its samples as the density tends to zero, and is found by polynomial extrapolation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kinegen.runtime.continuation.core.arclength import STALLED, Path
from kinegen.runtime.continuation.core.corrector import diagnosed_sample
from kinegen.runtime.continuation.core.system import Bound, Sample
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector, length

from .one_parameter import on_face
from .steady import system_of

HIGHEST_DEGREE = 6  # Steps shorten fivefold towards a bound, so samples further back add nothing.
CROWDED = 1.2  # Samples whose densities differ by less than this factor count as one.
# Distances, in units of the usual size of each unknown.
RECEDING = 0.1  # A curve that goes this far without its density rising is no longer leaving the face.
ARRIVING = 1e-3  # Round-off stalls the corrector some 1e-5 from a face. From further than this, it has another cause.
LARGEST_ERROR = 1e-4  # A limit that is less sure than this is not taken.
VANISHED = 1e-7  # A density that is smaller than this, or than ten times the error, vanishes in the limit too.
# The share of the nearest trusted sample's density below which a test's sign is round-off. Errors grow as the inverse
# square of the density, and so are 1e4 times larger there.
SPURIOUS = 1e-2


def ended_on_faces(path: Path) -> Path:
    """The path, with each end that stops just short of a face moved onto it."""
    samples, last = _ended_on_face(path.samples, path.ends[1])
    backwards, first = _ended_on_face(samples[::-1], path.ends[0])
    return Path(backwards[::-1], (first, last))


def _ended_on_face(samples: list[Sample], end: End) -> tuple[list[Sample], End]:
    """The samples and their end. Those too near the face to be trusted give way to the limit, if it can be found."""
    last = samples[-1]
    system = system_of(last)
    is_on_face = any(last.y[bound.index] == 0 for bound in system.density_bounds)
    if is_on_face or not (end is STALLED or end.kind == "zero"):
        return samples, end
    units = np.maximum(system.scale(last.y), np.abs(last.y))
    fields = slice(len(system.present))
    units[fields] = np.maximum(units[fields], system.family.sizes[system.present])

    for bound in system.density_bounds:
        if last.y[bound.index] > ARRIVING * units[bound.index]:
            continue
        limit, error, trusted = _extrapolated(_approach(samples, bound, units), bound.index, units)
        if error > LARGEST_ERROR or length(limit - last.y, units) > ARRIVING:
            continue
        final = _sample_on_face(trusted, limit, max(VANISHED, 10 * error) * units)
        if final is None or final.y[bound.index] != 0:
            continue
        kept = samples.index(trusted) + 1
        least = SPURIOUS * trusted.y[bound.index]
        special = [sample for sample in samples[kept:] if sample.zeros and sample.y[bound.index] > least]
        return [*samples[:kept], *special, final], bound.end
    return samples, end


def _sample_on_face(near: Sample, limit: Vector, errors: Vector) -> Sample | None:
    """The sample at a limit, with zero for each density that vanishes to within its error.

    None unless it solves the equations to within those errors. It does not if a kink stalled the curve.
    """
    system = system_of(near)
    family = system.family
    w = system.place(limit)
    vanishes = (np.abs(w) < system.place(errors))[: family.size] & family.densities[: family.size]
    w = on_face(w, family.invariant(vanishes | system.absent, w))
    y = w[system.unknowns]
    try:
        residual, jacobian = system.conditions(y)
    except np.linalg.LinAlgError:
        return None
    if np.any(np.abs(residual) > np.abs(jacobian) @ errors) or not family.admits(w):
        return None
    sample = diagnosed_sample(system, y, near.tangent, None)
    if sample is not None and "l1" in sample.diagnostics.tests:  # It has no value beside the face's zero eigenvalue.
        return replace(sample, jumps={"l1": [0]})
    return sample


def _approach(samples: list[Sample], bound: Bound, units: Vector) -> list[Sample]:
    """The last regular samples over which a density falls, the nearest to its face first.

    Those that crowd together where the corrector stalled are thinned, as they would only magnify round-off.
    """
    approach: list[Sample] = []
    for sample in reversed(samples):
        if approach and (sample.zeros or sample.jumps):
            continue
        density = sample.y[bound.index]
        if not approach or density > CROWDED * approach[-1].y[bound.index]:
            approach.append(sample)
        elif length(sample.y - approach[-1].y, units) > RECEDING:
            break
    return approach


def _extrapolated(approach: list[Sample], index: int, units: Vector) -> tuple[Vector, float, Sample]:
    """The limit as unknown number `index` tends to zero; its estimated error; and the nearest sample that it rests on.

    Neville's table holds the polynomial through each run of successive samples. Far ones bring truncation error and
    near ones round-off, so the entry is taken that differs least from the two that it was made from, as in Ridders'
    method for derivatives (Advances in Engineering Software 4, 1982).
    """
    column = np.array([sample.y for sample in approach])
    densities = column[:, index, None]
    best = (column[0], np.inf, approach[0])
    for degree in range(1, min(HIGHEST_DEGREE + 1, len(approach))):
        near, far = densities[:-degree], densities[degree:]
        nearer, farther = column[:-1], column[1:]
        column = (far * nearer - near * farther) / (far - near)
        errors = np.linalg.norm((column - farther) / units, axis=1)
        errors = np.maximum(errors, np.linalg.norm((column - nearer) / units, axis=1))
        i = int(errors.argmin())
        if errors[i] < best[1]:
            best = (column[i], float(errors[i]), approach[i])
    return best
