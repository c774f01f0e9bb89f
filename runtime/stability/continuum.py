"""Tell a continuum of equilibria from a stretch on which the rates only round to zero, as 1 - tanh(u) does."""

from __future__ import annotations

from functools import cached_property
from itertools import compress

import numpy as np
import sympy as sp

from kinegen.runtime.numerics.arrays import Array, nonzero_scales
from kinegen.runtime.numerics.formulas import Formulas
from kinegen.runtime.numerics.polynomials.constants import as_fraction

from .balance import RANK, Balance
from .search import distinct

DIGITS = 60
_ZERO = 1e-45  # A rate below this share of its terms is zero at that many digits.
_SEEN = 1e-30  # A part above this share of a sum would still show.
_SATURATED = {sp.exp: 70, sp.sinh: 35, sp.cosh: 35, sp.tanh: 35, sp.erf: 8, sp.erfc: 8}  # Arguments that reach _SEEN.


def sorted_out(balance: Balance, states: Array) -> tuple[Array, Array, Array]:
    """The isolated equilibria, those on a continuum, and the states that pass for equilibria only by rounding."""
    precise = _Precise(balance)
    kinds: dict[str, list[Array]] = {"isolated": [], "refined": [], "joined": [], "rounded": []}
    for state in states:
        kind, state = _judged(precise, state)
        kinds[kind].append(state)
    isolated, refined, joined, rounded = (np.reshape(kept, (-1, states.shape[1])) for kept in kinds.values())
    return distinct(balance, isolated, refined), joined, rounded


def _judged(precise: _Precise, state: Array) -> tuple[str, Array]:
    found = _neighbour(precise.balance, state)
    if found is None:
        overflows = not np.isfinite(precise.balance.jacobian(state)).all() and precise.saturates(state, state != 0)
        return "rounded" if overflows else "isolated", state
    other, scales = found
    moving = abs(other - state) > 1e-6 * nonzero_scales(state)
    if not precise.saturates(other, moving) and precise.refined(other, scales * (other != 0), 1e-3) is not None:
        return "joined", state
    root = None if precise.saturates(state, moving) else precise.refined(state, abs(state), 0)
    return ("rounded", state) if root is None else ("refined", root)


def _neighbour(balance: Balance, state: Array) -> tuple[Array, Array] | None:
    """An equilibrium a short way off, where the Jacobian is singular; and scales that hold it at that distance."""
    scales = nonzero_scales(state)
    jacobian, _ = balance.linearised(state, scales)
    if not np.isfinite(jacobian).all():
        return None
    # The row of an absent field may hold nothing but rounding, which its scaling has made large.
    noise = abs(balance.jacobian(state)) <= 1e-12 * balance.kinetics.jacobian_sizes(state, balance.values)
    noise[[total.pivot for total in balance.totals]] = False
    _, singular, directions = np.linalg.svd(np.where(noise, 0, jacobian))
    for direction in directions[singular < 1e-7]:
        free = np.where(np.arange(len(state)) == abs(direction).argmax(), 0, scales)
        for distance in (0.01, -0.01):
            start = state + distance * scales * np.where(abs(direction) > 1e-9, direction, 0)
            other = balance.polished(start, free, iterations=12)
            if other is None or (other[balance.kinetics.is_density] < 0).any():
                continue
            if abs((other - state) / scales).max() < 0.1:
                return other, free
    return None


class _Precise:
    """The equations to many digits, with each number read as the decimal or fraction it was typed as."""

    def __init__(self, balance: Balance) -> None:
        self.balance, self.fields = balance, balance.kinetics.model.fields
        self._known_parts: dict[tuple[sp.Symbol, ...], list[tuple[type, Array, Formulas]]] = {}

    @cached_property
    def _equations(self) -> list[sp.Expr]:
        balance, equations = self.balance, list(self.balance.kinetics.reactions)
        numbers = {**{n: float(n) for e in equations for n in e.atoms(sp.Float)}, **balance.values}
        for total in balance.totals:
            weighted = sp.Add(*(sp.Rational(w) * f for w, f in zip(total.weights, self.fields, strict=True)))
            equations[total.pivot] = weighted - sp.Rational(as_fraction(total.value))
        typed = {key: sp.Float(sp.Rational(as_fraction(value)), DIGITS) for key, value in numbers.items()}
        return [equation.xreplace(typed) for equation in equations]

    def _parts(self, absent: tuple[sp.Symbol, ...]) -> list[tuple[type, Array, Formulas]]:
        """Each sum and function that levels off, and counts without these fields: its kind, fields and arguments."""
        if absent not in self._known_parts:
            rates = (rate.xreplace(dict.fromkeys(absent, sp.S.Zero)) for rate in self.balance.kinetics.reactions)
            nodes = {node for rate in rates if not rate.has(sp.zoo) for node in rate.atoms(sp.Add, *_SATURATED)}
            self._known_parts[absent] = [
                (type(node), np.array([node.has(field) for field in self.fields]), Formulas(node.args))
                for node in nodes
            ]
        return self._known_parts[absent]

    def saturates(self, state: Array, moving: Array) -> bool:
        """Whether even these digits would miss a change. A true continuum has other states at which they do not."""
        for kind, holds, arguments in self._parts(tuple(compress(self.fields, state == 0))):
            if (holds & moving).any():
                sizes = abs(self.balance.kinetics.evaluate(arguments, state, self.balance.values))
                largest = sizes.max() if kind is sp.Add else 1
                if ((sizes > 0) & (sizes < _SEEN * largest)).any() or sizes.max() > _SATURATED.get(kind, np.inf):
                    return True
        return False

    def refined(self, state: Array, scales: Array, share: float) -> Array | None:
        """Where Newton's method lowers the rates to that share of what they were, or to zero, if it does."""
        point = [sp.Float(float(value), DIGITS) for value in state]
        sizes = np.maximum(self.balance.residual(state)[1], 1e-300)
        misfits = [np.inf]
        for _ in range(10):
            state, rates = np.array(point, float), self._rates(point)
            misfits.append(abs(rates / sizes).max())
            if misfits[-1] <= max(share * misfits[1], _ZERO):
                return state
            with np.errstate(all="ignore"):
                jacobian = np.where(scales == 0, 0, self.balance.jacobian(state) * scales)
            # A double root's rates fall to a quarter with each step, and those of an exponential tail only to 1/e.
            if not (misfits[-1] < 0.3 * misfits[-2] and np.isfinite(jacobian).all()):
                return None
            rows = np.maximum(abs(jacobian).max(axis=1), 1e-3 * sizes)
            step = np.linalg.pinv(jacobian / rows[:, None], RANK) @ (rates / rows)
            if not 0 < abs(step).max() < 0.1:
                return None
            point = [value - sp.Float(change, DIGITS) for value, change in zip(point, scales * step, strict=True)]
        return None

    def _rates(self, point: list[sp.Expr]) -> Array:
        at = dict(zip(self.fields, point, strict=True))
        rates = (equation.xreplace(at).evalf(DIGITS) for equation in self._equations)
        return np.array([float(rate) if rate.is_extended_real else np.nan for rate in rates])
