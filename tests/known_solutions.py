"""Problems whose solutions are known in closed form, or from SciPy alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy import optimize, special

import kinegen as kg
from kinegen import Dirichlet, Flux, Grid, Robin, div, grad, laplacian, t, x, y, z

u, v = sp.symbols("u v", nonnegative=True)
p, q = sp.symbols("p q")
flow = kg.vector("flow")
D, r, c, a = sp.symbols("D r c a")

LINEAR = kg.Model({u: div(D * grad(u)) + r * u}, {D: 1, r: 0})
BISTABLE = kg.Model({u: D * laplacian(u) + u * (1 - u) * (a * u + r)}, {D: 1, a: 0, r: 1})  # By default, Fisher's.
DRIFT = kg.Model({u: D * laplacian(u) - div(c * u * grad(x))}, {D: 1, c: 1})
ROTATION = kg.Model({p: laplacian(p) + (1 - p**2 - q**2) * p - 2 * q, q: laplacian(q) + (1 - p**2 - q**2) * q + 2 * p})
POROUS = kg.Model({u: div(2 * u * grad(u))})
BURGERS = kg.Model({u: D * laplacian(u) - div(u**2 / 2 * grad(x))}, {D: 0.1})
SOUND = kg.Model({p: -div(flow), flow: -grad(p)})


@dataclass(frozen=True)
class Known:
    """`exact` takes the time and the coordinates, and gives the fields by name."""

    model: Any
    arguments: dict
    exact: Any

    def run(self, accuracy, **changes):
        return kg.simulate(
            self.model, **{"every": self.arguments["until"] / 4, **self.arguments, **changes}, accuracy=accuracy
        )

    def error(self, run):
        """The largest over cells, fields and frames after the first, as a share of each field's largest value."""
        axes = [run[name].values for name in ("time", "x", "y", "z") if name in run.coords]
        axes[0] = axes[0][1:]
        errors = []
        for name, values in self.exact(*np.meshgrid(*axes, indexing="ij")).items():
            found = run[name].values[1:]
            values = np.where(np.isnan(found), np.nan, values)
            errors.append(np.nanmax(abs(found - values)) / np.nanmax(abs(values)))
        return max(errors)


KNOWN = {}


def known(model, **arguments):
    def register(exact):
        KNOWN[exact.__name__] = Known(model, arguments, exact)
        return exact

    return register


def step(condition, inside=1, outside=0):
    return sp.Piecewise((inside, condition), (outside, True))


def spread(distance, time):
    """What diffuses from a half line of ones to that distance beyond its end."""
    return special.erfc(distance / np.sqrt(4 * time)) / 2


# Smooth.


@known(BISTABLE, grid=None, initial={u: 1e-4}, until=12)
def logistic(T):
    return {"u": 1 / (1 + (1e4 - 1) * np.exp(-T))}


@known(ROTATION, grid=None, initial={p: 1, q: 0}, until=100, every=0.05)
def oscillator_with_many_frames(T):
    return {"p": np.cos(2 * T), "q": np.sin(2 * T)}


@known(LINEAR, grid=Grid([(0, 1)], 10), initial={u: 2 + sp.cos(sp.pi * x) + sp.cos(7 * sp.pi * x)}, until=0.01)
def cosines(T, X):
    return {"u": 2 + sum(np.cos(m * np.pi * X) * np.exp(-((m * np.pi) ** 2) * T) for m in (1, 7))}


@known(LINEAR, grid=Grid([(0, 1)], 30), initial={u: x}, until=0.1)
def slope_at_the_walls(T, X):
    waves = (np.cos(m * np.pi * X) * np.exp(-((m * np.pi) ** 2) * T) / m**2 for m in range(1, 60, 2))
    return {"u": 0.5 - 4 / np.pi**2 * sum(waves)}


