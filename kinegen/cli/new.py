"""kinegen new: a commented spec to start from."""

from __future__ import annotations

import shlex
from pathlib import Path

import click

from .options import force_option
from .outputs import claim

_SPEC = '''\
"""Prey and predators that diffuse along a line (Rosenzweig and MacArthur). Replace them with your own model."""

from sympy import exp, symbols

from kinegen import Grid, Model, Scenario, laplacian, steady, x

# Fields. nonnegative=True marks a density: runs keep it non-negative, and equilibria are sought there.
u, v = symbols("u v", nonnegative=True)

# Parameters. Each needs a default below; --set NAME=VALUE overrides it.
r, K, a, h, e, m, D_u, D_v = symbols("r K a h e m D_u D_v")

# Any sympy expression can be named and used again.
predation = a * u * v / (1 + a * h * u)

model = Model(
    # Each field's time derivative. Other transport, all imported from kinegen:
    #   div(D*grad(u))                  diffusion, where D may depend on the fields or on x
    #   -div(chi*v*grad(u))             v moves up the gradient of u
    #   kinesis(u, D=D, alpha=alpha)    u moves less where it grows faster
    equations={
        u: D_u * laplacian(u) + r * u * (1 - u / K) - predation,
        v: D_v * laplacian(v) + e * predation - m * v,
    },
    parameters={r: 1, K: 2, a: 1, h: 1, e: 1, m: 0.4, D_u: 1, D_v: 1},
    # A scenario is a named set of arguments for simulate, and the first is the default.
    # Walls are closed unless boundary= says otherwise. With no grid, the reactions run as an ODE.
    scenarios={
        "invasion": Scenario(
            grid=Grid([(0, 200)], cells=400),
            initial={u: K, v: exp(-(x**2))},
            until=150,
        ),
        "mixed": Scenario(initial={u: 1.1 * steady(u), v: steady(v)}, until=400, every=0.25),
    },
)
'''


@click.command("new")
@click.argument("name")
@force_option
def command(name: str, force: bool) -> None:
    """Write a commented spec, NAME.py, to start from."""
    path = claim(Path(name if name.endswith(".py") else f"{name}.py"), force, other="choose another name")
    path.write_text(_SPEC, encoding="utf-8")
    click.echo(f"Wrote {path}. Edit it, then try: kinegen run {shlex.quote(str(path))}")
