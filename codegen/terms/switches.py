"""Find the jumps of reactions that come at different times in different cells, and give each a level.

A step is Heaviside(gap), with the level 0 or 1, or 1/2 on a tie. A stair is floor(gap). Every other jump is written in
these two. With their levels held, the reactions are smooth.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import sympy as sp

from kinegen.codegen.discretise.intrinsics import positive_part
from kinegen.codegen.language.calculus import branches, derivative, symbols_in
from kinegen.codegen.language.operators import AXES, t

JUMPS = (sp.Piecewise, sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod)
MOST_SWITCHES = 100  # Each is watched in every cell at every step. A table with more is left to error control.
_TRACE = sp.Float(1e-200)  # Under a root, it keeps the slope finite.
_INEQUALITIES = (sp.Gt, sp.Ge, sp.Lt, sp.Le)


@dataclass(frozen=True)
class Switch:
    """The symbol `level` stands for Heaviside(gap) or floor(gap). A gap may hold the levels of earlier switches."""

    level: sp.Symbol
    gap: sp.Expr
    is_stair: bool


def with_levels(
    reactions: Mapping[sp.Symbol, sp.Expr], maps: Collection[sp.Symbol]
) -> tuple[dict[sp.Symbol, sp.Expr], list[Switch]]:
    """The reactions with a level in place of each switch, and the switches. `maps` are parameters that vary in space.

    A condition that only makes a corner, or guards a singularity, is left as it is written.
    """
    left_alone: set[sp.Expr] = set()
    while True:
        finder = _Finder(list(reactions), maps, left_alone)
        held = {field: finder.rewritten(rate) for field, rate in reactions.items()}
        switches = list(finder.switches.values())
        if len(switches) > MOST_SWITCHES:
            return dict(reactions), []
        readers = [*held.values(), *(switch.gap for switch in switches)]
        needless = [s for s in switches if s not in finder.corners and not _jumps(s, readers, list(reactions))]
        if not needless:
            return held, switches
        left_alone.add(needless[0].gap)


def may_jump(expression: sp.Basic) -> bool:
    """Whether it holds anything that can be discontinuous."""
    return expression.has(*JUMPS) or any(map(_is_inverse_size, expression.atoms(sp.Pow)))


def _is_inverse_size(e: sp.Basic) -> bool:
    """Whether it is 1/Abs(a), with which a/Abs(a) spells a sign."""
    return e.is_Pow and isinstance(e.base, sp.Abs) and e.exp == -1


def change_in(expression: sp.Expr, low: Mapping[sp.Symbol, sp.Expr], high: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The expression with the `high` substitutions less that with the `low`, without the parts that they share."""
    if symbols_in(expression).isdisjoint(high):
        return sp.S.Zero
    if expression.is_Add:
        return sp.Add(*(change_in(term, low, high) for term in expression.args))
    if expression.is_Mul:
        shared, changed = sp.sift(expression.args, lambda factor: symbols_in(factor).isdisjoint(high), binary=True)
        if len(changed) == 1:
            return sp.Mul(*shared, change_in(changed[0], low, high))
    if isinstance(expression, sp.Piecewise) and all(symbols_in(c).isdisjoint(high) for _, c in expression.args):
        return branches(*((change_in(value, low, high), condition) for value, condition in expression.args))
    return expression.xreplace(high) - expression.xreplace(low)


def _jumps(switch: Switch, readers: list[sp.Expr], fields: list[sp.Symbol]) -> bool:
    """Whether a switch must be located: some reader changes with it, and all stay finite on its threshold."""
    slopes = {u: derivative(switch.gap, u) for u in (*fields, t)}
    linear = [u for u, slope in slopes.items() if slope != 0 and u not in symbols_in(slope)]
    if switch.is_stair or not linear:
        return True
    u = linear[0]
    try:
        on_threshold = {u: -switch.gap.xreplace({u: sp.S.Zero}) / slopes[u]}
        changes = [change_in(e, {switch.level: sp.S.Zero}, {switch.level: sp.S.One}) for e in readers]
        changes = [change.replace(positive_part, lambda a: a).xreplace(on_threshold) for change in changes]
    except (TypeError, ValueError):  # sympy will not compare what is not finite.
        return False
    if any(change.has(sp.nan, sp.zoo, sp.oo, -sp.oo) for change in changes):
        return False
    return not all(sp.expand_mul(change, deep=False).is_zero for change in changes)


