"""Phytoplankton and zooplankton that stay where they grow and leave where they decline.

After Al-Karkhi and Gobukoglu, with kinesis after Gorban and Cabukoglu (2018). The paper's table, kept as the
scenario `printed`, has no coexistence state. The defaults read its 0.3 as a/b and its 0.05 as 1/b; gamma is ours.
"""

from sympy import cos, pi, sin, symbols

from kinegen import Grid, Model, Scenario, kinesis, x

P, M = symbols("P M", nonnegative=True)
r, K, a, b, E, gamma, m, nu, alpha, D_P, D_M = symbols("r K a b E gamma m nu alpha D_P D_M")

grazing = a / (E * M + P + b)
r_P = r * (1 - P / K) - grazing * M
r_M = grazing * P * (gamma - nu * M) - m

line = Grid([(-50, 50)], cells=1000)
ripples = {P: 3 + cos(pi * x / 10), M: 5 + 2 * sin(pi * x / 20)}

model = Model(
    equations={
        P: kinesis(P, r_P, D_P, alpha) + r_P * P,
        M: kinesis(M, r_M, D_M, alpha) + r_M * M,
    },
    parameters={r: 1.5, K: 120, a: 6, b: 20, E: 0.2, gamma: 0.5, m: 0.3, nu: 0.01, alpha: 1, D_P: 1, D_M: 1},
    scenarios={
        "waves": Scenario(grid=line, initial=ripples, until=20),
        "no_kinesis": Scenario(grid=line, initial=ripples, parameters={alpha: 0}, until=20),
        "printed": Scenario(grid=line, initial=ripples, parameters={a: 0.3, b: 0.05, gamma: 0.3}, until=20),
        "cycle": Scenario(initial={P: 3, M: 5}, until=200, every=0.1),
    },
)
