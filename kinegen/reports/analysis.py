"""Everything that linear theory says about a model, in one report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from types import EllipsisType
from typing import Any

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.problem.resolver import Spec, pose, scenario_of
from kinegen.runtime.problem.specs import as_model
from kinegen.runtime.stability.equilibria import TIME_LIMIT, NoSingleState, balance_of, survey

from .analysis_text import analysis_text
from .findings import AnalysisRecord, finding_for


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(AnalysisRecord):
    """The result of `analyze`. It prints as a report, and `plot.overview` draws it."""

    def with_thresholds(self, vary: Mapping[Any, tuple[float, float]]) -> Analysis:
        """The same report with the `threshold` for one parameter's range, or the `threshold_curves` for two.

        A Turing or wave threshold comes with the `grid_threshold`, over the modes of the grid, where those are plain
        waves.
        """
        try:
            return self._with_thresholds(vary)
        except NoSingleState as error:
            if self.chosen is not None:
                raise
            raise NoSingleState(f"{error} Here, choose one of the report's equilibria with focus=N (--at N).") from None

    def _with_thresholds(self, vary: Mapping[Any, tuple[float, float]]) -> Analysis:
        # The continuation needs scipy, which a report without thresholds should not wait for.
        from kinegen.runtime.continuation.onsets.threshold import threshold
        from kinegen.runtime.continuation.onsets.threshold_curves import threshold_curves

        settings: dict[str, Any] = {
            "at": self.chosen.equilibrium if self.chosen else None,
            "parameters": self.balance.values,
            "scenario": self.problem.scenario_name,
        }
        if isinstance(vary, Mapping) and len(vary) == 2:
            curves = threshold_curves(self.model, vary, **settings)
            return replace(self, threshold=None, grid_threshold=None, threshold_curves=curves)
        onset = threshold(self.model, vary, **settings)
        on_grid = None
        if onset.kind in ("turing", "wave") and self.grid_of_plain_waves is not None:
            on_grid = threshold(self.model, vary, grid=self.grid_of_plain_waves, **settings)
        return replace(self, threshold=onset, grid_threshold=on_grid, threshold_curves=None)

    def __repr__(self) -> str:
        return analysis_text(self)


def analyze(
    model: Spec,
    *,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    grid: Grid | EllipsisType | None = ...,
    focus: int | None = None,
    time_limit: float = TIME_LIMIT,
) -> Analysis:
    """Every equilibrium with its stability, the waves that grow on it, and what would hide a pattern on the grid.

    The grid and its walls are the scenario's, by default the first's; `grid` replaces the former. `focus` is the
    number of an equilibrium in the report, from 1, for thresholds to follow and the figure to show. Whatever qualifies
    a result is in the report, and gives no warning.
    """
    model = as_model(model)
    if not isinstance(scenario, str | None):
        raise KinegenError(f"analyze takes the name of one of the model's scenarios, not a {type(scenario).__name__}.")
    if not isinstance(grid, Grid | EllipsisType | None):
        raise KinegenError("grid must be a Grid, as in Grid([(0, 1)], cells=100).")
    problem = pose(model, scenario, grid=grid, boundary=scenario_of(model, scenario).boundary, parameters=parameters)
    balance = balance_of(problem)
    equilibria, _ = survey(balance, time_limit)
    if focus is not None and not (isinstance(focus, Integral) and 1 <= focus <= len(equilibria)):
        raise KinegenError(f"focus={focus!r} (--at) names no equilibrium: the report lists {len(equilibria)}, from 1.")
    findings = tuple(finding_for(equilibrium, problem, balance) for equilibrium in equilibria)
    chosen = None if focus is None else findings[focus - 1]
    return Analysis(problem, balance, equilibria, findings, chosen)
