"""Sort rates that hold modal derivatives into the stages of a `ModalScheme`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.names import Names

from .differentiate import varied
from .localise import Quantities
from .modal import (
    ModalDerivative,
    ModalScheme,
    Part,
    SineAxis,
    Stage,
    Sum,
    divergence,
    gradient,
    is_constant,
    modal_laplacian,
    name_of,
)
from .scheme import TIME, Local, locals_in


def staged(
    quantities: Quantities,
    rates: Mapping[Local, sp.Expr],
    sine_axes: Mapping[Local, SineAxis],
    diffusivities: Mapping[Local, sp.Expr],
) -> ModalScheme:
    """The scheme for these rates. `sine_axes` are those of the state."""
    sorter = _Sorter(quantities, sine_axes)
    shared = sorter.worth_sharing(rates)
    sums = {u: sorter.sum_of(rate, sine_axes[u], u.name, shared) for u, rate in rates.items()}
    return ModalScheme(
        parameters={fixed: symbol for symbol, fixed in quantities.parameters.items()},
        maps={local: source for source, local in quantities.maps.items()},
        stages=sorter.stages(),
        rates=sums,
        sine_axes=sorter.sine_axes,
        diffusivities=diffusivities,
    )


class _Place(NamedTuple):
    """The stage that computes a quantity. Those that never change come first."""

    changes: bool
    depth: int


class _Sorter:
    """Gives a name and a depth to each value that is transformed. One that is needed twice is computed once."""

    def __init__(self, quantities: Quantities, sine_axes: Mapping[Local, SineAxis]) -> None:
        self.sine_axes = dict(sine_axes)
        self._new = quantities.new
        self._state = frozenset(sine_axes)
        self._sources: dict[tuple[sp.Expr, SineAxis], Local] = {}
        self._derivatives: dict[sp.Expr, Local] = {}
        self._pointwise: dict[Local, sp.Expr] = {}
        self._derived: dict[Local, Sum] = {}
        self._places: dict[Local, _Place] = {}  # The state and the maps are there before any stage.

    def stages(self) -> tuple[Stage, ...]:
        return tuple(
            Stage(
                {q: parts for q, parts in self._derived.items() if self._places[q] == place},
                {q: value for q, value in self._pointwise.items() if self._places[q] == place},
                place.changes,
            )
            for place in sorted(set(self._places.values()))
        )

    def worth_sharing(self, rates: Mapping[Local, sp.Expr]) -> Collection[sp.Expr]:
        """The terms to transform once for several rates, as predation or infection; none unless that saves any."""
        costly = [
            {rest for _, rest in _terms(rate) if not isinstance(rest, ModalDerivative) and self._costs(rest, None)}
            for u, rate in rates.items()
            if self.sine_axes[u] is None
        ]
        shared = {term for own in costly for term in own if sum(term in other for other in costly) > 1}
        transforms = len(shared) + sum(bool(own - shared) for own in costly)
        return shared if transforms < sum(map(bool, costly)) else ()

    def sum_of(self, expression: sp.Expr, sine_axis: SineAxis, name: str, shared: Collection[sp.Expr] = ()) -> Sum:
        """An expression as parts, with at most one transform beside those of its derivatives and its `shared` terms."""
        parts = []
        in_cells = []
        for coefficient, rest in _terms(expression):
            if isinstance(rest, ModalDerivative):
                parts.append(self._part(coefficient, rest, name))
            elif rest in shared and sine_axis is None:
                parts.append(Part(coefficient, self._source(rest, None, "interaction")))
            else:
                in_cells.append((coefficient, rest))
        if any(self._costs(rest, sine_axis) for _, rest in in_cells):
            reaction = sp.Add(*(coefficient * rest for coefficient, rest in in_cells))
            return Part(sp.S.One, self._source(reaction, sine_axis, f"reaction_{name}")), *parts
        return *parts, *(Part(c, self._source(rest, sine_axis, f"supply_{name}")) for c, rest in in_cells)

    def _costs(self, expression: sp.Expr, sine_axis: SineAxis) -> bool:
        """Whether its modes take a transform at every evaluation."""
        return not self._is_component(expression, sine_axis) and self._changes(expression)

    def _is_component(self, expression: sp.Expr, sine_axis: SineAxis) -> bool:
        return expression in self._state and self.sine_axes[expression] == sine_axis

    def _changes(self, expression: sp.Expr) -> bool:
        """Whether it depends on the state or the time."""
        read = symbols_in(expression)
        return TIME in read or any(q in self._state or (q in self._places and self._places[q].changes) for q in read)

    def _depth(self, read: Iterable[Local], changes: bool, otherwise: int) -> int:
        """That of the last stage of this kind that computes one of these quantities."""
        places = (self._places[q] for q in read if q in self._places)
        return max((place.depth for place in places if place.changes == changes), default=otherwise)

    def _part(self, coefficient: sp.Expr, node: ModalDerivative, name: str) -> Part:
        factor, inner = _constant_factor(node.args[0])
        axis = None if isinstance(node, modal_laplacian) else int(node.args[1])
        if isinstance(node, divergence):
            source = self._source(inner, axis, f"flux_{name}_{'xyz'[axis or 0]}")
        else:
            source = self._source(inner, self.sine_axes.get(inner), f"potential_{name}")
        return Part(coefficient * factor, source, type(node), axis)

    def _source(self, expression: sp.Expr, sine_axis: SineAxis, name_hint: str) -> Local:
        """A quantity whose modes are known, and which has the expression's value."""
        if self._is_component(expression, sine_axis):
            return expression
        if (expression, sine_axis) not in self._sources:
            value = self._in_cells(expression)
            source = self._sources[expression, sine_axis] = self._new(name_hint)
            self._pointwise[source] = value
            self.sine_axes[source] = sine_axis
            changes = self._changes(value)
            self._places[source] = _Place(changes, self._depth(locals_in(value), changes, otherwise=0))
        return self._sources[expression, sine_axis]

    def _in_cells(self, expression: sp.Basic) -> sp.Basic:
        """The expression with a quantity in place of each derivative, or of each sum of divergences."""
        if not expression.has(ModalDerivative):
            return expression
        nodes = [_constant_factor(term)[1] for term in expression.args] if expression.is_Add else [expression]
        if isinstance(expression, ModalDerivative) or all(isinstance(node, divergence) for node in nodes):
            return self._derivative(expression, nodes[0])
        return expression.func(*map(self._in_cells, expression.args))

    def _derivative(self, expression: sp.Expr, first: ModalDerivative) -> Local:
        if expression not in self._derivatives:
            if isinstance(first, modal_laplacian):
                sine_axis = self.sine_axes.get(_constant_factor(first.args[0])[1])
            else:
                sine_axis = int(first.args[1]) if isinstance(first, gradient) else None
            quantity = self._derivatives[expression] = self._new(name_of(first))
            parts = self._derived[quantity] = self.sum_of(expression, sine_axis, quantity.name)
            self.sine_axes[quantity] = sine_axis
            changes = self._changes(expression)
            sources = (part.source for part in parts)
            self._places[quantity] = _Place(changes, 1 + self._depth(sources, changes, otherwise=-1))
        return self._derivatives[expression]


