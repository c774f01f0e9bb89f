"""Prey with density-dependent births, and a predator with a Holling type II response.

After Al-Karkhi (2023), who calls the species x and y. The paper gives a range for r; r = 3 is our choice, and comes
close to its Hopf point.
"""

from sympy import symbols

from kinegen import Grid, Model, Scenario, laplacian, noise, steady

x, y = symbols("x y", nonnegative=True)
r, theta, delta, k, m, a, c, e, d, D_x, D_y = symbols("r theta delta k m a c e d D_x D_y")

predation = m * x * y / (a * x + c)
near_coexistence = {x: steady(x) * (1 + 0.1 * noise()), y: steady(y) * (1 + 0.1 * noise())}
line = Grid([(0, 200)], cells=400)

model = Model(
    equations={
        x: x * (r / (theta + x) - delta * x - x / k) - predation + D_x * laplacian(x),
        y: e * predation - d * y + D_y * laplacian(y),
    },
    parameters={r: 3, theta: 3.5, delta: 0.75, k: 120, m: 0.75, a: 1.9, c: 2.5, e: 1.5, d: 0.03, D_x: 0.5, D_y: 1},
    scenarios={
        "stable": Scenario(grid=line, initial=near_coexistence, until=300),
        "oscillating": Scenario(grid=line, initial=near_coexistence, parameters={delta: 0.25}, until=2000),
    },
)
