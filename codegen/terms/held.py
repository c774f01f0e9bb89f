"""The schemes of a model whose switches are held: its rate, and a watch on the thresholds.

Two maps give each switch's mode in each cell: its level, and whether it slides. A sliding switch adds a share of the
jump to the next level, such that its gap stands still (Filippov's convention). With the rate f at the lower level,

    share = -(slope . f + d gap/dt)/(slope . jump),

where `slope` is the gap's gradient by the fields. Several that slide at once in a cell make a linear system of this.
The rate is then an ordinary smooth expression, whose Jacobian and tangents are derived like any other's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp

from kinegen.codegen.discretise.intrinsics import by_sign
from kinegen.codegen.discretise.scheme import TIME, Local, Scheme, Setting, gate, locals_in, names_beside
from kinegen.codegen.language.calculus import derivative, symbols_in
from kinegen.codegen.language.declarations import Declarations

from .assemble import assemble
from .reaction import ReactionTerm
from .switches import change_in, with_levels
from .term import Terms

_DEEPEST_ELIMINATION = 3  # The expressions grow fourfold with each switch that is coupled to all before it.
_WITHOUT_JUMP = sp.Float(1e100)  # Stands for 1/0.

_Rates = Mapping[Local, sp.Expr]


@dataclass(frozen=True)
class Threshold:
    """What the stepper needs to know of one switch."""

    is_stair: bool
    is_curved: bool  # Whether its gap is not linear in the state and the time.
    is_timed: bool  # Whether its gap moves with the time.
    group: int | None  # Which share it has when it slides. None if it cannot.
    sloped: tuple[int, ...]  # The components that its gap reads.


@dataclass(frozen=True)
class Held:
    """The last maps of both schemes are the levels, and then whether each switch slides.

    The watch gives the rates, each gap, each gap's speed, each group's share, and then the gaps' slopes.
    """

    rate: Scheme
    watch: Scheme
    thresholds: tuple[Threshold, ...]


@dataclass(frozen=True)
class _Gradient:
    """Of a gap. Switches with the same one have parallel thresholds, and form a group that slides as one."""

    slopes: tuple[tuple[Local, sp.Expr], ...]
    by_time: sp.Expr

    def speed(self, rates: _Rates, with_time: bool = False) -> sp.Expr:
        return sp.Add(*(slope * rates.get(u, 0) for u, slope in self.slopes), self.by_time if with_time else 0)


def held(declared: Declarations, terms: Terms, setting: Setting) -> Held | None:
    """None if no reaction has a switch to hold."""
    reactions = dict.fromkeys(terms, sp.S.Zero)
    reactions |= {term.field: term.rate for own in terms.values() for term in own if isinstance(term, ReactionTerm)}
    reactions, switches = with_levels(reactions, setting.maps)
    if not switches:
        return None
    # Each level is assembled as one more field, with its gap for a rate, and then taken out of the state again.
    extended = {
        field: tuple(replace(term, rate=reactions[field]) if isinstance(term, ReactionTerm) else term for term in own)
        for field, own in terms.items()
    }
    extended |= {switch.level: (ReactionTerm(switch.level, switch.gap),) for switch in switches}
    scheme = assemble(Declarations(tuple(extended), declared.parameters), extended, setting)
    return _with_modes(scheme, [switch.is_stair for switch in switches])


def _with_modes(scheme: Scheme, is_stair: list[bool]) -> Held:
    state, levels = scheme.state[: -len(is_stair)], scheme.state[-len(is_stair) :]
    names = names_beside(scheme)
    flags = [Local(names.new(f"slides_{n + 1}"), real=True) for n in range(len(levels))]
    results, cells = _with_reactions_in_place(scheme)
    rates = {u: results[u] for u in state}
    gaps = [results[level] for level in levels]
    gradients = [_gradient(gap, state) for gap in gaps]
    members: dict[_Gradient, dict[Local, Local]] = {}
    for gradient, level, flag in zip(gradients, levels, flags, strict=True):
        members.setdefault(gradient, {})[level] = flag
    sliding = _Sliding(rates, members)

    def watched(gains: _Rates, is_wall: bool) -> dict[str, sp.Expr]:
        actual, shares = sliding.applied(gains, is_wall)
        speeds = [gradient.speed(actual, with_time=not is_wall) for gradient in gradients]
        slopes = [(n, u, slope) for n, gradient in enumerate(gradients, 1) for u, slope in gradient.slopes]
        return {
            **{f"rate_{u}": rate for u, rate in actual.items()},
            **{f"gap_{n}": gap for n, gap in enumerate(gaps, 1) if not is_wall},
            **{f"speed_{n}": speed for n, speed in enumerate(speeds, 1)},
            **{f"share_{n}": share for n, share in enumerate(shares, 1)},
            **{f"slope_{n}_by_{u}": slope for n, u, slope in slopes if not is_wall},
        }

    rate = replace(
        scheme,
        state=state,
        maps={**scheme.maps, **dict.fromkeys([*levels, *flags], sp.S.Zero)},
        cells=cells,
        results=sliding.applied(rates, is_wall=False)[0],
        walls={side: _nonzero(sliding.applied(gains, is_wall=True)[0]) for side, gains in scheme.walls.items()},
    )
    inner = watched(rates, is_wall=False)
    named = {name: Local(names.new(name), real=True) for name in inner}
    watch = replace(
        rate,
        results={named[name]: value for name, value in inner.items()},
        walls={
            side: _nonzero({named[name]: value for name, value in watched(gains, is_wall=True).items()})
            for side, gains in scheme.walls.items()
        },
        entries=(),
    )
    thresholds = [
        Threshold(
            stair,
            any(symbols_in(slope) & {*state, TIME} for slope in (gradient.by_time, *dict(gradient.slopes).values())),
            gradient.by_time != 0,
            sliding.groups.index(gradient) if gradient in sliding.groups else None,
            tuple(state.index(u) for u, _ in gradient.slopes),
        )
        for stair, gradient in zip(is_stair, gradients, strict=True)
    ]
    return Held(rate, watch, tuple(thresholds))


class _Sliding:
    """The linear system for the shares, eliminated once. A group that does not slide has 0 for its pivot's inverse."""

    def __init__(self, rates: _Rates, members: Mapping[_Gradient, Mapping[Local, Local]]) -> None:
        self.groups: list[_Gradient] = []
        self._state = list(rates)
        self._flags = {group: sp.Add(*own.values()) for group, own in members.items()}
        self._jumps: dict[_Gradient, _Rates] = {}
        for group, own in members.items():
            raised = {level: level + flag for level, flag in own.items()}
            self._jumps[group] = {u: change_in(rate, {}, raised) for u, rate in rates.items()}
        self._matrix = {(row, column): row.speed(self._jumps[column]) for row in members for column in members}
        self._attracts: dict[_Gradient, sp.Expr] = {}  # Positive where it slides, and both sides lead to the threshold.
        self._inverses: dict[_Gradient, sp.Expr] = {}
        self._eliminate(sorted(members, key=lambda group: self._matrix[group, group] == 0))

    def _eliminate(self, candidates: list[_Gradient]) -> None:
        matrix = self._matrix
        depths = dict.fromkeys(candidates, 0)
        for n, group in enumerate(candidates):
            pivot = matrix[group, group]
            if pivot == 0 or depths[group] > _DEEPEST_ELIMINATION:
                continue
            self.groups.append(group)
            attracts = self._attracts[group] = -pivot * self._flags[group]
            inverse = self._inverses[group] = by_sign(attracts, 1, 0) / by_sign(attracts, pivot, -1)
            for row in candidates[n + 1 :]:
                for column in candidates[n + 1 :]:
                    if (fill := matrix[row, group] * matrix[group, column]) != 0:
                        matrix[row, column] -= fill * inverse
                        depths[row] = max(depths[row], depths[group] + 1)

    def applied(self, rates: _Rates, is_wall: bool) -> tuple[dict[Local, sp.Expr], list[sp.Expr]]:
        """The rates with sliding, and the shares. Both are linear in the rates, so a wall's gains are taken apart."""
        speeds: dict[_Gradient, sp.Expr] = {}
        for group in self.groups:
            passed_on = (self._matrix[group, other] * self._inverses[other] * speeds[other] for other in speeds)
            speeds[group] = group.speed(rates, with_time=not is_wall) - sp.Add(*passed_on)
        shares: dict[_Gradient, sp.Expr] = {}
        reported = []
        for group in reversed(self.groups):
            speed = speeds[group] + sp.Add(*(self._matrix[group, other] * shares[other] for other in shares))
            shares[group] = gate(-self._inverses[group] * speed, self._flags[group])
            # With no jump to hold the gap, any speed takes it away. This makes that a share far outside [0, 1].
            reported.append(by_sign(self._attracts[group], shares[group], speed * _WITHOUT_JUMP))
        actual = {}
        for u in self._state:
            added = (gate(share * self._jumps[group][u], self._flags[group]) for group, share in shares.items())
            actual[u] = rates.get(u, sp.S.Zero) + sp.Add(*added)
        for group in self.groups:
            if len(group.slopes) == 1:  # The same, without rounding, so that a density at zero stays there.
                ((u, slope),) = group.slopes
                actual[u] = _where_positive(self._attracts[group], 0 if is_wall else -group.by_time / slope, actual[u])
        return actual, reported[::-1]


