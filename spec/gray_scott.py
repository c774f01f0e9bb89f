"""The Gray-Scott reaction u + 2v -> 3v in a fed reactor, with the diffusivities of Pearson (1993)."""

from sympy import exp, symbols

from kinegen import Grid, Model, Scenario, laplacian, noise, x, y

u, v = symbols("u v", nonnegative=True)
F, k, D_u, D_v = symbols("F k D_u D_v")

drop = exp(-(x**2 + y**2) / 0.01) * (1 + 0.1 * noise())

model = Model(
    equations={
        u: D_u * laplacian(u) - u * v**2 + F * (1 - u),
        v: D_v * laplacian(v) + u * v**2 - (F + k) * v,
    },
    parameters={F: 0.04, k: 0.06, D_u: 2e-5, D_v: 1e-5},
    scenarios={
        "labyrinth": Scenario(
            grid=Grid([(-1, 1), (-1, 1)], cells=200, periodic=True),
            initial={u: 1 - drop / 2, v: drop / 2},
            until=5000,
        ),
    },
)