class _Finder:
    """Rewrites expressions from the inside out, and collects their switches."""

    def __init__(self, fields: list[sp.Symbol], maps: Collection[sp.Symbol], left_alone: set[sp.Expr]) -> None:
        self.switches: dict[tuple[sp.Expr, bool], Switch] = {}
        self.corners: set[Switch] = set()  # Those that only mark a corner of another's gap.
        self._fields = fields
        self._state = set(fields)  # And the levels.
        self._spatial = {*AXES, *maps}
        self._left_alone = left_alone
        self._seen: dict[sp.Basic, sp.Basic] = {}

    def rewritten(self, e: sp.Basic) -> sp.Basic:
        if not e.args or not self._is_local(e):
            return e
        if e not in self._seen:
            arguments = [self.rewritten(argument) for argument in e.args]
            held = self._held(e, arguments)
            self._seen[e] = held if held is not None else e if tuple(arguments) == e.args else e.func(*arguments)
        return self._seen[e]

    def _is_local(self, e: sp.Basic) -> bool:
        """Whether it changes in a way that no list of times could tell in advance for all cells."""
        symbols = symbols_in(e)
        return bool(symbols & self._state or (t in symbols and symbols & self._spatial))

    def _held(self, e: sp.Basic, arguments: list[sp.Basic]) -> sp.Basic | None:
        """A jump in terms of a level. None for any other node."""
        if isinstance(e, sp.Piecewise):
            is_switched = any(new.cond != old.cond for new, old in zip(arguments, e.args, strict=True))
            return branches(*((self._continued(value), c) for value, c in arguments)) if is_switched else None
        if isinstance(e, sp.floor):
            return self._level(self._without_corners(arguments[0]), is_stair=True)
        if isinstance(e, sp.ceiling):
            return -self._level(-self._without_corners(arguments[0]), is_stair=True)
        if isinstance(e, sp.Mod):
            dividend, divisor = arguments
            return dividend - divisor * self._level(self._without_corners(dividend / divisor), is_stair=True)
        if isinstance(e, (sp.Heaviside, sp.sign)):
            step = self._step(arguments[0])
            if step is None or isinstance(e, sp.sign):
                return None if step is None else 2 * step - 1
            return step + 4 * (arguments[1] - sp.S.Half) * step * (1 - step)  # Its own value on a tie.
        if _is_inverse_size(e):
            step = self._step(signed := self.rewritten(e.base.args[0]))
            return None if step is None else (2 * step - 1) / signed
        if isinstance(e, _INEQUALITIES):
            left, right = arguments
            step = self._step(left - right if isinstance(e, (sp.Gt, sp.Ge)) else right - left)
            return None if step is None else step > sp.Rational(3 if isinstance(e, (sp.Gt, sp.Lt)) else 1, 4)
        if isinstance(e, (sp.Eq, sp.Ne)) and e.lhs.is_nonnegative and e.rhs == 0:
            step = self._step(arguments[0])
            return None if step is None else (sp.Le if isinstance(e, sp.Eq) else sp.Gt)(step, sp.Rational(3, 4))
        return None

    def _step(self, gap: sp.Expr) -> sp.Expr | None:
        """Heaviside(gap). Multiples of one gap share a level, so that all its spellings slide together."""
        gap = self._without_corners(gap)
        moving = [term for term in sp.Add.make_args(gap) if symbols_in(term) & {*self._fields, t}]
        if not moving:  # It reads levels alone, and so is held with them.
            return None
        if len(moving) == 1 and not symbols_in(gap) & (self._state - {*self._fields}):
            gap = sp.expand_mul(gap, deep=False)
            moving = [term for term in sp.Add.make_args(gap) if symbols_in(term) & {*self._fields, t}]
        parts = [term.as_independent(*self._state, t, as_Add=False) for term in moving]
        coefficient, _ = min(parts, key=lambda part: sp.default_sort_key(part[1]))
        number, rest = coefficient.as_coeff_Mul()
        denominator = sp.denom(rest)  # Unlike a numerator, it cannot be zero.
        scale = denominator / (sp.sign(number) if abs(float(number)) == 1 else number)
        normalised = sp.Add(*(scale * term for term in sp.Add.make_args(gap)))
        if normalised in self._left_alone:
            return None
        level = self._level(normalised, is_stair=False)
        return branches((level, scale > 0), (1 - level, sp.true))

    def _level(self, gap: sp.Expr, is_stair: bool) -> sp.Symbol:
        if (gap, is_stair) not in self.switches:
            level = sp.Dummy(f"level_{len(self.switches) + 1}", real=True)
            self.switches[gap, is_stair] = Switch(level, gap, is_stair)
            self._state.add(level)
        return self.switches[gap, is_stair].level

    def _without_corners(self, gap: sp.Expr) -> sp.Expr:
        """The gap with a switch for each corner, so that a window such as Abs(u - 1) < 0.01 is not stepped over."""

        def size(a: sp.Expr) -> sp.Expr:
            is_new = (a, False) not in self.switches
            level = self._level(a, is_stair=False)
            if is_new:
                self.corners.add(self.switches[a, False])
            return a * (2 * level - 1)

        def smooth(node: sp.Expr) -> sp.Expr:
            if isinstance(node, sp.Abs):
                return size(node.args[0])
            side = 1 if isinstance(node, sp.Max) else -1
            return reduce(lambda a, b: (a + b + side * size(a - b)) / 2, node.args)

        return gap.replace(lambda node: isinstance(node, (sp.Abs, sp.Max, sp.Min)) and self._is_local(node), smooth)

    def _continued(self, branch: sp.Expr) -> sp.Expr:
        """A held branch is evaluated a little beyond its threshold, where a root such as sqrt(u - 1) has no value."""

        def is_root(node: sp.Basic) -> bool:
            return node.is_Pow and node.base.is_Add and not node.exp.is_integer and self._is_local(node.base)

        def continued(root: sp.Pow) -> sp.Expr:
            is_whole = root.exp.is_Number and float(root.exp).is_integer()
            return (positive_part(root.base) + _TRACE) ** root.exp if root.exp.is_Number and not is_whole else root

        return branch.replace(is_root, continued)
