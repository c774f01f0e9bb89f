"""The value of a parameter at which a uniform state loses stability."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.continuation.core.arclength import Path
from kinegen.runtime.continuation.core.ranges import scale_limits
from kinegen.runtime.continuation.core.system import Steps
from kinegen.runtime.continuation.equilibria.family import Family
from kinegen.runtime.continuation.equilibria.reduction import values_at
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.ranges import Vary
from kinegen.runtime.problem.resolver import Spec, pose
from kinegen.runtime.problem.unused import warn_of_idle_range
from kinegen.runtime.stability.amplitude import AmplitudeEquations, amplitude_equations
from kinegen.runtime.stability.dispersion import warn_of_kinks
from kinegen.runtime.stability.equilibria import balance_of, named_state, only_stable_coexistence
from kinegen.runtime.stability.growth import sharpened
from kinegen.runtime.stability.obstacles import CELLS_PER_WAVE, forms_pattern, grid_obstacles

from .crossings import Crossing, crossings, departure, place_of, watched_path
from .results import NAMES, Threshold
from .start import OBVIOUS_CHOICES, Choice, Place, followed_states, place_text, why_it_ends
from .systems import FOLD
from .waves import Waves, admitted_waves

_ONE_RANGE = 'Give the range of one parameter, as in {"mu": (0, 1)}. For two, use threshold_curves.'

# A step covers at most 0.3 of the scale, which is at most a sixteenth of the range: some 50 steps across it. Towards
# zero the scale shrinks with the parameter, down to 1e-7 of the range, so that each decade gets some 8 steps.
_STEPS = Steps(first=0.05, largest=0.3)
_LARGEST_SCALE = 1 / 16
_SMALLEST_SCALE = 1e-7

_SPACINGS = 64  # Of the values among which a dozen are tried for a state to start from.
_REACHED = 1e-9  # As a share of the range: a state that ends so near its end has reached it.
_VANISHED = 1e-11  # As a share of a field's size nearby on the path: what is left of it where it passes through zero.
_NEARBY_SAMPLES = 12
_BEFORE_A_FOLD = 1e-3  # As a share of the way back to the start of the range.
_AS_LONG_AS_ANY = 1e-3  # A wavenumber below this share of the least that matters stands for the limit of long waves.


def threshold(
    model: Spec,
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

    The state is `at`, or else the coexistence state; `initial` sets its conserved totals. Stability is to the
    wavenumber `k`, or to the modes of `grid`, or else to all wavenumbers. If the state only gains stability, that value
    is given: it is lost there in the other direction. If it starts unstable, gains stability and loses it again, the
    loss is given, with a warning that names the gain.
    """
    waves = admitted_waves(k, grid)
    cells = grid if grid is not None and initial is not None else ...  # Those on which initial values are averaged.
    wanted = Vary(vary, (1,), _ONE_RANGE)
    problem = pose(model, scenario, grid=cells, parameters=parameters, initial=initial, state=at, vary=wanted)
    warn_of_idle_range(problem)
    with np.errstate(all="ignore"):  # Trial steps leave the model's domain; what is not finite fails its step.
        family, path = _followed(problem, waves, OBVIOUS_CHOICES)
        if problem.uniform_state is None and _never_attracts(path):
            # Where a state is alone it may be a saddle, which has a stable one beside it elsewhere.
            with suppress(KinegenError):
                family, path = _followed(problem, waves, [only_stable_coexistence])
        if problem.uniform_state is None and path.ends[0] is FOLD:
            family, path = _earlier(problem, waves, path) or (family, path)
        changes = crossings(path)
        first = next((change for change in changes if change.loses), None) or next(iter(changes), None)
        first = first or departure(path)
    if first is None:
        if grid is not None:
            _warn_of_obstacles(path, grid)
        return Threshold(family.varied[0], "none", notes=(_no_threshold(problem, path), *_extent(problem, path, None)))
    notes = [*_opening(problem, path, changes, first), *_extent(problem, path, first)]
    notes += [_other_change(family, change) for change in changes if change is not first]
    return _result(problem, family, path, first, notes, any_wavenumber=k is None and grid is None, grid=grid)


def _earlier(problem: Problem, waves: Waves, path: Path) -> tuple[Family, Path] | None:
    """The state that is there before this one is born at a fold, as on an S-shaped branch, if it is ever stable."""
    ((start, _),) = problem.ranges.values()
    birth = path.samples[0].y[-1]
    before = birth + _BEFORE_A_FOLD * (start - birth)
    with suppress(KinegenError):
        family, other = _followed(problem, waves, OBVIOUS_CHOICES, [(before,)])
        if abs(other.samples[0].y[-1] - start) <= abs(before - start) and not _never_attracts(other):
            return family, other
    return None


