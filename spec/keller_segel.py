"""Cells that climb the gradient of a signal which they make themselves, after Keller and Segel (1970).

The cells grow logistically. At r = 0 this is the minimal model, which conserves them and can blow up in 2D.
"""

from sympy import exp, symbols

from kinegen import Grid, Model, Scenario, div, grad, laplacian, noise, x, y

u, v = symbols("u v", nonnegative=True)
D_u, D_v, chi, r, a, b = symbols("D_u D_v chi r a b")

model = Model(
    equations={
        u: D_u * laplacian(u) - div(chi * u * grad(v)) + r * u * (1 - u),
        v: D_v * laplacian(v) + a * u - b * v,
    },
    parameters={D_u: 1, D_v: 1, chi: 5, r: 1, a: 1, b: 1},
    scenarios={
        "aggregation": Scenario(grid=Grid([(0, 30)], cells=300), initial={u: 1 + 0.01 * noise(), v: 1}, until=60),
        "spike": Scenario(
            grid=Grid([(-3, 3), (-3, 3)], cells=101),
            parameters={chi: 1, r: 0},
            initial={u: 20 * exp(-2 * (x**2 + y**2)), v: 0},
            until=2,
        ),
    },
)
