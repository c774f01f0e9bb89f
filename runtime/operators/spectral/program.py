"""Turn a spectral scheme into lists of compiled operations on planes of numbers."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from kinegen.codegen.discretise.modal import ModalScheme, Part, SineAxis, Stage, modal_laplacian
from kinegen.codegen.discretise.scheme import Fixed, Local
from kinegen.codegen.emit.modal import readable
from kinegen.codegen.language.grid import Grid
from kinegen.runtime.native.core import GeneratedLoop, Operation, Scaling
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.numerics.formulas import evaluate

from .modes import Modes


@dataclass(frozen=True, eq=False)
class Program:
    """What the compiled `ModalRate` runs. The first three arrays have a row for each component.

    `rates` are modes. They leave out each component's constant multiple of its own Laplacian, which the exponential
    stepper integrates exactly.
    """

    values: Array
    modes: Array
    rates: Array
    to_modes: list[Operation]  # From `values`.
    to_values: list[Operation]  # From `modes`.
    to_rates: list[Operation]  # From both.
    to_diffusivities: list[Operation]  # From `values`.
    laplacian_coefficients: Array  # Those multiples.
    squares: list[Array]  # For each component, the squared wavenumber of each mode.
    diffusivities: list[Array | None]  # For each component a plane, unless its diffusivity is constant.
    constant_diffusivities: Array


def planes_needed(scheme: ModalScheme) -> int:
    """How many planes `program_of` makes, at most."""
    computed = sum(len(stage.derived) + len(stage.pointwise) for stage in scheme.stages)
    return 3 * len(scheme.state) + len(scheme.maps) + len(scheme.varying_diffusivities) + computed + 4


def program_of(
    scheme: ModalScheme, addresses: Sequence[int], grid: Grid, numbers: Mapping[Fixed, float], maps: Array, threads: int
) -> Program:
    """The program for a scheme on a grid. `addresses` are those of its compiled loops."""
    writer = _Writer(scheme, Modes(grid), numbers, maps, threads)
    to_rates: list[Operation] = []
    for stage, address in zip(scheme.stages, addresses, strict=False):
        if stage.changes:
            to_rates += writer.stage(stage, address)
        else:
            for operation in writer.stage(stage, address):
                operation()

    laplacian_coefficients = []
    for (u, parts), plane in zip(scheme.rates.items(), writer.rates, strict=True):
        own = [part for part in parts if part.source == u and part.derivative is modal_laplacian]
        laplacian_coefficients.append(sum(writer.number(part.coefficient) for part in own))
        to_rates += writer.sum([part for part in parts if part not in own], plane, scheme.sine_axes[u])

    varying = {u: writer.new_plane() for u in scheme.varying_diffusivities}
    constant = [0.0 if u in varying else max(0.0, writer.number(d)) for u, d in scheme.diffusivities.items()]
    return Program(
        writer.values,
        writer.amplitudes,
        writer.rates,
        to_modes=writer.of_state(forward=True),
        to_values=writer.of_state(forward=False),
        to_rates=to_rates,
        to_diffusivities=writer.loop(addresses[-1], list(varying.values())),
        laplacian_coefficients=np.array(laplacian_coefficients, float),
        squares=[writer.modes.squares(scheme.sine_axes[u]) for u in scheme.state],
        diffusivities=[varying.get(u) for u in scheme.state],
        constant_diffusivities=np.array(constant),
    )


class _Writer:
    """Holds the planes, and writes operations on them.

    The state has planes for both its values and its modes. Any other quantity has one, and is transformed in place.
    """

    def __init__(
        self, scheme: ModalScheme, modes: Modes, numbers: Mapping[Fixed, float], maps: Array, threads: int
    ) -> None:
        self.scheme, self.modes, self.numbers, self.threads = scheme, modes, numbers, threads
        self.values, self.amplitudes, self.rates = np.zeros((3, len(scheme.state), math.prod(modes.grid.cells)))
        self.planes = dict(zip(scheme.state, self.amplitudes, strict=True))
        self.planes |= self._reactions_in_place()
        self.planes |= {quantity: self.new_plane() for quantity in scheme.sine_axes if quantity not in self.planes}
        given = dict(zip([*scheme.state, *scheme.maps], [*self.values, *maps], strict=True))
        self._readable = [given[q] if q in given else self.planes[q] for q in readable(scheme)]

    def _reactions_in_place(self) -> dict[Local, Array]:
        """A reaction that nothing else reads is computed where its rate is summed."""
        sums = [*self.scheme.rates.values(), *(s for stage in self.scheme.stages for s in stage.derived.values())]
        sources = [part.source for parts in sums for part in parts]
        renewed = {quantity for stage in self.scheme.stages if stage.changes for quantity in stage.pointwise}
        return {
            parts[0].source: plane
            for parts, plane in zip(self.scheme.rates.values(), self.rates, strict=True)
            if parts and parts[0] == Part(sp.S.One, parts[0].source)
            if parts[0].source in renewed and sources.count(parts[0].source) == 1
        }

    def new_plane(self) -> Array:
        return np.zeros(self.values.shape[1])

    def number(self, constant: sp.Expr) -> float:
        return float(evaluate(constant, self.numbers))

    def stage(self, stage: Stage, address: int) -> list[Operation]:
        sine_axes = self.scheme.sine_axes
        return [
            *(op for q, parts in stage.derived.items() for op in self.sum(parts, self.planes[q], sine_axes[q])),
            *self.in_place(stage.derived, forward=False),
            *self.loop(address, [self.planes[quantity] for quantity in stage.pointwise]),
            *self.in_place(stage.pointwise, forward=True),
        ]

    def loop(self, address: int, results: list[Array]) -> list[Operation]:
        if not results:
            return []
        return [GeneratedLoop(address, self._readable, results, list(self.numbers.values()), self.threads)]

    def in_place(self, quantities: Iterable[Local], forward: bool) -> list[Operation]:
        moves = [(self.planes[q], self.planes[q], self.scheme.sine_axes[q]) for q in quantities]
        return self.modes.transforms(moves, forward)

    def of_state(self, forward: bool) -> list[Operation]:
        sources, targets = (self.values, self.amplitudes) if forward else (self.amplitudes, self.values)
        sine_axes = [self.scheme.sine_axes[u] for u in self.scheme.state]
        return self.modes.transforms(zip(sources, targets, sine_axes, strict=True), forward)

    def sum(self, parts: Iterable[Part], target: Array, sine_axis: SineAxis) -> list[Operation]:
        """Put the modes of a sum in the target. With no parts, the target stays zero."""
        return [
            self._scaling(part, target, sine_axis, adds=n > 0)
            for n, part in enumerate(parts)
            if not np.may_share_memory(self.planes[part.source], target)
        ]

    def _scaling(self, part: Part, target: Array, sine_axis: SineAxis, adds: bool) -> Operation:
        source, coefficient = self.planes[part.source], self.number(part.coefficient)
        if part.derivative is None:
            return Scaling(source, target, coefficient, adds)
        if part.axis is None:
            return Scaling(source, target, -coefficient, adds, self.modes.squares(sine_axis))
        source_basis = self.modes.bases(self.scheme.sine_axes[part.source])[part.axis]
        factors, origins = self.modes.bases(sine_axis)[part.axis].derivative(source_basis, part.derivative)
        _, _, inner = self.modes.around(part.axis)
        return Scaling(source, target, coefficient / self.modes.length(part.axis), adds, factors, origins, inner)
