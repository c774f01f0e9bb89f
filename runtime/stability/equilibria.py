"""Every uniform equilibrium of a model, with its eigenvalues and type."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.io.display import eigenvalues_text, html_table, state_text
from kinegen.runtime.numerics.arrays import Array, ordered
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.resolver import Spec, pose
from kinegen.runtime.problem.totals import held_totals

from .balance import Balance
from .census import Census, census
from .local import classify, local_eigenvalues
from .sliding import sliding_states

TIME_LIMIT = 30.0


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A uniform steady state at the given `parameters`. `stable` and `kind` refer to uniform perturbations.

    There is an eigenvalue for each field, by falling real part. A conserved total, or a vector field that no uniform
    force acts on, gives an exact zero, which `stable` and `kind` leave out.
    """

    state: dict[str, float]
    eigenvalues: Array
    stable: bool
    kind: str
    parameters: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Equilibrium({state_text(self.state)}: {self.kind}; eigenvalues {eigenvalues_text(self.eigenvalues)})"

    def _repr_html_(self) -> str:
        return Equilibria([self], True, self.notes)._repr_html_()


class Equilibria(list[Equilibrium]):
    """The isolated equilibria. `complete` promises that there is no other; `continuum` says that others were seen
    which are not isolated. `notes` says in words whatever qualifies the list.
    """

    def __init__(
        self, found: Iterable[Equilibrium], complete: bool, notes: Iterable[str] = (), continuum: bool = False
    ) -> None:
        super().__init__(found)
        self.complete, self.notes, self.continuum = complete, tuple(notes), continuum

    def __repr__(self) -> str:
        return "\n".join(["[" + ",\n ".join(map(repr, self)) + "]", *self.notes])

    def _repr_html_(self) -> str:
        rows = ([*(f"{x:.6g}" for x in e.state.values()), e.kind, eigenvalues_text(e.eigenvalues)] for e in self)
        return html_table([*(self[0].state if self else ()), "type", "eigenvalues"], rows, self.notes)


def equilibria(
    model: Spec,
    *,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    initial: Any = None,
    time_limit: float = TIME_LIMIT,
) -> Equilibria:
    """Every isolated equilibrium with no negative density, those with fewest fields present first.

    A conserved total is held at its mean in the scenario's initial state, which `initial` amends. Elimination gives
    way to a search before `time_limit` seconds have passed. A list that may be incomplete comes with a warning.
    """
    problem = pose(model, scenario, parameters=parameters, initial=initial)
    found, cautions = survey(balance_of(problem), time_limit)
    for caution in cautions:
        warn(caution)
    return found


def balance_of(problem: Problem, values: Values | None = None) -> Balance:
    """The equations of the problem's equilibria, with its totals held. `values` replace its parameter values."""
    values = problem.numbers if values is None else values
    return Balance(kinetics_of(problem.model), values, held_totals(problem, values))


def survey(balance: Balance, seconds: float = TIME_LIMIT) -> tuple[Equilibria, list[str]]:
    """The equilibria, without warning; and those of their notes that deserve one."""
    if not isinstance(seconds, Real) or not seconds > 0:
        raise KinegenError(f"time_limit is a positive number of seconds; it was given {seconds!r}.")
    model = balance.kinetics.model
    counted = census(balance, seconds)
    states = sorted(counted.isolated, key=lambda state: (np.count_nonzero(state), *state))
    limits = [state for state in states if balance.kinetics.is_limit(state, balance.values)]
    found = [describe(balance, state) for state in states if not balance.kinetics.is_limit(state, balance.values)]
    cautions = [*_census_cautions(model, counted), *(note for e in found for note in e.notes)]
    cautions += [
        f"The kinetics are undefined at {state_text(named_state(model, state))}, so that state is not listed. But "
        "they tend to zero there, and runs may come to rest on it."
        for state in limits
        if state.any()
    ]
    cautions += [
        f"Runs also come to rest at {state_text(named_state(model, state))}, where the rates jump and both sides lead "
        "to the threshold. No rate vanishes there, so that state is not listed."
        for state in sliding_states(balance)
    ]
    notes = [
        f"The total {total.formula(model.fields)} is conserved, and is held at its initial value, {total.value:.12g}."
        for total in balance.totals
        if not total.is_velocity(model)
    ]
    if balance.kinetics.is_limit(np.zeros(len(model.fields)), balance.values):
        at_rest = " But they tend to zero there, so runs can rest on it." if any(not s.any() for s in limits) else ""
        notes.append(f"The kinetics are undefined where all fields are zero, so that state is not listed.{at_rest}")
    return Equilibria(found, counted.doubt is None, [*notes, *cautions], len(counted.continuum) > 0), cautions


