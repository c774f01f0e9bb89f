"""The growth rates of small waves on a uniform state."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.io.display import state_text
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.specs import as_model
from kinegen.runtime.problem.totals import totals_through
from kinegen.runtime.problem.values import uniform_values

from .balance import Balance
from .equilibria import Equilibrium, coexistence, named_state
from .linear import Linearisation, linearise

At = Equilibrium | Mapping[Any, Any] | None
ROUNDED = 1e-2
"""The imbalance that a state typed to three digits may have."""


def dispersion(
    model: Model | str | os.PathLike[str],
    k: Any,
    at: At = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
) -> Array:
    """The eigenvalues for a perturbation exp(ikx): a row for each wavenumber, by falling real part."""
    linear = linearisation(as_model(model), at, parameters, scenario)
    with np.errstate(all="ignore"):
        wavenumbers = as_wavenumbers(k)
        if not np.isfinite(linear.matrices(abs(wavenumbers).max(initial=0))).all():
            raise KinegenError(f"The wavenumber {abs(wavenumbers).max():g} is too large: its square overflows.")
    return linear.eigenvalues(wavenumbers)


def as_wavenumbers(k: Any) -> Array:
    try:
        wavenumbers = np.atleast_1d(np.asarray(k, complex))
    except (TypeError, ValueError):
        wavenumbers = np.array([np.nan])
    if wavenumbers.ndim != 1 or not np.isfinite(wavenumbers).all() or wavenumbers.imag.any():
        raise KinegenError("k is a wavenumber or a flat list of them, each a finite real number.")
    return wavenumbers.real


def linearisation(model: Model, at: At, parameters: Mapping[Any, Any] | None, scenario: str | None) -> Linearisation:
    """About the state that `at` names, with a warning if that is no equilibrium or lies on a kink."""
    values, kinetics = values_for(model, at, parameters, scenario), kinetics_of(model)
    state = np.array(list(coexistence(model, values, scenario).values())) if at is None else given_state(model, at)
    linear = linearise(Balance(kinetics, values, totals_through(model, values, state)), state)
    if imbalance(model, state, values) > (1e-9 if isinstance(at, Equilibrium) else ROUNDED):
        warn(
            f"The state {state_text(named_state(model, state))} is not an equilibrium at these parameter values, so "
            "its eigenvalues are not growth rates. Take one from kinegen.equilibria, with the same parameters."
        )
    warn_of_kinks(linear)
    return linear


def warn_of_kinks(linear: Linearisation) -> None:
    for kink in linear.balance.kinetics.kinks(linear.state, linear.balance.values, transport=True):
        warn(
            f"The state {state_text(named_state(linear.model, linear.state))} lies on a kink of {kink}. Its "
            "eigenvalues are those of one side only, and do not settle its stability."
        )


def values_for(model: Model, at: At, parameters: Mapping[Any, Any] | None, scenario: str | None) -> Values:
    """An `Equilibrium` brings the values at which it was found, unless a scenario is named."""
    own = at.parameters if isinstance(at, Equilibrium) and scenario is None else {}
    inherited = {symbol: own[symbol.name] for symbol in model.parameters if symbol.name in own}
    return uniform_values(model, {**inherited, **model.parsed.by_parameter(parameters)}, scenario)


def given_state(model: Model, at: Equilibrium | Mapping[Any, Any]) -> Array:
    """A vector field that is left out is at rest."""
    given = dict.fromkeys(model.parsed.vectors, 0.0) | model.parsed.by_field(
        at.state if isinstance(at, Equilibrium) else at, "at"
    )
    state = []
    for field in model.fields:
        if field not in given:
            raise KinegenError(f"at has no value for {field.name}. Give one for every field, or pass an Equilibrium.")
        try:
            state.append(float(given[field]))
        except (TypeError, ValueError):
            state.append(np.nan)
        if not np.isfinite(state[-1]) or (field in model.parsed.densities and state[-1] < 0):
            kind = (
                "a density, so it takes a number that is not negative"
                if field in model.parsed.densities
                else "a number"
            )
            raise KinegenError(f"In at, {field.name} is {kind}; it was given {given[field]!r}.")
    return np.array(state)


def imbalance(model: Model, state: Array, values: Values) -> float:
    """How far the state is from an equilibrium, allowing that a tiny value may stand for zero."""
    both = np.array([state, np.where(abs(state) < 1e-10 * max(1, abs(state).max()), 0, state)])
    return float(np.nan_to_num(kinetics_of(model).imbalance(both, values), nan=np.inf).min())
