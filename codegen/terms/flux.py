"""The transport of a scalar field: divergences of fluxes, which cover diffusion, kinesis, taxis and advection."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from kinegen.codegen.discretise import modal
from kinegen.codegen.discretise.drift import split_crowding
from kinegen.codegen.discretise.flux import Transport, flux_parts, transport
from kinegen.codegen.discretise.landscape import split_landscape
from kinegen.codegen.discretise.localise import Quantities, uniform_factor
from kinegen.codegen.discretise.scheme import Local, along, gate, shifted
from kinegen.codegen.discretise.volumes import Volumes
from kinegen.codegen.discretise.walls import Wall
from kinegen.codegen.language.calculus import derivative
from kinegen.codegen.language.flow import Flow
from kinegen.codegen.language.operators import AXES

from .flows import FlowTerm, flow_component, flow_response, flow_symbol
from .term import Crowding, DiscreteTerm, Drift, Jet, Waves, Wavevector


@dataclass(frozen=True)
class Divergence:
    """factor*div(sum of flows). The factor is 1 unless it varies in space."""

    factor: sp.Expr
    flows: tuple[Flow, ...]


@dataclass(frozen=True)
class FluxTerm(FlowTerm):
    """All the divergences in a scalar's equation.

    They are one term because the flux of each is fitted to the diffusion of all, and because they share the walls.
    Every scalar has this term: with no divergence at all, a wall can still let in a given flux.
    """

    divergences: tuple[Divergence, ...]

    @property
    def flows(self) -> tuple[Flow, ...]:
        return tuple(flow for divergence in self.divergences for flow in divergence.flows)

    @property
    def expressions(self) -> list[sp.Expr]:
        factors = [divergence.factor for divergence in self.divergences]
        return factors + [expression for flow in self.flows for expression in flow.expressions]

    @property
    def diffusivity(self) -> sp.Expr:
        parts = (
            divergence.factor * flow.coefficient * derivative(flow.potential, self.field)
            for divergence in self.divergences
            for flow in divergence.flows
            if flow.potential is not None
        )
        return sp.Add(*parts)

    def drifts(self) -> list[Drift]:
        found = []
        for divergence in self.divergences:
            steady = [flow for flow in divergence.flows if flow.potential is None]
            carrying = transport(self.field, divergence.factor, steady, sp.S.Zero, self._is_density).drifts
            velocity = (-sp.Add(*(flow.uniform_component(axis) for flow in carrying)) for axis in range(len(AXES)))
            if carrying:
                found.append(Drift(divergence.factor, tuple(velocity), tuple(self._crowding(carrying))))
        return found

    def _crowding(self, carrying: tuple[Flow, ...]) -> Iterator[Crowding]:
        for flow in carrying:
            axis = flow.axis or 0
            rest, factors = split_crowding(flow.coefficient, self.field)
            for n, factor in enumerate(factors):
                others = Flow(sp.Mul(rest, *factors[:n], *factors[n + 1 :]), flow.direction)
                yield Crowding(axis, -others.uniform_component(axis), factor)

    def spatial_symbol(self, u: sp.Symbol, wavevector: Wavevector) -> sp.Expr:
        """On a wave, div is the scalar product with i*k."""
        parts = (
            divergence.factor * sp.I * wavenumber * flow_symbol(flow, u, wavevector, axis)
            for divergence in self.divergences
            for flow in divergence.flows
            if any(expression.has(u) for expression in (flow.coefficient, flow.direction))
            for axis, wavenumber in enumerate(wavevector)
            if wavenumber != 0
        )
        return sp.Add(*parts)

    def response(self, waves: Waves) -> Jet:
        total = waves.scalar(sp.S.Zero)
        for divergence in self.divergences:
            net = waves.divergence(flow_response(divergence.flows, waves))
            total = total + waves.times(waves.scalar(divergence.factor), net)
        return total

    def discretise(self, volumes: Volumes) -> DiscreteTerm:
        u = volumes.localise(self.field)
        divergences = [
            Divergence(volumes.localise(d.factor), volumes.localise_flows(d.flows)) for d in self.divergences
        ]
        diffusivity = FluxTerm(u, tuple(divergences)).diffusivity
        fields = [components[0] for components in volumes.components.values()]
        transports = [transport(u, d.factor, d.flows, diffusivity, self._is_density, fields) for d in divergences]
        return _DiscreteFlux(volumes, self.field, u, transports)

    def collocate(self, quantities: Quantities) -> list[sp.Expr]:
        parts = (quantities.localise(d.factor) * _modal_divergence(d.flows, quantities) for d in self.divergences)
        return [sp.Add(*parts)]

    @property
    def _is_density(self) -> bool:
        return bool(self.field.is_nonnegative)


def _modal_divergence(flows: tuple[Flow, ...], quantities: Quantities) -> sp.Expr:
    """The spectral form of div(sum of flows). A constant times a gradient gives a Laplacian, which saves transforms."""
    parts = []
    along_axes, others = [], []
    for flow in flows:
        coefficient = quantities.localise(flow.coefficient)
        if flow.axis is not None:
            along_axes.append(flow)
        elif flow.potential is not None and modal.is_constant(coefficient):
            parts.append(coefficient * modal.laplacian_of(quantities.localise(flow.potential)))
        else:
            others.append(flow)
    for kind, group in ((modal.divergence, others), (modal.drift_divergence, along_axes)):
        for axis in quantities.axes:
            parts.append(modal.derivative_along(kind, flow_component(group, quantities, axis), axis))
    return sp.Add(*parts)


@dataclass(frozen=True)
class _DiscreteFlux:
    """Finite volumes in flux form: what a cell loses through a face, its neighbour gains, so amounts are conserved."""

    volumes: Volumes
    field: sp.Symbol
    u: Local
    transports: list[Transport]

    def rates(self) -> list[sp.Expr]:
        parts = (
            moving.factor * self._net_inflow(moving, axis) for moving in self.transports for axis in self.volumes.axes
        )
        return [sp.Add(*parts)]

    def wall_gains(self, wall: Wall) -> dict[Local, sp.Expr]:
        return {self.u: wall.gain(self.u, self.transports)}

    def _net_inflow(self, moving: Transport, axis: int) -> sp.Expr:
        """What a cell gains through its two faces along an axis. Its lower face is its neighbour's upper one."""
        volumes = self.volumes
        suffix = f"{self.u}_{AXES[axis]}"
        net = sp.S.Zero
        for uniform, upper in self._through_upper_face(moving, axis):
            lower = shifted(upper, along(axis, -1))
            if upper.is_Mul or volumes.gated:
                volumes.labels[upper] = f"upper_{suffix}"
                volumes.labels[lower] = f"lower_{suffix}"
            volumes.labels[upper - lower] = f"outflow_{suffix}" if moving.drifts else f"inflow_{suffix}"
            net += uniform / volumes.width(axis) ** 2 * (upper - lower)
        return net

    def _through_upper_face(self, moving: Transport, axis: int) -> list[tuple[sp.Expr, sp.Expr]]:
        """The inflow times the cell's width, as a sum of uniform factors times parts that vary."""
        volumes = self.volumes
        parts = flux_parts(moving, volumes.upper_face(axis, self.field if moving.drifts else None))
        if not moving.drifts and not self._has_changing_landscape(moving):
            return [(uniform, gate(varying, volumes.opening(axis))) for uniform, varying in map(uniform_factor, parts)]
        # Such a flux is too costly to compute from both sides, so it is stored.
        outflow = volumes.quantities.new(f"flux_{self.u}_{AXES[axis]}")
        volumes.faces[outflow] = gate(-sp.Add(*parts), volumes.opening(axis))
        return [(sp.S.NegativeOne, outflow)]

    def _has_changing_landscape(self, moving: Transport) -> bool:
        """Whether resistances have to be put in series at every step."""
        quantities = self.volumes.quantities
        coefficients = [moving.diffusivity, *(flow.coefficient for flow in moving.others)]
        return not all(quantities.is_static(split_landscape(c, quantities)[1]) for c in coefficients)
