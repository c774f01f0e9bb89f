"""The phase portrait of two fields."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.calculus import quotient
from kinegen.codegen.language.scenario import Scenario
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import Formulas
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.problem.states import given_state
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.equilibria import Equilibria, balance_of, survey
from kinegen.runtime.stepping.simulate import simulate

from .style import COLOURS, axes, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FRAMES = 3000
_MARKERS = {"stable": ("o", "black"), "unstable": ("o", "white"), "saddle": ("X", "white"), "other": ("s", "0.6")}


def phase_portrait(
    model: Model | str | os.PathLike[str],
    *,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    initial: Any = None,
    limits: Mapping[Any, tuple[float, float]] | None = None,
    starts: Sequence[Mapping[Any, float]] | None = None,
    until: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Nullclines, equilibria, the direction of flow and trajectories of the reactions of two scalar fields.

    `limits` maps a field to the range shown. Trajectories begin at `starts`; with `starts=[]` nothing is compiled.
    """
    problem = pose(model, scenario, parameters=parameters, initial=initial)
    _pair(problem.model)
    balance = balance_of(problem)
    found, cautions = survey(balance)
    for caution in cautions:
        warn(caution)
    return draw_portrait(balance, found, axes(ax), limits, starts, until)


def has_portrait(model: Model) -> bool:
    return len(model.fields) - len(model.parsed.vectors) == 2


def _pair(model: Model) -> list[int]:
    pair = [i for i, field in enumerate(model.fields) if field not in model.parsed.vectors]
    if not has_portrait(model):
        raise KinegenError(
            f"A phase portrait is of two scalar fields, and this model has {len(pair)}. Plot a run instead."
        )
    return pair


