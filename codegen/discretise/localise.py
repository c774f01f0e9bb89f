"""Rewrite a user's expressions in the quantities that a kernel reads."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.names import Names
from kinegen.codegen.language.operators import AXES, VectorField, t

from .intrinsics import beside, positive_part
from .scheme import HABITAT, OPEN, TIME, Fixed, Local, Setting, locals_in


class Quantities:
    """Collects the parameters, maps and stored cell values of a scheme as its expressions are built."""

    def __init__(self, fields: Sequence[sp.Symbol], setting: Setting) -> None:
        self.names = Names()
        self.axes = range(setting.ndim)
        self.components = {field: self._components(field, setting.ndim) for field in fields}
        self.parameters: dict[sp.Symbol, Fixed] = {}
        self.maps: dict[sp.Basic, Local] = {}
        self.cells: dict[sp.Expr, Local] = {}
        self._spatial = frozenset([*AXES, HABITAT, *OPEN, *setting.maps])
        self._changing = frozenset([*fields, t])
        self._seen: dict[sp.Basic, sp.Basic] = {t: TIME} | {f: parts[0] for f, parts in self.components.items()}

    def new(self, name_hint: str) -> Local:
        """A new quantity of a cell, with a name like the hint that nothing else has."""
        return Local(self.names.new(name_hint), real=True)

    def localise(self, expression: sp.Basic) -> sp.Basic:
        """The expression in the kernel's own symbols.

        Whatever depends on position alone becomes a map, which is computed once and not at every step.
        """
        if expression not in self._seen:
            self._seen[expression] = self._localise(expression)
        return self._seen[expression]

    def stored(self, expression: sp.Expr, name_hint: str) -> sp.Expr:
        """A uniform multiple of something that a neighbouring cell can read without computing it again."""
        uniform, varying = uniform_factor(expression)
        if varying != 1 and not varying.is_Symbol:
            if varying not in self.cells:
                self.cells[varying] = self.new(name_hint)
            varying = self.cells[varying]
        return uniform * varying

    @property
    def sources(self) -> dict[Local, sp.Basic]:
        """What each map is made from."""
        return {local: source for source, local in self.maps.items()}

    def is_static(self, expression: sp.Expr) -> bool:
        """Whether a localised expression reads neither the state nor the time."""
        sources = self.sources
        return TIME not in symbols_in(expression) and all(q.quantity in sources for q in locals_in(expression))

    def precomputed(self, expression: sp.Expr, name_hint: str) -> sp.Expr:
        """A static expression in the maps of a cell and its neighbours as one new map; any other, as it is."""
        if expression.is_Atom or not self.is_static(expression):
            return expression
        sources = self.sources
        meanings: dict[sp.Basic, sp.Basic] = {fixed: symbol for symbol, fixed in self.parameters.items()}
        for q in locals_in(expression):
            axis = max(self.axes, key=[abs(steps) for steps in q.offset].__getitem__)
            meanings[q] = beside(sources[q.quantity], axis, q.offset[axis])
        source = expression.xreplace(meanings)
        if source not in self.maps:
            self.maps[source] = self.new(name_hint)
        return self.maps[source]

    def _components(self, field: sp.Symbol, ndim: int) -> tuple[Local, ...]:
        if isinstance(field, VectorField) and ndim > 1:
            return tuple(self.new(f"{field.name}_{axis}") for axis in AXES[:ndim])
        return (self.new(field.name),)

    def _localise(self, e: sp.Basic) -> sp.Basic:
        symbols = symbols_in(e)
        if not symbols:
            return e
        is_value = isinstance(e, (sp.Expr, sp.logic.boolalg.Boolean))
        if is_value and symbols & self._spatial and not symbols & self._changing:
            self.maps[e] = self.new(e.name if e.is_Symbol else "landscape")
            return self.maps[e] if isinstance(e, sp.Expr) else self.maps[e] > 0
        if e.is_Symbol:
            self.parameters[e] = Fixed(self.names.new(e.name), real=True)
            return self.parameters[e]
        arguments = [self.localise(argument) for argument in e.args]
        if e.is_Pow and not (e.exp.is_Number and float(e.exp).is_integer()):
            # A fractional power of a density would be NaN at a trial stage that is slightly negative.
            amounts = [f for f in sp.Mul.make_args(e.base) if symbols_in(f) & self._changing and f.is_nonnegative]
            guards = {self.localise(amount): positive_part(self.localise(amount)) for amount in amounts}
            arguments[0] = sp.Mul(*(guards.get(factor, factor) for factor in sp.Mul.make_args(arguments[0])))
        return e.func(*arguments)


def uniform_factor(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The factors of a localised product that are the same in every cell, and the rest."""
    varying, uniform = sp.sift(sp.Mul.make_args(product), lambda factor: factor.has(Local), binary=True)
    return sp.Mul(*uniform), sp.Mul(*varying)
