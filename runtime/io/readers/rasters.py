"""Maps in the raster formats: ESRI ASCII grids and PNG pictures."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError
from kinegen.codegen.language.grid import Grid

from .notation import Notation
from .sheet import Sheet, check_picture, from_picture
from .tables import is_missing

_KEYWORD = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value)[\s=:]+(\S+)\s*", re.IGNORECASE
)
_DEFAULT_NO_DATA = "-9999"
# Single-precision rasters mark gaps with their largest number, about 3.4e38, and print it with other digits in the
# header than in the data. So a mark of that size matches to the six digits that both are sure to have.
_HUGE_MARK, _HUGE_MARK_RTOL = 1e30, 1e-5

_WHITE_16, _WHITE_8 = 65535, 255
_LEAST_OPAQUE = 128
_TINT = 2  # Levels by which red, green and blue may differ in a grey, as they do after a change of colour profile.


def is_esri(text: str) -> bool:
    """Whether the text begins like an ESRI ASCII grid."""
    return bool(re.search(r"^\s*n(cols|rows)[\s=:]+\d", text[:2000], re.IGNORECASE | re.MULTILINE))


def read_esri(text: str, path: Path, grid: Grid) -> Sheet:
    """The map of an ESRI ASCII grid, laid over the grid's box whatever its corner and cell size.

    Rows may wrap over lines.
    """
    header, words, starts = _split_esri(text, path)
    for key in ("ncols", "nrows"):
        if key not in header:
            raise KinegenError(f"{path} starts like an ESRI ASCII grid, but its header has no {key}.")
    notation = Notation(lambda: [*words, *(value for value, _ in header.values())], " ")
    height, width = (int(notation.read(*header[key])) for key in ("nrows", "ncols"))
    check_picture(height, width, grid, str(path))

    def place(row: int, column: int) -> str:
        index = row * width + column
        line = max(number for number, start in starts.items() if start <= index)
        return f"{path}, line {line}, column {index - starts[line] + 1}"

    if len(words) != height * width:
        counts = zip(starts, np.diff([*starts.values(), len(words)]), strict=True)
        odd = next((f" Line {line} has {count}." for line, count in counts if count != width), "")
        raise KinegenError(f"{path} holds {len(words)} values, but its header promises {height} rows of {width}.{odd}")
    values = np.array([notation.value(word) for word in words], float)
    gap, where = header.get("nodata_value", (_DEFAULT_NO_DATA, ""))
    for index in np.flatnonzero(np.isnan(values)).tolist():
        if words[index] != gap and not is_missing(words[index].lstrip("+-")):
            notation.read(words[index], place(*divmod(index, width)))  # This says what is wrong with it.
    if not is_missing(gap.lstrip("+-")):
        mark = notation.read(gap, where)
        rtol = _HUGE_MARK_RTOL if abs(mark) > _HUGE_MARK else 0
        values[np.isclose(values, mark, rtol=rtol, atol=0)] = np.nan
    return from_picture(values.reshape(height, width), grid, str(path), place, marks_gaps=True)


def _split_esri(text: str, path: Path) -> tuple[dict[str, tuple[str, str]], list[str], dict[int, int]]:
    """Each keyword's text and place, the words of the data, and the count of those words before each line."""
    header: dict[str, tuple[str, str]] = {}
    words: list[str] = []
    starts = {}
    for number, line in enumerate(text.split("\n"), start=1):
        keyword = None if words else _KEYWORD.fullmatch(line)
        if keyword:
            header[keyword[1].lower()] = (keyword[2], f"{path}, line {number}")
        elif header and line.strip() and not line.lstrip().startswith("# "):
            starts[number] = len(words)
            words += line.split()
    return header, words, starts


def read_png(path: Path, grid: Grid) -> Sheet:
    """The grey levels of a picture, from 0 for black to 1 for white. A transparent pixel is a missing value."""
    from PIL import Image

    def place(row: int, column: int) -> str:
        return f"{path}, pixel row {row + 1}, column {column + 1}"

    try:
        with Image.open(path) as image:
            check_picture(image.height, image.width, grid, str(path))
            if image.mode.startswith("I"):
                levels = np.asarray(image)
                values = np.where(levels == image.info.get("transparency", -1), np.nan, levels / _WHITE_16)
            else:
                values = _greys(np.asarray(image.convert("RGBA")), place)
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise KinegenError(f"Cannot read {path} as a PNG picture: {error}.") from error
    return replace(from_picture(values, grid, str(path), place, marks_gaps=True), is_picture=True)


def _greys(pixels: NDArray[np.uint8], place: Callable[[int, int], str]) -> NDArray[np.float64]:
    opaque = pixels[..., 3] >= _LEAST_OPAQUE
    coloured = np.argwhere(opaque & (np.ptp(pixels[..., :3], axis=-1) > _TINT))
    if coloured.size:
        raise KinegenError(
            f"{place(*coloured[0])} is coloured, and a colour does not say which number it stands for. "
            "Save the picture in greys: black is 0 and white is 1."
        )
    return np.where(opaque, pixels[..., 1] / _WHITE_8, np.nan)
