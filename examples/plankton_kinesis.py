"""The plankton model of Al-Karkhi and Gobukoglu. Figures go to output/plankton_kinesis/."""

from argparse import ArgumentParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kinegen as kg

OUT = Path("output/plankton_kinesis")
model = kg.load("plankton_kinesis")


def portraits() -> None:
    """The paper's Figure 1 (nu=0.145), beside a cycle and a bistable case."""
    figure, axes = plt.subplots(2, 3, figsize=(12, 6.5), height_ratios=[3, 2], layout="constrained")
    for (above, below), nu in zip(axes.T, (0.01, 0.045, 0.145), strict=True):
        limits = {"P": (0, 125), "M": (0, 50 if nu == 0.01 else 15)}
        kg.plot.phase_portrait(model, parameters={"nu": nu}, limits=limits, ax=above)
        run = kg.simulate(model, "cycle", parameters={"nu": nu})
        kg.plot.series(run, ax=below).set_title(f"ν = {nu}")
    kg.plot.save(figure, OUT / "portraits.png")
    for nu in (0.01, 0.03, 0.045, 0.145):
        for point in kg.equilibria(model, parameters={"nu": nu}):
            if point.state["M"] > 0:
                print(f"nu={nu}, {point.kind}: P={point.state['P']:.8g}, M={point.state['M']:.8g}")
    coexisting = [point for point in kg.equilibria(model, scenario="printed") if point.state["M"] > 0]
    print(f"coexistence states with the paper's table: {len(coexisting)}")


def diagrams(quick: bool) -> None:
    """Figures 2 and 3: P and M against nu, for several carrying capacities."""
    figure, axes = plt.subplots(2, 4, figsize=(13, 6), sharex=True, layout="constrained")
    for (above, below), K in zip(axes.T, (1000, 120, 70, 20), strict=True):
        cycles = K == 120 or not quick
        diagram = kg.bifurcations(model, {"nu": (0, 0.08)}, parameters={"K": K}, cycles=cycles)
        kg.plot.diagram(diagram, "P", ax=above, legend=K == 120).set_title(f"K = {K}")
        kg.plot.diagram(diagram, "M", ax=below, legend=False).set_title("")
        for kind in ("hopf", "fold"):
            values = [f"{point.parameters['nu']:.8g}" for point in diagram.points if point.kind == kind]
            print(f"K={K}, {kind} at nu: {', '.join(values) or 'none'}")
        if K == 120:
            cycle = next(point for point in diagram.at(0.01) if point.period)
            low, high = cycle.minimum["P"], cycle.maximum["P"]
            print(f"cycle at nu=0.01: period {cycle.period:.8g}, P from {low:.5g} to {high:.7g}")
    kg.plot.save(figure, OUT / "diagrams.png")


def late_means(run) -> dict[str, float]:
    """Over the second half of a run, under a window that keeps an unfinished cycle from biasing the mean."""
    late = {field: run[field].values[len(run["time"]) // 2 :] for field in "PM"}
    return {f"mean_{field}": np.average(values, weights=np.hanning(len(values))) for field, values in late.items()}


def blooms(quick: bool) -> None:
    """The cusp, and Figure 4: long-run means from P=3, M=5. Between the folds other starts can end in a bloom."""
    curves = kg.bifurcations(model, {"nu": (0, 0.1), "K": (10, 300)})
    cusp = next(point for point in curves.points if point.kind == "cusp").parameters
    print(f"cusp: K={cusp['K']:.8g}, nu={cusp['nu']:.8g}")
    count = 4 if quick else 50
    values = {"nu": np.linspace(0.01, 0.1, count), "K": np.linspace(10, 300, count)}
    means = kg.sweep(model, values, late_means, scenario="cycle", until=1000, every=0.5)
    print(f"mean P at the largest nu and K: {means['mean_P'][-1, -1]:.6g}")
    figure, axes = plt.subplots(1, 3, figsize=(13, 3.9), layout="constrained")
    kg.plot.diagram(curves, ax=axes[0]).set_title("Folds and Hopf points")
    kg.plot.sweep(means, "mean_P", ax=axes[1]).set_title("Hatched: bloom, P > K/2")
    kg.plot.sweep(means, "mean_M", ax=axes[2]).set_title("Hatched: M rises with ν (hydra)")
    for ax, excess in ((axes[1], means["mean_P"] - means["K"] / 2), (axes[2], means["mean_M"].differentiate("nu"))):
        region = ax.contourf(values["nu"], values["K"], excess.T, [0, np.inf], colors="none", hatches=["//"])
        region.set_edgecolor("white")
    kg.plot.save(figure, OUT / "blooms.png")


def kinesis() -> None:
    """Figures 5 to 9: the same start with and without kinesis."""
    figure, axes = plt.subplots(2, 4, figsize=(14, 6), layout="constrained")
    for column, alpha in enumerate((0, 1)):
        run = kg.simulate(model, parameters={"alpha": alpha}, every=0.1)
        for row, field in zip(axes, "PM", strict=True):
            kg.plot.spacetime(run, field, ax=row[column], vmin=0, vmax=13).set_title(f"{field}, α = {alpha}")
            kg.plot.profiles(run, field, ax=row[2], label=f"α = {alpha}")
            kg.plot.totals(run, field, ax=row[3], label=f"α = {alpha}")
        for t in (10, 20):
            now = run.sel(time=t, method="nearest")
            print(f"alpha={alpha}, integrals at t={t}: P {now['total_P']:.6g}, M {now['total_M']:.6g}")
    kg.plot.save(figure, OUT / "kinesis.png")


def fronts(quick: bool) -> None:
    """Equations 10 and 11: the speed of a Fisher-KPP front against the strength of kinesis."""
    alphas = [1, 3] if quick else [0, 0.5, 1, 1.5, 2, 2.5, 3]
    speeds = [kg.front_speed(kg.simulate("kpp_kinesis", parameters={"alpha": alpha}), "u") for alpha in alphas]
    for alpha, speed in zip(alphas, speeds, strict=True):
        measured = f"{speed:.4f} +- {speed.uncertainty:.4f}"
        print(f"alpha={alpha}, {speed.kind} front: {measured}, linear theory {speed.linear_speed:.4f}")
    figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    line = np.linspace(0, 3)
    ax.plot(line, 2 * np.exp(-line / 2), color="0.4", label="linear theory, 2 exp(-α/2)")
    ax.plot(alphas, speeds, "o", label="measured")
    ax.set(xlabel="α", ylabel="front speed")
    ax.legend()
    kg.plot.save(figure, OUT / "fronts.png")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer and coarser runs")
    quick = parser.parse_args().quick
    OUT.mkdir(parents=True, exist_ok=True)
    portraits()
    diagrams(quick)
    blooms(quick)
    kinesis()
    fronts(quick)
