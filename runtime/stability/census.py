"""List the zeros of the kinetics: by elimination where that can be done, and otherwise by search."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kinegen.codegen.discretise.absence import limits_when_absent
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.deadline import Deadline, OutOfTime
from kinegen.runtime.numerics.polynomials.equations import NotAlgebraic, PolynomialSystem, systems
from kinegen.runtime.numerics.polynomials.faces import Point, real_solutions

from .balance import Balance
from .continuum import classify
from .search import MAX_FOUND, distinct, search

SEARCH_SHARE = 0.2  # Of the time limit; elimination has the rest.
LEAST_SEARCH_SECONDS = 2
GLANCE_SECONDS = 0.08


@dataclass(frozen=True)
class Census:
    """Equilibria, one to a row: the `isolated` ones, and samples of any `continuum`.

    `doubt` says why isolated states may be missing, and is None if the list is proved complete.
    """

    isolated: Array
    continuum: Array
    doubt: str | None = None


def census(balance: Balance, seconds: float, glance: bool = False) -> Census:
    """The equilibria with no negative density, found within about so many seconds.

    Exact elimination proves its list complete. Where it cannot finish, a search adds to what it found: with
    `glance`, only a brief one.
    """
    points, doubt = _eliminate(balance, (1 - SEARCH_SHARE) * seconds)
    states = np.array(sorted(points)).reshape(-1, len(balance.kinetics.is_density))
    if doubt is None:
        return Census(states, states[:0])
    found = search(balance, GLANCE_SECONDS if glance else max(SEARCH_SHARE * seconds, LEAST_SEARCH_SECONDS))
    isolated, continuum, rounded = classify(balance, distinct(balance, states, found))
    if len(rounded):
        doubt += ", and in places the rates are too near zero for rounding to show whether they vanish"
    elif len(found) >= MAX_FOUND and not len(continuum):
        doubt += f", and the search stopped after finding {len(found)}"
    return Census(isolated, continuum, doubt)


def _eliminate(balance: Balance, seconds: float) -> tuple[set[Point], str | None]:
    """The isolated solutions that elimination finds, and the reason if there may be others."""
    fields = balance.kinetics.model.fields
    points: set[Point] = set()
    doubt = None
    deadline = Deadline(seconds)
    try:
        for system in _systems(balance, deadline):
            for point in real_solutions(system, len(fields), deadline):
                if point is None:
                    doubt = "the equations have infinitely many complex solutions"
                elif np.isfinite(point).all():
                    points.add(point)
    except NotAlgebraic as error:
        doubt = f"the kinetics hold {_as_written(balance, error)}, which elimination cannot treat"
    except OutOfTime:
        doubt = f"elimination could not finish within its time limit ({seconds:.3g} s; time_limit raises it)"
    return points, doubt


def _systems(balance: Balance, deadline: Deadline) -> Iterator[PolynomialSystem]:
    """The systems for the states at which the rates are defined, and then for those at which they are limits."""
    parsed = balance.kinetics.model.parsed
    fields = balance.kinetics.model.fields
    # The equation that a total makes redundant stays, as it can show a face to be empty or hold a pole. But if
    # the total holds only within rounding, that equation contradicts the rest.
    dropped = [fields[total.pivot] for total in balance.totals if not total.exact]
    reactions = [rate for field, rate in parsed.exact_reactions.items() if field not in dropped]
    totals = [total.equation(fields) for total in balance.totals]
    yield from systems([*reactions, *totals], fields, balance.values, deadline)
    for absent, limits in limits_when_absent(reactions, parsed.densities):
        yield from systems([*sorted(absent, key=str), *limits, *totals], fields, balance.values, deadline)


def _as_written(balance: Balance, error: NotAlgebraic) -> object:
    """The part that elimination cannot treat, in the user's own spelling and not as it was rewritten."""
    model = balance.kinetics.model
    written = list(model.parsed.written_reactions.values())
    try:
        next(systems(written, model.fields, balance.values, Deadline(LEAST_SEARCH_SECONDS)), None)
    except NotAlgebraic as original:
        return original.args[0]
    except OutOfTime:
        pass
    return error.args[0]
