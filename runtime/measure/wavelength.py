"""The dominant wavelength of a pattern."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError, warn
from kinegen.runtime.numerics.arrays import Array

from .estimate import Estimate
from .frames import Frames, as_run, frames_of

_BAND = 0.25  # Half the width of the peak that is averaged, as a share of its wavenumber.
_RECENTRINGS = 20  # The band moves to its own mean so many times. It comes to rest in a few.
_UNIFORM = 1e-9  # A smaller range, as a share of the field's size, may be the solver's own error.
_LEAST_CELLS = 4  # To a wavelength. With fewer, the discrete Laplacian is wrong by a fifth or more.
_CLEAR = 0.25  # The share of the variance that a peak must hold to stand for the pattern.


class Wavelength(Estimate):
    """The dominant wavelength of a pattern.

    `uncertainty` is the spread of the peak, and `share` the part of the field's variance that the peak holds.
    """

    wavenumber: float
    share: float


def wavelength(run: Any, field: Any = None, *, time: float | None = None) -> Wavelength:
    """Measure the dominant wavelength of a field, in the frame nearest to `time` or else in the last.

    It is 2 pi over the mean wavenumber in the strongest band of the power spectrum, in all directions together. Cells
    outside the habitat count as the mean. A uniform frame is an error.
    """
    frames = frames_of(as_run(run), field, "wavelength")
    if time is not None and not (isinstance(time, Real) and frames.times.min() <= time <= frames.times.max()):
        raise KinegenError(
            f"time must lie in the run, from {frames.times[0]:g} to {frames.times[-1]:g}; it is {time!r}."
        )
    values = frames[-1 if time is None else int(abs(frames.times - time).argmin())]
    inside = values[np.isfinite(values)]
    if not len(inside) or np.ptp(inside) <= _UNIFORM * abs(inside).max():
        raise KinegenError(f"{frames.name} is uniform in this frame, so it has no wavelength. Choose another time.")
    wavenumbers, power = _power_spectrum(frames, np.nan_to_num((values - inside.mean()) / np.ptp(inside)))
    k, band = _strongest_band(wavenumbers, power)
    spread = math.sqrt(np.average((wavenumbers[band] - k) ** 2, weights=power[band]))
    length = 2 * math.pi / k
    share = float(power[band].sum() / power.sum())

    widest_cell = max(np.ptp(centres[:2]) for centres in frames.centres)
    if length < _LEAST_CELLS * widest_cell:
        warn(
            f"The wavelength of {frames.name}, {length:.3g}, is under {_LEAST_CELLS} cells, so the grid may set it. "
            "Refine the grid."
        )
    elif share < _CLEAR:
        warn(f"{frames.name} has no clear wavelength: the strongest, {length:.3g}, holds {share:.0%} of its variance.")
    return Wavelength.of(length, length * spread / k, wavenumber=k, share=share)


def _power_spectrum(frames: Frames, values: Array) -> tuple[Array, Array]:
    """The wavenumber and power of each of the grid's modes but the uniform one: cosines, or waves round a ring."""
    from scipy import fft

    by_axis = []
    for axis, (centres, is_ring) in enumerate(zip(frames.centres, frames.periodic, strict=True)):
        cells = len(centres)
        width = np.ptp(centres[:2]) or 1.0  # An axis of one cell has only the uniform mode.
        if is_ring:
            values = fft.fft(values, axis=axis, norm="ortho")
            by_axis.append(2 * math.pi * abs(fft.fftfreq(cells, width)))
        else:
            values = fft.dct(values, axis=axis, norm="ortho")
            by_axis.append(math.pi * np.arange(cells) / (cells * width))
    wavenumbers = np.sqrt(sum(k**2 for k in np.meshgrid(*by_axis, indexing="ij")))
    return wavenumbers.ravel()[1:], abs(values.ravel()[1:]) ** 2


def _strongest_band(wavenumbers: Array, power: Array) -> tuple[float, Array]:
    """The mean wavenumber of the band, and which modes it holds.

    Power is summed over shells of like wavenumber, and smoothed. From the strongest mode of the strongest shell, the
    band climbs the peak by moving to its own mean, as in the mean shift method.
    """
    spacing = float(wavenumbers.min())
    shells = np.rint(wavenumbers / spacing).astype(int)
    by_shell = np.convolve(np.bincount(shells, power), [0.5, 1, 0.5])[1:-1]
    k = wavenumbers[np.where(shells == by_shell.argmax(), power, -1).argmax()]
    for _ in range(_RECENTRINGS):
        band = abs(wavenumbers - k) <= max(_BAND * k, 1.01 * spacing)  # It always takes in the neighbouring modes.
        k = float(np.average(wavenumbers[band], weights=power[band]))
    return k, band