@known(
    ROTATION,
    grid=Grid([(0, 20 * np.pi)], 45, periodic=True),
    initial={p: sp.sqrt(0.84) * sp.cos(0.4 * x), q: sp.sqrt(0.84) * sp.sin(0.4 * x)},
    until=10,
)
def wave_train(T, X):
    return {"p": np.sqrt(0.84) * np.cos(0.4 * X + 2 * T), "q": np.sqrt(0.84) * np.sin(0.4 * X + 2 * T)}


@known(LINEAR, grid=Grid([(-9, 9), (-8, 8)], (25, 20)), initial={u: sp.exp(-(x**2) - y**2)}, until=0.8)
def hill(T, X, Y):
    images = [(X - 18 * i) ** 2 + (Y - 16 * j) ** 2 for i in (-1, 0, 1) for j in (-1, 0, 1)]
    return {"u": sum(np.exp(-square / (1 + 4 * T)) for square in images) / (1 + 4 * T)}


@known(
    LINEAR,
    grid=Grid([(0, np.pi), (0, 2 * np.pi), (0, np.pi)], 5, periodic=(False, True, False)),
    initial={u: 1 + sp.cos(x) * sp.sin(2 * y) * sp.cos(z)},
    until=0.2,
)
def box(T, X, Y, Z):
    return {"u": 1 + np.cos(X) * np.sin(2 * Y) * np.cos(Z) * np.exp(-6 * T)}


@known(LINEAR, grid=Grid([(0, np.pi)], 12), initial={u: 2 + sp.cos(x)}, parameters={r: sp.cos(3 * t)}, until=5)
def seasons(T, X):
    return {"u": (2 + np.cos(X) * np.exp(-T)) * np.exp(np.sin(3 * T) / 3)}


@known(SOUND, grid=Grid([(0, np.pi)], 14), initial={p: sp.cos(3 * x), flow: 0}, until=3)
def sound(T, X):
    return {"p": np.cos(3 * X) * np.cos(3 * T), "flow": np.sin(3 * X) * np.sin(3 * T)}


# Fronts and spikes.


@known(BISTABLE, grid=Grid([(-60, 60)], 150), initial={u: (1 + sp.exp(x / sp.sqrt(6))) ** -2}, until=8)
def fisher_wave(T, X):
    return {"u": (1 + np.exp(X / np.sqrt(6) - 5 * T / 6)) ** -2}


@known(
    BISTABLE,
    grid=Grid([(-4, 6)], 20),
    initial={u: 1 / (1 + sp.exp(x / sp.sqrt(0.005)))},
    parameters={D: 0.0025, a: 1, r: -0.4},
    until=100,
)
def front_that_coarse_cells_pin(T, X):
    return {"u": special.expit(-(X - 0.05 * 0.2 / np.sqrt(2) * T) / np.sqrt(0.005))}


@known(LINEAR, grid=Grid([(-20, 20)], 50), initial={u: step(x < 1)}, until=2)
def step_on_a_face(T, X):
    return {"u": spread(X - 1, T)}


@known(LINEAR, grid=Grid([(-20, 20)], 50), initial={u: step(x < sp.sqrt(2))}, until=2)
def step_between_faces(T, X):
    return {"u": spread(X - np.sqrt(2), T)}


@known(LINEAR, grid=Grid([(-10, 10)], 100), initial={u: 1 + 50 * sp.exp(-(((x - 0.03) / 0.002) ** 2))}, until=1)
def spike_between_centres(T, X):
    return {"u": 1 + 0.1 * np.exp(-((X - 0.03) ** 2) / (4e-6 + 4 * T)) / np.sqrt(4e-6 + 4 * T)}


@known(
    LINEAR,
    grid=Grid([(-12, 12)] * 2, 30),
    initial={u: 0.01 + sp.DiracDelta(x - 0.377) * sp.DiracDelta(y) + sp.DiracDelta(y + 1) / 9},
    until=2,
    every=1,
)
def releases_at_a_point_and_along_a_line(T, X, Y):
    def bell(distance):
        return np.exp(-(distance**2) / (4 * T)) / np.sqrt(4 * np.pi * T)

    return {"u": 0.01 + bell(X - 0.377) * bell(Y) + bell(Y + 1) / 9}


