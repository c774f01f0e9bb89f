"""The peaks of the dispersion curve, and the bands of wavenumbers that grow.

The curve is sampled evenly in the logarithm of the wavenumber, and each peak and edge is then refined. Nothing is
assumed of its form but that it is smooth on the scale of the samples.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.newton import Step, newton

from .linear import Linearisation
from .local import ROUNDING

PER_DECADE = 16  # Samples of the wavenumber.
RANKS = 4  # How many of the leading eigenvalues are searched for peaks.

# A scan reaches this far past the scales, to where the weaker of transport and reaction hardly counts. The rate of a
# conserved total vanishes with k, so transport never ceases to count for it, and the scan starts lower.
_BELOW_SCALES = 1e-3
_BELOW_SCALES_WITH_TOTALS = 1e-4
_ABOVE_SCALES = 1e4

_EIGENVALUE_ROUNDING = 4 * ROUNDING  # As a share of the largest rate: the entries' errors, and then the solver's.
_CLEAR_OF_ROUNDING = 10  # Error bounds by which a peak must stand out, as a flat curve has ripples of one or two.
_SURELY_COMPLEX = 100  # Error bounds. Rounding can split a nearly repeated eigenvalue by many of them.

# The factor by which a peak's interval is narrowed. Samples are then within 3e-4, and a parabola through them misses
# by the square of that. A peak that only just breaks through a higher eigenvalue is far narrower.
_NARROWING = 512
_NARROWING_WHEN_HIDDEN = 32768
# The factor in one round. The eigenvalues of one or two fields have a closed form, so more samples cost little.
_ZOOM = 8
_ZOOM_IN_CLOSED_FORM = 32

_SECANT_STEP = 1e-6  # As a share of the wavenumber: the slope's difference keeps ten digits.
_LONGEST_CORRECTION = 1e2  # In those steps. A longer one means that the peak is flat, or a corner.
_BISECTIONS = 48  # From one interval of a scan down to rounding.


@dataclass(frozen=True)
class Wave:
    """The leading eigenvalue at one wavenumber, and how far rounding may have moved it.

    `limit` is 0 or infinity if the wave stands for that limit of the wavenumber. `mode` is its index on a grid.
    """

    wavenumber: float
    eigenvalue: complex
    error_bound: float
    limit: float | None = None
    mode: tuple[int, ...] | None = None

    @property
    def growth(self) -> float:
        """The growth rate."""
        return self.eigenvalue.real

    @property
    def sign(self) -> int:
        """1 if it surely grows, -1 if it surely decays, and otherwise 0."""
        if self.growth > self.error_bound:
            return 1
        return -1 if self.growth < -self.error_bound else 0

    @property
    def frequency(self) -> float:
        """The angular frequency; 0 if rounding could account for it."""
        frequency = abs(self.eigenvalue.imag)
        return frequency if frequency > _SURELY_COMPLEX * self.error_bound else 0.0

    @property
    def kind(self) -> str:
        """The instability that it is if it grows: "steady", "hopf", "turing" or "wave"."""
        if self.wavenumber == 0:
            return "hopf" if self.frequency else "steady"
        return "wave" if self.frequency else "turing"


def uniform_wave(linear: Linearisation) -> Wave:
    """The leading uniform perturbation that keeps the conserved totals. If there is none, its rate is -infinity."""
    eigenvalues, bounds = linear.local
    if not len(eigenvalues):
        return Wave(0.0, complex(-math.inf), 0.0)
    return Wave(0.0, complex(eigenvalues[0]), float(bounds[0]))


def wave_at(linear: Linearisation, wavenumber: float, limit: float | None = None) -> Wave:
    """The leading wave along x at one wavenumber."""
    if wavenumber == 0:
        return uniform_wave(linear)
    eigenvalues = linear.eigenvalues(np.array(wavenumber))
    return Wave(float(wavenumber), complex(eigenvalues[0]), float(error_bounds(linear, eigenvalues)), limit)


def error_bounds(linear: Linearisation, eigenvalues: Array) -> Array:
    """An error bound for each row of eigenvalues, from the largest rate that went into it."""
    largest = np.maximum(abs(eigenvalues).max(axis=-1), abs(linear.reaction.diagonal()).max())
    return _EIGENVALUE_ROUNDING * largest


def leading(waves: list[Wave]) -> Wave:
    """The wave that surely grows fastest; of equals, the first."""
    best = max(wave.growth - wave.error_bound for wave in waves)
    return next(wave for wave in waves if wave.growth + wave.error_bound >= best)


def scan(linear: Linearisation) -> Array:
    """Wavenumbers from where transport does not yet matter to where reaction no longer does."""
    low, high = _ends_of_scan(linear)
    count = int(PER_DECADE * math.log10(high / low))
    return low * (high / low) ** (np.arange(count) / (count - 1))


def _ends_of_scan(linear: Linearisation) -> tuple[float, float]:
    low, high = linear.scales
    return low * (_BELOW_SCALES_WITH_TOTALS if linear.balance.totals else _BELOW_SCALES), high * _ABOVE_SCALES


def peaks(linear: Linearisation) -> list[Wave]:
    """The local maxima of the growth rate at finite, positive wavenumbers.

    Lower eigenvalues are followed too: a peak of one can break through a flat one between two samples.
    """
    if not linear.moves:
        return []
    wavenumbers = scan(linear)
    eigenvalues = linear.eigenvalues(wavenumbers)
    growth = eigenvalues.real[:, :RANKS]
    inner = growth[1:-1]
    rise = inner - growth[:-2]
    fall = inner - growth[2:]
    noise = error_bounds(linear, eigenvalues)[1:-1, None]
    is_peak = (rise >= 0) & (fall > 0) & (rise + fall > _CLEAR_OF_ROUNDING * noise)
    is_peak[:, 1:] &= inner[:, 1:] < inner[:, :-1]  # A conjugate pair has one peak, not two.
    places, ranks = np.nonzero(is_peak)
    if not len(places):
        return []
    spacing = math.log(wavenumbers[1] / wavenumbers[0])
    return _refined(linear, np.log(wavenumbers[places + 1]), ranks, spacing)


def _refined(linear: Linearisation, centres: Array, ranks: Array, spacing: float) -> list[Wave]:
    """Zoom in on each peak in the logarithm of k, and finish with a parabola. Drop those that stay hidden."""
    each = np.arange(len(centres))
    zoom = _ZOOM_IN_CLOSED_FORM if len(linear.state) <= 2 else _ZOOM
    offsets = np.arange(-zoom, zoom + 1)
    finest = spacing / (_NARROWING_WHEN_HIDDEN if ranks.any() else _NARROWING)
    while spacing > finest:
        spacing /= zoom
        points = centres[:, None] + spacing * offsets
        growth = linear.eigenvalues(np.exp(points)).real  # By peak, point and rank.
        if ranks.any():
            ranks = _highest_with_peak(growth, ranks)
        best = growth[each, 1:-1, ranks].argmax(axis=1) + 1
        centres = points[each, best]
    found = []
    for centre, curve, place in zip(centres, growth[:, :, 0], best, strict=True):
        before, top, after = curve[place - 1 : place + 2].tolist()
        if top >= max(before, after):
            curvature = 2 * top - before - after
            shift = spacing * (after - before) / (2 * curvature) if curvature > 0 else 0
            found.append(wave_at(linear, math.exp(centre + shift)))
    return found


def _highest_with_peak(growth: Array, ranks: Array) -> Array:
    """The rank to follow for each peak. Once one is seen to break through, it belongs to the higher eigenvalue."""
    prominence = growth[:, 1:-1].max(axis=1) - np.maximum(growth[:, 0], growth[:, -1])
    has_peak = prominence > _EIGENVALUE_ROUNDING * abs(growth).max(axis=(1, 2))[:, None]
    has_peak[np.arange(len(ranks)), ranks] = True
    return has_peak.argmax(axis=1)


def limits(linear: Linearisation) -> list[Wave]:
    """The shortest waves; and the longest, which differ from uniform perturbations if a total is conserved."""
    if not linear.moves:
        return []
    low, high = _ends_of_scan(linear)
    shortest = wave_at(linear, high, math.inf)
    return [wave_at(linear, low, 0.0), shortest] if linear.balance.totals else [shortest]


def fastest(linear: Linearisation) -> Wave:
    """The wave that grows fastest, of any wavenumber."""
    return leading([uniform_wave(linear), *peaks(linear), *limits(linear)])


def sharpened(linear: Linearisation, peak: Wave) -> Wave:
    """The peak with its wavenumber to full precision, by secant steps to the zero of the slope.

    Heights alone give half the digits. A peak at a corner or a repeated eigenvalue is left where it is.
    """

    def step_at(wavenumber: float) -> Step | None:
        try:
            here = linear.slope(wavenumber).real
            beside = linear.slope(wavenumber * (1 + _SECANT_STEP)).real
        except np.linalg.LinAlgError:
            return None
        if not abs(here) < _LONGEST_CORRECTION * (here - beside):
            return None
        share = _SECANT_STEP * here / (beside - here)
        return Step(share * wavenumber, abs(share))

    # Each step gains six digits or more, so one that is shorter than 1e-10 leaves only round-off.
    root = newton(step_at, peak.wavenumber, iterations=6, tolerance=1e-10, stall=_LONGEST_CORRECTION * _SECANT_STEP)
    return wave_at(linear, peak.wavenumber if root is None else root)


def bands(linear: Linearisation) -> list[tuple[float, float]]:
    """The intervals of wavenumbers that grow, with edges found by bisection. One may start at 0 or end at infinity."""
    if not linear.moves:
        return [(0.0, math.inf)] if uniform_wave(linear).sign > 0 else []

    def grows(wavenumbers: Array) -> Array:
        eigenvalues = linear.eigenvalues(wavenumbers)
        return eigenvalues[..., 0].real > error_bounds(linear, eigenvalues)

    # A narrow band may lie between two samples, but it holds a peak.
    wavenumbers = np.sort([*scan(linear), *(peak.wavenumber for peak in peaks(linear))])
    growing = grows(wavenumbers)
    changes = np.flatnonzero(growing[1:] != growing[:-1])
    below, above = wavenumbers[changes], wavenumbers[changes + 1]
    for _ in range(_BISECTIONS if len(changes) else 0):
        middle = (below + above) / 2
        like_below = grows(middle) == growing[changes]
        below = np.where(like_below, middle, below)
        above = np.where(like_below, above, middle)
    edges = below.tolist()
    if growing[0]:
        edges.insert(0, 0.0)
    if growing[-1]:
        edges.append(math.inf)
    return list(zip(edges[::2], edges[1::2], strict=True))
