"""Periodic functions as polynomials on a mesh of intervals, and the choice of that mesh."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .arrays import Vector

DEGREE = 6
NODES = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
GAUSS, WEIGHTS = (legendre.leggauss(DEGREE)[0] + 1) / 2, legendre.leggauss(DEGREE)[1] / 2
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE))
FEWEST, MOST = 8, 600
TOLERANCE = 3e-8  # On each polynomial's last Chebyshev coefficient; the error itself is about a tenth of that.
GRADING = 0.6  # How fast intervals may lengthen with their distance from a short one.


def basis(shares: Vector) -> Vector:
    """The weights of the nodes in a polynomial's value at these shares of its interval."""
    angles = np.arccos(np.clip(2 * shares - 1, -1, 1))
    return np.cos(angles[..., None] * np.arange(DEGREE + 1)) @ TO_CHEBYSHEV


def slopes(shares: Vector) -> Vector:
    return 2 * chebyshev.chebvander(2 * shares - 1, DEGREE - 1) @ chebyshev.chebder(TO_CHEBYSHEV)


def closed(nodes: Vector) -> Vector:
    """`nodes` is indexed by interval, node and field, and leaves out each last node. This adds it."""
    return np.concatenate([nodes, np.concatenate([nodes[1:, :1], nodes[:1, :1]])], axis=1)


def node_times(durations: Vector) -> Vector:
    return (np.cumsum(durations) - durations)[:, None] + durations[:, None] * NODES[:-1]


def evaluate(nodes: Vector, durations: Vector, times: Vector) -> Vector:
    """The fields, along a last axis."""
    ends = np.cumsum(durations)
    times = np.mod(times, ends[-1])
    interval = np.minimum(np.searchsorted(ends, times), len(ends) - 1)
    weights = basis(1 - (ends[interval] - times) / durations[interval])
    return (weights[..., None] * closed(nodes)[interval]).sum(axis=-2)


def errors(nodes: Vector, sizes: Vector) -> Vector:
    """For each interval, as a multiple of the tolerance. `sizes` is indexed by interval and field."""
    return np.abs(TO_CHEBYSHEV[-1] @ closed(nodes) / sizes).max(axis=1) / TOLERANCE


def equidistributed(durations: Vector, error: Vector) -> Vector:
    """The durations of a mesh on which each interval has a third of the tolerated error."""
    period, middles = durations.sum(), np.cumsum(durations) - durations / 2
    wanted = np.minimum(durations / (3 * error + 1e-9) ** (1 / DEGREE), period / FEWEST)
    pieces = (durations[:, None] * np.diff(NODES)).ravel()
    edges = np.append(0, np.cumsum(pieces))
    apart = np.abs(edges[1:, None] - pieces[:, None] / 2 - middles)
    apart = np.maximum(np.minimum(apart, period - apart) - durations / 2, 0)
    count = np.append(0, np.cumsum(pieces / (wanted + GRADING * apart).min(axis=1)))
    intervals = int(np.clip(np.ceil(count[-1]), FEWEST, MOST))
    return np.diff(np.interp(np.linspace(0, count[-1], intervals + 1), count, edges))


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
        return (
            self.durations @ (WEIGHTS @ natural(basis(GAUSS) @ closed(self.nodes), self.signs)) / self.durations.sum()
        )

    @cached_property
    def extremes(self) -> Vector:
        """The least and greatest value of each field: the best of many samples, and then of samples around that."""
        fields, shares = np.arange(len(self.signs)), np.linspace(0, 1, 25)[:-1]
        values = (basis(shares) @ closed(self.nodes)).reshape(-1, len(fields))
        times = ((np.cumsum(self.durations) - self.durations)[:, None] + self.durations[:, None] * shares).ravel()
        best = np.stack([values.argmin(axis=0), values.argmax(axis=0)], axis=1)
        around = np.concatenate([[times[-1] - self.durations.sum()], times, [self.durations.sum()]])
        close = np.linspace(around[best], around[best + 2], 101, axis=-1)
        fine = evaluate(self.nodes, self.durations, close)[fields, :, :, fields]
        return np.sort(natural(np.stack([fine[:, 0].min(axis=1), fine[:, 1].max(axis=1)]), self.signs).T)


def natural(values: Vector, signs: Vector) -> Vector:
    return np.where(signs == 0, values, signs * np.exp(np.where(signs == 0, 0, values)))
