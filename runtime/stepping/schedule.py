"""The times at which a step must end: those that are recorded, and those at which the forcing breaks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import symbols_in
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator

MOST_TIMES = 100_000_000  # The times alone then take 800 MB.
_DEFAULT_FRAMES = 100
_ROUNDING = 1e-13  # Numbers that differ by this share are one number, computed in two ways.
_NEGLIGIBLE_INTERVAL = 1e-9  # As a share of `every`: a last interval so short is merged with the one before.

# The forcing is sampled to find its breakpoints. A pulse that falls between two samples is missed.
_SAMPLES_PER_FRAME = 1024
_FEW_FRAMES = 50  # A run with fewer has long intervals, and so gets more samples in each.
_SAMPLES_PER_LONG_FRAME = 65536
_MOST_SAMPLES = 2_000_000  # A few hundredths of a second for each expression.
_BISECTIONS = 60  # More than the bits of a float.
_CLEARANCE = 3  # Floats between a jump and the times beside it, so that rounding cannot put a stage across it.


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
    count = math.ceil(until / every * (1 - _ROUNDING) - _NEGLIGIBLE_INTERVAL) or 1
    multiples = np.arange(count, dtype=float)
    # 3 * 0.1 is not 0.3, but 3 * 1 / 10 is, for as long as a float holds the whole numbers exactly.
    step = Fraction(repr(every))
    if max(step.numerator * count, step.denominator) < 2**53:
        return np.append(multiples * step.numerator / step.denominator, until)
    return np.append(multiples * every, until)


def aligned(times: Array, onto: Array) -> Array:
    """The times, with those that miss one of `onto` by rounding alone moved onto it."""
    following = np.searchsorted(onto, times * (1 - _ROUNDING))
    nearest = onto[np.minimum(following, len(onto) - 1)]
    return np.where(abs(nearest - times) <= _ROUNDING * times, nearest, times)


def breakpoints(operator: Operator, frames: Array) -> Array:
    """Times at which the forcing jumps or turns. A long step could otherwise pass over a whole pulse unawares."""
    forcing = operator.forcing()
    if forcing is None:
        return np.empty(0)
    samples = _samples(frames)
    found = [np.empty(0)]
    for part in forcing.parts:
        found += [jumps_between(partial(forcing.values, switch), samples) for switch in switches_in(part, forcing.time)]
        found.append(_turns(forcing.values(part, samples), samples))
    times = np.unique(np.concatenate(found))
    return times[(times > 0) & (times < frames[-1])]


def _samples(frames: Array) -> Array:
    """Evenly spaced times between each frame and the next."""
    wanted = _SAMPLES_PER_LONG_FRAME if len(frames) < _FEW_FRAMES else _SAMPLES_PER_FRAME
    per_frame = max(1, min(wanted, _MOST_SAMPLES // len(frames)))
    between = np.linspace(frames[:-1], frames[1:], per_frame, endpoint=False)
    return np.append(between.T.ravel(), frames[-1])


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
    return np.concatenate([before - _CLEARANCE * np.spacing(before), after + _CLEARANCE * np.spacing(after)])


def _turns(values: Array, samples: Array) -> Array:
    """The samples at which the values stop rising and next fall, or the reverse. Flat stretches are passed over."""
    with np.errstate(invalid="ignore"):
        slopes = np.diff(values)
        moving = np.flatnonzero(abs(slopes) > _ROUNDING * abs(values[1:]))
    reverses = np.diff(np.sign(slopes[moving])) != 0
    return samples[moving[:-1][reverses] + 1]
