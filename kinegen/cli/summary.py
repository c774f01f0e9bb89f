"""What `run` and `resume` print and draw."""

from __future__ import annotations

import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .options import print_json


def report_run(
    run: Callable[[], Any], path: Path, picture: Path | None, paint: Callable[[Path, Path], None], as_json: bool
) -> None:
    started = time.monotonic()
    try:
        recording = run().view()
    except KeyboardInterrupt:
        advice = f" Go on with: kinegen resume {shlex.quote(str(path))}" if path.exists() else ""
        click.echo(f"\nInterrupted.{advice}", err=True)
        raise SystemExit(130) from None
    facts: dict[str, Any] = _facts(recording) | {"seconds": time.monotonic() - started, "file": str(path)}
    if picture:
        paint(path, picture)
    if as_json:
        return print_json(facts | {"figure": picture and str(picture)})
    click.echo(
        f"{facts['model']}: t=0 to {facts['t']:g} in {facts['steps']:,} steps of {facts['method']}, "
        f"{facts['seconds']:.2g} s. {facts['message']}".rstrip()
    )
    for name, last in facts["fields"].items():
        values = f"{last['min']:.7g} to {last['max']:.7g}" if recording.outline.fields[name] else f"{last['min']:.7g}"
        click.echo(f"  {name}: {values}" + (f", integral {last['total']:.7g}" if "total" in last else ""))
    click.echo(f"Wrote {path} ({facts['frames']} frames)" + (f" and {picture}." if picture else "."))


def _facts(recording: Any) -> dict[str, Any]:
    import numpy as np

    outline, fields = recording.outline, {}
    for name, frames in recording.frames.items():
        last = np.asarray(frames[len(outline.frame_times) - 1])
        total = {"total": recording.totals[name][-1]} if name in recording.totals else {}
        fields[name] = {"min": np.nanmin(last), "max": np.nanmax(last), **total}
    stored = {key: outline.attributes[key] for key in ("model", "status", "message", "method", "steps")}
    return stored | {"t": outline.frame_times[-1], "frames": len(outline.frame_times), "fields": fields}
