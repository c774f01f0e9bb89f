"""First steady states: from what the user gave, or else from the equilibria of the reactions and the initial state."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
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

from .family import GridFamily
from .space import StateSpace
from .stability import reaction_rate
from .steady import Patterns

WEAKEST_MODE = 1e-2  # In a guess, a translation mode below this share of the largest is taken for noise.
PINNING_UPDATE = 0.02  # Short enough for Newton's method not to carry a pattern past the place that pins it.
RELAXATION_STEPS = 80
AIMED_CHANGE = 0.15  # In one of those steps, in units of the scale. A step that changes twice as much is refused.
FASTEST_GROWTH = 0.6  # A step's length is divided by at least this.
DAMPING_RANGE = (1e-6, 1e9)  # Times the reactions' rate. Below, a step is Newton's own; above, the state is stuck.


def place_of(family: GridFamily, given: Mapping[sp.Symbol, Any], p: float) -> Vector:
    """The place with these initial values, and without their noise."""
    quiet = {
        field: value.xreplace(dict.fromkeys(value.atoms(Noise), sp.S.Zero)) if isinstance(value, sp.Expr) else value
        for field, value in given.items()
    }
    return np.append(family.gathered(state_of(family.at(p), quiet)), p)


def equilibrium_guesses(family: GridFamily) -> list[Vector]:
    """The equilibria of the reactions across the range, with each landscape at its mean; the fullest first."""
    model = family.model
    if any(reaction.has(*AXES) for reaction in model.parsed.reactions.values()):
        return []
    field_numbers = np.array([model.fields.index(field) for field, _ in family.operator.components])[family.owners]
    guesses = []
    for p in stations(*family.span)[[2, 0, 4, 1, 3]].tolist():  # The middle, the ends, and then those between.
        values = {
            symbol: float(np.mean(value[family.habitat]) if np.ndim(value) else value)
            for symbol, value in family.at(p).values.items()
        }
        with suppress(KinegenError):  # Such as a total with no value, which open walls may make needless.
            balance = Balance(kinetics_of(model), values, held_totals(family.problem, values))
            guesses += [np.append(state[field_numbers], p) for state in census(balance, CENSUS_SECONDS).isolated]
    return sorted(guesses, key=lambda y: -np.count_nonzero(family.sizes(y[:-1])))


def plain_guesses(family: GridFamily, flat: bool) -> list[Vector]:
    """The initial state at three values of the parameter; also ones and zeros, if `flat` or if there is none."""
    guesses = []
    for p in stations(*family.span)[::2].tolist():
        try:
            guesses.append(place_of(family, family.problem.initial, p))
            needs_flat = flat
        except KinegenError:
            needs_flat = True
        if needs_flat:
            guesses += [np.append(level * family.is_scalar[family.owners], p) for level in (1.0, 0.0)]
    return guesses


def steady_near(space: StateSpace, guess: Vector, relax: bool = True) -> Patterns | None:
    """The system whose reference is a steady state with no negative density, at the guess's parameter.

    With `relax`, a guess from which Newton's method fails is first moved forward in time.
    """
    system = _solved(space, guess)
    if system is None and relax:
        return _solved(space, _relaxed(space, guess))
    return system


def _solved(space: StateSpace, guess: Vector) -> Patterns | None:
    """A pattern is held where it is. If that takes a force, the grid may pin it a little further on."""
    row = last_axis(len(guess))
    system = Patterns(space, guess, least=WEAKEST_MODE)
    y = correct_rough_guess(system, guess, row)
    count = None
    if y is not None and system.drifts(y):
        count = 0
        y = correct_rough_guess(Patterns(space, y, count=0), y, row, max_length=PINNING_UPDATE)
    return Patterns(space, y, count=count) if y is not None and space.admits(y) else None


def _relaxed(space: StateSpace, y: Vector) -> Vector:
    """The state after steps of backward Euler, which lengthen as it comes to rest.

    This is pseudo-transient continuation (Kelley and Keyes, SIAM Journal on Numerical Analysis 35, 1998).
    """
    family = space.family
    row = last_axis(len(y))
    rate = reaction_rate(family.jacobian(y, space.units(y)), family.owners)
    least, most = DAMPING_RANGE
    damping = rate  # The reciprocal of the time step.
    for _ in range(RELAXATION_STEPS):
        linear = Patterns(space, y, count=0).linearise(y, row, damping)
        if linear is None or not least * rate < damping < most * rate:
            break
        update = linear.update()
        change = length(update, space.scale(y))
        if change < 2 * AIMED_CHANGE and space.admits(y - update):
            y = y - update
            damping *= max(FASTEST_GROWTH, change / AIMED_CHANGE)
        else:
            damping *= 4
    return y
