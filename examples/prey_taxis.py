"""The prey-taxis model of Thakur, Singh and Tiwari. Figures go to output/prey_taxis/."""

from argparse import ArgumentParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sympy import cos, pi

import kinegen as kg

OUT = Path("output/prey_taxis")
model = kg.load("prey_taxis")
PAPER_K = 3 * np.pi / 5
CASES = [{"mu": 0.09}, {"mu": 0.12}, {"mu": 0.35}, {"w1": 5.45}, {"w1": 5.95}]
# The paper's mode leads the start, and a little noise lets the others in.
START = {"X": kg.steady(model.fields[0]) + 0.005 * cos(3 * pi * kg.x / 5) + 1e-4 * kg.noise()}


def routh_hurwitz() -> None:
    """The paper's Figure 1. For roots a, b and c of the cubic, its H = pq - r equals -(a + b)(b + c)(c + a)."""
    figure, (near, far, growth) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for ax, reach in ((near, 10), (far, 450)):
        squares = np.linspace(0, reach, 400)
        for mu in (0.1, 0.2, 0.3):
            a, b, c = kg.dispersion(model, np.sqrt(squares), parameters={"mu": mu}).T
            ax.plot(squares, -((a + b) * (b + c) * (c + a)).real, label=f"μ = {mu}")
        ax.axhline(0, color="0.3", linewidth=0.6)
        ax.set(xlabel="k²", ylabel="H(k²)")
        ax.legend()
    near.axvline(PAPER_K**2, color="0.3", linestyle=":")
    kg.plot.dispersion(model, grid=model.scenarios["waves"].grid, parameters={"mu": 0.09}, ax=growth)
    growth.set_title("μ = 0.09")
    kg.plot.save(figure, OUT / "routh_hurwitz.png")


def thresholds() -> None:
    state = kg.equilibria(model)[-1].state
    print(f"equilibrium: X={state['X']:.8g}, Y={state['Y']:.8g}")
    choices = {"the paper's k": {"k": PAPER_K}, "all k": {}, "the modes": {"grid": model.scenarios["waves"].grid}}
    for name, waves in choices.items():
        onset = kg.threshold(model, {"mu": (0, 1)}, **waves)
        print(f"{onset.kind} threshold for {name}: mu={onset.value:.8g}, k={onset.wavenumber:.8g}, ", end="")
        print(f"frequency {onset.frequency:.8g}")
    run = kg.simulate(model, grid=kg.Grid([(0, 5)], cells=2000))
    print(f"integrals at t=50: X {run['total_X'][-1]:.6g}, Y {run['total_Y'][-1]:.6g}")


def patterns(quick: bool) -> None:
    """Figures 2 to 4. The predators gather in bands that the scenario's 500 cells do not resolve."""
    until, grid = 60 if quick else 600, kg.Grid([(0, 5)], cells=500 if quick else 2000)
    figure, axes = plt.subplots(3, 5, figsize=(15, 7.5), layout="constrained")
    for column, case in zip(axes.T, CASES, strict=True):
        name = ", ".join(f"{key}={value}" for key, value in case.items())
        run = kg.simulate(model, grid=grid, parameters=case, initial=START, until=until, every=0.25)
        kg.plot.series(run, ["Y", "X"], at={"x": 1.5}, ax=column[0], linewidth=0.4).set_title(f"{name}; x = 1.5")
        late = run.sel(time=slice(until - 40, None))
        kg.plot.spacetime(late, "X", ax=column[1])
        kg.plot.spacetime(late, "Y", ax=column[2])
        print(f"{name}, late X: from {late['X'].min():.4g} to {late['X'].max():.4g}, mean Y {late['Y'].mean():.4g}")
    kg.plot.save(figure, OUT / "patterns.png")


def chaos(quick: bool) -> None:
    """The largest Lyapunov exponent is positive if the run is chaotic. At mu=0.07 the equilibrium is stable."""
    cases = [(0.35, 250)] if quick else [(0.07, 500), (0.09, 500), (0.12, 500), (0.35, 1000), (0.35, 2000)]
    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    for mu, cells in cases:
        grid, until = kg.Grid([(0, 5)], cells=cells), 250 if quick else 3000 if mu < 0.2 else 1200
        exponent = kg.lyapunov(
            model, grid=grid, parameters={"mu": mu}, initial=START, until=until, transient=until / 3, rtol=1e-4
        )
        print(f"mu={mu}, {cells} cells, Lyapunov exponent: {exponent:.4f} +- {exponent.uncertainty:.4f}")
        ax.plot(exponent.times - exponent.times[0], exponent.history[:, 0], label=f"μ = {mu}, {cells} cells")
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.set(xlabel="time averaged over", ylabel="running mean of the exponent", ylim=(-0.05, 0.2))
    ax.legend(ncols=2, fontsize="small")
    kg.plot.save(figure, OUT / "lyapunov.png")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer and shorter runs")
    quick = parser.parse_args().quick
    OUT.mkdir(parents=True, exist_ok=True)
    routh_hurwitz()
    thresholds()
    patterns(quick)
    chaos(quick)
