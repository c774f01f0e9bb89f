"""Draw the layers of the package, for docs/architecture.md."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

# From the top down. A row holds folders that do not import each other; each is (name, job, the seam that it defines).
LAYERS = {
    ("kinegen/", "#dbe9f6"): [
        [("cli", "commands, on public names only", "")],
        [("plot, reports", "figures; sentences and JSON", "")],
    ],
    ("runtime/", "#e3f1df"): [
        [("sweeps", "many runs", ""), ("checks", "kernels against theory", "")],
        [("continuation", "equilibria, onsets, cycles, patterns", ""), ("measure", "fronts, wavelengths, chaos", "")],
        [("stepping", "methods, tolerances, the recorded run", "")],
        [("stability", "equilibria, dispersion, spectra, amplitudes", "")],
        [("operators", "rate, Jacobian, volumes, mass", "Operator")],
        [("problem", "the one resolver; states, domains, totals", "Problem")],
        [("io", "readers of users' files; stored results", "")],
        [("build", "compiler, cache, machine", "")],
        [("numerics", "Newton, Arnoldi, polynomials, periods", "")],
        [("native", "compiled steppers and solvers", "")],
    ],
    ("codegen/", "#fbecd5"): [
        [("model, compile", "Model; discretise, differentiate, emit", "")],
        [("terms", "reaction, flux, vector", "Term"), ("emit", "Cython text", "")],
        [("discretise", "schemes, fluxes, walls, derivatives", "")],
        [("language", "operators, grids, walls, validation", "")],
    ],
}
LEFT, WIDTH, GAP, BETWEEN = 1.3, 9.4, 0.1, 0.35


def draw_folder(ax, folder, left, top, width, colour):
    name, job, seam = folder
    style = {"boxstyle": "round,pad=0,rounding_size=0.06", "facecolor": colour, "edgecolor": "0.35", "linewidth": 0.7}
    ax.add_patch(FancyBboxPatch((left, top + GAP), width, 1 - 2 * GAP, **style))
    ax.text(left + 0.12, top + 0.5, name, va="center", weight="bold")
    ax.text(left + 1.65, top + 0.5, job, va="center", color="0.2")
    if seam:
        label = {"boxstyle": "round,pad=0.25", "facecolor": "#8a2b12", "edgecolor": "none"}
        ax.text(left + width - 0.15, top + 0.5, seam, va="center", ha="right", color="white", bbox=label)


def main():
    figure = Figure(figsize=(10, 5.6))
    ax, top = figure.add_axes((0, 0, 1, 1)), 0.0
    for (package, colour), rows in LAYERS.items():
        ax.text(LEFT - 0.15, top + 0.5, package, va="center", ha="right", family="monospace")
        for row in rows:
            width = (WIDTH + GAP) / len(row) - GAP
            for number, folder in enumerate(row):
                draw_folder(ax, folder, LEFT + number * (width + GAP), top, width, colour)
            top += 1
        top += BETWEEN
    ax.annotate("", (11, top - 0.5), (11, 0.1), arrowprops={"arrowstyle": "-|>", "color": "0.3"})
    ax.text(11.2, top / 2, "imports", rotation=-90, ha="center", va="center", color="0.3")
    ax.set(xlim=(0, 11.45), ylim=(top - 0.15, -0.2))
    ax.set_axis_off()
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)


if __name__ == "__main__":
    main()
