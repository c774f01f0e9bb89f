"""Tell a continuum of equilibria from a stretch on which the rates only round to zero, as 1 - tanh(u) does.

In both, the Jacobian is singular and a second equilibrium lies a short way along its null vector. The equations are
then solved again to many more digits, which only a true equilibrium survives.
"""

from __future__ import annotations

from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np
import sympy as sp

from kinegen.codegen.language.special import expm1, taylor_tail
from kinegen.runtime.numerics.arrays import TINY, Array, nonzero_scales
from kinegen.runtime.numerics.formulas import Formulas
from kinegen.runtime.numerics.newton import AT_ROOT, RANK, Step, newton
from kinegen.runtime.numerics.polynomials.constants import as_fraction

from .balance import FLAT_ROW, Balance
from .search import distinct

DIGITS = 60
_ZERO = 1e-45  # A rate below this share of its terms is zero at that many digits.
_SEEN = 1e-30  # A part above this share of a sum would still show.
# The arguments at which these functions reach _SEEN.
_SATURATED = {sp.exp: 70, expm1: 70, taylor_tail: 35, sp.sinh: 35, sp.cosh: 35, sp.tanh: 35, sp.erf: 8, sp.erfc: 8}
_ROUND_OFF = 1e-12  # As a share of the terms of an entry of the Jacobian.
_SINGULAR = 1e-7  # A double root is known to half the digits, and so is its zero singular value.
_NO_PART = 1e-9  # An entry of a unit null vector that is only round-off.
_CONTRACTION = 0.3  # A double root's rates fall to a quarter with each step, and an exponential tail's only to 1/e.
_CONFIRMED = 1e-3  # Rates that fall to this share at that pace are on their way to a true zero.
_ENOUGH = 12  # So many states in a row that are not isolated, all of one kind, speak for the others. Each takes long.
# Distances, in units of the fields' sizes.
_OFFSET = 0.01  # To the second equilibrium; far beyond the blur of a multiple root.
_FAR = 0.1  # A longer move leads to some other equilibrium.
_MOVED = 1e-6  # A field that differs by more than this between the two takes part in the continuum.

_Kind = Literal["isolated", "refined", "continuum", "rounded"]


def classify(balance: Balance, states: Array) -> tuple[Array, Array, Array]:
    """The isolated equilibria, those on a continuum, and the states that pass for equilibria only by rounding."""
    precise = _Precise(balance)
    judged: list[tuple[_Kind, Array]] = []
    for state in states:
        spread = [kind for kind, _ in judged if kind in ("continuum", "rounded")]
        if len(spread) >= _ENOUGH and len(set(spread[-_ENOUGH:])) == 1 and _neighbour(balance, state) is not None:
            judged.append((spread[-1], state))
        else:
            judged.append(_classified(precise, state))

    def of_kind(wanted: _Kind) -> Array:
        return np.reshape([state for kind, state in judged if kind == wanted], (-1, states.shape[1]))

    return distinct(balance, of_kind("isolated"), of_kind("refined")), of_kind("continuum"), of_kind("rounded")


def _classified(precise: _Precise, state: Array) -> tuple[_Kind, Array]:
    """A state's kind, and the state. One that is "refined" has been moved to the isolated root that it is a blur of."""
    found = _neighbour(precise.balance, state)
    if found is None:
        overflows = not np.isfinite(precise.balance.jacobian(state)).all() and precise.saturates(state, state != 0)
        return "rounded" if overflows else "isolated", state
    other, scales = found
    moving = abs(other - state) > _MOVED * nonzero_scales(state)
    if not precise.saturates(other, moving) and precise.refined(other, scales * (other != 0), _CONFIRMED) is not None:
        return "continuum", state
    root = None if precise.saturates(state, moving) else precise.refined(state, abs(state), 0)
    return ("rounded", state) if root is None else ("refined", root)


def _neighbour(balance: Balance, state: Array) -> tuple[Array, Array] | None:
    """An equilibrium a short way off, where the Jacobian is singular; and scales that hold it at that distance."""
    scales = nonzero_scales(state)
    jacobian, _ = balance.linearised(state, scales)
    if not np.isfinite(jacobian).all():
        return None
    # The row of an absent field may hold nothing but rounding, which its scaling has made large.
    is_noise = abs(balance.jacobian(state)) <= _ROUND_OFF * balance.kinetics.jacobian_sizes(state, balance.values)
    is_noise[balance.pivots] = False
    _, singular_values, directions = np.linalg.svd(np.where(is_noise, 0, jacobian))
    for direction in directions[singular_values < _SINGULAR]:
        free = scales.copy()
        free[abs(direction).argmax()] = 0
        for offset in (_OFFSET, -_OFFSET):
            start = state + offset * scales * np.where(abs(direction) > _NO_PART, direction, 0)
            other = balance.polished(start, free, iterations=12)
            if other is None or (other[balance.kinetics.is_density] < 0).any():
                continue
            if abs((other - state) / scales).max() < _FAR:
                return other, free
    return None


