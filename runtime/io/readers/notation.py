"""Numbers as people and spreadsheets write them, in any country."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

from kinegen.codegen.errors import KinegenError

_SIGNS = str.maketrans("\u2212\u2013\u2010\u2011\uff0d\uff0e\xa0\u202f\u2009\u2019", "-----.   '")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
# 1,234 and 1.234 are each a little over one in some countries, and over a thousand in others.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_POWER_OF_TEN = re.compile(r"\s*[x×*·]\s*10(?:\^|\*\*|(?=[⁰¹²³⁴-⁹⁻⁺]))")
_FORMS = {
    mark: re.compile(
        rf"(?P<whole>[+-]?(?:[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*|\d+){optional})"
        rf"(?:[{mark}](?P<fraction>\d{least}))?(?:[eEdD](?P<power>[+-]?\d+))?"
    )
    # A point may stand first or last, as in .5 and 5.; a comma there is a separator.
    for mark, other, optional, least in ((".", ",", "?", "*"), (",", ".", "", "+"))
}


def readings(text: str) -> dict[str, float]:
    """The value of the text under each decimal mark that makes it a number."""
    text, values = _plain(text), {}
    for mark, form in _FORMS.items():
        if (match := form.fullmatch(text)) and (match["whole"].strip("+-") or match["fraction"]):
            whole = match["whole"].replace(match["gap"] or " ", "")
            values[mark] = float(f"{whole}.{match['fraction'] or 0}e{match['power'] or 0}")
    return values


def is_number(text: str) -> bool:
    return bool(readings(text))


def _plain(text: str) -> str:
    power = _POWER_OF_TEN.sub("e", text)
    # A spreadsheet marks a number kept as text with an apostrophe, or as ="1.5".
    return (
        (power.translate(_RAISED) if power != text else text)
        .translate(_SIGNS)
        .strip()
        .removeprefix("=")
        .strip("\"'“”‘ \u200b")
    )


@dataclass(frozen=True)
class Notation:
    """Reads the numbers of one file. `cells` gives them all, to be asked when one could mean two things."""

    cells: Callable[[], Iterable[str]] = tuple
    delimiter: str = ""

    def read(self, text: str, where: str) -> float:
        value = self.value(text)
        if value is not None and math.isfinite(value):
            return value
        text = text.strip()
        if value is None and len(both := readings(text)) == 2:
            small, large = sorted(both.values(), key=abs)
            raise KinegenError(
                f"{where}: {text!r} is ambiguous, as its mark may be a decimal mark or separate thousands. "
                f"Write {small:.4f} or {large:.0f}."
            )
        if not text:
            raise KinegenError(f"{where}: the value is missing.")
        raise KinegenError(f"{where}: {text!r} is not a finite number. Write it without units, as in 0.01 or 1e-2.")

    def value(self, text: str) -> float | None:
        """None if the text is no number, or could be two."""
        match = _AMBIGUOUS.fullmatch(text.strip())
        if "_" not in text and text.isascii() and (not match or self._decimal_mark(match[1]) == match[1]):
            try:
                return float(text.replace(",", ".") if text[:1] != "," != text[-1:] else text)
            except ValueError:
                pass
        if not (match := _AMBIGUOUS.fullmatch(_plain(text))):
            return next(iter(readings(text).values()), None)
        mark = self._decimal_mark(match[1])
        return readings(text)[mark] if mark else None

    def _decimal_mark(self, seen: str) -> str | None:
        marks, grouped = self._habits
        if not marks:
            # Spreadsheets separate with semicolons where the comma is the decimal mark.
            return seen if seen == ("," if self.delimiter == ";" else ".") else None
        if marks == {seen}:
            return seen
        # Numbers typed by hand into an exported file can mix the marks, so thousands need some further sign.
        return next(iter(marks)) if len(marks) == 1 and (grouped or self.delimiter == seen) else None

    @cached_property
    def _habits(self) -> tuple[set[str], bool]:
        """The decimal marks of the numbers that leave no doubt, and whether any of them groups thousands."""
        marks, grouped = set(), False
        # Digits other than zero are all alike here, which leaves few forms to examine even in a large grid.
        alike = str.maketrans("23456789", "11111111")
        for form in set(re.sub(r"\d{5,}", "11111", "\0".join(self.cells()).translate(alike)).split("\0")):
            if len(values := readings(form)) == 1:
                marks |= set(values)
                grouped |= form.count(".") + form.count(",") > 1
        return marks, grouped
