"""Periodic functions as polynomials on a mesh of intervals, and the choice of that mesh.

A function is held as `durations`, one for each interval, and `nodes`, indexed by interval, node and field. The nodes of
an interval are its Chebyshev points of the second kind, without the last: that one is the next interval's first.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .arrays import Array, Vector

DEGREE = 6
# The nodes, and the points and weights of Gauss's quadrature, for the interval from 0 to 1.
NODES = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
GAUSS = (legendre.leggauss(DEGREE)[0] + 1) / 2
WEIGHTS = legendre.leggauss(DEGREE)[1] / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE))

FEWEST_INTERVALS = 8
MOST_INTERVALS = 600
_TOLERANCE = 3e-8  # On each polynomial's last Chebyshev coefficient; the error itself is about a tenth of that.
_SAFETY = 3  # A new mesh is this much more exact than it need be, so that it lasts for several steps.
_GRADING = 0.6  # How fast intervals may lengthen with their distance from a short one.
_COARSE_SAMPLES = 24  # To an interval, in the search for extremes.
_FINE_SAMPLES = 101  # Between the neighbours of the best of those.


def basis(shares: Vector) -> Vector:
    """The weights of an interval's nodes in its polynomial's value at these shares of it, along a new last axis."""
    angles = np.arccos(np.clip(2 * shares - 1, -1, 1))
    return np.cos(angles[..., None] * np.arange(DEGREE + 1)) @ _TO_CHEBYSHEV


def slopes(shares: Vector) -> Vector:
    """Likewise for the polynomial's derivative by the share."""
    return 2 * chebyshev.chebvander(2 * shares - 1, DEGREE - 1) @ chebyshev.chebder(_TO_CHEBYSHEV)


GAUSS_VALUES = basis(GAUSS)
GAUSS_SLOPES = slopes(GAUSS)
START_SLOPE = slopes(np.zeros(1))[0]


def closed(nodes: Array) -> Array:
    """The nodes with each interval's last one added. Their layout in memory, and so the round-off of sums, is fixed."""
    count, size, fields = nodes.shape
    result = np.empty((count, size + 1, fields), nodes.dtype)
    result[:, :-1] = nodes
    result[:-1, -1] = nodes[1:, 0]
    result[-1, -1] = nodes[0, 0]
    return result


def weighted(weights: Vector, closed_nodes: Vector) -> Vector:
    """`weights @ closed_nodes`, for weights such as `basis` gives.

    It is one product in place of one for each interval, and leaves each field contiguous in memory.
    """
    count, size, fields = closed_nodes.shape
    by_field = closed_nodes.transpose(2, 0, 1).reshape(-1, size) @ weights.T
    return by_field.reshape(fields, count, -1).transpose(1, 2, 0)


def bounds(nodes: Vector) -> tuple[Vector, Vector]:
    """The least and the greatest value of each field at the nodes."""
    by_field = nodes.reshape(-1, nodes.shape[-1]).T.copy()  # numpy reduces a long, contiguous axis many times faster.
    return by_field.min(axis=1), by_field.max(axis=1)


def interval_bounds(nodes: Vector) -> tuple[Vector, Vector]:
    """Likewise, by interval and field."""
    by_node = nodes.swapaxes(0, 1).copy()
    return by_node.min(axis=0), by_node.max(axis=0)


def start_times(durations: Vector) -> Vector:
    """The time at which each interval begins."""
    return np.cumsum(durations) - durations


def node_times(durations: Vector) -> Vector:
    """The time of each node, by interval."""
    return start_times(durations)[:, None] + durations[:, None] * NODES[:-1]


def evaluate(nodes: Vector, durations: Vector, times: Vector) -> Vector:
    """The fields at any times, along a new last axis."""
    ends = np.cumsum(durations)
    times = np.mod(times, ends[-1])
    interval = np.minimum(np.searchsorted(ends, times), len(ends) - 1)
    weights = basis(1 - (ends[interval] - times) / durations[interval])
    return np.einsum("...j,...jf->...f", weights, closed(nodes)[interval])


def errors(nodes: Vector, sizes: Vector) -> Vector:
    """Estimate each interval's error, as a multiple of the tolerance. `sizes` is indexed by interval and field."""
    last_coefficients = _TO_CHEBYSHEV[-1] @ closed(nodes)
    return np.abs(last_coefficients / sizes).max(axis=1) / _TOLERANCE


