"""Runs, equilibria and growth rates from the plain spelling, by SciPy and NumPy. Nothing here comes from kinegen.

Everything is in the case's own units, in which fields and rates are near 1.
"""

from functools import lru_cache
from itertools import pairwise, product

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from scipy.stats import qmc

from .author import ON, TIME

TRACES = (
    1e-60,
    1e-130,
)  # What stands for an absent field. A limit exists if it does not depend on which field has which.
DEEPEST = 1e-150  # A run is followed until a density falls to this.
EXHAUSTED = 1e-18  # The same, where it can reach zero in a finite time.
_STARTS = 24  # Of Newton's method, for each field that is present.
_WAVENUMBERS_SQUARED = np.geomspace(1e-4, 1e4, 81)


@lru_cache(maxsize=4)
def _functions(structure):
    """The rates, the sizes of their terms, the Jacobian, and the gap of the switch."""
    fields, rates = list(structure.plain), list(structure.plain.values())
    real = {symbol: sp.Dummy(real=True) for symbol in (*structure.author.parameters, TIME, ON)}
    rates = [rate.xreplace(real) for rate in rates]
    sizes = [sum(sp.Abs(term, evaluate=False) for term in sp.Add.make_args(sp.expand_mul(rate))) for rate in rates]
    slopes = [rate.diff(field) for rate in rates for field in fields]
    gap = sp.S.One if structure.author.gap is None else structure.author.gap.xreplace(real)
    arguments = [fields, *real.values()]
    return [sp.lambdify(arguments, formulas, "numpy") for formulas in (rates, sizes, slopes, [gap])]