def draw_portrait(
    balance: Balance,
    found: Equilibria,
    ax: Axes,
    limits: Mapping[Any, tuple[float, float]] | None = None,
    starts: Sequence[Mapping[Any, float]] | None = None,
    until: float | None = None,
) -> Axes:
    model = balance.kinetics.model
    pair = _pair(model)
    fields = [model.fields[i] for i in pair]
    points = np.array([[e.state[field.name] for field in fields] for e in found]).reshape(-1, 2)
    box = _window(fields, points, limits, model)
    begins = (
        _starts(found, points, box)
        if starts is None
        else [given_state(model, s, "starts").uniform(model)[pair] for s in starts]
    )
    orbits = _orbits(balance, fields, begins, _duration(found) if until is None else until)
    # Orbits may widen the view, but one that runs away must not shrink the rest to nothing.
    reaches = [(abs(orbit - box.mean(axis=1)) / np.ptp(box, axis=1)).max(axis=1) for orbit in orbits]
    near = [o[r < (30 if r[-1 - len(r) // 20 :].min() < 1 else 2)] for o, r in zip(orbits, reaches, strict=True)]
    box = _window(fields, np.concatenate([points, *near]), limits, model, box)
    _flow(ax, balance, pair, box)
    for number, colour in enumerate(COLOURS[:2]):
        _nullcline(ax, balance, pair, number, box, colour)
    for number, orbit in enumerate(orbits):
        ax.plot(*orbit.T, color="0.25", linewidth=0.7, label=None if number else "trajectories")
    groups = np.array([next((g for g in _MARKERS if e.kind.startswith(g)), "other") for e in found])
    for group, (marker, face) in _MARKERS.items():
        if group in groups:
            style: dict[str, Any] = {"markerfacecolor": face, "markeredgecolor": "black", "markersize": 7, "zorder": 5}
            ax.plot(*points[groups == group].T, marker, label=group.replace("other", "undecided"), **style)
    xlim, ylim = box + 0.025 * np.ptp(box, axis=1, keepdims=True) * [-1, 1]
    ax.set(xlim=xlim, ylim=ylim, xlabel=label(fields[0].name), ylabel=label(fields[1].name))
    ax.legend(frameon=False, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax


def _window(fields: list[sp.Symbol], points: Array, limits: Any, model: Model, least: Array | None = None) -> Array:
    """A row (low, high) for each field."""
    given, rows = model.parsed.by_field(limits, "limits"), []
    for i, (field, column) in enumerate(zip(fields, points.T, strict=True)):
        low, high = column.min(initial=0), column.max(initial=0)
        room = (0.3 if least is None else 0.05) * (high - low) or abs(points).max(initial=0) or 1
        row = [0 if field.is_nonnegative else low - room, high + room]
        rows.append(row if least is None else [min(row[0], least[i, 0]), max(row[1], least[i, 1])])
        if field in given:
            try:
                low, high = rows[-1] = [float(end) for end in given[field]]
            except (TypeError, ValueError):
                low = high = 0
            if not 0 < high - low < math.inf:
                raise KinegenError(f"The limits of {field.name} are (low, high); it was given {given[field]!r}.")
    return np.array(rows, float)


def _starts(found: Equilibria, points: Array, box: Array) -> list[Array]:
    """Two from afar, and one by each inner equilibrium: close if it repels, to show what surrounds it."""
    afar = box[:, 0] + np.ptp(box, axis=1) * np.array([[0.9, 0.15], [0.25, 0.9]])
    beside = [p * [1.4 if e.stable else 1.03, 1] for p, e in zip(points, found, strict=True) if p.all()]
    return [*afar, *beside[:4]]


def _duration(found: Equilibria) -> float:
    """Long enough for a few turns, or for the slowest relaxation."""
    eigenvalues = np.array([value for e in found for value in e.eigenvalues if abs(value) > 0])
    if not len(eigenvalues):
        return 50.0
    rates = abs(eigenvalues)
    turns = 100 / rates[eigenvalues.imag != 0].max() if eigenvalues.imag.any() else 0
    return float(min(max(12 / rates.min(), turns), FRAMES / rates.max()))


def _orbits(balance: Balance, fields: list[sp.Symbol], begins: Iterable[Array], until: float) -> list[Array]:
    model, orbits = balance.kinetics.model, []
    for begin in begins:
        initial = dict.fromkeys(model.parsed.vectors, 0) | dict(zip(fields, begin.tolist(), strict=True))
        try:
            run = simulate(
                model,
                Scenario(),
                grid=None,
                initial=initial,
                parameters=balance.values,
                until=until,
                every=until / FRAMES,
            )
        except KinegenError as error:
            partial = getattr(error, "run", None)
            if partial is None:
                warn(f"The phase portrait lacks trajectories. {error}")
                break
            run = partial
            if "without bound" not in str(error):  # One that runs away simply leaves the picture.
                warn(f"The trajectory from ({begin[0]:.4g}, {begin[1]:.4g}) is drawn only in part. {error}")
        orbits.append(np.column_stack([run[field.name].values for field in fields]))
    return orbits


def _states(balance: Balance, pair: list[int], points: Array) -> Array:
    states = np.zeros((*points.shape[:-1], len(balance.kinetics.reactions)))
    states[..., pair] = points
    return states


def _mesh(box: Array, count: int, inset: float) -> Array:
    fractions = np.linspace(inset, 1 - inset, count)
    return np.stack(np.meshgrid(*(low + (high - low) * fractions for low, high in box)), axis=-1)


def _flow(ax: Axes, balance: Balance, pair: list[int], box: Array) -> None:
    mesh, spans = _mesh(box, 17, 0.03), np.ptp(box, axis=1)
    with np.errstate(all="ignore"):
        rates = balance.kinetics.rates(_states(balance, pair, mesh), balance.values)[0][..., pair] / spans
        arrows = np.ma.masked_invalid(0.03 * spans * rates / np.linalg.norm(rates, axis=-1, keepdims=True))
    style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "mid", "width": 0.003}
    ax.quiver(mesh[..., 0], mesh[..., 1], arrows[..., 0], arrows[..., 1], color="0.78", **style)


def _nullcline(ax: Axes, balance: Balance, pair: list[int], number: int, box: Array, colour: str) -> None:
    """A field that is a factor of the rate is taken out and drawn as an axis, so that crossings stay sharp."""
    from contourpy import contour_generator

    kinetics = balance.kinetics
    field, rate = kinetics.model.fields[pair[number]], kinetics.reactions[pair[number]]
    straight: list[Array] = []
    for axis, i in enumerate(pair):
        while rate != 0 and len(straight) < 9 and (rest := quotient(rate, kinetics.model.fields[i])) is not None:
            rate = rest
            straight.append(np.where(np.arange(2) == axis, 0, box.T))
    formula = Formulas([rate])

    def height(points: Array) -> Array:
        return kinetics.evaluate(formula, _states(balance, pair, points), balance.values)[..., 0]

    mesh = _mesh(box, 400, 1e-9)
    heights = np.ma.masked_invalid(height(mesh))
    lines: list[Any] = list(contour_generator(mesh[..., 0], mesh[..., 1], heights, line_type="Separate").lines(0))
    # A pole changes sign too. Towards one the rate swells, where towards a nullcline it shrinks.
    steps = 3 / 400 * np.ptp(box, axis=1) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    for line in lines:
        line[abs(height(line)) > np.fmax.reduce([abs(height(line + step)) for step in steps])] = np.nan
    gap = np.full((1, 2), np.nan)
    joined = np.concatenate([gap, *(part for line in (*lines, *straight) for part in (line, gap))])
    ax.plot(*joined.T, color=colour, linewidth=1.6, label=label(f"{field.name} nullcline"))
