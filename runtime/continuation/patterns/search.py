"""Follow branches from their seeds, and switch at their branch points, those nearest to stability first."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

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

from .crossings import MOST_CROSSINGS, uniform_solutions
from .solutions import Solution, solutions_of
from .space import StateSpace
from .stability import WATCHED
from .steady import DRIFTS, MEETS, Patterns
from .switching import BranchPoint
from .uniform import Uniform, is_homogeneous

LEAVES = End("branch", "it starts on another branch")
# Distances, in units of the scale.
NEARBY = 2e-3  # Between two findings of a branch point; a little more than the bracket in which each was located.
SAME_PARAMETER = 2e-4  # The same in the parameter alone, which hardly changes across the tip of a pitchfork.
ON_BRANCH = 1e-4  # Above the error of a cubic across a step.


@dataclass(eq=False)
class Search:
    """The branches found so far. `notes` say what went wrong, and `remarks` what was left out on purpose."""

    space: StateSpace
    branches: list[Branch] = field(default_factory=list)
    branch_points: list[BranchPoint] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    _arcs: list[Arc] = field(default_factory=list)
    _special: dict[Point, Solution] = field(default_factory=dict)  # Folds and Hopf points.

    @cached_property
    def uniform(self) -> Uniform | None:
        """The system of uniform states, if the habitat has them."""
        return Uniform(self.space) if is_homogeneous(self.space) else None

    def seed(self, system: Patterns) -> None:
        """Follow the branch through the system's reference, unless it is known."""
        if self.uniform and self.space.is_flat(system.reference):
            self.seed_uniform(system.reference)
        else:
            self._follow_both_ways(system, system.reference)

    def seed_uniform(self, y: Vector) -> None:
        """Follow the uniform branch near a place's means, unless it is known."""
        assert self.uniform
        guess = np.append(self.space.family.means(y[:-1]), y[-1])
        found = correct_rough_guess(self.uniform, guess, last_axis(len(guess)))
        if found is not None and self.space.admits(self.uniform.expanded(found)):
            self._follow_both_ways(self.uniform, found)

    def _follow_both_ways(self, system: DefiningSystem, y: Vector) -> None:
        start = None if self._is_on_a_branch(y) else corrected_sample(system, y, last_axis(len(y)))
        if start is None:
            return
        ahead, last = self._followed(start)
        behind, first = ([], CLOSED) if last is CLOSED else self._followed(reversed_sample(start))
        leading = [replace(solution, tangent=-solution.tangent) for solution in reversed(behind[1:])]
        self._keep(system, [*leading, *ahead], (first, last), generation=0)

    def _is_on_a_branch(self, y: Vector) -> bool:
        """Whether a place lies on a known arc of its own sort: uniform branches have fewer unknowns."""
        arcs = (arc for arc in self._arcs if len(arc.start) == len(y))
        near = (arc for arc in arcs if length(y - arc.start, arc.scale) < 1.5 * arc.length)
        return any(arc.distance(y) < ON_BRANCH for arc in near)

    def _followed(self, start: Sample) -> tuple[list[Solution], End]:
        """The solutions from `start` along its tangent, and why they end."""
        samples, end = follow(start)
        if end is DRIFTS and len(samples) > 1:
            samples = samples[:-1]  # That one is not steady.
        self._arcs += [Arc.between(a, b) for a, b in pairwise(samples) if (a.y != b.y).any()]
        if not isinstance(start.system, Uniform):
            solutions = solutions_of(samples)
            return solutions, MEETS if solutions[-1].is_fork else end
        solutions, omitted = uniform_solutions(start.system, samples)
        if omitted:
            self.remarks.append(
                f"Branch {len(self.branches)} has {omitted} more branch points or Hopf points, further from "
                f"stability than the {MOST_CROSSINGS} that were located."
            )
        return solutions, end

    def _keep(
        self,
        system: DefiningSystem,
        solutions: list[Solution],
        ends: tuple[End, End],
        generation: int,
        origin: Point | None = None,
    ) -> None:
        """Record a branch and its branch points. It begins with `origin`, if it left one."""
        number = len(self.branches)
        self.branches.append(Branch("pattern", (), ends))  # It keeps its number while those below are added.
        for solution in solutions:
            if self.uniform and solution.is_fork and self.space.is_flat(solution.y, NEARBY):
                self.seed_uniform(solution.y)  # The uniform branch has the better value of the point.
        earlier = list(self.branch_points)
        points = [self._point(solution, generation, earlier, i == 0) for i, solution in enumerate(solutions)]
        if origin:
            points.insert(0, origin)
        is_flat = isinstance(system, Uniform) or all(self.space.is_flat(solution.y) for solution in solutions)
        self.branches[number] = Branch("equilibrium" if is_flat else "pattern", tuple(points), ends)

        if failures := [solution.spectrum.failure for solution in solutions if solution.spectrum.failure]:
            self.notes.append(
                f"Stability is unknown at {len(failures)} points of branch {number}, and special points there may be "
                f"missing: {failures[0]}."
            )
        if not isinstance(system, Uniform) and any(solution.spectrum.unstable >= WATCHED for solution in solutions):
            self.remarks.append(
                f"Where branch {number} has over {WATCHED} unstable eigenvalues, only its folds were looked for."
            )

    def _point(self, solution: Solution, generation: int, earlier: list[BranchPoint], is_first: bool) -> Point:
        """A solution's record. A branch point that is among the `earlier` ones, or an image of one, is that point."""
        details = solution.spectrum.details
        if solution.kind != REGULAR and details["stability"] != "unknown":
            details["stability"] = "unstable" if solution.spectrum.others_unstable else "neutral"
        point = self.space.family.point(solution.kind, solution.y, frequency=solution.frequency, **details)
        if solution.kind != "branch":
            if solution.kind != REGULAR:
                self._special[point] = solution
            return point
        known = self._nearest(solution.y, earlier)
        if known is None:
            known = BranchPoint(self.space, solution, point, generation)
            self.branch_points.append(known)
        elif known.solution.is_fork and not solution.is_fork:  # From the side of a pitchfork, modes may be hidden.
            known.solution = solution
        sides = [1, -1]
        if solution.is_fork:  # The branch ends here, so it lies to one side only.
            sides = [1] if is_first else [-1]
        known.taken += [known.beside(solution.y, side * solution.tangent) for side in sides]
        return known.point

    def solution_at(self, point: Point) -> Solution:
        """What is known of one of the special points."""
        return self._special.get(point) or next(known.solution for known in self.branch_points if known.point is point)

    def _nearest(self, y: Vector, points: list[BranchPoint]) -> BranchPoint | None:
        scale = self.space.scale(y)
        near = [point for point in points if abs(point.y[-1] - y[-1]) < SAME_PARAMETER * scale[-1]]
        near = [point for point in near if self.space.symmetry.distance(point.y, y, scale) < NEARBY]
        return min(near, key=lambda point: abs(point.y[-1] - y[-1]), default=None)

    def switch(self, most: int, depth: int, effort: float) -> list[BranchPoint]:
        """Switch at up to `most` branch points that lead to new patterns, until `effort` spectra have been computed.

        Returns those that are left. Effort is counted, not timed, so that every machine gives the same diagram.
        """
        done: list[BranchPoint] = []
        limit = self.space.recent.spectra_computed + effort
        while True:
            left = [point for point in self.branch_points if point not in done]
            allowed = [point for point in left if point.generation < depth]
            if not (most and allowed) or self.space.recent.spectra_computed > limit:
                return [point for point in left if not all(map(point.is_taken, point.directions(1)))]
            chosen = min(allowed, key=lambda point: point.solution.spectrum.others_unstable + 2 * point.generation)
            done.append(chosen)
            known = len(self.branches)
            self._switch_at(chosen)
            if any(branch.kind == "pattern" for branch in self.branches[known:]):
                most -= 1

    def _switch_at(self, point: BranchPoint) -> None:
        """Follow each new branch that leaves a branch point, and say if some could not be."""
        family = self.space.family
        if family.operator.domain.ndim > 1:
            twins = filter(point.is_twin, self.branch_points)
            point.twins = sorted(twins, key=lambda twin: abs(twin.y[-1] - point.y[-1]))
        outcomes = {self._leave(point, direction) for direction in point.directions()}
        at = f"{family.symbol.name}={point.y[-1]:.6g}"
        # Of several modes, not every mixture leads to a branch.
        if outcomes == {"failed"} or ("failed" in outcomes and not point.twins and len(point.solution.modes()) == 1):
            self.notes.append(f"Newton's method failed on a branch that leaves the branch point at {at}.")
        elif outcomes and "steady" not in outcomes:
            self.remarks.append(f"The patterns that leave the branch point at {at} travel, and were not followed.")

    def _leave(self, point: BranchPoint, direction: Vector) -> Literal["steady", "travels", "failed"]:
        """Follow the branch in one direction if it is new, and say what lies that way."""
        if point.is_taken(direction):
            return "steady"
        y = point.first_solution(direction)
        if y is None:
            return "failed"
        system = Patterns(self.space, y)
        if system.drifts(y):
            return "travels"
        if self.space.admits(y) and not point.is_taken(y - point.y):
            point.take(y)
            if self.uniform and self.space.is_flat(y):
                self.seed_uniform(y)
            else:
                start = corrected_sample(system, y, y - point.y)
                solutions, end = ([], STALLED) if start is None else self._followed(start)
                self._keep(system, solutions, (LEAVES, end), point.generation + 1, point.point)
        return "steady"
