"""Where the growth rate of a class of waves changes sign, along a branch of watched equilibria."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kinegen.runtime.continuation.core.arclength import Path, follow_both_ways
from kinegen.runtime.continuation.core.corrector import correct, correct_rough_guess, last_axis
from kinegen.runtime.continuation.core.locate import Arc
from kinegen.runtime.continuation.core.system import Sample, Steps
from kinegen.runtime.continuation.equilibria.family import Family, Mask
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.stability.growth import Wave

from .systems import FOLD, Onsets, WatchedEquilibria
from .waves import ANY, UNIFORM, Growth, Waves, growth_at

_NEARBY = 1e-4  # In units of the scale. The defining system may move a located point no further.
_ABOUT_TO_VANISH = 1e-2  # As a share of its floor: a field that dies out with the one that ended the branch.
_AT_THE_END = 1e-9  # As a share of the range.
_BISECTIONS = 56  # From one step down to rounding.
_BISECTIONS_FOR_A_PEAK = 10  # A peak that grows as near as this to where it forms is taken to be born growing.
_VANISHED = 1e-4  # A growth rate that falls to this share of its size across a step has a zero, and no jump.
_JUMP_OVER_ROUNDING = 1e3  # A jump is at least so many error bounds high.


@dataclass(frozen=True, eq=False)
class Crossing:
    """A change of sign at the place `w`, after the sample number `step`, at which `wave` is the neutral one.

    `loses` is true if the growth rate turns positive in the order of the samples. `manner` is "smooth"; or "fold" or
    "extinction" where the state ends instead; or "jump" where the rate leaps over zero.
    """

    step: int
    w: Vector
    growth: Growth
    wave: Wave
    loses: bool
    manner: str = "smooth"

    @property
    def value(self) -> float:
        """That of the varied parameter."""
        return float(self.w[-1])


def watched_path(family: Family, w: Vector, waves: Waves, steps: Steps, ends_at_folds: bool) -> Path | None:
    """The branch through an equilibrium, both ways; the parameter rises there. None if no single branch passes."""
    system = WatchedEquilibria(family, family.absent_at(w, 0.0), waves, steps, ends_at_folds)
    start = system.start(w[system.unknowns])
    if start is None:
        return None
    start.y[-1] = w[-1]  # But for rounding it is that already, and it may be an end of the range.
    path = follow_both_ways(start)
    # From the very tip of a fold, both ways lead to the same side.
    offsets = np.array([path.samples[0].y[-1], path.samples[-1].y[-1]]) - w[-1]
    is_tip = offsets[0] * offsets[1] > 0
    return None if ends_at_folds and is_tip else path


def place_of(sample: Sample) -> Vector:
    """The place of a watched sample in its family."""
    return _system(sample).place(sample.y)


def place_between(a: Sample, b: Sample, value: float) -> Vector | None:
    """The solution at a value of the parameter that lies between two successive samples."""
    guess = Arc.between(a, b).position((value - a.y[-1]) / (b.y[-1] - a.y[-1]))
    guess[-1] = value
    y = correct_rough_guess(a.system, guess, last_axis(len(guess)))
    if y is None:
        return None
    y[-1] = value
    return _system(a).place(y)


def crossings(path: Path, name: str = ANY) -> list[Crossing]:
    """The changes of sign of one class, in order, with those at which a state that is stable to it ends."""
    samples = path.samples
    signed = [i for i, sample in enumerate(samples) if not sample.sign_changes and sample.detail.sign(name)]
    # At a fold or an extinction an eigenvalue is zero, and the sign of its rounding means nothing.
    for end, index in zip(path.ends, (0, len(samples) - 1), strict=True):
        if end.kind == "zero" and index in signed and len(signed) > 1:
            signed.remove(index)
        # But a peak may have risen through zero within the last step before a fold.
        wave = samples[index].detail.leaders.get(name)
        if end is FOLD and wave and wave.wavenumber and wave.limit is None and wave.sign > 0:
            signed = sorted({*signed, index})
    if not signed:
        return []
    found = [_at_end(samples, 0, signed[0], path.ends[0], name)]
    for i, j in pairwise(signed):
        if samples[i].detail.sign(name) != samples[j].detail.sign(name):
            found.append(_between(samples, i, j, name))
    found.append(_at_end(samples, len(samples) - 1, signed[-1], path.ends[1], name))
    return [crossing for crossing in found if crossing is not None]


def departure(path: Path) -> Crossing | None:
    """The first growth after a stretch on which the state is neutral, as a centre is."""
    samples = path.samples
    first = next((i for i, sample in enumerate(samples) if sample.detail.sign() > 0), 0)
    return _bisected(samples, first - 1, first, ANY) if first > 1 else None


def _between(samples: list[Sample], i: int, j: int, name: str) -> Crossing | None:
    """The crossing between two samples of opposite sign."""
    loses = samples[j].detail.sign(name) > 0
    grows, decays = (j, i) if loses else (i, j)
    located = [n for n in range(i + 1, j) if name in samples[n].zeros]
    neutral = [n for n in range(i + 1, j) if not samples[n].sign_changes]
    if located and len(neutral) < 2:
        return _refined(samples[located[0]], located[0], name, samples[grows].detail.leaders[name], loses)
    # The core has found no zero: the rate jumps, or lies flat at zero, or its peak has only just formed.
    return _bisected(samples, min([*neutral, decays], key=lambda n: abs(n - grows)), grows, name)


def _refined(sample: Sample, step: int, name: str, growing: Wave, loses: bool) -> Crossing:
    """The point as its defining system gives it. That is singular where two branches cross; the located one stands."""
    system = _system(sample)
    w = place_of(sample)
    if name == ANY:
        name = _class_that_crosses(sample.detail, growing)
    solved = _solved(system, system.absent, w, name)
    w = w if solved is None else solved
    growth = growth_at(system.family, w, system.waves)
    return Crossing(step, w, growth, growth.leaders.get(name, sample.detail.leaders[ANY]), loses)


def _class_that_crosses(growth: Growth, growing: Wave) -> str:
    """That of the wave that grows just past the zero, if it is neutral there too; not a neutral one beside it."""
    fastest = growth.leaders[ANY]
    for wave in (growing, fastest):
        name = UNIFORM if wave.wavenumber == 0 else wave.kind
        leader = growth.leaders.get(name)
        if leader is not None and leader.growth + leader.error_bound >= fastest.growth - fastest.error_bound:
            return name
    return ANY


def _solved(system: WatchedEquilibria, absent: Mask, w: Vector, name: str) -> Vector | None:
    """The onset of a class that lies next to a place, with these fields absent."""
    onsets = Onsets(system.family, absent, system.waves, name)
    y = onsets.solve(w[onsets.unknowns])
    if y is None or length(y - w[onsets.unknowns], onsets.scale(y)) > _NEARBY:
        return None
    return onsets.place(y)


def _at_end(samples: list[Sample], last: int, beside: int, end: End, name: str) -> Crossing | None:
    """The crossing at which a stable state meets another: at a fold, or where some of its fields die out."""
    sample, system = samples[last], _system(samples[last])
    family, w = system.family, place_of(sample)
    if name not in (ANY, UNIFORM) or UNIFORM not in sample.detail.leaders or samples[beside].detail.sign(name) > 0:
        return None
    if end is FOLD and "fold" in sample.zeros:
        solved, manner = _solved(system, system.absent, w, UNIFORM), "fold"
        w = w if solved is None else solved
    elif end.kind == "zero":
        solved, manner = _solved(system, family.absent_at(w, _ABOUT_TO_VANISH), w, UNIFORM), "extinction"
        # Without a solution the density may simply pass through zero, unless the core has seen an eigenvalue do so.
        located = [s for s in samples[min(last, beside) : max(last, beside) + 1] if UNIFORM in s.zeros]
        if solved is None and not located:
            return None
        w = place_of(located[0]) if solved is None else solved
    else:
        return None
    if np.abs(family.ranges[0] - w[-1]).min() <= _AT_THE_END * np.ptp(family.ranges[0]):
        return None
    growth = growth_at(family, w, system.waves)
    return Crossing(last, w, growth, Wave(0.0, 0j, 0.0, mode=growth.waves[0].mode), last > beside, manner)


def _bisected(samples: list[Sample], still: int, grows: int, name: str) -> Crossing | None:
    """The first place at which the class surely grows, between two samples that are given by number."""
    system = _system(samples[grows])
    first, second = sorted((still, grows))
    arc = Arc.between(samples[first], samples[second])
    t_still, t_grows = (0.0, 1.0) if still < grows else (1.0, 0.0)
    w, before, after = place_of(samples[grows]), samples[still].detail, samples[grows].detail
    height = after.leaders[name].growth - min(before.leaders[name].growth if name in before.leaders else 0, 0)
    for halving in range(_BISECTIONS):
        if halving == _BISECTIONS_FOR_A_PEAK and name not in before.leaders:
            return None
        t = (t_still + t_grows) / 2
        found = correct(system, arc.position(t), arc.direction(t) / arc.scale**2, arc.length)
        middle = system.place(arc.position(t) if found is None else found[0])
        try:
            growth = growth_at(system.family, middle, system.waves)
        except np.linalg.LinAlgError:
            break
        if growth.sign(name) > 0:
            t_grows, w, after = t, middle, growth
        else:
            t_still, before = t, growth
    wave = after.leaders[name]
    leap = wave.growth - (before.leaders[name].growth if name in before.leaders else 0)
    jumps = leap > _VANISHED * height + _JUMP_OVER_ROUNDING * wave.error_bound
    return Crossing(first, w, after, wave, still < grows, "jump" if jumps else "smooth")


def _system(sample: Sample) -> WatchedEquilibria:
    assert isinstance(sample.system, WatchedEquilibria)
    return sample.system