class Reference:
    """States have the fields along their last axis. `p` is the varied parameter: a number, or one for each state."""

    def __init__(self, case):
        self.case, self.author = case, case.structure.author
        self._rates, self._sizes, self._slopes, self._gap = _functions(case.structure)
        self.count = len(case.fields)
        self.start = case.start / case.sizes
        self.weights = np.array([field in self.author.conserved for field in case.fields], float)
        self.total = self.weights @ self.start

    def _evaluate(self, function, states, p):
        values = list({**self.case.values, self.case.structure.varied: p}.values())
        fields = np.moveaxis(states * self.case.sizes, -1, 0)
        is_on = 1.0 * (self._gap(fields, *values, 0, 0)[0] > 0)
        return np.stack(np.broadcast_arrays(*function(fields, *values, 0, is_on), fields[0])[:-1], axis=-1)

    def rates(self, states, p):
        return self._evaluate(self._rates, states, p) * self.case.time / self.case.sizes

    def jacobian(self, states, p):
        slopes = self._evaluate(self._slopes, states, p).reshape(*states.shape, self.count)
        return slopes * self.case.time * self.case.sizes / self.case.sizes[:, None]

    def _with_traces(self, states):
        """The states with traces for their absent fields: once with each field as the commonest of those."""
        return [np.where(states == 0, np.where(is_common, *TRACES), states) for is_common in np.eye(self.count) > 0]

    def imbalance(self, states, p):
        """How far each state is from an equilibrium: the largest rate, as a share of its terms."""
        worst = abs(states @ self.weights - self.total) / (self.total or 1)
        for near in self._with_traces(states):
            sizes = self._evaluate(self._sizes, near, p) * self.case.time / self.case.sizes
            sizes += np.nan_to_num(abs(self.jacobian(near, p)) @ states[..., None])[..., 0]
            shares = abs(self.rates(near, p)) / np.where(states == 0, 1, sizes + 1e-12)
            worst = np.maximum(worst, np.nan_to_num(shares, nan=np.inf).max(axis=-1))
        return worst

    def linearised(self, state, p):
        """The Jacobian, less the direction of a conserved total. None where it jumps or has no limit."""
        nudges = 1 + 1e-7 * np.array([[1], [-1]]) * np.arange(1, self.count + 1)
        near = np.array(self._with_traces(state))
        first, *others = self.jacobian(np.concatenate([near, near[0] * nudges]), p)
        if not np.allclose(others, first, rtol=1e-4, atol=1e-4) or (self.count == 1 and self._is_steep(state, p)):
            return None
        return first[1:, 1:] - first[1:, :1] * self.weights[1:] if self.total else first

    def _is_steep(self, state, p):
        return state[0] == 0 and not np.allclose(*self.jacobian(np.array(TRACES)[:, None], p))

    def eigenvalues(self, state, p):
        jacobian = self.linearised(state, p)
        return None if jacobian is None else np.linalg.eigvals(jacobian)

    def growth(self, state, p):
        """The fastest growth rate of any perturbation, uniform or wavy. NaN where there is no Jacobian."""
        jacobian = self.linearised(state, p)
        if jacobian is None:
            return np.nan
        uniform = np.linalg.eigvals(jacobian).real.max()
        if not self.case.structure.diffusivities:
            return uniform
        diffusion = np.diag([self.case.values[D] for D in self.case.structure.diffusivities.values()])

        def decay(squared):
            matrices = jacobian - np.multiply.outer(squared, diffusion / diffusion.max())
            return -np.linalg.eigvals(matrices).real.max(axis=-1)

        best = _WAVENUMBERS_SQUARED[decay(_WAVENUMBERS_SQUARED).argmin()]
        return max(uniform, -minimize_scalar(decay, bounds=(best / 1.3, best * 1.3), options={"xatol": 1e-9}).fun)

    def equilibria(self, values, near=None):
        """For each value of the parameter, the states that Newton's method finds with any set of fields absent.

        It starts from all over, or else `near` a state.
        """
        found = [[] for _ in values]
        for present in map(np.array, product([False, True], repeat=self.count)):
            if not self._can_be_absent(~present):
                continue
            starts = np.zeros((max(1, _STARTS * present.sum()), self.count))
            if present.any():
                spread = qmc.Halton(present.sum(), scramble=False).random(len(starts))
                starts[:, present] = 10 ** (6 * spread - 4)
                if near is not None:
                    starts = np.where(near > 0, near * (1 + 0.1 * (starts**0.1 - 1)), starts / 10) * present
            p = np.repeat(values, len(starts))
            states = self._newton(np.tile(starts, (len(values), 1)), p, present)
            for index in np.flatnonzero(self.imbalance(states, p) < 1e-12):
                known = found[index // len(starts)]
                if not any((abs(states[index] - other) <= 1e-6 * other).all() for other in known):
                    known.append(states[index])
        return found

    def _can_be_absent(self, absent):
        probes = np.array(self._with_traces(np.where(absent, 0, 0.7)))
        return (abs(self.rates(probes, self.case.value)[:, absent]) < 1e-15).all()

    def _newton(self, states, p, present):
        """Newton's method on the rates per capita, in the logarithms of the fields. NaN where it does not converge."""
        active = np.arange(len(states) if present.any() else 0)
        for _ in range(40):
            if not len(active):
                break
            near = np.where(present, states[active], TRACES[0])
            u = near[:, present]
            residual = self.rates(near, p[active])[:, present] / u
            matrix = self.jacobian(near, p[active])[:, present][:, :, present] * u[:, None, :] / u[:, :, None]
            matrix -= residual[:, :, None] * np.eye(present.sum())
            if self.total:
                residual[:, 0], matrix[:, 0] = near @ self.weights - self.total, u * self.weights[present]
            is_regular = abs(np.linalg.det(matrix)) > 1e-200
            step = np.full_like(u, np.nan)
            step[is_regular] = np.linalg.solve(matrix[is_regular], residual[is_regular, :, None])[..., 0]
            length = abs(step).max(axis=1, keepdims=True)
            states[np.ix_(active, present)] = u * np.exp(-step / np.maximum(1, length / 1.5))
            active = active[length[:, 0] > 1e-11]
        states[active] = np.nan
        return states

    def run(self, times, rtol, start=None, p=None):
        """The states at as many of these times as come before a density is spent."""
        case = self.case
        values = list({**case.values, case.structure.varied: case.value if p is None else p}.values())
        least = EXHAUSTED if self.author.exhaustible else DEEPEST
        state = self.start if start is None else start
        is_present = state > 0

        def rate(t, y, on):
            rates = self._rates(np.maximum(y, 1e-3 * least) * case.sizes, *values, t * case.time, on)
            return np.array(rates) * case.time / case.sizes

        def spent(t, y):
            return y[is_present].min() - least

        frames, t = [state], 0.0
        mode = self._first_mode(rate, values, state)
        while t < times[-1]:
            flow, end, exits = mode
            events = [spent, *(event for event, _ in exits)]
            for event in events:
                event.terminal, event.direction = True, -1
            atol = np.where(is_present, 1e-3 * least * rtol, 1e-25)
            span = t, min(end, times[-1])
            solved = solve_ivp(flow, span, state, "DOP853", dense_output=True, events=events, rtol=rtol, atol=atol)
            frames += [solved.sol(time) for time in times[len(frames) :] if time <= solved.t[-1]]
            t, state = solved.t[-1], solved.y[:, -1]
            if solved.status < 0 or len(solved.t_events[0]):
                break
            taken = [after for (_, after), hits in zip(exits, solved.t_events[1:], strict=True) if len(hits)]
            mode = taken[0](t, state) if taken else self._season(rate, t)
        return np.array(frames)

    # A mode is a smooth flow, the time at which it ends, and its exits: each an event, and what gives the next mode.

    def _first_mode(self, rate, values, state):
        if self.author.gap is None:
            return self._season(rate, 0.0)

        def gap(y):
            return self._gap(y * self.case.sizes, *values, 0, 0)[0]

        normal = np.array([self.author.gap.has(field) for field in self.case.fields], float)

        def side(on):
            return (lambda t, y: rate(t, y, on)), np.inf, [((lambda t, y: gap(y) * (2 * on - 1)), arrive(on))]

        def arrive(on):
            return lambda t, y: sliding() if normal @ rate(t, y, 1 - on) * (2 * on - 1) > 0 else side(1 - on)

        def filippov(t, y):
            below, above = rate(t, y, 0), rate(t, y, 1)
            return below + (above - below) * (normal @ below) / (normal @ (below - above))

        def leave(on):
            def after(t, y):
                y *= 1 + 1e-13 * normal * (2 * on - 1)  # Clear of the threshold, so that its event can fire again.
                return side(on)

            return (lambda t, y: normal @ rate(t, y, on) * (1 - 2 * on)), after

        def sliding():
            return filippov, np.inf, [leave(0), leave(1)]

        return side(int(gap(state) > 0))

    def _season(self, rate, t):
        if self.author.window is None:
            return (lambda t, y: rate(t, y, 0)), np.inf, []
        share, period = (self.case.values[symbol] for symbol in self.author.window)
        period /= self.case.time
        year = np.floor(t / period + 1e-9)
        edges = period * (year + np.array([0, share, 1]))
        on, end = next((on, b) for on, (_, b) in zip((1, 0), pairwise(edges), strict=True) if b > t + 1e-9 * period)
        return (lambda t, y: rate(t, y, on)), end, []
