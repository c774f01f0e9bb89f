"""The problem of a run, put on other cells."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.grid import SPECTRAL, Grid
from kinegen.codegen.language.operators import AXES, VectorField
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.choice import operator_on
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.domain import Domain
from kinegen.runtime.problem.inputs import landscape
from kinegen.runtime.problem.releases import by_release, release_shares

from .cut_cells import with_cut_cells_averaged
from .features import SAMPLES, Features, displacement
from .survey import Survey
from .transfer import by_means, by_splines, by_waves, containing_cells, point_by_splines, shortest_waves

_FEWEST_PARTS = 4  # Along each axis, into which a cell is split to average a formula.
_MOST_SAMPLES = 2**21  # In all, unless that leaves fewer than two parts.
_OVERSAMPLING = {1: 8.0, 2: 1.5, 3: 1.0}  # Along each axis, of the coarser sampling from which modes are found.
_NEGLIGIBLE_ALIAS = 1e-4  # As a share of the accuracy times a field's range.


def operator_with(survey: Survey, cells: tuple[int, ...], space: str) -> Operator:
    """The run's operator on these cells. A map is constant in each given cell, and a formula is evaluated afresh."""
    given = survey.plan.operator
    domain = _domain(survey, cells, space)
    values = {symbol: _value(survey, symbol, domain) for symbol in given.values}
    for symbol, features in survey.landscapes.items():
        if features.is_curved or features.is_rough:
            values[symbol] = _averaged_landscape(survey, symbol, domain)
    return operator_on(given.model, domain, values, given.walls, given.threads)


def state_for(survey: Survey, operator: Operator) -> Array:
    """The starting state of an operator from `operator_with`."""
    domain = operator.domain
    state = _sampled(survey, domain)
    if domain.is_spectral:
        return _projected(survey, domain, state).ravel()
    for n, part in enumerate(survey.start.parts):
        may_spread = survey.diffuses[n] and domain.habitat is None
        # A plain mean would move a point release to the nearest centre.
        if _needs_averaging(survey, n, domain.shape) and (may_spread or not _is_point_release(part)):
            state[n] = _averaged_start(survey, n, domain, may_spread)
    return state.ravel()


def is_sine(operator: Operator, component: int, axis: int) -> bool:
    """Whether a component is a sum of sines along an axis, which is counted from the end."""
    field, direction = operator.components[component]
    return isinstance(field, VectorField) and direction == axis + operator.domain.ndim


