"""Diagrams in NetCDF files: a table of points, the branches as lists of its rows, and the rest as JSON.

Variables are named by position, since a user's names may be none that NetCDF allows. Onsets are further points
and lists, which the first release passes over; a file of its own has none, and they are then computed. It
passes over the errors of special points too. It refuses a spectral grid, so it misreads nothing.
"""

from __future__ import annotations

import json
import os
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.serialise import decode, encode
from kinegen.runtime.io.results.exclusive import check_target, locked, replacing
from kinegen.runtime.io.results.formats import check_format, open_netcdf
from kinegen.runtime.numerics.mesh import DEGREE, Orbit
from kinegen.runtime.version import __version__

from .records import Branch, DiagramRecord, End, OnsetRecord, Point

FORMAT = 1
NUMBERS = ("frequency", "l1", "period", "wavenumber")
OF_LIMITS = ("estimated_error", "_value_on_grid")  # Stored only for a diagram with an accuracy.
SPECTRA = ("eigenvalues", "multipliers")
SETTINGS = ("model", "ranges", "parameters", "totals", "notes", "grid", "boundary", "_scenario", "_initial")
Variables = dict[str, tuple[tuple[str, ...], NDArray[Any]]]


def save_diagram(diagram: DiagramRecord, onsets: OnsetRecord, path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Write the file in one step, so that a failure leaves no part of it."""
    path = Path(path)
    variables, attributes = _contents(diagram, onsets)
    with locked(path):
        check_target(path, overwrite)
        with replacing(path) as draft:
            try:
                _write(draft, variables, attributes)
            except RuntimeError as error:  # The library reports a full disk thus.
                raise KinegenError(f"Cannot write {path}: {error}. Choose another place.") from error
    return path


def read_diagram(path: str | os.PathLike[str]) -> tuple[DiagramRecord, OnsetRecord | None]:
    """The record in a file of any format up to `FORMAT`."""
    with open_netcdf(path) as dataset:
        check_format(dataset.attrs, path, "diagram", FORMAT)
        try:
            return _diagram(
                json.loads(dataset.attrs["kinegen_diagram"]), {str(k): v.values for k, v in dataset.variables.items()}
            )
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, RuntimeError, OSError) as error:
            raise KinegenError(f"{path} is damaged and cannot be read ({error!r}). Compute it again.") from error


def _write(path: Path, variables: Variables, attributes: dict[str, Any]) -> None:
    """As xarray would, which takes longer to load than a small diagram does to compute."""
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attributes)
        for name, (dimensions, values) in variables.items():
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            missing = np.nan if values.dtype.kind == "f" else None
            variable = file.createVariable(name, values.dtype, dimensions, fill_value=missing)
            if values.size:
                variable[...] = values


def _contents(diagram: DiagramRecord, onsets: OnsetRecord) -> tuple[Variables, dict[str, Any]]:
    lone = [onset for onset in onsets.onsets if isinstance(onset, Point)]
    curves = [onset for onset in onsets.onsets if isinstance(onset, Branch)]
    stretches = [stretch for _, stretch in onsets.stretches]
    members = [point for branch in (*diagram.branches, *curves, *stretches) for point in branch] + lone
    points = list(dict.fromkeys(members))
    row, fields = {point: i for i, point in enumerate(points)}, [field.name for field in diagram.model.fields]
    words = sorted({word for point in points for word in (point.kind, point.stability)})
    varied = [[point.parameters[name] for name in diagram.ranges] for point in points]
    numbers = NUMBERS if diagram.accuracy is None else (*NUMBERS, *OF_LIMITS)
    variables: Variables = {
        "kind": (("point",), np.array([words.index(point.kind) for point in points], np.int8)),
        "stability": (("point",), np.array([words.index(point.stability) for point in points], np.int8)),
        "parameter": (("point", "varied"), np.reshape(varied, (len(points), len(diagram.ranges))).astype(float)),
        "member": (("member_row",), np.array([row[point] for point in members], np.int32)),
        **{name.lstrip("_"): (("point",), np.array([getattr(p, name) for p in points], float)) for name in numbers},
        **_spectra(points),
        **_orbits(points, len(fields)),
    }
    for i, name in enumerate(fields):
        values = np.array([point.state[name] for point in points], float)
        variables[f"state_{i}"] = ("point", *(f"state_{i}_axis_{a}" for a in range(values.ndim - 1))), values
    description = {
        "fields": fields,
        "words": words,
        "branches": _outlines(diagram.branches),
        "onsets": {
            "curves": _outlines(curves),
            "stretches": _outlines(stretches),
            "stretch_of": [number for number, _ in onsets.stretches],
            "points": len(lone),
            "notes": onsets.notes,
        },
        **{name.lstrip("_"): encode(getattr(diagram, name)) for name in SETTINGS},
        **({} if diagram.accuracy is None else {"accuracy": diagram.accuracy}),
    }
    marks = {"kinegen_kind": "diagram", "kinegen_format": FORMAT, "kinegen_version": __version__}
    return variables, {**marks, "kinegen_diagram": json.dumps(description)}


def _outlines(branches: list[Branch]) -> list[Any]:
    return [[branch.kind, len(branch), [[end.kind, end.reason] for end in branch.ends]] for branch in branches]


def _ragged(name: str, arrays: list[NDArray[Any] | None], inner: dict[str, int]) -> Variables:
    """Arrays of different lengths, end to end. A count of -1 stands for None."""
    rows = np.concatenate([np.zeros((0, *inner.values())), *(array for array in arrays if array is not None)])
    counts = np.array([-1 if array is None else len(array) for array in arrays], np.int32)
    return {name: ((f"{name}_row", *inner), rows), f"{name}_count": (("point",), counts)}


def _parted(name: str, arrays: dict[str, NDArray[Any]]) -> list[NDArray[Any] | None]:
    counts = arrays[f"{name}_count"]
    pieces = np.split(arrays[name], np.cumsum(np.maximum(counts, 0)))
    return [None if count < 0 else piece for count, piece in zip(counts, pieces, strict=False)]


def _spectra(points: list[Point]) -> Variables:
    variables: Variables = {}
    for name in SPECTRA:
        values = (getattr(point, name) for point in points)
        variables |= _ragged(
            name, [None if v is None else np.column_stack([v.real, v.imag]) for v in values], {"part": 2}
        )
    return variables


def _orbits(points: list[Point], fields: int) -> Variables:
    orbits = [point._orbit for point in points]
    return {
        **_ragged("durations", [orbit.durations if orbit else None for orbit in orbits], {}),
        **_ragged("nodes", [orbit.nodes if orbit else None for orbit in orbits], {"node": DEGREE, "field": fields}),
        **_ragged("signs", [orbit.signs if orbit else None for orbit in orbits], {}),
    }


def _diagram(description: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> tuple[DiagramRecord, OnsetRecord | None]:
    settings = {name: decode(description[name.lstrip("_")]) for name in SETTINGS}
    settings["ranges"] = {name: tuple(span) for name, span in settings["ranges"].items()}
    points = _points(description, arrays, settings)
    members = (points[row] for row in arrays["member"].tolist())

    def next_points(count: int) -> tuple[Point, ...]:
        taken = tuple(islice(members, count))
        if len(taken) != count:
            raise ValueError("a branch lacks points")
        return taken

    def next_branches(outlines: list[Any]) -> list[Branch]:
        return [Branch(kind, next_points(count), (End(*first), End(*last))) for kind, count, (first, last) in outlines]

    record = DiagramRecord(
        branches=next_branches(description["branches"]), accuracy=description.get("accuracy"), **settings
    )
    if "onsets" not in description:
        return record, None
    stored = description["onsets"]
    curves = next_branches(stored["curves"])
    stretches = list(zip(stored["stretch_of"], next_branches(stored["stretches"]), strict=True))
    return record, OnsetRecord([*curves, *next_points(stored["points"])], stretches, stored["notes"])


def _points(description: dict[str, Any], arrays: dict[str, NDArray[Any]], settings: dict[str, Any]) -> list[Point]:
    words, states = description["words"], {name: arrays[f"state_{i}"] for i, name in enumerate(description["fields"])}
    ragged = {name: _parted(name, arrays) for name in (*SPECTRA, "durations", "nodes", "signs")}
    stored = [name for name in NUMBERS if name != "wavenumber" or name in arrays]
    numbers = {name: arrays[name.lstrip("_")] for name in (*stored, *(OF_LIMITS if "accuracy" in description else ()))}
    points = []
    for i, values in enumerate(arrays["parameter"].tolist()):
        details: dict[str, Any] = {
            name: float(column[i]) for name, column in numbers.items() if not np.isnan(column[i])
        }
        for name in SPECTRA:
            if (pairs := ragged[name][i]) is not None:
                details[name] = np.ascontiguousarray(pairs).view(complex)[:, 0]
        durations, nodes, signs = (ragged[name][i] for name in ("durations", "nodes", "signs"))
        if durations is not None and nodes is not None and signs is not None:
            details["_orbit"] = Orbit(durations, nodes, signs)
        point = Point(
            kind=words[arrays["kind"][i]],
            parameters={**settings["parameters"], **dict(zip(settings["ranges"], values, strict=True))},
            state={name: column[i] if column.ndim > 1 else float(column[i]) for name, column in states.items()},
            stability=words[arrays["stability"][i]],
            **details,
        )
        points.append(point)
    return points
