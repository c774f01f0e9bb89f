"""The two-point flux of a scalar field across a face."""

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

_TRACE = sp.Float(1e-150)


class Face(Protocol):
    """The two states on either side of a face."""

    def sides(self, expression: sp.Expr, name_hint: str) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """A uniform factor, and the rest of the expression on the left and on the right."""

    def displacement(self, flow: Flow) -> sp.Expr:
        """A vector field or unit vector: its component from left to right, times the distance."""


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
    """Sort the flows into self-diffusion, drift that carries `u`, and the rest."""
    diffusivity, drifts, others = sp.S.Zero, [], []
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
    spare = sp.S.Zero
    if moving.spare != 0:
        uniform, a, b = face.sides(moving.spare, f"spare_{name}")
        spare = uniform if a == 1 else minimum(uniform * a, uniform * b)
    diffusivity = mean(moving.diffusivity, face, f"mobility_{name}") + spare
    q = -sp.Add(*(across(flow, face, name) for flow in moving.drifts))
    return [-drift_flux(diffusivity, q, left, right), spare * difference(left, right), *parts]


def mean(coefficient: sp.Expr, face: Face, name_hint: str, times: sp.Expr = sp.S.One) -> sp.Expr:
    uniform, left, right = face.sides(coefficient, name_hint)
    return uniform * times if left == 1 == right else sp.Mul(sp.S.Half, uniform, left + right, times)


def across(flow: Flow, face: Face, name: str) -> sp.Expr:
    """A flow's component from left to right, times the distance."""
    if flow.potential is None:
        return mean(flow.coefficient, face, f"mobility_{name}", face.displacement(flow))
    uniform, left, right = face.sides(flow.potential, f"potential_{name}")
    return mean(flow.coefficient, face, f"mobility_{name}", uniform * difference(right, left))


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
    exact = quotient(coefficient, u)
    if exact is None and is_density and coefficient.xreplace({u: sp.S.Zero}) == 0:
        trace = -minimum(-u, -_TRACE)  # As in tanh(u) or Min(u, 1): it vanishes with u, but has no factor to cancel.
        return coefficient.xreplace({u: trace}) / trace
    return exact
