"""What makes the flux of a drift second order at any cell Peclet number, and keeps it within bounds.

The fitted flux of flux.py is a central difference plus an added diffusivity, which tends to that of upwinding where
drift rules a cell. The correction takes that diffusion back, with a limited slope of the upwind cell in place of the
difference across the face. With no diffusion at all this is van Leer's MUSCL scheme with kappa = 1/3, which is third
order (Hundsdorfer and Verwer, Numerical Solution of Time-Dependent Advection-Diffusion-Reaction Equations, III.1).
"""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from kinegen.codegen.language.calculus import derivative, symbols_in

from .intrinsics import TINY, absolute, added_diffusivity, by_sign, difference, limited_slope, upwinding
from .scheme import Local

# Differences below this share of a cell's value are not limited. So the scheme is linear about a uniform state and at
# a well resolved peak, at the price that a step may overshoot by two or three times this share.
_RIPPLE = sp.Rational(1, 1000)

Sides = Callable[[sp.Expr], tuple[sp.Expr, sp.Expr]]
"""The values that an expression has on the left and on the right of a face."""


def slope(behind: sp.Expr, ahead: sp.Expr, value: sp.Expr) -> sp.Expr:
    """The change across a cell with this value, from the differences across its faces. `ahead` is the face in hand.

    Where the two agree, the limiter differs from 1 by the fourth power of the cell's width. At a peak or a trough the
    slope is 0, and it is never more than 1.8 times `ahead`. So half a cell further on the value lies between the two
    cells' own, and that of an empty cell is 0. At the foot of a steep rise it is 8/3 of `behind`, which lets the
    drift clear the last cells of a population that grows.
    """
    return limited_slope(behind, ahead, _RIPPLE * value)


def antidiffusion(diffusivity: sp.Expr, q: sp.Expr, behind: sp.Expr, ahead: sp.Expr, value: sp.Expr) -> sp.Expr:
    """The diffusivity that fitting adds, times the slope of the upwind cell.

    A central difference cannot ring, or draw on an empty cell, below a Peclet number of 2. So from there the limiter
    gives way, and below 1 the slope is just `ahead`. That leaves a resolved flux smooth, and cheap.
    """
    if diffusivity != 0:
        behind = ahead + upwinding(diffusivity, q) * difference(behind, ahead)
    return added_diffusivity(diffusivity, q) * slope(behind, ahead, value)


def upwind_share(diffusivity: sp.Expr, q: sp.Expr) -> sp.Expr:
    """How far drift rules a cell, from 0 to 1. Like coth(P/2) - 2/P, it tends to 1 - 2/P at a large Peclet number P."""
    share = q**2 / (q**2 + 2 * diffusivity * absolute(q) + 8 * diffusivity**2 + TINY)
    return sp.S.One if diffusivity == 0 else by_sign(diffusivity, share, 1)


def split_crowding(speed: sp.Expr, u: Local) -> tuple[sp.Expr, list[sp.Expr]]:
    """The factors of a speed that do not depend on the field that it carries, and each of those that do."""
    crowding, rest = sp.sift(sp.Mul.make_args(speed), lambda factor: u in symbols_in(factor), binary=True)
    is_quotient = speed.has(-TINY)  # Of the form f(u)/u, whose parts are not finite apart.
    return sp.Mul(*rest), [sp.Mul(*crowding)] if is_quotient and crowding else crowding


def crowded(q: sp.Expr, factors: list[sp.Expr], u: Local, is_density: bool, cells: Sides, faces: Sides) -> sp.Expr:
    """q times the factors of its speed that depend on `u`, each taken from the side that its changes come from.

    A change in a factor g travels with the sign of q*u*dg/du. So a factor that falls with density, such as 1 - u, is
    taken from the cell that the drift enters, and nothing enters a full one. `cells` gives an expression's values in
    the two cells, and `faces` those on the face as each side sees it.
    """
    chosen = []
    for n, factor in enumerate(factors):
        change = derivative(factor, u)
        if change == 0:  # A switch, which is taken to shut as density rises.
            change = -factor
        parts = [change, *factors[:n], *factors[n + 1 :], *([] if is_density else [u])]
        direction = q * sp.Mul(*(sp.Add(*cells(part)) for part in parts))
        chosen.append(by_sign(direction, *faces(factor)))
    return q * sp.Mul(*chosen)
