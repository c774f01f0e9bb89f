"""The compiled Jacobian against differences of the compiled right-hand side."""

from __future__ import annotations

import numpy as np

from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.stencil import System

from .case import Case, spread
from .findings import UNCHECKED, Finding, compared, worst

TOLERANCE = 1e-6
_STEPS = 10.0 ** -np.arange(2, 8)  # As shares of each value.
_ROUNDING = 8 * np.finfo(float).eps


def check_jacobian(case: Case) -> Finding:
    """At rough random states, along a random direction in each component, and row by row."""
    system, chance = case.system, np.random.default_rng(0)
    draws = 1 if case.ndim else 8
    found = []
    for centre in case.centres * draws:
        sizes = np.repeat(spread(system, centre, vectors_along_x=False), system.domain.cells)
        state = sizes * chance.uniform(0.6, 1.4, system.size) * system.active
        if case.model.parsed.vectors:
            is_vector = np.repeat([f in case.model.parsed.vectors for f, _ in system.components], system.domain.cells)
            state[is_vector] *= chance.choice([-1, 1], is_vector.sum())
        with np.errstate(all="ignore"):
            found += _at(system, state, chance.uniform(0, case.problem.settings.until or 1), chance)
    if not found:
        return Finding("jacobian", UNCHECKED, "the rate is not finite and smooth at any of the states that were tried")
    return worst(found)


def _at(system: System, state: Array, time: float, chance: np.random.Generator) -> list[Finding]:
    jacobian, cells, found = system.jacobian(state, time), system.domain.cells, []
    terms = np.nan_to_num(abs(jacobian) @ abs(state), posinf=0) + abs(system.rate(state, time))
    for column, (field, _) in enumerate(system.components):
        direction = state * chance.uniform(0.5, 1, system.size) * chance.choice([-1, 1], system.size)
        direction[np.arange(system.size) // cells != column] = 0
        slope, doubt = _differences(system, state, time, direction, _ROUNDING * terms)
        size = np.fmax(abs(jacobian) @ abs(direction), abs(slope))
        rows = np.flatnonzero(system.active & np.isfinite(slope) & (doubt <= 1e-4 * terms))
        if len(rows):
            errors = abs(jacobian @ direction - slope)[rows] / (size + 10 * doubt / TOLERANCE + 1e-300)[rows]
            row, cell = divmod(int(rows[errors.argmax()]), cells)
            where = f"the rate of {system.components[row][0]} by {field}{system.domain.place(cell)}"
            found.append(compared("jacobian", errors.max(), TOLERANCE, f"against differences, worst in {where}"))
    return found


def _differences(system: System, state: Array, time: float, direction: Array, noise: Array) -> tuple[Array, Array]:
    """The derivative and its doubt, each row from the step that suits it: a long one may cross a kink."""
    best, least = np.full(system.size, np.nan), np.full(system.size, np.inf)
    here = system.rate(state, time)
    for step in _STEPS:
        far_back, back, on, far_on = (system.rate(state + n * step * direction, time) - here for n in (-2, -1, 1, 2))
        narrow, wide = (on - back) / (2 * step), (far_on - far_back) / (4 * step)
        # The odd differences miss a corner right at the state, which the even ones show.
        doubt = abs(narrow - wide) + (abs(far_on + far_back - 4 * (on + back)) + noise) / step
        best, least = np.where(doubt < least, (4 * narrow - wide) / 3, best), np.fmin(doubt, least)
    return best, least
