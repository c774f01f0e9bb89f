"""The times on which a run must land."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import symbols_in
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator

MOST_TIMES = 100_000_000
_SAMPLES_PER_FRAME, _MOST_SAMPLES = 1024, 2_000_000


def default_every(until: float, dt: float | None) -> float:
    """A hundredth of the run; with a fixed step, the nearest whole number of steps, so that none is cut short."""
    if dt is None:
        return float(Fraction(repr(until)) / 100)
    return float(Fraction(repr(dt)) * max(1, round(until / dt / 100)))


def times_until(until: float, every: float | list[float], name: str) -> Array:
    """0, each multiple of `every` (or each listed time) and `until`. Decimals come out as they would be typed."""
    if isinstance(every, list):
        return np.unique([0.0, until, *(time for time in every if time < until)])
    if until / every > MOST_TIMES:
        raise KinegenError(
            f"{name}={every:g} to t={until:g} would record {until / every:.3g} times, and the limit is "
            f"{MOST_TIMES:.0e}. Make it larger."
        )
    counts, step = np.arange(math.ceil(until / every * (1 - 1e-13) - 1e-9) or 1, dtype=float), Fraction(repr(every))
    exact = max(step.numerator * len(counts), step.denominator) < 2**53
    return np.append(counts * step.numerator / step.denominator if exact else counts * every, until)


def aligned(times: Array, onto: Array) -> Array:
    """The times, with those that miss one of `onto` by rounding alone moved onto it."""
    nearest = onto[np.minimum(np.searchsorted(onto, times * (1 - 1e-13)), len(onto) - 1)]
    return np.where(abs(nearest - times) <= 1e-13 * times, nearest, times)


def landmarks(operator: Operator, frames: Array) -> Array:
    """Times at which the forcing jumps or turns. A long step could otherwise pass over a whole pulse unawares."""
    forcing = operator.forcing()
    if forcing is None:
        return np.empty(0)
    per_frame = max(1, min(_MOST_SAMPLES // len(frames), max(_SAMPLES_PER_FRAME, 65536 * (len(frames) < 50))))
    samples = np.append(np.linspace(frames[:-1], frames[1:], per_frame, endpoint=False).T.ravel(), frames[-1])
    found = [np.empty(0)]
    for part in forcing.parts:
        found += [_jumps(partial(forcing.values, switch), samples) for switch in _switches(part, forcing.time)]
        found.append(_turns(forcing.values(part, samples), samples))
    times = np.unique(np.concatenate(found))
    return times[(times > 0) & (times < frames[-1])]


def _switches(forcing: sp.Basic, time: sp.Symbol) -> Iterator[sp.Basic]:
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


def _jumps(signal: Callable[[Array], Array], samples: Array) -> Array:
    """A time just before and just after each jump."""
    values = signal(samples)
    changes = np.flatnonzero(abs(np.diff(values)) > 0)
    before, after = samples[changes], samples[changes + 1]
    for _ in range(60 if len(changes) else 0):
        middle = (before + after) / 2
        same = signal(middle) == values[changes]
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return np.concatenate([before - 3 * np.spacing(before), after + 3 * np.spacing(after)])


def _turns(values: Any, samples: Array) -> Array:
    with np.errstate(invalid="ignore"):
        slopes = np.diff(values)
        moving = np.flatnonzero(abs(slopes) > 1e-13 * abs(values[1:]))
    return samples[moving[:-1][np.diff(np.sign(slopes[moving])) != 0] + 1]
