"""Everything that `kinegen analyze` says about a model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.boundary import resolve_walls
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.problem.initial import starts_uniform
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.equilibria import TIME_LIMIT, Equilibria, Equilibrium, balance_of, survey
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


@dataclass(frozen=True)
class Report:
    problem: Problem
    balance: Balance
    equilibria: Equilibria
    findings: tuple[Finding, ...]

    @property
    def scenario(self) -> str | None:
        return self.problem.scenario_name

    @property
    def grid(self) -> Grid | None:
        return self.problem.grid

    @property
    def model(self) -> Model:
        return self.balance.kinetics.model

    @property
    def values(self) -> Values:
        return self.balance.values

    @property
    def has_modes(self) -> bool:
        """Whether the modes of the grid are plain waves, whatever the parameters."""
        grid, model = self.grid, self.model
        if grid is None or grid.mask is not None or resolve_walls(model.parsed, self.problem.boundary, grid):
            return False
        return grid.periodic == (True,) or model.parsed.is_isotropic

    @property
    def focus(self) -> Finding | None:
        """The state that most deserves a figure: coexistence, then a pattern, then stability, then most fields."""

        def interest(finding: Finding) -> tuple[bool, bool, bool, int]:
            patterned = finding.verdict is not None and bool({"turing", "wave"} & {*finding.verdict.instabilities})
            state = finding.equilibrium
            return finding.coexistence, patterned and state.stable, state.stable, sum(map(bool, state.state.values()))

        return max((f for f in self.findings if f.equilibrium.kind != "singular"), key=interest, default=None)


def report(problem: Problem, seconds: float = TIME_LIMIT) -> Report:
    balance = balance_of(problem)
    found, _ = survey(balance, seconds)
    return Report(problem, balance, found, tuple(_finding(problem, balance, equilibrium) for equilibrium in found))


def _finding(problem: Problem, balance: Balance, equilibrium: Equilibrium) -> Finding:
    model, state = balance.kinetics.model, np.array(list(equilibrium.state.values()))
    inside = bool((state[balance.kinetics.is_density] > 0).all())
    if not model.parsed.is_spatial or equilibrium.kind == "singular":
        return Finding(equilibrium, inside)
    try:
        linear = linearise(balance, state)
    except KinegenError as error:
        return Finding(equilibrium, inside, notes=(str(error),))
    local = balance.kinetics.kinks(state, balance.values)
    notes = [
        f"It lies on a kink of {kink}, so these growth rates are those of one side only."
        for kink in balance.kinetics.kinks(state, balance.values, transport=True)
        if kink not in local
    ]
    on_grid = None
    if problem.grid is not None and forms_pattern(linear):
        on_grid, more = _on_grid(linear, problem, problem.grid)
        notes += more
    return Finding(equilibrium, inside, verdict(linear), on_grid, tuple(notes))


def _on_grid(linear: Linearisation, problem: Problem, grid: Grid) -> tuple[Wave | None, list[str]]:
    if resolve_walls(problem.model.parsed, problem.boundary, grid):
        return None, ["The scenario's walls are not closed, so its modes differ from these waves."]
    try:
        wave = Modes(grid).fastest(linear) if grid.mask is None else None
    except KinegenError as error:
        return None, [str(error)]
    notes = grid_obstacles(linear, grid)
    if starts_uniform(problem):
        notes.append(uniform_start(linear))
    return wave if wave and wave.sign > 0 else None, notes
