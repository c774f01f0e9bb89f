"""Plankton with and without kinesis. Writes two NetCDF files and a figure to output/."""

from pathlib import Path

from matplotlib.figure import Figure

import kinegen as kg


def main(folder: Path = Path("output")) -> None:
    folder.mkdir(exist_ok=True)
    model = kg.load("plankton_kinesis")
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    *panels, last = figure.subplots(1, 3)
    prey = []
    for ax, (name, alpha) in zip(panels, {"without": 0, "with": 1}.items(), strict=True):
        path = folder / f"plankton_{name}_kinesis.nc"
        run = kg.simulate(model, parameters={"alpha": alpha}, every=0.1, out=path, overwrite=True)
        print(f"alpha={alpha}: the integral of P at t=20 is {float(run['total_P'][-1]):.3f}. Wrote {path}.")
        kg.plot.spacetime(run, "P", ax=ax, vmin=0, vmax=12.5).set_title(f"P {name} kinesis")
        prey.append(run["P"])
    change = (100 * (prey[1] / prey[0] - 1)).rename("%")
    kg.plot.spacetime(change, ax=last, cmap="RdBu_r", vmin=-15, vmax=15).set_title("Change due to kinesis")
    kg.plot.save(figure, folder / "plankton_kinesis.png")
    print(f"Wrote {folder / 'plankton_kinesis.png'}.")


if __name__ == "__main__":
    main()
