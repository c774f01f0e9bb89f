"""The user's own frames on the stack, and the text that they run."""

from __future__ import annotations

import linecache
import sys
from collections.abc import Iterator
from types import CodeType, FrameType

from kinegen.codegen.errors import package_of


def users_frames(frame: FrameType | None) -> Iterator[FrameType]:
    """This frame and those that called it, up to the first that belongs to a library."""
    while frame and not _is_library(frame):
        yield frame
        frame = frame.f_back


def text_of(frame: FrameType) -> str:
    """The file, cell or command that a frame runs. It is empty for `exec` and a prompt, which keep no text."""
    if frame.f_code.co_filename != "<string>":
        return "".join(linecache.getlines(frame.f_code.co_filename))
    first = frame
    while first.f_back:
        first = first.f_back
    is_command = sys.argv[:1] == ["-c"] and len(sys.argv) < len(sys.orig_argv) and _holds(first.f_code, frame.f_code)
    return sys.orig_argv[-len(sys.argv)] if is_command else ""


def earlier_cells(frame: FrameType) -> dict[str, str]:
    """The text of each cell that a notebook has run before, by the cell's label."""
    history = frame.f_globals.get("_ih")  # IPython's list, which usually ends with the present cell.
    if not isinstance(history, list) or not history:
        return {}
    cells = history[:-1] if history[-1].strip() == text_of(frame).strip() else history
    return {f"In[{number}]": cell for number, cell in enumerate(cells)}


def _is_library(frame: FrameType) -> bool:
    filename = frame.f_code.co_filename
    is_installed = "site-packages" in filename or "dist-packages" in filename
    is_standard = filename.startswith("<frozen") or (
        package_of(frame) in sys.stdlib_module_names and filename.startswith(sys.base_prefix)
    )
    return is_installed or is_standard or package_of(frame) == "kinegen"


def _holds(outer: CodeType, code: CodeType) -> bool:
    return outer is code or any(_holds(inner, code) for inner in outer.co_consts if isinstance(inner, CodeType))