def _domain(survey: Survey, cells: tuple[int, ...], space: str) -> Domain:
    grid = Grid(survey.grid.bounds, cells, survey.grid.periodic, space=space)
    given = survey.plan.operator.domain.habitat
    if given is None:
        return Domain(grid)
    if not isinstance(survey.grid.mask, sp.Basic):
        return Domain(grid, containing_cells(given, cells))
    habitat = np.array(Domain(grid).evaluate(survey.grid.mask, survey.numbers, "The mask"), bool)
    # Where a given centre lies on the very coast, rounding must not decide otherwise than it did before.
    habitat[tuple(slice(n // m // 2, None, n // m) for n, m in zip(cells, given.shape, strict=True))] = given
    return Domain(grid, habitat)


def _value(survey: Survey, symbol: sp.Symbol, domain: Domain) -> Any:
    if symbol in survey.plan.formulas:
        return landscape(symbol, survey.plan.formulas[symbol], survey.numbers, domain, None)
    value = survey.plan.operator.values[symbol]
    if not isinstance(value, np.ndarray):
        return value
    habitat = survey.plan.operator.domain.habitat
    if habitat is not None and isinstance(survey.grid.mask, sp.Basic):  # The true coast cuts cells that have no value.
        from scipy.ndimage import distance_transform_edt

        value = value[tuple(distance_transform_edt(~habitat, return_distances=False, return_indices=True))]
    return domain.checked(containing_cells(value, domain.shape), f"The parameter {symbol}")


def _oversampled(survey: Survey, domain: Domain, features: Features) -> Domain:
    """The domain with each cell split. All rungs split alike, so that the error of sampling falls as theirs does."""
    assert domain.grid is not None
    needed = [SAMPLES[domain.ndim] if features.is_rough else 2 * cells for cells in features.cells]
    wanted = max(
        _FEWEST_PARTS, *(math.ceil(n / first) for n, first in zip(needed, survey.volume_cells(0), strict=True))
    )
    parts = max(2, min(wanted, int((_MOST_SAMPLES / domain.cells) ** (1 / domain.ndim))))
    cells = tuple(parts * n for n in domain.shape)
    habitat = None if domain.habitat is None else containing_cells(domain.habitat, cells)
    return Domain(replace(domain.grid, cells=cells), habitat)


def _averaged_landscape(survey: Survey, symbol: sp.Symbol, domain: Domain) -> Array:
    """The mean over each cell. A diffusivity's is harmonic, so that a thin barrier keeps its resistance."""
    model = survey.plan.operator.model
    formula = survey.plan.formulas[symbol]
    fine = _oversampled(survey, domain, survey.landscapes[symbol])
    values = _value(survey, symbol, fine)
    in_reactions = any(symbol in symbols_in(reaction) for reaction in model.parsed.reactions.values())
    in_diffusion = any(symbol in symbols_in(diffusivity) for diffusivity in model.diffusivities.values())
    power = -1 if in_diffusion and not in_reactions and values.min() >= 0 else 1
    with np.errstate(divide="ignore", over="ignore"):
        powered = sp.Pow(formula, power, evaluate=False)
        values = with_cut_cells_averaged(values**power, powered, fine, survey.numbers, survey.accuracy)
        for axis, cells in enumerate(domain.shape, -domain.ndim):
            values = by_means(values, axis, cells)
        return values**power


def _averaged_start(survey: Survey, n: int, domain: Domain, may_spread: bool) -> Array:
    """A component's mean over each cell or, if it may spread to the neighbours, its mean under a spline."""
    part = survey.start.parts[n]
    fine = _oversampled(survey, domain, survey.initial[n])
    known = _known(survey, fine)
    total = np.zeros(domain.shape)
    for deltas, factor in (by_release(part, "A start") if _is_point_release(part) else {(): part}).items():
        term = sp.Mul(factor, *deltas) if deltas else factor
        values = survey.start.with_part(n, term).on(fine, known)[n]
        if isinstance(term, sp.Expr) and not deltas:
            values = with_cut_cells_averaged(values, term, fine, known, survey.accuracy)
        places = release_shares(deltas, known, fine, "A start")[1] if deltas else {}
        for axis, (cells, periodic) in enumerate(zip(domain.shape, domain.periodic, strict=True)):
            if AXES[axis] in places:
                low, high = survey.grid.bounds[axis]
                shares = point_by_splines((places[AXES[axis]] - low) / (high - low), cells, periodic)
                values = np.moveaxis(np.multiply.outer(cells * shares, values.mean(axis)), 0, axis)
            elif may_spread:
                values = by_splines(values, axis - domain.ndim, cells, periodic)
            else:
                values = by_means(values, axis - domain.ndim, cells)
        total += values
    return total


def _known(survey: Survey, domain: Domain) -> dict[sp.Symbol, Any]:
    """The parameters and the draws of noise that the initial values use."""
    used = {symbol for part in survey.start.parts if isinstance(part, sp.Basic) for symbol in symbols_in(part)}
    values = {symbol: _value(survey, symbol, domain) for symbol in survey.plan.operator.values.keys() & used}
    return values | {symbol: containing_cells(draw, domain.shape) for symbol, draw in survey.start.draws.items()}


def _sampled(survey: Survey, domain: Domain) -> Array:
    return survey.start.on(domain, _known(survey, domain))


def _needs_averaging(survey: Survey, n: int, cells: tuple[int, ...]) -> bool:
    """Whether the centres would misrepresent a component. The first rung decides, so that all are treated alike."""
    field, _ = survey.plan.operator.components[n]
    features: Features = survey.initial[n]
    if isinstance(field, VectorField) or (survey.is_still[n] and not _is_point_release(survey.start.parts[n])):
        return False
    first = survey.volume_cells(0)
    is_narrow = any(needed > count for needed, count in zip(features.cells, first, strict=True))
    is_off_faces = any(
        displacement(*pair) for counts in (first, cells) for pair in zip(features.jumps, counts, strict=True)
    )
    return features.is_curved or features.is_rough or is_narrow or is_off_faces


def _is_point_release(part: Any) -> bool:
    return isinstance(part, sp.Basic) and part.has(sp.DiracDelta)


def _projected(survey: Survey, domain: Domain, state: Array) -> Array:
    """The data's own first modes. Those of its values at the centres also hold aliases of all the shorter waves.

    After a jump, or a slope at a wall, those aliases fall only as the square of the spacing. So the modes are found
    from two finer samplings, and extrapolated.
    """
    assert domain.grid is not None
    operator = survey.plan.operator
    axes = list(enumerate(domain.periodic, -domain.ndim))
    has_aliases = survey.everything.has_jumps or survey.is_tied
    for n, values in enumerate(state):
        negligible = _NEGLIGIBLE_ALIAS * survey.accuracy * np.ptp(values)
        tails = [shortest_waves(values, axis, wraps, is_sine(operator, n, axis))[1].max() for axis, wraps in axes]
        has_aliases |= 0 < negligible < max(tails)
    if not has_aliases:
        return state

    units = [unit or 1 for unit in survey.units]
    coarser = [u * math.ceil(_OVERSAMPLING[domain.ndim] * n / u) for n, u in zip(domain.shape, units, strict=True)]
    projected = np.zeros_like(state)
    for factor, weight in ((1, -1 / 3), (2, 4 / 3)):
        samples = _sampled(survey, _domain(survey, tuple(factor * n for n in coarser), SPECTRAL))
        for n, values in enumerate(samples):
            for axis, wraps in axes:
                values = by_waves(values, axis, domain.shape[axis], wraps, is_sine(operator, n, axis))
            projected[n] += weight * values
    return projected
