"""A Fisher-KPP front of individuals that move less where they grow faster.

Equations 10 and 11 of Al-Karkhi and Gobukoglu. The front is pulled at alpha = 0 and 1, and pushed at 2 and 3.
"""

from sympy import Heaviside, symbols

from kinegen import Grid, Model, Scenario, kinesis, x

u = symbols("u", nonnegative=True)
D, alpha = symbols("D alpha")

model = Model(
    # kinesis derives the per-capita growth rate, 1 - u, from the reaction term.
    equations={u: kinesis(u, D=D, alpha=alpha) + u * (1 - u)},
    parameters={D: 1, alpha: 1},
    scenarios={
        "front": Scenario(grid=Grid([(0, 250)], cells=5000), initial={u: Heaviside(10 - x)}, until=100),
    },
)
