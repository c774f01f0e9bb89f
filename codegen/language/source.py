"""The user's own statements that feed a call: in a spec file, a script or a notebook. They are read, and never run.

This is a backward slice (Weiser 1981): from the call, each name leads to the statements that last gave it a value.
"""

from __future__ import annotations

import ast
import re
import warnings
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from types import FrameType, ModuleType
from typing import Any

import sympy as sp

from .calculus import symbols_in
from .frames import earlier_cells, text_of, users_frames

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_SUBSTITUTIONS = ("subs", "replace", "xreplace")
_LONGEST_CHAIN = 6  # Of local names that lead one to another. The work can double with each.
_LONGEST_LIST = 1000  # A longer one holds data, and not symbols.


@dataclass(frozen=True, eq=False)
class Statement:
    """A simple statement, a definition or the head of a loop, with the file or cell that it stands in."""

    node: ast.AST
    filename: str

    @cached_property
    def nodes(self) -> list[ast.AST]:
        """All its parts, the outer ones first."""
        return list(ast.walk(self.node))

    @cached_property
    def calls(self) -> set[str]:
        """The names of what it calls."""
        return {called_name(node) for node in self.nodes if isinstance(node, ast.Call)}

    @cached_property
    def text(self) -> str:
        """Its structure, which is the same when a cell is run again."""
        return ast.dump(self.node)

    @cached_property
    def defines(self) -> set[str]:
        """The names that it gives a new value."""
        if isinstance(self.node, (*_FUNCTIONS, ast.ClassDef)):
            return {self.node.name}
        return {n.id for n in self.nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)} - self._own

    @cached_property
    def amends(self) -> set[str]:
        """The names whose value it adds to, as `a += b`, `a[b] = c` and `a.update(b)` do."""
        match self.node:
            case ast.AugAssign(target=ast.Name(id=name) | ast.Subscript(value=ast.Name(id=name))):
                return {name}
            case ast.Assign(targets=[ast.Subscript(value=ast.Name(id=name))]):
                return {name}
            case ast.Expr(value=ast.Call(func=ast.Attribute(value=ast.Name(id=name), attr="update" | "append"))):
                return {name}
        return set()

    @cached_property
    def uses(self) -> set[str]:
        """The names that it reads from outside itself."""
        return {n.id for n in self.nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)} - self._own

    @cached_property
    def _own(self) -> set[str]:
        """The arguments of its functions, and the variables of its comprehensions."""
        loops = [name for n in self.nodes if isinstance(n, ast.comprehension) for name in _names(n.target)]
        return {n.arg for n in self.nodes if isinstance(n, ast.arg)} | set(loops)


@dataclass(eq=False)
class Slice:
    """The statements that feed one call, and the values that their names have now."""

    statements: list[Statement]
    namespace: Mapping[str, Any]
    labels: dict[str, str]  # The name of each file or cell that was read, by its stripped text.
    stale: dict[str, list[ast.AST]] = field(default_factory=dict)  # Names that have since been given another value.

    def covers(self, label: str, line: int) -> bool:
        """Whether a line of a file or cell is part of one of the statements."""
        nodes: list[Any] = [statement.node for statement in self.statements if statement.filename == label]
        return any(node.lineno <= line <= node.end_lineno for node in nodes)

    def value(self, node: ast.AST) -> Any:
        """The value of a name, or of a module's attribute. None if that cannot be told without running code."""
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Name) and node.id not in self.stale:
            return self.namespace.get(node.id)
        if isinstance(node, ast.Attribute) and isinstance(module := self.value(node.value), ModuleType):
            return vars(module).get(node.attr)
        return None

    def symbols(self, node: ast.AST, within: Statement, seen: frozenset[Any] = frozenset()) -> frozenset[sp.Symbol]:
        """The symbols that an expression in a statement may hold."""
        if isinstance(node, ast.Call) and called_name(node) in _SUBSTITUTIONS:
            return frozenset()  # Any of them may be gone.
        if isinstance(node, ast.Name) and (origins := self._origins(node.id, within)) is not None:
            step = node.id, within
            pairs = [] if step in seen or len(seen) > _LONGEST_CHAIN else origins
            return frozenset().union(*(self.symbols(origin, place, seen | {step}) for origin, place in pairs))
        if (value := self.value(node)) is not None:
            return frozenset(_symbols_of(value))
        return frozenset().union(*(self.symbols(part, within, seen) for part in ast.iter_child_nodes(node)))

    def _origins(self, name: str, within: Statement) -> list[tuple[ast.AST, Statement]] | None:
        """The expressions that give a name its values. None if the namespace has its value."""
        found: list[tuple[ast.AST, Statement]] = []
        is_local = False
        for node in within.nodes:
            if isinstance(node, (ast.comprehension, ast.For)) and name in _names(node.target):
                found.append((node.iter, within))
            elif isinstance(node, ast.Assign) and node is not within.node and name in _names(*node.targets):
                found.append((node.value, within))
            elif isinstance(node, ast.arguments) and name in (arguments := [arg.arg for arg in node.args]):
                is_local = True
                found += self._passed(within.defines, name, arguments.index(name))
        if found or is_local:
            return found
        return [(node, within) for node in self.stale[name]] if name in self.stale else None

    def _passed(self, functions: set[str], name: str, place: int) -> Iterator[tuple[ast.AST, Statement]]:
        """What the calls of a function pass for one of its arguments."""
        for statement in self.statements:
            for call in statement.nodes:
                if isinstance(call, ast.Call) and called_name(call) in functions:
                    given = call.args[place : place + 1] or [word.value for word in call.keywords if word.arg == name]
                    yield from ((argument, statement) for argument in given)