@known(POROUS, grid=Grid([(-8, 8)], 32), initial={u: sp.Max(0, 1 - x**2 / 12)}, until=3)
def barenblatt(T, X):
    return {"u": np.maximum(0, 1 - X**2 / 12 / (1 + T) ** (2 / 3)) / (1 + T) ** (1 / 3)}


@known(LINEAR, grid=Grid([(-6, 6)] * 2, 24), initial={u: step(x**2 + y**2 < 1)}, until=0.5, every=0.25)
def round_patch(T, X, Y):
    return {"u": special.chndtr(1 / (2 * T), 2, (X**2 + Y**2) / (2 * T))}


# Drift.


@known(DRIFT, grid=Grid([(0, 200)], 200), initial={u: sp.exp(-((x - 30) ** 2) / 18)}, parameters={D: 0.05}, until=100)
def plume(T, X):
    return {"u": 3 * np.exp(-((X - 30 - T) ** 2) / (18 + 0.2 * T)) / np.sqrt(9 + 0.1 * T)}


@known(
    DRIFT, grid=Grid([(0, 2 * np.pi)], 16, periodic=True), initial={u: sp.exp(sp.sin(x))}, parameters={D: 0}, until=7
)
def carried_round_a_ring(T, X):
    return {"u": np.exp(np.sin(X - T))}


@known(DRIFT, grid=Grid([(0, 1)], 25), initial={u: 1}, parameters={c: 8}, until=8)
def piled_against_a_wall(T, X):
    return {"u": 8 * np.exp(8 * X) / np.expm1(8)}


@known(
    DRIFT, grid=Grid([(0, 30)], 40), initial={u: 0}, parameters={D: 0.2}, boundary={u: {"x-": Dirichlet(1)}}, until=10
)
def river(T, X):
    return {"u": spread(X - T, 0.2 * T) + np.exp(5 * X) * spread(X + T, 0.2 * T)}


@known(
    BURGERS,
    grid=Grid([(-5, 10)], 60),
    initial={u: 1 / (1 + sp.exp(5 * x))},
    boundary={u: {"x-": Dirichlet(1)}},
    until=8,
)
def viscous_shock(T, X):
    return {"u": special.expit(-5 * (X - T / 2))}


# Walls.


@known(LINEAR, grid=Grid([(0, 1)], 20), initial={u: 1}, boundary={u: Dirichlet(0)}, until=0.2)
def lethal_walls(T, X):
    return {"u": 4 / np.pi * sum(np.sin(m * np.pi * X) * np.exp(-((m * np.pi) ** 2) * T) / m for m in range(1, 60, 2))}


@known(LINEAR, grid=Grid([(0, 12)], 30), initial={u: 0}, boundary={u: {"x-": Flux(1)}}, until=1)
def inflow(T, X):
    return {"u": 2 * np.sqrt(T / np.pi) * np.exp(-(X**2) / (4 * T)) - 2 * X * spread(X, T)}


@known(LINEAR, grid=Grid([(0, 1)], 7), initial={u: sp.cos(x)}, boundary={u: {"x+": Robin(np.tan(1), 1, 0)}}, until=2)
def leaky_wall(T, X):
    return {"u": np.cos(X) * np.exp(-T)}


@known(
    LINEAR,
    grid=Grid([(0, np.pi), (0, 1)], (12, 8)),
    initial={u: sp.sin(x) * sp.exp(2 * y)},
    boundary={u: Dirichlet(sp.sin(x) * sp.exp(2 * y + 3 * t))},
    until=0.3,
)
def walls_that_vary(T, X, Y):
    return {"u": np.sin(X) * np.exp(2 * Y + 3 * T)}


# Maps and landscapes.

ENDS = {u: {"x-": Dirichlet(1), "x+": Dirichlet(0)}}
PATCHY = np.random.default_rng(1).uniform(0.2, 2, 12)


