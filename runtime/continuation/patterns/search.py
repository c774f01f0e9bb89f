"""Follow branches from their seeds, and switch at their branch points, those nearest to stability first."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from kinegen.runtime.continuation.core.arclength import CLOSED, STALLED, follow
from kinegen.runtime.continuation.core.corrector import (
    correct_rough_guess,
    corrected_sample,
    last_axis,
    reversed_sample,
)
from kinegen.runtime.continuation.core.locate import Arc
from kinegen.runtime.continuation.core.system import DefiningSystem, Sample
from kinegen.runtime.continuation.records import REGULAR, Branch, End, Point
from kinegen.runtime.numerics.arrays import Vector, length

from .crossings import MOST, uniform_stations
from .stability import WATCHED
from .stations import Station, stations_of
from .steady import DRIFTS, MEETS, Patterns, Setting
from .switching import Junction
from .uniform import Uniform, is_homogeneous

LEAVES = End("branch", "it starts on another branch")
NEARBY = 2e-3


@dataclass(eq=False)
class Search:
    """`notes` say what went wrong, and `remarks` what was left out on purpose."""

    setting: Setting
    branches: list[Branch] = field(default_factory=list)
    junctions: list[Junction] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    _arcs: list[Arc] = field(default_factory=list)

    @cached_property
    def uniform(self) -> Uniform | None:
        return Uniform(self.setting) if is_homogeneous(self.setting) else None

    def seed(self, system: Patterns) -> None:
        """Follow the branch through the system's reference, unless it is known."""
        if not (self.uniform and self.setting.is_flat(system.reference)):
            self._seed(system, system.reference)
        else:
            self.seed_uniform(system.reference)

    def seed_uniform(self, y: Vector) -> None:
        assert self.uniform
        guess = np.append(self.setting.problem.means(y[:-1]), y[-1])
        found = correct_rough_guess(self.uniform, guess, last_axis(len(guess)))
        if found is not None and self.setting.admits(self.uniform.expanded(found)):
            self._seed(self.uniform, found)

    def _seed(self, system: DefiningSystem, y: Vector) -> None:
        arcs = (arc for arc in self._arcs if len(arc.start) == len(y))
        if any(length(y - arc.start, arc.scale) < 1.5 * arc.length and arc.distance(y) < 1e-4 for arc in arcs):
            return
        if (start := corrected_sample(system, y, last_axis(len(y)))) is None:
            return
        ahead, last = self._followed(start)
        behind, first = ([], CLOSED) if last is CLOSED else self._followed(reversed_sample(start))
        behind = [replace(station, tangent=-station.tangent) for station in behind[:0:-1]]
        self._keep(system, [*behind, *ahead], (first, last), 0)

    def _followed(self, start: Sample) -> tuple[list[Station], End]:
        samples, end = follow(start)
        samples = samples[:-1] if end is DRIFTS and len(samples) > 1 else samples
        self._arcs += [Arc.between(a, b) for a, b in pairwise(samples) if (a.y != b.y).any()]
        if not isinstance(start.system, Uniform):
            stations = stations_of(samples)
            return stations, MEETS if stations[-1].is_fork else end
        stations, omitted = uniform_stations(start.system, samples)
        if omitted:
            self.remarks.append(
                f"Branch {len(self.branches)} has {omitted} more branch points or Hopf points, further from "
                f"stability than the {MOST} that were located."
            )
        return stations, end

    def _keep(
        self,
        system: DefiningSystem,
        stations: list[Station],
        ends: tuple[End, End],
        generation: int,
        origin: Point | None = None,
    ) -> None:
        number, earlier = len(self.branches), len(self.junctions)
        self.branches.append(Branch("pattern", (), ends))
        for station in stations if self.uniform else ():
            if station.is_fork and self.setting.is_flat(station.y, NEARBY):
                self.seed_uniform(station.y)  # The uniform branch has the better value of the point.
                earlier = len(self.junctions)
        points = [self._point(station, generation, earlier, i == 0) for i, station in enumerate(stations)]
        is_flat = isinstance(system, Uniform) or all(self.setting.is_flat(station.y) for station in stations)
        kind = "equilibrium" if is_flat else "pattern"
        self.branches[number] = Branch(kind, tuple([origin, *points] if origin else points), ends)
        if doubts := [station.growth.doubt for station in stations if station.growth.doubt]:
            self.notes.append(
                f"Stability is unknown at {len(doubts)} points of branch {number}, and special points there may be "
                f"missing: {doubts[0]}."
            )
        if not isinstance(system, Uniform) and any(station.growth.unstable >= WATCHED for station in stations):
            self.remarks.append(
                f"Where branch {number} has over {WATCHED} unstable eigenvalues, only its folds were looked for."
            )

    def _point(self, station: Station, generation: int, earlier: int, is_first: bool) -> Point:
        """A branch point that an earlier branch has too, or whose mirror image it has, is one point."""
        details = station.growth.details
        if station.kind != REGULAR and details["stability"] != "unknown":
            details["stability"] = "unstable" if _others_unstable(station) else "neutral"
        point = self.setting.problem.point(station.kind, station.y, frequency=station.frequency, **details)
        if station.kind != "branch":
            return point
        if (junction := self._known(station.y, self.junctions[:earlier])) is None:
            self.junctions.append(junction := Junction(self.setting, station, point, generation))
        elif junction.station.is_fork and not station.is_fork:  # From the side of a pitchfork, modes may be hidden.
            junction.station = station
        sides = ((1,) if is_first else (-1,)) if station.is_fork else (1, -1)
        junction.taken += [junction.beside(station.y, side * station.tangent) for side in sides]
        return junction.point

    def _known(self, y: Vector, junctions: list[Junction]) -> Junction | None:
        scale, distance = self.setting.scale(y), self.setting.symmetry.distance
        near = [j for j in junctions if abs(j.station.y[-1] - y[-1]) < 0.1 * NEARBY * scale[-1]]
        near = [j for j in near if distance(j.station.y, y, scale) < NEARBY]
        return min(near, key=lambda junction: abs(junction.station.y[-1] - y[-1]), default=None)

    def switch(self, most: int, depth: int, effort: float) -> list[Junction]:
        """Switch at up to `most` branch points that lead somewhere new, until `effort` states have been examined.

        Returns those that are left. Effort is counted, not timed, so that every machine gives the same diagram.
        """
        done, spent = list[Junction](), self.setting.memory.examined
        while True:
            left = [junction for junction in self.junctions if junction not in done]
            allowed = [junction for junction in left if junction.generation < depth]
            if not (most and allowed) or self.setting.memory.examined - spent > effort:
                return [j for j in left if any(not j.is_among(d, j.taken) for d in j.directions(1))]
            done.append(junction := min(allowed, key=lambda j: _others_unstable(j.station) + 2 * j.generation))
            known = len(self.branches)
            self._leave(junction)
            most -= any(branch.kind == "pattern" for branch in self.branches[known:])

    def _leave(self, junction: Junction) -> None:
        y, setting, outcomes = junction.station.y, self.setting, set()
        if setting.problem.grid.ndim > 1:
            junction.twins = sorted(
                filter(junction.is_twin, self.junctions), key=lambda j: abs(j.station.y[-1] - y[-1])
            )
        for direction in junction.directions():
            found = None if junction.is_among(direction, junction.taken) else junction.departure(direction)
            if found is None:
                outcomes.add("known" if junction.is_among(direction, junction.taken) else "failed")
            elif (system := Patterns(setting, found)).drifts(found):
                outcomes.add("travels")
            else:
                outcomes.add("known")
                if setting.admits(found) and not junction.is_among(found - y, junction.taken):
                    junction.take(found)
                    self._depart(junction, system, found)
        at = f"{setting.problem.symbol.name}={y[-1]:.6g}"
        # Of several modes, not every mixture leads to a branch.
        if outcomes == {"failed"} or (
            "failed" in outcomes and not junction.twins and len(junction.station.modes()) == 1
        ):
            self.notes.append(f"Newton's method failed on a branch that leaves the branch point at {at}.")
        elif outcomes and "known" not in outcomes:
            self.remarks.append(f"The patterns that leave the branch point at {at} travel, and were not followed.")

    def _depart(self, junction: Junction, system: Patterns, y: Vector) -> None:
        if self.uniform and self.setting.is_flat(y):
            self.seed_uniform(y)
            return
        start = corrected_sample(system, y, y - junction.station.y)
        stations, end = ([], STALLED) if start is None else self._followed(start)
        self._keep(system, stations, (LEAVES, end), junction.generation + 1, junction.point)


def _others_unstable(station: Station) -> int:
    """Beside those that cross here."""
    growth = station.growth
    return int(np.sum(growth.values.real > max(10 * growth.noise, 1e-6 * float(np.abs(growth.values).max(initial=0)))))
