"""The states at which runs come to rest on a jump in the rates, though no rate vanishes there.

Both sides drive the state onto the threshold, and the mixture of their rates that keeps it there is zero. These are
the stable pseudo-equilibria of Filippov's sliding flow (Kuznetsov, Rinaldi and Gragnani, International Journal of
Bifurcation and Chaos 13, 2003).
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy as sp

from kinegen.codegen.discretise.intrinsics import positive_part
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.model import Model
from kinegen.codegen.terms.switches import JUMPS, Switch, with_levels
from kinegen.runtime.numerics.arrays import Array, nonzero_scales
from kinegen.runtime.operators.kinetics import kinetics_of, per_model
from kinegen.runtime.problem.totals import weight_matrix

from .balance import Balance
from .census import census

MOST_JUMPS = 4  # Each takes a census of its own.
_SECONDS = 1.0
_SHARE = sp.Dummy("share", nonnegative=True)  # Of the time that the state spends above the threshold.


def sliding_states(balance: Balance) -> list[Array]:
    """The states on any one jump that attract their neighbours. None are sought if there are many jumps."""
    totals = tuple(replace(total, weights=(*total.weights, Fraction(0))) for total in balance.totals)
    states = []
    for mixture in _mixtures(balance.kinetics.model):
        on_the_jump = Balance(kinetics_of(mixture), balance.values, totals)
        found = census(on_the_jump, _SECONDS).isolated
        states += [state[:-1] for state in found if 0 < state[-1] < 1 and _attracts(on_the_jump, state)]
    return states


@per_model
def _mixtures(model: Model) -> list[Model]:
    """For each jump, the model with the share as one more field, whose equation is that the gap is zero."""
    reactions = model.parsed.written_reactions
    if model.parsed.vectors or not any(rate.has(*JUMPS) for rate in reactions.values()):
        return []
    held, switches = with_levels(reactions, ())
    steps = [switch for switch in switches if not switch.is_stair]
    if len(steps) > MOST_JUMPS:
        return []
    mixtures = []
    for step in steps:
        rates = {u: _mixed(rate, step, switches) for u, rate in held.items()}
        rates[_SHARE] = _on_one_side(step.gap, step, 0, switches)
        used = frozenset().union(*map(symbols_in, rates.values()))
        mixtures.append(Model(rates, dict.fromkeys(used & model.parameters.keys(), 1.0)))
    return mixtures


def _mixed(rate: sp.Expr, step: Switch, switches: list[Switch]) -> sp.Expr:
    below, above = (_on_one_side(rate, step, level, switches) for level in (0, 1))
    return below + _SHARE * (above - below)


def _on_one_side(f: sp.Expr, step: Switch, level: int, switches: list[Switch]) -> sp.Expr:
    """The expression with one step held at a level, and the other switches free again."""
    for switch in reversed(switches):
        free = sp.floor(switch.gap) if switch.is_stair else sp.Heaviside(switch.gap)
        f = f.xreplace({switch.level: sp.Integer(level) if switch is step else free})
    return f.replace(positive_part, lambda a: sp.Max(a, 0))


def _attracts(balance: Balance, state: Array) -> bool:
    """Whether both sides point to the threshold, and perturbations along it decay."""
    from scipy.linalg import null_space

    scales = nonzero_scales(state[:-1])
    jacobian = balance.kinetics.jacobian(state, balance.values)
    mixed, jump = jacobian[:-1, :-1] * scales / scales[:, None], jacobian[:-1, -1] / scales
    normal = jacobian[-1, :-1] * scales
    if not (np.isfinite(jacobian).all() and normal @ jump < 0):
        return False
    sliding = mixed - np.outer(jump, normal @ mixed) / (normal @ jump)
    constraints = np.vstack([normal, weight_matrix(balance.totals, len(state))[:, :-1] * scales])
    along = null_space(constraints / abs(constraints).max(axis=1, keepdims=True))
    return bool((np.linalg.eigvals(along.T @ sliding @ along).real < 0).all())
