"""Fit equations in LaTeX to a page: break sums between their terms, and name the parts that are still too wide.

Widths are in points, estimated from above for Computer Modern at 10 pt. The page is that of the class `article`.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

LINE_WIDTH = 305  # Of the 345 on a line; the rest is for the equation's number.
_NARROWEST = 120  # What a right side gets, however long the left is.
_INDENT = 14  # Of a line that continues another.
_WORTH_A_NAME = 30  # A narrower part is hardly wider than its name would be.
_TALLEST = 24  # Lines of a display, which cannot break across pages. A fraction counts as two.
_MOST_CASES = 10
_SCRIPT = 0.85  # Subscripts are set at 7 pt, in wider letters.

_TOKEN = re.compile(r"\\(?:left|right)(?:\\[a-z]+ ?|.)|\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|.", re.DOTALL)
_OPENERS = ("{", r"\left", r"\begin")
_CLOSERS = ("}", r"\right", r"\end")
_RELATIONS = ("=", "<", ">", r"\leq", r"\geq", r"\neq", r"\wedge", r"\vee")
_SEPARATORS = (*_RELATIONS, ",", "&", r"\\", r"\:")  # What stands between two of them is a whole expression.
_FONTS = (r"\mathrm", r"\mathsf", r"\mathbf", r"\mathcal", r"\boldsymbol", r"\operatorname", r"\text", r"\tilde")
_WIDTHS = {" ": 0, "+": 12.3, "-": 12.3, r"\cdot": 7.3, r"\,": 1.7, r"\times": 12.3, r"\bmod": 25, r"\sqrt": 11}
_WIDTHS |= dict.fromkeys(_RELATIONS, 13.4) | dict.fromkeys(_FONTS, 0) | dict.fromkeys("mwMWNH", 10)
_WIDTHS |= dict.fromkeys("0123456789", 5) | dict.fromkeys("ijlt.,", 4.5)
_FUNCTION = re.compile(r"\\(exp|log|ln|max|min|det|a?(sin|cos|tan|cot)h?)")


@dataclass
class Group:
    """What stands in braces, in brackets or in an environment."""

    opener: str
    nodes: list[Node]
    closer: str = ""


Node = str | Group


def displays(rows: Iterable[tuple[str, str]], names: dict[str, str]) -> Iterator[str]:
    """`aligned` environments for equations that are given by their two sides.

    `names` holds the name of each part that has been given one, by its text. Definitions follow their first use.
    """
    waiting = deque(rows)
    room = max(_NARROWEST, LINE_WIDTH - _WIDTHS["="] - max([_WORTH_A_NAME, *(width(left) for left, _ in waiting)]))
    lines: list[str] = []
    while waiting:
        left, right = waiting.popleft()
        known = len(names)
        first, *rest = _broken(_parsed(right), room, names)
        new = [f"{left} &= {first}", *(rf"&\quad {line}" for line in rest)]
        waiting.extendleft(reversed([(name, part) for part, name in list(names.items())[known:]]))
        for n, line in enumerate(new):
            needed = [line] if n or _height(new) > _TALLEST else new  # An equation stays together if it can.
            if lines and _height([*lines, *needed]) > _TALLEST:
                yield aligned(lines)
                lines = []
            lines.append(line)
    yield aligned(lines)


def aligned(lines: Iterable[str]) -> str:
    """Lines that each have a &, with those in a column."""
    body = " \\\\\n".join(lines)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def width(latex: str) -> float:
    """An estimate from above of the width of a formula."""
    return _width(_parsed(latex))


def _broken(nodes: list[Node], room: float, names: dict[str, str]) -> list[str]:
    """The lines of a sum."""
    _shorten_cases(nodes, names)
    if _width(nodes) <= room or r"\begin{array}" in _text(nodes):  # A matrix holds only names already.
        return [_text(nodes)]
    room -= _INDENT
    lines: list[str] = []
    used = room
    for term in _split(nodes, ("+", "-")):
        while _width(term) > room and _name_widest_part(term, names):
            pass
        # A product that is still too wide has many small factors, and breaks between them.
        for n, piece in enumerate([term] if _width(term) <= room else _factors(term)):
            if lines and used + _width(piece) <= room:
                lines[-1] += _text(piece)
                used += _width(piece)
            else:
                text = _text(piece).lstrip()
                lines.append(r"\times " + text.removeprefix(r"\cdot ") if n else text)
                used = width(lines[-1])
    return [line.rstrip() for line in lines]


def _factors(term: list[Node]) -> list[list[Node]]:
    """The pieces of a product, cut where no sign, operator or function would be parted from what it acts on."""
    pieces: list[list[Node]] = []
    for piece in _split(term, (" ",)):
        before = _text(pieces[-1]).rstrip() if pieces else ""
        if pieces and (not before or re.search(r"([-+]|\\cdot|\\,|\\nabla(\^\{2\})?|\\bmod)$", before)):
            pieces[-1] += piece
        else:
            pieces.append(piece)
    return pieces


def _name_widest_part(nodes: list[Node], names: dict[str, str]) -> bool:
    """Put a name in place of the widest expression that stands in a group. False if none is worth it."""
    parts = [(_width(group.nodes[part]), group, part) for group, part in _parts(nodes)]
    size, group, part = max(parts, key=lambda found: found[0], default=(0, None, None))
    if group is None or part is None or size <= _WORTH_A_NAME:
        return False
    is_whole = part == slice(0, len(group.nodes))
    name = _name_of(group.nodes[part], names)
    group.nodes[part] = _parsed(name if is_whole else f" {name} ")
    place = next((n for n, node in enumerate(nodes) if node is group), None)
    if is_whole and group.opener == r"\left(" and place is not None and (place == 0 or nodes[place - 1] == " "):
        group.opener, group.closer = "{", "}"  # A name needs no brackets, unless it is a function's argument.
    return True


def _parts(nodes: list[Node]) -> Iterator[tuple[Group, slice]]:
    """The outermost expressions in the groups of a term. The letters of a name are not one."""
    for before, node in zip([None, *nodes], nodes, strict=False):
        if not isinstance(node, Group) or before in (*_FONTS, "_"):
            continue
        if len(node.nodes) == 1 and isinstance(node.nodes[0], Group):
            yield from _parts(node.nodes)
            continue
        cuts = [n for n, inner in enumerate(node.nodes) if inner in _SEPARATORS]
        for start, end in zip([-1, *cuts], [*cuts, len(node.nodes)], strict=True):
            if r"\text" not in node.nodes[start + 1 : end]:
                yield node, slice(start + 1, end)


def _shorten_cases(nodes: list[Node], names: dict[str, str]) -> None:
    """Give a name to the later cases of each long list of them."""
    for group in (node for node in nodes if isinstance(node, Group)):
        ends = [n for n, node in enumerate(group.nodes) if node == r"\\"]
        if group.opener == r"\begin{cases}" and len(ends) > _MOST_CASES:
            cut = ends[_MOST_CASES - 1] + 1
            name = _name_of([Group(group.opener, group.nodes[cut:], group.closer)], names)
            group.nodes[cut:] = _parsed(rf"{name} & \text{{otherwise}} ")
        _shorten_cases(group.nodes, names)


def _name_of(nodes: list[Node], names: dict[str, str]) -> str:
    return names.setdefault(_text(nodes).strip(), rf"\mathsf{{s}}_{{{len(names) + 1}}}")


def _split(nodes: list[Node], before: tuple[str, ...]) -> list[list[Node]]:
    """The nodes in pieces, each but the first beginning with one of these tokens."""
    pieces: list[list[Node]] = []
    for node in nodes:
        if not pieces or node in before:
            pieces.append([])
        pieces[-1].append(node)
    return pieces


def _parsed(latex: str) -> list[Node]:
    open_groups = [Group("", [])]
    for token in _TOKEN.findall(latex):
        if token.startswith(_CLOSERS):
            open_groups.pop().closer = token
        elif token.startswith(_OPENERS):
            group = Group(token, [])
            open_groups[-1].nodes.append(group)
            open_groups.append(group)
        else:
            open_groups[-1].nodes.append(token)
    return open_groups[0].nodes


def _text(nodes: list[Node]) -> str:
    return "".join(node if isinstance(node, str) else node.opener + _text(node.nodes) + node.closer for node in nodes)


def _width(nodes: list[Node]) -> float:
    total = 0.0
    rest = iter(nodes)
    for node in rest:
        if isinstance(node, Group):
            total += _group_width(node)
        elif node == r"\frac":
            total += max(_width([next(rest)]), _width([next(rest)])) + 4
        elif node in ("^", "_"):
            total += _SCRIPT * _width([next(rest)]) + 0.5
        elif node in _WIDTHS:
            total += _WIDTHS[node]
        elif _FUNCTION.fullmatch(node):
            total += 6 * len(node)
        else:
            total += 8.5 if node.lstrip("\\")[:1].isupper() or node == r"\nabla" else 6.2
    return total


def _group_width(group: Group) -> float:
    if not group.opener.startswith(r"\begin"):
        return _width(group.nodes) + (0 if group.opener == "{" else 17 if r"\frac" in _text(group.nodes) else 12)
    rows = [list(map(_width, _split(row, ("&",)))) for row in _split(group.nodes, (r"\\",))]
    columns = max(map(len, rows))
    return 12 + sum(6 + max(row[n] for row in rows if n < len(row)) for n in range(columns))


def _height(lines: list[str]) -> int:
    return sum((1 + line.count(r"\\")) * (2 if r"\frac" in line else 1) for line in lines)