def slices(caller: FrameType, sought: re.Pattern[str], passing_over: str = "") -> Iterator[Slice]:
    """A slice for the call that a frame is making, and for each call of the user's that led to it.

    Text in which `sought` does not occur is not even parsed. Earlier statements that call `passing_over` are left out.
    """
    for frame in users_frames(caller):
        filename, text, cells = frame.f_code.co_filename, text_of(frame), earlier_cells(frame)
        if not text:  # What its callers pass to it cannot be told.
            return
        if not any(map(sought.search, (text, *cells.values()))):
            continue
        if own := _statements_of(text, filename, frame.f_lineno):
            earlier = [statement for label, cell in cells.items() for statement in _statements_of(cell, label)]
            labels = {cell.strip(): label for label, cell in cells.items()} | {text.strip(): filename}
            yield _slice(frame, [*earlier, *own], labels, passing_over)


def called_name(call: ast.Call) -> str:
    """The last name of what is called: `diff` for `sp.diff(...)` and for `u.diff(...)`."""
    return getattr(call.func, "id", None) or getattr(call.func, "attr", "")


def _slice(frame: FrameType, statements: list[Statement], labels: dict[str, str], passing_over: str) -> Slice:
    """The slice of the last statement."""
    result = Slice(statements[-1:], ChainMap(dict(frame.f_locals), frame.f_globals), labels)
    wanted = set().union(*(statement.uses for statement in result.statements))
    latest: dict[str, Statement] = {}  # The last definition of each name, which gave it the value that it has now.
    for statement in reversed(statements[:-1]):
        is_wanted = bool(wanted & (statement.defines | statement.amends))
        for name in statement.defines - statement.amends:
            if latest.setdefault(name, statement).text != statement.text and name in wanted:
                result.stale[name] = [statement.node.value] if isinstance(statement.node, ast.Assign) else []
        if is_wanted:
            wanted -= statement.defines - statement.amends
            if passing_over not in statement.calls - {""}:
                result.statements.insert(0, statement)
                wanted |= statement.uses
    return result


@lru_cache(maxsize=1024)
def _statements_of(text: str, filename: str, line: int | None = None) -> list[Statement]:
    """All the statements of a text, or those that lead to a line."""
    body = _parsed(text).body
    return _statements(body, filename) if line is None else _leading_to(body, line, filename)


def _leading_to(body: list[ast.stmt], line: int, filename: str) -> list[Statement]:
    """The statements that may have run before the one on this line, and then that one."""
    statements = _statements(body, filename)
    for n, statement in enumerate(statements):
        node: Any = statement.node
        if node.lineno <= line <= node.end_lineno:
            if isinstance(node, (*_FUNCTIONS, ast.ClassDef)):
                inner = _leading_to(node.body, line, filename)
                return [*statements[:n], *statements[n + 1 :], *inner] if inner else []
            return statements[: n + 1]
    return []


def _statements(body: Iterable[ast.AST], filename: str) -> list[Statement]:
    """The statements in order, with those of loops and branches in their places."""
    found = []
    for node in body:
        if isinstance(node, ast.For):
            head = ast.Assign([node.target], node.iter, lineno=node.lineno, end_lineno=node.iter.end_lineno)
            found += [Statement(head, filename), *_statements(node.body, filename)]
        elif isinstance(node, (ast.If, ast.While, ast.With, ast.Try, ast.ExceptHandler)):
            inner = [part for part in ast.iter_child_nodes(node) if isinstance(part, (ast.stmt, ast.ExceptHandler))]
            found += _statements(inner, filename)
        else:
            found.append(Statement(node, filename))
    return found


@lru_cache(maxsize=8)
def _parsed(text: str) -> ast.Module:
    with warnings.catch_warnings(action="ignore"):  # Python gave them when it ran the text.
        try:
            return ast.parse(text)
        except (SyntaxError, ValueError, RecursionError):  # A notebook remembers the cells that failed, too.
            return ast.Module([], [])


def _names(*targets: ast.AST) -> list[str]:
    return [node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]


def _symbols_of(value: Any, depth: int = 2) -> set[sp.Symbol]:
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        return set(symbols_in(value))
    if isinstance(value, sp.MatrixBase):
        return value.atoms(sp.Symbol)
    if depth and isinstance(value, (list, tuple, dict)) and len(value) <= _LONGEST_LIST:
        items = [*value, *value.values()] if isinstance(value, dict) else value
        return set().union(*(_symbols_of(item, depth - 1) for item in items))
    return set()
