"""The real points of a univariate form, in integer arithmetic. Coefficients run from the highest power down.

Roots are isolated by bisection with Descartes' rule of signs (Collins and Akritas, SYMSAC 1976), and then narrowed as
in Abbott, Quadratic Interval Refinement for Real Roots (arXiv:1203.1227).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

from kinegen.runtime.numerics.deadline import Deadline

ACCURATE_BITS = 70  # Well past a float's 53, so that rounding seldom depends on the rest.
UNDERFLOW_BITS = 1100  # A quotient below 2**-1100 is 0 as a float.
OVERFLOW_BITS = 1020  # One above 2**1020 is taken as infinite.
_FIRST_BITS = 128  # A root is narrowed to this many, and then to twice as many until that is enough.


@dataclass(frozen=True)
class Bracket:
    """One root lies strictly between low/2**bits and (low + 1)/2**bits; or, if `exact`, at the first of them."""

    low: int
    bits: int
    exact: bool = False


def real_points(m: list[int], numerators: list[list[int]], deadline: Deadline) -> Iterator[list[float]]:
    """Each h(t)/m'(t), to full precision, at each real root of m. All have as many coefficients as m."""
    if len(m) == 1:
        return
    polynomials = [m, [0, *_derivative(m)], *numerators]
    bound_bits = _root_bound_bits(m)
    for side in (1, -1):
        # Now the roots on this side of zero lie between 0 and 1.
        m, slope, *numerators = (_rescaled(p, side << bound_bits) for p in polynomials)
        origin = [Bracket(0, 0, exact=True)] if side == 1 and m[-1] == 0 else []
        for bracket in (*origin, *_isolate(m, deadline)):
            while (point := _point(slope, numerators, bracket)) is None:
                bracket = _narrowed(m, bracket, max(_FIRST_BITS, 2 * bracket.bits), deadline)
            yield point


def _root_bound_bits(m: list[int]) -> int:
    """A power of two that exceeds every root: none is above twice the largest |m[i]/m[0]|**(1/i)."""
    sizes = ((c.bit_length() - m[0].bit_length() + 1) / i for i, c in enumerate(m) if i and c)
    return max(0, math.ceil(max(sizes, default=0)) + 2)


def _rescaled(p: list[int], factor: int) -> list[int]:
    """p(factor*t)."""
    return [c * factor**power for power, c in enumerate(reversed(p))][::-1]


def _isolate(m: list[int], deadline: Deadline) -> Iterator[Bracket]:
    """A bracket for each root strictly between 0 and 1. Each `p` is m on one interval, stretched to fill that."""
    pending = [(m, 0, 0)]
    while pending:
        deadline.check()
        p, low, bits = pending.pop()
        # The roots of p between 0 and 1 are the positive roots of (1 + t)**degree*p(1/(1 + t)).
        signs = [c > 0 for c in _shifted(p[::-1]) if c]
        changes = sum(a != b for a, b in pairwise(signs))
        root_at_an_end = p[-1] == 0 or sum(p) == 0
        if changes == 1 and not root_at_an_end:
            yield Bracket(low, bits)
        elif changes:
            left = [c << i for i, c in enumerate(p)]  # p(t/2), in whole numbers.
            common_twos = min((c & -c).bit_length() for c in left if c) - 1
            left = [c >> common_twos for c in left]
            right = _shifted(left)
            if right[-1] == 0:
                yield Bracket(2 * low + 1, bits + 1, exact=True)
            pending += [(left, 2 * low, bits + 1), (right, 2 * low + 1, bits + 1)]


def _shifted(p: list[int]) -> list[int]:
    """p(t + 1)."""
    p = list(p)
    for end in range(len(p), 1, -1):
        p[:end] = accumulate(p[:end])
    return p


def _derivative(p: list[int]) -> list[int]:
    return [c * (len(p) - 1 - i) for i, c in enumerate(p[:-1])]


def _value(p: list[int], numerator: int, bits: int) -> int:
    """p(numerator/2**bits), times 2**(bits*degree)."""
    total = 0
    for i, c in enumerate(p):
        total = total * numerator + (c << (bits * i))
    return total


def _narrowed(m: list[int], bracket: Bracket, bits: int, deadline: Deadline) -> Bracket:
    """The bracket narrowed to that many bits.

    The secant picks one of 2**gain parts. The gain doubles when it picks rightly, and halves when not.
    """
    gain = 2
    while bracket.bits < bits:
        deadline.check()
        gain = min(gain, bits - bracket.bits)
        left, right = (_value(m, bracket.low + i, bracket.bits) for i in (0, 1))
        fine = bracket.bits + gain
        guess = (bracket.low << gain) + (left << gain) // (left - right)
        a, b = (_value(m, guess + i, fine) for i in (0, 1))
        if a == 0 or b == 0:
            return Bracket(guess + 1 if b == 0 else guess, fine, exact=True)
        if (a > 0) != (b > 0):
            bracket = Bracket(guess, fine)
            gain *= 2
        elif gain == 1:
            bracket = Bracket(guess ^ 1, fine)  # The other half.
        else:
            gain //= 2
    return bracket


def _point(slope: list[int], numerators: list[list[int]], bracket: Bracket) -> list[float] | None:
    """Each numerator over the slope, at the root in a bracket. None unless the whole bracket gives the same floats."""

    def enclosed(p: list[int]) -> tuple[int, int]:
        """The value at the lower end, and by the mean value theorem a bound on its change across the bracket."""
        error = 0 if bracket.exact else _value(_derivative([abs(c) for c in p]), bracket.low + 1, bracket.bits)
        return _value(p, bracket.low, bracket.bits), error

    below, error = enclosed(slope)
    if abs(below) <= error << ACCURATE_BITS:
        return None
    point = []
    for above, error in map(enclosed, numerators):
        if (abs(above) + error) << UNDERFLOW_BITS < abs(below):
            point.append(0.0)
        elif abs(above) <= error << ACCURATE_BITS:
            return None
        elif above.bit_length() - below.bit_length() > OVERFLOW_BITS:
            point.append(math.inf if (above > 0) == (below > 0) else -math.inf)
        else:
            point.append(above / below)
    return point
