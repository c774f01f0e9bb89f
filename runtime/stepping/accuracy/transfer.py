"""Carry values from one count of cells to another in the same box. An axis is counted from the end of the array."""

from __future__ import annotations

from collections.abc import Collection
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kinegen.runtime.numerics.arrays import Array

_DENSE = 400  # Many lines of up to this many cells are interpolated fastest by a matrix.
_POINTS = 6  # In a stencil of interpolation. Its error is then of higher order than extrapolation leaves.


def containing_cells(values: NDArray, cells: tuple[int, ...]) -> NDArray:
    """For each new centre, the value of the old cell in which it lies."""
    for axis, count in enumerate(cells, -len(cells)):
        if count != values.shape[axis]:
            values = values.take((2 * np.arange(count) + 1) * values.shape[axis] // (2 * count), axis)
    return values


def by_polynomials(values: Array, axis: int, cells: int, jumps: Collection[float] = ()) -> Array:
    """Lagrange interpolation through the nearest centres. No stencil reaches across a wall or one of the jumps."""
    old = values.shape[axis]
    if old % cells == 0 and old // cells % 2:  # The new centres are among the old.
        return containing_cells(values, (cells, *values.shape[values.ndim + axis + 1 :]))
    stencils, weights = _stencils(old, cells, frozenset(jumps))
    along = (-1,) + (1,) * (-1 - axis)
    result = values.take(stencils[0], axis) * weights[0].reshape(along)
    for stencil, weight in zip(stencils[1:], weights[1:], strict=True):
        result += values.take(stencil, axis) * weight.reshape(along)
    return result


@lru_cache(maxsize=16)
def _stencils(old: int, new: int, jumps: frozenset[float]) -> tuple[NDArray[np.intp], Array]:
    """A row for each point of the stencil, and a column for each new cell. A short stencil ends in weights of zero."""
    shares = (np.arange(new) + 0.5) / new
    edges = np.array([0.0, *sorted(jumps), 1.0])
    piece = np.searchsorted(edges, shares) - 1
    faces = np.rint(edges * old).astype(np.intp)
    low = np.minimum(faces[piece], old - 1)
    high = np.maximum(faces[piece + 1], low + 1)
    width = np.minimum(_POINTS, high - low)
    places = shares * old - 0.5
    first = np.clip(np.ceil(places - width / 2).astype(np.intp), low, high - width)
    points = np.arange(_POINTS)[:, None]
    weights = (points < width).astype(float)
    for other in range(_POINTS):
        is_factor = (points != other) & (other < width)
        weights *= np.where(is_factor, (places - first - other) / np.where(is_factor, points - other, 1), 1)
    return np.minimum(first + points, high - 1), weights


def by_waves(values: Array, axis: int, cells: int, periodic: bool, is_sine: bool = False) -> Array:
    """The sum of cosines, sines or Fourier modes through the values. Modes too short for the new cells are left out."""
    from scipy import fft

    old = values.shape[axis]
    if old == cells:
        return values
    if not periodic:
        transform = fft.dst if is_sine else fft.dct
        modes = transform(values, 2, axis=axis, norm="forward")
        if is_sine:  # The shortest sine counts once in its own transform, and twice in a longer one.
            np.moveaxis(modes, axis, 0)[-1] /= 2
        return transform(modes, 3, n=cells, axis=axis, norm="backward")
    modes = np.moveaxis(fft.rfft(values, axis=axis, norm="forward"), axis, -1)
    if old % 2 == 0:  # The same holds for the shortest wave of a ring.
        modes[..., -1] /= 2
    modes = modes[..., : (cells + 1) // 2]
    modes *= np.exp(1j * np.pi * (1 / cells - 1 / old) * np.arange(modes.shape[-1]))  # The first centre moves.
    return np.moveaxis(fft.irfft(modes, cells, norm="forward"), -1, axis)


def at_centres_by_waves(values: Array, axis: int, cells: int, periodic: bool, is_sine: bool = False) -> Array:
    """`by_waves` with every mode kept."""
    old = values.shape[axis]
    if old == cells:
        return values
    if old > _DENSE or old * cells > _DENSE**2 or values.size < old * old:
        return _through_odd_multiple(values, axis, cells, periodic, is_sine)
    return np.moveaxis(np.moveaxis(values, axis, -1) @ _wave_matrix(old, cells, periodic, is_sine), -1, axis)


@lru_cache(maxsize=8)
def _wave_matrix(old: int, cells: int, periodic: bool, is_sine: bool) -> Array:
    return _through_odd_multiple(np.eye(old), -1, cells, periodic, is_sine)


def _through_odd_multiple(values: Array, axis: int, cells: int, periodic: bool, is_sine: bool) -> Array:
    """The centres of an odd multiple of the new cells include theirs."""
    multiple = -(-values.shape[axis] // cells) | 1
    return by_polynomials(by_waves(values, axis, multiple * cells, periodic, is_sine), axis, cells)


def shortest_waves(values: Array, axis: int, periodic: bool, is_sine: bool = False) -> tuple[Array, Array]:
    """For each line along the axis, the summed amplitudes of the third and of the last quarter of its modes."""
    from scipy import fft

    transform = fft.rfft if periodic else fft.dst if is_sine else fft.dct
    amplitudes = np.moveaxis(2 * abs(transform(values, axis=axis, norm="forward")), axis, 0)
    count = len(amplitudes)
    half, three_quarters = max(1, count // 2), max(1, 3 * count // 4)
    return amplitudes[half:three_quarters].sum(axis=0), amplitudes[three_quarters:].sum(axis=0)


def by_means(values: Array, axis: int, cells: int) -> Array:
    """The mean over each new cell, which is a whole number of old ones."""
    lines = np.moveaxis(values, axis, -1)
    return np.moveaxis(lines.reshape(*lines.shape[:-1], cells, -1).mean(axis=-1), -1, axis)


def by_splines(values: Array, axis: int, cells: int, periodic: bool) -> Array:
    """`by_means`, weighted with the cubic B-spline about each new centre.

    Wherever in a cell an amount lies, this keeps its mass, centre and skewness, and adds h^2/3 to its variance. So a
    jump or a spike leaves an error that is a regular multiple of h^2, which extrapolation can remove. For such
    smoothing of rough data, see Kreiss, Thomee and Widlund (1970).
    """
    lines = np.moveaxis(values, axis, -1)
    lines = lines.reshape(*lines.shape[:-1], cells, -1)
    within = (np.arange(lines.shape[-1]) + 0.5) / lines.shape[-1] - 0.5
    return np.moveaxis(_spread(lines / len(within), within, periodic), 0, axis)


def point_by_splines(place: float, cells: int, periodic: bool) -> Array:
    """Each cell's share of a point, as `by_splines` gives it. `place` is a share of the axis."""
    position = cells * (place % 1 if periodic else place)
    holder = min(int(position), cells - 1)
    amounts = (np.arange(cells) == holder)[:, None].astype(float)
    return _spread(amounts, np.array([position - holder - 0.5]), periodic)


def _spread(amounts: Array, within: Array, periodic: bool) -> Array:
    """The last two axes of `amounts` are the cells and the places `within` each. The result has the cells first."""
    cells = amounts.shape[-2]
    result = np.zeros((cells, *amounts.shape[:-2]))
    for shift in range(-2, 3):
        distance = abs(within - shift)
        spline = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
        receivers = (np.arange(cells) + shift) % (cells if periodic else 2 * cells)
        mirrored = np.minimum(receivers, 2 * cells - 1 - receivers)
        np.add.at(result, mirrored, np.moveaxis(amounts @ spline, -1, 0))
    return result
