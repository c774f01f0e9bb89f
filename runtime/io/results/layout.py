"""Where everything lies in a run's file: header, recipe, two checkpoint slots, coordinates, totals, records.

NetCDF readers skip the recipe and the slots, because no variable points at them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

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


@dataclass(frozen=True, eq=False)
class Layout:
    """`variables` are in the order of their data. `settled` are the attributes that lie past the first page."""

    outline: Outline
    settled: Attributes
    variables: dict[str, Variable]
    recipe_begin: int
    slot_begins: tuple[int, int]
    slot_size: int

    @property
    def records_begin(self) -> int:
        return self.variables[self.outline.time].begin

    @property
    def record_size(self) -> int:
        """The count of numbers in a record: a time, the fields, and the totals unless they are apart."""
        return self.outline.frame_size + (0 if self.outline.totals_apart else len(self.outline.totals))

    def end(self, records: int) -> int:
        return self.records_begin + records * self.record_size * NUMBER.itemsize

    def dimensions(self, totals: int) -> dict[str, int]:
        """Only one dimension can be unlimited. That of the totals grows too, within the room set aside for them,
        and starts at 1 because a length of 0 would mark it as unlimited."""
        outline = self.outline
        lengths = {outline.time: 0, **{name: len(values) for name, values in outline.coordinates.items()}}
        return {**lengths, outline.total_time: max(totals, 1)} if outline.totals_apart else lengths

    def header(self, attributes: Attributes, frames: int, totals: int) -> bytes | None:
        """None if these attributes cannot be had by changing only the first page."""
        fresh = {name: value for name, value in attributes.items() if name not in self.settled}
        if classic.encode_attributes({name: attributes[name] for name in self.settled}) != classic.encode_attributes(
            self.settled
        ):
            return None
        dimensions, pointer = self.dimensions(totals), str(self.recipe_begin).ljust(20, "\0")
        used = classic.encode_lengths(frames, dimensions) + classic.encode_attributes({**fresh, RECIPE_AT: pointer})
        if len(used) > PAGE:
            return None
        padded = {**fresh, RECIPE_AT: pointer + "\0" * (PAGE - len(used)), **self.settled}
        return classic.encode(Header(frames, dimensions, padded, tuple(self.variables.values())))


def lay_out(outline: Outline, settled: Attributes, recipe_size: int, slot_size: int) -> Layout:
    variables = _variables(outline)
    for name in (*(variable.name for variable in variables), *outline.attributes):
        classic.check_name(name)
    if max(variable.nbytes for variable in variables) > classic.LARGEST_VARIABLE:
        raise KinegenError(
            f"{outline.summary} do not fit the file format, which holds 536 million values in one frame of a field "
            "or one series of totals. Use fewer cells, or record less often."
        )
    draft = Layout(outline, settled, {variable.name: variable for variable in variables}, 0, (0, 0), slot_size)
    rest_of_header = classic.encode(Header(0, draft.dimensions(0), settled, tuple(variables)))
    recipe_begin = _aligned(PAGE + len(rest_of_header), 8)
    # Slots share no sector with each other, so that a power cut while one is written cannot harm the other.
    first = _aligned(recipe_begin + recipe_size)
    second = _aligned(first + slot_size)
    begin, placed = _aligned(second + slot_size), {}
    for variable in variables:
        placed[variable.name] = replace(variable, begin=begin)
        begin += variable.nbytes
    return Layout(outline, settled, placed, recipe_begin, (first, second), slot_size)


def settle(attributes: Attributes) -> Attributes:
    """The longest attributes, as many as leave most of the first page free for those that a run adds at its end."""
    sizes = {name: len(classic.encode_attributes({name: value})) for name, value in attributes.items()}
    room, settled = PAGE // 3, {}
    for name in sorted(sizes, key=sizes.__getitem__):
        room -= sizes[name]
        if room < 0:
            settled[name] = attributes[name]
    return settled


def _variables(outline: Outline) -> list[Variable]:
    def numbers(name: str, dimensions: tuple[str, ...], count: int, attributes: Attributes | None = None) -> Variable:
        return Variable(name, dimensions, attributes or {}, NUMBER.str, count * NUMBER.itemsize, 0)

    fixed = [
        Variable(name, (name,), {}, ">i4", 4 * len(values), 0)
        if np.asarray(values).dtype.kind in "iu"
        else numbers(name, (name,), len(values))
        for name, values in outline.coordinates.items()
    ]
    records = [numbers(outline.time, (outline.time,), 1)]
    for name, dimensions in outline.fields.items():
        records.append(numbers(name, (outline.time, *dimensions), math.prod(outline.shapes[name])))
    count, along = len(outline.total_times) + 1 if outline.totals_apart else 1, (outline.total_time,)
    totals = [numbers(name, along, count, {TOTAL_OF: field}) for field, name in outline.total_names.items()]
    if outline.totals_apart:
        return [*fixed, numbers(outline.total_time, along, count), *totals, *records]
    return [*fixed, *records, *totals]


def _aligned(offset: int, boundary: int = 512) -> int:
    return offset + -offset % boundary
