"""Bifurcation diagrams as journals draw them: solid where stable, dashed where not, with the special points marked."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.continuation.diagram import Diagram
from kinegen.runtime.continuation.records import Branch, Point

from .style import COLOURS, axes, label, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LINES = {"stable": "-", "unstable": (0, (4, 2)), "neutral": "-.", "unknown": ":"}
CURVES = {
    "equilibrium": "black",
    "pattern": COLOURS[0],
    "cycle": COLOURS[0],
    "fold": COLOURS[0],
    "hopf": COLOURS[1],
    "branch": COLOURS[2],
    "turing": COLOURS[3],
    "wave": COLOURS[5],
}
CURVE_NAMES = {"fold": "folds", "hopf": "Hopf", "branch": "branch points", "turing": "Turing", "wave": "wave"}
CRITICALITY = {"supercritical": "-", "subcritical": LINES["unstable"], "degenerate": "-."}
MARKS = {  # The name in the legend, the marker and its colour.
    "fold": ("fold", "o", COLOURS[4]),
    "hopf": ("Hopf", "s", COLOURS[1]),
    "branch": ("branch point", "D", COLOURS[2]),
    "cusp": ("cusp", "^", COLOURS[4]),
    "bogdanov-takens": ("Bogdanov-Takens", "s", "black"),
    "generalized-hopf": ("generalized Hopf", "o", "white"),
    "zero-hopf": ("zero-Hopf", "D", COLOURS[3]),
    "double-hopf": ("double Hopf", "P", COLOURS[5]),
    "cycle-fold": ("fold of cycles", "o", "white"),
    "cycle-branch": ("branch point of cycles", "D", "white"),
    "period-doubling": ("period doubling", "v", COLOURS[3]),
    "torus": ("torus", "P", COLOURS[5]),
    "turing": ("Turing onset", "^", COLOURS[3]),
    "wave": ("wave onset", ">", COLOURS[5]),
    "turing-hopf": ("Turing-Hopf", "h", COLOURS[3]),
}
RANGED = ("cycle", "pattern")
MOST_PANELS = 6
Heights = Callable[[Point], tuple[float, ...]]


def diagram(
    diagram: Diagram | str | os.PathLike[str],
    field: Any = None,
    *,
    log: bool = False,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """With one parameter, a field (the first, if none is given) or the cycles' "period" against it; cycles and
    patterns show their least and greatest values. With two, the curves in their plane. `log` is for the vertical axis.
    """
    if not isinstance(diagram, Diagram):
        from kinegen.runtime.continuation.diagram import open_diagram

        diagram = open_diagram(diagram)
    (across, span), (title, heights) = next(iter(diagram.ranges.items())), _vertical(diagram, field)
    ax, entries = axes(ax), dict[str, Any]()
    onsets = diagram._onset_record
    curves = [onset for onset in onsets.onsets if isinstance(onset, Branch)]
    points = [*diagram.points, *(onset for onset in onsets.onsets if isinstance(onset, Point))]
    points += [point for curve in curves for point in curve.points]
    for branch in (*sorted(diagram.branches, key=lambda branch: branch.kind not in RANGED), *curves):
        entries |= _draw_branch(ax, diagram, branch, heights)
    for _, stretch in onsets.stretches:
        entries |= _draw_stretch(ax, stretch, across, heights)
    for kind, (name, marker, colour) in MARKS.items():
        marked = [(p.parameters[across], y) for p in points if p.kind == kind for y in heights(p) if y == y]
        if marked:
            (entries[name],) = ax.plot(
                *zip(*marked, strict=True), marker, mfc=colour, mec="black", mew=0.7, ms=5.5, zorder=4
            )
    ax.set(xlabel=label(across), ylabel=label(title), xlim=span, yscale="log" if log else ax.get_yscale())
    if title in diagram.ranges:
        low, high = diagram.ranges[title]
        ax.set_ylim(None if log and low <= 0 else low, high)
    elif not log:
        _leave_out_asymptotes(ax, diagram, heights)
    if legend and entries:
        ax.legend(entries.values(), entries, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def page(result: Diagram) -> Figure:
    """A panel for each field, one above the other, or the one panel of two parameters."""
    fields = [f for f in result.model.fields if f not in result.model.parsed.vectors or result.grid is not None]
    shown = fields[:MOST_PANELS] if len(result.ranges) == 1 else [None]
    figure, grid = panels(len(shown), size=(7.2, 4.2 if len(shown) == 1 else 2.9), sharex=True)
    for field, ax in zip(shown, grid, strict=True):
        diagram(result, field, legend=ax is grid[0], ax=ax).label_outer()
    grid[0].set_title(label(result.model.name), loc="left")
    return figure


def _vertical(diagram: Diagram, field: Any) -> tuple[str, Heights]:
    if len(diagram.ranges) == 2 and field is None:
        second = list(diagram.ranges)[1]
        return second, lambda point: (point.parameters[second],)
    if field == "period" and all(f.name != "period" for f in diagram.model.fields):
        if all(branch.kind != "cycle" for branch in diagram.branches):
            has_hopf = any(point.kind == "hopf" for point in diagram.points)
            reason = "Compute it with cycles=True (--cycles)" if has_hopf else "It has no Hopf point to start them from"
            raise KinegenError(f"This diagram has no cycles, and so no periods. {reason}.")
        return "period", lambda point: (point.period or np.nan,)
    name = diagram.model.parsed.field(diagram.model.fields[0] if field is None else field).name

    def heights(point: Point) -> tuple[float, ...]:
        ranged = point.period is not None or np.ndim(point.state[name]) > 0
        return (point.maximum[name], point.minimum[name]) if ranged else (point.state[name],)

    return name, heights


def _draw_branch(ax: Axes, diagram: Diagram, branch: Branch, heights: Heights) -> dict[str, Any]:
    """Returns the legend's entries."""
    x, y = branch.parameters[next(iter(diagram.ranges))], np.array([heights(point) for point in branch])
    if np.isnan(y).all():
        return {}
    colour, entries = CURVES[branch.kind], {}
    for word, run in _runs(_words(branch)):
        style = {**LINES, **CRITICALITY}.get(word, "-")
        # Gaps hide what lies beneath, or two dashed branches that coincide would fill them. Solid ones lie on top.
        look: dict[str, Any]
        look = {"lw": 1.6, "zorder": 2.1} if style == "-" else {"lw": 1.1, "gapcolor": ax.get_facecolor()}
        lines = ax.plot(x[run], y[run], color=colour, ls=style, **look)
        name = f"{word} {branch.kind}" if branch.kind in RANGED else f"{CURVE_NAMES.get(branch.kind, '')}, {word}"
        entries[name.strip(", ")] = lines[0]
        if branch.kind == "cycle" and word == "stable" and y.shape[1] == 2:
            ax.fill_between(x[run], *y[run].T, color=colour, alpha=0.08, lw=0)
    return entries


