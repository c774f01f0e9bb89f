"""The eigenvalues of the discretised equations about a steady state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import EllipsisType
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.numerics.arrays import Array, ordered
from kinegen.runtime.numerics.matrix_free import rightmost_by_products
from kinegen.runtime.numerics.rightmost import Rightmost, leading, rightmost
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
_FEW_AMONG = 0.1  # For a greater share of the eigenvalues than this, no search beats finding them all.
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
    size = int(np.count_nonzero(operator.mass))
    if count is None:
        count = size if size <= ALL_UP_TO else FEW
    count = min(size, count)
    vectors = min(size, 3 * count + 200)  # A generous count of those that a search holds at once.
    require_memory(24.0 * size * vectors, f"{count:,} eigenvalues", "Ask for fewer with count=.")
    if operator.couples_all_cells:
        return _of_dense_jacobian(operator, state, count)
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
    _check_state(operator, state, matrix.__matmul__, abs(matrix) @ abs(state[active]))
    return matrix


def _check_state(operator: Operator, state: Array, times: Callable[[Array], Array], term_sizes: Array) -> None:
    """Refuse a state that has no linearisation, and compare each component's rate with the terms that cancel in it.

    `times` multiplies the entries that have mass by the Jacobian. Its product with one component of the state stands
    for the terms in that component. `term_sizes` counts the terms that cancel within such a product too.
    """
    active = np.flatnonzero(operator.mass)
    rate = operator.rate(state)[active]
    if not (np.isfinite(term_sizes).all() and np.isfinite(rate).all()):
        raise KinegenError(
            "The equations have no finite derivative at this state, so they cannot be linearised there. Choose "
            "another with at=, or guard the term that divides by zero with Piecewise."
        )
    components, cells = np.divmod(active, operator.domain.cells)
    present = np.unique(components)
    terms = sum(abs(times(np.where(components == component, state[active], 0))) for component in present)
    rounding = _RATE_ROUNDING * term_sizes.max(initial=0)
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


def _eigenvalues(matrix: Any, count: int) -> Array:
    """All eigenvalues by the dense QR algorithm, or the rightmost by a search with Arnoldi's method."""
    if count == matrix.shape[0]:
        return ordered(np.linalg.eigvals(matrix.toarray()))
    return _reported(rightmost(matrix, count), count, matrix.shape[0])


def _of_dense_jacobian(operator: Operator, state: Array, count: int) -> Array:
    """For an operator that couples all cells: from a sparse equivalent, the whole matrix, or products with it."""
    times = operator.jacobian_products(state)
    signs = np.random.default_rng(0).choice([-1, 1], operator.size)  # They keep the terms from cancelling.
    _check_state(operator, state, times, abs(times(signs * state)))
    if operator.size <= ALL_UP_TO or count > _FEW_AMONG * operator.size:
        eigenvalues = np.linalg.eigvals(operator.jacobian(state).toarray())
        return leading(eigenvalues, np.empty((0, operator.size)), count, np.inf)[0]
    if (matrix := operator.sparse_equivalent(state)) is not None:
        return _eigenvalues(matrix, count)
    return _reported(rightmost_by_products(times, operator.size, count), count, operator.size)


def _reported(found: Rightmost, count: int, size: int) -> Array:
    if not found.established:
        warn(
            f"These may not be the rightmost {count} eigenvalues: {found.doubt}. Ask for fewer, or for all with "
            f"count={size}."
        )
    return ordered(found.eigenvalues)
