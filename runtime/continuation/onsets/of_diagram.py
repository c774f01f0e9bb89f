"""The Turing and wave onsets on all the equilibria of a diagram."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.continuation.core.arclength import Path
from kinegen.runtime.continuation.core.system import Sample, Steps
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.continuation.equilibria.reduction import family_of, totals_of
from kinegen.runtime.continuation.equilibria.seeds import survey
from kinegen.runtime.continuation.equilibria.slices import Slice, slices
from kinegen.runtime.continuation.equilibria.steady import system_of
from kinegen.runtime.continuation.equilibria.two_parameters import LONGEST_UPDATE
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
from .curves import Lead, curves_through
from .start import place_text
from .systems import Onsets
from .waves import ANY, PATTERNED, UNIFORM, Growth, all_waves, growth_at, patterned_waves, reported_wavenumber

_STEPS = Steps(first=0.05, largest=0.15)
_TRIES = (0.5, 0.3, 0.7)  # Shares of a branch at which to take it up again. One may be a singular point.
_STRIDE = 2  # Of the places on a slice, every other one is looked at.
_CLEARLY_LESS = 1 - 1e-6  # A growth rate that is constant but for rounding does not turn back.
_STRETCH_ENDS = (End("stretch", "waves begin to grow"), End("stretch", "waves cease to grow"))


def onsets_of(diagram: DiagramRecord, cuts: Sequence[Slice] = ()) -> OnsetRecord:
    """The onsets; none on a grid, where they are branch points already, or for a model with no transport.

    `cuts` are the slices that a diagram in two parameters was made from, if they are still at hand.
    """
    if diagram.grid is not None or not diagram.model.parsed.is_spatial:
        return OnsetRecord()
    try:
        with np.errstate(all="ignore"):  # Trial steps leave the model's domain; what is not finite fails its step.
            return _points(diagram) if len(diagram.ranges) == 1 else _curves(diagram, cuts)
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
        if (path := watched_path(family, w, all_waves, _STEPS, ends_at_folds=False)) is not None:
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


def _curves(diagram: DiagramRecord, cuts: Sequence[Slice]) -> OnsetRecord:
    """The curves are followed from where they cross the slices, or come near to doing so."""
    if not cuts:
        found = survey(problem_of(diagram), compiled=False)
        cuts = list(slices(found.family, found.seeds))
    family = cuts[0].family
    crossed, near = list[Lead](), list[Lead]()
    for cut in cuts:
        for trace in cut.traces:
            _look_along(family, cut.in_plane(trace.places[::_STRIDE]), cut.across, crossed, near)
    paths, unfollowed = curves_through(family, [*crossed, *near])
    unfollowed = [lead for lead in unfollowed if lead in crossed]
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


def _look_along(family: Family, places: Vector, across: int, crossed: list[Lead], near: list[Lead]) -> None:
    """Add the onsets beside the changes of sign on a branch, and beside the peaks that turn back short of zero."""
    seen = []
    for w in places:
        with suppress(np.linalg.LinAlgError):
            seen.append((w, growth_at(family, w, patterned_waves).leaders))
    for kind in PATTERNED:
        rates = np.array([leaders[kind].growth if kind in leaders else np.nan for _, leaders in seen])
        sizes = np.nan_to_num(abs(rates), nan=np.inf)
        for i, (w, leaders) in enumerate(seen):
            beside = [j for j in (i - 1, i + 1) if 0 <= j < len(seen)]
            changes_sign = any(rates[i] * rates[j] < 0 and sizes[i] <= sizes[j] for j in beside)
            turns_back = kind in leaders and all(sizes[i] < _CLEARLY_LESS * sizes[j] for j in beside)
            if not (changes_sign or turns_back):
                continue
            system = Onsets(family, family.absent_at(w, 0.0), all_waves, kind)
            y = system.solve(w[system.unknowns], max_length=LONGEST_UPDATE)
            if y is None and changes_sign:
                crossed.append(Lead(w, leaders[kind], across))  # Unless a curve passes here, this gives a note.
            elif y is not None and family.admits(system.place(y)) and family.inside(system.place(y)):
                (crossed if changes_sign else near).append(Lead(system.place(y), leaders[kind], across))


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