def _draw_stretch(ax: Axes, stretch: Branch, across: str, heights: Heights) -> dict[str, Any]:
    """A broad band under the part of a branch on which waves grow. Returns the legend's entry."""
    y = np.array([heights(point)[0] for point in stretch])
    if np.isnan(y).all():
        return {}
    style: dict[str, Any] = {
        "color": CURVES[stretch.kind],
        "lw": 7,
        "alpha": 0.45,
        "solid_capstyle": "butt",
        "zorder": 1.5,
    }
    (band,) = ax.plot(stretch.parameters[across], y, **style)
    return {f"{CURVE_NAMES[stretch.kind]}-unstable": band}


def _words(branch: Branch) -> list[str]:
    """What decides the style of each step. A special point takes no side, so the step's other end does."""
    if branch.kind == "hopf":
        words = ["supercritical" if l1 < 0 else "subcritical" if l1 > 0 else "degenerate" for l1 in branch.l1]
    else:
        words = branch.stability.tolist() if branch.kind in ("equilibrium", *RANGED) else [""] * len(branch)
    rank = [
        (point.kind != "regular", word in ("neutral", "unknown", "degenerate"))
        for point, word in zip(branch, words, strict=True)
    ]
    steps = [words[i] if rank[i] <= rank[i + 1] else words[i + 1] for i in range(len(words) - 1)]
    # Beside a special point the side may be too faint to tell, which is no reason for a style of its own.
    clear = [i for i, word in enumerate(steps) if word not in ("neutral", "degenerate")]
    return [
        steps[min(clear, key=lambda j: abs(j - i))] if clear and word in ("neutral", "degenerate") else word
        for i, word in enumerate(steps)
    ]


def _runs(words: list[str]) -> Iterator[tuple[str, slice]]:
    start = 0
    for word, group in groupby(words):
        count = len(list(group))
        yield word, slice(start, start + count + 1)
        start += count


def _leave_out_asymptotes(ax: Axes, diagram: Diagram, heights: Heights) -> None:
    """A branch that runs off to infinity would flatten the rest, so the view leaves out its last, steep part."""
    (name, (low, high)), kept, cut = next(iter(diagram.ranges.items())), list[float](), False
    for branch in diagram.branches:
        x, y = branch.parameters[name], np.array([heights(point) for point in branch])
        shown = np.ones(len(x), bool)
        for end, limit in zip(branch.ends, x[[0, -1]], strict=True):
            if end.kind in ("unbounded", "asymptote") or (end.kind == "homoclinic" and y.shape[1] == 1):
                shown &= np.abs(x - limit) > (0.002 if end.kind == "homoclinic" else 0.03) * (high - low)
        shown |= np.array([point.kind != "regular" for point in branch])
        cut, kept = cut or not shown.all(), [*kept, *y[shown].ravel()]
    values = np.array(kept)[np.isfinite(kept)]
    if cut and len(values) and (spread := np.ptp(values)) > 0:
        bottom, top = ax.get_ylim()
        floor = values.min() - (0.05 if ax.dataLim.y0 >= values.min() else 0.2) * spread
        ax.set_ylim(max(bottom, floor), min(top, values.max() + 0.2 * spread))
