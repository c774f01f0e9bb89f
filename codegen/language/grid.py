"""A box of equal cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import SpecError, suggest

VOLUMES, SPECTRAL = SPACES = ("volumes", "spectral")


@dataclass(frozen=True, init=False, eq=False)
class Grid:
    """A box of equal cells, with values at their centres.

    `bounds` has one `(low, high)` per axis. `cells` and `periodic` are one value or one per axis.
    With no `cells`, which are then empty, a run chooses them and has an `accuracy` of 1e-3 by default.
    `mask` is true in the habitat: a sympy condition on the coordinates, a boolean array, or the path of a file.
    `space` is "volumes" for finite volumes, or "spectral" for cosine or Fourier collocation at the same centres.
    """

    bounds: tuple[tuple[float, float], ...]
    cells: tuple[int, ...]
    periodic: tuple[bool, ...]
    mask: Any
    space: str = VOLUMES

    def __init__(
        self, bounds: Any, cells: Any = None, periodic: Any = False, mask: Any = None, space: str = VOLUMES
    ) -> None:
        box = _bounds(bounds)
        is_left_out = cells is None or (isinstance(cells, (list, tuple)) and not cells)
        counts = () if is_left_out else _per_axis(cells, len(box), "cells")
        if not all(_is_count(n) for n in counts):
            raise SpecError(f"A grid's cells are whole numbers from 1 up; it was given {cells!r}.")
        wraps = _per_axis(periodic, len(box), "periodic")
        if not all(wrap in (True, False) for wrap in wraps):
            raise SpecError(f"A grid's periodic is True or False; it was given {periodic!r}.")
        _check_space(space, mask)
        self.__dict__.update(
            bounds=box, cells=tuple(map(int, counts)), periodic=tuple(map(bool, wraps)), mask=mask, space=space
        )

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.bounds)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The width of a cell along each axis."""
        if not self.cells:
            raise SpecError(
                "This needs the grid's cells, as it has no way to choose them. Give them, as in "
                "Grid([(0, 1)], cells=100), or with --cells."
            )
        return tuple((high - low) / n for (low, high), n in zip(self.bounds, self.cells, strict=True))

    @property
    def centres(self) -> tuple[NDArray[np.float64], ...]:
        """The positions of the cell centres along each axis."""
        axes = zip(self.bounds, self.cells, self.spacing, strict=True)
        return tuple(low + (np.arange(n) + 0.5) * width for (low, _), n, width in axes)


def _bounds(bounds: Any) -> tuple[tuple[float, float], ...]:
    try:
        box = tuple((float(low), float(high)) for low, high in bounds)
    except (TypeError, ValueError):
        raise SpecError(
            f"A grid's bounds are one (low, high) pair of numbers per axis, as in [(0, 1)], with no symbols; "
            f"it was given {bounds!r}."
        ) from None
    if not 1 <= len(box) <= 3:
        raise SpecError(f"A grid has one, two or three axes; it was given {len(box)}. For an ODE, use grid=None.")
    for low, high in box:
        if not (low < high and math.isfinite(high - low)):
            raise SpecError(f"A grid's bounds must be finite, with low below high; it was given ({low:g}, {high:g}).")
    return box


def _check_space(space: Any, mask: Any) -> None:
    if not isinstance(space, str) or space not in SPACES:
        raise SpecError(f"A grid has no space {space!r}. {suggest(str(space), SPACES)}")
    if space == SPECTRAL and mask is not None:
        raise SpecError('space="spectral" needs the whole box, so it takes no mask. Use space="volumes".')


def _per_axis(value: Any, ndim: int, name: str) -> tuple[Any, ...]:
    values = tuple(value) if np.ndim(value) else (value,) * ndim
    if len(values) != ndim:
        raise SpecError(f"The grid has {ndim} axes but {len(values)} values for {name}. Give one, or one per axis.")
    return values


def _is_count(value: Any) -> bool:
    try:
        return not isinstance(value, (bool, str)) and float(value).is_integer() and value >= 1
    except (TypeError, ValueError, OverflowError):
        return False
