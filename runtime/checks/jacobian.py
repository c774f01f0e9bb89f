"""The compiled Jacobian against differences of the compiled right-hand side."""

from __future__ import annotations

import numpy as np

from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator

from .case import Case, spread
from .findings import UNCHECKED, Finding, compared, worst

TOLERANCE = 1e-6  # Differences keep some ten digits where all is smooth, and fewer near a kink.
_STEPS = 10.0 ** -np.arange(2, 8)  # As shares of each value.
_ROUNDING = 8 * np.finfo(float).eps
_USABLE = 1e-4  # A difference says nothing if its error bound is a greater share of the terms of its row.
_SAFETY = 10  # That bound is an estimate, so a row passes within this many of it.


def check_jacobian(case: Case) -> Finding:
    """Compare the two at rough random states, along a random direction in each component, and row by row."""
    operator = case.operator
    rng = np.random.default_rng(0)
    draws = 1 if case.ndim else 8  # On a grid, each cell is a draw of its own.
    found = []
    for centre in case.centres * draws:
        sizes = np.repeat(spread(operator, centre, vectors_along_x=False), operator.domain.cells)
        state = sizes * rng.uniform(0.6, 1.4, operator.size) * operator.layout.active
        if case.model.parsed.vectors:
            is_vector = np.repeat(
                [f in case.model.parsed.vectors for f, _ in operator.components], operator.domain.cells
            )
            state[is_vector] *= rng.choice([-1, 1], is_vector.sum())
        with np.errstate(all="ignore"):
            found += _at(operator, state, rng.uniform(0, case.problem.settings.until or 1), rng)
    if not found:
        return Finding("jacobian", UNCHECKED, "the rate is not finite and smooth at any of the states that were tried")
    return worst(found)


def _at(operator: Operator, state: Array, time: float, rng: np.random.Generator) -> list[Finding]:
    """A finding for each column of components in which some row can be differenced."""
    jacobian = operator.jacobian(state, time)
    cells = operator.domain.cells
    found = []
    terms = np.nan_to_num(abs(jacobian) @ abs(state), posinf=0) + abs(operator.rate(state, time))
    for column, (field, _) in enumerate(operator.components):
        direction = state * rng.uniform(0.5, 1, operator.size) * rng.choice([-1, 1], operator.size)
        direction[np.arange(operator.size) // cells != column] = 0
        slope, error_bound = _differences(operator, state, time, direction, _ROUNDING * terms)
        size = np.fmax(abs(jacobian) @ abs(direction), abs(slope))
        rows = np.flatnonzero(operator.layout.active & np.isfinite(slope) & (error_bound <= _USABLE * terms))
        if len(rows):
            errors = abs(jacobian @ direction - slope)[rows] / (size + _SAFETY * error_bound / TOLERANCE + 1e-300)[rows]
            row, cell = divmod(int(rows[errors.argmax()]), cells)
            where = f"the rate of {operator.components[row][0]} by {field}{operator.domain.place(cell)}"
            found.append(compared("jacobian", errors.max(), TOLERANCE, f"against differences, worst in {where}"))
    return found


def _differences(operator: Operator, state: Array, time: float, direction: Array, noise: Array) -> tuple[Array, Array]:
    """The derivative along a direction, and its error bound, by central differences and Richardson's extrapolation.

    Each row comes from the step that suits it: a long one may cross a kink, and a short one is lost in the `noise`.
    """
    best = np.full(operator.size, np.nan)
    least_bound = np.full(operator.size, np.inf)
    here = operator.rate(state, time)
    for step in _STEPS:
        far_back, back, on, far_on = (operator.rate(state + n * step * direction, time) - here for n in (-2, -1, 1, 2))
        narrow = (on - back) / (2 * step)
        wide = (far_on - far_back) / (4 * step)
        # The odd differences miss a corner right at the state, which the even ones show.
        error_bound = abs(narrow - wide) + (abs(far_on + far_back - 4 * (on + back)) + noise) / step
        best = np.where(error_bound < least_bound, (4 * narrow - wide) / 3, best)
        least_bound = np.fmin(error_bound, least_bound)
    return best, least_bound
