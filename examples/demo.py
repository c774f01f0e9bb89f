"""Plankton with and without kinesis. Writes two NetCDF files and a figure to output/."""

from pathlib import Path

from matplotlib.figure import Figure

import kinegen as kg


def main(folder: Path = Path("output")) -> None:
    folder.mkdir(exist_ok=True)
    model = kg.load("plankton_kinesis")
    figure = Figure(figsize=(10.5, 3.2), layout="constrained")
    *maps, last = figure.subplots(1, 3)
    for ax, (name, alpha) in zip(maps, {"without": 0, "with": 1}.items(), strict=True):
        path = folder / f"plankton_{name}_kinesis.nc"
        run = kg.simulate(model, parameters={"alpha": alpha}, out=path, overwrite=True)
        print(f"alpha={alpha}: the integral of P at t=20 is {float(run['total_P'][-1]):.3f}. Wrote {path}.")
        kg.plot.spacetime(run, "P", ax=ax, vmin=0, vmax=18).set_title(f"Phytoplankton {name} kinesis")
        last.plot(run["x"], run["P"][-1], label=f"{name} kinesis")
    last.set(xlabel="x", ylabel="P", title="t = 20")
    last.legend(frameon=False, loc="upper center", ncols=2, fontsize="small")
    last.margins(y=0.2)
    kg.plot.save(figure, folder / "plankton_kinesis.png")
    print(f"Wrote {folder / 'plankton_kinesis.png'}.")


if __name__ == "__main__":
    main()
