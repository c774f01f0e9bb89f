"""The summary of a sweep whose measures were chosen by name."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.runtime.io.display import labels_text
from kinegen.runtime.io.results.targets import stored_file
from kinegen.runtime.sweeps.table import NOTE, notes_of

from .files import listed

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_FAILURES_SHOWN = 5


def sweep_data(result: Dataset, path: Path, seconds: float) -> dict[str, Any]:
    """What was varied, the range of each measure, and the runs that failed. `seconds` is the time the sweep took."""
    notes = notes_of(result)
    status = notes["status"]
    varied = {str(name): array for name, array in result.coords.items() if array.dims and array.dims[0] in status.dims}
    return {
        "model": result.attrs["model"],
        "runs": status.size,
        "sizes": dict(status.sizes),
        "coordinates": {name: array.values for name, array in varied.items()},
        "results": {
            name: _measure(array, result, status.ndim)
            for name, array in result.data_vars.items()
            if NOTE not in array.attrs
        },
        "failures": _failures(status, notes["message"], varied),
        "resumed": result.encoding["resumed"],
        "seconds": seconds,
        "file": str(path),
        "other_files": [str(file) for file in (*result.encoding.get("tables", ()), stored_file(path)) if file != path],
    }


def sweep_text(result: Dataset, data: dict[str, Any], figure: Path | None) -> str:
    """The result of `sweep_data`, for reading."""
    shape = " x ".join(f"{size:,} {name}" for name, size in data["sizes"].items())
    heading = (
        f"{data['model']}: {data['runs']:,} runs ({shape}) to t={result.attrs['until']:g}, {data['seconds']:.3g} s."
    )
    if data["resumed"]:
        heading += f" {data['resumed']:,} were in the file already."
    if stopped := int((notes_of(result)["status"] == "stopped").sum()):
        heading += f" {stopped:,} met the stop rule before then."
    lines = [heading]
    if data["results"]:
        lines.append(f"Over all the runs' values of the measure {result.attrs['measure']}:")
    for name, measure in data["results"].items():
        is_empty = np.isnan(measure["min"])
        lines.append(
            f"  {name}: " + ("no values" if is_empty else f"min {measure['min']:.7g}, max {measure['max']:.7g}")
        )
    for failure in data["failures"][:_FAILURES_SHOWN]:
        lines.append(f"  Failed at {failure['where']}: {failure['message']}")
    unshown = len(data["failures"]) - _FAILURES_SHOWN
    if unshown > 0:
        lines.append(f"  {unshown:,} more failed.")
    lines.append(f"Results are in {listed([data['file'], *data['other_files'], figure])}.")
    return "\n".join(lines)


def _measure(array: DataArray, result: Dataset, swept_dimensions: int) -> dict[str, Any]:
    """The range of a measure; and its values too, if each run has only one number or a list of maxima."""
    finite = array.values[np.isfinite(array.values)]
    summary = {
        "dims": array.dims,
        "min": finite.min() if finite.size else np.nan,
        "max": finite.max() if finite.size else np.nan,
    }
    is_maxima = "maxima" in result.attrs["measure"].split(", ") and array.dims[-1] not in result.coords
    if array.ndim == swept_dimensions or is_maxima:
        summary["values"] = array.values
    return summary


def _failures(status: DataArray, message: DataArray, varied: dict[str, DataArray]) -> list[dict[str, Any]]:
    labels = {name: (status.dims.index(array.dims[0]), array.values) for name, array in varied.items()}
    messages = message.values
    failures = []
    for index in np.argwhere(status.values == "failed").tolist():
        at = {name: values[index[axis]] for name, (axis, values) in labels.items()}
        failures.append({"at": at, "where": labels_text(at), "message": messages[tuple(index)]})
    return failures
