"""List the zeros of the kinetics: by elimination where that can be done, and otherwise by search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy as sp

from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.deadline import Deadline, OutOfTime
from kinegen.runtime.numerics.polynomials.constants import as_fraction
from kinegen.runtime.numerics.polynomials.equations import NotAlgebraic, systems
from kinegen.runtime.numerics.polynomials.faces import Point, real_solutions

from .balance import Balance
from .continuum import sorted_out
from .search import MAX_FOUND, distinct, search

SEARCH_SHARE = 0.2


@dataclass(frozen=True)
class Census:
    """`doubt` says why isolated states may be missing. `continuum` holds samples of those that are not isolated."""

    isolated: Array
    continuum: Array
    doubt: str | None = None


def census(balance: Balance, seconds: float) -> Census:
    points, doubt = _eliminate(balance, (1 - SEARCH_SHARE) * seconds)
    states = np.array(sorted(points)).reshape(-1, len(balance.kinetics.is_density))
    if doubt is None:
        return Census(states, states[:0])
    found = search(balance, Deadline(max(SEARCH_SHARE * seconds, 2)))
    isolated, joined, rounded = sorted_out(balance, distinct(balance, states, found))
    if len(rounded):
        doubt += ", and in places the rates are too near zero for rounding to show whether they vanish"
    elif len(found) >= MAX_FOUND and not len(joined):
        doubt += f", and the search stopped after finding {len(found)}"
    return Census(isolated, joined, doubt)


def _eliminate(balance: Balance, seconds: float) -> tuple[set[Point], str | None]:
    fields = balance.kinetics.model.fields
    equations = list(balance.kinetics.reactions)
    for total in balance.totals:
        # The equation that a total makes redundant stays, as it can show a face to be empty or hold a pole.
        weighted = sp.Add(*(sp.Rational(w) * field for w, field in zip(total.weights, fields, strict=True)))
        equations.append(weighted - sp.Rational(as_fraction(total.value)))
    points: set[Point] = set()
    doubt = None
    deadline = Deadline(seconds)
    try:
        for system in systems(equations, fields, balance.values, deadline):
            for point in real_solutions(system, len(fields), deadline):
                if point is None:
                    doubt = "the equations have infinitely many complex solutions"
                elif np.isfinite(point).all():
                    points.add(point)
    except NotAlgebraic as error:
        doubt = f"the kinetics hold {error.args[0]}, which elimination cannot treat"
    except OutOfTime:
        doubt = f"elimination could not finish within its time limit ({seconds:.3g} s; time_limit raises it)"
    return points, doubt
