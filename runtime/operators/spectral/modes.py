"""The modes of a whole grid, and the compiled operations that go between them and the cells."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial, reduce

import numpy as np

from kinegen.codegen.discretise.modal import SineAxis
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.native.core import Calls, MatrixTransform, Operation
from kinegen.runtime.numerics.arrays import Array

from .basis import COSINE, FOURIER, SINE, Basis, basis_of, suits_a_matrix

Move = tuple[Array, Array, SineAxis]
"""A plane to transform, the plane for the result, which may be the same, and the quantity's sine axis."""

_LONGEST_SHARED = 2**13  # In 1D, lines up to this long share a call, which costs as much as 2,000 cells.
_CELLS_PER_CALL = 2**15  # A library is given about this many at a time: enough to hide the call, and they fit a cache.


class Modes:
    """The modes of a grid, for quantities with any sine axis."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._squares: dict[SineAxis, Array] = {}

    def bases(self, sine_axis: SineAxis) -> list[Basis]:
        """One for each axis."""
        kinds = (FOURIER if wraps else SINE if a == sine_axis else COSINE for a, wraps in enumerate(self.grid.periodic))
        return [
            basis_of(kind, n, suits_a_matrix(n, self.grid.cells))
            for kind, n in zip(kinds, self.grid.cells, strict=True)
        ]

    def squares(self, sine_axis: SineAxis) -> Array:
        """The squared wavenumber of each mode, as a flat plane."""
        if sine_axis not in self._squares:
            along = [(math.pi / self.length(a) * b.half_waves) ** 2 for a, b in enumerate(self.bases(sine_axis))]
            self._squares[sine_axis] = reduce(np.add.outer, along).ravel()
        return self._squares[sine_axis]

    def length(self, axis: int) -> float:
        """That of the box."""
        low, high = self.grid.bounds[axis]
        return high - low

    def around(self, axis: int) -> tuple[int, int, int]:
        """The shape of a plane as three axes, with this one in the middle."""
        cells = self.grid.cells
        return math.prod(cells[:axis]), cells[axis], math.prod(cells[axis + 1 :])

    def transforms(self, moves: Iterable[Move], forward: bool) -> list[Operation]:
        """From values to amplitudes, or back."""
        operations: list[Operation] = []
        lines: dict[Basis, list[Move]] = {}
        for move in moves:
            basis, *others = self.bases(move[2])
            if others or basis.is_dense or basis.n > _LONGEST_SHARED:
                operations += self._transform(*move, forward)
            else:
                lines.setdefault(basis, []).append(move)
        for basis, group in lines.items():
            together = np.empty((len(group), basis.n))
            operations.append(Calls([partial(_transform_lines, basis, group, together, forward)]))
        return operations

    def _transform(self, source: Array, target: Array, sine_axis: SineAxis, forward: bool) -> list[Operation]:
        operations: list[Operation] = []
        for axis, basis in reversed(list(enumerate(self.bases(sine_axis)))):
            shape = self.around(axis)
            if basis.is_dense:
                is_transposed = forward == (shape[2] == 1)
                operations.append(MatrixTransform(source, target, shape, basis.matrices[is_transposed], forward))
            else:
                pairs = _in_pieces(source, target, shape)
                operations.append(Calls([partial(basis.transform, *pair, forward) for pair in pairs]))
            source = target
        return operations

    def transformed(self, plane: Array, sine_axis: SineAxis, forward: bool) -> Array:
        """The amplitudes of a plane of values, or with `forward` false the reverse."""
        result = np.array(plane, float).ravel()
        for operation in self._transform(result, result, sine_axis, forward):
            operation()
        return result


def _in_pieces(source: Array, target: Array, shape: tuple[int, int, int]) -> list[tuple[Array, Array]]:
    """The two planes as bundles of whole lines. The bundles do not depend on the threads, and so neither do results."""
    split_axis = 0 if shape[0] >= shape[2] else 2
    count = min(shape[split_axis], 2 * round(source.size / _CELLS_PER_CALL / 2) or 1)
    targets = np.array_split(target.reshape(shape), count, split_axis)
    sources = targets if source is target else np.array_split(source.reshape(shape), count, split_axis)
    return list(zip(sources, targets, strict=True))


def _transform_lines(basis: Basis, moves: list[Move], together: Array, forward: bool) -> None:
    """One call of the library for several short lines. `together` has a row for each."""
    for row, (source, _, _) in zip(together, moves, strict=True):
        row[:] = source
    stacked = together[..., None]
    basis.transform(stacked, stacked, forward)
    for row, (_, target, _) in zip(together, moves, strict=True):
        target[:] = row