def _followed(
    problem: Problem, waves: Waves, choices: Sequence[Choice], places: Sequence[Place] = ()
) -> tuple[Family, Path]:
    """The state over as much of the range as it exists in, in the order of the range."""
    ((start, end),) = problem.ranges.values()
    for family, w in followed_states(problem, places or _places_to_start(start, end), choices):
        family = replace(family, parameter_limits=_fine_scale_limits)
        path = watched_path(family, w, waves, _STEPS, ends_at_folds=True)
        if path is not None and len(path.samples) > 1:
            return family, path if start < end else path.reversed()
    raise KinegenError(
        "The state is singular wherever it was found: it lies on a continuum, or where two branches meet. Give one "
        "from another value of the parameter, with at."
    )


def _never_attracts(path: Path) -> bool:
    """Whether some perturbation grows all along the path, and a uniform one among them."""
    inner = [sample for sample in path.samples[1:-1] if not sample.sign_changes]
    return all(sample.detail.sign() > 0 and sample.spectrum.real.max(initial=0) > 0 for sample in inner)


def _fine_scale_limits(low: float, high: float) -> tuple[float, float]:
    floor, _ = scale_limits(low, high)
    return floor if low * high > 0 else _SMALLEST_SCALE * max(-low, high), _LARGEST_SCALE * (high - low)


