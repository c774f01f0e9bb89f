"""The look that all figures share. It is set on each axes, so the user's own rcParams stay as they are."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ..codegen.errors import KinegenError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness, with its faint yellow last.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
DPI = 150


def label(name: object) -> str:
    """A user's name as plain text: never mathtext, and never dropped from a legend for a leading underscore."""
    text = "".join(character if character.isprintable() else " " for character in str(name)).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def axes(ax: Axes | None = None) -> Axes:
    """The given axes untouched, or else new ones that pyplot knows, so that notebooks and `plt.show()` show them."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return _styled(pyplot.subplots(figsize=(5.6, 3.8), layout="constrained")[1])


def panels(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (5.6, 3.8), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure made without pyplot, as commands need, and its axes row by row. `size` is one panel's, in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [_styled(ax) for ax in figure.subplots(rows, columns, squeeze=False, **sharing).flat]


def save(figure: Figure | Axes, path: str | os.PathLike[str], *, dpi: float = DPI) -> Path:
    """Write a figure, or the figure of some axes, in the format that the suffix names (PNG if there is none)."""
    path, whole = Path(path), cast("Figure", figure.figure)
    kind = path.suffix[1:].lower() or "png"
    if kind not in whole.canvas.get_supported_filetypes():
        raise KinegenError(f"Cannot save a figure as {path.suffix}. End the name with .png, .pdf or .svg.")
    try:
        whole.savefig(path, format=kind, dpi=dpi)
    except OSError as error:
        raise KinegenError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error
    return path


def _styled(ax: Axes) -> Axes:
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
