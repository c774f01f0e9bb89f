"""Small models with closed-form solutions, shared by the tests of sweeps so that each is compiled once."""

import numpy as np
import sympy as sp

import kinegen as kg

u, v, a, b, D = sp.symbols("u v a b D")

# With b > 0 this blows up in finite time.
GROWTH = kg.Model({u: a * u + b * u**2}, {a: -1, b: 0}, {"plain": kg.Scenario(initial={u: 1}, until=1)})
GROWTH_SPEC = """
from sympy import symbols
from kinegen import Model, Scenario
u, a, b = symbols("u a b")
model = Model({u: a * u + b * u**2}, {a: -1, b: 0}, {"plain": Scenario(initial={u: 1}, until=1)})
"""
# u = exp(-b t) cos(a t), and v the same with the sine.
ROTATION = kg.Model(
    {u: -a * v - b * u, v: a * u - b * v}, {a: 1, b: 0}, {"plain": kg.Scenario(initial={u: 1, v: 0}, until=40)}
)
RING = kg.Grid([(0, 2 * np.pi)], cells=32, periodic=True)
HEAT = kg.Model(
    {u: D * kg.laplacian(u) + a * u},
    {D: 1, a: 0},
    {"wave": kg.Scenario(grid=RING, initial={u: 2 + sp.cos(kg.x)}, until=1)},
)


def growth(rate, crowding=0.0, start=1.0, time=1.0):
    rise = np.exp(rate * time)
    return start * rise / (1 - crowding * start * (rise - 1) / rate)


def heat(diffusivity, time=1.0):
    """Exact for the equations on the ring's cells."""
    width = RING.spacing[0]
    return 2 + np.cos(RING.centres[0]) * np.exp(-diffusivity * time * (2 * np.sin(width / 2) / width) ** 2)
