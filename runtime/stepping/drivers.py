"""Put a compiled driver together. This is the one place above the operators that knows of a stencil's kernels."""

from __future__ import annotations

from functools import partial

import numpy as np

from kinegen.runtime.build.kernels import Variant
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.native import core
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.operators.stencil import JACOBIAN, TRANSPORT_JACOBIAN, StencilOperator, on_three_axes

from .methods import EXPLICIT, IMPLICIT, Stepping
from .tolerance import rules

# For `auto`: the methods that compete, with a first guess of a step's work in evaluations of the rate.
_RIVALS_ON_A_LINE = {"rk": 8.5, "rosenbrock": 45.0}
_RIVALS_IN_A_BOX = {"rk": 8.5, "rkc": 8.0, "imex": 500.0, "rosenbrock": 1500.0}


def driver_for(operator: Operator, stepping: Stepping) -> core.Driver:
    """A driver at time 0. Give it a state with `set_state` or `restore`."""
    if not isinstance(operator, StencilOperator):
        raise NotImplementedError(f"There are no steppers for {type(operator).__name__}.")
    rate = operator.bound()
    space = core.Workspace(rate)
    # With a fixed step the tolerance steers nothing but the linear solver, which must not hide the method's order.
    rtol = stepping.rtol if stepping.dt is None else min(stepping.rtol, 1e-10)
    tolerance = core.Tolerance(space, rtol, rules(operator, rtol, stepping.atol))
    parts = rate, space, tolerance, partial(_stepper, operator, space, tolerance, rtol)
    auto = stepping.method == "auto"
    if stepping.dt is not None:
        return core.FixedDriver(*parts, "rk4" if auto else stepping.method, stepping.dt, "rosenbrock" if auto else None)
    rivals = _RIVALS_ON_A_LINE if operator.domain.ndim < 2 else _RIVALS_IN_A_BOX
    if operator.tangents and operator.drifts:  # The drift flux has no second derivatives here.
        rivals = {name: _RIVALS_IN_A_BOX[name] for name in ("rk", "rkc")}
    return core.AdaptiveDriver(*parts, "rk" if auto else stepping.method, rivals if auto else {})


def _stepper(
    operator: StencilOperator, space: core.Workspace, tolerance: core.Tolerance, rtol: float, method: str
) -> core.Stepper:
    if method in EXPLICIT:
        return core.RungeKutta(operator.bound(), space, EXPLICIT[method])
    if method == "rkc":
        return core.Chebyshev(operator.bound(), space, rtol)
    tableau = IMPLICIT[method]
    variant = TRANSPORT_JACOBIAN if method == "imex" else JACOBIAN
    scheme = operator.kernel(variant).scheme
    needed = 8.0 * (len(scheme.results) * operator.domain.cells + (20 + len(scheme.state)) * operator.size)
    require_memory(needed, f"The method {method}", 'Use fewer cells, or method="rkc", which needs far less.')
    jacobian = operator.bound(variant)
    if operator.domain.ndim < 2:
        solver: core.Solver = _banded_solver(operator, variant, space)
    else:
        entries = [(e.row, e.column, *on_three_axes(e.offset[: scheme.ndim], 0)) for e in operator.entries(variant)]
        couples = variant.reactions and any(row != column for row, column, *_ in entries)
        table = np.array(entries, np.int64).reshape(-1, 5)
        solver = core.KrylovSolver(space, tolerance, jacobian, table, _multigrid_sizes(operator), couples)
    forced = [entry.row for entry in scheme.entries or () if entry.column is None]
    return core.Rosenbrock(operator.bound(), tolerance, tableau, jacobian, solver, forced)


def _banded_solver(operator: StencilOperator, variant: Variant, space: core.Workspace) -> core.BandedSolver:
    """Order the cells so that the matrix is block tridiagonal.

    A ring is folded in two, so that each block holds a cell and its mirror image. A stencil that reaches two cells
    gets two neighbours in each block.
    """
    entries, n = operator.entries(variant), operator.domain.cells
    components, cells = operator.size // n, np.arange(n)
    if any(operator.domain.periodic):
        per_block, order = 2, np.minimum(2 * cells, 2 * (n - 1 - cells) + 1)
    else:
        per_block, order = max((abs(entry.offset[0]) for entry in entries), default=0) or 1, cells
    m = per_block * components
    unknowns = np.full(-(-n // per_block) * m, operator.size, np.int64)
    unknowns[order * components + np.arange(components)[:, None]] = np.arange(operator.size).reshape(components, n)
    neighbours = {offset: order[operator.neighbours(offset)] for offset in {entry.offset for entry in entries}}
    places = np.empty((len(entries), n), np.int64)
    for place, entry in zip(places, entries, strict=True):
        block, i = np.divmod(order * components + entry.row, m)
        other, j = np.divmod(neighbours[entry.offset] * components + (entry.column or 0), m)
        place[:] = ((2 * block + other + 1) * m + i) * m + j
    return core.BandedSolver(space, m, places.ravel(), unknowns)


def _multigrid_sizes(operator: StencilOperator) -> list[tuple[int, ...]]:
    """Only the axes with the narrowest cells are coarsened, as only along them does relaxation smooth the error."""
    assert operator.domain.grid is not None
    shape, widths = np.array(operator.domain.shape), np.array(operator.domain.grid.spacing)
    sizes = [on_three_axes(shape.tolist(), 1)]
    while (shape > 1).any():
        halved = (shape > 1) & (widths < 1.5 * widths[shape > 1].min())
        shape, widths = np.where(halved, (shape + 1) // 2, shape), np.where(halved, 2 * widths, widths)
        sizes.append(on_three_axes(shape.tolist(), 1))
    return sizes
