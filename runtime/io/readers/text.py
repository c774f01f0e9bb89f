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

from .arithmetic import calculated
from .notation import Notation, is_number

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# From the surrogate that stands for a byte which is not UTF-8, to what Windows-1252 means by that byte.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # How .xlsx (a zip archive) and .xls begin.
# Python's "# coding: latin-1", on the first or the second line.
_DECLARATION = re.compile(rb"(?:[^\r\n]*(?:\r\n?|\n))??[ \t]*#[^\r\n]*?coding[:=][ \t]*([-\w.]+)")
_CONTROL_CHARACTER = re.compile(r"[\0-\x08\x0e-\x1a]")
_SAMPLE_BYTES = 4096


def read_bytes(path: str | os.PathLike[str], count: int = -1) -> bytes:
    """The first `count` bytes of a file, by default all."""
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
    if _CONTROL_CHARACTER.search(text):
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
    """Warn that a guess at the encoding has decided how `word` reads."""
    warn(f"{path} is not UTF-8, so it was read as Windows-1252, which gives {word}. Save it as UTF-8 to be sure.")


def _decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    for codec in _likely_codecs(data):
        with suppress(UnicodeError, LookupError):
            return data.decode(codec), False
    # Going byte by byte also mends a UTF-8 file that an older editor has added to.
    return data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True


def _likely_codecs(data: bytes) -> list[str]:
    for mark, codec in _MARKS.items():
        if data.startswith(mark):
            return [codec]
    if utf16 := _unmarked_utf16(data):
        return [utf16]
    declaration = _DECLARATION.match(data)
    return ["utf-8", declaration[1].decode()] if declaration else ["utf-8"]


def _unmarked_utf16(data: bytes) -> str | None:
    """The codec of UTF-16 without a byte-order mark, in which digits and Latin letters have a zero for one byte."""
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) <= len(sample) / 8:  # No more than a quarter of the characters have such a zero.
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _parsed(source: str) -> ast.Module | None:
    try:
        return ast.parse(source)
    except SyntaxError:
        return None


def _first_word_beyond_ascii(source: str) -> str | None:
    """The first name or string that the code page affects. Comments and docstrings cannot change a model."""
    tree = _parsed(source)
    if tree is None:
        return "code that Python cannot parse"
    prose = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    words = (node for node in ast.walk(tree) if isinstance(node, (ast.Name, ast.Constant)) and node not in prose)
    return next((f"{ast.unparse(w)} on line {w.lineno}" for w in words if not ast.unparse(w).isascii()), None)


def parse_number(text: str, where: str, notation: Notation | None = None) -> float:
    """A finite number as people type it, which may be one such as 1/3. `where` begins the message if it is none."""
    notation = notation or Notation()
    # Arithmetic is written with decimal points, so in a file that has decimal commas a point may group thousands.
    is_plain = is_number(text) or ("." in text and notation.value("1.000") != 1)
    value = None if is_plain else calculated(text)
    return notation.read(text, where) if value is None else value
