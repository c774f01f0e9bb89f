"""What the operators that run generated code on a box of equal cells share: the numbers and maps that it reads."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from kinegen.codegen.discretise.modal import ModalScheme
from kinegen.codegen.discretise.scheme import TIME, Fixed, Scheme, Setting
from kinegen.codegen.discretise.steep import trace_of
from kinegen.codegen.language.boundary import SIDES, Condition
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.operators import VectorField
from kinegen.runtime.numerics.arrays import Array

from .operator import Forcing, Operator

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class GeneratedOperator(Operator):
    """An operator whose rate is compiled from a scheme."""

    @property
    @abstractmethod
    def scheme(self) -> Scheme | ModalScheme:
        """That of the rate."""

    @cached_property
    def volumes(self) -> Array:
        """All cells are alike."""
        return np.full((1,) * self.domain.ndim, self.domain.cell_volume)

    @property
    def depends_on_time(self) -> bool:
        """Whether the kernel reads the time."""
        return self.scheme.timed

    def forcing(self) -> Forcing | None:
        """The parts of the kernel's expressions that depend on time and not on the cell."""
        if not self.depends_on_time:
            return None
        scheme = self.scheme
        parts = frozenset(part for expression in scheme.expressions for part in _forced_parts(expression))
        return Forcing(parts, TIME, self._numbers(scheme), scheme.parameters)

    def local_forcing(self) -> tuple[Forcing, dict[Any, Array]] | None:
        """The parts that depend on time and on maps, and not on the state."""
        scheme = self.scheme
        if not self.depends_on_time or not scheme.maps:
            return None
        parts = {part for expression in scheme.expressions for part in _forced_parts(expression, scheme.maps)}
        local = frozenset(part for part in parts if not symbols_in(part).isdisjoint(scheme.maps))
        if not local:
            return None
        forcing = Forcing(local, TIME, self._numbers(scheme), scheme.parameters)
        return forcing, dict(zip(scheme.maps, self._maps(scheme), strict=True))

    @cached_property
    def setting(self) -> Setting:
        """All that shapes the generated code, other than the model."""
        maps = tuple(p for p, value in self.values.items() if isinstance(value, np.ndarray))
        schedules = tuple((p, value) for p, value in self.values.items() if isinstance(value, sp.Basic))
        walls, _ = self._symbolic_walls
        return Setting(self.domain.ndim, self.domain.habitat is not None, maps, schedules, walls)

    @cached_property
    def _symbolic_walls(self) -> tuple[tuple[tuple[sp.Symbol, int, Condition], ...], dict[sp.Symbol, float]]:
        """The walls with a symbol in place of each plain number, and those numbers. A new number needs no compile."""
        walls = []
        numbers: dict[sp.Symbol, float] = {}
        for symbol, side in sorted(self.walls, key=lambda wall: (self.model.fields.index(wall[0]), wall[1])):
            condition = self.walls[symbol, side]
            parts = dict(vars(condition))
            for name, value in parts.items():
                if value.is_number and not isinstance(symbol, VectorField):
                    end = "high" if side % 2 else "low"
                    parts[name] = Fixed(f"{name}_{symbol.name}_{SIDES[side][0]}_{end}")
                    numbers[parts[name]] = float(value)
            walls.append((symbol, side, type(condition)(**parts)))
        return tuple(walls), numbers

    @cached_property
    def _known(self) -> dict[sp.Symbol, Any]:
        """The value of every symbol that a kernel may ask for. The steppers set the traces as they go."""
        _, wall_numbers = self._symbolic_walls
        traces = dict.fromkeys(map(trace_of, self.model.parsed.densities), 0.0)
        return {**self.values, **self.domain.facts, **wall_numbers, **traces}

    def _numbers(self, scheme: Scheme | ModalScheme) -> dict[Fixed, float]:
        return {fixed: self._known[symbol] for fixed, symbol in scheme.parameters.items()}

    def _maps(self, scheme: Scheme | ModalScheme) -> Array:
        """A row over the cells for each map that the kernel reads."""
        maps = np.empty((len(scheme.maps), *self.domain.shape))
        for n, source in enumerate(scheme.maps.values()):
            maps[n] = self.domain.evaluate(source, self._known, "An equation, parameter or boundary value")
        return maps.reshape(len(maps), self.domain.cells)


def on_three_axes(values: Sequence[T], absent: T) -> tuple[T, ...]:
    """Per-axis values for the stream, middle and inner axes of the compiled code. The last axis is the inner one."""
    padding = [absent] * (3 - len(values))
    return (*values[:-1], *padding, *values[-1:])


def flat(state: Array) -> Array:
    """A state as the compiled code takes it."""
    return np.ascontiguousarray(state, np.float64).ravel()


def _forced_parts(node: sp.Basic, maps: Collection[sp.Symbol] = ()) -> Iterator[sp.Basic]:
    """The largest parts that depend on time, and on the cell only through these maps."""
    symbols = symbols_in(node)
    if TIME not in symbols:
        return
    if all(isinstance(symbol, Fixed) or symbol in maps for symbol in symbols) and not isinstance(node, sp.Tuple):
        yield node
    else:
        for argument in node.args:
            yield from _forced_parts(argument, maps)
