"""The linear symbols of a model's transport terms at one uniform state, as functions of the wavevector.

Each is a matrix over the fields that vanishes at k = 0. `GeneralSymbol` evaluates whatever formula the terms give.
`SecondOrderSymbol` is the fast case, for terms whose symbol is a polynomial of at most second degree.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import sympy as sp

from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.operators import Coordinate, k
from kinegen.codegen.model import Model
from kinegen.codegen.terms.flows import second_order_coefficients
from kinegen.codegen.terms.term import Term, Wavevector
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import Formulas
from kinegen.runtime.operators.kinetics import per_model, require_uniform

_WAVEVECTOR: Wavevector = (k, Coordinate("k_y", real=True), Coordinate("k_z", real=True))
_NEGLIGIBLE_SIZE = 1e-13
"""As a share of a matrix's largest eigenvalue: a smaller one may be a zero that was rounded."""
_PROBES = 10.0 ** np.arange(-30, 31)
"""Wavenumbers at which to look at a general symbol, in any units. A scan reaches some decades past the scales found."""


class Symbol(Protocol):
    """What some terms add to the matrix that advances a small wave."""

    @property
    def is_finite(self) -> bool:
        """Whether the terms have derivatives at the state."""

    @property
    def pattern(self) -> Array:
        """Which entries are not zero for waves along x."""

    @property
    def drift_axes(self) -> frozenset[int]:
        """The axes that it singles out. With none, only the length of a wavevector matters."""

    def along_x(self, wavenumbers: Array, real_basis: bool) -> Array:
        """A matrix for each wavenumber, real or complex.

        `real_basis` counts each vector field in units of i. Without drift, the matrices of real wavenumbers are then
        real: a vector is a quarter of a wavelength out of step with the scalars that it is coupled to.
        """

    def slope(self, wavenumber: complex, real_basis: bool) -> Array:
        """The derivative of `along_x` by the wavenumber."""

    def at(self, wavevectors: Array) -> Array:
        """A matrix for each row of `wavevectors`, which has one to three components. There is no vector field."""

    def scales(self, slowest: float, fastest: float) -> list[float]:
        """Wavenumbers among which are the least and the greatest at which it acts as fast as one of these rates."""


@dataclass(frozen=True, eq=False)
class SecondOrderSymbol:
    """The sum over the axes of i*k[axis]*advection[axis], less |k|**2*diffusion.

    The entries of `advection[0]` between a scalar and a vector field are no drift: they turn with the wave.
    """

    diffusion: Array
    advection: Array
    is_vector: Array

    @classmethod
    def zero(cls, is_vector: Array) -> SecondOrderSymbol:
        """The symbol of no transport."""
        size = len(is_vector)
        return cls(np.zeros((size, size)), np.zeros((3, size, size)), is_vector)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.diffusion).all() and np.isfinite(self.advection).all())

    @property
    def pattern(self) -> Array:
        return (self.diffusion != 0) | (self.advection[0] != 0)

    @cached_property
    def is_diffusion(self) -> bool:
        """Whether it has no part of first order."""
        return not self.advection.any()

    @cached_property
    def drift_axes(self) -> frozenset[int]:
        if self.is_diffusion:
            return frozenset()
        alike = self.is_vector[:, None] == self.is_vector
        return frozenset(axis for axis in range(3) if self.advection[axis][alike].any())

    def along_x(self, wavenumbers: Array, real_basis: bool) -> Array:
        column = wavenumbers[..., None, None]
        if self.is_diffusion:
            return column**2 * -self.diffusion
        return column * self._first_order(real_basis) - column**2 * self.diffusion

    def slope(self, wavenumber: complex, real_basis: bool) -> Array:
        of_diffusion = -2 * wavenumber * self.diffusion
        return of_diffusion if self.is_diffusion else of_diffusion + self._first_order(real_basis)

    def at(self, wavevectors: Array) -> Array:
        drift = np.tensordot(wavevectors, self.advection[: wavevectors.shape[1]], 1)
        squares = (wavevectors**2).sum(axis=1)[:, None, None]
        return 1j * drift - squares * self.diffusion

    def scales(self, slowest: float, fastest: float) -> list[float]:
        found = []
        if self.diffusion.any():
            least, greatest = size_range(self.diffusion)
            found += [math.sqrt(slowest / greatest), math.sqrt(fastest / least)]
        if not self.is_diffusion:
            speeds = self.advection.sum(axis=0)
            least, greatest = size_range(speeds if speeds.any() else abs(self.advection).sum(axis=0))
            found += [slowest / greatest, fastest / least]
        return found

    def _first_order(self, real_basis: bool) -> Array:
        along_x = self.advection[0]
        return np.where(self.is_vector, -along_x, along_x) if real_basis else 1j * along_x


