"""Where everything lies in a run's file: header, recipe, two checkpoint slots, coordinates, totals, records.

NetCDF readers skip the recipe and the slots, because no variable points at them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kinegen.codegen.errors import KinegenError

from . import classic
from .classic import Header, Variable
from .outline import TOTAL_OF, Attributes, Outline

# A signal can cut a write only between pages. All that ever changes in the header lies in its first page.
PAGE = 4096
# This attribute gives the byte at which the recipe starts, and is padded with zeros to the end of the first page.
RECIPE_AT = "kinegen_recipe_at"
NUMBER = np.dtype(">f8")
_SECTOR = 512
_POINTER_DIGITS = 20  # Enough for any 64-bit offset.


@dataclass(frozen=True, eq=False)
class Layout:
    """The byte at which each part of a file begins. `variables` are in the order of their data.

    `static` are the attributes that lie past the first page, and so cannot be changed in place.
    """

    outline: Outline
    static: Attributes
    variables: dict[str, Variable]
    recipe_begin: int
    slot_begins: tuple[int, int]
    slot_size: int

    @property
    def records_begin(self) -> int:
        """The byte at which the first record begins."""
        return self.variables[self.outline.time].begin

    @property
    def record_size(self) -> int:
        """The count of numbers in a record: a time, the fields, and the totals unless they are apart."""
        return self.outline.frame_size + (0 if self.outline.totals_apart else len(self.outline.totals))

    def end(self, records: int) -> int:
        """The size of the file when it holds so many records."""
        return self.records_begin + records * self.record_size * NUMBER.itemsize

    def dimensions(self, totals: int) -> dict[str, int]:
        """The length of each dimension, when the file holds so many totals.

        Only one dimension can be unlimited. That of the totals grows too, within the room set aside for them, and
        starts at 1 because a length of 0 would mark it as unlimited.
        """
        outline = self.outline
        lengths = {outline.time: 0, **{name: len(values) for name, values in outline.coordinates.items()}}
        if outline.totals_apart:
            lengths[outline.total_time] = max(totals, 1)
        return lengths

    def header(self, attributes: Attributes, frames: int, totals: int) -> bytes | None:
        """The bytes of the header; None if these attributes cannot be had by changing only the first page."""
        wanted_static = {name: attributes[name] for name in self.static}
        if classic.encode_attributes(wanted_static) != classic.encode_attributes(self.static):
            return None
        changeable = {name: value for name, value in attributes.items() if name not in self.static}
        dimensions = self.dimensions(totals)
        pointer = str(self.recipe_begin).ljust(_POINTER_DIGITS, "\0")
        start = classic.encode_lengths(frames, dimensions)
        start += classic.encode_attributes({**changeable, RECIPE_AT: pointer})
        if len(start) > PAGE:
            return None
        padded = {**changeable, RECIPE_AT: pointer + "\0" * (PAGE - len(start)), **self.static}
        return classic.encode(Header(frames, dimensions, padded, tuple(self.variables.values())))


def lay_out(outline: Outline, static: Attributes, recipe_size: int, slot_size: int) -> Layout:
    """Place the parts of a file one after another. The same arguments must always give the same places."""
    variables = _variables(outline)
    for name in (*(variable.name for variable in variables), *outline.attributes):
        classic.check_name(name)
    if max(variable.nbytes for variable in variables) > classic.LARGEST_VARIABLE:
        raise KinegenError(
            f"{outline.summary} do not fit the file format, which holds 536 million values in one frame of a field "
            "or one series of totals. Use fewer cells, or record less often."
        )
    draft = Layout(outline, static, {variable.name: variable for variable in variables}, 0, (0, 0), slot_size)
    rest_of_header = classic.encode(Header(0, draft.dimensions(0), static, tuple(variables)))
    recipe_begin = _aligned(PAGE + len(rest_of_header), NUMBER.itemsize)
    # Slots share no sector with each other, so that a power cut while one is written cannot harm the other.
    first = _aligned(recipe_begin + recipe_size)
    second = _aligned(first + slot_size)
    begin = _aligned(second + slot_size)
    placed = {}
    for variable in variables:
        placed[variable.name] = replace(variable, begin=begin)
        begin += variable.nbytes
    return Layout(outline, static, placed, recipe_begin, (first, second), slot_size)


def static_attributes(attributes: Attributes) -> Attributes:
    """The longest attributes, as many as leave most of the first page free for those that a run adds at its end."""
    sizes = {name: len(classic.encode_attributes({name: value})) for name, value in attributes.items()}
    room = PAGE // 3
    static = {}
    for name in sorted(sizes, key=sizes.__getitem__):
        room -= sizes[name]
        if room < 0:
            static[name] = attributes[name]
    return static


def _variables(outline: Outline) -> list[Variable]:
    """The variables in the order of their data, not yet placed: those of fixed size, and then those of a record."""
    coordinates = [_coordinate(name, values) for name, values in outline.coordinates.items()]
    records = [_numbers(outline.time, (outline.time,), 1)]
    for name, dimensions in outline.fields.items():
        records.append(_numbers(name, (outline.time, *dimensions), math.prod(outline.shapes[name])))
    along = (outline.total_time,)
    count = len(outline.total_times) + 1 if outline.totals_apart else 1  # One more, for a run that stops early.
    totals = [_numbers(name, along, count, {TOTAL_OF: field}) for field, name in outline.total_names.items()]
    if outline.totals_apart:
        return [*coordinates, _numbers(outline.total_time, along, count), *totals, *records]
    return [*coordinates, *records, *totals]


def _coordinate(name: str, values: Any) -> Variable:
    if np.asarray(values).dtype.kind in "iu":
        return Variable(name, (name,), {}, ">i4", 4 * len(values), begin=0)
    return _numbers(name, (name,), len(values))


def _numbers(name: str, dimensions: tuple[str, ...], count: int, attributes: Attributes | None = None) -> Variable:
    return Variable(name, dimensions, attributes or {}, NUMBER.str, count * NUMBER.itemsize, begin=0)


def _aligned(offset: int, boundary: int = _SECTOR) -> int:
    return offset + -offset % boundary
