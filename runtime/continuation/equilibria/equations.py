"""The reaction terms and their exact derivatives, derived once for all values of the parameters.

A rate that has its own field as a factor, f = u*g, is held as the per-capita rate g. Equilibria with g = 0 then
pass regularly through u = 0, and a cycle can be followed in log(u) however small u becomes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import permutations
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.discretise.absence import finite_when_absent
from kinegen.codegen.language.calculus import derivative, per_capita, symbols_in
from kinegen.runtime.numerics.arrays import Array, Vector
from kinegen.runtime.numerics.formulas import Formulas

Entries = dict[tuple[int, ...], sp.Expr]  # (equation, variable, variable, ...) -> derivative
Evaluator = Callable[[Vector], Vector]  # From the variables to the expressions, each along the first axis.

_DIFFERENCE = 1e-7  # As a share of a parameter's size. It steers Newton's method, and moves no solution.
_NEAR_ZERO = 1e-2  # As a share of its range: the size of a parameter that is next to zero.
_SLOPES_HOLD = 1e-4  # For that reason, slopes are used again within this share, as in the last updates of a step.


@dataclass(frozen=True)
class ReducedRates:
    """The rates of the free fields, and as `remainders` the formulas of the fields that conserved totals fix."""

    rates: tuple[sp.Expr, ...]
    fields: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    remainders: tuple[sp.Expr, ...]


class Equations:
    """Every method takes `z`: the free fields, then the parameters.

    A whole diagram repays the seconds that a C compiler takes, and one branch does not, so the formulas are either
    `compiled` or evaluated with numpy.
    """

    def __init__(self, reduced: ReducedRates, compiled: bool) -> None:
        self.size = len(reduced.fields)
        self._symbols = (*reduced.fields, *reduced.parameters)
        self._densities = [field for field in reduced.fields if field.is_nonnegative]
        self._has_remainders = bool(reduced.remainders)
        self._compiled = compiled
        growth = [per_capita(rate, u) for rate, u in zip(reduced.rates, reduced.fields, strict=True)]
        self.factored = np.array([g is not None for g in growth])
        self._factored = np.flatnonzero(self.factored).tolist()
        values: Entries = {(i,): reduced.rates[i] if g is None else g for i, g in enumerate(growth)}
        self._gradients = self._differentiated(values, len(self._symbols))
        # The results fill a table with a row for each equation: its value, then its derivatives.
        places = [(i, 0) for (i,) in values] + [(i, 1 + j) for i, j in self._gradients]
        self._sources = _sources((self.size, 1 + len(self._symbols)), np.transpose(places), np.arange(len(places)))
        self._remainders = slice(len(places), -1)
        self._first = self._evaluator([*values.values(), *self._gradients.values(), *reduced.remainders, sp.S.Zero])

    def first(self, z: Vector) -> tuple[Vector, Vector]:
        """The rates g, and their derivatives by each of z. `z` may have further axes."""
        table = self._first(z).take(self._sources, axis=0)
        return table[:, 0], table[:, 1:]

    def remainders(self, z: Vector) -> Vector:
        """The values of the fields that the totals fix."""
        return self._first(z)[self._remainders] if self._has_remainders else z[:0]

    def second(self, z: Vector) -> Vector:
        """The second derivatives of g, indexed by equation, field and any of z."""
        evaluator, sources, _ = self._higher
        return evaluator(z).take(sources)

    def third(self, z: Vector, a: Array, b: Array, c: Array) -> NDArray[np.complex128]:
        """The third derivative of g by the fields, applied to three vectors."""
        evaluator, _, ((i, j, k, l), sources) = self._higher
        weights = a[j] * b[k] * c[l]
        used = weights != 0  # A derivative by an absent field may be infinite.
        result = np.zeros(self.size, complex)
        np.add.at(result, i[used], evaluator(z)[sources[used]] * weights[used])
        return result

    def jacobian(self, z: Vector, g: Vector, gradient: Vector) -> Vector:
        """The derivatives of the full rates f, from those of g, by the product rule. `z` may have further axes."""
        factor = self.factor(z)[:, None]
        result = np.where(factor, factor * gradient, 0.0)
        for i in self._factored:
            result[i, i] += g[i]
        return result

    def hessian(self, z: Vector, gradient: Vector, second: Vector) -> Vector:
        """The second derivatives of the full rates f, from those of g."""
        factor = self.factor(z)[:, None, None]
        result = np.where(factor, factor * second, 0.0)
        for i in self._factored:
            result[i, i] += gradient[i]
            result[i, :, i] += gradient[i, : self.size]
        return result

    def factor(self, z: Vector) -> Vector:
        """f/g: the field itself where it is a factor of its rate, and otherwise 1."""
        return np.where(self.factored, z[: self.size].T, 1.0).T

    @cached_property
    def _higher(self) -> tuple[Evaluator, Array, tuple[Array, Array]]:
        """Derived on first need, as many diagrams have no special point."""
        n = self.size
        by_a_field = {key: f for key, f in self._gradients.items() if key[1] < n}
        second = self._differentiated(by_a_field, len(self._symbols))
        third = self._differentiated({key: f for key, f in second.items() if key[2] < n}, n)
        evaluator = self._evaluator([*second.values(), *third.values(), sp.S.Zero])
        sources = _sources((n, n, len(self._symbols)), *_symmetric(second, n, 3, 0))
        return evaluator, sources, _symmetric(third, n, 4, len(second))

    def _evaluator(self, expressions: list[sp.Expr]) -> Evaluator:
        expressions = [finite_when_absent(expression, self._densities) for expression in expressions]
        if self._compiled:
            from kinegen.runtime.build.pointwise import Pointwise

            return Pointwise(expressions, self._symbols)
        formulas = Formulas(expressions)
        return lambda z: formulas(dict(zip(self._symbols, z, strict=True)), z.shape[1:]).T

    def _differentiated(self, entries: Entries, count: int) -> Entries:
        """Derivatives by the first `count` symbols, each mixed one in a single order."""
        result = {}
        for key, f in entries.items():
            first = key[-1] if len(key) > 1 else 0
            for j in range(first, count):
                if self._symbols[j] in symbols_in(f) and (slope := derivative(f, self._symbols[j])) != 0:
                    result[(*key, j)] = slope
        return result


class EquationsWithMovingTotals(Equations):
    """For totals whose weights or values change with the varied parameters, by no formula that is known.

    The last entries of `z` stand for them. Each call fills those in with `constants_at(varied values)`, and adds their
    change to the derivatives by the entries `varied`, whose ranges have these `widths`, by the chain rule.
    `z` has one axis only.
    """

    def __init__(
        self,
        reduced: ReducedRates,
        varied: Sequence[int],
        widths: Vector,
        constants_at: Callable[[tuple[float, ...]], Vector],
    ) -> None:
        super().__init__(reduced, compiled=False)
        self._varied = list(varied)
        self._widths = widths
        self._constants_at = lru_cache(maxsize=64)(constants_at)
        self._slopes: tuple[Vector, Vector] | None = None  # The latest, with the values at which they were taken.

    def first(self, z: Vector) -> tuple[Vector, Vector]:
        g, gradient = super().first(self._filled(z))
        return g, self._chained(z, gradient)

    def remainders(self, z: Vector) -> Vector:
        return super().remainders(self._filled(z))

    def second(self, z: Vector) -> Vector:
        return self._chained(z, super().second(self._filled(z)))

    def third(self, z: Vector, a: Array, b: Array, c: Array) -> NDArray[np.complex128]:
        return super().third(self._filled(z), a, b, c)

    def _filled(self, z: Vector) -> Vector:
        constants = self._constants_at(tuple(z[self._varied].tolist()))
        return np.concatenate([z[: -len(constants)], constants])

    def _chained(self, z: Vector, derivatives: Vector) -> Vector:
        here = z[self._varied]
        if self._slopes is None or (abs(here - self._slopes[0]) > _SLOPES_HOLD * abs(here)).any():
            constants = self._constants_at(tuple(here.tolist()))
            steps = _DIFFERENCE * np.maximum(abs(here), _NEAR_ZERO * self._widths)
            nearby = np.array([self._constants_at(tuple((here + step).tolist())) for step in np.diag(steps)])
            self._slopes = here, (nearby - constants).T / steps
        slopes = self._slopes[1]
        derivatives[..., self._varied] += derivatives[..., -len(slopes) :] @ slopes
        return derivatives


def _sources(shape: tuple[int, ...], places: Array, outputs: Array) -> Array:
    """For each entry of a table, the evaluator's output that fills it: these at `places`, and else the last, a zero."""
    sources = np.full(shape, -1)
    sources[tuple(places)] = outputs
    return sources


def _symmetric(entries: Entries, fields: int, rank: int, offset: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Every place in the full tensor that an entry fills, and that entry's place in the evaluator's output."""
    rows = [
        (key[0], *order, offset + source)
        for source, key in enumerate(entries)
        for order in sorted(set(permutations(key[1:])))
        if order[0] < fields
    ]
    table = np.array(rows, int).reshape(-1, rank + 1).T
    return table[:-1], table[-1]


@lru_cache(maxsize=16)
def equations_of(reduced: ReducedRates, compiled: bool) -> Equations:
    """The equations of these rates, derived once for calls that differ only in their numbers."""
    return Equations(reduced, compiled)
