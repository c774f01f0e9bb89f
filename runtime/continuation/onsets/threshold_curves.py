"""The curves in a plane of two parameters along which a uniform state changes stability."""

from __future__ import annotations

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from numbers import Integral
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.model import Model
from kinegen.runtime.io.display import html_table, state_text
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.problem.ranges import Vary
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.stability.equilibria import named_state
from kinegen.runtime.stability.family import family_of
from kinegen.runtime.stability.growth import leading, sharpened, uniform_wave
from kinegen.runtime.stability.lattice import Edge, Lattice, Mark
from kinegen.runtime.stability.linear import Linearisation
from kinegen.runtime.stability.path import Lost

from .threshold import NAMES


@dataclass(frozen=True, eq=False)
class ThresholdCurve:
    """Points in order along a curve. `primary` is true where it bounds the stable region."""

    kind: str
    parameters: dict[str, Array]
    wavenumber: Array
    frequency: Array
    primary: Array


@dataclass(frozen=True, eq=False)
class TuringHopf:
    """A point where a uniform oscillation of this frequency and a pattern of this wavenumber set in together."""

    parameters: dict[str, float]
    state: dict[str, float]
    wavenumber: float
    frequency: float
    kind: str = "turing-hopf"


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdCurves:
    ranges: dict[str, tuple[float, float]]
    curves: tuple[ThresholdCurve, ...]
    points: tuple[TuringHopf, ...]
    notes: tuple[str, ...]
    _stable: Array

    def _rows(self) -> list[list[str]]:
        def end(curve: ThresholdCurve, i: int) -> str:
            return state_text({name: values[i] for name, values in curve.parameters.items()}, 4)

        curves = [[f"{NAMES[c.kind]} curve", f"from ({end(c, 0)}) to ({end(c, -1)})"] for c in self.curves]
        return curves + [
            [
                "Turing-Hopf point",
                f"at {state_text(p.parameters, 9)}, wavenumber {p.wavenumber:.6g}, frequency {p.frequency:.6g}",
            ]
            for p in self.points
        ]

    def __repr__(self) -> str:
        return "\n".join([*(f"{what[0].upper()}{what[1:]} {where}." for what, where in self._rows()), *self.notes])

    def _repr_html_(self) -> str:
        return html_table(["what", "where"], self._rows(), self.notes)


def threshold_curves(
    model: Model | str | os.PathLike[str],
    vary: Mapping[Any, tuple[float, float]],
    at: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    scenario: str | None = None,
    initial: Any = None,
    points: int = 24,
) -> ThresholdCurves:
    """The Hopf, Turing, wave and uniform steady thresholds of one state, over all wavenumbers.

    Each curve is solved for where it crosses a lattice of `points` by `points` values, so one that fits between
    neighbouring values is missed.
    """
    wanted = Vary(
        vary, (2,), 'Give the ranges of two parameters, as in {"a": (1, 4), "b": (2, 9)}. For one, use threshold.'
    )
    family = family_of(pose(model, scenario, parameters=parameters, initial=initial, state=at, vary=wanted))
    if not isinstance(points, Integral) or not 4 <= points <= 500:
        raise KinegenError(f"points is a whole number from 4 to 500; it was given {points!r}.")
    try:
        lattice = Lattice(family, int(points))
    except Lost:
        raise KinegenError(
            "The state could not be followed into these ranges. Give one inside them, with at."
        ) from None
    for linear in lattice.linear.values():
        linear.require_drift_along_x()
    marks = lattice.marks()
    chains = [chain for kind in NAMES for chain in _chains(lattice, marks, kind)]
    hopfs, turings = ([chain for chain in chains if chain[0].wave.kind == kind] for kind in ("hopf", "turing"))
    meetings = [point for hopf, turing in product(hopfs, turings) for point in _meetings(lattice, hopf, turing)]
    ranges = {symbol.name: ends for symbol, ends in family.ranges.items()}
    curves = tuple(_curve(list(ranges), chain) for chain in chains)
    stable = [lattice.place(node) for node, linear in lattice.linear.items() if max(lattice.rivals.signs(linear)) < 0]
    return ThresholdCurves(ranges, curves, tuple(meetings), tuple(_notes(lattice, bool(curves))), np.array(stable))


def _notes(lattice: Lattice, found: bool) -> Iterator[str]:
    if not found:
        signs = {max(lattice.rivals.signs(linear)) for linear in lattice.linear.values()}
        word = "unstable" if 1 in signs else "stable" if -1 in signs else "neutral"
        yield f"There is no threshold in these ranges: the state is {word} throughout."
    if (share := len(lattice.linear) / lattice.points**2) < 1:
        yield f"The state could be followed over {math.floor(100 * share)}% of the plane."


def _curve(names: list[str], chain: list[Mark]) -> ThresholdCurve:
    places = dict(zip(names, np.array([mark.place for mark in chain]).T, strict=True))
    wavenumbers = np.array([m.wave.wavenumber if m.wave.limit is None else m.wave.limit for m in chain])
    frequencies = np.array([mark.wave.frequency for mark in chain])
    return ThresholdCurve(chain[0].wave.kind, places, wavenumbers, frequencies, np.array([m.primary for m in chain]))


