"""The growth rates of small waves on a uniform state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.io.display import state_text
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.resolver import Spec, pose
from kinegen.runtime.problem.totals import totals_through

from .balance import Balance
from .equilibria import coexistence, named_state
from .linear import Linearisation, linearise

ROUNDED = 1e-2
"""The imbalance that a state typed to three digits may have."""
SOLVED = 1e-9
"""The imbalance that a computed equilibrium may have at its own parameter values."""


def dispersion(
    model: Spec,
    k: Any,
    at: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    initial: Any = None,
) -> Array:
    """The eigenvalues for a perturbation exp(ikx): a row for each wavenumber, by falling real part.

    `at` is a uniform state, by default the coexistence equilibrium, whose conserved totals `initial` sets.
    """
    linear = linearisation(pose(model, scenario, parameters=parameters, initial=initial, state=at))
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


def linearisation(problem: Problem) -> Linearisation:
    """About the problem's state, or else coexistence. Warns if that is no equilibrium or lies on a kink."""
    model, values, state = problem.model, problem.numbers, problem.uniform_state
    if state is None:
        state = np.array(list(coexistence(problem).values()))
    linear = linearise(Balance(kinetics_of(model), values, totals_through(model, values, state)), state)
    if imbalance(model, state, values) > (SOLVED if problem.state and problem.state.is_exact else ROUNDED):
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


def imbalance(model: Model, state: Array, values: Values) -> float:
    """How far the state is from an equilibrium, allowing that a tiny value may stand for zero."""
    both = np.array([state, np.where(abs(state) < 1e-10 * max(1, abs(state).max()), 0, state)])
    return float(np.nan_to_num(kinetics_of(model).imbalance(both, values), nan=np.inf).min())
