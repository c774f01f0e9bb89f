"""The phase portrait of two fields."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.calculus import quotient
from kinegen.codegen.language.scenario import Scenario
from kinegen.codegen.model import Model
from kinegen.reports.findings import has_phase_plane
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import Formulas
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.problem.states import given_state
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.equilibria import Equilibria, balance_of, survey
from kinegen.runtime.stepping.loop import BlowUpError, RunError
from kinegen.runtime.stepping.simulate import simulate

from .style import COLOURS, axes, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FRAMES = 3000  # Of each trajectory.
_ARROWS = 17  # Along each axis.
_NULLCLINE_POINTS = 400  # Along each axis.
_OFF_THE_AXES = 1e-9  # Nullclines are sought this share of the view inside it, as a rate may be 0/0 on an axis.
_MOST_FACTORS = 9  # A bound on how often fields are divided out of a rate.
_MARKERS = {"stable": ("o", "black"), "unstable": ("o", "white"), "saddle": ("X", "white"), "undecided": ("s", "0.6")}

# In widths of the view, from its centre: how far an orbit may widen the view if it comes back, and if it does not.
_REACH_OF_EXCURSION, _REACH_OF_ESCAPE = 30, 2

Box = Array  # The view: a row (low, high) for each of the two fields.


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
    _pair(problem.model)  # This refuses other models before any work is done.
    balance = balance_of(problem)
    found, cautions = survey(balance)
    for caution in cautions:
        warn(caution)
    return draw_portrait(balance, found, axes(ax), limits, starts, until)


def _pair(model: Model) -> list[int]:
    """The places of the two scalar fields among all the fields."""
    pair = [i for i, field in enumerate(model.fields) if field not in model.parsed.vectors]
    if not has_phase_plane(model):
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
    """Draw the portrait around equilibria that are already known. The options are those of `phase_portrait`."""
    model = balance.kinetics.model
    pair = _pair(model)
    fields = [model.fields[i] for i in pair]
    points = np.array([[equilibrium.state[field.name] for field in fields] for equilibrium in found]).reshape(-1, 2)
    given = _checked_limits(model, fields, limits)

    box = _view(fields, points, given, margin=0.3)
    if starts is None:
        first_points = _default_starts(found, points, box)
    else:
        first_points = [given_state(model, start, "starts").uniform(model)[pair] for start in starts]
    orbits = _orbits(balance, fields, first_points, _duration(found) if until is None else until)
    shown = np.concatenate([points, *(_part_to_show(orbit, box) for orbit in orbits)])
    box = _enclosing(box, _view(fields, shown, given, margin=0.05))

    _draw_flow(ax, balance, pair, box)
    for number, colour in enumerate(COLOURS[:2]):
        _draw_nullcline(ax, balance, pair, number, box, colour)
    for number, orbit in enumerate(orbits):
        ax.plot(*orbit.T, color="0.25", linewidth=0.7, label="trajectories" if number == 0 else None)
    _mark_equilibria(ax, found, points)
    xlim, ylim = box + 0.025 * np.ptp(box, axis=1, keepdims=True) * [-1, 1]
    ax.set(xlim=xlim, ylim=ylim, xlabel=label(fields[0].name), ylabel=label(fields[1].name))
    ax.legend(frameon=False, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax


def _checked_limits(model: Model, fields: list[sp.Symbol], limits: Any) -> dict[sp.Symbol, tuple[float, float]]:
    given = model.parsed.by_field(limits, "limits")
    checked = {}
    for field in fields:
        if field not in given:
            continue
        try:
            low, high = map(float, given[field])
        except (TypeError, ValueError):
            low = high = math.nan
        if not 0 < high - low < math.inf:
            raise KinegenError(f"The limits of {field.name} are (low, high); it was given {given[field]!r}.")
        checked[field] = (low, high)
    return checked


def _view(fields: list[sp.Symbol], points: Array, given: dict[sp.Symbol, tuple[float, float]], margin: float) -> Box:
    """The given limits, or else a range that holds the origin and the points, widened by the share `margin`."""
    rows = []
    for field, column in zip(fields, points.T, strict=True):
        low, high = column.min(initial=0), column.max(initial=0)
        room = margin * (high - low) or abs(points).max(initial=0) or 1
        automatic = (0 if field.is_nonnegative else low - room, high + room)
        rows.append(given.get(field, automatic))
    return np.array(rows, float)


def _enclosing(first: Box, second: Box) -> Box:
    return np.column_stack([np.minimum(first, second)[:, 0], np.maximum(first, second)[:, 1]])


def _part_to_show(orbit: Array, box: Box) -> Array:
    """The points of an orbit that may widen the view. One that runs away must not shrink the rest to nothing."""
    distances = (abs(orbit - box.mean(axis=1)) / np.ptp(box, axis=1)).max(axis=1)
    last_twentieth = distances[-1 - len(distances) // 20 :]
    comes_back = last_twentieth.min() < 1
    return orbit[distances < (_REACH_OF_EXCURSION if comes_back else _REACH_OF_ESCAPE)]


def _default_starts(found: Equilibria, points: Array, box: Box) -> list[Array]:
    """Two from afar, and one by each inner equilibrium: close if it repels, to show what surrounds it."""
    afar = box[:, 0] + np.ptp(box, axis=1) * np.array([[0.9, 0.15], [0.25, 0.9]])
    beside = [
        point * [1.4 if equilibrium.stable else 1.03, 1]
        for point, equilibrium in zip(points, found, strict=True)
        if point.all()
    ]
    return [*afar, *beside[:4]]


def _duration(found: Equilibria) -> float:
    """Long enough for several turns, or for the slowest relaxation, as far as the frames resolve the fastest rate."""
    eigenvalues = np.array([value for equilibrium in found for value in equilibrium.eigenvalues if abs(value) > 0])
    if not len(eigenvalues):
        return 50.0
    rates = abs(eigenvalues)
    relaxation = 12 / rates.min()
    turns = 100 / rates[eigenvalues.imag != 0].max() if eigenvalues.imag.any() else 0
    return float(min(max(relaxation, turns), _FRAMES / rates.max()))


def _orbits(balance: Balance, fields: list[sp.Symbol], starts: Iterable[Array], until: float) -> list[Array]:
    """A row for each frame and a column for each field, for as far as each run gets."""
    model = balance.kinetics.model
    orbits = []
    for start in starts:
        initial = dict.fromkeys(model.parsed.vectors, 0) | dict(zip(fields, start.tolist(), strict=True))
        scenario = Scenario(initial=initial, parameters=balance.values, until=until, every=until / _FRAMES)
        run: Any
        try:
            run = simulate(model, scenario)
        except BlowUpError as error:
            run = error.run  # It simply leaves the picture.
        except RunError as error:
            run = error.run
            warn(f"The trajectory from ({start[0]:.4g}, {start[1]:.4g}) is drawn only in part. {error}")
        except KinegenError as error:
            warn(f"The phase portrait lacks trajectories. {error}")
            break
        orbits.append(np.column_stack([run[field.name].values for field in fields]))
    return orbits


def _mark_equilibria(ax: Axes, found: Equilibria, points: Array) -> None:
    groups = np.array([_group_of(equilibrium.kind) for equilibrium in found])
    for group, (marker, face) in _MARKERS.items():
        if group in groups:
            style: dict[str, Any] = {"markerfacecolor": face, "markeredgecolor": "black", "markersize": 7, "zorder": 5}
            ax.plot(*points[groups == group].T, marker, label=group, **style)


def _group_of(kind: str) -> str:
    """The entry of the legend for a kind of equilibrium, such as "stable" for "stable focus"."""
    return next((group for group in _MARKERS if kind.startswith(group)), "undecided")


def _states(balance: Balance, pair: list[int], points: Array) -> Array:
    """Whole states for points of the plane, with any vector field at rest."""
    states = np.zeros((*points.shape[:-1], len(balance.kinetics.reactions)))
    states[..., pair] = points
    return states


def _mesh(box: Box, count: int, inset: float) -> Array:
    """Points indexed [y, x, field], which keep the share `inset` of the view from its edges."""
    fractions = np.linspace(inset, 1 - inset, count)
    return np.stack(np.meshgrid(*(low + (high - low) * fractions for low, high in box)), axis=-1)


def _draw_flow(ax: Axes, balance: Balance, pair: list[int], box: Box) -> None:
    """Arrows that show the direction of the rates, and that all have one length on the page."""
    mesh = _mesh(box, _ARROWS, inset=0.03)
    spans = np.ptp(box, axis=1)
    with np.errstate(all="ignore"):
        rates = balance.kinetics.rates(_states(balance, pair, mesh), balance.values)[0][..., pair] / spans
        arrows = np.ma.masked_invalid(0.03 * spans * rates / np.linalg.norm(rates, axis=-1, keepdims=True))
    style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "mid", "width": 0.003}
    ax.quiver(mesh[..., 0], mesh[..., 1], arrows[..., 0], arrows[..., 1], color="0.78", **style)


def _draw_nullcline(ax: Axes, balance: Balance, pair: list[int], number: int, box: Box, colour: str) -> None:
    """Where the rate of one field is zero.

    A field that is a factor of the rate is taken out and drawn as an axis, so that crossings stay sharp.
    """
    kinetics = balance.kinetics
    rate = kinetics.reactions[pair[number]]
    axis_lines: list[Array] = []
    for axis, index in enumerate(pair):
        while rate != 0 and len(axis_lines) < _MOST_FACTORS:
            rest = quotient(rate, kinetics.model.fields[index])
            if rest is None:
                break
            rate = rest
            axis_lines.append(np.where(np.arange(2) == axis, 0, box.T))
    formula = Formulas([rate])

    def rate_at(points: Array) -> Array:
        return kinetics.evaluate(formula, _states(balance, pair, points), balance.values)[..., 0]

    gap = np.full((1, 2), np.nan)
    pieces = [gap]
    for line in (*_zero_contours(rate_at, box), *axis_lines):
        pieces += [line, gap]
    name = kinetics.model.fields[pair[number]].name
    ax.plot(*np.concatenate(pieces).T, color=colour, linewidth=1.6, label=label(f"{name} nullcline"))


def _zero_contours(function: Callable[[Array], Array], box: Box) -> list[Array]:
    """The lines on which a function of the plane is zero, with NaN where it changes sign through a pole instead."""
    from contourpy import contour_generator

    mesh = _mesh(box, _NULLCLINE_POINTS, _OFF_THE_AXES)
    heights = np.ma.masked_invalid(function(mesh))
    lines: list[Any] = list(contour_generator(mesh[..., 0], mesh[..., 1], heights, line_type="Separate").lines(0))
    # Towards a pole the function swells, where towards a zero it shrinks. So compare it with three cells away.
    steps = 3 / _NULLCLINE_POINTS * np.ptp(box, axis=1) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    for line in lines:
        around = np.fmax.reduce([abs(function(line + step)) for step in steps])
        line[abs(function(line)) > around] = np.nan
    return lines
