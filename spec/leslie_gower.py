"""Prey and a modified Leslie-Gower predator with a Holling type II response.

Equation 4 of Camara and Aziz-Alaoui. The defaults are those of their invasion on a line.
"""

from sympy import Piecewise, symbols

from kinegen import Grid, Model, Scenario, laplacian, steady, x, y

u, v = symbols("u v", nonnegative=True)
a, b, e1, e2, delta = symbols("a b e1 e2 delta")

model = Model(
    equations={
        u: laplacian(u) + u * (1 - u - a * v / (u + e1)),
        v: delta * laplacian(v) + b * v * (1 - v / (u + e2)),
    },
    parameters={a: 3, b: 0.256, e1: 0.08, e2: 0.01, delta: 1},
    scenarios={
        "invasion": Scenario(
            grid=Grid([(0, 100)], cells=1000),
            initial={
                u: Piecewise((1, (x > 40) & (x < 60)), (0, True)),
                v: Piecewise((0.1, (x > 48) & (x < 56)), (0, True)),
            },
            until=250,
        ),
        "spirals": Scenario(
            grid=Grid([(0, 900), (0, 900)], cells=900),
            parameters={a: 1.1, b: 0.02, e1: 0.3, e2: 0.1},
            initial={
                u: steady(u) - 2e-7 * (x - 0.1 * y - 231) * (x - 0.1 * y - 632),
                v: steady(v) - 3e-5 * (x - 450) - 1.2e-4 * (y - 150),
            },
            until=1000,
        ),
    },
)
