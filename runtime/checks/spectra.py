"""The compiled Jacobian at a uniform state against the dispersion relation."""

from __future__ import annotations

import math
from itertools import product
from typing import Any

import numpy as np

from kinegen.codegen.language.grid import Grid
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator

from .case import spread
from .findings import FAILED, PASSED, Finding, compared
from .symbol import Theory

TOLERANCE = 1e-9  # Both sides are exact but for rounding, which a dense eigensolver magnifies.
ORDER, ORDER_TOLERANCE = 2, 0.1
_CELLS = ((), (16,), (6, 5), (4, 3, 3))  # By dimension. Unequal sides show an axis that was taken for another.
_ODD_CELLS = ((), (15,), (7, 5), (5, 3, 3))  # An even ring has a shortest wave, whose spectral derivative is a choice.
_REFINEMENTS = (32, 64, 128, 256, 512)
# Tried only while the order falls short: a drift's error of third order can cancel part of one of second order.
_FURTHER_REFINEMENTS = (1024, 2048, 4096, 8192, 16384)
_SPECTRAL_REFINEMENTS = (32, 64)  # A wave is exact on any grid that holds it, and these Jacobians are dense.
_ROUNDING = 64 * np.finfo(float).eps
_CLEAR_OF_ROUNDING = 100  # A gap of this many rounding errors is truncation error, to within 1%.
_SAFETY = 10  # Sensitivities come from a few random trials, and may fall short by this factor.
# An entry is judged against its own size, plus these shares of the terms that cancel in it and of its row's largest.
_SHARE_OF_TERMS = 1e-3
_SHARE_OF_ROW = 1e-5


def check_spectrum(theory: Theory) -> Finding:
    """Compare every eigenvalue on a periodic grid, and between closed walls where those too have plain modes.

    Each mode's matrix is compared entry by entry as well, since a slow rate is lost among the eigenvalues of fast ones.
    """
    cells = (_ODD_CELLS if theory.case.is_spectral else _CELLS)[theory.case.ndim]
    bounds = [(0, 2 * math.pi / theory.wavenumber / (1 + 0.3 * axis)) for axis in range(len(cells))]
    grids = [Grid(bounds, cells, periodic=True) if cells else None]
    if cells and not theory.linear.drift_axes:
        grids.append(Grid(bounds, cells, periodic=False))
    errors = []
    count = 0
    for grid in grids:
        operator = theory.case.uniform_operator(grid)
        errors += _errors_on(theory, operator, cells, periodic=grid is None or all(grid.periodic))
        count += int(operator.layout.active.sum())
    source = "the dispersion relation" if cells else "the symbolic Jacobian"
    return compared("spectrum", np.max(errors), TOLERANCE, f"{count} eigenvalues against {source} at {theory.place}")


def _errors_on(theory: Theory, operator: Operator, cells: tuple[int, ...], periodic: bool) -> list[float]:
    """The error in the eigenvalues of one operator, and if it is periodic, in the entries for each of its modes."""
    jacobian = _jacobian(theory, operator)
    widths = _widths(operator)
    errors = []
    blocks = []
    for mode in product(*(_half_waves(operator, n, periodic) for n in cells)):
        wavevector = np.array(mode) * (2 if periodic else 1) * math.pi / (widths * cells)
        matrix = theory.matrix(wavevector, widths)
        if periodic:
            errors.append(_entry_error(theory, operator, jacobian, wavevector, matrix))
        vectors = operator.model.parsed.vectors
        kept = [periodic or _fits_walls(mode, cells, axis if f in vectors else None) for f, axis in operator.components]
        blocks.append(_in_own_units(theory, matrix)[np.ix_(kept, kept)])
    scales = np.repeat(theory.scales, operator.domain.cells)
    dense = (jacobian.toarray() * scales / scales[:, None])[np.ix_(operator.layout.active, operator.layout.active)]
    return [*errors, _eigenvalue_error(theory, dense, blocks)]


