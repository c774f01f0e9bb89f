"""Numbers as people and spreadsheets write them, in any country."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

from kinegen.codegen.errors import KinegenError

# Typeset minus signs and dashes, the full-width point, spaces that group digits, and the curly apostrophe.
_SIGNS = str.maketrans("\u2212\u2013\u2010\u2011\uff0d\uff0e\xa0\u202f\u2009\u2019", "-----.   '")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
# 1,234 and 1.234 are each a little over one in some countries, and over a thousand in others.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_POWER_OF_TEN = re.compile(r"\s*[x×*·]\s*10(?:\^|\*\*|(?=[⁰¹²³⁴-⁹⁻⁺]))")


def _form(mark: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark. The other mark, a space or an apostrophe may group thousands."""
    other = "," if mark == "." else "."
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    if mark == ".":  # A point may stand first or last, as in .5 and 5.; a comma there is a separator.
        whole, fraction = rf"(?:{grouped}|\d+)?", r"\d*"
    else:
        whole, fraction = rf"(?:{grouped}|\d+)", r"\d+"
    return re.compile(rf"(?P<whole>[+-]?{whole})(?:[{mark}](?P<fraction>{fraction}))?(?:[eEdD](?P<power>[+-]?\d+))?")


_FORMS = {mark: _form(mark) for mark in ".,"}


def readings(text: str) -> dict[str, float]:
    """The value of the text under each decimal mark that makes it a number."""
    text = _plain(text)
    values = {}
    for mark, form in _FORMS.items():
        match = form.fullmatch(text)
        if match and (match["whole"].strip("+-") or match["fraction"]):
            whole = match["whole"].replace(match["gap"] or " ", "")
            values[mark] = float(f"{whole}.{match['fraction'] or 0}e{match['power'] or 0}")
    return values


def is_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    return bool(readings(text))


def _plain(text: str) -> str:
    """The text with ASCII signs, an e for a power of ten, and no quotes."""
    with_exponent = _POWER_OF_TEN.sub("e", text)
    if with_exponent != text:
        text = with_exponent.translate(_RAISED)
    # A spreadsheet marks a number kept as text with an apostrophe, or as ="1.5".
    return text.translate(_SIGNS).strip().removeprefix("=").strip("\"'“”‘ \u200b")


@dataclass(frozen=True)
class Notation:
    """Reads the numbers of one file. `cells` gives them all, to be asked when one could mean two things."""

    cells: Callable[[], Iterable[str]] = tuple
    delimiter: str = ""

    def read(self, text: str, where: str) -> float:
        """The finite number of the text. If it has none, the message begins with `where`."""
        value = self.value(text)
        if value is not None and math.isfinite(value):
            return value
        text = text.strip()
        both = readings(text)
        if value is None and len(both) == 2:
            small, large = sorted(both.values(), key=abs)
            raise KinegenError(
                f"{where}: {text!r} is ambiguous, as its mark may be a decimal mark or separate thousands. "
                f"Write {small:.4f} or {large:.0f}."
            )
        if not text:
            raise KinegenError(f"{where}: the value is missing.")
        raise KinegenError(f"{where}: {text!r} is not a finite number. Write it without units, as in 0.01 or 1e-2.")

    def value(self, text: str) -> float | None:
        """The number of the text; None if it is no number, or could be two."""
        # Most cells are plain, and `float` reads those many times faster than the patterns do.
        ambiguous = _AMBIGUOUS.fullmatch(text.strip())
        mark_is_decimal = not ambiguous or self._decimal_mark(ambiguous[1]) == ambiguous[1]
        if mark_is_decimal and text.isascii() and "_" not in text:
            has_comma_at_end = text[:1] == "," or text[-1:] == ","
            try:
                return float(text if has_comma_at_end else text.replace(",", "."))
            except ValueError:
                pass
        ambiguous = _AMBIGUOUS.fullmatch(_plain(text))
        if not ambiguous:
            return next(iter(readings(text).values()), None)
        mark = self._decimal_mark(ambiguous[1])
        return readings(text)[mark] if mark else None

    def _decimal_mark(self, seen: str) -> str | None:
        """The file's decimal mark, for an ambiguous number that holds the mark `seen`; None if it cannot be told."""
        marks, groups_thousands = self._evidence
        if not marks:
            # Spreadsheets separate with semicolons where the comma is the decimal mark.
            usual = "," if self.delimiter == ";" else "."
            return seen if seen == usual else None
        if len(marks) > 1:
            return None
        (mark,) = marks
        # Numbers typed by hand into an exported file can mix the marks, so thousands need some further sign.
        return mark if mark == seen or groups_thousands or self.delimiter == seen else None

    @cached_property
    def _evidence(self) -> tuple[set[str], bool]:
        """The decimal marks of the unambiguous numbers, and whether any of those groups thousands."""
        # Digits other than zero are all alike here, and so are long runs of digits. That leaves few forms to read
        # even in a large grid.
        text = "\0".join(self.cells()).translate(str.maketrans("23456789", "11111111"))
        forms = set(re.sub(r"\d{5,}", "11111", text).split("\0"))
        marks: set[str] = set()
        groups_thousands = False
        for form in forms:
            values = readings(form)
            if len(values) == 1:
                marks |= set(values)
                groups_thousands |= form.count(".") + form.count(",") > 1
        return marks, groups_thousands
