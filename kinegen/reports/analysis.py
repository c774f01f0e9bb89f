"""Everything that `kinegen analyze` says about a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.boundary import resolve_walls
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.means import starts_uniform
from kinegen.runtime.problem.totals import held_totals
from kinegen.runtime.problem.values import uniform_values
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.equilibria import TIME_LIMIT, Equilibria, Equilibrium, survey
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
    balance: Balance
    scenario: str | None
    grid: Grid | None
    equilibria: Equilibria
    findings: tuple[Finding, ...]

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
        if (
            grid is None
            or grid.mask is not None
            or resolve_walls(model.parsed, model._scenario(self.scenario).boundary, grid)
        ):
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


def report(
    model: Model,
    parameters: Mapping[Any, Any] | None,
    scenario: str | None,
    grid: Grid | None,
    seconds: float = TIME_LIMIT,
) -> Report:
    """`grid` is that of the scenario, or one to use in its place."""
    values = uniform_values(model, parameters, scenario)
    balance = Balance(kinetics_of(model), values, held_totals(model, values, scenario, grid=grid))
    found, _ = survey(balance, seconds)
    findings = tuple(_finding(balance, equilibrium, scenario, grid) for equilibrium in found)
    return Report(balance, scenario, grid, found, findings)


def _finding(balance: Balance, equilibrium: Equilibrium, scenario: str | None, grid: Grid | None) -> Finding:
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
    if grid is not None and forms_pattern(linear):
        on_grid, more = _on_grid(linear, scenario, grid)
        notes += more
    return Finding(equilibrium, inside, verdict(linear), on_grid, tuple(notes))


def _on_grid(linear: Linearisation, scenario: str | None, grid: Grid) -> tuple[Wave | None, list[str]]:
    model, setting = linear.model, linear.model._scenario(scenario)
    if resolve_walls(model.parsed, setting.boundary, grid):
        return None, ["The scenario's walls are not closed, so its modes differ from these waves."]
    try:
        wave = Modes(grid).fastest(linear) if grid.mask is None else None
    except KinegenError as error:
        return None, [str(error)]
    notes = grid_obstacles(linear, grid)
    if starts_uniform(model, setting.initial, linear.balance.values):
        notes.append(uniform_start(linear))
    return wave if wave and wave.sign > 0 else None, notes
