"""Predators that accelerate up the gradient of their prey, with a Holling type IV response.

After Thakur, Singh and Tiwari. The paper gives no length; on [0, 5] its wavenumber 3 pi/5 is the third mode.
"""

from sympy import cos, pi, symbols

from kinegen import Grid, Model, Scenario, div, grad, laplacian, steady, vector, x

X, Y = symbols("X Y", nonnegative=True)
z = vector("z")  # The predators' velocity.
w, w1, c1, d1, d2, d3, mu = symbols("w w1 c1 d1 d2 d3 mu")

predation = w * X * Y / (1 + w1 * X**2)

model = Model(
    equations={
        X: X * (1 - X) - predation + d1 * laplacian(X),
        Y: predation - c1 * Y - div(Y * z) + d2 * laplacian(Y),
        z: mu * grad(X) + d3 * laplacian(z),
    },
    parameters={w: 24.93, w1: 5.15, c1: 0.8, d1: 0.001, d2: 0.002, d3: 0.0001, mu: 0.35},
    scenarios={
        "waves": Scenario(
            grid=Grid([(0, 5)], cells=500),
            initial={X: steady(X) + 0.005 * cos(3 * pi * x / 5), Y: steady(Y), z: 0},
            until=50,
        ),
    },
)
