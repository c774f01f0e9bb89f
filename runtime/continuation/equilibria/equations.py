"""The reaction terms and their exact derivatives, compiled once for all values of the parameters.

A rate that has its own field as a factor, f = u*g, is compiled as the per-capita rate g. Equilibria with g = 0 then
pass regularly through u = 0, and a cycle can be followed in log(u) however small u becomes.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from itertools import permutations
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from kinegen.codegen.language.calculus import derivative, quotient, symbols_in
from kinegen.runtime.build.pointwise import Pointwise
from kinegen.runtime.numerics.arrays import Vector

Entries = dict[tuple[int, ...], sp.Expr]  # (equation, variable, variable, ...) -> derivative


class Equations:
    """Every method takes `z`: the fields, then the parameters. `remainders` are the fields that totals fix."""

    def __init__(
        self,
        rates: tuple[sp.Expr, ...],
        fields: tuple[sp.Symbol, ...],
        parameters: tuple[sp.Symbol, ...],
        remainders: tuple[sp.Expr, ...],
    ) -> None:
        self.size, self._symbols, self._remainders = len(fields), (*fields, *parameters), remainders
        per_capita = [quotient(rate, u) for rate, u in zip(rates, fields, strict=True)]
        self.factored = np.array([g is not None for g in per_capita])
        values: Entries = {(i,): rates[i] if g is None else g for i, g in enumerate(per_capita)}
        self._gradients = self._differentiated(values, len(self._symbols))
        self._shape = (self.size, 1 + len(self._symbols))
        places = [(i, 0) for (i,) in values] + [(i, 1 + j) for i, j in self._gradients]
        self._places = np.ravel_multi_index(tuple(np.transpose(places)), self._shape)
        self._first = Pointwise([*values.values(), *self._gradients.values(), *remainders], self._symbols)

    def first(self, z: Vector) -> tuple[Vector, Vector]:
        """The compiled rates g, and their derivatives by each of z. `z` may have further axes."""
        table = np.zeros((self._shape[0] * self._shape[1], *z.shape[1:]))
        table[self._places] = self._first(z)[: len(self._places)]
        table = table.reshape(*self._shape, *z.shape[1:])
        return table[:, 0], table[:, 1:]

    def remainders(self, z: Vector) -> Vector:
        return self._first(z)[len(self._places) :] if self._remainders else z[:0]

    def second(self, z: Vector) -> Vector:
        """The derivatives of g, indexed by equation, field and any of z."""
        kernel, (places, sources), _ = self._higher
        table = np.zeros((self.size, self.size, len(self._symbols)))
        table[tuple(places)] = kernel(z)[sources]
        return table

    def third(self, z: Vector, a: NDArray[Any], b: NDArray[Any], c: NDArray[Any]) -> NDArray[np.complex128]:
        """The third derivative of g by the fields, applied to three vectors."""
        kernel, _, ((i, j, k, l), sources) = self._higher
        weights, result = a[j] * b[k] * c[l], np.zeros(self.size, complex)
        used = weights != 0  # A derivative by an absent field may be infinite.
        np.add.at(result, i[used], kernel(z)[sources[used]] * weights[used])
        return result

    def jacobian(self, z: Vector, g: Vector, gradient: Vector) -> Vector:
        """The derivatives of the full rates f, from those of g."""
        factor = self.factor(z)[:, None]
        result = np.where(factor == 0, 0.0, factor * gradient)
        result.flat[: self.size * (result.shape[1] + 1) : result.shape[1] + 1] += np.where(self.factored, g, 0.0)
        return result

    def hessian(self, z: Vector, gradient: Vector, second: Vector) -> Vector:
        """The second derivatives of the full rates f, from those of g."""
        factor, own = self.factor(z)[:, None, None], np.flatnonzero(self.factored)
        result = np.where(factor == 0, 0.0, factor * second)
        result[own, own, :] += gradient[own]
        result[own, :, own] += gradient[own, : self.size]
        return result

    def factor(self, z: Vector) -> Vector:
        """f/g"""
        return np.where(self.factored.reshape(-1, *[1] * (z.ndim - 1)), z[: self.size], 1.0)

    @cached_property
    def _higher(self) -> tuple[Pointwise, tuple[NDArray[Any], NDArray[Any]], tuple[NDArray[Any], NDArray[Any]]]:
        """Compiled on first need: many diagrams have no special point."""
        n = self.size
        second = self._differentiated({key: f for key, f in self._gradients.items() if key[1] < n}, len(self._symbols))
        third = self._differentiated({key: f for key, f in second.items() if key[2] < n}, n)
        kernel = Pointwise([*second.values(), *third.values()] or [sp.S.Zero], self._symbols)
        return kernel, _symmetric(second, n, 3, 0), _symmetric(third, n, 4, len(second))

    def _differentiated(self, entries: Entries, count: int) -> Entries:
        """Derivatives by the first `count` symbols, each mixed one in a single order."""
        result = {}
        for key, f in entries.items():
            for j in range(key[-1] if len(key) > 1 else 0, count):
                if self._symbols[j] in symbols_in(f) and (slope := derivative(f, self._symbols[j])) != 0:
                    result[(*key, j)] = slope
        return result


def _symmetric(entries: Entries, fields: int, rank: int, offset: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Every place in the full tensor that an entry fills, and that entry's place in the kernel's output."""
    rows = [
        (key[0], *order, offset + source)
        for source, key in enumerate(entries)
        for order in sorted(set(permutations(key[1:])))
        if order[0] < fields
    ]
    table = np.array(rows, int).reshape(-1, rank + 1).T
    return table[:-1], table[-1]


compiled_equations = lru_cache(maxsize=16)(Equations)
