"""Collect the warnings of each run, also where several threads of one process make runs at once."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from kinegen.codegen.errors import KinegenWarning

# Python's warning filters belong to the process, so the first listener sets them and the last puts them back.
_lock = threading.Lock()
_heard: dict[int, list[str]] = {}  # By thread.
_filters = ExitStack()


def _renew_lock() -> None:
    """A forked child has none of the threads that may have held the lock."""
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def listening() -> Iterator[list[str]]:
    """Yields the list to which this thread's warnings go."""
    thread = threading.get_ident()
    messages: list[str] = []
    with _lock:
        if not _heard:
            _divert()
        outer = _heard.get(thread)  # A measure may itself run a sweep.
        _heard[thread] = messages
    try:
        yield messages
    finally:
        with _lock:
            if outer is None:
                del _heard[thread]
            else:
                _heard[thread] = outer
            if not _heard:
                _filters.close()


def _divert() -> None:
    """Send kinegen's and NumPy's warnings to the list of the thread that gives them, if it has one."""
    _filters.enter_context(warnings.catch_warnings())
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        messages = _heard.get(threading.get_ident())
        if messages is None or not issubclass(category, (KinegenWarning, RuntimeWarning)):
            usual(message, category, *place, **more)
        elif str(message) not in messages:
            messages.append(str(message))

    warnings.showwarning = show
    for category in (KinegenWarning, RuntimeWarning):
        warnings.simplefilter("always", category)
