"""Find a front in each frame of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from kinegen.runtime.numerics.arrays import Array

from .frames import Frames

LEAST_FRAMES = 8
_TOE = 0.01  # The share of its height at which a front is taken to begin.


@dataclass(frozen=True, eq=False)
class Track:
    """`distances` rise in the front's `direction`. `frames` are those in which it has room ahead.

    `decay` is the rate at which its far edge falls off in the last of them, and `width` its height over its slope.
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
        """Over the later half of its frames."""
        return float(self.distances[-1] - self.distances[len(self.distances) // 2])


def tracks(frames: Frames, axis: int, level: float | None) -> list[Track]:
    """The outermost front as seen from each end of the axis, against the state at that end."""
    cells = len(frames.centres[axis])
    if cells < 8 or len(frames.times) < LEAST_FRAMES:
        return []
    sheets = (np.moveaxis(frames[n], axis, 0).reshape(cells, -1) for n in range(len(frames.times)))
    bands = np.array([(np.fmin.reduce(sheet, axis=1), np.fmax.reduce(sheet, axis=1)) for sheet in sheets])
    order = np.flatnonzero(np.isfinite(bands[0, 0]))
    if frames.periodic[axis]:
        order = _cut_open(bands[0][:, order], order)
    width = frames.centres[axis][1] - frames.centres[axis][0]
    places = frames.centres[axis][0] + width * (order + cells * np.append(0, np.cumsum(np.diff(order) < 0)))
    found = (_track(bands[..., order[::d]], d * places[::d], level, axis, d, int(order[::d][-1])) for d in (1, -1))
    return [track for track in found if track]


def _cut_open(first: Array, order: Array) -> Array:
    """Cut a ring in the middle of the longest stretch that the first frame leaves undisturbed."""
    departures = abs(first - np.median(first)).max(axis=0)
    disturbed = np.flatnonzero(departures >= departures.max() / 2)
    gaps = np.diff(disturbed, append=disturbed[0] + len(order))
    return np.roll(order, -int(disturbed[gaps.argmax()] + gaps.max() // 2))


def _track(bands: Array, places: Array, level: float | None, axis: int, direction: int, far: int) -> Track | None:
    """`bands` holds the least and greatest value across the axis, by frame and cell."""
    ahead = bands[:, :, -1].mean(axis=1)
    if level is None:
        departures = abs(bands - ahead[:, None, None]).max(axis=1)
    else:
        departures = (np.sign(level - ahead)[:, None, None] * (bands - ahead[:, None, None])).max(axis=1)
    heights = departures.max(axis=1)
    clear = _longest([_has_room(d, places) for d in departures] & (heights > 1e-4 * heights.max()))
    if len(clear) < LEAST_FRAMES:
        return None
    # A fixed height, which the crest clears even if it rises and falls.
    marks = np.full(len(ahead), heights[clear[len(clear) // 2 :]].min() / 2) if level is None else abs(level - ahead)
    distances = np.array([_crossing(d, places, mark) for d, mark in zip(departures, marks, strict=True)])
    clear = _longest(np.isfinite(distances) & np.isin(np.arange(len(ahead)), clear))
    if len(clear) < LEAST_FRAMES:
        return None
    last, mark = departures[clear[-1]], marks[clear[-1]]
    foot, crest, near, distant = (_crossing(last, places, share * mark) for share in (0.5, 1, 1e-2, 1e-3))
    decay = math.log(10) / (distant - near) if distant > near else math.nan
    return Track(axis, direction, clear, distances[clear], decay, 4 * (foot - crest), far)


def _has_room(departures: Array, places: Array) -> bool:
    """A wall flattens what nears it, so the toe must be further from the wall than from the front."""
    middle, toe = (_crossing(departures, places, share * departures.max()) for share in (0.5, _TOE))
    return bool(toe + 1.5 * (toe - middle) < places[-3])


def _crossing(departures: Array, places: Array, mark: float) -> float:
    """The outermost, by the cubic through four cells, which keeps the grid from showing in the front's motion."""
    above = np.flatnonzero(departures > mark)
    if not len(above) or (i := above[-1]) == len(places) - 1:
        return math.nan
    a, b, c, d = departures[np.clip(np.arange(i - 1, i + 3), 0, len(places) - 1)]
    share = (b - mark) / (b - c)
    if a > b and c > d:
        for _ in range(4):
            bend = share * (share - 1) * ((a - 2 * b + c) * (2 - share) + (b - 2 * c + d) * (1 + share)) / 6
            share = min(1, max(0, (b + bend - mark) / (b - c)))
    return float(places[i] + share * (places[i + 1] - places[i]))


def _longest(flags: Array) -> Array:
    spells = [list(members) for flag, members in groupby(range(len(flags)), lambda n: flags[n]) if flag]
    return np.array(max(spells, key=len, default=[]), int)
