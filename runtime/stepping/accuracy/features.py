"""What a formula in position asks of a grid: faces on its jumps, and cells narrow enough to see its details."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial, reduce
from operator import or_

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.language.operators import AXES, Operator, t
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.problem.domain import Domain
from kinegen.runtime.problem.narrow import narrow_features
from kinegen.runtime.stepping.schedule import jumps_between, switches_in

SAMPLES = {1: 2**16, 2: 2**9, 3: 2**6}  # Along each axis, by the number of axes on which a formula depends.
_FIRST_SAMPLES = {1: 2**11, 2: 2**7, 3: 2**5}  # Which suffice for most.
_FEWEST_CELLS = 8
_CELLS_FOR_BOUNDS = 32
_DIFFERENCE = 4  # The order of the differences that measure detail. Resolved, they fall 16-fold as cells are halved.
_UNRESOLVED_FALL = 3.0  # A kink's fall twofold.
_FAINT = 1e-9  # As a share of a formula's largest value: less detail than this may be round-off.
_SAME_PLACE = 1e-11  # As a share of the box.


@dataclass(frozen=True)
class Features:
    """Those of one or more formulas. Each tuple has an entry for each axis."""

    jumps: tuple[frozenset[float], ...]  # Jumps and kinks that lie across the axis, as shares of its length.
    cells: tuple[int, ...]  # The fewest whose centres do justice to what lies between the jumps.
    is_curved: bool = False  # Whether some jump is oblique, curved or moving, so that no faces can lie on it.
    is_rough: bool = False  # Whether there is detail at the finest scale that was sampled.

    @classmethod
    def none(cls, ndim: int) -> Features:
        """Those of a constant."""
        return cls((frozenset(),) * ndim, (1,) * ndim)

    def __or__(self, other: Features) -> Features:
        return Features(
            tuple(map(or_, self.jumps, other.jumps)),
            tuple(map(max, self.cells, other.cells)),
            self.is_curved or other.is_curved,
            self.is_rough or other.is_rough,
        )

    @property
    def has_jumps(self) -> bool:
        """Whether there is any, of whatever shape."""
        return self.is_curved or any(self.jumps)


def features_of(expressions: Iterable[sp.Basic], grid: Grid, numbers: Mapping[sp.Symbol, float]) -> Features:
    """The features of every part of these expressions that depends on position and on no field."""
    parts = {part for expression in expressions for part in _parts_in_position(expression, {*AXES, t, *numbers})}
    used = {part: frozenset((s, numbers[s]) for s in symbols_in(part) & numbers.keys()) for part in parts}
    found = (_features(part, grid.bounds, values) for part, values in used.items())
    return reduce(or_, found, Features.none(grid.ndim))


def aligning_cells(jumps: Iterable[float], most: int) -> int | None:
    """The fewest cells that put a face on each jump. None if that takes more than `most`."""
    cells = 1
    for jump in jumps:
        nearest = Fraction(jump).limit_denominator(most)
        cells = math.lcm(cells, nearest.denominator)
        if abs(nearest - jump) > _SAME_PLACE or cells > most:
            return None
    return cells


def displacement(jumps: Iterable[float], cells: int) -> float:
    """The furthest that any of the jumps lies from a face, as a share of the axis."""
    furthest = max((abs(jump - round(jump * cells) / cells) for jump in jumps), default=0.0)
    return furthest if furthest > _SAME_PLACE else 0.0


def _parts_in_position(node: sp.Basic, known: set[sp.Symbol]) -> Iterator[sp.Basic]:
    """The largest parts that depend on position and can be evaluated."""
    symbols = symbols_in(node)
    if node.is_Atom or symbols.isdisjoint(AXES):
        return
    if symbols <= known and not node.has(Operator) and not isinstance(node, sp.Tuple):
        yield node
    else:
        for argument in node.args:
            yield from _parts_in_position(argument, known)


@lru_cache(maxsize=256)  # The runs of a sweep ask about the same formulas.
def _features(
    formula: sp.Basic, box: tuple[tuple[float, float], ...], values_used: frozenset[tuple[sp.Symbol, float]]
) -> Features:
    grid, numbers = Grid(box), dict(values_used)
    jumps = []
    is_curved = False
    for axis, bounds in zip(AXES, grid.bounds, strict=False):
        switches = set(switches_in(formula, axis))
        straight = {switch for switch in switches if symbols_in(switch) - numbers.keys() == {axis}}
        is_curved |= straight != switches
        jumps.append(_jumps(straight, axis, bounds, numbers))
    if is_curved or not isinstance(formula, sp.Expr):
        return Features(tuple(jumps), (1,) * grid.ndim, is_curved)

    used = [AXES[axis] in symbols_in(formula) for axis in range(grid.ndim)]
    at_start = {**numbers, t: 0.0}
    for samples in (_FIRST_SAMPLES[sum(used)], SAMPLES[sum(used)]):
        counts = [samples if is_used else 1 for is_used in used]
        values = Domain(Grid(grid.bounds, counts)).evaluate(formula, at_start, "A formula")
        values = np.where(np.isfinite(values), values, 0.0)
        needed = [_cells_to_resolve(np.moveaxis(values, axis, 0), jumps[axis]) for axis in range(grid.ndim)]
        cells = tuple(count or 1 for count in needed)
        # A peak can hide even between the samples, but not from bounds on the formula over each cell.
        coarse = Domain(Grid(grid.bounds, [max(2 * count, _CELLS_FOR_BOUNDS) for count in cells]))
        is_rough = None in needed or (not any(jumps) and narrow_features(formula, at_start, coarse) is not None)
        if not is_rough and not any(jumps):
            break
    return Features(tuple(jumps), cells, is_rough=is_rough)


def _jumps(
    switches: set[sp.Basic], axis: sp.Symbol, bounds: tuple[float, float], numbers: Mapping[sp.Symbol, float]
) -> frozenset[float]:
    """Where the switches change. Inner ones go first, as |x - a| < w, however narrow, holds at the kink."""
    low, high = bounds

    def signal(switch: sp.Basic, shares: Array) -> Array:
        return np.asarray(evaluate(switch, {**numbers, axis: low + (high - low) * shares}), float)

    found = np.empty(0)
    for switch in sorted(switches, key=lambda switch: len(list(sp.preorder_traversal(switch)))):
        samples = np.union1d(np.linspace(0, 1, SAMPLES[1] + 1), found)
        found = np.union1d(found, jumps_between(partial(signal, switch), samples))
    is_apart = np.diff(found, prepend=0.0) > _SAME_PLACE
    return frozenset(found[is_apart & (found < 1 - _SAME_PLACE)].tolist())


def _cells_to_resolve(values: Array, jumps: frozenset[float]) -> int | None:
    """Merge the samples in pairs along the first axis, for as long as their differences grow as a smooth formula's do.

    A merged cell holds the mean, so that a thin feature is never lost. None if the samples themselves are too few.
    """
    samples = len(values)
    if samples == 1:
        return 1
    faint = _FAINT * abs(values).max()
    detail = _detail(values, jumps)
    while len(values) > _FEWEST_CELLS:
        merged = (values[::2] + values[1::2]) / 2
        coarser_detail = _detail(merged, jumps)
        if detail > faint and 0 < coarser_detail < _UNRESOLVED_FALL * detail:
            return None if len(values) == samples else len(values)
        values, detail = merged, coarser_detail
    return 1


def _detail(values: Array, jumps: frozenset[float]) -> float:
    """The largest difference along the first axis, among those that do not reach a jump."""
    differences = abs(np.diff(values, _DIFFERENCE, axis=0)).reshape(len(values) - _DIFFERENCE, -1).max(axis=1)
    for jump in jumps:
        cell = int(jump * len(values))
        differences[max(0, cell - _DIFFERENCE - 1) : cell + 2] = 0
    return float(differences.max())
