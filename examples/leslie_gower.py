"""The modified Leslie-Gower model of Camara and Aziz-Alaoui. Figures go to output/leslie_gower/."""

from argparse import ArgumentParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kinegen as kg

OUT = Path("output/leslie_gower")
model = kg.load("leslie_gower")
u, v = model.fields


def profiles() -> None:
    """The paper's Figure 1: the invasion at b=0.256. We add t=35, before it has settled."""
    times = [35, 250, 750, 1200]
    run = kg.simulate(model, until=1200, every=times)
    figure, axes = plt.subplots(1, 4, figsize=(13, 3.2), layout="constrained")
    for ax, t in zip(axes, times, strict=True):
        kg.plot.profiles(run, time=t, ax=ax).set_ylim(0, 1 if t < 100 else 0.05)
        now = run.sel(time=t)
        print(f"t={t}: U={now['total_u']:.6g}, V={now['total_v']:.6g}")
    kg.plot.save(figure, OUT / "profiles.png")


def portraits(quick: bool) -> None:
    """Figure 2: the integrals U and V. The second half of each run is in colour."""
    until, grid = 3000 if quick else 6000, kg.Grid([(0, 100)], cells=200 if quick else 400)
    figure, axes = plt.subplots(1, 4, figsize=(13, 3.3), layout="constrained")
    for ax, b in zip(axes, (0.197, 0.203, 0.23, 0.26), strict=True):
        run = kg.simulate(model, grid=grid, parameters={"b": b}, until=until, every=until, totals_every=0.25)
        U, V = run["total_u"].values, run["total_v"].values
        early, late = slice(400, None), slice(len(U) // 2, None)
        ax.plot(U[early], V[early], color="0.75", linewidth=0.4)
        ax.plot(U[late], V[late], linewidth=0.4, marker=".", markevery=[-1])
        ax.set(xlabel="U", ylabel="V", title=f"b = {b}")
        print(f"b={b}, late U: from {U[late].min():.5g} to {U[late].max():.5g}")
        if not quick:
            fate = kg.behaviour(model, grid=grid, parameters={"b": b}, until=10_000, transient=9000)
            print(f"b={b}, {fate.kind}: {fate.reason}; Lyapunov exponent {fate.lyapunov:.2g}")
    kg.plot.save(figure, OUT / "portraits.png")


def orbit_diagram(quick: bool) -> None:
    """Figure 3, beside the equilibria and cycles of the reactions alone."""
    diagram = kg.bifurcations(model, {"b": (0.195, 0.26)}, cycles=True)
    for point in diagram.points:
        print(f"{point.kind} at b: {point.parameters['b']:.8g}" + (f", l1={point.l1:.5g}" if point.l1 else ""))
    print(f"period of the uniform cycle at b=0.197: {next(p.period for p in diagram.at(0.197) if p.period):.6g}")
    values, grid = {"b": np.linspace(0.195, 0.26, 3 if quick else 66)}, kg.Grid([(0, 100)], cells=200)
    maxima = kg.sweep(model, values, "maxima", grid=grid, until=1000 if quick else 4000)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    kg.plot.sweep(maxima, "maxima_u", ax=left).set(ylabel="local maxima of U/100", title="The invasion")
    kg.plot.diagram(diagram, "u", ax=right).set_title("Uniform states")
    kg.plot.save(figure, OUT / "orbit_diagram.png")


def euler() -> None:
    """The step of explicit Euler that would put the first bifurcation at the paper's b=0.255: |1 + dt lambda| = 1."""
    state = kg.equilibria(model)[-1].state
    print(f"equilibrium: u={state['u']:.8g}, v={state['v']:.8g}")
    rate = kg.dispersion(model, [0], parameters={"b": 0.255})[0, 0]
    print(f"Euler step that destabilises b=0.255: {-2 * rate.real / abs(rate) ** 2:.3g}")


def spirals(quick: bool) -> None:
    """Section 4: spirals on the 900 x 900 square, and their break-up."""
    hopf = kg.threshold(model, {"b": (0.2, 0.01)}, scenario="spirals")
    print(f"spirals, {hopf.kind} at b: {hopf.value:.8g}")
    grid, every = kg.Grid([(0, 900)] * 2, cells=45 if quick else 900), [500, 1500] if quick else 50
    # Diffusion limits the step here, and a fixed one just inside that limit is the cheapest way through.
    run = kg.simulate(model, "spirals", grid=grid, until=2500, every=every, method="rk4", dt=0.3125)
    figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
    for row, field in zip(axes, "uv", strict=True):
        for ax, t in zip(row, (500, 1500, 2500), strict=True):
            kg.plot.snapshot(run, field, time=t, ax=ax)
    kg.plot.save(figure, OUT / "spirals.png")
    kg.plot.animate(run, OUT / "spirals.gif", dpi=70)


def theorems() -> None:
    """Theorems 2.1 and 2.4, along runs from rough data. The values, with 1 <= e1 <= e2 and a e2 < e1, are ours."""
    a, b, e1, e2 = 0.5, 0.256, 1, 1.5
    values, grid = {"a": a, "b": b, "e1": e1, "e2": e2}, kg.Grid([(0, 100)], cells=200)
    rough = {u: 0.5 + 0.49 * kg.noise(), v: 1.5 + 1.49 * kg.noise()}
    runs = {
        "invasion": (kg.simulate(model, every=0.25), 0.01),
        "rough": (kg.simulate(model, grid=grid, parameters=values, initial=rough, until=40, every=0.1), e2),
    }
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
    for name, (run, e) in runs.items():
        bound, most = (5 * b + (1 + b) ** 2 * (1 + e)) / (4 * b), (run["u"] + run["v"]).max("x")
        print(f"{name}, largest u and u+v, and the bound: {run['u'].max():.6g}, {most.max():.6g}, {bound:.6g}")
        left.plot(run["time"], most / bound, label=name)
    left.set(xlabel="t", ylabel="max(u + v) / bound", ylim=(0, 1), title="The invariant region")
    left.legend()

    # The paper's two integrals, in closed form.
    run, (us, vs) = runs["rough"][0], kg.equilibria(model, parameters=values)[-1].state.values()
    U, V = run["u"], run["v"]
    prey = U - us - us * e1 / e2 * np.log(U / us) + (us + e2) * (e1 - e2) / e2 * np.log((U + e2) / (us + e2))
    predator = (us + e2) / (b * vs) * (V - vs - vs * np.log(V / vs))
    L = 100 * (prey / a + predator).mean("x")
    print(f"functional: from {L[0]:.4g} to {L[-1]:.4g}, rising in {(L.diff('time') > 0).sum():d} of {len(L) - 1} steps")
    right.semilogy(run["time"], L)
    right.set(xlabel="t", ylabel="L", title="The Lyapunov functional")
    kg.plot.save(figure, OUT / "theorems.png")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer and coarser runs")
    quick = parser.parse_args().quick
    OUT.mkdir(parents=True, exist_ok=True)
    profiles()
    portraits(quick)
    orbit_diagram(quick)
    euler()
    theorems()
    spirals(quick)
