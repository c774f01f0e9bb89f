"""Compare the rungs over some times: the best values that they give together, and the error of those."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.language.operators import VectorField
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator

from .convergence import Limit, Orders, extrapolated, last_of
from .features import displacement
from .refine import is_sine
from .rung import Rung
from .survey import Survey
from .transfer import at_centres_by_waves, by_polynomials, containing_cells

_OF_POINTS = Orders(assumed=0.5, highest=1, least_share=1)  # In the tolerance, for an ODE.
_OF_VOLUMES = Orders(assumed=0.5, highest=2, least_share=0.5)
_OF_STAIRCASES = Orders(assumed=0.5, highest=1, least_share=1)  # Beside a jump that cuts through cells.
_HIGHEST_SPECTRAL_ORDER = 12.0
_LEAST_SPECTRAL_SHARE = 1.0
_NEGLIGIBLE_TAIL = 1e-3  # As a share of the accuracy: how modes so small decay does not matter.
# Second differences above this share of a field's size mean a front within a cell or two. Such a front can be pinned
# to the cells on every rung alike, and so their agreement shows nothing.
UNRESOLVED = 0.3


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each list has an entry for each component. `fields` have a row for each frame, and `totals` one for each time."""

    fields: list[Limit]  # On the given cells, or along an axis on the finest rung's if that has far fewer.
    totals: list[Limit]
    amounts: Array  # The largest integral of each component's magnitude.
    rtol: float  # The finest rung's.
    roughness: Array  # The finest rung's largest second difference, by frame and component.

    @property
    def peaks(self) -> Array:
        """The largest magnitude of each component."""
        return np.array([abs(limit.values).max(initial=0) for limit in self.fields])

    def is_unresolved(self, scales: Array) -> NDArray[np.bool_]:
        """By frame and component, given the size of each."""
        return self.roughness > UNRESOLVED * scales


def compare(survey: Survey, rungs: Sequence[Rung], is_frame: NDArray[np.bool_], last_is_raw: bool) -> Comparison:
    """Over the first times that the rungs hold. With `last_is_raw`, the result ends on the finest rung's own values."""
    finest = rungs[-1]
    count = len(finest.operator.components)
    held = [rung.states[: len(is_frame)].reshape(-1, count, *rung.resolution.cells) for rung in rungs]
    frames = [at_centres(rung.operator, states[is_frame]) for rung, states in zip(rungs, held, strict=True)]
    if not finest.resolution.cells:
        tolerances = [rung.resolution.rtol for rung in rungs]
        fields = [last_of([values[:, n] for values in frames], tolerances, _OF_POINTS) for n in range(count)]
        return Comparison(fields, [], np.zeros(count), finest.resolution.rtol, np.zeros((is_frame.sum(), count)))

    is_spectral = finest.operator.domain.is_spectral
    spacings = [math.prod(rung.resolution.cells) ** (-1 / survey.grid.ndim) for rung in rungs]
    is_staircase = survey.coefficients.is_curved
    orders = _spectral_orders(survey, rungs) if is_spectral else _OF_STAIRCASES if is_staircase else _OF_VOLUMES

    def limit_of(members: list[Array], may_extrapolate: bool) -> Limit:
        plain = last_of(members, spacings, orders)
        return extrapolated(members, spacings, plain) if may_extrapolate and not is_spectral else plain

    cells = cells_to_compare(survey, finest)
    fields = []
    for n in range(count):
        members = [
            on_cells(survey, r.operator, n, values[:, n], cells) for r, values in zip(rungs, frames, strict=True)
        ]
        limit = limit_of(members, not last_is_raw and not is_staircase)
        if finest.operator.components[n][0].is_nonnegative:
            is_empty = False if is_spectral else containing_cells(frames[-1][:, n], cells) == 0
            limit.values[(limit.values < 0) | is_empty] = 0
        limit.errors[:] += _error_of_displacement(survey, frames[-1][:, n])
        fields.append(limit)

    integrals = [rung.operator.integral(states) for rung, states in zip(rungs, held, strict=True)]
    totals = [limit_of([amounts[:, n] for amounts in integrals], not is_staircase) for n in range(count)]
    roughness = np.zeros((is_frame.sum(), count))
    for n in range(0 if is_spectral else count):
        roughness[:, n] = roughness_of(finest, n, frames[-1][:, n])
    amounts = finest.operator.integral(abs(held[-1])).max(axis=0)
    return Comparison(fields, totals, amounts, finest.resolution.rtol, roughness)


