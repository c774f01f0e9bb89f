"""Random predator-prey models with a threshold policy and a season, in many spellings and units, against SciPy."""

from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from sympy import Heaviside, Mod, Piecewise

import kinegen as kg
from kinegen import t

U, V, W = FIELDS = sp.symbols("U V W", nonnegative=True)
K, death, effort, threshold, boost, season, size, pace = PARAMETERS = sp.symbols("K d e c b s size pace")
u, v, w, time = U / size, V / size, W / size, t * pace  # Without units.
UNTIL = 30

STEPS = [
    lambda a, b: Heaviside(a - b),
    lambda a, b: Piecewise((1, a > b), (0, True)),
    lambda a, b: Piecewise((0, a <= b), (1, True)),
    lambda a, b: (1 + sp.sign(a - b)) / 2,
    lambda a, b: 1 - Heaviside(2.5 * b - 2.5 * a),
    lambda a, b: Heaviside(a / b - 1),
]
SEASONS = [
    Piecewise((1, Mod(time, 3) < season), (0, True)),
    Heaviside(season - time + 3 * sp.floor(time / 3)),
    Piecewise((1, sp.cos(2 * sp.pi * (time - season / 2) / 3) > sp.cos(sp.pi * season / 3)), (0, True)),
]
# What is compared with the threshold, and what the policy adds to the rates of u and v while it is on.
POLICIES = [
    (u, (-effort * u, 0)),
    (u, (-effort / 2, 0)),
    (v, (0, -effort * v)),
    (u + v / 2, (-effort * u, -effort * v / 2)),
    (2 * u * v, (-effort * u, 0)),
    (u, (-effort * u * v, effort * u * v / 2)),
    (u * (1 + sp.sin(time) / 4), (-effort * u, 0)),
]
METHODS = [{}, {"method": "rosenbrock"}, {"dt": 0.005}]


def rates(policy, is_on, in_season):
    """w starts empty, and counts the time for which the policy is on."""
    eaten = u * v / (1 + u)
    on_u, on_v = policy[1]
    prey = (1 + boost * in_season) * u * (1 - u / K) - eaten + on_u * is_on
    return [prey, eaten - death * v + on_v * is_on, is_on - w / 10]


def draw(random):
    low, high = zip((1.5, 4), (0.2, 0.5), (0.1, 2), (0.3, 1.4), (0, 2), (0.02, 2), strict=True)
    return dict(zip(PARAMETERS, random.uniform(low, high), strict=False))


def by_events(policy, values, start, times):
    """The Filippov solution, from one event to the next. The mode is 0 for off, 1 for on, and None for sliding."""
    clock, level, in_season = sp.symbols("clock level in_season")
    numbers = {**values, size: 1, pace: 1, t: clock}
    flow, gap = sp.Matrix(rates(policy, level, in_season)).subs(numbers), (policy[0] - threshold).subs(numbers)
    speed = gap.diff(clock) + sum(gap.diff(field) * rate for field, rate in zip(FIELDS, flow, strict=True))
    flow, gap, speed = (sp.lambdify((clock, FIELDS, in_season, level), f, "math") for f in (list(flow), gap, speed))

    def share(*at):
        return speed(*at, 0) / (speed(*at, 0) - speed(*at, 1))

    def mode_on_threshold(*at):
        return 0 if speed(*at, 0) <= 0 else 1 if speed(*at, 1) >= 0 else None

    def event(function):
        function.terminal, function.direction = True, -1
        return function

    def solve(span, state, is_open, mode):
        def rate(*at):
            return flow(*at, is_open, share(*at, is_open) if mode is None else mode)

        if mode is None:
            events = [event(lambda *at: speed(*at, is_open, 0)), event(lambda *at: -speed(*at, is_open, 1))]
        else:
            events = [event(lambda *at: (2 * mode - 1) * gap(*at, 0, 0) + 1e-11)]
        return solve_ivp(rate, span, state, "DOP853", None, True, events, rtol=1e-12, atol=1e-14, max_step=0.05)

    states, state, mode = np.empty((len(times), 3)), start, int(gap(0, start, 0, 0) > 0)
    ends = np.sort([*np.arange(0, UNTIL + 1, 3), *np.arange(values[season], UNTIL, 3)])
    for n, (now, end) in enumerate(pairwise(ends)):
        is_open = 1 - n % 2
        mode = mode_on_threshold(now, state, is_open) if mode is None else mode
        while now < end:
            part = solve((now, end), state, is_open, mode)
            if (covered := (times >= now) & (times <= part.t[-1])).any():
                states[covered] = part.sol(times[covered]).T
            now, state = part.t[-1], part.y[:, -1]
            if part.status == 1:
                mode = len(part.t_events[1]) if mode is None else mode_on_threshold(now, state, is_open)
    return states


def errors(seed, draws, methods):
    """For one model and spelling, the largest error of each method at each draw of numbers and units."""
    random = np.random.default_rng(seed)
    policy = POLICIES[seed % len(POLICIES)]
    is_on = STEPS[random.integers(len(STEPS))](policy[0], threshold)
    written = rates(policy, is_on, SEASONS[random.integers(len(SEASONS))])
    equations = {field: size * pace * rate for field, rate in zip(FIELDS, written, strict=True)}
    model = kg.Model(equations, dict.fromkeys(PARAMETERS, 1))
    times = np.linspace(0, UNTIL, 11)
    for _ in range(draws):
        values, start = draw(random), [*random.uniform(0.1, 1.5, 2), 0]
        exact = by_events(policy, values, start, times)
        unit, rate = 10.0 ** random.integers(-6, 7, 2)
        for method in methods:
            run = kg.simulate(
                model,
                initial={field: unit * value for field, value in zip(FIELDS, start, strict=True)},
                parameters={**values, size: unit, pace: rate},
                until=UNTIL / rate,
                every=list(times[1:-1] / rate),
                **{name: value / rate if name == "dt" else value for name, value in method.items()},
            )
            found = np.transpose([run[field.name] for field in FIELDS]) / unit
            yield abs(found - exact).max() / abs(exact).max()


def test_a_few_against_scipy_with_events():
    assert max(errors(3, draws=2, methods=METHODS[:1])) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(POLICIES)))
def test_each_policy_and_method_against_scipy_with_events(seed):
    assert max(errors(seed, draws=2, methods=METHODS)) < 1e-5
