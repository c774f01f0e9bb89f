"""Split a loop over many quantities into several. A loop that walks through dozens of arrays outruns the processor's
registers and prefetchers, but parts that the quantities share are computed again in each loop."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import sympy as sp

from .scheme import Local, locals_in
from .straight_line import Block, Constants, Node

_MOST_WORK = 1.25  # As a multiple of the single loop's.
_OPERATIONS = {"text": 0, "reciprocal": 4, "sqrt": 6, "square": 1, "fabs": 1, "where": 1, "maximum": 3, "minimum": 3}
_CALL = 20  # Roughly, for exp and the like.


def split(values: Mapping[Local, sp.Expr], uniform: Collection[sp.Symbol]) -> list[Mapping[Local, sp.Expr]]:
    """Pairs, or else the smallest groups that repeat little work."""
    items, size = list(values.items()), 2
    if len(items) > size:
        block = Block({q: q.name for value in values.values() for q in locals_in(value)}, Constants(uniform))
        needs = [block.nodes_under(value) for value in values.values()]
        allowed = _MOST_WORK * _work(needs)
        while sum(_work(needs[n : n + size]) for n in range(0, len(needs), size)) > allowed:
            size *= 2
    return [dict(items[n : n + size]) for n in range(0, len(items), size)]


def _work(needs: list[set[Node]]) -> int:
    return sum(map(_operations, set().union(*needs)))


def _operations(node: Node) -> int:
    if node.boolean or node.operation in ("sum", "product"):
        return len(node.operands) - 1
    return _OPERATIONS.get(node.operation, _CALL)