def in_series(X, faces, diffusivities):
    resistances = np.concatenate([[0], np.cumsum(np.diff(faces) / diffusivities)])
    return 1 - np.interp(X, faces, resistances) / resistances[-1]


@known(LINEAR, grid=Grid([(0, 1)], 12), initial={u: 0}, parameters={D: PATCHY}, boundary=ENDS, until=40)
def map_of_diffusivity(T, X):
    return {"u": in_series(X, np.linspace(0, 1, 13), PATCHY)}


@known(
    LINEAR,
    grid=Grid([(0, 10)], 16),
    initial={u: 0},
    parameters={D: step(abs(x - 5.125) < 0.005, 1e-3, 1)},
    boundary=ENDS,
    until=4000,
)
def thin_road(T, X):
    return {"u": in_series(X, [0, 5.12, 5.13, 10], [1, 1e-3, 1])}


@known(
    LINEAR,
    grid=Grid([(0, 1)], 10),
    initial={u: 0},
    parameters={D: step(x < sp.sqrt(0.2501), 0.1, 1)},
    boundary=ENDS,
    until=80,
)
def jump_just_off_a_face(T, X):
    return {"u": in_series(X, [0, np.sqrt(0.2501), 1], [0.1, 1])}


# The principal mode of a reserve, x < 1, where the population grows at rate 3, beside ground where it declines at 1.
_RATE = optimize.brentq(
    lambda s: np.sqrt(3 - s) * np.tan(np.sqrt(3 - s)) - np.sqrt(1 + s) * np.tanh(2 * np.sqrt(1 + s)), 1, 2.9, xtol=1e-15
)
_IN, _OUT = np.sqrt(3 - _RATE), np.sqrt(1 + _RATE)
_MODE = step(x < 1, sp.cos(_IN * x), np.cos(_IN) * sp.cosh(_OUT * (3 - x)) / np.cosh(2 * _OUT))


@known(LINEAR, grid=Grid([(0, 3)], 9), initial={u: _MODE}, parameters={r: np.repeat([3.0, -1, -1], 3)}, until=1)
def map_of_a_reserve(T, X):
    return {"u": np.exp(_RATE * T) * sp.lambdify(x, _MODE)(X)}


_L_SHAPE = np.ones((8, 8), bool)
_L_SHAPE[4:, 4:] = False


@known(
    LINEAR,
    grid=Grid([(0, 2)] * 2, 8, mask=_L_SHAPE),
    initial={u: 1 + sp.cos(sp.pi * x) * sp.cos(sp.pi * y)},
    until=0.05,
)
def mask_of_an_l(T, X, Y):
    return {"u": 1 + np.cos(np.pi * X) * np.cos(np.pi * Y) * np.exp(-2 * np.pi**2 * T)}


_ROUGH = np.random.default_rng(2).uniform(1, 2, 16)


@known(LINEAR, grid=Grid([(0, 16)], 16), initial={u: _ROUGH}, until=1)
def array_of_blocks(T, X):
    mirrored = np.concatenate([_ROUGH[::-1], _ROUGH, _ROUGH[::-1]])
    return {"u": sum(h * (spread(X - low - 1, T) - spread(X - low, T)) for low, h in enumerate(mirrored, -16))}


@known(LINEAR, grid=Grid([(0, np.pi)], 40), initial={u: 2 + np.cos(5 * Grid([(0, np.pi)], 40).centres[0])}, until=0.04)
def smooth_array(T, X):
    return {"u": 2 + np.cos(5 * X) * np.exp(-25 * T)}


@known(BISTABLE, grid=Grid([(0, 1)], 8), initial={u: step(x < 0.3, 0.1, 0.01 * x)}, parameters={D: 0}, until=4)
def jump_that_stays(T, X):
    return {"u": 1 / (1 + (1 / np.where(X < 0.3, 0.1, 0.01 * X) - 1) * np.exp(-T))}
