"""The curves in a plane of two parameters along which a uniform state changes stability."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, product
from numbers import Integral
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError, warn
from kinegen.runtime.continuation.core.arclength import Path
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.continuation.equilibria.hopf import Hopfs
from kinegen.runtime.continuation.equilibria.steady import system_of
from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.ranges import Vary
from kinegen.runtime.problem.resolver import Spec, pose
from kinegen.runtime.stability.equilibria import named_state
from kinegen.runtime.stability.growth import Wave

from .curves import Lead, curves_through
from .lattice import Lattice, is_logarithmic
from .results import NAMES, ThresholdCurve, ThresholdCurves, TuringHopf
from .start import Place, followed_states, in_ranges, own_place, place_text
from .systems import Onsets
from .waves import PATTERNED, UNIFORM, Growth, all_waves, growth_at, reported_wavenumber

_TWO_RANGES = 'Give the ranges of two parameters, as in {"a": (1, 4), "b": (2, 9)}. For one, use threshold.'
_FLOOR = 0.1  # As a share of a field's usual size.
_ON_THE_AXIS = 1e-6  # As a share of the largest eigenvalue: a real part that a located point may leave of zero.


@dataclass(frozen=True, eq=False)
class _Mark:
    """A point of a threshold curve. It is `primary` if the state is stable on one side of it."""

    w: Vector
    wavenumber: float
    frequency: float
    primary: bool


def threshold_curves(
    model: Spec,
    vary: Mapping[Any, tuple[float, float]],
    at: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    initial: Any = None,
    points: int = 24,
) -> ThresholdCurves:
    """The Hopf, Turing, wave and uniform steady thresholds of one state, over all wavenumbers.

    The state is followed along `points` rows and as many columns, and each curve that crosses one is followed from
    there. So a closed curve that fits between neighbouring rows and columns is missed.
    """
    problem = pose(
        model, scenario, parameters=parameters, initial=initial, state=at, vary=Vary(vary, (2,), _TWO_RANGES)
    )
    if not isinstance(points, Integral) or not 4 <= points <= 500:
        raise KinegenError(f"points is a whole number from 4 to 500; it was given {points!r}.")
    with np.errstate(all="ignore"):  # Trial steps leave the model's domain; what is not finite fails its step.
        lattice = _lattice(problem, int(points))
        family = _scaled(lattice)
        paths, unfollowed = curves_through(family, lattice.leads)
        chains = [chain for path in paths for chain in _chains(family, path)]
        meetings = [_turing_hopf(family, sample, chains) for path in paths for sample in _meetings(path)]
    chains += [(lead.wave.kind, [_lone_mark(family, lead)]) for lead in unfollowed]
    curves = [_curve(family, kind, marks) for name in NAMES for kind, marks in chains if kind == name]
    notes = list(_notes(lattice, bool(curves)))
    if unfollowed:
        where = place_text(family.varied, unfollowed[0].w[family.size :])
        notes.append(
            f"At {len(unfollowed)} places, such as {where}, a threshold could not be followed as a curve, as happens "
            "where two modes are neutral together. Each is given as a curve of one point."
        )
        warn(notes[-1])
    stable = np.array([lattice.values_at(node) for node, sign in lattice.signs.items() if sign < 0])
    ranges = {symbol.name: ends for symbol, ends in problem.ranges.items()}
    return ThresholdCurves(ranges, tuple(curves), tuple(meetings), tuple(notes), stable)


def _lattice(problem: Problem, points: int) -> Lattice:
    for family, seed in followed_states(problem, _places_to_start(problem, points)):
        lattice = Lattice(family, points)
        lattice.spread(seed)
        if lattice.places:
            return lattice
    raise KinegenError("The state could not be followed into these ranges. Give one inside them, with at.")


def _scaled(lattice: Lattice) -> Family:
    """The family with the usual sizes of the states as its floors. Those at the edges may be extreme."""
    places = [*lattice.places, *(lead.w for lead in lattice.leads)]
    family = lattice.family.scaled_by(places)
    usual = np.median(np.abs(places), axis=0)[: family.size]
    return replace(family, floors=np.maximum(family.floors, _FLOOR * usual))


def _places_to_start(problem: Problem, points: int) -> list[Place]:
    """The parameters' own values, then five by five others."""
    indices = sorted({1, points // 4, points // 2, 3 * points // 4, points - 2})
    axes = [(np.geomspace if is_logarithmic(*ends) else np.linspace)(*ends, points) for ends in problem.ranges.values()]
    places = list(product(*(axis[indices].tolist() for axis in axes)))
    own = own_place(problem)
    return [own, *places] if in_ranges(problem, own) else places


def _chains(family: Family, path: Path) -> Iterator[tuple[str, list[_Mark]]]:
    """The kind and marks of each piece of a curve on which its eigenvalue leads its class."""
    system = system_of(path.samples[0])
    kind = system.kind if isinstance(system, (Onsets, Hopfs)) else "steady"
    for leads, samples in groupby(path.samples, key=_leads_its_class):
        if leads and (marks := [mark for sample in samples if (mark := _mark(family, kind, sample))]):
            is_falling = tuple(marks[-1].w[family.size :]) < tuple(marks[0].w[family.size :])
            yield kind, marks[::-1] if is_falling else marks


def _leads_its_class(sample: Sample) -> bool:
    """A curve of uniform bifurcations goes on where another eigenvalue is positive, but is no threshold there."""
    if isinstance(sample.system, Onsets) or len(sample.spectrum) == 1:
        return True
    return bool(sample.spectrum.real.max() <= _ON_THE_AXIS * abs(sample.spectrum).max())


def _mark(family: Family, kind: str, sample: Sample) -> _Mark | None:
    system = system_of(sample)
    w = system.place(sample.y)
    try:
        growth = sample.detail if isinstance(system, Onsets) else growth_at(family, w, all_waves)
    except np.linalg.LinAlgError:  # The curve has ended where the model degenerates.
        return None
    if isinstance(system, Onsets):
        wave = growth.leaders[kind]
        primary = _is_primary(growth, kind, neutral=sample.zeros)
        return _Mark(w, reported_wavenumber(growth.linear, wave), wave.frequency, primary)
    frequency = system.oscillation(sample)[0] if isinstance(system, Hopfs) else 0.0
    return _Mark(w, 0.0, frequency, _is_primary(growth, UNIFORM))


def _lone_mark(family: Family, lead: Lead) -> _Mark:
    wave, growth = lead.wave, growth_at(family, lead.w, all_waves)
    primary = _is_primary(growth, wave.kind if wave.wavenumber else UNIFORM)
    return _Mark(lead.w, reported_wavenumber(growth.linear, wave), wave.frequency, primary)


def _is_primary(growth: Growth, own: str, neutral: Mapping[str, Any] | tuple[str, ...] = ()) -> bool:
    return all(growth.sign(name) <= 0 for name in (UNIFORM, *PATTERNED) if name != own and name not in neutral)


def _meetings(path: Path) -> list[Sample]:
    return [sample for sample in path.samples if sample.zeros and "turing-hopf" in system_of(sample).kinds(sample)]


def _turing_hopf(family: Family, sample: Sample, chains: list[tuple[str, list[_Mark]]]) -> TuringHopf:
    """The record of a point that a Turing curve has located. It is added to the Hopf curve that passes it too."""
    w, growth = system_of(sample).place(sample.y), sample.detail
    oscillation: Wave = growth.leaders[UNIFORM]
    scale = family.scale(w)
    detours = [
        (length(a.w - w, scale) + length(b.w - w, scale) - length(a.w - b.w, scale), n, i + 1)
        for n, (kind, marks) in enumerate(chains)
        if kind == "hopf"
        for i, (a, b) in enumerate(pairwise(marks))
    ]
    if detours and min(detours)[0] < Hopfs.steps.largest:
        _, n, i = min(detours)
        chains[n][1].insert(i, _Mark(w, 0.0, oscillation.frequency, growth.sign("wave") <= 0))
    return TuringHopf(
        dict(zip(family.varied, w[family.size :].tolist(), strict=True)),
        named_state(family.model, family.model_state(w)),
        reported_wavenumber(growth.linear, growth.leaders["turing"]),
        oscillation.frequency,
    )


def _curve(family: Family, kind: str, marks: list[_Mark]) -> ThresholdCurve:
    places = np.array([mark.w[family.size :] for mark in marks])
    return ThresholdCurve(
        kind,
        dict(zip(family.varied, places.T, strict=True)),
        np.array([mark.wavenumber for mark in marks]),
        np.array([mark.frequency for mark in marks]),
        np.array([mark.primary for mark in marks]),
    )


def _notes(lattice: Lattice, found: bool) -> Iterator[str]:
    if not found:
        signs = set(lattice.signs.values())
        word = "unstable" if 1 in signs else "stable" if -1 in signs else "neutral"
        if {1, -1} <= signs:
            yield "The state changes stability in these ranges, but only by jumps in its growth rate."
        else:
            yield f"There is no threshold in these ranges: the state is {word} throughout."
    if (share := len(lattice.signs) / lattice.points**2) < 1:
        yield f"The state could be followed over {math.floor(100 * share)}% of the plane."
