"""The prey refuge model of Tripathi, Abbas and Thakur. Figures go to output/prey_refuge/."""

from argparse import ArgumentParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kinegen as kg

OUT = Path("output/prey_refuge")
model = kg.load("prey_refuge")


def nullclines() -> None:
    """The paper's Figures 1 to 4, with two larger refuges, since the nullclines still cross at m=0.7."""
    figure, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
    for ax, m in zip(axes.flat, (0.01, 0.4, 0.6, 0.7, 0.978, 0.995), strict=True):
        kg.plot.phase_portrait(model, parameters={"m": m}, limits={"X": (0, 110), "Y": (0, 150)}, starts=[], ax=ax)
        ax.get_legend().set_title(f"m = {m}")
    kg.plot.save(figure, OUT / "nullclines.png")


def cycles() -> None:
    """Figures 5 to 9."""
    figure, axes = plt.subplots(2, 5, figsize=(14, 5.5), layout="constrained")
    for (above, below), m in zip(axes.T, (0.08, 0.25, 0.48, 0.55, 0.978), strict=True):
        run = kg.simulate(model, parameters={"m": m}, until=300)
        kg.plot.trajectory(run, ax=above, linewidth=0.6).set_title(f"m = {m}")
        kg.plot.series(run, ax=below, linewidth=0.8)
        point = kg.equilibria(model, parameters={"m": m})[-1]
        print(f"m={m}, {point.kind}: X={point.state['X']:.8g}, Y={point.state['Y']:.8g}")
    kg.plot.save(figure, OUT / "cycles.png")


def thresholds() -> None:
    """Cycles end at a Hopf point, and predators at a branch point."""
    diagram = kg.bifurcations(model, {"m": (0, 1)}, cycles=True)
    for point in diagram.points:
        print(f"{point.kind} at m: {point.parameters['m']:.8g}")
    for m in (0.08, 0.25):
        cycle = next(point for point in diagram.at(m) if point.period)
        print(f"cycle at m={m}: period {cycle.period:.7g}, X from {cycle.minimum['X']:.4g} to {cycle.maximum['X']:.7g}")
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for ax, field in zip(axes, ("X", "Y", "period"), strict=True):
        kg.plot.diagram(diagram, field, ax=ax, legend=field == "X")
    kg.plot.save(figure, OUT / "diagram.png")


def reserve(quick: bool) -> None:
    """Our addition: both species diffuse, and m is 0.9 in |x| < 5 and 0.08 outside."""
    run = kg.simulate(model, "reserve", until=20 if quick else 200, every=0.2)
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    kg.plot.spacetime(run, "X", ax=axes[0])
    kg.plot.spacetime(run, "Y", ax=axes[1])
    kg.plot.profiles(run, ax=axes[2])
    late = run["X"][len(run["time"]) // 2 :]
    for name, cells in (("inside", np.abs(run["x"]) < 5), ("outside", np.abs(run["x"]) > 5)):
        prey = late[:, cells].mean("x")
        print(f"mean prey {name} the reserve: from {prey.min():.4g} to {prey.max():.4g}")
    kg.plot.save(figure, OUT / "reserve.png")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a shorter run of the reserve")
    quick = parser.parse_args().quick
    OUT.mkdir(parents=True, exist_ok=True)
    nullclines()
    cycles()
    thresholds()
    reserve(quick)