def _terms(expression: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Each term of a sum, as its constant factor and the rest."""
    return [_constant_factor(term) for term in sp.Add.make_args(expression) if term != 0]


def _constant_factor(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The factors that are the same in every cell and at every time, and the rest."""
    constant, rest = sp.sift(sp.Mul.make_args(product), is_constant, binary=True)
    return sp.Mul(*constant), sp.Mul(*rest)


def with_tangents(scheme: ModalScheme, count: int) -> ModalScheme:
    """The state followed by `count` perturbations. Every quantity gets a twin, which holds its variation."""
    names = Names()
    for quantity in (*scheme.sine_axes, *scheme.maps):
        names.new(quantity.name)
    extended = scheme
    for n in range(1, count + 1):
        twin = {q: Local(names.new(f"d{n}_{q}"), real=True) for q in scheme.sine_axes}
        stages = (
            Stage(
                {**so_far.derived, **_twin_sums(own.derived, twin)},
                {**so_far.pointwise, **varied(own.pointwise, twin)},
                own.changes,
            )
            for so_far, own in zip(extended.stages, scheme.stages, strict=True)
        )
        extended = replace(
            extended,
            title=f"{scheme.title}, with tangents",
            stages=tuple(stages),
            rates={**extended.rates, **_twin_sums(scheme.rates, twin)},
            sine_axes={**extended.sine_axes, **{twin[q]: axis for q, axis in scheme.sine_axes.items()}},
            diffusivities={**extended.diffusivities, **{twin[u]: d for u, d in scheme.diffusivities.items()}},
        )
    return extended


def _twin_sums(sums: Mapping[Local, Sum], twin: Mapping[Local, Local]) -> dict[Local, Sum]:
    """A sum is linear, so its variation is the same sum of the twins."""
    return {twin[q]: tuple(replace(part, source=twin[part.source]) for part in parts) for q, parts in sums.items()}
