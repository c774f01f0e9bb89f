"""The Brusselator of Prigogine and Lefever (1968), past its Turing threshold.

The uniform state (a, b/a) has a Hopf point at b = 1 + a^2 and a Turing point at b = (1 + a sqrt(D_u/D_v))^2.
"""

from sympy import symbols

from kinegen import Grid, Model, Scenario, laplacian, noise, steady

u, v = symbols("u v", nonnegative=True)
a, b, D_u, D_v = symbols("a b D_u D_v")

near_uniform = {u: steady(u) + 0.01 * noise(), v: steady(v) + 0.01 * noise()}

model = Model(
    equations={
        u: D_u * laplacian(u) + a - (b + 1) * u + u**2 * v,
        v: D_v * laplacian(v) + b * u - u**2 * v,
    },
    parameters={a: 3, b: 5, D_u: 1, D_v: 9},
    scenarios={
        "stripes": Scenario(grid=Grid([(0, 60)], cells=300), initial=near_uniform, until=50),
        "plane": Scenario(grid=Grid([(0, 60), (0, 60)], cells=128, periodic=True), initial=near_uniform, until=50),
    },
)
