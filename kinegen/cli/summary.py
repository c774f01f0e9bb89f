"""What `run` and `resume` print and draw."""

from __future__ import annotations

import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .outputs import INTERRUPTED, print_json
from .painter import Paint


def report_run(run: Callable[[], Any], path: Path, picture: Path | None, paint: Paint, as_json: bool) -> None:
    """Call `run`, which writes `path`; then draw that file and print its summary."""
    from kinegen.reports.files import is_stored
    from kinegen.reports.run import run_data, run_text

    started = time.monotonic()
    try:
        run()
    except KeyboardInterrupt:
        advice = f" Go on with: kinegen resume {shlex.quote(str(path))}" if is_stored(path) else ""
        click.echo(f"\nInterrupted.{advice}", err=True)
        raise SystemExit(INTERRUPTED) from None
    seconds = time.monotonic() - started
    if picture:
        paint(path, picture)
    if as_json:
        print_json(run_data(path, seconds, picture))
    else:
        click.echo(run_text(path, seconds, picture))
