"""The peaks of the dispersion curve, and the bands of wavenumbers that grow."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kinegen.runtime.numerics.arrays import Array

from .linear import Linearisation
from .local import ROUNDING

PER_DECADE = 16
RANKS = 4


@dataclass(frozen=True)
class Wave:
    """The leading eigenvalue at one wavenumber, and how far rounding may have moved it.

    `limit` is 0 or infinity if the wave stands for that limit of the wavenumber. `mode` is its index on a grid.
    """

    wavenumber: float
    eigenvalue: complex
    doubt: float
    limit: float | None = None
    mode: tuple[int, ...] | None = None

    @property
    def growth(self) -> float:
        return self.eigenvalue.real

    @property
    def sign(self) -> int:
        return int(self.growth > self.doubt) - int(self.growth < -self.doubt)

    @property
    def frequency(self) -> float:
        return abs(self.eigenvalue.imag) if abs(self.eigenvalue.imag) > 100 * self.doubt else 0.0

    @property
    def kind(self) -> str:
        if self.wavenumber == 0:
            return "hopf" if self.frequency else "steady"
        return "wave" if self.frequency else "turing"


def uniform_wave(linear: Linearisation) -> Wave:
    eigenvalues, doubts = linear.local
    return Wave(0.0, complex(eigenvalues[0]), float(doubts[0])) if len(doubts) else Wave(0.0, complex(-math.inf), 0.0)


def wave_at(linear: Linearisation, wavenumber: float, limit: float | None = None) -> Wave:
    if wavenumber == 0:
        return uniform_wave(linear)
    eigenvalues = linear.eigenvalues(np.array(wavenumber))
    return Wave(float(wavenumber), complex(eigenvalues[0]), float(doubts(linear, eigenvalues)), limit)


def doubts(linear: Linearisation, eigenvalues: Array) -> Array:
    return 4 * ROUNDING * np.maximum(abs(eigenvalues).max(axis=-1), abs(linear.reaction.diagonal()).max())


def leading(waves: list[Wave]) -> Wave:
    """The wave that surely grows fastest; of equals, the first."""
    best = max(wave.growth - wave.doubt for wave in waves)
    return next(wave for wave in waves if wave.growth + wave.doubt >= best)


def scan(linear: Linearisation) -> Array:
    """Wavenumbers from where transport does not yet matter to where reaction no longer does."""
    low, high = linear.scales
    low, high = low * (1e-4 if linear.balance.totals else 1e-3), high * 1e4
    return np.geomspace(low, high, int(PER_DECADE * math.log10(high / low)))


def peaks(linear: Linearisation) -> list[Wave]:
    """The local maxima of the growth rate at finite, positive wavenumbers.

    Lower eigenvalues are followed too: a peak of one can break through a flat one between two samples.
    """
    if not linear.moves:
        return []
    wavenumbers = scan(linear)
    eigenvalues = linear.eigenvalues(wavenumbers)
    growth, noise = eigenvalues.real[:, :RANKS], doubts(linear, eigenvalues)[1:-1, None]
    rise, fall = growth[1:-1] - growth[:-2], growth[1:-1] - growth[2:]
    summit = (rise >= 0) & (fall > 0) & (rise + fall > 10 * noise)
    summit[:, 1:] &= growth[1:-1, 1:] < growth[1:-1, :-1]
    where, ranks = np.nonzero(summit)
    if not len(where):
        return []
    return _refined(linear, np.log(wavenumbers[where + 1]), ranks, math.log(wavenumbers[1] / wavenumbers[0]))


def _refined(linear: Linearisation, centres: Array, ranks: Array, width: float) -> list[Wave]:
    """Zoom in on each summit in the logarithm of k, and finish with a parabola."""
    each, offsets = np.arange(len(centres)), np.linspace(-1, 1, 17)
    for _ in range(5 if ranks.any() else 3):
        points = centres[:, None] + width * offsets
        growth = linear.eigenvalues(np.exp(points)).real
        if ranks.any():
            # Once a peak is seen to break through, it belongs to the higher eigenvalue.
            inner = growth[:, 1:-1].max(axis=1) - np.maximum(growth[:, 0], growth[:, -1])
            rises = inner > 4 * ROUNDING * abs(growth).max(axis=(1, 2))[:, None]
            rises[each, ranks] = True
            ranks = rises.argmax(axis=1)
        best = growth[each, 1:-1, ranks].argmax(axis=1) + 1
        centres, width = points[each, best], width / 8
    triples = zip(centres, *(growth[each, best + i, 0] for i in (-1, 0, 1)), strict=True)
    return [
        wave_at(linear, math.exp(centre + (width * (c - a) / (2 * (2 * b - a - c)) if 2 * b - a - c > 0 else 0)))
        for centre, a, b, c in triples
        if b >= max(a, c)
    ]


def limits(linear: Linearisation) -> list[Wave]:
    """The shortest waves; and the longest, which differ from uniform perturbations if a total is conserved."""
    if not linear.moves:
        return []
    wavenumbers = scan(linear)
    longest = [wave_at(linear, wavenumbers[0], 0.0)] if linear.balance.totals else []
    return [*longest, wave_at(linear, wavenumbers[-1], math.inf)]


def fastest(linear: Linearisation) -> Wave:
    return leading([uniform_wave(linear), *peaks(linear), *limits(linear)])


def sharpened(linear: Linearisation, peak: Wave) -> Wave:
    """The peak's wavenumber to full precision, from the zero of the slope; heights alone give half the digits."""
    wavenumber = peak.wavenumber
    for _ in range(3):
        try:
            here, beside = (linear.slope(wavenumber * factor).real for factor in (1, 1 + 1e-6))
        except np.linalg.LinAlgError:
            break  # A repeated eigenvalue.
        if not abs(here) < 1e2 * (here - beside):
            break
        wavenumber *= 1 + 1e-6 * here / (here - beside)
    return wave_at(linear, wavenumber)


def bands(linear: Linearisation) -> list[tuple[float, float]]:
    """The intervals of wavenumbers that grow. One may start at 0 or end at infinity."""
    if not linear.moves:
        return [(0.0, math.inf)] if uniform_wave(linear).sign > 0 else []

    def grows(wavenumbers: Array) -> Array:
        eigenvalues = linear.eigenvalues(wavenumbers)
        return eigenvalues[..., 0].real > doubts(linear, eigenvalues)

    wavenumbers = np.sort([*scan(linear), *(peak.wavenumber for peak in peaks(linear))])
    growing = grows(wavenumbers)
    where = np.flatnonzero(growing[1:] != growing[:-1])
    below, above = wavenumbers[where], wavenumbers[where + 1]
    for _ in range(48 if len(where) else 0):
        middle = (below + above) / 2
        same = grows(middle) == growing[where]
        below, above = np.where(same, middle, below), np.where(same, above, middle)
    edges = [0.0] * int(growing[0]) + below.tolist() + [math.inf] * int(growing[-1])
    return list(zip(edges[::2], edges[1::2], strict=True))