def _places_to_start(start: float, end: float) -> list[Place]:
    """From the start to the end: evenly spread, and also evenly in the logarithm, for a range of many scales."""
    largest = max(abs(start), abs(end))
    smallest = min(abs(start), abs(end)) if start * end > 0 else _SMALLEST_SCALE * largest
    small = np.geomspace(smallest, largest, _SPACINGS)[1:]
    small = small[small < largest / 8]
    inside = [value for value in (*small, *-small) if min(start, end) < value < max(start, end)]
    values = sorted(map(float, {*np.linspace(start, end, _SPACINGS + 1), *inside}), reverse=end < start)
    return [(value,) for value in (start, *values[1 :: len(values) // 12], end)]


def _extent(problem: Problem, path: Path, given: Crossing | None) -> list[str]:
    """Notes on the parts of the range that the state does not reach. A fold that is the result needs none."""
    ((start, end),) = problem.ranges.values()
    notes = []
    for side, goal, word, where in ((0, start, "from", "before that"), (-1, end, "to", "there")):
        last, reason = path.samples[side], path.ends[side]
        is_result = given is not None and given.manner == "fold" and side == -1 and given.loses
        if abs(last.y[-1] - goal) > _REACHED * abs(end - start) and not is_result:
            clause = why_it_ends(reason, last_is_smooth=reason is not FOLD or "fold" in last.zeros)
            notes.append(
                f"The state was followed only {word} {place_text(problem.ranges, last.y[-1:])}: {where} {clause}."
            )
    return notes


def _opening(problem: Problem, path: Path, changes: list[Crossing], given: Crossing) -> list[str]:
    """A note if the state starts unstable; and a warning if the result passes over the change that ends this."""
    (symbol,) = problem.ranges
    if not changes or changes[0].loses or changes[0].manner in ("fold", "extinction"):
        return []
    gain = changes[0]
    note = f"The state is unstable to begin with, from {place_text(problem.ranges, path.samples[0].y[-1:])}"
    if given is gain:
        return [f"{note}, and gains stability at this threshold."]
    warn(
        f"{note}, up to a {NAMES[gain.wave.kind]} threshold at {symbol.name} = {gain.value:.12g}. The result is "
        f"the later loss of stability, at {given.value:.12g}. For the former, end the range between the two."
    )
    return [f"{note}, and this threshold is not the first change."]


def _other_change(family: Family, change: Crossing) -> str:
    verb = "loses" if change.loses else "gains"
    return f"It also {verb} stability at {family.varied[0]} = {change.value:.12g} ({NAMES[change.wave.kind]})."


def _no_threshold(problem: Problem, path: Path) -> str:
    ((symbol, (start, end)),) = problem.ranges.items()
    inner = [sample for sample in path.samples[1:-1] if not sample.sign_changes]
    signs = {sample.detail.sign() for sample in inner or path.samples}
    word = "unstable" if 1 in signs else "stable" if -1 in signs else "neutral, with a growth rate of zero,"
    ends = zip((path.samples[0], path.samples[-1]), (start, end), strict=True)
    neutral = [f"{value:g}" for sample, value in ends if sample.y[-1] == value and not sample.detail.sign()]
    but = f", except that it is neutral at {' and '.join(neutral)}" if neutral and signs != {0} else ""
    stretch = [sample.y[-1] for sample in inner if not sample.detail.sign()]
    if len(stretch) > 1 and signs != {0}:
        but = f", except that it is neutral from about {stretch[0]:.3g} to {stretch[-1]:.3g}"
    return f"There is no threshold for {symbol.name} from {start:g} to {end:g}: the state is {word} throughout{but}."


def _warn_of_obstacles(path: Path, grid: Grid) -> None:
    """A grid may hide an instability that all wavenumbers together would show."""
    for sample in (*path.samples[::-8], path.samples[0]):
        if forms_pattern(sample.detail.linear):
            for reason in grid_obstacles(sample.detail.linear, grid):
                warn(reason)
            return


def _result(
    problem: Problem,
    family: Family,
    path: Path,
    crossing: Crossing,
    notes: list[str],
    any_wavenumber: bool,
    grid: Grid | None,
) -> Threshold:
    ((symbol, (start, end)),) = problem.ranges.items()
    linear, wave = crossing.growth.linear, crossing.wave
    kind, wavenumber = wave.kind, wave.wavenumber
    if crossing.manner == "jump":
        warn(
            f"At {place_text(problem.ranges, [crossing.value])} the growth rate jumps over zero, as it does on a kink."
        )
    else:
        warn_of_kinks(linear)
    if crossing.manner == "fold":
        notes = ["This is a fold: the state meets another equilibrium and vanishes.", *notes]
    elif any_wavenumber and linear.balance.totals and 0 < wavenumber < _AS_LONG_AS_ANY * linear.scales[0]:
        wavenumber = 0.0
        notes.append("The longest waves grow first, because a total is conserved. Give a grid for a finite domain.")
    elif wave.limit == math.inf:
        wavenumber = math.inf
        notes.append(
            "The shortest waves grow first, so the equations set no wavelength, and a run depends on its cells."
        )
    elif any_wavenumber and wavenumber:
        wave = sharpened(linear, wave)
        wavenumber = wave.wavenumber
    if grid is not None and wave.mode and wavenumber:
        _warn_if_unresolved(wave.mode, grid)
    amplitude = None
    if kind == "turing" and crossing.manner == "smooth" and 0 < wavenumber < math.inf and not linear.drift_axes:
        try:
            amplitude = _amplitude(problem, crossing, wavenumber, plane=any_wavenumber)
        except KinegenError as error:
            notes.append(str(error))
    # A field may grow without bound elsewhere on the path, so only its size nearby says whether it has vanished.
    nearby = sorted(path.samples, key=lambda sample: abs(sample.y[-1] - crossing.value))[:_NEARBY_SAMPLES]
    sizes = np.abs([place_of(sample) for sample in nearby]).max(axis=0)
    state = family.model_state(np.where(np.abs(crossing.w) < _VANISHED * sizes, 0.0, crossing.w))
    return Threshold(
        symbol.name,
        kind,
        crossing.value,
        wavenumber,
        wave.frequency,
        named_state(problem.model, state),
        "below" if crossing.loses == (end > start) else "above",
        wave.mode,
        amplitude,
        tuple(notes),
    )


def _amplitude(problem: Problem, crossing: Crossing, wavenumber: float, plane: bool) -> AmplitudeEquations:
    ((symbol, (start, end)),) = problem.ranges.items()
    return amplitude_equations(
        crossing.growth.linear,
        wavenumber,
        symbol,
        abs(end - start),
        lambda value: balance_of(problem, values_at(problem, [value])),
        plane,
    )


def _warn_if_unresolved(mode: tuple[int, ...], grid: Grid) -> None:
    for index, cells, periodic in zip(mode, grid.cells, grid.periodic, strict=False):  # A bare box has no cells.
        if index and (per_wave := cells / abs(index) * (1 if periodic else 2)) < CELLS_PER_WAVE:
            warn(
                f"The cells are too wide for the first unstable mode, which has {per_wave:.2g} of them to a "
                "wavelength. A run on this grid will show no true pattern at this threshold. Use more cells."
            )
            return
