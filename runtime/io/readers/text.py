"""Decode users' text files, however they were saved, and read numbers as people write them."""

from __future__ import annotations

import ast
import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

from kinegen.codegen.errors import KinegenError, warn
from kinegen.runtime.io.results.formats import existing

from .notation import Notation

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DECLARATION = re.compile(rb"(?:[^\r\n]*(?:\r\n?|\n))??[ \t]*#[^\r\n]*?coding[:=][ \t]*([-\w.]+)")


def read_bytes(path: str | os.PathLike[str], count: int = -1) -> bytes:
    try:
        with existing(path).open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise KinegenError(f"Cannot read {path}: {error.strerror}.") from error


def read_text(path: str | os.PathLike[str]) -> tuple[str, bool]:
    """The text of a file, with \\n for line ends, and whether its code page is a guess."""
    data = read_bytes(path)
    if data.startswith(_WORKBOOKS):
        raise KinegenError(f"{path} is a workbook or an archive. Save the sheet as CSV, or unpack the file.")
    text, guessed = _decode(data)
    # Joining files leaves byte-order marks within, and old editors end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if re.search(r"[\0-\x08\x0e-\x1a]", text):
        raise KinegenError(f"{path} is not a text file, or is damaged. Save it again as UTF-8 text.")
    return re.sub(r"\r+\n|\r", "\n", text), guessed


def read_source(path: Path) -> str:
    """The text of a spec file, with \\n for line ends."""
    text, guessed = read_text(path)
    if "\xa0" in text and not _parsed(text):  # Code pasted from a web page has no-break spaces.
        text = text.replace("\xa0", " ")
    if guessed and (word := _first_word_beyond_ascii(text)):
        warn_of_code_page(path, word)
    return text


def warn_of_code_page(path: Path, word: str) -> None:
    warn(f"{path} is not UTF-8, so it was read as Windows-1252, which gives {word}. Save it as UTF-8 to be sure.")


def _decode(data: bytes) -> tuple[str, bool]:
    wide = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None) or _unmarked_utf16(data)
    declared = [match[1].decode()] if (match := _DECLARATION.match(data)) else []
    for codec in [wide] if wide else ["utf-8", *declared]:
        with suppress(UnicodeError, LookupError):
            return data.decode(codec), False
    # Going byte by byte also mends a UTF-8 file that an older editor has added to.
    return data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and Latin letters have a zero for one of their two bytes."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) <= len(data[:4096]) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _parsed(source: str) -> ast.Module | None:
    try:
        return ast.parse(source)
    except SyntaxError:
        return None


def _first_word_beyond_ascii(source: str) -> str | None:
    """Comments and docstrings cannot change a model, so they do not count."""
    if (tree := _parsed(source)) is None:
        return "code that Python cannot parse"
    prose = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    words = (node for node in ast.walk(tree) if isinstance(node, (ast.Name, ast.Constant)) and node not in prose)
    return next((f"{ast.unparse(w)} on line {w.lineno}" for w in words if not ast.unparse(w).isascii()), None)


def parse_number(text: str, where: str) -> float:
    """A finite number as people type it. `where` begins the message if it is none."""
    return Notation().read(text, where)
