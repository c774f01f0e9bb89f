"""The limit of a sequence of approximations, and its error.

If the error at the spacing h is C h^p, that of the last member is its change from the one before, over r^p - 1, where r
is the ratio of their spacings. Three members show p. This is Richardson's estimate, with the margin that Roache's grid
convergence index puts on it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kinegen.runtime.numerics.arrays import Array

_MARGIN = 1.25
_LOWEST_ORDER = 0.5  # Taken for a sequence that converges more slowly, or not at all.
_ORDERS_TRIED = 32
# Extrapolation is believed if it changes from one pair to the next by less than this share of the members' own change.
# The share tends to 0 if the order is right. With doubling it is 2/3 for first order in place of second, and 1/2 for
# third in place of fourth.
_SETTLED = {2: 0.3, 4: 0.15}


@dataclass(frozen=True)
class Orders:
    """What is known of a sequence beforehand."""

    assumed: float  # The order to take while there are only two members.
    highest: float  # No higher order is believed.
    least_share: float  # The error is at least this share of the last change, as errors in time follow no order.


@dataclass(frozen=True, eq=False)
class Limit:
    """The best values, with time along the first axis, and the estimate of their largest error at each time."""

    values: Array
    errors: Array
    order: float  # At the time of the largest error.


# By the order that has been removed.
_OF_EXTRAPOLANTS = {
    2: Orders(assumed=1.5, highest=4, least_share=0.5),
    4: Orders(assumed=2, highest=6, least_share=0.4),
}


def last_of(members: Sequence[Array], spacings: Sequence[float], orders: Orders) -> Limit:
    """The last member. The change before the last counts too, in case two members agree by chance."""
    if len(members) < 2 or not len(members[-1]):
        return Limit(members[-1], np.full(len(members[-1]), np.inf), orders.assumed)
    changes = [_largest(finer - coarser) for coarser, finer in pairwise(members[-3:])]
    ratios = np.array(spacings[-3:]) / spacings[-1]
    order = np.full(len(changes[-1]), orders.assumed)
    if len(changes) == 2:
        tried = np.geomspace(min(_LOWEST_ORDER, orders.highest), orders.highest, _ORDERS_TRIED)
        falls = (ratios[0] ** tried - ratios[1] ** tried) / (ratios[1] ** tried - 1)
        before, last = changes
        seen = np.divide(before, last, out=np.full(len(order), falls[-1]), where=last * falls[-1] > before)
        order = np.interp(seen, falls, tried)
    errors = orders.least_share * changes[-1]
    for change, (coarser, finer) in zip(changes, pairwise(ratios), strict=True):
        errors = np.maximum(errors, _MARGIN * change / (coarser**order - finer**order))
    return Limit(members[-1], errors, float(order[errors.argmax()]))


def extrapolated(members: Sequence[Array], spacings: Sequence[float], plain: Limit, order: int = 2) -> Limit:
    """Richardson's extrapolation, if three members show that order and the result is better than `plain`.

    The extrapolants are a sequence of fourth order in the geometric means of the spacings, as in Romberg's method.
    """
    if len(members) < 3 or not len(plain.values):
        return plain
    pairs = list(zip(pairwise(members), pairwise(spacings), strict=True))
    limits = [fine + (fine - coarse) / ((wide / narrow) ** order - 1) for (coarse, fine), (wide, narrow) in pairs]
    if _largest(limits[-1] - limits[-2]).max() > _SETTLED[order] * _largest(members[-1] - members[-2]).max():
        return plain
    means = [np.sqrt(wide * narrow) for _, (wide, narrow) in pairs]
    limit = extrapolated(limits, means, last_of(limits, means, _OF_EXTRAPOLANTS[order]), order + 2)
    return limit if limit.errors.max() < plain.errors.max() else plain


def _largest(differences: Array) -> Array:
    return abs(differences).max(axis=tuple(range(1, differences.ndim)))
