"""Cut a run into stretches on which an expression in time is continuous and monotone.

The cuts of an expression follow from those of its arguments, and on a monotone stretch bisection finds every crossing
of a level. So no pulse is missed, however brief it is or however long the run.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.calculus import derivative, symbols_in
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import magnitude
from kinegen.runtime.operators.operator import Forcing

from .schedule import CLEARANCE, ROUNDING, switches_in

MOST_CROSSINGS = 10_000_000  # Of one expression. Finding them takes up to a minute, and 1 GB.
_TIMES_AT_ONCE = 2**14  # A table of many pieces holds an array of this length for each.
_EPSILON = float(np.finfo(float).eps)
_ROUNDINGS = 6  # By so many, a kernel and numpy may differ.
_WIDEST_MARGIN = 1e-10  # As a share of the time: for a level that is met with no slope.
_EARLIEST = 1e-18  # As a share of the run: the time just after a jump at t=0.
# A sum or product of terms that vary has its slope sampled: this often in each of their stretches, and in all.
_SLOPES_PER_STRETCH = 16
_FEWEST_SLOPES = 4096


class TooManyCrossings(KinegenError):
    """The forcing changes too often to be followed."""


class Timeline:
    """The forcing of a run from t=0 to `until`."""

    def __init__(self, forcing: Forcing, until: float) -> None:
        self.forcing, self.until = forcing, until
        self._cuts: dict[sp.Basic, Array] = {}

    def values(self, expression: sp.Basic, times: Array) -> Array:
        """The expression at each of the times, which may have any shape."""
        flat, values = times.ravel(), np.empty(times.size)
        for first in range(0, times.size, _TIMES_AT_ONCE):
            batch = slice(first, first + _TIMES_AT_ONCE)
            values[batch] = self.forcing.values(expression, flat[batch])
        return values.reshape(times.shape)

    def jumps(self, expression: sp.Basic) -> Array:
        """A time just before and one just after each jump or corner, in no order."""
        found = [np.empty(0)]
        for argument, levels in self._thresholds(expression):
            times = self._crossings(argument, levels)
            margins = self._margins(argument, times)
            found += [times - margins, times + margins]
            at_start = self.values(argument, np.zeros(1))[0]
            if at_start % 1 == 0 if levels is None else at_start in levels:
                found.append(np.array([_EARLIEST * self.until]))
        return np.concatenate(found)

    def cuts(self, expression: sp.Basic) -> Array:
        """The ends of the stretches, in order from 0 to `until`. A jump lies in a tiny stretch of its own."""
        if expression not in self._cuts:
            nodes = {node for node in sp.preorder_traversal(expression) if self._varying_arguments(node)}
            times = np.concatenate([[0, self.until], self.jumps(expression), *map(self._turns, nodes)])
            self._cuts[expression] = np.unique(times.clip(0, self.until))
        return self._cuts[expression]

    def time_of(self, expression: sp.Basic, levels: Array, low: Array, high: Array) -> Array:
        """When the expression passes each level, to the nearest float. It must do so once between `low` and `high`."""
        first, last = self.values(expression, low), self.values(expression, high)

        def narrowed(middle: Array) -> tuple[Array, Array]:
            has_passed = (self.values(expression, middle) >= levels) == (last >= levels)
            return np.where(has_passed, low, middle), np.where(has_passed, middle, high)

        with np.errstate(all="ignore"):
            if_linear = low + (high - low) * np.nan_to_num((levels - first) / (last - first))
        for side in (-1, 1):
            low, high = narrowed((if_linear * (1 + side * 8 * _EPSILON)).clip(low, high))
        # Positive floats are ordered as their bits are, so this takes at most 63 rounds, even near t=0.
        while ((floats_between := high.view(np.int64) - low.view(np.int64)) > 1).any():
            low, high = narrowed((low.view(np.int64) + floats_between // 2).view(float))
        return high

    def varies(self, expression: sp.Basic) -> bool:
        """Whether the time appears in it."""
        return self.forcing.time in symbols_in(expression)

    def _varying_arguments(self, node: sp.Basic) -> list[sp.Basic]:
        return [argument for argument in node.args if self.varies(argument)]

    def _thresholds(self, expression: sp.Basic) -> Iterator[tuple[sp.Expr, Array | None]]:
        """What the switches test, each with all the levels at which one jumps. None stands for the whole numbers."""
        levels: dict[sp.Expr, list[float]] = {}
        for switch in switches_and_corners(expression, self.forcing.time):
            if isinstance(switch, (sp.floor, sp.ceiling)):
                yield switch.args[0], None
                continue
            gap = switch.lhs - switch.rhs if switch.is_Relational else switch.args[0]
            moving, fixed = sp.sift(sp.Add.make_args(gap), self.varies, binary=True)
            offset = sp.Add(*fixed)
            level = -float(offset if offset.is_Number else self.values(offset, np.zeros(1))[0])
            levels.setdefault(sp.Add(*moving), []).append(level)
        yield from ((argument, np.unique(own)) for argument, own in levels.items())

    def _turns(self, node: sp.Basic) -> Array:
        """The times at which a node may turn, or have a pole, although its arguments do not."""
        arguments = self._varying_arguments(node)
        if isinstance(node, (sp.sin, sp.cos, sp.tan)):
            return self._crossings(2 * arguments[0] / sp.pi, None)
        if not isinstance(node, sp.Expr) or isinstance(node, (sp.Piecewise, sp.Min, sp.Max)):
            return np.empty(0)
        found = [np.empty(0)]
        if not (node.is_Add or node.is_Mul or isinstance(node, (sp.exp, sp.floor, sp.ceiling, sp.Mod))):
            found += [self._crossings(argument, np.zeros(1)) for argument in arguments]
        if len(arguments) > 1 and self.varies(slope := derivative(node, self.forcing.time)):
            cuts = np.unique(np.concatenate([self.cuts(argument) for argument in arguments]))
            each = max(1, min(max(_SLOPES_PER_STRETCH, _FEWEST_SLOPES // len(cuts)), MOST_CROSSINGS // len(cuts)))
            samples = np.append(np.linspace(cuts[:-1], cuts[1:], each, endpoint=False, axis=1), self.until)
            found.append(self._crossings(slope, np.zeros(1), samples))
        return np.concatenate(found)

    def _crossings(self, expression: sp.Expr, levels: Array | None, cuts: Array | None = None) -> Array:
        """The times at which the expression moves through one of the levels. A jump over one does not count."""
        cuts = self.cuts(expression) if cuts is None else cuts
        cuts = np.append(cuts, self.until * (1 + _WIDEST_MARGIN))  # Rounding may put a jump on either side of the end.
        values = self.values(expression, cuts)
        ranks = np.floor(values) if levels is None else np.searchsorted(levels, values, "right") - 1.0
        ranks[np.isnan(values) | np.isinf(ranks)] = np.nan
        counts = np.nan_to_num(abs(np.diff(ranks))) * (np.diff(cuts) > ROUNDING * cuts[1:])
        if counts.sum() > MOST_CROSSINGS:
            raise TooManyCrossings(
                f"The forcing switches or pulses more than {MOST_CROSSINGS:.0e} times before t={self.until:g}, and a "
                "step must land on each. End the run earlier, or replace so fast a forcing by its mean."
            )
        stretch = np.repeat(np.arange(len(counts)), counts.astype(int))
        place_in_stretch = np.arange(len(stretch)) - (np.cumsum(counts) - counts)[stretch]
        rank = np.minimum(ranks[:-1], ranks[1:])[stretch] + 1 + place_in_stretch
        passed = rank if levels is None else levels[rank.astype(int)]
        return self.time_of(expression, passed, cuts[stretch], cuts[stretch + 1])

    def _margins(self, argument: sp.Expr, times: Array) -> Array:
        """How far from these times a kernel, which rounds in its own way, may find that the argument passes a level."""
        unwrapped = argument.replace(sp.Mod, lambda dividend, divisor: dividend)
        rounding = _ROUNDINGS * _EPSILON * self.values(magnitude(unwrapped), times)
        with np.errstate(all="ignore"):
            shift = rounding / abs(self.values(derivative(argument, self.forcing.time), times))
        return np.maximum(np.fmin(shift, _WIDEST_MARGIN * times), (CLEARANCE + 1) * np.spacing(times))


def switches_and_corners(expression: sp.Basic, time: sp.Symbol) -> set[sp.Basic]:
    """The parts that are constant between their jumps, with one more for each corner of a Min or Max."""
    pairs = (pair for node in expression.atoms(sp.Min, sp.Max) for pair in combinations(node.args, 2))
    corners = (sp.Gt(a, b, evaluate=False) for a, b in pairs)
    return {*switches_in(expression, time), *(corner for corner in corners if time in symbols_in(corner))}
