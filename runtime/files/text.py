"""Decode users' text files, however they were saved, and read numbers as people write them."""

from __future__ import annotations

import ast
import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

from ...codegen.errors import KinegenError, warn
from ..storage.formats import existing
from .notation import Notation

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DECLARATION = re.compile(rb"(?:[^\r\n]*(?:\r\n?|\n))??[ \t]*#[^\r\n]*?coding[:=][ \t]*([-\w.]+)")


def read_bytes(path: str | os.PathLike[str], count: int = -1) -> bytes:
    try:
        with existing(path).open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise KinegenError(f"Cannot read {path}: {error.strerror}.") from error


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a data file, with \\n for line ends. A wrong guess at a code page cannot change a number, and a
    name that it garbles is refused later as unknown."""
    return _decode(read_bytes(path), path)[0]


def read_source(path: Path) -> str:
    """The text of a spec file, with \\n for line ends."""
    text, guessed = _decode(read_bytes(path), path)
    if guessed and (line := _first_line_beyond_ascii(text)):
        warn(
            f"{path} is not UTF-8, so it was read as Windows-1252, and line {line} as "
            f"{text.split(chr(10))[line - 1].strip()!r}. Save it as UTF-8 to be sure of its names."
        )
    return text


def _decode(data: bytes, path: str | os.PathLike[str]) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    if data.startswith(_WORKBOOKS):
        raise KinegenError(f"{path} is a workbook or an archive. Save the sheet as CSV, or unpack the file.")
    wide = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None) or _unmarked_utf16(data)
    declared = [match[1].decode()] if (match := _DECLARATION.match(data)) else []
    for codec in [wide] if wide else ["utf-8", *declared, "cp1252", "latin-1"]:
        with suppress(UnicodeError, LookupError):
            # Old editors end a file with Ctrl-Z, and joining files leaves marks within.
            text = data.removeprefix(codecs.BOM_UTF8).decode(codec).replace("\ufeff", "").rstrip("\x1a\0")
            if not re.search(r"[\0-\x08\x0e-\x1a]", text):
                return re.sub(r"\r+\n|\r", "\n", text), codec not in (wide, "utf-8", *declared)
    raise KinegenError(f"{path} is not a text file, or is damaged. Save it again as UTF-8 text.")


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and Latin letters have a zero for one of their two bytes."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) <= len(data[:4096]) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _first_line_beyond_ascii(source: str) -> int | None:
    """Comments and docstrings cannot change a model, so they do not count."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError as error:
        return error.lineno if error.text and not error.text.isascii() else None
    prose = {node.value for node in nodes if isinstance(node, ast.Expr)}
    words = (node for node in nodes if isinstance(node, (ast.Name, ast.Constant)) and node not in prose)
    return min((node.lineno for node in words if not ast.unparse(node).isascii()), default=None)


def parse_number(text: str, where: str) -> float:
    """A finite number as people type it. `where` begins the message if it is none."""
    return Notation().read(text, where)
