"""The summary of a stored run. It is read from the file without xarray, which is slow to load."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from kinegen.runtime.io.results.formats import stored_kind
from kinegen.runtime.io.results.outline import plain_name
from kinegen.runtime.io.results.recording import Recording
from kinegen.runtime.io.results.results import recording_of
from kinegen.runtime.io.results.targets import existing_target, stored_file
from kinegen.runtime.io.results.tidy import TOTALS, table_path

from .files import listed

_ATTRIBUTES = ("model", "status", "message", "method", "steps")
_OF_ACCURACY = ("accuracy", "estimated_error", "accurate_until", "accuracy_note", "solved_with")


def holds_run(path: str | Path) -> bool:
    """Whether a NetCDF file holds a run, and not another kind of result. One that cannot be read is refused."""
    return stored_kind(stored_file(path)) == "run"


def run_data(path: Path, seconds: float, figure: Path | None) -> dict[str, Any]:
    """How the run ended, and each field's range and integral in the last frame. `seconds` is the time it took."""
    return _data(recording_of(path), path, seconds, figure)


def run_text(path: Path, seconds: float, figure: Path | None) -> str:
    """The same as `run_data`, for reading."""
    run = recording_of(path)
    data = _data(run, path, seconds, figure)
    steps = f"{data['steps']:,} steps of {data['method']}"
    lines = [f"{data['model']}: t=0 to {data['t']:g} in {steps}, {seconds:.2g} s. {data['message']}".rstrip()]
    if "estimated_error" in data:
        lines.append(_accuracy_text(data))
    lines.append(f"In the last frame, at t={data['t']:g}:")
    for name, last in data["fields"].items():
        dims = run.outline.fields[name]
        line = f"  {name}: min {last['min']:.7g}, max {last['max']:.7g}" if dims else f"  {name}: {last['min']:.7g}"
        if dims and plain_name(dims[-1]) == "component":
            line += " of its components"
        if "total" in last:
            line += f", integral {last['total']:.7g}"
        lines.append(line)
    frames = f"{data['frames']} frame{'s' if data['frames'] > 1 else ''}"
    lines.append(f"Wrote {listed([f'{path} ({frames})', *data['other_files'], figure])}.")
    return "\n".join(lines)


def _accuracy_text(data: dict[str, Any]) -> str:
    verdict = "within" if data["estimated_error"] <= data["accuracy"] else "NOT within"
    until = "" if verdict == "within" else f" after t={data['accurate_until']:g}"
    return (
        f"  Estimated error {data['estimated_error']:.2g}, {verdict} the accuracy of {data['accuracy']:g}{until} "
        f"({data['solved_with']})."
    )


def _data(run: Recording, path: Path, seconds: float, figure: Path | None) -> dict[str, Any]:
    times = run.outline.frame_times
    return {
        **{name: run.outline.attributes[name] for name in _ATTRIBUTES},
        **{name: run.outline.attributes[name] for name in _OF_ACCURACY if name in run.outline.attributes},
        "t": times[-1],
        "frames": len(times),
        "fields": {name: _last_frame(run, name) for name in run.frames},
        "seconds": seconds,
        "file": str(path),
        "other_files": [str(file) for file in _files(run, path) if file != path],
        "figure": str(figure) if figure else None,
    }


def _files(run: Recording, path: Path) -> list[Path]:
    target = existing_target(path)
    keys = ("", TOTALS) if run.outline.totals else ("",)
    return [*(table_path(target.table, key) for key in keys if target.table), target.stored]


def _last_frame(run: Recording, field: str) -> dict[str, float]:
    values = np.asarray(run.frames[field][len(run.outline.frame_times) - 1])
    summary = {"min": np.nanmin(values), "max": np.nanmax(values)}
    if field in run.totals:
        summary["total"] = run.totals[field][-1]
    return summary
