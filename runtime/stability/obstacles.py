"""Say why a run will show no pattern although its uniform state is unstable to one."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import SPECTRAL, VOLUMES, Grid
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.numerics.arrays import Array, nonzero_scales
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.totals import totals_through

from .balance import Balance
from .growth import bands, fastest, uniform_wave
from .linear import Linearisation, linearise
from .modes import Modes, with_cells_for_modes

CELLS_PER_WAVE = 4  # With fewer, differences see less than nine tenths of the wavenumber.
ADVISED_CELLS_PER_WAVE = {VOLUMES: 10, SPECTRAL: 6}
NEAR = 0.5  # The relative departure from a uniform state up to which its linear theory is taken as a guide.
MAX_FIELDS = 24  # With more, the scan of wavenumbers would noticeably delay the start of a run.


def pattern_warnings(model: Model, values: Values, grid: Grid, state: Mapping[sp.Symbol, Array]) -> list[str]:
    """A sentence for each reason why a run that starts near a Turing-unstable state will show no true pattern.

    The grid has closed or periodic walls. In the initial `state`, cells outside the habitat may be NaN or left out.
    """
    if not model.parsed.is_spatial or not 2 <= len(model.fields) <= MAX_FIELDS or math.prod(grid.cells) == 1:
        return []
    extent = _extent(model, state)
    if extent is None:
        return []
    try:
        with np.errstate(all="ignore"):
            return _warnings(model, values, grid, *extent)
    except (KinegenError, ArithmeticError, ValueError):
        return []  # There is no uniform state to speak of, or it has no linearisation.


def _extent(model: Model, state: Mapping[sp.Symbol, Array]) -> tuple[Array, Array, Array] | None:
    """The least, mean and greatest value of each field; None as soon as one shows the data to be far from uniform."""
    rows = []
    for field in model.fields:
        data = np.asarray(state.get(field, 0.0), float)
        low = float(np.fmin.reduce(data, None))
        high = float(np.fmax.reduce(data, None))
        if not math.isfinite(high - low) or (field in model.parsed.densities and high - low > NEAR * (high + low)):
            return None
        mean = low if low == high else float(data.mean())
        rows.append((low, float(np.nanmean(data)) if math.isnan(mean) else mean, high))
    lows, means, highs = np.array(rows).T
    return lows, means, highs


def _warnings(model: Model, values: Values, grid: Grid, low: Array, mean: Array, high: Array) -> list[str]:
    kinetics = kinetics_of(model)
    balance = Balance(kinetics, values, totals_through(model, values, mean))
    state = balance.polished(mean, nonzero_scales(np.maximum(abs(low), abs(high))), iterations=20)
    if state is None or (state[kinetics.is_density] < 0).any():
        return []
    linear = linearise(balance, state)
    uniform = (low == high).all()
    if any(axis < grid.ndim and (grid.mask is not None or not grid.periodic[axis]) for axis in linear.drift_axes):
        return []  # Drift into a wall or a coast leaves no state uniform.
    if not (uniform or _is_near(linear, low, high)) or not forms_pattern(linear):
        return []
    warnings = grid_obstacles(linear, grid)
    if uniform:
        warnings.append(uniform_start(linear))
    return warnings


def uniform_start(linear: Linearisation) -> str:
    """The sentence for initial values that hold no perturbation to grow."""
    return (
        "The initial values are exactly uniform, so no pattern can appear, except from rounding errors, although "
        f"{_wavelengths(linear)} are unstable. Add a perturbation, such as 0.01*noise()."
    )


def _is_near(linear: Linearisation, low: Array, high: Array) -> bool:
    """Whether data between `low` and `high` are near the state.

    A field that rests at zero has no size to compare with; it is near if the kinetics are still nearly linear.
    """
    state, balance = linear.state, linear.balance
    far = np.maximum(high - state, state - low) > NEAR * abs(state)
    if (far & balance.kinetics.is_density).any():
        return False
    jacobians = balance.kinetics.jacobian(np.where(far, np.array([low, high]), state), balance.values)
    return bool(abs(jacobians - linear.reaction).max() <= NEAR * abs(linear.reaction).max())


def forms_pattern(linear: Linearisation) -> bool:
    """Whether transport alone makes the state unstable."""
    return uniform_wave(linear).sign < 0 and fastest(linear).sign > 0


def grid_obstacles(linear: Linearisation, grid: Grid) -> list[str]:
    """A sentence on what keeps the growing waves of a state that `forms_pattern` off this grid, if anything does."""
    if (linear.drift_axes and grid.ndim > 1) or (grid.mask is not None and not grid.cells):
        return []
    grid = with_cells_for_modes(grid)
    no_mode_grows = grid.mask is None and Modes(grid, discrete=True).fastest(linear).sign <= 0
    peak = fastest(linear)
    if not no_mode_grows and peak.limit is None and CELLS_PER_WAVE * max(grid.spacing) * peak.wavenumber <= 2 * math.pi:
        return []  # The usual case, which needs no search for the edges of the bands.
    growing = bands(linear)
    if not growing:
        return []
    lengths = [high - low for low, high in grid.bounds]
    shortest = 2 * math.pi / growing[-1][1]
    needed = [shortest if periodic else shortest / 2 for periodic in grid.periodic]
    roomy = [axis for axis in range(grid.ndim) if lengths[axis] > needed[axis]]
    if no_mode_grows and not roomy:
        return [
            f"The domain is too short, so no pattern can appear: only {_wavelengths(linear)} are unstable, which need "
            f"a length above {min(needed):.3g}, and it has {max(lengths):.3g}. Make the domain longer."
        ]
    wavelength = _wavelength_to_resolve(linear, growing)
    width = min((grid.spacing[axis] for axis in roomy), default=0.0)
    if 0 < wavelength < CELLS_PER_WAVE * width:
        pattern = "pattern" if no_mode_grows else "true pattern"
        artefacts = "" if no_mode_grows else "Any pattern that grows is an artefact of the grid. "
        return [
            f"The cells are too wide, so no {pattern} can appear: {_wavelengths(linear)} are "
            f"unstable, and cells of width {width:.3g} cannot resolve them. {artefacts}"
            f"Use more cells, of width {wavelength / ADVISED_CELLS_PER_WAVE[grid.space]:.2g} or less."
        ]
    if not no_mode_grows:
        return []
    fix = "Use more cells" if Modes(grid).fastest(linear).sign > 0 else "Change the domain's length"
    return [
        f"No mode of this grid is unstable, so no pattern can appear: {_wavelengths(linear)} are unstable, but they "
        f"fall between those that fit the domain. {fix}."
    ]


def _wavelength_to_resolve(linear: Linearisation, growing: list[tuple[float, float]]) -> float:
    """That of fastest growth. If growth has no peak, the longest in the last band; and 0 if that has no end."""
    wave = fastest(linear)
    wavenumber = wave.wavenumber if wave.limit is None else growing[-1][0]
    return 2 * math.pi / wavenumber if wavenumber else 0.0


def _wavelengths(linear: Linearisation) -> str:
    """The growing bands in words, from the shortest waves up."""

    def text(low: float, high: float) -> str:
        if low == 0:
            return f"above {2 * math.pi / high:.3g}"
        longest = f"{2 * math.pi / low:.3g}"
        return f"below {longest}" if high == math.inf else f"{2 * math.pi / high:.3g} to {longest}"

    return "wavelengths " + " and ".join(text(*band) for band in bands(linear)[::-1])
