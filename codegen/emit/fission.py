"""Loop fission: split a loop over many quantities into several.

A loop that walks through dozens of arrays outruns the processor's registers and prefetchers. But parts that the
quantities share are computed again in each loop.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

import sympy as sp

from kinegen.codegen.discretise.scheme import Local, locals_in

from .straight_line import Block, Constants, Node

_MOST_WORK = 1.25  # As a multiple of the single loop's.


def loop_groups(
    values: Mapping[Local, sp.Expr], uniform: Collection[sp.Symbol], size: int = 2
) -> list[Mapping[Local, sp.Expr]]:
    """The values for each loop: groups of this size, or else the smallest groups that repeat little work."""
    items = list(values.items())
    if len(items) > size:
        block = Block({q: q.name for value in values.values() for q in locals_in(value)}, Constants(uniform))
        needs = [block.nodes_under(value) for value in values.values()]
        allowed = _MOST_WORK * _work(needs)
        while sum(_work(needs[n : n + size]) for n in range(0, len(needs), size)) > allowed:
            size *= 2
    return [dict(items[n : n + size]) for n in range(0, len(items), size)]


def _work(needs: list[set[Node]]) -> int:
    return sum(node.work for node in set().union(*needs))
