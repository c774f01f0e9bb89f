"""Small ODEs whose bifurcations are published or known in closed form. Each compiles once, whatever is varied."""

from functools import cache

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp
from sympy import exp

import kinegen as kg

x, y, z, w = sp.symbols("x y z w")
u, v, s = sp.symbols("u v s", nonnegative=True)
a, b, c, d, p, q = sp.symbols("a b c d p q")
_free, _r2, _s2 = 1 - x - y - z, x**2 + y**2, z**2 + w**2

MODELS = {
    # From the MatCont manual.
    "co_oxidation": kg.Model(
        {x: 5 * _free**2 - 2 * x**2 - 10 * x * y, y: p * _free - 0.1 * y - 10 * x * y, z: 0.0675 * (_free - q * z)},
        {p: 2.204678, q: 0.4},
    ),
    "bratu": kg.Model({x: -x + d * (y - x) + a * exp(x), y: d * (x - y) - y + a * exp(y)}, {a: 0, d: 1}),
    "lure": kg.Model({x: y, y: z, z: -a * z - y - x + x**2}, {a: 1}),
    # AUTO-07p's demos pp2 and lrz.
    "harvest": kg.Model({u: 3 * u * (1 - u) - u * v - p * (1 - exp(-5 * u)), v: -v + 3 * u * v}, {p: 0}),
    "lorenz": kg.Model({x: a * (y - x), y: p * x - y - x * z, z: x * y - 8 * z / 3}, {a: 10, p: 28}),
    # The unfolded pitchfork, and a circle of equilibria of radius c.
    "cubic": kg.Model({x: -(x**3) - p * x + q}, {p: -1, q: 0}),
    "isola": kg.Model({x: (x - 3) ** 2 + (p - 0.37) ** 2 + d * (q - 0.41) ** 2 - c**2}, {p: 0, q: 0, c: 0.5, d: 0}),
    # Two oscillators in normal form, the second driven by the amplitude of the first.
    "oscillators": kg.Model(
        {
            x: x * (p + b * _r2 - c * _r2**2) - y,
            y: y * (p + b * _r2 - c * _r2**2) + x,
            z: z * (q + _r2 - _s2) - 1.3 * w,
            w: w * (q + _r2 - _s2) + 1.3 * z,
        },
        {p: 0, q: -5, b: -1, c: 0},
    ),
    "van_der_pol": kg.Model({x: y, y: p * (1 - x**2) * y - q * x + c}, {p: 1, q: 1, c: 0}),
    "food_chain": kg.Model(  # Hastings and Powell's.
        {
            u: u * (1 - u) - 5 * u * v / (1 + b * u),
            v: 5 * u * v / (1 + b * u) - 0.1 * v * s / (1 + 2 * v) - 0.4 * v,
            s: 0.1 * v * s / (1 + 2 * v) - d * s,
        },
        {b: 3, d: 0.01},
    ),
}


def model(name):
    return MODELS[name] if name in MODELS else _bundled(name)


_bundled = cache(kg.load)


@cache
def diagram(name, cycles=False, depth=2, **settings):
    """Keywords with a pair are varied, and the rest set. Tests share the results, so they must not change them."""
    vary = {key: value for key, value in settings.items() if isinstance(value, tuple)}
    fixed = {key: value for key, value in settings.items() if key not in vary}
    return kg.bifurcations(model(name), vary, cycles, parameters=fixed, depth=depth)


def points(result, kind):
    return [point for point in result.points if point.kind == kind]


def places(result, kind):
    """The varied parameters at each point of this kind: a flat list for one parameter, and rows for two."""
    rows = np.array([[point.parameters[name] for name in result.ranges] for point in points(result, kind)])
    return rows.ravel().tolist() if len(result.ranges) == 1 else rows


def branches(result, kind):
    return [branch for branch in result.branches if branch.kind == kind]


def cycles_at(result, value):
    return [point for point in result.at(value) if point.period]


def lap(system, point):
    """The state after one period and the monodromy matrix, by plain integration of the model's own equations."""
    n, values = len(system.fields), {symbol: point.parameters[symbol.name] for symbol in system.parameters}
    rates = sp.Matrix(list(system.parsed.reactions.values())).xreplace(values)
    f, jacobian = (sp.lambdify([system.fields], part) for part in (rates, rates.jacobian(system.fields)))

    def variational(_, state):
        return np.append(f(state[:n]), jacobian(state[:n]) @ state[n:].reshape(n, n))

    start = np.append(list(point.state.values()), np.eye(n))
    floors = np.append(
        np.where([field in system.parsed.densities for field in system.fields], 1e-40, 1e-13), [1e-11] * n**2
    )
    end = solve_ivp(variational, (0, point.period), start, "DOP853", rtol=1e-12, atol=floors).y[:, -1]
    return end[:n], end[n:].reshape(n, n)
