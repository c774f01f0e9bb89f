"""The times that a run records, and the places at which an expression jumps."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import symbols_in
from kinegen.runtime.numerics.arrays import Array

MOST_TIMES = 100_000_000  # The times alone then take 800 MB.
_DEFAULT_FRAMES = 100
ROUNDING = 1e-13  # Numbers that differ by this share are one number, computed in two ways.
_NEGLIGIBLE_INTERVAL = 1e-9  # As a share of `every`: a last interval so short is merged with the one before.
_BISECTIONS = 60  # More than the bits of a float.
CLEARANCE = 3  # Floats between a jump and the times beside it, so that rounding cannot put a stage across it.


def default_every(until: float, dt: float | None) -> float:
    """A hundredth of the run; with a fixed step, the nearest whole number of steps, so that none is cut short."""
    if dt is None:
        return float(Fraction(repr(until)) / _DEFAULT_FRAMES)
    return float(Fraction(repr(dt)) * max(1, round(until / dt / _DEFAULT_FRAMES)))


def times_until(until: float, every: float | list[float], name: str) -> Array:
    """0, each multiple of `every` (or each listed time) and `until`. Decimals come out as they would be typed."""
    if isinstance(every, list):
        return np.unique([0.0, until, *(time for time in every if time < until)])
    if until / every > MOST_TIMES:
        raise KinegenError(
            f"{name}={every:g} to t={until:g} would record {until / every:.3g} times, and the limit is "
            f"{MOST_TIMES:.0e}. Make it larger."
        )
    count = math.ceil(until / every * (1 - ROUNDING) - _NEGLIGIBLE_INTERVAL) or 1
    multiples = np.arange(count, dtype=float)
    # 3 * 0.1 is not 0.3, but 3 * 1 / 10 is, for as long as a float holds the whole numbers exactly.
    step = Fraction(repr(every))
    if max(step.numerator * count, step.denominator) < 2**53:
        return np.append(multiples * step.numerator / step.denominator, until)
    return np.append(multiples * every, until)


def aligned(times: Array, onto: Array) -> Array:
    """The times, with those that miss one of `onto` by rounding alone moved onto it."""
    following = np.searchsorted(onto, times * (1 - ROUNDING))
    nearest = onto[np.minimum(following, len(onto) - 1)]
    return np.where(abs(nearest - times) <= ROUNDING * times, nearest, times)


def switches_in(forcing: sp.Basic, time: sp.Symbol) -> Iterator[sp.Basic]:
    """Parts that are constant between their jumps."""
    for node in sp.preorder_traversal(forcing):
        if time not in symbols_in(node):
            continue
        if node.is_Relational or isinstance(node, (sp.Heaviside, sp.sign, sp.floor, sp.ceiling)):
            yield node
        elif isinstance(node, sp.Mod):
            yield sp.floor(node.args[0] / node.args[1], evaluate=False)
        elif isinstance(node, sp.Abs):
            yield sp.Gt(node.args[0], 0, evaluate=False)


def jumps_between(signal: Callable[[Array], Array], samples: Array) -> Array:
    """A time just before and just after each jump, found by bisection."""
    values = signal(samples)
    changes = np.flatnonzero(abs(np.diff(values)) > 0)
    before, after = samples[changes], samples[changes + 1]
    for _ in range(_BISECTIONS if len(changes) else 0):
        middle = (before + after) / 2
        same = signal(middle) == values[changes]
        before = np.where(same, middle, before)
        after = np.where(same, after, middle)
    return np.concatenate([before - CLEARANCE * np.spacing(before), after + CLEARANCE * np.spacing(after)])
