"""The equilibria of a model as some of its parameters vary, and the one from which to start."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.parameters import Values
from kinegen.codegen.model import Model
from kinegen.runtime.io.display import state_text
from kinegen.runtime.numerics.arrays import Array, nonzero_scales
from kinegen.runtime.operators.kinetics import kinetics_of
from kinegen.runtime.problem.problem import Problem
from kinegen.runtime.problem.totals import Total, conserved_totals, held_totals

from .balance import Balance
from .dispersion import ROUNDED, imbalance
from .equilibria import NoSingleState, coexistence, named_state
from .path import Path

Place = tuple[float, ...]
"""A value for each parameter that varies."""


@dataclass(frozen=True, eq=False)
class Family:
    """`conserves` counts the totals that are conserved throughout the ranges, rather than at special values."""

    model: Model
    ranges: dict[sp.Symbol, tuple[float, float]]
    values: Values
    problem: Problem
    given: Array | None
    conserves: int

    def values_at(self, place: Place) -> Values:
        return {**self.values, **dict(zip(self.ranges, map(float, place), strict=True))}

    def holds(self, place: Place) -> bool:
        return all(min(ends) <= value <= max(ends) for value, ends in zip(place, self.ranges.values(), strict=True))

    def balance(self, place: Place) -> Balance:
        values = self.values_at(place)
        return Balance(kinetics_of(self.model), values, self._totals(values) if self._fixed is None else self._fixed)

    @cached_property
    def _fixed(self) -> tuple[Total, ...] | None:
        """The totals, if they do not depend on the parameters that vary."""
        if not self.conserves:
            return ()
        first, second = (self._totals({**self.values, **_generic(self.ranges, share)}) for share in (0.4142, 0.7321))
        return first if first == second else None

    def _totals(self, values: Values) -> tuple[Total, ...]:
        totals = conserved_totals(self.model, values)
        if len(totals) != self.conserves:
            raise KinegenError("More is conserved at this parameter value than elsewhere in the range.")
        if self.given is not None:
            return tuple(replace(t, value=float(np.array(t.weights, float) @ self.given)) for t in totals)
        at_rest = all(total.is_velocity(self.model) for total in totals)
        return totals if at_rest else held_totals(self.problem, values)

    def path(self, start: Place, state: Array, end: Place, resolution: float = 1e-14) -> Path:
        """Along the straight line, on which the position runs from 0 to 1."""
        a, b = np.array(start), np.array(end)
        line = Path(lambda s: self.balance(end if s == 1 else tuple(a + s * (b - a))), [0.0], [state])
        return line.extend([1.0], resolution) if start != end else line

    def seed(self, places: Sequence[Place]) -> tuple[Place, Array]:
        """A state and its place: the given one, or the coexistence state at the first place that has just one."""
        own = tuple(self.values[symbol] for symbol in self.ranges)
        if self.given is not None:
            return self._given_seed(self.given, [own, places[0], places[-1]])
        errors = []
        for place in [places[0], *[own] * self.holds(own), *places[1:], own]:
            try:
                if len(conserved_totals(self.model, values := self.values_at(place))) == self.conserves:
                    return place, np.array(list(coexistence(replace(self.problem, parameters=dict(values))).values()))
            except KinegenError as error:
                errors.append(f"At {self.text(place)}: {error}")
        raise NoSingleState(f"There is no single state to follow in this range. {errors[0] if errors else ''}")

    def _given_seed(self, given: Array, places: list[Place]) -> tuple[Place, Array]:
        """A rounded state, or one from nearby parameter values, is corrected."""
        misfits = [imbalance(self.model, given, self.values_at(place)) for place in places]
        scales = nonzero_scales(given)
        for misfit, place in sorted(zip(misfits, places, strict=True), key=lambda pair: max(pair[0], 1e-12)):
            if len(conserved_totals(self.model, self.values_at(place))) == self.conserves:
                state = self.balance(place).polished(given, scales)
                if state is not None and (misfit < ROUNDED or abs((state - given) / scales).max() < 0.2):
                    return place, state
        raise KinegenError(
            f"The state {state_text(named_state(self.model, given))} is not near an equilibrium at "
            f"{self.text(places[0])}, nor at an end of the range. Take one from kinegen.equilibria."
        )

    def text(self, place: Place) -> str:
        return state_text({symbol.name: value for symbol, value in zip(self.ranges, place, strict=True)})


def family_of(problem: Problem) -> Family:
    model, values = problem.model, problem.numbers
    conserves = len(conserved_totals(model, {**values, **_generic(problem.ranges, 0.4142)}))
    return Family(model, problem.ranges, values, problem, problem.uniform_state, conserves)


def _generic(ranges: Mapping[sp.Symbol, tuple[float, float]], share: float) -> dict[sp.Symbol, float]:
    """Values inside the ranges at which nothing special is likely to happen."""
    return {symbol: a + share ** (1 + i / 2) * (b - a) for i, (symbol, (a, b)) in enumerate(ranges.items())}
