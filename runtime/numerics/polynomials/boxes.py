"""All non-negative solutions of a square polynomial system, by interval arithmetic.

A large food web has hundreds of complex solutions and few that matter. Here the whole orthant, out to infinity, is
cut into boxes until each is shown to be empty, or by Krawczyk's test (Computing 4, 1969) to hold one solution; see
Neumaier, Interval Methods for Systems of Equations (1990). Every bound is widened by more than its rounding error.
This cannot settle a multiple solution, and then says so.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import prod

import numpy as np

from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.deadline import Deadline

from .equations import Monomial, Polynomial, add

SLACK = 1e-13  # Relative widening, enough for the rounding of some hundreds of operations.
ROUNDING = 1e-15  # The same for a few operations.
TINY, HUGE = 1e-290, 1e290  # Upper bounds stay above the one and lower bounds below the other, within a float's range.
NARROW = 1e-9  # The relative width at which a box is no longer cut.
UNIQUE = 1e-7  # The relative radius that is then certified. It takes in the neighbouring boxes of the same solution.
LEAST, GREATEST = 1e-200, 1e60  # A box that survives beyond these is closing in on zero or infinity, and never ends.
BATCH = 4000  # Boxes that are handled at once. More narrow ones than this are a curve of solutions, or a multiple one.


class Undecided(Exception):
    """Some box can be neither ruled out nor certified."""


class _Bounds:
    """A polynomial's range over boxes in the non-negative orthant, where each term is monotone.

    The polynomial is first divided by `divisor`, so that powers may be negative.
    """

    def __init__(self, polynomial: Polynomial, divisor: Monomial = ()) -> None:
        self.terms = [(float(c), _powers(monomial, divisor)) for monomial, c in polynomial.items()]

    def __call__(self, low: Array, high: Array) -> tuple[Array, Array]:
        least, most = np.zeros((2, low.shape[1]))
        for c, powers in self.terms:
            small, large = abs(c) * (1 - SLACK), abs(c) * (1 + SLACK)
            for u, power in powers:
                a, b = (low[u], high[u]) if power > 0 else (high[u], low[u])
                small = np.minimum(small * (a if power == 1 else np.minimum(a**power, HUGE)), HUGE)
                large = large * (b if power == 1 else b**power + TINY) + TINY
            least += small if c > 0 else -large
            most += large if c > 0 else -small
        return least, most


def _powers(monomial: Monomial, divisor: Monomial) -> list[tuple[int, int]]:
    """Each unknown of the quotient, with its power."""
    powers = [(u, monomial.count(u) - divisor.count(u)) for u in sorted({*monomial, *divisor})]
    return [(u, power) for u, power in powers if power]


def nonnegative_solutions(
    equations: Sequence[Polynomial], unknowns: Sequence[int], wanted: Sequence[int], deadline: Deadline
) -> list[list[float]]:
    """The wanted unknowns at each solution. Only they are bisected: the rest must follow from them."""
    place = {u: i for i, u in enumerate(unknowns)}
    cut = [place[u] for u in wanted]
    renumbered = [{tuple(place[u] for u in monomial): c for monomial, c in e.items()} for e in equations]
    try:
        search = _BoxSearch(renumbered, cut)
    except OverflowError:
        raise Undecided from None
    with np.errstate(all="ignore"):
        return [point[cut].tolist() for point in search.certified(search.narrow_boxes(deadline))]


class _BoxSearch:
    """Branch and prune. Boxes are the columns of `low` and `high`, and `cut` lists the unknowns to bisect."""

    def __init__(self, equations: list[Polynomial], cut: list[int]) -> None:
        self.size = len(equations)
        self.cut = cut
        self.equations = equations = _tightened(equations, cut)
        self.values = list(map(_Bounds, equations))
        pairs = [(i, u) for i, e in enumerate(equations) for u in sorted({u for monomial in e for u in monomial})]
        self.slopes = {(i, u): _Bounds(_derivative(equations[i], u)) for i, u in pairs}
        self.isolations = [(u, *_isolated(equations[i], u)) for i, u in pairs]
        # Where powers of one unknown compete, dividing by the highest shows that it wins far out.
        tops = [(i, (u,) * power) for (i, u), (_, power, _, _) in zip(pairs, self.isolations, strict=True) if power > 1]
        self.far_out = [_Bounds(equations[i], top) for i, top in tops]

    def narrow_boxes(self, deadline: Deadline) -> Array:
        """The centres of tiny boxes outside which there is no solution."""
        low, high = np.zeros((self.size, 1)), np.full((self.size, 1), np.inf)
        for _ in range(2 * self.size):
            low, high = self._propagated(low, high)
        pending = [(low, high)] if low.size else []
        found = [low[:, :0]]
        # For each unknown, a small value. Widths are judged as relative above it, and as absolute below.
        floor = np.where(np.isfinite(high), 0.02 * high, 1)
        while pending:
            deadline.check()
            low, high = self._contracted(*self._propagated(*pending.pop()))
            narrow = (high - low <= NARROW * low).all(axis=0)
            found.append((low + high)[:, narrow] / 2)
            if (high < LEAST).any() or (low > GREATEST).any() or sum(part.shape[1] for part in found) > BATCH:
                raise Undecided
            low, high = self._halved(low[:, ~narrow], high[:, ~narrow], floor)
            pending += [(low[:, i : i + BATCH], high[:, i : i + BATCH]) for i in range(0, low.shape[1], BATCH)]
        return np.concatenate(found, axis=1)

    def _propagated(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Solve each equation for each of its unknowns in turn: u**power*factor + rest = 0."""
        low, high = low.copy(), high.copy()
        for u, power, factor, rest in self.isolations:
            least_factor, most_factor = factor(low, high)
            least_rest, most_rest = rest(low, high)
            for slope, limit in ((least_factor, -least_rest), (-most_factor, most_rest)):  # slope*u**power <= limit
                ratio = limit / slope
                root = ratio if power == 1 else np.sign(ratio) * abs(ratio) ** (1 / power)
                high[u] = np.where(slope > 0, np.fmin(high[u], root * (1 + SLACK) + TINY), high[u])
                low[u] = np.where(slope < 0, np.fmax(low[u], np.minimum(root * (1 - SLACK), HUGE)), low[u])
                high[u, (slope >= 0) & (limit < 0)] = -1  # No u will do, so the box is emptied.
            if not (alive := low[u] <= high[u]).all():
                low, high = low[:, alive], high[:, alive]
        for bounds in self.far_out:
            least, most = bounds(low, high)
            alive = ~((least > 0) | (most < 0))
            low, high = low[:, alive], high[:, alive]
        return low, high

    def _contracted(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Each finite box cut down to its overlap with Krawczyk's box, and dropped if there is none."""
        finite = np.isfinite(high).all(axis=0)
        centre, radius = self._krawczyk(low[:, finite], high[:, finite])
        low[:, finite] = np.fmax(low[:, finite], centre - radius)
        high[:, finite] = np.fmin(high[:, finite], centre + radius)
        alive = (low <= high).all(axis=0)
        return low[:, alive], high[:, alive]

    def _krawczyk(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The centre and radius of a box that holds all solutions in the given one. NaN says nothing.

        For a box X with the centre c, and Y the inverse of the middle of J(X), it is c - Y f(c) + (1 - Y J(X))(X - c).
        If that lies inside X, then X holds exactly one solution.
        """
        centre = (low + high) / 2
        radius = ((high - low) / 2 + ROUNDING * high).T[..., None]
        slopes = np.zeros((2, low.shape[1], self.size, self.size))
        for (i, u), bounds in self.slopes.items():
            slopes[:, :, i, u] = bounds(low, high)
        values = np.array([bounds(centre, centre) for bounds in self.values]).transpose(1, 2, 0)[..., None]
        middle, spread = _middle_and_radius(*slopes)
        value, error = _middle_and_radius(*values)
        regular = np.isfinite(np.linalg.slogdet(np.nan_to_num(middle))[1]) & np.isfinite(middle).all(axis=(1, 2))
        inverse = np.linalg.inv(np.where(regular[:, None, None], middle, np.eye(self.size)))
        reach = abs(np.eye(self.size) - inverse @ middle) @ radius
        reach += abs(inverse) @ ((spread + SLACK * abs(middle)) @ radius + error + SLACK * abs(value))
        return centre - (inverse @ value)[..., 0].T, reach[..., 0].T * (1 + SLACK) + ROUNDING * centre

    def _halved(self, low: Array, high: Array, floor: Array) -> tuple[Array, Array]:
        """Each box cut in two across its widest side."""
        widths = (high - low) / (high + np.minimum(floor, 30 * high))
        # An unknown that reaches to infinity often stops doing so once the others are narrower.
        widths = np.where(np.isfinite(high), widths, 1 / np.log2(2 + low / floor))
        side = np.array(self.cut)[widths[self.cut].argmax(axis=0)]
        each = np.arange(low.shape[1])
        a, b = low[side, each], high[side, each]
        # The cut is near the mean of a narrow side. A side of many decades loses about one at a time.
        middle = np.where(a > 0, np.maximum(np.sqrt(a) * np.sqrt(b), np.minimum(b / 8, (a + b) / 2)), b / 4)
        middle = np.where(np.isfinite(b), middle, np.maximum(8 * a, floor[side, 0]))
        upper_low, lower_high = low.copy(), high.copy()
        upper_low[side, each] = lower_high[side, each] = middle
        return np.concatenate([low, upper_low], axis=1), np.concatenate([lower_high, high], axis=1)

    def certified(self, centres: Array) -> list[Array]:
        """The one solution in a larger box round each centre, each solution once."""
        low, high = centres * (1 - UNIQUE), centres * (1 + UNIQUE)
        points, radius = self._krawczyk(low, high)
        if not ((low < points - radius) & (points + radius < high)).all():
            raise Undecided
        distinct: list[Array] = []
        for point in points.T:
            if not any((abs(point - other) < UNIQUE / 2 * point).all() for other in distinct):
                distinct.append(point)
        return [self._rounded(point) for point in distinct]

    def _rounded(self, point: Array) -> Array:
        """Newton's method with exact residuals, which ends on the floats that elimination would give."""
        jacobian = np.zeros((self.size, self.size))
        for (i, u), bounds in self.slopes.items():
            jacobian[i, u] = np.mean(bounds(point[:, None], point[:, None]))
        for _ in range(3):
            exact = list(map(Fraction, point.tolist()))
            residual = [float(sum(c * prod(exact[u] for u in m) for m, c in e.items())) for e in self.equations]
            point = point - np.linalg.solve(jacobian, residual)
        return point


def _middle_and_radius(least: Array, most: Array) -> tuple[Array, Array]:
    return (least + most) / 2, (most - least) / 2


def _tightened(equations: list[Polynomial], cut: list[int]) -> list[Polynomial]:
    """Where w*(1 + h*x) = 1 defines w, write (1 - w)/h for x*w elsewhere: it has x once, so its bounds are sharp."""
    for i in range(len(equations)):
        definition = equations[i]
        product = max(definition, key=len, default=())
        defines_reciprocal = len(product) > 1 and definition.keys() == {(), product[-1:], product}
        if defines_reciprocal and product[-1] not in cut:
            equations = [
                add(e, definition, -e[product] / definition[product]) if j != i and product in e else e
                for j, e in enumerate(equations)
            ]
    return equations


def _derivative(polynomial: Polynomial, u: int) -> Polynomial:
    return {m[: m.index(u)] + m[m.index(u) + 1 :]: c * m.count(u) for m, c in polynomial.items() if u in m}


def _isolated(polynomial: Polynomial, u: int) -> tuple[int, _Bounds, _Bounds]:
    """The highest power of an unknown, its factor, and the other terms."""
    power = max(monomial.count(u) for monomial in polynomial)
    factor = {tuple(v for v in m if v != u): c for m, c in polynomial.items() if m.count(u) == power}
    return power, _Bounds(factor), _Bounds({m: c for m, c in polynomial.items() if m.count(u) < power})
