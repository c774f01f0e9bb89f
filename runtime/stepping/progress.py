"""A progress bar on standard error, for runs that take long enough to need one."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_QUIET_SECONDS = 1.0  # Shorter work shows no bar, unless one was asked for.
_REFRESH_SECONDS = 0.1


@contextmanager
def progress_bar(wanted: bool | None, label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the amount done. Left at None, the bar shows on a terminal or in a notebook."""
    shown = _is_watched() if wanted is None else wanted
    due = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
    bar = None

    with ExitStack() as stack:

        def update(done: float) -> None:
            nonlocal due, bar
            if shown and time.monotonic() >= due:
                bar = bar or stack.enter_context(_bar(label, total, done, transient=not wanted))
                bar.update(bar.task_ids[0], completed=done, refresh=True)
                due = time.monotonic() + _REFRESH_SECONDS

        yield update


def _is_watched() -> bool:
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return on_terminal or "ipykernel" in sys.modules


def _bar(label: str, total: float, done: float, transient: bool) -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:.6g} of {task.total:.6g}"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=transient,
        redirect_stdout=False,
    )
    bar.add_task(label, total=total, completed=done)  # type: ignore[arg-type]
    return bar