def _chains(lattice: Lattice, marks: dict[Edge, list[Mark]], kind: str) -> Iterator[list[Mark]]:
    """Join the marks of one kind that share a cell, nearest first, and string the links into curves."""
    flat = [(edge, mark) for edge, found in marks.items() for mark in found if mark.wave.kind == kind]
    cells = defaultdict(list)
    for number, ((low, high), _) in enumerate(flat):
        cells[low].append(number)
        cells[low[0] - (high[0] == low[0]), low[1] - (high[1] == low[1])].append(number)
    spots = np.array([lattice.coordinates(mark.place) for _, mark in flat])
    links: dict[int, list[int]] = {number: [] for number in range(len(flat))}
    for members in cells.values():
        taken: Counter[int] = Counter()
        for a, b in sorted(combinations(members, 2), key=lambda pair: math.dist(*spots[list(pair)])):
            if not (taken[a] or taken[b]) and flat[a][0] != flat[b][0]:
                taken.update((a, b))
                links[a].append(b)
                links[b].append(a)
    while links:
        chain = [min(links, key=lambda n: (len(links[n]), flat[n][1].place))]
        while onward := links.pop(chain[-1], []):
            chain.append(onward[0])
            links.get(onward[0], [chain[-2]]).remove(chain[-2])
        distinct = [chain[0], *(b for a, b in pairwise(chain) if math.dist(spots[a], spots[b]) > 1e-9)]
        yield [flat[number][1] for number in distinct]


def _meetings(lattice: Lattice, hopf: list[Mark], turing: list[Mark]) -> Iterator[TuringHopf]:
    """Where two curves cross or nearly do. Each such point is added to both."""
    found: list[Array] = []
    first, second = (np.array([lattice.coordinates(mark.place) for mark in chain]) for chain in (hopf, turing))
    gaps = np.linalg.norm(first[:, None] - second, axis=-1)
    nearest = gaps.min(axis=1)
    flips = [i for i, (a, b) in enumerate(pairwise(hopf)) if a.primary != b.primary]
    padded = np.concatenate([[np.inf], nearest, [np.inf]])
    dips = np.flatnonzero((nearest <= padded[:-2]) & (nearest <= padded[2:]) & (nearest < 2))
    for start in [hopf[i] for i in (*flips, *dips)]:
        linear = _both_neutral(lattice, start)
        if linear is None:
            continue
        place = tuple(linear.balance.values[symbol] for symbol in lattice.family.ranges)
        spot = lattice.coordinates(place)
        if not lattice.family.holds(place) or any(math.dist(spot, other) < 1e-4 for other in found):
            continue
        if np.linalg.norm(second - spot, axis=1).min() > 2 or np.linalg.norm(first - spot, axis=1).min() > 2:
            continue
        found.append(spot)
        uniform, pattern = uniform_wave(linear), leading(lattice.rivals.stationary(linear))
        pattern = sharpened(linear, pattern) if pattern.limit is None else pattern
        primary = leading(lattice.rivals.travelling(linear)).sign <= 0
        for chain, wave in ((hopf, uniform), (turing, pattern)):
            _insert(lattice, chain, Mark(place, wave, linear.state, primary))
        names = dict(zip((symbol.name for symbol in lattice.family.ranges), place, strict=True))
        wavenumber = pattern.wavenumber if pattern.limit is None else pattern.limit
        yield TuringHopf(names, named_state(linear.model, linear.state), wavenumber, uniform.frequency)


def _insert(lattice: Lattice, chain: list[Mark], mark: Mark) -> None:
    """At the place in the chain where it adds least length."""
    spot, spots = lattice.coordinates(mark.place), [lattice.coordinates(m.place) for m in chain]
    detours = [math.dist(a, spot) + math.dist(spot, b) - math.dist(a, b) for a, b in pairwise(spots)]
    chain.insert(int(np.argmin([math.dist(spots[0], spot), *detours, math.dist(spots[-1], spot)])), mark)


def _both_neutral(lattice: Lattice, start: Mark) -> Linearisation | None:
    """Newton's method on the two growth rates."""
    family, place, state = lattice.family, np.array(start.place), start.state
    widths = np.array([np.gradient(axis)[abs(axis - p).argmin()] for axis, p in zip(lattice.axes, place, strict=True)])

    def rates(there: Array) -> tuple[Linearisation, Array]:
        path = family.path(start.place, state, tuple(there), 1e-3)
        if path.ending:
            raise Lost
        linear = path.linear(path.positions[-1])
        return linear, np.array([uniform_wave(linear).growth, leading(lattice.rivals.stationary(linear)).growth])

    try:
        for _ in range(20):
            linear, here = rates(place)
            slopes = np.array([(rates(place + 1e-5 * shift)[1] - here) / 1e-5 for shift in np.diag(widths)]).T
            step = np.linalg.solve(slopes, -here)
            place = place + widths * step / max(1, abs(step).max())
            if abs(step).max() < 1e-7:
                return rates(place)[0] if uniform_wave(linear).frequency else None
    except (Lost, KinegenError, np.linalg.LinAlgError):
        pass
    return None
