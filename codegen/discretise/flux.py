"""The flux of a scalar field across a face.

Diffusion and cross-diffusion are a coefficient on the face, for which see landscape.py, times a difference. Drift that
carries the field is joined with its diffusion in the exponentially fitted flux of Scharfetter and Gummel (IEEE
Transactions on Electron Devices 16, 1969). That is exact for a steady state with constant coefficients, and never
draws on an empty cell. Where drift rules a cell it is upwinding, which drift.py corrects.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

import sympy as sp

from kinegen.codegen.language.calculus import derivative, quotient, symbols_in
from kinegen.codegen.language.flow import Flow
from kinegen.codegen.language.operators import grad

from .intrinsics import TINY, corrected_flux, difference, minimum
from .scheme import Local, locals_in


class Face(Protocol):
    """The two states on either side of a face."""

    def sides(self, expression: sp.Expr, name_hint: str) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """A uniform factor, and the rest of the expression on the left and on the right.

        `name_hint` names that rest in the generated code, if it has to be stored.
        """

    def displacement(self, flow: Flow) -> sp.Expr:
        """The direction of a flow that follows no gradient: its component from left to right, times the distance."""

    def conductance(self, coefficient: sp.Expr, name_hint: str, times: sp.Expr = sp.S.One) -> sp.Expr:
        """The coefficient of a gradient on the face, multiplied by `times`."""

    def carried(self, flow: Flow, moving: Transport) -> sp.Expr:
        """The speed of one of the drifts from left to right, times the distance."""

    def correction(self, moving: Transport, diffusivity: sp.Expr, carried: Mapping[Flow, sp.Expr]) -> sp.Expr:
        """What the fitted flux of these drifts lacks for second order."""


@dataclass(frozen=True)
class Transport:
    """factor*div(diffusivity*grad(u) + u*drifts + others)."""

    u: Local
    factor: sp.Expr
    diffusivity: sp.Expr
    drifts: tuple[Flow, ...]
    others: tuple[Flow, ...]
    spare: sp.Expr  # Diffusion that `u` has from other terms, which drift may count on too.
    is_density: bool


def transport(
    u: Local,
    factor: sp.Expr,
    flows: Iterable[Flow],
    total_diffusivity: sp.Expr,
    is_density: bool,
    fields: Collection[Local] = (),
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
    if exclusion := _exclusion(diffusivity, drifts, fields):
        others += [Flow(sp.factor(diffusivity), grad(u)), *(Flow(u * f.coefficient, f.direction) for f in exclusion)]
        drifts = [flow for flow in drifts if flow not in exclusion]
        diffusivity = sp.S.Zero
    spare = total_diffusivity / factor - diffusivity if drifts else sp.S.Zero
    return Transport(u, factor, diffusivity, tuple(drifts), tuple(others), spare, is_density)


def flux_parts(moving: Transport, face: Face) -> list[sp.Expr]:
    """Terms that add up to what the left cell gains, times the distance between the two sides."""
    name = moving.u.name
    parts = [_conducted(flow, face, name) for flow in moving.others]
    drifts = [flow for flow in moving.drifts if flow.potential is not None or face.displacement(flow) != 0]
    if not drifts:
        return [_conducted(Flow(moving.diffusivity, grad(moving.u)), face, name), *parts]
    _, left, right = face.sides(moving.u, name)
    # The spare diffusion is lent to the fit, and then taken back as a plain difference.
    spare = _smaller_side(moving.spare, face, f"spare_{name}")
    diffusivity = face.conductance(moving.diffusivity, f"mobility_{name}") + spare
    carried = {flow: face.carried(flow, moving) for flow in drifts}
    correction = face.correction(moving, diffusivity, carried)
    fitted = corrected_flux(diffusivity, sp.Add(*carried.values()), left, right, correction)
    return [-fitted, spare * difference(left, right), *parts]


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


def _conducted(flow: Flow, face: Face, name: str) -> sp.Expr:
    """`across`, for a flux: one that follows a gradient meets the resistances of both sides."""
    if flow.potential is None:
        return across(flow, face, name)
    uniform, left, right = face.sides(flow.potential, f"potential_{name}")
    return face.conductance(flow.coefficient, f"mobility_{name}", uniform * difference(right, left))


def _exclusion(diffusivity: sp.Expr, drifts: list[Flow], fields: Collection[Local]) -> list[Flow]:
    """The drifts that, with the diffusion, make c*(room*grad(u) - u*grad(room)) for a room such as 1 - v - w.

    That is the flux of species that step only into free space. With plain means it is c*(room on the left*u on the
    right - u on the left*room on the right), which neither draws on an empty cell nor adds to a full one.
    """
    found = [
        flow
        for flow in drifts
        if flow.potential in fields
        and flow.potential in symbols_in(diffusivity)
        and symbols_in(flow.coefficient).isdisjoint(fields)
        and sp.expand(flow.coefficient + derivative(diffusivity, flow.potential)) == 0
    ]
    if not found:
        return []
    when_empty = diffusivity + sp.Add(*(flow.coefficient * flow.potential for flow in found))
    ratios = [part / found[0].coefficient for part in (when_empty, *(flow.coefficient for flow in found))]
    return [] if any(locals_in(sp.cancel(ratio)) for ratio in ratios) else found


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
        trace = -minimum(-u, -TINY)  # As in tanh(u) or Min(u, 1): it vanishes with u, but has no factor to cancel.
        return coefficient.xreplace({u: trace}) / trace
    return exact
