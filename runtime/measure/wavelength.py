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


class Wavelength(Estimate):
    """`uncertainty` is the spread of the peak, and `share` the part of the field's variance that the peak holds."""

    wavenumber: float
    share: float


def wavelength(run: Any, field: Any = None, *, time: float | None = None) -> Wavelength:
    """2 pi over the mean wavenumber in the strongest band of the power spectrum, in all directions together.

    It is that of the frame nearest to `time`, or of the last.
    """
    frames = frames_of(as_run(run), field, "wavelength")
    if time is not None and not (isinstance(time, Real) and frames.times.min() <= time <= frames.times.max()):
        raise KinegenError(
            f"time must lie in the run, from {frames.times[0]:g} to {frames.times[-1]:g}; it is {time!r}."
        )
    values = frames[-1 if time is None else int(abs(frames.times - time).argmin())]
    inside = values[np.isfinite(values)]
    if not len(inside) or np.ptp(inside) <= 1e-9 * abs(inside).max():
        raise KinegenError(f"{frames.name} is uniform in this frame, so it has no wavelength. Choose another time.")
    wavenumbers, power, step = _power_spectrum(frames, np.nan_to_num((values - inside.mean()) / np.ptp(inside)))
    rings = np.rint(wavenumbers / step).astype(int)
    strongest = rings == np.convolve(np.bincount(rings, power), [0.5, 1, 0.5])[1:-1].argmax()
    k = wavenumbers[np.where(strongest, power, -1).argmax()]
    for _ in range(20):
        band = abs(wavenumbers - k) <= max(_BAND * k, 1.01 * step)
        k = float(np.average(wavenumbers[band], weights=power[band]))
    spread = math.sqrt(np.average((wavenumbers[band] - k) ** 2, weights=power[band]))
    length, share = 2 * math.pi / k, float(power[band].sum() / power.sum())
    if length < 4 * max(np.ptp(axis[:2]) for axis in frames.centres):
        warn(
            f"The wavelength of {frames.name}, {length:.3g}, is under 4 cells, so the grid may set it. Refine the grid."
        )
    elif share < 0.25:
        warn(f"{frames.name} has no clear wavelength: the strongest, {length:.3g}, holds {share:.0%} of its variance.")
    return Wavelength.of(length, length * spread / k, wavenumber=k, share=share)


def _power_spectrum(frames: Frames, values: Array) -> tuple[Array, Array, float]:
    """In the grid's own modes, cosines between walls and waves round a ring; and the finest spacing of those modes."""
    from scipy import fft

    axes = []
    for axis, (centres, wraps) in enumerate(zip(frames.centres, frames.periodic, strict=True)):
        n, width = len(centres), np.ptp(centres[:2]) or 1.0
        values = fft.fft(values, axis=axis, norm="ortho") if wraps else fft.dct(values, axis=axis, norm="ortho")
        axes.append(2 * math.pi * abs(fft.fftfreq(n, width)) if wraps else math.pi * np.arange(n) / (n * width))
    wavenumbers = np.sqrt(sum(k**2 for k in np.meshgrid(*axes, indexing="ij"))).ravel()[1:]
    return wavenumbers, abs(values.ravel()[1:]) ** 2, float(wavenumbers.min())
