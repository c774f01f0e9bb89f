"""Equilibria to start from: all of them at several parameter values, and more from scattered guesses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.continuation.core.ranges import stations
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.problem.problem import Problem

from .family import Family
from .reduction import census_at, family_of
from .scatter import scattered
from .steady import Steady


@dataclass(frozen=True)
class Survey:
    family: Family
    seeds: list[Vector]
    totals: dict[str, float]
    notes: list[str]


def survey(problem: Problem) -> Survey:
    axes = [stations(*span) for span in problem.ranges.values()]
    lattice: list[tuple[int, ...]]
    if len(axes) == 1:
        lattice = [(0,), (4,), (2,), (1,), (3,)]
    else:
        lattice = [(0, 0), (4, 4), (2, 2), (0, 4), (4, 0), (1, 1), (3, 3), (1, 3), (3, 1)]
    probes = np.array([[axis[i] for axis, i in zip(axes, index, strict=True)] for index in lattice])
    counts = []
    for probe in probes:
        counts.append(census_at(problem, probe))
        if counts[-1].doubt and len(counts) > len(probes) // 2:  # A search is slow, and the guesses below do as well.
            break
    family, totals = family_of(problem, probes[:2], np.concatenate([count.isolated for count in counts]))
    free = [family.fields.index(name) for name in family.names[: family.size]]
    seeds = [np.append(state[free], p) for count, p in zip(counts, probes, strict=False) for state in count.isolated]
    family = family.scaled_by(seeds)
    if not family.sizes.all():
        family = family.scaled_by([*seeds, *scattered(family, seeds)])
    joined = [np.append(state[free], p) for count, p in zip(counts, probes, strict=False) for state in count.continuum]
    if all(_is_isolated(family, w) for w in joined):
        return Survey(family, [*seeds, *joined], totals, [])
    if not seeds:
        raise KinegenError(
            "The equilibria form a continuum that no conserved sum of fields explains, so they make no branches. "
            "Add the term that singles some out, such as births and deaths, or remove a field."
        )
    return Survey(
        family, seeds, totals, ["Some equilibria form a continuum. The diagram holds only the isolated ones."]
    )


def _is_isolated(family: Family, w: Vector) -> bool:
    """Round-off can blur one root into many; the exact Jacobian settles it."""
    spectrum = np.abs(Steady(family, family.absent_at(w)).spectrum(w))
    return bool(spectrum.min() > 1e-9 * spectrum.max())
