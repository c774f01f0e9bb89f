"""The values that options take, read from their text."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import kinegen
from kinegen import KinegenError

_MAP_NAME = re.compile(r".*\.(csv|tsv|txt|dat|npy|asc|png|(nc4?|cdf)(:.+)?)", re.IGNORECASE)
_IN_COORDINATES = re.compile(r"\b([xyzt]|steady|noise)\b")
_FOR_PARAMETER = 'NAME=VALUE, as in nu=0.01 or "nu = 1e-2"'
_FOR_FIELD = "FIELD=VALUE, as in u=0.5 or u=map.csv"
_QUOTES = ("''", '""', "“”", "‘’")


def parse_number(text: str, where: str) -> float:
    """A finite number as people type it. `where` begins the message if it is none."""
    return kinegen.read_parameters({where: text})[where]


def parse_assignment(text: str, option: str = "--set") -> tuple[str, float | Path]:
    """The name and value of `NAME=VALUE`. The value is a number, or the path of a map."""
    whole = _unquoted(text)
    pairs = re.split(r"\s*[,; ]\s*(?=[^\W\d]\w*\s*=)", whole)
    if len(pairs) > 1 and all(_is_number(pair.partition("=")[2]) for pair in pairs):
        raise KinegenError(f"{option} takes one value. Write {' '.join(f'{option} {pair}' for pair in pairs)}")
    # Names and paths may both contain =, and numbers cannot.
    name, _, value = map(_unquoted, whole.rpartition("="))
    is_number = _is_number(value)
    if not is_number:
        name, _, value = map(_unquoted, whole.partition("="))
    if not name or "=" not in whole:
        form = _FOR_PARAMETER if option == "--set" else _FOR_FIELD
        raise KinegenError(f"{option} takes {form}; it was given {text!r}.")
    if not is_number and (_MAP_NAME.fullmatch(value) or os.path.isfile(value)):
        return name, Path(value)
    if not is_number and _IN_COORDINATES.search(value):
        raise KinegenError(
            f"{option} {text}: this takes a number or a map's file. A formula goes in a scenario of the spec."
        )
    return name, parse_number(value, f"{option} {text}")


def assigned(texts: Iterable[str], option: str = "--set") -> dict[str, float | Path]:
    """The values of a repeated `NAME=VALUE` option."""
    return dict(parse_assignment(text, option) for text in texts)


def overrides(assignments: Iterable[str], parameter_file: str | None) -> dict[str, Any]:
    """Parameter values from --parameters, and then from --set."""
    from_file = kinegen.read_parameters(parameter_file) if parameter_file else {}
    return {**from_file, **assigned(assignments)}


def ranges(texts: Iterable[str], command: str, form: str) -> dict[str, tuple[float, float]]:
    """The two ends of each --vary, of which there are at most two. `form` shows in messages how to write one."""
    result = {}
    for text in texts:
        name, ends = split_name(text)
        if not name or ends.count(":") != 1:
            raise KinegenError(f"--vary takes {form}; it was given {text!r}.")
        if name in result:
            raise KinegenError(f"--vary names {name} twice. Give each parameter once.")
        start, end = (parse_number(number, f"--vary {text}") for number in ends.split(":"))
        result[name] = (start, end)
    if len(result) > 2:
        raise KinegenError(f"{command} takes --vary once or twice; it was given {len(result)} times.")
    return result


def split_name(text: str) -> tuple[str, str]:
    """What stands before and after the last =. The name is empty if there is none."""
    name, _, value = text.rpartition("=")
    return name.strip(), value.strip()


def regridded(model: kinegen.Model, scenario: str | None, cells: str | None, mask: str | None = None) -> Any:
    """The scenario's grid with the cell counts of --cells and the habitat of --mask.

    With neither it is `...`, the default of `grid=`. So it is for an unknown scenario, which the call will refuse.
    """
    if cells is None and mask is None:
        return ...
    if scenario is None:
        scenario = next(iter(model.scenarios), None)
    elif scenario not in model.scenarios:
        return ...
    grid = None if scenario is None else model.scenarios[scenario].grid
    if grid is None:
        option = "--mask" if cells is None else "--cells"
        gridded = [name for name, other in model.scenarios.items() if other.grid]
        fix = f"Choose one, as with --scenario {gridded[0]}." if gridded else "The spec has none, so add one to it."
        raise KinegenError(f"{option} needs the bounds of a scenario with a grid. {fix}")
    return kinegen.Grid(
        grid.bounds,
        grid.cells if cells is None else _cell_counts(cells),
        grid.periodic,
        grid.mask if mask is None else Path(mask).absolute(),
        grid.space,
    )


def _cell_counts(text: str) -> int | list[int]:
    """One count for all axes, or one for each."""
    words = [word.strip() for word in text.lower().replace("x", ",").split(",")]
    if not all(word.isdecimal() for word in words):
        raise KinegenError(f"--cells takes whole numbers, as in 200 or 200,100; it was given {text!r}.")
    return int(words[0]) if len(words) == 1 else [int(word) for word in words]


def _is_number(text: str) -> bool:
    try:
        parse_number(text, "")
    except KinegenError:
        return False
    return True


def _unquoted(text: str) -> str:
    """The text without one pair of quotes round it. Windows' command prompt passes single quotes on."""
    text = text.strip()
    is_quoted = len(text) > 1 and text[0] + text[-1] in _QUOTES and text[0] not in text[1:-1]
    return text[1:-1].strip() if is_quoted else text
