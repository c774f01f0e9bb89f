"""A diagram in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from kinegen.codegen.language.grid import SPECTRAL

from .records import REGULAR, Branch, DiagramRecord, OnsetRecord, Point, problem_of, where

BRANCH_NAMES = {
    "equilibrium": "equilibria",
    "pattern": "patterns",
    "cycle": "cycles",
    "fold": "folds",
    "hopf": "Hopf points",
    "branch": "branch points",
    "turing": "Turing onsets",
    "wave": "wave onsets",
}
_DIGITS = 10  # Of a special point's parameter values.
_FIELDS_SHOWN = 6


def summary(diagram: DiagramRecord, onsets: OnsetRecord) -> str:
    """The special points, the branches, and the onsets of waves, each as a table."""
    ranges = " and ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in diagram.ranges.items())
    cells = f", on {' x '.join(map(str, diagram.grid.cells))} cells" if diagram.grid else ""
    if diagram.grid and diagram.grid.space == SPECTRAL:
        cells += ", spectral"
    lines = [f"{diagram.model.name}, {ranges}{cells}"]
    total = "mean of" if diagram.grid else "total"
    for formula, value in diagram.totals.items():
        lines.append(f"The {total} {formula} is conserved, and held at {_level(diagram, value)}.")
    points = [_point_row(point, diagram) for point in diagram.points]
    heading = "Special points"
    if diagram.accuracy is not None:
        heading += f", in the limit of fine cells (accuracy {diagram.accuracy:g}; errors are shares of the value)"
    lines += ["", heading if points else "No special points.", *_aligned(points)]
    branches = [(str(number), *_described(branch, diagram.ranges)) for number, branch in enumerate(diagram.branches)]
    lines += ["", "Branches" if branches else "No branches.", *_aligned(branches)]
    if diagram.grid is None and diagram.model.parsed.is_spatial:
        lines += ["", *_onset_lines(diagram, onsets)]
    if diagram.grid is not None and diagram.notes:
        lines += ["", "Notes", *(f"  {note}" for note in diagram.notes)]
    return "\n".join(lines)


def _point_row(point: Point, diagram: DiagramRecord) -> tuple[str, ...]:
    error = ""
    if point.estimated_error is not None:
        error = f"error {point.estimated_error:.1e}" if np.isfinite(point.estimated_error) else "error unknown"
    return point.kind, where(point, diagram.ranges, _DIGITS), error, _details(point)


def _onset_lines(diagram: DiagramRecord, found: OnsetRecord) -> list[str]:
    """A branch's stability is that to uniform perturbations, so a model with transport gets this beside it."""
    if not (found.onsets or found.stretches or found.notes):
        if len(diagram.ranges) == 2:
            return ["No Turing or wave onset was found."]
        return ["No Turing or wave onsets: what is stable above is stable to waves too."]
    curves = [onset for onset in found.onsets if isinstance(onset, Branch)]
    points = [onset for onset in found.onsets if isinstance(onset, Point)]
    points += [point for curve in curves for point in curve.points]
    lines = ["Turing and wave onsets"]
    lines += _aligned([_described(curve, diagram.ranges) for curve in curves])
    lines += _aligned([_point_row(point, diagram) for point in points])
    for number, stretch in found.stretches:
        lines.append(
            f"  On branch {number}, waves grow from {where(stretch[0], diagram.ranges)} to "
            f"{where(stretch[-1], diagram.ranges)}, where it is stable to uniform perturbations."
        )
    return lines + [f"  {note}" for note in found.notes]


def _level(diagram: DiagramRecord, value: float) -> str:
    """A total moves with any varied parameter that the initial state is written with."""
    start = problem_of(diagram).initial
    used = {symbol.name for given in start.values() for symbol in getattr(given, "free_symbols", ())}
    setting = ", ".join(f"{name}={diagram.parameters[name]:g}" for name in diagram.ranges if name in used)
    return f"its initial value, which is {value:.10g} at {setting}" if setting else f"{value:.10g}"


def _details(point: Point) -> str:
    if point.period is not None:
        return f"period {point.period:.7g}"
    text = ", ".join(f"{name}={_value(point, name)}" for name in list(point.state)[:_FIELDS_SHOWN])
    if len(point.state) > _FIELDS_SHOWN:
        text += ", ..."
    if point.wavenumber is not None:
        text += f"; wavenumber {point.wavenumber:.7g}"
    if point.frequency:
        text += f"; frequency {point.frequency:.7g}"
    if point.kind == "hopf" and point.l1 is not None:
        criticality = "degenerate" if point.l1 == 0 else "subcritical" if point.l1 > 0 else "supercritical"
        text += f"; l1 {point.l1:.5g}, {criticality}"
    return text


def _value(point: Point, name: str) -> str:
    low, high = point.minimum[name], point.maximum[name]
    return f"{low:.4g}..{high:.4g}" if high - low > 1e-7 * abs(high) else f"{low:.6g}"


def _described(branch: Branch, ranges: Mapping[str, Any]) -> tuple[str, str, str]:
    absent = [name for name in branch[0].state if not any(np.nan_to_num(point.state[name]).any() for point in branch)]
    what = BRANCH_NAMES[branch.kind] + (f" with {'='.join(absent)}=0" if absent else "")
    # Special points and ends are neutral by nature. Only a stretch of regular points makes the branch so.
    inner = [point.stability for point in list(branch)[1:-1] if point.kind == REGULAR]
    has_neutral_stretch = any(a == b == "neutral" for a, b in pairwise(inner))
    words = [word for word in dict.fromkeys(branch.stability.tolist()) if word != "neutral" or has_neutral_stretch]
    ends = [
        where(point, ranges) + ("" if end.kind == "range" else f" ({end.reason})")
        for point, end in zip((branch[0], branch[-1]), branch.ends, strict=True)
    ]
    course = " to ".join(dict.fromkeys(ends))
    if ends[0] == ends[1] and len(branch) > 1:
        away = sum(abs(branch.parameters[name] - branch[0].parameters[name]) / np.ptp(ranges[name]) for name in ranges)
        course += f" to {where(branch[int(np.argmax(away))], ranges)} and back"
    return what, "/".join(words or ["neutral"]) if len(ranges) == 1 else "", course


def _aligned(rows: Sequence[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([text.ljust(width) for text, width in zip(row, widths, strict=True) if width] for row in rows)
    return ["  " + "  ".join(row).rstrip() for row in cells]