@dataclass(frozen=True, eq=False)
class GeneralSymbol:
    """Any analytic function of the wavevector. `point` holds the values of the fields and the parameters."""

    formulas: _GeneralFormulas
    point: Mapping[sp.Symbol, Any]
    is_vector: Array

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.along_x(np.ones(1), real_basis=False)).all())

    @property
    def pattern(self) -> Array:
        return (self._probed != 0).any(axis=0)

    @property
    def drift_axes(self) -> frozenset[int]:
        return self.formulas.axes

    def along_x(self, wavenumbers: Array, real_basis: bool) -> Array:
        return self._in_basis(self.formulas.entries, wavenumbers, real_basis)

    def slope(self, wavenumber: complex, real_basis: bool) -> Array:
        return self._in_basis(self.formulas.slopes, np.asarray(wavenumber), real_basis)

    def at(self, wavevectors: Array) -> Array:
        return self._evaluated(self.formulas.entries, *wavevectors.T)

    def scales(self, slowest: float, fastest: float) -> list[float]:
        """Found by probing. A symbol that levels off below a rate gives the wavenumber at which it is half way."""
        acts = self._probed.any(axis=(1, 2))
        if not acts.any():
            return []
        least, greatest = np.array([size_range(matrix) for matrix in self._probed[acts]]).T
        first = np.argmax(greatest >= min(slowest, greatest.max() / 2))
        last = np.argmax(least >= min(fastest, least.max() / 2))
        return _PROBES[acts][[first, last]].tolist()

    @cached_property
    def _probed(self) -> Array:
        """The matrices at `_PROBES`, with zero for what overflows."""
        matrices = self.along_x(_PROBES, real_basis=False)
        return np.where(np.isfinite(matrices), matrices, 0)

    def _in_basis(self, formulas: Formulas, wavenumbers: Array, real_basis: bool) -> Array:
        matrices = self._evaluated(formulas, wavenumbers)
        if not real_basis:
            return matrices
        units = np.where(self.is_vector, 1j, 1)
        matrices = matrices * units / units[:, None]
        return matrices if np.iscomplexobj(wavenumbers) else matrices.real

    def _evaluated(self, formulas: Formulas, along_x: Array, along_y: Any = 0.0, along_z: Any = 0.0) -> Array:
        wavevector = dict(zip(_WAVEVECTOR, (along_x * 1.0, along_y, along_z), strict=True))
        size = len(self.is_vector)
        entries = np.empty((*along_x.shape, size * size), complex)
        for place, value in enumerate(formulas.each({**self.point, **wavevector, sp.I: 1j})):
            entries[..., place] = value
        return entries.reshape(*along_x.shape, size, size)


def transport_symbols(model: Model, point: Mapping[sp.Symbol, Any]) -> tuple[Symbol, ...]:
    """The symbols that add up to that of a model's transport. `point` gives its fields and parameters."""
    formulas = _formulas(model)
    size = len(model.fields)
    coefficients = formulas.second_order(point).reshape(4, size, size)
    second_order = SecondOrderSymbol(coefficients[0], coefficients[1:], formulas.is_vector)
    if formulas.general is None:
        return (second_order,)
    return second_order, GeneralSymbol(formulas.general, point, formulas.is_vector)


def size_range(matrix: Array) -> tuple[float, float]:
    """The least and the greatest size, other than zero, among a matrix's eigenvalues and diagonal entries.

    No change of the fields' units alters those. If all are zero its entries are used, and if those are too, 1.
    """
    sizes = abs(matrix.diagonal()).tolist()
    if np.count_nonzero(matrix) > np.count_nonzero(matrix.diagonal()):
        sizes += abs(np.linalg.eigvals(matrix)).tolist()
    if any(sizes):
        floor = _NEGLIGIBLE_SIZE * max(sizes)
        sizes = [size for size in sizes if size > floor]
    else:
        sizes = abs(matrix[matrix != 0]).tolist() or [1.0]
    return min(sizes), max(sizes)


@dataclass(frozen=True)
class _GeneralFormulas:
    entries: Formulas
    slopes: Formulas  # By the wavenumber along x.
    axes: frozenset[int]


@dataclass(frozen=True)
class _Formulas:
    """The symbolic work, which is done once for a model."""

    second_order: Formulas  # The diffusion matrix, then the advection matrix of each axis.
    general: _GeneralFormulas | None
    is_vector: Array


@per_model
def _formulas(model: Model) -> _Formulas:
    transport = [term for terms in model.parsed.stable_terms.values() for term in terms if not term.is_pointwise]
    require_uniform((expression for term in transport for expression in term.expressions), "transport")
    is_vector = np.array([field in model.parsed.vectors for field in model.fields])
    return _Formulas(_second_order_formulas(model), _general_formulas(model, transport), is_vector)


def _second_order_formulas(model: Model) -> Formulas:
    def coefficients(axis: int) -> list[tuple[sp.Expr, sp.Expr]]:
        k_x, k_y, k_z = (k if other == axis else sp.S.Zero for other in range(3))
        entries = _entries(
            model, (k_x, k_y, k_z), lambda term: term.is_second_order and (axis == 0 or axis in term.axes)
        )
        return [second_order_coefficients(entry) for entry in entries]

    by_axis = [coefficients(axis) for axis in range(3)]
    diffusion = [value for _, value in by_axis[0]]
    advection = [value for pairs in by_axis for value, _ in pairs]
    return Formulas([*diffusion, *advection])


def _general_formulas(model: Model, transport: list[Term]) -> _GeneralFormulas | None:
    general = [term for term in transport if not term.is_second_order]
    if not general:
        return None
    entries = _entries(model, _WAVEVECTOR, general.__contains__)
    slopes = [derivative(entry, k) for entry in entries]
    axes = frozenset(axis for term in general for axis in term.axes)
    return _GeneralFormulas(Formulas(entries, given={sp.I}), Formulas(slopes, given={sp.I}), axes)


def _entries(model: Model, wavevector: Wavevector, counts: Callable[[Term], bool]) -> list[sp.Expr]:
    """The sum of the spatial symbols of the terms that count, row by row."""
    rows = [[term for term in terms if counts(term)] for terms in model.parsed.stable_terms.values()]
    return [sp.Add(*(term.spatial_symbol(u, wavevector) for term in row)) for row in rows for u in model.fields]
