"""First steady states: from what the user gave, or else from the equilibria of the reactions and the scenario."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.operators import AXES, Noise
from kinegen.runtime.continuation.core.corrector import correct_rough_guess, last_axis
from kinegen.runtime.continuation.core.ranges import stations
from kinegen.runtime.continuation.equilibria.reduction import CENSUS_SECONDS
from kinegen.runtime.numerics.arrays import Vector, length
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.totals import held_totals
from kinegen.runtime.stability.balance import Balance
from kinegen.runtime.stability.census import census
from kinegen.runtime.stability.start import state_of

from .problem import Problem
from .stability import pace_of
from .steady import Patterns, Setting
from .symmetry import Symmetry
from .totals import conserved

Initial = Mapping[sp.Symbol, Any]


def place_of(problem: Problem, given: Initial, p: float) -> Vector:
    """Noise is left out, so that a conserved total is its expected value and not that of one draw."""
    quiet = {
        field: value.xreplace(dict.fromkeys(value.atoms(Noise), sp.S.Zero)) if isinstance(value, sp.Expr) else value
        for field, value in given.items()
    }
    return np.append(problem.gathered(state_of(problem.at(p), quiet)), p)


def equilibrium_guesses(problem: Problem) -> list[Vector]:
    """The equilibria of the reactions across the range, with each landscape at its mean; the fullest first."""
    model, guesses = problem.model, []
    if any(reaction.has(*AXES) for reaction in model.parsed.reactions.values()):
        return []
    owners = np.array([model.fields.index(f) for f, _ in problem.base.components])[problem.owners]
    for p in stations(*problem.span)[[2, 0, 4, 1, 3]].tolist():
        values = {s: float(np.mean(v[problem.habitat]) if np.ndim(v) else v) for s, v in problem.at(p).values.items()}
        with suppress(KinegenError):  # Such as a total with no value, which open walls may make needless.
            totals = held_totals(problem.posed, values)
            states = census(Balance(kinetics_of(model), values, totals), CENSUS_SECONDS).isolated
            guesses += [np.append(state[owners], p) for state in states]
    return sorted(guesses, key=lambda y: -np.count_nonzero(problem.sizes(y[:-1])))


def plain_guesses(problem: Problem, initial: Initial, flat: bool) -> list[Vector]:
    """The initial state at three values of the parameter; also ones and zeros, if `flat` or if there is none."""
    guesses: list[Vector] = []
    for p in stations(*problem.span)[[0, 2, 4]].tolist():
        known = len(guesses)
        with suppress(KinegenError):
            guesses.append(place_of(problem, initial, p))
        if flat or len(guesses) == known:
            guesses += [np.append(level * problem.is_scalar[problem.owners], p) for level in (1.0, 0.0)]
    return guesses


def floors_of(problem: Problem, places: list[Vector]) -> Vector:
    """Half of each component's usual size. One that is zero everywhere takes the others'."""
    sizes = np.array([problem.sizes(y[:-1]) for y in places])
    seen = [column[column > 1e-30 + 1e-13 * sizes.max(axis=1)] for column in sizes.T]
    floors = np.array([np.median(column) / 2 if len(column) else 0.0 for column in seen])
    return np.where(floors > 0, floors, np.median(floors[floors > 0]) if floors.any() else 1.0)


def setting_of(problem: Problem, places: list[Vector], initial: Initial) -> Setting:
    """Totals are held at their values in `initial`, which may depend on the parameter."""
    floors = floors_of(problem, places)
    totals = conserved(problem, 2 * floors)
    if totals.pivots:
        weighed = {problem.base.components[n][0] for n in np.unique(problem.owners[totals.weights.any(axis=1)])}
        if missing := [
            f.name for f in problem.model.fields if f in weighed - {*initial, *problem.model.parsed.vectors}
        ]:
            raise KinegenError(
                f"The mean of {totals.names[0]} is conserved, so the steady states depend on it. Give a value for "
                f"{missing[0]} with start= or initial= (--start)."
            )
        given = {**dict.fromkeys(problem.model.fields, 0), **{f: v for f, v in initial.items() if f in weighed}}
        fixed = place_of(problem, given, problem.values[problem.symbol])[:-1] @ totals.weights
        moves = any(isinstance(value, sp.Basic) and value.has(problem.symbol) for value in given.values())

        def levels(p: float) -> Vector:
            try:
                return place_of(problem, given, p)[:-1] @ totals.weights if moves else fixed
            except KinegenError:  # A trial step has left the values for which the initial state is valid.
                return fixed * np.nan

        totals = replace(totals, levels=levels)
    return Setting(problem, Symmetry(problem, 2 * floors), totals, floors)


def steady_near(setting: Setting, guess: Vector, relax: bool = True) -> Patterns | None:
    """The system whose reference is a steady state with no negative density, at the guess's parameter."""
    return _rested(setting, guess) or (_rested(setting, _relaxed(setting, guess)) if relax else None)


def _rested(setting: Setting, guess: Vector) -> Patterns | None:
    """A pattern is held where it is. If that takes a force, the grid may pin it a little further on."""
    row, system = last_axis(len(guess)), Patterns(setting, guess, least=1e-2)
    y = correct_rough_guess(system, guess, row)
    if y is not None and system.drifts(y):
        pinned = correct_rough_guess(Patterns(setting, y, count=0), y, row, max_length=0.02)
        return Patterns(setting, pinned, count=0) if pinned is not None and setting.admits(pinned) else None
    return Patterns(setting, y) if y is not None and setting.admits(y) else None


def _relaxed(setting: Setting, y: Vector) -> Vector:
    """Steps of backward Euler, which lengthen as the state comes to rest."""
    problem, row = setting.problem, last_axis(len(y))
    damping = pace = pace_of(problem.jacobian(y, setting.units(y)), problem.owners)
    for _ in range(80):
        linear = Patterns(setting, y, count=0).linearise(y, row, damping)
        if linear is None or not 1e-6 * pace < damping < 1e9 * pace:
            break
        update = linear.solve(np.append(linear.residual, 0.0))
        size = length(update, setting.scale(y))
        if size < 0.3 and setting.admits(y - update):
            y, damping = y - update, damping * max(0.6, size / 0.15)
        else:
            damping *= 4
    return y
