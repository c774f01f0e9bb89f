"""The Turing and wave onsets on all the equilibria of a diagram."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.continuation.core.arclength import Path
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.continuation.equilibria.reduction import family_of, totals_of
from kinegen.runtime.continuation.equilibria.seeds import survey
from kinegen.runtime.continuation.equilibria.steady import system_of
from kinegen.runtime.continuation.equilibria.two_parameters import slices
from kinegen.runtime.continuation.records import (
    REGULAR,
    Branch,
    DiagramRecord,
    End,
    OnsetRecord,
    Point,
    problem_of,
    shortfalls,
)
from kinegen.runtime.numerics import dense
from kinegen.runtime.numerics.arrays import Vector, ordered
from kinegen.runtime.stability.growth import Wave

from .crossings import crossings, place_of, watched_path
from .curves import Lead, curves_through, leads_on
from .start import place_text
from .waves import ANY, PATTERNED, UNIFORM, Growth, all_waves, reported_wavenumber

_LONGEST_STEP = 0.15
_TRIES = (0.5, 0.3, 0.7)  # Shares of a branch at which to take it up again. One may be a singular point.
_STRETCH_ENDS = (End("stretch", "waves begin to grow"), End("stretch", "waves cease to grow"))


def onsets_of(diagram: DiagramRecord) -> OnsetRecord:
    """None on a grid, where they are branch points already, or for a model with no transport."""
    if diagram.grid is not None or not diagram.model.parsed.is_spatial:
        return OnsetRecord()
    try:
        with np.errstate(all="ignore"):  # Trial steps leave the model's domain; what is not finite fails its step.
            return _points(diagram) if len(diagram.ranges) == 1 else _curves(diagram)
    except KinegenError as error:
        return OnsetRecord(notes=[f"The onsets of waves are not known. {error}"])


def _points(diagram: DiagramRecord) -> OnsetRecord:
    """Each branch is followed again, with the growth of waves as its test functions."""
    branches = {number: branch for number, branch in enumerate(diagram.branches) if branch.kind == "equilibrium"}
    if not branches:
        return OnsetRecord()
    points = [point for branch in branches.values() for point in branch if point.kind == REGULAR]
    problem = problem_of(diagram)
    family = family_of(problem, totals_of(problem), np.array([list(p.state.values()) for p in points]), compiled=False)
    inner = [branch[int(share * len(branch))] for branch in branches.values() for share in _TRIES]
    family = family.scaled_by([family.place(point) for point in inner])
    found = OnsetRecord()
    for number, branch in branches.items():
        path = _watched(family, [family.place(point) for point in branch])
        if path is None:
            if not all(point.stability in ("unstable", "unknown") for point in branch):
                found.notes.append(f"Waves on branch {number} could not be examined, as it has no linearisation.")
            continue
        changes = [crossing for name in PATTERNED for crossing in crossings(path, name)]
        found.onsets.extend(
            _point(family, change.wave.kind, change.w, change.growth, change.wave) for change in changes
        )
        found.stretches.extend((number, stretch) for stretch in _stretches(family, path))
        if any(end.premature for end in path.ends) and not any(end.premature for end in branch.ends):
            found.notes.append(f"Waves were examined on only a part of branch {number}.")
    (name,) = diagram.ranges
    found.onsets.sort(key=lambda point: point.parameters[name])
    return found


def _watched(family: Family, places: list[Vector]) -> Path | None:
    for share in _TRIES:
        w = places[int(share * len(places))]
        if (path := watched_path(family, w, all_waves, _LONGEST_STEP, ends_at_folds=False)) is not None:
            return path
    return None


def _stretches(family: Family, path: Path) -> Iterator[Branch]:
    """The parts of a branch that are stable to uniform perturbations, but on which some wave grows."""

    def grows(number: int) -> bool:
        growth: Growth = path.samples[number].detail
        return growth.sign(UNIFORM) < 0 and growth.sign() > 0

    samples = path.samples
    regular = [number for number, sample in enumerate(samples) if not sample.sign_changes]
    for is_inside, numbers in groupby(regular, key=grows):
        if is_inside:
            run = list(numbers)
            first, last = run[0], run[-1]
            # It reaches to the special points that bound it.
            if first > 0 and samples[first - 1].sign_changes:
                first -= 1
            if last + 1 < len(samples) and samples[last + 1].sign_changes:
                last += 1
            kind = samples[run[len(run) // 2]].detail.leaders[ANY].kind
            points = [
                _point(family, REGULAR, place_of(s), s.detail, s.detail.leaders[ANY]) for s in samples[first : last + 1]
            ]
            yield Branch(kind, tuple(points), _STRETCH_ENDS)


def _curves(diagram: DiagramRecord) -> OnsetRecord:
    """Every equilibrium is watched along five lines each way, and the curves are followed from where they cross."""
    found = survey(problem_of(diagram), compiled=False)
    family, leads = found.family, list[Lead]()
    for cut in slices(family, found.seeds):
        for branch in cut.paths:
            system = system_of(branch.samples[0])
            path = _watched(cut.line, [system.place(sample.y) for sample in branch.samples])
            leads += leads_on(family, path, cut.across, cut.value, PATTERNED) if path else []
    paths, unfollowed = curves_through(family, leads)
    curves = [
        Branch(system_of(path.samples[0]).kind, tuple(_on_curve(family, sample) for sample in path.samples), path.ends)
        for path in paths
    ]
    curves.sort(key=lambda curve: PATTERNED.index(curve.kind))
    notes = shortfalls(curves, family.varied, "Curve of onsets")
    if unfollowed:
        where = place_text(family.varied, unfollowed[0].w[family.size :])
        notes.append(f"No curve could be followed through the onset at {where}.")
    return OnsetRecord(list(curves), notes=notes)


def _on_curve(family: Family, sample: Sample) -> Point:
    system = system_of(sample)
    (kind,) = (system.kinds(sample) if sample.zeros else []) or [REGULAR]
    return _point(family, kind, system.place(sample.y), sample.detail, sample.detail.leaders[system.kind])


def _point(family: Family, kind: str, w: Vector, growth: Growth, wave: Wave) -> Point:
    """As for any point, its `stability` and `eigenvalues` are those for uniform perturbations."""
    eigenvalues, bounds = growth.linear.local
    return family.point(
        kind,
        w,
        stability="neutral" if kind == "turing-hopf" else dense.stability(eigenvalues.real, bounds.max(initial=0)),
        eigenvalues=ordered(eigenvalues),
        wavenumber=reported_wavenumber(growth.linear, wave),
        frequency=growth.leaders[UNIFORM].frequency if kind == "turing-hopf" else wave.frequency,
    )