def on_cells(survey: Survey, operator: Operator, component: int, values: Array, cells: tuple[int, ...]) -> Array:
    """Values at the centres of other cells, by the interpolation that suits the operator."""
    domain = operator.domain
    for axis in range(-domain.ndim, 0):
        if domain.is_spectral:
            sine = is_sine(operator, component, axis)
            values = at_centres_by_waves(values, axis, cells[axis], domain.periodic[axis], sine)
        else:
            values = by_polynomials(values, axis, cells[axis], survey.everything.jumps[axis])
    return values


def order_of_decay(coarser: Rung, finer: Rung) -> float:
    """The power of the spacing as which the shortest waves fall from one spectral rung to the next."""
    before, after = coarser.tails[:, 1].max(), finer.tails[:, 1].max()
    axis = int(coarser.tails[:, 1].argmax())
    ratio = finer.resolution.cells[axis] / coarser.resolution.cells[axis]
    return math.log(before / after) / math.log(ratio) if before and after else math.inf


def _spectral_orders(survey: Survey, rungs: Sequence[Rung]) -> Orders:
    """Modes that fall as a power leave an error that is their sum, and so of one order less."""
    order = _HIGHEST_SPECTRAL_ORDER
    if len(rungs) > 1 and rungs[-1].tails[:, 1].max() > _NEGLIGIBLE_TAIL * survey.accuracy:
        order = min(max(1.0, *(order_of_decay(rung, rungs[-1]) - 1 for rung in rungs[:-1])), order)
    return Orders(assumed=order, highest=order, least_share=_LEAST_SPECTRAL_SHARE)


def cells_to_compare(survey: Survey, finest: Rung) -> tuple[int, ...]:
    """Given cells that are far finer than every rung's show nothing more. A sum of waves is judged as a whole."""
    own = finest.resolution.cells
    if finest.operator.domain.is_spectral or not own:
        return own
    return tuple(given if given <= 2 * n else n for given, n in zip(survey.grid.cells, own, strict=True))


def at_centres(operator: Operator, states: Array) -> Array:
    """With each vector moved from the faces, if it is held there. This changes the states that it is given."""
    for n, (field, axis) in enumerate(operator.components):
        if isinstance(field, VectorField) and operator.domain.is_staggered:
            states[:, n] = (states[:, n] + np.roll(states[:, n], 1, axis + 1)) / 2
    return states


def _error_of_displacement(survey: Survey, frames: Array) -> Array:
    """A coefficient's jump that misses the faces is moved to the nearest, perhaps by the same distance on every rung.

    That changes the solution by about the distance times its steepest slope.
    """
    errors = np.zeros(len(frames))
    for axis, jumps in enumerate(survey.coefficients.jumps, 1):
        cells = frames.shape[axis]
        if len(frames) and (moved := displacement(jumps, cells)):
            slopes = cells * abs(np.diff(frames, axis=axis)).reshape(len(frames), -1).max(axis=1)
            errors += 2 * moved * np.maximum(slopes, abs(frames).max())
    return errors


def roughness_of(rung: Rung, component: int, frames: Array) -> Array:
    """The largest second difference in each frame, but for those across coasts and jumps that the solution may keep."""
    survey = rung.course.survey
    found = np.zeros(len(frames))
    may_jump = not survey.diffuses[component]
    if survey.is_still[component] or (may_jump and survey.coefficients.is_curved):
        return found
    habitat = rung.operator.domain.habitat
    inside = frames if habitat is None else np.where(habitat, frames, np.nan)
    for axis, (cells, given) in enumerate(zip(rung.resolution.cells, survey.grid.cells, strict=True)):
        differences = np.moveaxis(abs(np.diff(inside, 2, axis + 1)), axis + 1, 0)
        faces = [round(jump * cells) for jump in survey.everything.jumps[axis]]
        faces += range(0, cells, cells // given) if survey.is_tied else []
        straddling = np.isin(np.arange(cells - 2), np.subtract.outer(faces, [1, 2])) & may_jump
        kept = np.nan_to_num(differences[~straddling])
        found = np.maximum(found, kept.max(axis=(0, *range(2, frames.ndim)), initial=0))
    return found