class _Precise:
    """The equations to many digits, with each number read as the decimal or fraction it was typed as."""

    def __init__(self, balance: Balance) -> None:
        self.balance = balance
        self.fields = balance.kinetics.model.fields
        self._reactions = balance.kinetics.model.parsed.exact_reactions.values()
        self._known_parts: dict[tuple[sp.Symbol, ...], list[tuple[type, Array, Formulas]]] = {}

    @cached_property
    def _equations(self) -> list[sp.Expr]:
        equations = list(self._reactions)
        literals = {number: float(number) for equation in equations for number in equation.atoms(sp.Float)}
        for total in self.balance.totals:
            equations[total.pivot] = total.equation(self.fields)
        numbers = {**literals, **self.balance.values}
        typed = {key: sp.Float(sp.Rational(as_fraction(value)), DIGITS) for key, value in numbers.items()}
        return [equation.xreplace(typed) for equation in equations]

    def _parts(self, absent: tuple[sp.Symbol, ...]) -> list[tuple[type, Array, Formulas]]:
        """Each sum and function that levels off, and counts without these fields: its kind, fields and arguments."""
        if absent not in self._known_parts:
            rates = (rate.xreplace(dict.fromkeys(absent, sp.S.Zero)) for rate in self._reactions)
            nodes = {node for rate in rates if not rate.has(sp.zoo) for node in rate.atoms(sp.Add, *_SATURATED)}
            self._known_parts[absent] = [
                (type(node), np.array([node.has(field) for field in self.fields]), Formulas(node.args))
                for node in nodes
            ]
        return self._known_parts[absent]

    def saturates(self, state: Array, moving: Array) -> bool:
        """Whether even these digits would miss a change. A true continuum has other states at which they do not."""
        for kind, has_field, arguments in self._parts(tuple(compress(self.fields, state == 0))):
            if not (has_field & moving).any():
                continue
            sizes = abs(self.balance.kinetics.evaluate(arguments, state, self.balance.values))
            largest = sizes.max() if kind is sp.Add else 1
            has_lost_part = ((sizes > 0) & (sizes < _SEEN * largest)).any()
            if has_lost_part or sizes.max() > _SATURATED.get(kind, np.inf):
                return True
        return False

    def refined(self, state: Array, scales: Array, share: float) -> Array | None:
        """Where Newton's method lowers the rates to that share of what they were, or to zero, if it does.

        The iterate and the rates have many digits. The Jacobian needs only the usual ones, as in iterative refinement.
        """
        sizes = np.maximum(self.balance.residual(state)[1], TINY)
        misfits: list[float] = []

        def step_at(point: Array) -> Step | None:
            rates = self._rates(point)
            misfit = abs(rates / sizes).max()
            previous = misfits[-1] if misfits else np.inf
            misfits.append(misfit)
            if misfit <= max(share * misfits[0], _ZERO):
                return AT_ROOT
            with np.errstate(all="ignore"):
                jacobian = np.where(scales == 0, 0, self.balance.jacobian(point.astype(float)) * scales)
            if not (misfit < _CONTRACTION * previous and np.isfinite(jacobian).all()):
                return None
            row_sizes = np.maximum(abs(jacobian).max(axis=1), FLAT_ROW * sizes)
            update = np.linalg.pinv(jacobian / row_sizes[:, None], RANK) @ (rates / row_sizes)
            length = abs(update).max()
            return Step(_with_many_digits(scales * update), length) if 0 < length < _FAR else None

        root = newton(step_at, _with_many_digits(state), iterations=10)
        return None if root is None else root.astype(float)

    def _rates(self, point: Array) -> Array:
        at = dict(zip(self.fields, point, strict=True))
        rates = (equation.xreplace(at).evalf(DIGITS) for equation in self._equations)
        return np.array([float(rate) if rate.is_extended_real else np.nan for rate in rates])


def _with_many_digits(values: Array) -> Array:
    return np.array([sp.Float(value, DIGITS) for value in values.tolist()], object)
