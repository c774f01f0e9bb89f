"""Put a compiled driver together. This is the one place above the operators that knows of their compiled rates."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.build.kernels import Variant
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.native import core
from kinegen.runtime.operators.generated import on_three_axes
from kinegen.runtime.operators.held import HeldOperator, has_switches, with_switches_held
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.operators.spectral.operator import SpectralOperator
from kinegen.runtime.operators.stencil import JACOBIAN, TRANSPORT_JACOBIAN, StencilOperator

from .breakpoints import jumps_in_time
from .empty_ground import EmptyGround
from .methods import EXPLICIT, EXPONENTIAL, IMPLICIT, SPECTRAL_METHODS, Stepping
from .origins import is_smooth
from .tableaus import DORMAND_PRINCE, DORMAND_PRINCE_DENSE
from .tolerance import ensemble_rules, rules, spectral_rules

# For "auto": the methods that compete, each with a first guess of a step's work, in evaluations of the rate.
_CANDIDATES_ON_A_LINE = {"rk": 8.5, "rosenbrock": 45.0}
_CANDIDATES_IN_A_BOX = {"rk": 8.5, "rkc": 8.0, "imex": 500.0, "rosenbrock": 1500.0}
_EXPLICIT_CANDIDATES = {name: _CANDIDATES_IN_A_BOX[name] for name in ("rk", "rkc")}
# With a fixed step the tolerance controls nothing but the linear solver, whose error must not hide the method's order.
_FIXED_STEP_RTOL = 1e-10
_IMPLICIT_COPIES = 20  # Of the state: the stages, the solver's vectors and the multigrid's levels.
_SIMILAR_WIDTH = 1.5  # Cells whose sides are within this ratio are smoothed about equally along both.


def driver_for(operator: Operator, stepping: Stepping) -> core.Driver:
    """A driver at time 0. Give it a state with `set_state` or `restore`.

    Each method's stepper is made when the driver first asks for it, so a run that is not stiff compiles no Jacobian.
    """
    if isinstance(operator, StencilOperator):
        return _stencil_driver(operator, stepping)
    if isinstance(operator, SpectralOperator):
        return _spectral_driver(operator, stepping)
    raise NotImplementedError(f"There are no steppers for {type(operator).__name__}.")


def can_step_in_lanes(operator: Operator) -> bool:
    """Whether it is an ODE whose rate does not jump with the state. Only a driver locates such jumps."""
    return isinstance(operator, StencilOperator) and operator.domain.grid is None and not has_switches(operator)


def ensemble_for(operator: Operator, stepping: Stepping, longest_step: float) -> tuple[core.Ensemble, list[sp.Symbol]]:
    """Lanes for many runs of an ODE, and the symbols for which each run must give values."""
    assert isinstance(operator, StencilOperator)
    ensemble = core.Ensemble(
        operator.kernel().lanes,
        DORMAND_PRINCE.matrix,
        DORMAND_PRINCE_DENSE,
        ensemble_rules(operator, stepping.rtol, stepping.atol),
        len(operator.components),
        stepping.rtol,
        longest_step,
    )
    return ensemble, list(operator.scheme.parameters.values())


def _spectral_driver(operator: SpectralOperator, stepping: Stepping) -> core.Driver:
    method = EXPONENTIAL if stepping.method == "auto" else stepping.method
    if method not in SPECTRAL_METHODS:
        raise KinegenError(
            f'The method {method} needs a stencil, which space="spectral" does not have. Use method="auto", '
            'or space="volumes".'
        )
    if has_switches(operator):
        raise KinegenError(
            'A reaction jumps at a threshold, where the waves of space="spectral" would ring and its steps chatter. '
            'Use space="volumes", or smooth the jump, as with tanh.'
        )
    rate = operator.bound
    space = core.Workspace(rate)
    tolerance = core.Tolerance(space, stepping.rtol, spectral_rules(operator, stepping.rtol, stepping.atol))

    def provide(name: str) -> core.Stepper:
        return core.Exponential(rate, space, SPECTRAL_METHODS[name])

    driver: core.Driver
    if stepping.dt is None:
        driver = core.AdaptiveDriver(rate, space, tolerance, provide, method, {})
    else:
        driver = core.FixedDriver(rate, space, tolerance, provide, method, stepping.dt, None)
        driver.lands_exactly = jumps_in_time(operator)
    driver.set_guard(EmptyGround(operator, stepping))
    return driver


def _stencil_driver(operator: StencilOperator, stepping: Stepping) -> core.Driver:
    if stepping.method == EXPONENTIAL:
        raise KinegenError(
            f'The method {EXPONENTIAL} steps the modes of a grid with space="spectral". Give such a grid, or use '
            'method="auto".'
        )
    as_written, operator = operator, with_switches_held(operator)
    rate = operator.bound()
    space = core.Workspace(rate)
    rtol = stepping.rtol if stepping.dt is None else min(stepping.rtol, _FIXED_STEP_RTOL)
    tolerance = core.Tolerance(space, rtol, rules(as_written, rtol, stepping.atol))
    ready: dict[str, core.Stepper] = {}

    def provide(name: str) -> core.Stepper:
        return ready.get(name) or _stepper(operator, space, tolerance, rtol, name)

    is_auto = stepping.method == "auto"
    driver: core.Driver
    if stepping.dt is None:
        method = "rk" if is_auto else stepping.method
        candidates = _candidates(operator) if is_auto else {}
        if is_auto and _may_stride(operator):
            strides = ready["rk4"] = core.Strides(rate, space, EXPLICIT["rk4"])
            candidates = {**candidates, "rk4": strides.work}
        driver = core.AdaptiveDriver(rate, space, tolerance, provide, method, candidates)
    else:
        method = "rk4" if is_auto else stepping.method
        fallback = "rosenbrock" if is_auto else None
        driver = core.FixedDriver(rate, space, tolerance, provide, method, stepping.dt, fallback)
        driver.lands_exactly = jumps_in_time(as_written)
    if isinstance(operator, HeldOperator):
        driver.set_switches(operator.switches(tolerance))
    return driver


def _candidates(operator: Operator) -> dict[str, float]:
    if operator.tangents and operator.drifts:  # An implicit step of a perturbation would need second derivatives.
        return _EXPLICIT_CANDIDATES
    return _CANDIDATES_ON_A_LINE if operator.domain.ndim < 2 else _CANDIDATES_IN_A_BOX


def _may_stride(operator: Operator) -> bool:
    """Whether steps wait for memory, and the rate is smooth enough for the error of one to speak for the next few."""
    return operator.domain.ndim > 1 and not operator.depends_on_time and is_smooth(operator.model)


def _stepper(
    operator: StencilOperator, space: core.Workspace, tolerance: core.Tolerance, rtol: float, method: str
) -> core.Stepper:
    if method in EXPLICIT:
        return core.RungeKutta(operator.bound(), space, EXPLICIT[method])
    if method == "rkc":
        return core.Chebyshev(operator.bound(), space, rtol)

    variant = TRANSPORT_JACOBIAN if method == "imex" else JACOBIAN
    scheme = operator.kernel(variant).scheme
    numbers_in_stencil = len(scheme.results) * operator.domain.cells
    numbers_in_solver = (_IMPLICIT_COPIES + len(scheme.state)) * operator.size
    fix = 'Use fewer cells, or method="rkc", which needs far less.'
    require_memory(8.0 * (numbers_in_stencil + numbers_in_solver), f"The method {method}", fix)

    jacobian = operator.bound(variant)
    if operator.domain.ndim < 2:
        solver: core.Solver = _banded_solver(operator, variant, space)
    else:
        solver = _krylov_solver(operator, variant, space, tolerance)
    forced = [entry.row for entry in scheme.entries or () if entry.column is None]
    return core.Rosenbrock(operator.bound(), tolerance, IMPLICIT[method], jacobian, solver, forced)


def _banded_solver(operator: StencilOperator, variant: Variant, space: core.Workspace) -> core.BandedSolver:
    """A direct solver for an ODE or a line, whose cells are ordered so that the matrix is block tridiagonal.

    A ring is folded in two, so that each block holds a cell and its mirror image. A stencil that reaches two cells
    gets two neighbours in each block.
    """
    entries = operator.entries(variant)
    cell_count = operator.domain.cells
    components = operator.size // cell_count
    cells = np.arange(cell_count)
    reach = max((abs(entry.offset[0]) for entry in entries), default=0) or 1
    if any(operator.domain.periodic):
        cells_per_block = 2 * reach
        rank = np.minimum(2 * cells, 2 * (cell_count - 1 - cells) + 1)
    else:
        cells_per_block = reach
        rank = cells
    block_size = cells_per_block * components
    block_count = math.ceil(cell_count / cells_per_block)

    # Where each unknown lies in a state. Those that only fill the last block point to a spare place past its end.
    unknowns = np.full(block_count * block_size, operator.size, np.int64)
    unknown_of_entry = rank * components + np.arange(components)[:, None]
    unknowns[unknown_of_entry] = np.arange(operator.size).reshape(components, cell_count)

    # Where each number of the stencil belongs. Each row of blocks stores its lower, diagonal and upper block.
    neighbours = {offset: rank[operator.neighbours(offset)] for offset in {entry.offset for entry in entries}}
    places = np.empty((len(entries), cell_count), np.int64)
    for n, entry in enumerate(entries):
        block_row, row = np.divmod(rank * components + entry.row, block_size)
        block_column, column = np.divmod(neighbours[entry.offset] * components + (entry.column or 0), block_size)
        block = 3 * block_row + (block_column - block_row + 1)
        places[n] = (block * block_size + row) * block_size + column
    return core.BandedSolver(space, block_size, places.ravel(), unknowns)


def _krylov_solver(
    operator: StencilOperator, variant: Variant, space: core.Workspace, tolerance: core.Tolerance
) -> core.KrylovSolver:
    """An iterative solver for two or three dimensions: BiCGStab, preconditioned by multigrid."""
    entries = operator.entries(variant)
    ndim = operator.domain.ndim
    rows = [(entry.row, entry.column, *on_three_axes(entry.offset[:ndim], 0)) for entry in entries]
    table = np.array(rows, np.int64).reshape(-1, 5)
    couples = variant.reactions and any(entry.row != entry.column for entry in entries)
    return core.KrylovSolver(space, tolerance, operator.bound(variant), table, _multigrid_sizes(operator), couples)


def _multigrid_sizes(operator: StencilOperator) -> list[tuple[int, ...]]:
    """The shape of each level, from the grid's own down to a single cell.

    Only the axes with the narrowest cells are coarsened, as only along them does relaxation smooth the error. This is
    semicoarsening (Trottenberg, Oosterlee and Schueller, Multigrid, 2001, section 5.1).
    """
    assert operator.domain.grid is not None
    shape = np.array(operator.domain.shape)
    widths = np.array(operator.domain.grid.spacing)
    sizes = [on_three_axes(shape.tolist(), 1)]
    while (shape > 1).any():
        narrowest = widths[shape > 1].min()
        halved = (shape > 1) & (widths < _SIMILAR_WIDTH * narrowest)
        shape = np.where(halved, (shape + 1) // 2, shape)
        widths = np.where(halved, 2 * widths, widths)
        sizes.append(on_three_axes(shape.tolist(), 1))
    return sizes