def equidistributed(durations: Vector, error: Vector) -> Vector:
    """The durations of a new mesh, on which every interval has the same error, safely within the tolerance.

    The error goes as the duration to the power DEGREE, which gives the duration that is wanted at each time. The new
    mesh points divide the integral of its inverse evenly. This is de Boor's equidistribution (Good approximation by
    splines with variable knots II, 1974), with a limit on how fast durations may change.
    """
    period = durations.sum()
    wanted = durations / (_SAFETY * error + 1e-9) ** (1 / DEGREE)  # The addend keeps an exact interval finite.
    wanted = np.minimum(wanted, period / FEWEST_INTERVALS)

    # On each piece between two nodes, no more is allowed than any interval wants, plus a share of the distance to it.
    pieces = durations[:, None] * np.diff(NODES)
    since_start = np.cumsum(pieces, axis=1) - pieces / 2
    until_end = durations[:, None] - since_start
    by_earlier = _allowed_at_starts(wanted, durations)[:, None] + _GRADING * since_start
    by_later = _allowed_at_starts(wanted[::-1], durations[::-1])[::-1, None] + _GRADING * until_end
    allowed = np.minimum(wanted[:, None], np.minimum(by_earlier, by_later))

    edges = np.append(0, np.cumsum(pieces))
    intervals_so_far = np.append(0, np.cumsum(pieces / allowed))
    count = int(np.clip(np.ceil(intervals_so_far[-1]), FEWEST_INTERVALS, MOST_INTERVALS))
    return np.diff(np.interp(np.linspace(0, intervals_so_far[-1], count + 1), intervals_so_far, edges))


def _allowed_at_starts(wanted: Vector, durations: Vector) -> Vector:
    """The duration that earlier intervals allow at the start of each. Two laps of the period take in all of them."""
    slack = _GRADING * np.cumsum(np.tile(durations, 2))
    at_ends = np.minimum.accumulate(np.tile(wanted, 2) - slack) + slack
    return at_ends[len(wanted) - 1 : -1]


@dataclass(frozen=True, eq=False)
class Orbit:
    """A cycle. A field with the sign 0 is held as it is, and any other as the logarithm of sign*field."""

    durations: Vector
    nodes: Vector
    signs: Vector

    def at(self, times: Vector) -> Vector:
        """The fields, along a first axis."""
        return np.moveaxis(natural(evaluate(self.nodes, self.durations, times), self.signs), -1, 0)

    @cached_property
    def means(self) -> Vector:
        """The mean of each field over the period, by Gauss's quadrature."""
        by_interval = WEIGHTS @ natural(weighted(GAUSS_VALUES, closed(self.nodes)), self.signs)
        return self.durations @ by_interval / self.durations.sum()

    @cached_property
    def extremes(self) -> Vector:
        """The least and greatest value of each field: the best of many samples, and then of samples around that."""
        fields = np.arange(len(self.signs))
        period = self.durations.sum()
        shares = np.linspace(0, 1, _COARSE_SAMPLES + 1)[:-1]
        values = weighted(basis(shares), closed(self.nodes)).reshape(-1, len(fields))
        times = (start_times(self.durations)[:, None] + self.durations[:, None] * shares).ravel()
        best = np.stack([values.argmin(axis=0), values.argmax(axis=0)], axis=1)

        padded_times = np.concatenate([[times[-1] - period], times, [period]])
        fine_times = np.linspace(padded_times[best], padded_times[best + 2], _FINE_SAMPLES, axis=-1)
        fine = evaluate(self.nodes, self.durations, fine_times)[fields, :, :, fields]
        least_and_greatest = np.stack([fine[:, 0].min(axis=1), fine[:, 1].max(axis=1)])
        return np.sort(natural(least_and_greatest, self.signs).T)  # A negative sign swaps the two.


def natural(values: Vector, signs: Vector) -> Vector:
    """The fields themselves, from values that are held as in an `Orbit`. The last axis is that of the fields."""
    result = np.array(values, float)
    for field in np.flatnonzero(signs):
        result[..., field] = signs[field] * np.exp(values[..., field])
    return result
