"""Put a driver together from a method's name."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from kinegen.runtime.build.kernels import Variant
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.native import core
from kinegen.runtime.operators.stencil import System, on_three_axes

from . import tableaus
from .tolerance import rules

METHODS = ("auto", *core.METHODS)
EXPLICIT = {"euler": tableaus.EULER, "rk4": tableaus.RK4, "rk": tableaus.DORMAND_PRINCE}
IMPLICIT = {
    "imex": (tableaus.ROS34PW2, Variant(jacobian=True, reactions=False)),
    "rosenbrock": (tableaus.RODAS5P, Variant(jacobian=True)),
}
# For `auto`: the methods that compete, with a first guess of a step's work in evaluations of the rate.
_RIVALS_ON_A_LINE = {"rk": 8.5, "rosenbrock": 45.0}
_RIVALS_IN_A_BOX = {"rk": 8.5, "rkc": 8.0, "imex": 500.0, "rosenbrock": 1500.0}


@dataclass(frozen=True)
class Stepping:
    method: str = "auto"
    dt: float | None = None
    rtol: float = 1e-6
    atol: float | None = None


def driver_for(system: System, stepping: Stepping) -> core.Driver:
    """A driver at time 0. Give it a state with `set_state` or `restore`."""
    rate = system.bound()
    space = core.Workspace(rate)
    # With a fixed step the tolerance steers nothing but the linear solver, which must not hide the method's order.
    rtol = stepping.rtol if stepping.dt is None else min(stepping.rtol, 1e-10)
    tolerance = core.Tolerance(space, rtol, rules(system, rtol, stepping.atol))
    parts = rate, space, tolerance, partial(_stepper, system, space, tolerance, rtol)
    auto = stepping.method == "auto"
    if stepping.dt is not None:
        return core.FixedDriver(*parts, "rk4" if auto else stepping.method, stepping.dt, "rosenbrock" if auto else None)
    rivals = _RIVALS_ON_A_LINE if system.domain.ndim < 2 else _RIVALS_IN_A_BOX
    if system.tangents and system.kernel().scheme.faces:  # The drift flux has no second derivatives here.
        rivals = {name: _RIVALS_IN_A_BOX[name] for name in ("rk", "rkc")}
    return core.AdaptiveDriver(*parts, "rk" if auto else stepping.method, rivals if auto else {})


def _stepper(
    system: System, space: core.Workspace, tolerance: core.Tolerance, rtol: float, method: str
) -> core.Stepper:
    if method in EXPLICIT:
        return core.RungeKutta(system.bound(), space, EXPLICIT[method])
    if method == "rkc":
        return core.Chebyshev(system.bound(), space, rtol)
    tableau, variant = IMPLICIT[method]
    scheme = system.kernel(variant).scheme
    needed = 8.0 * (len(scheme.results) * system.domain.cells + (20 + len(scheme.state)) * system.size)
    require_memory(needed, f"The method {method}", 'Use fewer cells, or method="rkc", which needs far less.')
    jacobian = system.bound(variant)
    if system.domain.ndim < 2:
        solver: core.Solver = _banded_solver(system, variant, space)
    else:
        entries = [(e.row, e.column, *on_three_axes(e.offset[: scheme.ndim], 0)) for e in system.entries(variant)]
        couples = variant.reactions and any(row != column for row, column, *_ in entries)
        table = np.array(entries, np.int64).reshape(-1, 5)
        solver = core.KrylovSolver(space, tolerance, jacobian, table, _multigrid_sizes(system), couples)
    forced = [entry.row for entry in scheme.entries or () if entry.column is None]
    return core.Rosenbrock(system.bound(), tolerance, tableau, jacobian, solver, forced)


def _banded_solver(system: System, variant: Variant, space: core.Workspace) -> core.BandedSolver:
    """Order the cells so that the matrix is block tridiagonal.

    A ring is folded in two, so that each block holds a cell and its mirror image. A stencil that reaches two cells
    gets two neighbours in each block.
    """
    entries, n = system.entries(variant), system.domain.cells
    components, cells = system.size // n, np.arange(n)
    if any(system.domain.periodic):
        per_block, order = 2, np.minimum(2 * cells, 2 * (n - 1 - cells) + 1)
    else:
        per_block, order = max((abs(entry.offset[0]) for entry in entries), default=0) or 1, cells
    m = per_block * components
    unknowns = np.full(-(-n // per_block) * m, system.size, np.int64)
    unknowns[order * components + np.arange(components)[:, None]] = np.arange(system.size).reshape(components, n)
    neighbours = {offset: order[system.neighbours(offset)] for offset in {entry.offset for entry in entries}}
    places = np.empty((len(entries), n), np.int64)
    for place, entry in zip(places, entries, strict=True):
        block, i = np.divmod(order * components + entry.row, m)
        other, j = np.divmod(neighbours[entry.offset] * components + (entry.column or 0), m)
        place[:] = ((2 * block + other + 1) * m + i) * m + j
    return core.BandedSolver(space, m, places.ravel(), unknowns)


def _multigrid_sizes(system: System) -> list[tuple[int, ...]]:
    """Only the axes with the narrowest cells are coarsened, as only along them does relaxation smooth the error."""
    assert system.domain.grid is not None
    shape, widths = np.array(system.domain.shape), np.array(system.domain.grid.spacing)
    sizes = [on_three_axes(shape.tolist(), 1)]
    while (shape > 1).any():
        halved = (shape > 1) & (widths < 1.5 * widths[shape > 1].min())
        shape, widths = np.where(halved, (shape + 1) // 2, shape), np.where(halved, 2 * widths, widths)
        sizes.append(on_three_axes(shape.tolist(), 1))
    return sizes
