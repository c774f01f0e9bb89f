"""A note of the derivatives and integrals that sympy has evaluated along kinegen's coordinates.

To sympy a field is a constant, so diff(u, x) is 0 before a model sees it. On its way to that answer sympy asks the
coordinate for its free symbols, and the coordinate calls `notice`, which looks up the stack for what is being done.
This only feeds a warning. It needs no source text, so it also serves a prompt and imported code.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from types import FrameType

import sympy as sp

from kinegen.codegen.errors import package_of

from .frames import text_of, users_frames

DERIVATIVE, INTEGRAL, SUBSTITUTION = "derivative", "integral", "substitution"

_ASKERS = ("sympy.core.function", "sympy.concrete.expr_with_limits")
_USERS_CALLS = (
    "diff",
    "integrate",
    "doit",
    "jacobian",
    "hessian",
)  # Others, such as simplify, differentiate for purposes of their own.
_MOST_KEPT = 256


@dataclass(frozen=True)
class Evaluation:
    """An operation on `operand`, which holds `symbols`. A variable is listed once for each order of a derivative."""

    kind: str
    operand: str
    symbols: frozenset[sp.Symbol]
    variables: tuple[sp.Symbol, ...]
    filename: str
    line: int


@dataclass(frozen=True)
class Note:
    """An evaluation, with the text of its file if that is known, and the calls that were under way."""

    evaluation: Evaluation
    text: str
    scopes: frozenset[object]


_notes: deque[Note] = deque(maxlen=_MOST_KEPT)


def notice(asker: FrameType) -> None:
    """Keep a note if this frame of sympy's is evaluating a derivative or an integral for the user."""
    if asker.f_globals.get("__name__") not in _ASKERS:
        return
    frames = [asker]
    while frames[-1].f_back and package_of(frames[-1]) == "sympy":
        frames.append(frames[-1].f_back)
    *in_sympy, user = frames
    if not in_sympy or package_of(user) == "kinegen" or in_sympy[-1].f_code.co_name not in _USERS_CALLS:
        return
    if found := next(filter(None, map(_operation, reversed(in_sympy))), None):
        kind, operand, variables = found
        symbols = frozenset(operand.atoms(sp.Symbol))
        evaluation = Evaluation(kind, str(operand), symbols, variables, user.f_code.co_filename, user.f_lineno)
        note = Note(evaluation, text_of(user), frozenset(map(_scope, _stack(user))))
        if note not in _notes:
            _notes.append(note)


def take_notes(caller: FrameType) -> list[Note]:
    """The notes since the last call that were made by, or on behalf of, the code that is calling now."""
    scopes = set(map(_scope, users_frames(caller)))
    notes = [note for note in _notes if note.scopes & scopes]
    _notes.clear()
    return notes


def _stack(frame: FrameType | None) -> list[FrameType]:
    frames = []
    while frame:
        frames.append(frame)
        frame = frame.f_back
    return frames


def _scope(frame: FrameType) -> object:
    """Identifies one call of a function; or a namespace, which lasts from one cell or prompt to the next."""
    return id(frame.f_globals) if frame.f_code.co_name == "<module>" else (id(frame), frame.f_code)


def _operation(frame: FrameType) -> tuple[str, sp.Basic, tuple[sp.Symbol, ...]] | None:
    """The kind, operand and variables, if the frame is sympy's evaluation of a derivative or an integral."""
    name, names = frame.f_code.co_qualname, frame.f_locals
    if name == "Derivative.__new__" and "expr" in names and "variable_count" in names:
        orders = [(variable, int(n) if n.is_Integer else 1) for variable, n in names["variable_count"]]
        return DERIVATIVE, names["expr"], tuple(variable for variable, n in orders for _ in range(n))
    if name == "Integral.doit":
        return INTEGRAL, names["self"].function, tuple(names["self"].variables)
    return None
