"""Equilibria for a diagram to start from: all of them at several values of the varied parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.continuation.core.ranges import stations
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.stability.census import Census

from .family import Family
from .reduction import census_at, family_of, totals_of
from .scatter import scattered
from .steady import Steady

# Which stations to visit, for one parameter and for two. The ends and the middle come first, as a slow search stops
# after half of them. In the plane, each station of each parameter is visited.
_STATIONS: dict[int, list[tuple[int, ...]]] = {
    1: [(0,), (4,), (2,), (1,), (3,)],
    2: [(0, 0), (4, 4), (2, 2), (0, 4), (4, 0), (1, 1), (3, 3), (1, 3), (3, 1)],
}
_SINGULAR = 1e-9  # An eigenvalue below this share of the largest is zero, but for the rounding in a root.


@dataclass(frozen=True)
class Survey:
    """A family with its scales, the places of some of its equilibria, and the totals that it holds, by formula."""

    family: Family
    seeds: list[Vector]
    totals: dict[str, float]
    notes: list[str]


def survey(problem: Problem, compiled: bool = True) -> Survey:
    """List the equilibria at a few places in the ranges, and take the fields' scales from them."""
    held = totals_of(problem)
    if held.other_change:
        raise KinegenError(held.other_change)
    if len(held.totals) == len(problem.model.fields):
        raise KinegenError("The reactions change no field, so every state is steady. A diagram needs reaction terms.")
    axes = [stations(*span) for span in problem.ranges.values()]
    probes = [np.array([axis[i] for axis, i in zip(axes, index, strict=True)]) for index in _STATIONS[len(axes)]]
    counts = []
    for probe in probes:
        counts.append(census_at(problem, probe))
        if counts[-1].doubt and _are_enough(counts, len(probes), in_plane=len(axes) == 2):
            break
    family = family_of(problem, held, np.concatenate([count.isolated for count in counts]), compiled)
    seeds, on_continua = [], []
    for count, probe in zip(counts, probes, strict=False):
        seeds += [family.place_of(state, probe) for state in count.isolated]
        on_continua += [family.place_of(state, probe) for state in count.continuum]
    family = family.scaled_by(seeds)
    if not family.sizes.all():
        family = family.scaled_by([*seeds, *scattered(family, seeds)])
    if all(_is_isolated(family, w) for w in on_continua):
        return Survey(family, [*seeds, *on_continua], held.named(problem), [])
    if not seeds:
        raise KinegenError(
            "The equilibria form a continuum that no conserved sum of fields explains, so they make no branches. "
            "Add the term that singles some out, such as births and deaths, or remove a field."
        )
    note = "Some equilibria form a continuum. The diagram holds only the isolated ones."
    return Survey(family, seeds, held.named(problem), [note])


def _are_enough(counts: list[Census], probes: int, in_plane: bool) -> bool:
    """Whether to stop searching, which is slow. Scattered guesses do as well once each field has shown its size.

    In the plane there are six times as many of those, so two places will do that each show every field.
    """
    if in_plane and sum(_shows_every_field([count]) for count in counts) >= 2:
        return True
    return len(counts) > probes // 2 and _shows_every_field(counts)


def _shows_every_field(counts: list[Census]) -> bool:
    return bool(np.concatenate([states for c in counts for states in (c.isolated, c.continuum)]).any(axis=0).all())


def _is_isolated(family: Family, w: Vector) -> bool:
    """Round-off can blur one root into many; the exact Jacobian settles it."""
    spectrum = np.abs(Steady(family, family.absent_at(w)).spectrum(w))
    return bool(spectrum.min() > _SINGULAR * spectrum.max())
