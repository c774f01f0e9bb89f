"""The predator-prey model of Al-Karkhi (2023). Figures go to output/allee/."""

from argparse import ArgumentParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kinegen as kg

OUT = Path("output/allee")
model = kg.load("allee")
SIDES = (0.75, 0.25)  # Values of delta on either side of the Hopf point.


def portraits() -> None:
    """The paper's Figures 1 and 2."""
    figure, axes = plt.subplots(2, 4, figsize=(15, 6.5), height_ratios=[3, 2], layout="constrained")
    cases, start = [(3.5, 0.75), (1.5, 0.75), (2.5, 0.3565), (3.5, 0.25)], {"x": 0.2, "y": 3}
    for (above, below), (theta, delta) in zip(axes.T, cases, strict=True):
        values = {"theta": theta, "delta": delta}
        kg.plot.phase_portrait(model, parameters=values, starts=[start], until=1000, ax=above)
        run = kg.simulate(model, grid=None, parameters=values, initial=start, until=1000, every=0.5)
        kg.plot.series(run, ax=below).set(title=f"θ = {theta}, δ = {delta}", yscale="log")
        point = kg.equilibria(model, parameters=values)[-1]
        print(f"theta={theta}, delta={delta}, {point.kind}: x={point.state['x']:.8g}, y={point.state['y']:.8g}")
    kg.plot.save(figure, OUT / "portraits.png")


def diagrams() -> None:
    """Figure 3, and the same in delta."""
    figure, axes = plt.subplots(2, 3, figsize=(12, 6), layout="constrained")
    slices = [("theta", (0.5, 3.5), "delta", 0.25), ("delta", (0.2, 0.75), "theta", 2.5)]
    slices.append(("delta", (0.2, 0.75), "theta", 3.5))
    for (above, below), (varied, span, held, value) in zip(axes.T, slices, strict=True):
        diagram = kg.bifurcations(model, {varied: span}, parameters={held: value}, cycles=True)
        kg.plot.diagram(diagram, "x", ax=above, legend=False).set_title(f"{held} = {value}")
        kg.plot.diagram(diagram, "y", ax=below, legend=value == 3.5).set_title("")
        for point in diagram.points:
            print(f"{held}={value}, {point.kind} at {varied}: {point.parameters[varied]:.8g}, l1={point.l1:.4g}")
    kg.plot.save(figure, OUT / "diagrams.png")


def dispersion() -> None:
    """Figures 4 and 5. In the plane the growth rate depends on the length of the wave vector alone."""
    figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    k = np.linspace(-0.3, 0.3, 121)
    lengths = np.hypot(*np.meshgrid(k, k))
    for (left, right), delta in zip(axes, SIDES, strict=True):
        kg.plot.dispersion(model, np.linspace(0, 0.3, 300), parameters={"delta": delta}, ax=left)
        left.set_title(f"δ = {delta}")
        growth = kg.dispersion(model, lengths.ravel(), parameters={"delta": delta})[:, 0].real.reshape(lengths.shape)
        figure.colorbar(right.pcolormesh(k, k, growth), label="growth rate")
        if growth.max() > 0:
            right.contour(k, k, growth, [0], colors="black", linewidths=1)
        right.set(xlabel="wavenumber along x", ylabel="wavenumber along y", aspect="equal")
        print(f"delta={delta}, fastest growth: {growth.max():.6g} at k={lengths.flat[growth.argmax()]:.3g}")
    kg.plot.save(figure, OUT / "dispersion.png")
    print(f"instability for D_x from 1e-4 to 100: {kg.threshold(model, {'D_x': (1e-4, 100)}).kind}")


def runs(quick: bool) -> None:
    """Figures 6 to 8: a line and a square. A slope in the start sets distant places out of phase."""
    x, y = model.fields
    start = {x: kg.steady(x) * (1 + 0.1 * kg.noise() + (kg.x - 200) / 400), y: kg.steady(y)}
    swirl = {**start, y: kg.steady(y) * (1 + (kg.y - 200) / 4000)}
    line, square = kg.Grid([(0, 400)], cells=400), kg.Grid([(0, 400)] * 2, cells=40 if quick else 200)
    figure, axes = plt.subplots(2, 4, figsize=(15, 6), layout="constrained")
    for row, delta in zip(axes, SIDES, strict=True):
        settings = {"parameters": {"delta": delta}, "until": 1000}
        run = kg.simulate(model, grid=line, initial=start, every=1, **settings)
        plane = kg.simulate(model, grid=square, initial=swirl, every=[50, 500], **settings)
        scale = {"vmin": 0, "vmax": float(max(run["x"].max(), plane["x"].max()))}
        kg.plot.spacetime(run, "x", ax=row[0], **scale).set(title=f"δ = {delta}", xlabel="position")
        for ax, t in zip(row[1:], (50, 500, 1000), strict=True):
            kg.plot.snapshot(plane, "x", time=t, ax=ax, **scale).set(xlabel="position", ylabel="position")
        for name, prey in (("line", run["x"][-1]), ("square", plane["x"][-1])):
            print(f"delta={delta}, prey on the {name} at t=1000: from {prey.min():.6g} to {prey.max():.6g}")
    kg.plot.save(figure, OUT / "runs.png")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a coarser square")
    quick = parser.parse_args().quick
    OUT.mkdir(parents=True, exist_ok=True)
    portraits()
    diagrams()
    dispersion()
    runs(quick)
