"""Cycles as the points of a diagram."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kinegen.runtime.continuation.core.system import Sample
from kinegen.runtime.continuation.records import REGULAR, Point
from kinegen.runtime.numerics import dense, mesh

from .collocation import cycles_of
from .special import MULTIPLIER_NOISE

_LARGEST_EXPONENT = 700  # Just short of overflow.
_CRITICAL = 1e-2  # At a special point, a multiplier whose logarithm is this small is the one on the unit circle.


def cycle_point(sample: Sample, kind: str = REGULAR) -> Point:
    """The point for a computed cycle, with its multipliers by falling modulus."""
    system = cycles_of(sample)
    family = system.flow.family
    nodes, durations, p = system.parts(sample.y)
    orbit = system.flow.orbit(nodes, durations, p)
    state = mesh.natural(orbit.nodes[0, 0], orbit.signs)
    exponents = -np.sort(-sample.spectrum)  # Unlike a reversal, this leaves what is unknown last.
    multipliers = _exponentials(exponents)
    multipliers.imag[np.abs(exponents.imag) == np.pi] = 0
    return Point(
        kind=kind,
        parameters={**family.parameters, family.varied[0]: p},
        state=dict(zip(family.fields, state.tolist(), strict=True)),
        stability=dense.stability(exponents.real, MULTIPLIER_NOISE if kind == REGULAR else _CRITICAL),
        period=float(durations.sum()),
        multipliers=multipliers,
        _orbit=orbit,
    )


def at_birth(point: Point) -> Point:
    """A special point as the limit of the cycles that it gives rise to.

    A Hopf point becomes a cycle of no size, and a period doubling goes twice round. A branch point stays as it is.
    """
    if point.kind == "hopf" and point.frequency:
        return _of_no_size(point, point.frequency)
    if point.kind == "period-doubling" and point._orbit and point.period:
        once = point._orbit
        twice = mesh.Orbit(np.tile(once.durations, 2), np.tile(once.nodes, (2, 1, 1)), once.signs)
        multipliers = np.asarray(point.multipliers) ** 2
        return replace(point, kind=REGULAR, period=2 * point.period, multipliers=multipliers, _orbit=twice)
    return point


def _of_no_size(hopf: Point, frequency: float) -> Point:
    period = 2 * math.pi / frequency
    state = np.array(list(hopf.state.values()))
    eigenvalues = np.asarray(hopf.eigenvalues)
    trivial = np.argmin(np.abs(eigenvalues - 1j * frequency))
    return Point(
        kind=REGULAR,
        parameters=hopf.parameters,
        state=hopf.state,
        stability=hopf.stability,
        period=period,
        multipliers=_exponentials(np.delete(eigenvalues, trivial) * period),
        _orbit=mesh.Orbit(np.array([period]), np.tile(state, (1, mesh.DEGREE, 1)), np.zeros(len(state))),
    )


def _exponentials(exponents: dense.Spectrum) -> dense.Spectrum:
    return np.exp(np.minimum(exponents.real, _LARGEST_EXPONENT)) * np.exp(1j * exponents.imag)
