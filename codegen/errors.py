"""The errors and warnings that users see."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_is_quiet = ContextVar("is_quiet", default=False)


class KinegenError(Exception):
    """A fault in the input or its surroundings. The message names the cause and the fix."""


class SpecError(KinegenError):
    """A fault in a model. `culprit` is the name to look for when pointing at a line of the spec.

    With `in_equation`, it is the field whose equation holds the fault.
    """

    def __init__(self, message: str, culprit: str | None = None, *, in_equation: bool = False) -> None:
        super().__init__(message)
        self.culprit = culprit
        self.in_equation = in_equation


class KinegenWarning(UserWarning):
    """The result stands, but may not mean what it seems to."""


def warn(message: str) -> None:
    """Issue a `KinegenWarning` that points at the caller's own line."""
    if _is_quiet.get():
        return
    warnings.warn(message, KinegenWarning, stacklevel=users_frame()[1])


def users_frame() -> tuple[FrameType, int]:
    """The nearest frame outside kinegen, and its level on the stack if that of this function's caller is 1."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and package_of(frame) == "kinegen":
        frame = frame.f_back
        level += 1
    return frame, level


def package_of(frame: FrameType) -> str:
    """The top-level package of the code that a frame runs."""
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


@contextmanager
def quietly() -> Iterator[None]:
    """Silence `warn` in this thread, for a trial whose shortcomings are not those of the result."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known names, and lists them."""
    names = list(known)
    if not names:
        return "There are none."
    near = [n for n in names if n.lower() == name.lower()] or difflib.get_close_matches(name, names, n=1)
    guess = f"Did you mean {near[0]!r}? " if near else ""
    return f"{guess}The choices are {', '.join(names)}."