def _where_positive(test: sp.Expr, value: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    return otherwise if otherwise == value else by_sign(test, value, otherwise)


def _gradient(gap: sp.Expr, state: tuple[Local, ...]) -> _Gradient:
    slopes = ((u, derivative(gap, u)) for u in state)
    return _Gradient(tuple((u, slope) for u, slope in slopes if slope != 0), derivative(gap, TIME))


def _with_reactions_in_place(scheme: Scheme) -> tuple[dict[Local, sp.Expr], dict[Local, sp.Expr]]:
    """The results and the stored values, with those values written out that no neighbour reads, such as a reaction."""
    elsewhere = [*scheme.faces.values(), *(gain for gains in scheme.walls.values() for gain in gains.values())]
    shared = {q.quantity for e in elsewhere for q in locals_in(e)}
    shared |= {q.quantity for e in scheme.results.values() for q in locals_in(e) if q != q.quantity}
    own = {cell: value for cell, value in scheme.cells.items() if cell not in shared}
    results = {u: rate.xreplace(own) for u, rate in scheme.results.items()}
    return results, {cell: value for cell, value in scheme.cells.items() if cell in shared}


def _nonzero(values: _Rates) -> dict[Local, sp.Expr]:
    return {quantity: value for quantity, value in values.items() if value != 0}
