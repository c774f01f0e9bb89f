"""The plain record of an analysis: every equilibrium, what transport does to it, and any thresholds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.boundary import resolve_walls
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.model import Model
from kinegen.runtime.continuation.onsets.results import Threshold, ThresholdCurves
from kinegen.runtime.problem.initial import starts_uniform
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.equilibria import Equilibria, Equilibrium
from kinegen.runtime.stability.growth import Wave
from kinegen.runtime.stability.linear import Linearisation, linearise
from kinegen.runtime.stability.modes import Modes
from kinegen.runtime.stability.obstacles import forms_pattern, grid_obstacles, uniform_start

from .verdict import Verdict, verdict


@dataclass(frozen=True)
class Finding:
    """One equilibrium in space. `on_grid` is the grid's fastest mode, if the state forms a pattern."""

    equilibrium: Equilibrium
    coexistence: bool
    verdict: Verdict | None = None
    on_grid: Wave | None = None
    notes: tuple[str, ...] = ()

    @property
    def instabilities(self) -> tuple[str, ...]:
        """Those of the verdict; none where there is no verdict."""
        return self.verdict.instabilities if self.verdict else ()


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisRecord:
    """`findings` has one entry for each of the `equilibria`, and `chosen` is the one that the user picked."""

    problem: Problem
    balance: Balance
    equilibria: Equilibria
    findings: tuple[Finding, ...]
    chosen: Finding | None = None
    threshold: Threshold | None = None
    grid_threshold: Threshold | None = None
    threshold_curves: ThresholdCurves | None = None

    @property
    def model(self) -> Model:
        """The model that was analysed."""
        return self.problem.model

    @property
    def thresholds(self) -> dict[str, Threshold | ThresholdCurves]:
        """Those that were sought, by the name of their attribute."""
        results = {name: getattr(self, name) for name in ("threshold", "grid_threshold", "threshold_curves")}
        return {name: result for name, result in results.items() if result is not None}

    @property
    def grid_of_plain_waves(self) -> Grid | None:
        """The grid, if its modes are plain waves whatever the parameter values."""
        grid, parsed = self.problem.grid, self.model.parsed
        if grid is None or grid.mask is not None or resolve_walls(parsed, self.problem.boundary, grid):
            return None
        return grid if grid.periodic == (True,) or parsed.is_isotropic else None

    @property
    def shown_in_space(self) -> Equilibrium | None:
        """The equilibrium whose dispersion curve is drawn: the chosen one, or else the most interesting.

        It is None if nothing moves there.
        """
        regular = [finding for finding in self.findings if finding.equilibrium.kind != "singular"]
        finding = self.chosen or max(regular, key=_interest, default=None)
        if finding is None or finding.verdict is None or not finding.verdict.moves:
            return None
        return finding.equilibrium

    @property
    def has_figure(self) -> bool:
        """Whether there is a phase portrait, a dispersion curve or a map of thresholds to draw."""
        return has_phase_plane(self.model) or self.shown_in_space is not None or self.threshold_curves is not None


def has_phase_plane(model: Model) -> bool:
    """Whether the model has just two scalar fields."""
    return len(model.fields) - len(model.parsed.vectors) == 2


def _interest(finding: Finding) -> tuple[bool, bool, bool, int]:
    """Coexistence counts most, then a pattern from a stable state, then stability, then the fields present."""
    equilibrium = finding.equilibrium
    is_patterned = "turing" in finding.instabilities or "wave" in finding.instabilities
    fields_present = sum(value != 0 for value in equilibrium.state.values())
    return finding.coexistence, is_patterned and equilibrium.stable, equilibrium.stable, fields_present


def finding_for(equilibrium: Equilibrium, problem: Problem, balance: Balance) -> Finding:
    """Linearise about an equilibrium, and judge its stability to waves and on the problem's grid."""
    kinetics = balance.kinetics
    state = np.array(list(equilibrium.state.values()))
    coexistence = bool((state[kinetics.is_density] > 0).all())
    if not problem.model.parsed.is_spatial or equilibrium.kind == "singular":
        return Finding(equilibrium, coexistence)
    try:
        linear = linearise(balance, state)
    except KinegenError as error:
        return Finding(equilibrium, coexistence, notes=(str(error),))
    kinks_of_reactions = kinetics.kinks(state, balance.values)  # The equilibrium's own notes name these.
    notes = [
        f"It lies on a kink of {kink}, so these growth rates are those of one side only."
        for kink in kinetics.kinks(state, balance.values, transport=True)
        if kink not in kinks_of_reactions
    ]
    on_grid = None
    if problem.grid is not None and forms_pattern(linear):
        on_grid, obstacles = _on_grid(linear, problem, problem.grid)
        notes += obstacles
    return Finding(equilibrium, coexistence, verdict(linear), on_grid, tuple(notes))


def _on_grid(linear: Linearisation, problem: Problem, grid: Grid) -> tuple[Wave | None, list[str]]:
    """The fastest mode of the grid if it grows, and whatever would hide the pattern in a run."""
    if resolve_walls(problem.model.parsed, problem.boundary, grid):
        return None, ["The scenario's walls are not closed, so its modes differ from these waves."]
    try:
        wave = Modes(grid).fastest(linear) if grid.mask is None else None
    except KinegenError as error:
        return None, [str(error)]
    obstacles = grid_obstacles(linear, grid)
    if starts_uniform(problem):
        obstacles.append(uniform_start(linear))
    if wave is None or wave.sign <= 0:
        return None, obstacles
    return wave, obstacles
