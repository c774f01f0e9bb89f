"""Find a front in each frame of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from kinegen.runtime.numerics.arrays import Array

from .frames import Frames

LEAST_FRAMES = 8  # Enough to measure a speed in three windows.
_LEAST_CELLS = 8  # Enough for a front and some room ahead of it.
_TOE = 0.01  # The share of its height at which a front is taken to begin.
_ROOM = 1.5  # The room that is needed ahead of the toe, as a multiple of its distance from the front's middle.
_FAINT = 1e-4  # A front that is lower than this share of the run's highest has faded, or not yet formed.
_REFINEMENTS = 4  # Of a crossing, from a straight line to a cubic. Each gains a digit or more on a resolved front.


@dataclass(frozen=True, eq=False)
class Track:
    """The positions of one front. `distances` rise in its `direction`. `frames` are those in which it has room ahead.

    `decay` is the rate at which its far edge falls off in the last of them, and `width` its height over its slope.
    `far_cell` is the cell at the wall ahead.
    """

    axis: int
    direction: int
    frames: Array
    distances: Array
    decay: float
    width: float
    far_cell: int

    @property
    def advance(self) -> float:
        """The distance covered over the later half of its frames."""
        return float(self.distances[-1] - self.distances[len(self.distances) // 2])


def tracks(frames: Frames, axis: int, level: float | None) -> list[Track]:
    """Track the outermost front as seen from each end of the axis, against the state at that end.

    It is marked by `level`, or else by half its height. An end from which no front is seen for long enough gives none.
    """
    centres = frames.centres[axis]
    if len(centres) < _LEAST_CELLS or len(frames.times) < LEAST_FRAMES:
        return []
    envelopes = np.array([_envelope(frames[n], axis) for n in range(len(frames.times))])
    cells = np.flatnonzero(np.isfinite(envelopes[0, 0]))
    if frames.periodic[axis]:
        cells = _cut_open(envelopes[0][:, cells], cells)
    laps = np.append(0, np.cumsum(np.diff(cells) < 0))  # Past the end of a ring, places go on rising.
    places = centres[0] + (centres[1] - centres[0]) * (cells + len(centres) * laps)

    found = []
    for direction in (1, -1):
        ordered = cells[::direction]
        track = _track(
            envelopes[..., ordered], direction * places[::direction], level, axis, direction, int(ordered[-1])
        )
        if track is not None:
            found.append(track)
    return found


def _envelope(frame: Array, axis: int) -> tuple[Array, Array]:
    """The least and the greatest value in the habitat, for each cell along the axis."""
    rows = np.moveaxis(frame, axis, 0).reshape(frame.shape[axis], -1)
    return np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)


def _cut_open(first: Array, cells: Array) -> Array:
    """Cut a ring in the middle of the longest stretch that the first frame leaves undisturbed."""
    departures = abs(first - np.median(first)).max(axis=0)
    disturbed = np.flatnonzero(departures >= departures.max() / 2)
    gaps = np.diff(disturbed, append=disturbed[0] + len(cells))
    return np.roll(cells, -int(disturbed[gaps.argmax()] + gaps.max() // 2))


def _track(
    envelopes: Array, places: Array, level: float | None, axis: int, direction: int, far_cell: int
) -> Track | None:
    """`envelopes` is indexed by frame, least or greatest, and cell. The cells run towards the wall ahead."""
    ahead = envelopes[:, :, -1].mean(axis=1)
    differences = envelopes - ahead[:, None, None]
    if level is None:
        departures = abs(differences).max(axis=1)
    else:
        departures = (np.sign(level - ahead)[:, None, None] * differences).max(axis=1)
    heights = departures.max(axis=1)
    has_room = np.array([_has_room(profile, places) for profile in departures])
    usable = _longest_stretch(has_room & (heights > _FAINT * heights.max()))
    if len(usable) < LEAST_FRAMES:
        return None

    # By default a fixed height, which the crest clears even if it rises and falls.
    lowest_late_height = heights[usable[len(usable) // 2 :]].min()
    marks = np.full(len(ahead), lowest_late_height / 2) if level is None else abs(level - ahead)
    distances = np.array([_crossing(profile, places, mark) for profile, mark in zip(departures, marks, strict=True)])
    usable = _longest_stretch(np.isfinite(distances) & np.isin(np.arange(len(ahead)), usable))
    if len(usable) < LEAST_FRAMES:
        return None

    decay, width = _decay_and_width(departures[usable[-1]], places, marks[usable[-1]])
    return Track(axis, direction, usable, distances[usable], decay, width, far_cell)


def _decay_and_width(departures: Array, places: Array, mark: float) -> tuple[float, float]:
    """The decay is taken over one decade of the far edge. From the mark to half of it is a quarter of the height."""
    near = _crossing(departures, places, 1e-2 * mark)
    far = _crossing(departures, places, 1e-3 * mark)
    decay = math.log(10) / (far - near) if far > near else math.nan
    quarter_width = _crossing(departures, places, mark / 2) - _crossing(departures, places, mark)
    return decay, 4 * quarter_width


def _has_room(departures: Array, places: Array) -> bool:
    """A wall flattens what nears it, so the toe must be further from the wall than from the front."""
    middle = _crossing(departures, places, departures.max() / 2)
    toe = _crossing(departures, places, _TOE * departures.max())
    return bool(toe + _ROOM * (toe - middle) < places[-3])


def _crossing(departures: Array, places: Array, mark: float) -> float:
    """The outermost place at which a profile falls through the mark, or NaN.

    The cubic through four cells keeps the grid from showing in the front's motion. It is used where they fall steadily.
    """
    above = np.flatnonzero(departures > mark)
    if len(above) == 0 or above[-1] == len(places) - 1:
        return math.nan
    i = above[-1]
    a, b, c, d = departures[np.clip(np.arange(i - 1, i + 3), 0, len(places) - 1)]
    share = (b - mark) / (b - c)
    if a > b and c > d:
        for _ in range(_REFINEMENTS):
            # The cubic less the straight line, by Everett's formula in the two second differences.
            bulge = share * (share - 1) * ((a - 2 * b + c) * (2 - share) + (b - 2 * c + d) * (1 + share)) / 6
            share = min(1, max(0, (b + bulge - mark) / (b - c)))
    return float(places[i] + share * (places[i + 1] - places[i]))


def _longest_stretch(flags: Array) -> Array:
    """The indices of the longest unbroken stretch of true flags."""
    stretches = [list(members) for flag, members in groupby(range(len(flags)), lambda n: flags[n]) if flag]
    return np.array(max(stretches, key=len, default=[]), int)
