"""Curves of onsets in two parameters, from the crossings that were found on lines through the plane."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kinegen.runtime.continuation.core.arclength import STALLED, Path
from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.equilibria.atlas import ON_CURVE, Atlas
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.continuation.equilibria.one_parameter import defining_system
from kinegen.runtime.continuation.equilibria.singular import Folds
from kinegen.runtime.continuation.equilibria.steady import Steady
from kinegen.runtime.continuation.equilibria.two_parameters import new_curve, sheet_of
from kinegen.runtime.continuation.records import End
from kinegen.runtime.numerics.arrays import Vector
from kinegen.runtime.stability.growth import Wave

from .crossings import crossings
from .systems import Onsets
from .waves import PATTERNED, UNIFORM, all_waves

PEAK_VANISHES = End("peak", "the peak of the dispersion curve merges with another, or flattens out")

_BEYOND = (1e-7, 1e-5, 1e-3)  # In units of the scale: how far past the end of a curve to look for its peak.
_RUNS_OFF = 20  # A wavenumber that ends this far from its usual size is on its way to zero or infinity.
_ON_A_CURVE = 10 * ON_CURVE  # A crossing is less exact than a curve's own samples, where two branches meet.


@dataclass(frozen=True, eq=False)
class Lead:
    """A place on or near the curve of a `wave`, found on a line along the parameter number `across`."""

    w: Vector
    wave: Wave
    across: int
    is_fold: bool = False


def leads_on(family: Family, line: Path, across: int, held_value: float) -> list[Lead]:
    """The crossings of each class on a watched line, at which the other parameter has `held_value`."""
    column = family.size + 1 - across
    return [
        Lead(np.insert(crossing.w, column, held_value), crossing.wave, across, crossing.manner == "fold")
        for name in (UNIFORM, *PATTERNED)
        for crossing in crossings(line, name)
        if crossing.manner != "jump"
    ]


def curves_through(family: Family, leads: Iterable[Lead]) -> tuple[list[Path], list[Lead]]:
    """Each curve through the leads once; and the leads that are on none of them."""
    atlas, paths = Atlas(family), []
    unstarted: list[tuple[Steady | None, Lead]] = []

    def is_known(system: Steady | None, lead: Lead) -> bool:
        return system is not None and atlas.holds(sheet_of(system), lead.w, _ON_A_CURVE)

    for lead in leads:
        system = _system_for(family, lead)
        if is_known(system, lead):
            continue
        path = new_curve(system, lead.w, atlas) if system and not atlas.full else None
        if path is None:
            unstarted.append((system, lead))
        else:
            paths.append(_with_ends_explained(path))
    # A lead may lie on a special point, from which its curve cannot be started, although another lead reaches it.
    return paths, [lead for system, lead in unstarted if not is_known(system, lead)]


def _system_for(family: Family, lead: Lead) -> Steady | None:
    wave = lead.wave
    if wave.kind in PATTERNED:
        return Onsets(family, family.absent_at(lead.w, 0.0), all_waves, wave.kind)
    kind = "hopf" if wave.kind == "hopf" else "fold" if lead.is_fold else "branch"
    system = defining_system(kind, family, lead.w, wave.frequency, lead.across)
    if isinstance(system, Folds) and not system.is_fold(lead.w[system.unknowns]):
        return defining_system("branch", family, lead.w, across=lead.across)  # The tip of a pitchfork.
    return system


def _with_ends_explained(path: Path) -> Path:
    if not isinstance(path.samples[0].system, Onsets):
        return path
    usual = float(np.median([sample.detail.leaders[_onsets(sample).kind].wavenumber for sample in path.samples]))
    first = _explained(path.ends[0], path.samples[0], -1, usual)
    return Path(path.samples, (first, _explained(path.ends[1], path.samples[-1], 1, usual)))


def _explained(end: End, last: Sample, direction: int, usual_wavenumber: float) -> End:
    """Newton's method must fail where the peak ceases to exist, and then that is the reason."""
    if end is not STALLED:
        return end
    system = _onsets(last)
    ratio = last.detail.leaders[system.kind].wavenumber / usual_wavenumber
    if not 1 / _RUNS_OFF < ratio < _RUNS_OFF:
        return PEAK_VANISHES
    try:
        beyond = [system.critical_wave(last.y + direction * distance * last.tangent) for distance in _BEYOND]
    except np.linalg.LinAlgError:
        return end
    return end if all(beyond) else PEAK_VANISHES


def _onsets(sample: Sample) -> Onsets:
    assert isinstance(sample.system, Onsets)
    return sample.system
