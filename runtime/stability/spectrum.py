"""The eigenvalues of the discretised equations about a steady state."""

from __future__ import annotations

from collections.abc import Mapping
from types import EllipsisType
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.numerics.arrays import Array, ordered
from kinegen.runtime.numerics.rightmost import rightmost
from kinegen.runtime.numerics.similarity import symmetrised
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.resolver import Spec, pose

from .dispersion import ROUNDED
from .equilibria import coexistence, named_state
from .start import state_of

ALL_UP_TO = 2048  # Unknowns. A dense solve of this size takes a few seconds.
FEW = 10  # The eigenvalues given by default beyond that.
_RATE_ROUNDING = 1e-11  # Of the largest term of any rate: what round-off and an iterative solve leave of a zero.


def spectrum(
    model: Spec,
    grid: Grid | EllipsisType | None = ...,
    at: Any = None,
    *,
    count: int | None = None,
    boundary: Mapping[Any, Any] | None = None,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    initial: Any = None,
) -> Array:
    """The eigenvalues of the discretised equations about a steady state, by falling real part.

    All are given up to 2,048 unknowns, and beyond that the rightmost 10, or else `count`.

    `at` is a steady state, uniform or not, in any form that `simulate` takes as `initial`. By default it is the
    coexistence equilibrium, whose conserved totals `initial` sets. The grid, if left out, is that of a run in `at` or
    else the scenario's, and brings its boundary with it. A conjugate pair is never split, so there may be one more.
    """
    if count is not None and (isinstance(count, bool) or not isinstance(count, (int, np.integer)) or count < 1):
        raise KinegenError(f"count is the number of eigenvalues, a whole number from 1 up; it is {count!r}.")
    problem = pose(model, scenario, grid=grid, boundary=boundary, parameters=parameters, initial=initial, state=at)
    operator = operator_of(problem)
    if operator.depends_on_time:
        raise KinegenError("The system depends on t, so eigenvalues do not tell its stability. Use kinegen.lyapunov.")
    state = _state(operator, coexistence(problem) if problem.state is None else problem.state.fields)
    return eigenvalues_at(operator, state, count)


def eigenvalues_at(operator: Operator, state: Array, count: int | None = None) -> Array:
    """The eigenvalues of any operator's Jacobian at a state, in the order and number that `spectrum` gives.

    With drift the eigenvalues are very sensitive to round-off, so a similarity first makes the matrix as nearly
    symmetric as it can be.
    """
    matrix = _linearised(operator, state)
    if operator.drifts:
        matrix = symmetrised(matrix)[0]
    return _eigenvalues(matrix, count)


def _state(operator: Operator, given: Mapping[sp.Symbol, Any]) -> Array:
    """The state with these values, with a warning if it is uniform and lies on a kink of the equations."""
    is_uniform = all(isinstance(value, (int, float)) for value in (*given.values(), *operator.values.values()))
    if is_uniform:
        _warn_of_kinks(operator, np.array([given[field] for field in operator.model.fields], float))
    return state_of(operator, given)


def _warn_of_kinks(operator: Operator, uniform: Array) -> None:
    try:
        kinks = kinetics_of(operator.model).kinks(uniform, operator.values, transport=operator.domain.ndim > 0)
    except (KinegenError, KeyError):  # The equations vary in space, so the state is on no kink as a whole.
        return
    for kink in kinks:
        warn(
            f"The state {named_state(operator.model, uniform)} lies on a kink of {kink}. Its eigenvalues are those of "
            "one side only, and do not settle its stability."
        )


def _linearised(operator: Operator, state: Array) -> Any:
    """The Jacobian among the entries that have mass, with a warning if the state is not at rest."""
    active = np.flatnonzero(operator.mass)
    matrix = operator.jacobian(state)[active][:, active]
    rate = operator.rate(state)[active]
    if not (np.isfinite(matrix.data).all() and np.isfinite(rate).all()):
        raise KinegenError(
            "The equations have no finite derivative at this state, so they cannot be linearised there. Choose "
            "another with at=, or guard the term that divides by zero with Piecewise."
        )
    _warn_if_not_steady(operator, active, state[active], rate, matrix)
    return matrix


def _warn_if_not_steady(operator: Operator, active: NDArray[np.intp], state: Array, rate: Array, matrix: Any) -> None:
    """Compare each component's rate with the terms that should cancel in it. The arrays hold the active entries.

    The Jacobian times one component of the state stands for the size of the terms in that component.
    """
    components, cells = np.divmod(active, operator.domain.cells)
    present = np.unique(components)
    terms = sum(abs(matrix @ np.where(components == component, state, 0)) for component in present)
    rounding = _RATE_ROUNDING * (abs(matrix) @ abs(state)).max(initial=0)
    for component in present:
        is_own = components == component
        speeds = np.where(is_own, abs(rate), 0)
        if speeds.max() > ROUNDED * np.max(terms, where=is_own, initial=0) + rounding:
            field, _ = operator.components[component]
            place = operator.domain.place(int(cells[speeds.argmax()]))
            warn(
                f"The state is not steady: {field} has the rate {speeds.max():.3g}{place}. "
                "Its eigenvalues are then not growth rates. Check it against the parameters and the boundary."
            )
            return


def _eigenvalues(matrix: Any, count: int | None) -> Array:
    """All eigenvalues by the dense QR algorithm, or the rightmost by a search with Arnoldi's method."""
    n = matrix.shape[0]
    if count is None:
        count = n if n <= ALL_UP_TO else FEW
    wanted = min(n, count)
    vectors = min(n, 3 * wanted + 200)  # A generous count of those that the search holds at once.
    require_memory(24.0 * n * vectors, f"{wanted:,} eigenvalues", "Ask for fewer with count=.")
    if wanted == n:
        return ordered(np.linalg.eigvals(matrix.toarray()))
    found = rightmost(matrix, wanted)
    if not found.established:
        warn(
            f"These may not be the rightmost {wanted} eigenvalues: {found.doubt}. Ask for fewer, or for all with "
            f"count={n}."
        )
    return ordered(found.eigenvalues)
