"""Turn sympy expressions into straight-line Cython: shared parts once, and uniform parts outside the loop."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import repeat
from operator import itemgetter

import sympy as sp

from kinegen.codegen.discretise.intrinsics import difference
from kinegen.codegen.language.calculus import symbols_in
from kinegen.codegen.language.names import Names
from kinegen.codegen.language.special import COMPOUND

_CALLS = {"Abs": "fabs", "ceiling": "ceil", "Heaviside": "heaviside", "Mod": "mod", "Max": "maximum", "Min": "minimum"}
_LOGIC = {sp.And: "&", sp.Or: "|"}
# The rough time of each operation, in additions.
_WORK = {
    "text": 0,
    "reciprocal": 4,
    "sqrt": 6,
    "square": 1,
    "fabs": 1,
    "where": 1,
    "by_sign": 2,
    "absolute": 1,
    "maximum": 3,
    "minimum": 3,
}
_WORK_OF_A_CALL = 20  # Roughly, for exp and the like.
_LONGEST_INLINE = 80  # Characters. A longer part gets a line of its own.
_LONGEST_CHAIN = 16  # Of pieces that are printed by recursion.
_LONGEST_SUM = 64  # Of terms on one line. Cython recurses over them.
_LARGEST_UNROLLED_POWER = 16
_ATOM, _PRODUCT, _SUM = range(3)  # How loosely a piece of text binds, which decides its brackets.


class Constants:
    """The parts of a kernel that are the same in every cell, with their names. `index` follows each that is read."""

    def __init__(self, uniform: Iterable[sp.Symbol], index: str = "") -> None:
        self.uniform = frozenset(uniform)
        self._index = index
        self.found: dict[sp.Basic, str] = {}
        self._names = Names()

    def read(self, expression: sp.Basic) -> str:
        """The text that reads a uniform expression, which is named after its symbols when it is new."""
        if expression not in self.found:
            words = [s.name for s in sorted(symbols_in(expression), key=str)[:3]]
            if expression.is_Pow and expression.exp == -1:
                words.insert(0, "per")
            elif not expression.is_Symbol:
                words.insert(0, "of")
            self.found[expression] = self._names.new("_".join(words))
        return f"c.{self.found[expression]}{self._index}"


@dataclass(frozen=True)
class Node:
    """One operation in the graph of a block. `operands` are the numbers of other nodes.

    `operation` is "text", "sum", "product", "reciprocal", a comparison, a logical sign or a function's name.
    """

    operation: str
    operands: tuple[int, ...] = ()
    detail: tuple[bool, ...] | str = ""  # Text for a leaf; for a sum, which terms are subtracted.
    boolean: bool = False

    @property
    def work(self) -> int:
        """The time that it takes, in additions."""
        if self.boolean or self.operation in ("sum", "product"):
            return len(self.operands) - 1
        return _WORK.get(self.operation, _WORK_OF_A_CALL)


class Block:
    """One run of straight-line code. `leaves` says how each symbol is read; `labels` names known quantities.

    Expressions become a graph in which equal parts are one node (value numbering), and a node that is used twice is
    printed as a temporary.
    """

    def __init__(
        self,
        leaves: Mapping[sp.Symbol, str],
        constants: Constants | None = None,
        labels: Mapping[sp.Basic, str] | None = None,
    ) -> None:
        self._leaves = leaves
        self._constants = constants
        self._labels = labels or {}
        self._nodes: list[Node] = []
        self._delays: list[int] = []  # The longest chain of operations up to each node.
        self._ids: dict[Node, int] = {}
        self._seen: dict[sp.Basic, int] = {}
        self._name_hints: dict[int, str] = {}
        self._uses: Counter[int] = Counter()
        self._names = Names()
        self._printed: dict[int, tuple[str, int]] = {}
        self._lines: list[str] = []
        self.temporaries: dict[str, list[str]] = {"double": [], "bint": []}

    def write(self, statements: Iterable[tuple[str, sp.Expr]]) -> list[str]:
        """Lines of code for statements such as ("out[i] = {}", expression)."""
        roots = [(template, self._node(sp.sympify(expression))) for template, expression in statements]
        self._uses.update(root for _, root in roots)
        stores = [
            template.format(self._operand(root, _ATOM if "*{}" in template else _SUM)) for template, root in roots
        ]
        return self._lines + stores

    def nodes_under(self, expression: sp.Expr) -> set[Node]:
        """All that has to be computed for an expression."""
        found: set[Node] = set()
        waiting = [self._node(sp.sympify(expression))]
        while waiting:
            if (node := self._nodes[waiting.pop()]) not in found:
                found.add(node)
                waiting += node.operands
        return found

    # From sympy to a graph in which equal parts are one node.

    def _intern(
        self, operation: str, *operands: int, detail: tuple[bool, ...] | str = "", boolean: bool = False
    ) -> int:
        node = Node(operation, operands, detail, boolean)
        if node not in self._ids:
            self._ids[node] = len(self._nodes)
            self._nodes.append(node)
            self._delays.append(node.work + max((self._delays[i] for i in operands), default=0))
            self._uses.update(operands)
        return self._ids[node]

    def _text(self, text: str) -> int:
        return self._intern("text", detail=text)

    def _is_uniform(self, e: sp.Basic) -> bool:
        return symbols_in(e) <= (self._constants.uniform if self._constants else frozenset())

    def _node(self, e: sp.Basic) -> int:
        if e not in self._seen:
            self._seen[e] = self._convert(e)
            if e in self._labels:
                self._name_hints.setdefault(self._seen[e], self._labels[e])
        return self._seen[e]

    def _convert(self, e: sp.Basic) -> int:
        if e in (sp.true, sp.false):
            return self._text(str(bool(e)))
        if e.is_Symbol and not self._is_uniform(e):
            return self._text(self._leaves[e])
        if isinstance(e, sp.Expr) and not symbols_in(e) and ((value := e.evalf(20)).is_Atom or value.has(sp.I)):
            return self._text(_literal(value))
        if isinstance(e, sp.Expr) and self._constants and self._is_uniform(e):
            return self._text(self._constants.read(e))
        if e.is_Add:
            return self._sum(e)
        if e.is_Mul or e.is_Pow:
            return self._product(e)
        if isinstance(e, sp.Piecewise):
            result = self._node(e.args[-1].expr)
            for value, condition in reversed(e.args[:-1]):
                result = self._intern("where", self._node(condition), self._node(value), result)
            return result
        if isinstance(e, COMPOUND):
            return self._node(e.written_out())
        if isinstance(e, (sp.sech, sp.coth)):
            inverse = sp.cosh if isinstance(e, sp.sech) else sp.tanh
            return self._node(1 / inverse(e.args[0]))
        if isinstance(e, sp.ITE):
            test, if_true, if_false = e.args
            return self._node((test & if_true) | (~test & if_false))
        operands = [self._node(argument) for argument in e.args]
        if isinstance(e, difference):
            return self._intern("sum", *operands, detail=(False, True))
        if e.is_Relational or isinstance(e, (sp.And, sp.Or, sp.Not)):
            return self._intern(e.rel_op if e.is_Relational else _LOGIC.get(type(e), "not"), *operands, boolean=True)
        name = _CALLS.get(type(e).__name__, type(e).__name__)
        while isinstance(e, (sp.Max, sp.Min)) and len(operands) > 2:
            operands[:2] = [self._intern(name, *operands[:2])]
        return self._intern(name, *operands)

    def _grouped(self, e: sp.Basic, parts: Iterable[sp.Expr]) -> list[sp.Expr]:
        """The terms or factors of `e`, with the uniform ones joined into the first."""
        uniform, varying = sp.sift(parts, self._is_uniform, binary=True)
        return [e.func(*uniform), *varying] if len(uniform) > 1 and varying else [*uniform, *varying]

    def _sum(self, e: sp.Expr) -> int:
        """A node for a sum. Each addition waits for the last, so the terms that are ready soonest come first."""
        signed = [(bool(term.as_coeff_Mul()[0].is_negative), term) for term in self._grouped(e, e.args)]
        terms = [(minus, self._node(-term if minus else term)) for minus, term in sorted(signed, key=itemgetter(0))]
        terms.sort(key=lambda pair: self._delays[pair[1]])
        terms[:2] = sorted(terms[:2], key=itemgetter(0))  # b - a, not -a + b.
        while len(terms) > _LONGEST_SUM:
            terms[:_LONGEST_SUM] = [(False, self._signed_sum(terms[:_LONGEST_SUM]))]
        return self._signed_sum(terms)

    def _signed_sum(self, terms: list[tuple[bool, int]]) -> int:
        return self._intern("sum", *(node for _, node in terms), detail=tuple(minus for minus, _ in terms))

    def _product(self, e: sp.Expr) -> int:
        factors = self._grouped(e, sp.Mul.make_args(e))
        if factors[0] == -1:
            return self._intern("sum", self._node(sp.Mul(*factors[1:])), detail=(True,))
        if self._constants and self._is_uniform(factors[0]) and (line := next(filter(self._absorbs, factors), None)):
            scaled = sp.Add(*(factors[0] * term for term in line.args))
            return self._node(sp.Mul(scaled, *(factor for factor in factors[1:] if factor != line)))
        if len(factors) > 2 and self._is_uniform(factors[0]):  # The rest often recurs with another coefficient.
            return self._intern("product", self._node(factors[0]), self._node(sp.Mul(*factors[1:])))
        above: list[int] = []
        below: list[int] = []
        for factor in factors:
            if factor.is_Pow and not self._is_uniform(factor) and not (e.is_Mul and factor in self._labels):
                self._power(factor.base, factor.exp, above, below)
            else:
                above.append(self._node(factor))
        # Reciprocals come last, one at a time: then a tiny numerator over a tiny denominator stays finite.
        operands = above + [self._intern("reciprocal", node) for node in below]
        return operands[0] if len(operands) == 1 else self._intern("product", *operands)

    def _absorbs(self, e: sp.Expr) -> bool:
        """Whether k*e is better written k*a + k*b*x, for e = a + b*x with uniform k, a and b. That saves a product.

        A bare a - x is left alone unless a is 1: it is exactly 0 at x = a, where a fused k*a - k*x would not be.
        """
        if not e.is_Add or len(e.args) != 2 or e in self._labels:
            return False
        fixed, varying = sp.sift(e.args, self._is_uniform, binary=True)
        if len(fixed) != 1:
            return False
        return fixed[0] in (1, -1) or any(f != -1 and self._is_uniform(f) for f in sp.Mul.make_args(varying[0]))

    def _power(self, base: sp.Expr, exponent: sp.Expr, above: list[int], below: list[int]) -> None:
        """Add the factors of a power to a numerator or a denominator. Small whole and half powers avoid pow."""
        halves = float(2 * exponent) if exponent.is_Number else math.nan
        if not (halves.is_integer() and 0 < abs(halves) <= 2 * _LARGEST_UNROLLED_POWER):
            above.append(self._intern("power", self._node(base), self._node(exponent)))
            return
        whole, half = divmod(abs(int(halves)), 2)
        node = self._node(base)
        factors = above if halves > 0 else below
        if half:
            factors.append(self._intern("sqrt", node))
        if halves < 0:
            factors.extend(repeat(node, whole))
            return
        while whole:  # By repeated squaring.
            whole, odd = divmod(whole, 2)
            if odd:
                factors.append(node)
            if whole:
                node = self._intern("square", node)

    # From the graph to text.

    def _print(self, index: int) -> tuple[str, int]:
        """The text of a node and how loosely it binds. One that is shared, labelled or long is assigned to a name."""
        if index not in self._printed:
            node = self._nodes[index]
            for link in self._far_links(index):
                self._print(link)
            text, level = self._format(node)
            if node.operands and (self._uses[index] > 1 or index in self._name_hints or len(text) > _LONGEST_INLINE):
                name = self._names.new(self._name_hints.get(index) or _default_name(node))
                self.temporaries["bint" if node.boolean else "double"].append(name)
                self._lines.append(f"{name} = {text}")
                text, level = name, _ATOM
            self._printed[index] = text, level
        return self._printed[index]

    def _far_links(self, index: int) -> list[int]:
        """The later pieces of a long Piecewise, last first. Printed in that order, they do not exhaust the stack."""
        chain = []
        while self._nodes[index].operation == "where" and index not in self._printed:
            chain.append(index)
            index = self._nodes[index].operands[-1]
        return chain[:0:-1] if len(chain) > _LONGEST_CHAIN else []

    def _operand(self, index: int, loosest: int) -> str:
        """The text of a node, in brackets if it binds more loosely than that."""
        text, level = self._print(index)
        return text if level <= loosest else f"({text})"

    def _format(self, node: Node) -> tuple[str, int]:
        if node.operation == "text":
            return str(node.detail), _SUM if str(node.detail).startswith("-") else _ATOM
        if node.operation == "sum":
            signed = zip(node.detail, node.operands, strict=True)
            text = "".join((" - " if minus else " + ") + self._operand(i, _PRODUCT) for minus, i in signed)
            return ("-" if node.detail[0] else "") + text[3:], _SUM
        if node.operation == "product":
            text = "".join(map(self._factor, node.operands))
            return text[1:] if text.startswith("*") else f"1.0{text}", _PRODUCT
        if node.operation == "reciprocal":
            return f"1.0/{self._operand(node.operands[0], _ATOM)}", _PRODUCT
        if node.operation == "not":
            return f"not {self._operand(node.operands[0], _ATOM)}", _SUM
        if node.boolean:
            loosest = _ATOM if node.operation in _LOGIC.values() else _SUM
            return f" {node.operation} ".join(self._operand(i, loosest) for i in node.operands), _SUM
        return f"{node.operation}({', '.join(self._print(i)[0] for i in node.operands)})", _ATOM

    def _factor(self, index: int) -> str:
        node = self._nodes[index]
        if self._divides(index):
            return f"/{self._operand(node.operands[0], _ATOM)}"
        # A quotient keeps its brackets, so that its coefficient can fuse with an addition.
        is_plain = node.operation == "product" and not self._divides(node.operands[-1])
        return f"*{self._operand(index, _PRODUCT if is_plain else _ATOM)}"

    def _divides(self, index: int) -> bool:
        """Whether a node is a reciprocal that nothing shares, and so can be written as a division."""
        return self._nodes[index].operation == "reciprocal" and self._uses[index] == 1


def declarations(temporaries: Mapping[str, Collection[str]]) -> list[str]:
    """Lines that declare these names, which are listed by their type."""
    return [
        f"cdef {kind} {', '.join(list(names)[i : i + 6])}"
        for kind, names in temporaries.items()
        for i in range(0, len(names), 6)
    ]


def indented(lines: list[str], levels: int) -> str:
    """The lines as one text, that many levels deep."""
    return textwrap.indent("\n".join(lines), "    " * levels)


def _default_name(node: Node) -> str:
    if node.boolean:
        return "holds"
    return node.operation if node.operation in ("sum", "product", "reciprocal") else f"{node.operation}_term"


def _literal(value: sp.Expr) -> str:
    """A number as text. It is always a double: C would divide integers, and overflow on large ones."""
    number = float(value) if value.is_extended_real else math.nan
    return repr(number).replace("inf", "INFINITY").replace("nan", "NAN")
