"""Prey with a refuge, and a predator with a Beddington-DeAngelis response.

Equation 3 of Tripathi, Abbas and Thakur, an ODE. Diffusion is our addition and is zero by default: with it, the
protected fraction m can be the map of a reserve.
"""

from sympy import Abs, Piecewise, symbols

from kinegen import Grid, Model, Scenario, div, grad, x

X, Y = symbols("X Y", nonnegative=True)
R, K, B, C, D, E, F, G, m, D_X, D_Y = symbols("R K B C D E F G m D_X D_Y")

capture = B * (1 - m) / (C + F * (1 - m) * X + G * Y)

model = Model(
    equations={
        X: div(D_X * grad(X)) + R * X * (1 - X / K) - capture * X * Y,
        Y: div(D_Y * grad(Y)) + E * capture * X * Y - D * Y,
    },
    parameters={R: 9.5, K: 99, B: 0.6, C: 1, D: 0.09, E: 0.15, F: 0.02, G: 0.01, m: 0.08, D_X: 0, D_Y: 0},
    scenarios={
        "cycle": Scenario(initial={X: 10, Y: 20}, until=200, every=0.05),
        "reserve": Scenario(
            grid=Grid([(-20, 20)], cells=400),
            parameters={m: Piecewise((0.9, Abs(x) < 5), (0.08, True)), D_X: 1, D_Y: 1},
            initial={X: 10, Y: 20},
            until=100,
        ),
    },
)