def _half_waves(operator: Operator, cells: int, periodic: bool) -> range:
    """The numbers of the modes of one axis. On a ring they count whole waves, and either sign."""
    if periodic:
        return range(-((cells - 1) // 2), cells // 2 + 1)
    return range(cells + operator.domain.is_spectral)


def _fits_walls(mode: tuple[int, ...], cells: tuple[int, ...], sine_axis: int | None) -> bool:
    """Whether the mode is not zero in every cell. A vector's component is a sine along its own axis."""
    return all(m > 0 if axis == sine_axis else m < n for axis, (m, n) in enumerate(zip(mode, cells, strict=True)))


def check_convergence(theory: Theory) -> Finding:
    """Find the order at which the eigenvalues of one wave along x approach those of the continuous equations."""
    k = theory.wavenumber
    errors: list[float] = []
    along_x = [axis == 0 for _, axis in theory.case.operator.components]
    exact = theory.linear.eigenvalues(np.array(k))
    refinements = _REFINEMENTS + (_FURTHER_REFINEMENTS if theory.drifts else ())
    for cells in _SPECTRAL_REFINEMENTS if theory.case.is_spectral else refinements:
        if cells in _FURTHER_REFINEMENTS and _order(errors) >= ORDER - ORDER_TOLERANCE:
            break
        operator = theory.case.uniform_operator(one_wave(theory, k, cells))
        jacobian = _jacobian(theory, operator)
        waves = waves_of(operator, k * np.eye(theory.case.ndim)[0])
        block = np.array([(_response(jacobian, waves, n) / waves).mean(axis=1) for n in range(len(waves))]).T
        if not np.isfinite(block).all():
            return Finding("convergence", FAILED, f"the compiled Jacobian is not finite at {theory.place}")
        block = _in_own_units(theory, block)[np.ix_(along_x, along_x)]
        gaps, columns = _matched(np.linalg.eigvals(block), exact)
        stiffness = abs(theory.transport.diffusion).max() * (cells * k / math.pi) ** 2
        noise = _sensitivity(block, (abs(block).max() + stiffness) * (block != 0), exact)[columns]
        if (gaps <= _CLEAR_OF_ROUNDING * noise).all():
            break
        errors.append(gaps[gaps > _CLEAR_OF_ROUNDING * noise].max())
    where = f"at k = {k:.4g} and {theory.place}"
    if len(errors) < 2:
        return Finding("convergence", PASSED, f"equal to the continuous eigenvalues within rounding, {where}")
    order = _order(errors)
    status = PASSED if order >= ORDER - ORDER_TOLERANCE else FAILED
    return Finding("convergence", status, f"order {order:.3f} towards the continuous eigenvalues, {where}")


def _order(errors: list[float]) -> float:
    """That of the last refinement. If it is still rising, its limit, whose distance halves with each refinement."""
    orders = -np.diff(np.log2(errors))
    is_rising = len(orders) > 1 and orders[-2] < orders[-1] < ORDER
    return float(min(2 * orders[-1] - orders[-2], ORDER) if is_rising else orders[-1])


def one_wave(theory: Theory, k: float, cells: int) -> Grid:
    """A periodic grid that holds one wavelength along x in that many cells."""
    ndim = theory.case.ndim
    return Grid([(0, 2 * math.pi / k)] * ndim, [cells, 3, 3][:ndim], periodic=True)


def waves_of(operator: Operator, wavevector: Array) -> Array:
    """exp(ik.x) where each component is held, a row for each."""
    widths = _widths(operator)
    cells = np.indices(operator.domain.shape).reshape(len(wavevector), operator.domain.cells)
    phases = (wavevector * widths) @ (cells + 0.5)
    halves = wavevector * widths / 2 * operator.domain.is_staggered
    ahead = [
        halves[axis] if f in operator.model.parsed.vectors and len(halves) else 0 for f, axis in operator.components
    ]
    return np.exp(1j * (phases + np.array(ahead)[:, None]))


def _widths(operator: Operator) -> Array:
    return np.array(operator.domain.grid.spacing if operator.domain.grid else ())


def _jacobian(theory: Theory, operator: Operator) -> Any:
    return operator.jacobian(np.repeat(spread(operator, theory.state), operator.domain.cells) * operator.layout.active)


def _response(jacobian: Any, waves: Array, component: int) -> Array:
    """The Jacobian times a wave in one component alone."""
    alone = np.zeros_like(waves)
    alone[component] = waves[component]
    return (jacobian @ alone.ravel()).reshape(waves.shape)


def _in_own_units(theory: Theory, matrix: Array) -> Array:
    """The matrix with each component in units of its own size."""
    return matrix * theory.scales / theory.scales[:, None]


def _entry_error(theory: Theory, operator: Operator, jacobian: Any, wavevector: Array, matrix: Array) -> float:
    """The largest relative gap between a mode's matrix and what the compiled Jacobian does to that mode."""
    waves = waves_of(operator, wavevector)
    columns = range(len(matrix))
    gaps = np.array([abs(_response(jacobian, waves, n) / waves - matrix[:, [n]]).max(axis=1) for n in columns]).T
    sizes = np.array([_response(abs(jacobian), abs(waves), n).max(axis=1) for n in columns]).T
    sizes = _in_own_units(theory, np.maximum(sizes, abs(matrix)) + _SHARE_OF_TERMS * theory.term_sizes)
    sizes = sizes + _SHARE_OF_ROW * sizes.max(axis=1, keepdims=True)
    return float((_in_own_units(theory, gaps) / (sizes + 1e-300)).max())


def _eigenvalue_error(theory: Theory, dense: Array, blocks: list[Array]) -> float:
    """The largest gap between the eigenvalues of the Jacobian and those of its modes' matrices.

    It is a share of the largest eigenvalue, except for those that rounding alone moves by more, such as repeated ones.
    """
    if not np.isfinite(dense).all():
        return math.nan
    size = max(abs(dense).sum(axis=1).max(), _in_own_units(theory, theory.term_sizes).max())
    exact = [np.linalg.eigvals(block) for block in blocks]
    noise = np.concatenate([_sensitivity(b, size, e) for b, e in zip(blocks, exact, strict=True) if len(b)])
    together = np.concatenate(exact)
    # Eigenvalues of different modes that coincide can trade places, so they share the larger sensitivity.
    noise = np.where(abs(together[:, None] - together) <= _SAFETY * noise, noise, 0).max(axis=1)
    gaps, columns = _matched(np.linalg.eigvals(dense), together)
    return float((gaps / (np.abs(together).max() + _SAFETY * noise[columns] / TOLERANCE + 1e-300)).max())


def _sensitivity(block: Array, size: float | Array, eigenvalues: Array) -> Array:
    """How far rounding errors in numbers of this size move each eigenvalue."""
    perturbations = _ROUNDING * size * np.random.default_rng(0).uniform(-1, 1, (4, *block.shape))
    own = np.linalg.eigvals(block)
    distances = abs(np.linalg.eigvals(block + perturbations).reshape(-1, 1) - own)
    nearest = distances.min(axis=1, keepdims=True)
    moves = np.where(distances <= 3 * nearest, nearest, 0).max(axis=0)  # Equal eigenvalues share the largest move.
    return moves[abs(own[:, None] - eigenvalues).argmin(axis=0)] + _ROUNDING * np.max(size)


def _matched(found: Array, exact: Array) -> tuple[Array, Array]:
    """Pair them one to one. The distances, and the exact one in each pair."""
    from scipy.optimize import linear_sum_assignment

    distances = abs(found[:, None] - exact)
    rows, columns = linear_sum_assignment(np.sqrt(distances))  # The root keeps equal pairs together.
    return distances[rows, columns], columns