def describe(balance: Balance, state: Array) -> Equilibrium:
    """The record of a state that is known to be an equilibrium."""
    kinetics, values = balance.kinetics, balance.values
    named = named_state(kinetics.model, state)
    notes = [
        f"The equilibrium {state_text(named)} lies on a kink of {kink}. Its eigenvalues are those of one side only, "
        "and do not settle its stability."
        for kink in kinetics.kinks(state, values)
    ]
    jacobian = kinetics.jacobian(state, values)
    if np.isfinite(jacobian).all():
        eigenvalues, doubts = local_eigenvalues(jacobian, kinetics.jacobian_sizes(state, values), balance.totals)
        kind = classify(eigenvalues, doubts)
        eigenvalues = np.where(abs(eigenvalues.real) > doubts, eigenvalues, 1j * eigenvalues.imag)
        eigenvalues = ordered(np.concatenate([eigenvalues, np.zeros(len(balance.totals))]))
    else:
        eigenvalues, kind = np.full(len(state), np.nan, complex), "singular"
        notes.append(f"The kinetics have no finite derivative at {state_text(named)}, so it has no eigenvalues.")
    parameters = {symbol.name: value for symbol, value in values.items()}
    return Equilibrium(named, eigenvalues, kind.startswith("stable"), kind, parameters, tuple(notes))


def named_state(model: Model, state: Array) -> dict[str, float]:
    return {symbol.name: float(value) + 0.0 for symbol, value in zip(model.fields, state, strict=True)}


class NoSingleState(KinegenError):
    """There is no coexistence equilibrium, or no obvious choice among several."""


def coexistence(problem: Problem) -> dict[sp.Symbol, float]:
    """The one equilibrium with every density positive; or, of several, the only one that is stable."""
    balance = balance_of(problem)
    counted = census(balance, TIME_LIMIT)
    state = only_coexistence(balance, counted)
    if state is None:
        state = only_stable_coexistence(balance, counted)
    if state is None:
        raise no_single_state(balance, counted)
    return dict(zip(problem.model.fields, state.tolist(), strict=True))


def only_coexistence(balance: Balance, counted: Census) -> Array | None:
    """The equilibrium with every density positive, if there is just one."""
    inside = _coexisting(balance, counted.isolated)
    return inside[0] if len(inside) == 1 and not len(_coexisting(balance, counted.continuum)) else None


def only_stable_coexistence(balance: Balance, counted: Census) -> Array | None:
    """The stable equilibrium with every density positive, if there is just one."""
    stable = [state for state in _coexisting(balance, counted.isolated) if describe(balance, state).stable]
    return stable[0] if len(stable) == 1 and not len(_coexisting(balance, counted.continuum)) else None


def _coexisting(balance: Balance, states: Array) -> Array:
    return states[(states[:, balance.kinetics.is_density] > 0).all(axis=1)]


def no_single_state(balance: Balance, counted: Census) -> NoSingleState:
    """The error that lists what there is to choose from."""
    model, inside = balance.kinetics.model, _coexisting(balance, counted.isolated)
    choose = "Give the values of the one that you mean, with at={...} or in place of steady()."
    if len(_coexisting(balance, counted.continuum)):
        return NoSingleState(f"{_census_cautions(model, counted)[0]} {choose}")
    listed = "; ".join(
        f"({state_text(named_state(model, s), 12)})" for s in (inside if len(inside) else counted.isolated)[:20]
    )
    if len(inside):
        return NoSingleState(f"There are {len(inside)} coexistence equilibria: {listed}. {choose}")
    verdict = "There is no coexistence equilibrium" if counted.doubt is None else "No coexistence equilibrium was found"
    others = f" The equilibria are {listed}." if listed else ""
    return NoSingleState(
        f"{verdict}, with every density positive, at these parameter values.{others} Change the parameters, or give "
        "a state with at={...} or in place of steady()."
    )


def _census_cautions(model: Model, counted: Census) -> list[str]:
    if len(counted.continuum):
        samples = sorted(counted.continuum, key=lambda s: (-np.count_nonzero(s), abs(np.log(abs(s[s != 0]))).sum()))
        through = " and ".join(f"({state_text(named_state(model, state), 4)})" for state in samples[:2])
        return [
            f"Equilibria form a continuum, which includes {through}. Only isolated ones are listed, and that list "
            "may be incomplete."
        ]
    if counted.doubt:
        return [f"The list of equilibria comes from a numerical search and may be incomplete: {counted.doubt}."]
    return []
