"""The value of a parameter at which a uniform state loses stability."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.grid import Grid
from kinegen.codegen.model import Model
from kinegen.runtime.io.display import html_table, state_text
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.ranges import Vary
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.stability.amplitude import AmplitudeEquations, amplitude_equations
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.crossings import Crossing, Watch, Waves
from kinegen.runtime.stability.dispersion import as_wavenumbers, warn_of_kinks
from kinegen.runtime.stability.equilibria import named_state
from kinegen.runtime.stability.family import Family, family_of
from kinegen.runtime.stability.growth import Wave, limits, peaks, sharpened, uniform_wave, wave_at
from kinegen.runtime.stability.linear import Linearisation
from kinegen.runtime.stability.modes import Modes
from kinegen.runtime.stability.obstacles import CELLS_PER_WAVE, forms_pattern, grid_obstacles
from kinegen.runtime.stability.path import Lost, Path

SAMPLES = 64
NAMES = {"hopf": "Hopf", "turing": "Turing", "wave": "wave", "steady": "uniform steady"}
_ENDINGS = {
    "fold": "it meets another equilibrium and vanishes",
    "negative": "one of its densities turns negative",
    "lost": "it runs off, jumps or ceases to be defined",
}


@dataclass(frozen=True, eq=False, repr=False)
class Threshold:
    """`kind` is "hopf", "turing", "wave" or "steady"; or "none", and then the result is false and `value` is None.

    `stable_side` is "below" or "above" the value. `mode` counts half waves along each closed axis of a grid, and
    whole waves along each periodic one. `amplitude` holds the amplitude equations of a Turing threshold.
    """

    parameter: str
    kind: str
    value: float | None = None
    wavenumber: float | None = None
    frequency: float | None = None
    state: dict[str, float] = field(default_factory=dict)
    stable_side: str | None = None
    mode: tuple[int, ...] | None = None
    amplitude: AmplitudeEquations | None = None
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.value is not None

    def __repr__(self) -> str:
        return "\n".join([*([self._headline()] if self else []), *self.notes])

    @property
    def _digits(self) -> int:
        """The limits of long and of short waves are taken at a finite wavenumber, which costs digits."""
        return 6 if self.kind in ("turing", "wave") and self.wavenumber in (0, math.inf) else 12

    def _headline(self) -> str:
        parts = [f"{NAMES[self.kind]} threshold at {self.parameter} = {self.value:.{self._digits}g}"]
        parts += [f"wavenumber {self.wavenumber:.12g}"] if self.wavenumber else []
        parts += [f"mode {', '.join(map(str, self.mode))}"] if self.mode and self.wavenumber else []
        parts += [f"frequency {self.frequency:.12g}"] if self.frequency else []
        text = ", ".join(parts)
        return (
            f"{text[0].upper()}{text[1:]}. The state there, {state_text(self.state)}, is stable {self.stable_side} it."
        )

    def _repr_html_(self) -> str:
        numbers = (f"{n:.{self._digits}g}" for n in (self.value, self.wavenumber, self.frequency) if n is not None)
        rows = [[NAMES[self.kind], *numbers, str(self.stable_side)]] if self else []
        notes = [*self.notes, *([repr(self.amplitude)] if self.amplitude else [])]
        return html_table(["kind", self.parameter, "wavenumber", "frequency", "stable"] if self else [], rows, notes)


def threshold(
    model: Model | str | os.PathLike[str],
    vary: Mapping[Any, tuple[float, float]],
    at: Any = None,
    k: Any = None,
    grid: Grid | None = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    initial: Any = None,
) -> Threshold:
    """The first loss of stability as the parameter goes from the start of its range to the end, which may be lower.

    Stability is to the wavenumber `k`, or to the modes of `grid`, or else to all wavenumbers. If the state only
    gains stability, that value is given: it is lost there in the other direction. If it starts unstable, gains
    stability and loses it again, the loss is given, with a warning that names the gain.
    """
    wanted = Vary(vary, (1,), 'Give the range of one parameter, as in {"mu": (0, 1)}. For two, use threshold_curves.')
    family = family_of(pose(model, scenario, parameters=parameters, initial=initial, state=at, vary=wanted))
    waves = admitted_waves(k, grid)
    path, notes = _path(family)
    watch = Watch(path, waves)
    try:
        positions = watch.with_windows(list(path.positions))
        crossings = list(watch.crossings(positions))
        first = next((c for c in crossings if c.loses), None) or next(iter(crossings), None)
        first = first or watch.departure(positions)
    except Lost:
        raise KinegenError("The state could not be followed closely enough to test it. Try a narrower range.") from None
    (symbol,) = family.ranges
    if first is None:
        if grid is not None:
            _warn_of_obstacles(path, grid)
        return Threshold(symbol.name, "none", notes=(_verdict(family, watch, positions), *notes))
    notes = [*_opening(family, watch, positions, crossings, first), *notes]
    notes += [
        f"It also {'loses' if c.loses else 'gains'} stability at {symbol.name} = {c.position:.12g} "
        f"({NAMES[c.wave.kind]})."
        for c in crossings
        if c is not first
    ]
    return _result(family, first, notes, k is None and grid is None, grid)


def _opening(
    family: Family, watch: Watch, positions: list[float], crossings: list[Crossing], given: Crossing
) -> list[str]:
    """A note if the state starts unstable; and a warning if the result passes over the change that ends this."""
    (symbol,), is_density = family.ranges, kinetics_of(family.model).is_density
    # A path may begin just past where a density turns negative, and a state that does not exist is not unstable.
    start = next((p for p in positions if (watch.path.linear(p).state[is_density] >= 0).all()), positions[0])
    if not crossings or (gain := crossings[0]).loses or gain.manner == "fold" or watch.wave(start).sign < 0:
        return []
    note = f"The state is unstable to begin with, from {family.text((start,))}"
    if given is gain:
        return [f"{note}, and gains stability at this threshold."]
    warn(
        f"{note}, up to a {NAMES[gain.wave.kind]} threshold at {symbol.name} = {gain.position:.12g}. The result is "
        f"the later loss of stability, at {given.position:.12g}. For the former, end the range between the two."
    )
    return [f"{note}, and this threshold is not the first change."]


def admitted_waves(k: Any, grid: Grid | None) -> Waves:
    if k is not None and grid is not None:
        raise KinegenError("Give k, for one wavenumber, or grid, for the modes of a box, but not both.")
    if k is not None:
        wavenumbers = np.unique(abs(as_wavenumbers(k)))
        if not len(wavenumbers):
            raise KinegenError("k is empty. Give a wavenumber, or leave k out to try them all.")
        return lambda linear: [wave_at(linear, wavenumber) for wavenumber in wavenumbers]
    if grid is None:
        return _all_waves
    if not isinstance(grid, Grid):
        raise KinegenError(f"grid must be a Grid, as in Grid([(0, 5)], cells=100), but is a {type(grid).__name__}.")
    if grid.mask is not None:
        raise KinegenError("The modes of a masked grid are not waves. Leave out the mask, or use kinegen.spectrum.")
    return Modes(grid).waves


def _all_waves(linear: Linearisation) -> list[Wave]:
    linear.require_drift_along_x()
    return [uniform_wave(linear), *peaks(linear), *limits(linear)]


def _stops(start: float, end: float) -> list[float]:
    """Evenly spread, and also evenly in the logarithm, for a range that spans many scales."""
    stops = np.linspace(start, end, SAMPLES + 1)
    largest, first = max(abs(start), abs(end)), min(abs(start), abs(end)) if start * end > 0 else 0
    fine = np.geomspace(first or 1e-7 * largest, largest, SAMPLES)
    fine = fine[fine < largest / 8][1:]
    inside = [p for p in (*fine, *-fine) if min(start, end) < p < max(start, end)]
    return sorted(map(float, {*stops, *inside}), reverse=end < start)


def _path(family: Family) -> tuple[Path, list[str]]:
    """The state over as much of the range as it exists in, from the start; and notes on the rest."""
    ((start, end),) = family.ranges.values()
    stops = _stops(start, end)
    (origin,), state = family.seed([(p,) for p in (start, *stops[1 :: len(stops) // 12], end)])

    def balance(position: float) -> Balance:
        return family.balance((position,))

    entry = min(max(origin, min(start, end)), max(start, end))
    approach = Path(balance, [origin], [state]).extend(np.linspace(origin, entry, 9)[1:].tolist())
    if approach.ending:
        raise KinegenError(
            f"The state at {family.text((origin,))} does not reach the range: near "
            f"{family.text((approach.last_position(),))} {_ENDINGS[approach.ending]}. Give one inside it, with at."
        )
    back, ahead = (
        Path(balance, [entry], approach.states[-1:]).extend(
            p for p in stops[::side] if side * (p - entry) * (end - start) > 0
        )
        for side in (-1, 1)
    )
    notes = [
        f"The state was followed only {word} {family.text((part.last_position(),))}: {where} {_ENDINGS[part.ending]}."
        for part, goal, word, where in ((back, start, "from", "before that"), (ahead, end, "to", "there"))
        if part.ending and abs(part.last_position() - goal) > 1e-9 * abs(end - start)
    ]
    positions, states = back.positions[:0:-1] + ahead.positions, back.states[:0:-1] + ahead.states
    return Path(balance, positions, states, ahead.ending, back.ending), notes


def _verdict(family: Family, watch: Watch, positions: list[float]) -> str:
    ((symbol, (start, end)),) = family.ranges.items()
    is_density = kinetics_of(family.model).is_density
    signs = {watch.wave(p).sign for p in positions if (watch.path.linear(p).state[is_density] >= 0).all()}
    neutral = [f"{p:g}" for p in (start, end) if len(signs) > 1 and p in positions and not watch.wave(p).sign]
    word = "unstable" if 1 in signs else "stable" if -1 in signs else "neutral, with a growth rate of zero,"
    but = f", except that it is neutral at {' and '.join(neutral)}" if neutral else ""
    return f"There is no threshold for {symbol.name} from {start:g} to {end:g}: the state is {word} throughout{but}."


def _warn_of_obstacles(path: Path, grid: Grid) -> None:
    """A grid may hide an instability that all wavenumbers together would show."""
    for position in (*path.positions[::-8], path.positions[0]):
        linear = path.linear(position)
        if forms_pattern(linear):
            for reason in grid_obstacles(linear, grid):
                warn(reason)
            return


def _result(family: Family, crossing: Crossing, notes: list[str], free: bool, grid: Grid | None) -> Threshold:
    ((symbol, (start, end)),) = family.ranges.items()
    linear, wave = crossing.linear, crossing.wave
    kind, wavenumber, amplitude = wave.kind, wave.wavenumber, None
    if crossing.manner == "jump":
        warn(f"At {family.text((crossing.position,))} the growth rate jumps over zero, as it does on a kink.")
    else:
        warn_of_kinks(linear)
    if crossing.manner == "fold":
        notes = [
            "This is a fold: the state meets another equilibrium and vanishes.",
            *(n for n in notes if "only to" not in n),
        ]
    elif free and linear.balance.totals and 0 < wavenumber < 1e-3 * linear.scales[0]:
        wavenumber = 0.0
        notes.append("The longest waves grow first, because a total is conserved. Give a grid for a finite domain.")
    elif wave.limit == math.inf:
        wavenumber = math.inf
        notes.append(
            "The shortest waves grow first, so the equations set no wavelength, and a run depends on its cells."
        )
    elif free and wavenumber:
        wave = sharpened(linear, wave)
        wavenumber = wave.wavenumber
    if grid is not None and wave.mode and wavenumber:
        _warn_if_unresolved(wave.mode, grid)
    if kind == "turing" and crossing.manner == "smooth" and 0 < wavenumber < math.inf and not linear.drift_axes:
        try:
            amplitude = amplitude_equations(family, linear, wavenumber, plane=free)
        except KinegenError as error:
            notes.append(str(error))
    side = "below" if crossing.loses == (end > start) else "above"
    state = named_state(family.model, linear.state)
    return Threshold(
        symbol.name,
        kind,
        crossing.position,
        wavenumber,
        wave.frequency,
        state,
        side,
        wave.mode,
        amplitude,
        tuple(notes),
    )


def _warn_if_unresolved(mode: tuple[int, ...], grid: Grid) -> None:
    for index, cells, periodic in zip(mode, grid.cells, grid.periodic, strict=True):
        if index and (per_wave := cells / abs(index) * (1 if periodic else 2)) < CELLS_PER_WAVE:
            warn(
                f"The cells are too wide for the first unstable mode, which has {per_wave:.2g} of them to a "
                "wavelength. A run on this grid will show no true pattern at this threshold. Use more cells."
            )
            return
