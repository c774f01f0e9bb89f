"""The look that all figures share. It is set on each axes, so the user's own rcParams stay as they are."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.io.results.exclusive import writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness, with its faint yellow last.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
DPI = 150
_MAKER = "kinegen, with Matplotlib"  # Commands know their own figures by the first word.

_ROUND_OFF = 1e-11  # Values that differ by less than this share of their size are drawn as one constant.
# Matplotlib cannot divide a range much narrower than 1e-280, so smaller values are drawn as zero is.
_SMALLEST_SIZE = 1e-280
_SMALLEST_SCALE = 1e-270  # This times the round-off is about that size.


def label(name: object) -> str:
    """A user's name as plain text: never mathtext, and never dropped from a legend for a leading underscore."""
    text = "".join(character if character.isprintable() else " " for character in str(name)).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def axes(ax: Axes | None = None) -> Axes:
    """The given axes untouched, or else new ones that pyplot knows, so that notebooks and `plt.show()` show them."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return styled(pyplot.subplots(figsize=(5.6, 3.8), layout="constrained")[1])


def panels(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (5.6, 3.8), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure made without pyplot, as commands need, and its axes row by row. `size` is one panel's, in inches."""
    from .notebook import ShownFigure

    figure = ShownFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [styled(ax) for ax in figure.subplots(rows, columns, squeeze=False, **sharing).flat]


def save(figure: Figure | Axes, path: str | os.PathLike[str], *, dpi: float = DPI) -> Path:
    """Write a figure, or the figure of some axes, in the format that the suffix names (PNG if there is none)."""
    from matplotlib import rc_context

    path = Path(path)
    whole = cast("Figure", figure.figure)
    kind = path.suffix[1:].lower() or "png"
    if kind not in whole.canvas.get_supported_filetypes():
        raise KinegenError(f"Cannot save a figure as {path.suffix}. End the name with .png, .pdf or .svg.")
    extras: dict[str, Any] = {}
    if kind == "png":  # Compression is light, because a command's user is waiting.
        extras = {"metadata": {"Software": _MAKER}, "pil_kwargs": {"compress_level": 3}}
    # Journals refuse Type 3 fonts, and a long tangled line overflows the renderer unless it is drawn in pieces.
    with writing(path), rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "agg.path.chunksize": 20_000}):
        whole.savefig(path, format=kind, dpi=dpi, **extras)
    return path


def value_range(values: Any) -> tuple[float, float]:
    """Limits for a scale. They are widened round a constant, so that round-off is never drawn as a pattern."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if high - low > _ROUND_OFF * max(abs(low), abs(high), _SMALLEST_SCALE):
        return low, high
    margin = 0.05 * abs(high) if abs(high) > _SMALLEST_SIZE else 1
    return low - margin, high + margin


def styled(ax: Axes) -> Axes:
    """The axes, given the shared colours and only two spines."""
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
