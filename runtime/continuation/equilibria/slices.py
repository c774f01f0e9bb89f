"""All the branches of equilibria on lines through a plane of two parameters, from which its curves are sought.

No point of these branches is reported, so they are followed in long steps. The places in between are then filled in all
at once, at the spacing of ordinary steps. If those show anything that a long step passed over, the branch is followed
again in ordinary ones.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kinegen.runtime.continuation.core.arclength import Path, follow_both_ways
from kinegen.runtime.continuation.core.locate import Arcs
from kinegen.runtime.continuation.core.ranges import stations
from kinegen.runtime.continuation.core.system import Sample, Steps
from kinegen.runtime.numerics.arrays import Array, Vector, ordered
from kinegen.runtime.numerics.dense import EIGENVALUE_NOISE
from kinegen.runtime.numerics.eigenvalues import stacked_eigenvalues

from .atlas import MOST_POINTS, ON_CURVE, Atlas
from .family import Family
from .one_parameter import equilibrium_paths
from .scatter import GUESSES, scattered_on_lines, shortest_updates
from .steady import Steady, system_of

LONG_STEPS = Steps(first=0.2, largest=0.5, most=1000)
SPACING = Steady.steps.largest
OFF_CUBIC = 5 * ON_CURVE  # A step that strays further may have leapt to another branch, or have passed over a bend.
UPDATES = 2  # From the error of a cubic, so many of Newton's updates reach round-off.


@dataclass(frozen=True)
class Trace:
    """A branch, with places along it that are about an ordinary step apart, and the eigenvalues' real parts at each.

    `steps` has the number of the sample at which each place is, or which it follows. `error` is the furthest that any
    place lay from the cubic between its samples.
    """

    path: Path
    places: Vector
    real_parts: Vector
    steps: Array
    error: float


@dataclass(frozen=True)
class Slice:
    """The branches on a line along the parameter number `across`, on which the other has this `value`."""

    family: Family
    across: int
    value: float
    traces: list[Trace]
    is_complete: bool

    def in_plane(self, places: Vector) -> Vector:
        """A place on the line, or rows of them, with the value of the other parameter put in."""
        return np.insert(places, self.family.size + 1 - self.across, self.value, axis=-1)


def slices(family: Family, seeds: list[Vector]) -> Iterator[Slice]:
    """All the branches of equilibria on each of five lines through the plane, in both directions."""
    for held, name in enumerate(family.varied):
        column = family.size + held
        values = stations(*family.ranges[held])
        known = [[seed for seed in seeds if seed[column] == value] for value in values]
        reached = scattered_on_lines(family, held, values, known, GUESSES // 2)
        for value, listed, others in zip(values, known, reached, strict=True):
            on_line = np.delete(np.vstack([*listed, others]), column, axis=1)
            traces, is_complete = _traces(family.holding(name, value), on_line)
            yield Slice(family, 1 - held, value, traces, is_complete)


def _traces(line: Family, seeds: Vector) -> tuple[list[Trace], bool]:
    """The branches through the seeds and those that meet them; and whether each was followed to its ends."""
    traces: dict[Sample, Trace] = {}

    def follow(start: Sample) -> Path:
        trace = _traced(start)
        traces[trace.path.samples[0]] = trace
        return trace.path

    atlas = Atlas(line, MOST_POINTS // 4)
    paths = equilibrium_paths(line, seeds, atlas, follow)
    is_complete = not atlas.full and not any(end.premature for path in paths for end in path.ends)
    return [traces[path.samples[0]] for path in paths], is_complete


def _traced(start: Sample) -> Trace:
    """The whole branch through a sample, in long steps if those miss nothing."""
    hasty = copy.copy(start.system)
    hasty.steps = LONG_STEPS
    trace = _filled_in(follow_both_ways(replace(start, system=hasty)))
    is_cut_short = any(end.premature for end in trace.path.ends)
    if trace.error < OFF_CUBIC and not is_cut_short and not _hides_a_crossing(trace):
        return trace
    return _filled_in(follow_both_ways(start))


def _hides_a_crossing(trace: Trace) -> bool:
    """Whether an eigenvalue's real part has a sign within a step that it has at neither end."""
    at_samples = np.array([sample.spectrum.real for sample in trace.path.samples])
    before = at_samples[trace.steps]
    after = at_samples[np.minimum(trace.steps + 1, len(at_samples) - 1)]
    noise = EIGENVALUE_NOISE * np.abs(trace.real_parts).max(axis=1, keepdims=True)
    is_above = (trace.real_parts > noise) & (np.maximum(before, after) <= noise)
    is_below = (trace.real_parts < -noise) & (np.minimum(before, after) >= -noise)
    return bool((is_above | is_below).any())


def _filled_in(path: Path) -> Trace:
    """The path's samples, and between those that are far apart, places on their cubic that Newton's method corrects."""
    system = system_of(path.samples[0])
    family = system.family
    ends = np.array([system.place(sample.y) for sample in path.samples])
    tangents = np.array([system.place(sample.tangent) for sample in path.samples])
    lengths = np.linalg.norm(np.diff(ends, axis=0) / family.scale(ends[:-1]), axis=1)
    counts = np.append(np.maximum(1, np.round(lengths / SPACING + 0.4)).astype(int), 1)
    steps = np.repeat(np.arange(len(ends)), counts)
    shares = np.concatenate([np.arange(count) / count for count in counts])
    places = ends[steps]
    real_parts = np.array([sample.spectrum.real for sample in path.samples])[steps]
    is_new = shares > 0
    if not is_new.any():
        return Trace(path, places, real_parts, steps, 0.0)

    i = steps[is_new]
    arcs = Arcs((ends[i].T, ends[i + 1].T), (tangents[i].T, tangents[i + 1].T), family.scale(ends[i]).T)
    guesses = between = arcs.position(shares[is_new]).T
    is_free = np.broadcast_to(np.append(~system.absent, True), guesses.shape)
    for _ in range(UPDATES):
        updates, scale, _ = shortest_updates(family, between, is_free)
        between = between - scale * updates
    errors = np.linalg.norm((between - guesses) / scale, axis=1)
    places[is_new] = np.where(errors[:, None] < OFF_CUBIC, between, guesses)
    try:
        real_parts[is_new] = _real_parts(system, places[is_new])
    except np.linalg.LinAlgError:
        return Trace(path, places, real_parts, steps, np.inf)
    return Trace(path, places, real_parts, steps, float(errors.max()))


def _real_parts(system: Steady, places: Vector) -> Vector:
    """Those of the eigenvalues at each place, falling."""
    jacobians = system.family.jacobian(places.T).transpose(2, 0, 1)
    blocks = [jacobians[:, fields[:, None], fields] for fields in (system.present, np.flatnonzero(system.absent))]
    return ordered(np.hstack([stacked_eigenvalues(block) for block in blocks])).real
