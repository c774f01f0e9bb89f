"""The two-point flux of a scalar field across a face.

Diffusion and cross-diffusion take the mean of their coefficient on the two sides, times a difference. Drift that
carries the field is joined with its diffusion in the exponentially fitted flux of Scharfetter and Gummel (IEEE
Transactions on Electron Devices 16, 1969). That is exact for a steady state with constant coefficients, is second
order where diffusion rules a cell and upwind where drift does, and never draws on an empty cell.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import sympy as sp

from kinegen.codegen.language.calculus import derivative, quotient, symbols_in
from kinegen.codegen.language.flow import Flow
from kinegen.codegen.language.operators import grad

from .intrinsics import difference, drift_flux, minimum
from .scheme import Local, locals_in

_TRACE = sp.Float(1e-150)  # A density at which f(u)/u has reached its limit, and whose square is still a float.


class Face(Protocol):
    """The two states on either side of a face."""

    def sides(self, expression: sp.Expr, name_hint: str) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """A uniform factor, and the rest of the expression on the left and on the right.

        `name_hint` names that rest in the generated code, if it has to be stored.
        """

    def displacement(self, flow: Flow) -> sp.Expr:
        """The direction of a flow that follows no gradient: its component from left to right, times the distance."""


@dataclass(frozen=True)
class Transport:
    """factor*div(diffusivity*grad(u) + u*drifts + others)."""

    u: Local
    factor: sp.Expr
    diffusivity: sp.Expr
    drifts: tuple[Flow, ...]
    others: tuple[Flow, ...]
    spare: sp.Expr  # Diffusion that `u` has from other terms, which drift may count on too.


def transport(
    u: Local, factor: sp.Expr, flows: Iterable[Flow], total_diffusivity: sp.Expr, is_density: bool
) -> Transport:
    """Sort the flows of factor*div(flows) into the diffusion of `u`, drift that carries `u`, and the rest.

    `total_diffusivity` is that of all the divergences in the equation.
    """
    diffusivity = sp.S.Zero
    drifts = []
    others = []
    for flow in (part for whole in flows for part in _separated(whole, u)):
        pushes_itself = flow.potential is not None and u in symbols_in(flow.potential)
        if flow.potential == u:
            diffusivity += flow.coefficient
        elif not pushes_itself and (speed := _per_capita(flow.coefficient, u, is_density)) is not None:
            drifts.append(Flow(speed, flow.direction))
        else:
            others.append(flow)
    spare = total_diffusivity / factor - diffusivity if drifts else sp.S.Zero
    return Transport(u, factor, diffusivity, tuple(drifts), tuple(others), spare)


def flux_parts(moving: Transport, face: Face) -> list[sp.Expr]:
    """Terms that add up to what the left cell gains, times the distance between the two sides."""
    name = moving.u.name
    parts = [across(flow, face, name) for flow in moving.others]
    if not moving.drifts:
        return [across(Flow(moving.diffusivity, grad(moving.u)), face, name), *parts]
    _, left, right = face.sides(moving.u, name)
    # The spare diffusion is lent to the fit, and then taken back as a plain difference.
    spare = _smaller_side(moving.spare, face, f"spare_{name}")
    diffusivity = mean(moving.diffusivity, face, f"mobility_{name}") + spare
    speed_times_distance = -sp.Add(*(across(flow, face, name) for flow in moving.drifts))
    return [-drift_flux(diffusivity, speed_times_distance, left, right), spare * difference(left, right), *parts]


def mean(coefficient: sp.Expr, face: Face, name_hint: str, times: sp.Expr = sp.S.One) -> sp.Expr:
    """The mean of a coefficient on the two sides of a face, multiplied by `times`."""
    uniform, left, right = face.sides(coefficient, name_hint)
    return uniform * times if left == 1 == right else sp.Mul(sp.S.Half, uniform, left + right, times)


def across(flow: Flow, face: Face, name: str) -> sp.Expr:
    """A flow's component from left to right, times the distance."""
    if flow.potential is None:
        return mean(flow.coefficient, face, f"mobility_{name}", face.displacement(flow))
    uniform, left, right = face.sides(flow.potential, f"potential_{name}")
    return mean(flow.coefficient, face, f"mobility_{name}", uniform * difference(right, left))


def _smaller_side(coefficient: sp.Expr, face: Face, name_hint: str) -> sp.Expr:
    if coefficient == 0:
        return sp.S.Zero
    uniform, left, right = face.sides(coefficient, name_hint)
    return uniform if left == 1 else minimum(uniform * left, uniform * right)


def _separated(flow: Flow, u: Local) -> list[Flow]:
    """Apply the chain rule to a potential whose plain difference could draw on an empty cell."""
    potential = flow.potential
    if potential is None or u not in symbols_in(potential) or quotient(potential, u) is not None:
        return [flow]
    variables = locals_in(potential)
    if variables == [u]:
        return [flow]
    return [Flow(flow.coefficient * derivative(potential, v), grad(v)) for v in variables]


def _per_capita(coefficient: sp.Expr, u: Local, is_density: bool) -> sp.Expr | None:
    """coefficient/u, if the coefficient vanishes with `u`; otherwise None."""
    exact = quotient(coefficient, u)
    if exact is None and is_density and coefficient.xreplace({u: sp.S.Zero}) == 0:
        trace = -minimum(-u, -_TRACE)  # As in tanh(u) or Min(u, 1): it vanishes with u, but has no factor to cancel.
        return coefficient.xreplace({u: trace}) / trace
    return exact
