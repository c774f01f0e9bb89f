"""The rate of a vector field, such as the velocity of a predator that accelerates towards its prey."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from kinegen.codegen.discretise.flux import across, mean
from kinegen.codegen.discretise.intrinsics import difference
from kinegen.codegen.discretise.localise import Quantities
from kinegen.codegen.discretise.modal import laplacian_of
from kinegen.codegen.discretise.scheme import OPEN, Local, along, gate, shifted
from kinegen.codegen.discretise.volumes import Volumes
from kinegen.codegen.discretise.walls import Wall
from kinegen.codegen.language.flow import Flow

from .flows import FlowTerm, flow_component, flow_response, flow_symbol
from .term import DiscreteTerm, Jet, Waves, Wavevector


@dataclass(frozen=True)
class VectorTerm(FlowTerm):
    """The sum of the forces, plus viscosity*laplacian(field)."""

    forces: tuple[Flow, ...]
    viscosity: sp.Expr

    @property
    def flows(self) -> tuple[Flow, ...]:
        return self.forces

    @property
    def expressions(self) -> list[sp.Expr]:
        return [self.viscosity, *(expression for force in self.forces for expression in force.expressions)]

    @property
    def diffusivity(self) -> sp.Expr:
        return self.viscosity

    def uniform_rate(self, axis: int = 0) -> sp.Expr:
        return sp.Add(*(force.uniform_component(axis) for force in self.forces))

    def spatial_symbol(self, u: sp.Symbol, wavevector: Wavevector) -> sp.Expr:
        gradients = [force for force in self.forces if force.potential is not None]
        symbol = sp.Add(*(flow_symbol(force, u, wavevector, axis=0) for force in gradients))
        if u == self.field:
            symbol += -self.viscosity * sum(wavenumber**2 for wavenumber in wavevector)
        return symbol

    def response(self, waves: Waves) -> Jet:
        friction = waves.times(waves.scalar(self.viscosity), waves.laplacian(waves.vector(self.field)))
        return flow_response(self.forces, waves) + friction

    def discretise(self, volumes: Volumes) -> DiscreteTerm:
        forces = volumes.localise_flows(self.forces)
        return _DiscreteVector(volumes, volumes.components[self.field], forces, volumes.localise(self.viscosity))

    def collocate(self, quantities: Quantities) -> list[sp.Expr]:
        viscosity = quantities.localise(self.viscosity)
        return [
            flow_component(self.forces, quantities, axis) + viscosity * laplacian_of(component)
            for axis, component in enumerate(quantities.components[self.field])
        ]


@dataclass(frozen=True)
class _DiscreteVector:
    """A staggered grid: each component is held on a cell's upper face along its own axis.

    Gradients of scalars and fluxes of scalars then both fall where the component is (Harlow and Welch, Physics of
    Fluids 8, 1965).
    """

    volumes: Volumes
    components: tuple[Local, ...]
    forces: tuple[Flow, ...]
    viscosity: sp.Expr

    def rates(self) -> list[sp.Expr]:
        return [self._rate(axis) for axis in self.volumes.axes]

    def wall_gains(self, wall: Wall) -> dict[Local, sp.Expr]:
        """No slip: each component along the wall is held at zero, half a cell away."""
        gains = {}
        for axis, component in enumerate(self.components):
            if axis != wall.axis:
                twice_viscosity = self.viscosity + shifted(self.viscosity, along(axis))
                drag = twice_viscosity * component / wall.width**2
                gains[component] = -drag
        return gains

    def _rate(self, axis: int) -> sp.Expr:
        component = self.components[axis]
        face = self.volumes.upper_face(axis)
        opening = self.volumes.localise(OPEN[axis])
        force = sp.Add(*(across(force, face, component.name) for force in self.forces)) / self.volumes.width(axis)
        return force + mean(self.viscosity, face, f"viscosity_{component}", self._laplacian(axis, opening))

    def _laplacian(self, axis: int, opening: Local) -> sp.Expr:
        """Along its own axis a component meets a closed face as a zero; across that axis, it slips."""
        component = self.components[axis]
        total = sp.S.Zero
        for other in self.volumes.axes:
            if_closed = -component if other == axis else sp.S.Zero
            steps = [
                gate(difference(component.moved(offset), component), opening.moved(offset), if_closed)
                for offset in (along(other, -1), along(other))
            ]
            total += sp.Add(*steps) / self.volumes.width(other) ** 2
        return total
