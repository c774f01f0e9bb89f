"""What a run's file keeps so that the run can go on: the plan, the caller's recipe, and the last checkpoint."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from kinegen.codegen.errors import KinegenError

from . import blocks, classic
from .blocks import Block
from .formats import check_format
from .layout import RECIPE_AT, Layout, lay_out
from .outline import RUN_FORMAT, Arrays, Outline


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The arrays from which a run goes on, and how many frames and totals it had recorded by then.

    `serial` counts the checkpoints of a run; even ones go to the first slot and odd ones to the second.
    """

    serial: int
    frames: int
    totals: int
    arrays: Arrays

    def encode(self) -> bytes:
        """The bytes for a slot."""
        return blocks.encode(Block({"serial": self.serial, "frames": self.frames, "totals": self.totals}, self.arrays))


@dataclass(frozen=True, eq=False)
class Stored:
    """What a file holds. `frames` and `totals` are as many as readers see, which may be more than at the checkpoint."""

    layout: Layout
    recipe: Arrays
    checkpoint: Checkpoint | None
    frames: int
    totals: int
    cut_short: bool


def encode_recipe(outline: Outline, recipe: Arrays, slot_size: int) -> bytes:
    """The block that holds the outline and the caller's recipe, from which the layout can be worked out again."""
    notes = {"time": outline.time, "fields": outline.fields, "totals": outline.totals, "slot_size": slot_size}
    arrays = {
        "frame_times": outline.frame_times,
        "total_times": outline.total_times,
        **{f"coordinates/{name}": values for name, values in outline.coordinates.items()},
        **{f"recipe/{name}": values for name, values in recipe.items()},
    }
    return blocks.encode(Block(notes, arrays))


def read_stored(file: BinaryIO, path: Path) -> Stored | None:
    """What a run's file holds; None if it is not as kinegen left it.

    The layout is worked out again from the recipe, and is believed only if it gives the file's header byte for byte.
    """
    header = classic.decode(file)
    if header is None:
        return None
    check_format(header.attributes, path, "run", RUN_FORMAT)
    pointer = str(header.attributes.get(RECIPE_AT))
    block = blocks.decode(file, int(pointer)) if pointer.isdecimal() else None
    if block is None:
        return None
    recipe_size = file.tell() - int(pointer)
    layout = _layout(header, block, recipe_size)
    outline = layout.outline
    totals = header.dimensions.get(outline.total_time, 0) if outline.totals_apart else header.records
    expected = layout.header(outline.attributes, header.records, totals)
    if expected is None or os.pread(file.fileno(), len(expected), 0) != expected:
        return None

    file_size = os.fstat(file.fileno()).st_size
    frames = min(header.records, header.whole_records(file_size))
    slots = (blocks.decode(file, begin) for begin in layout.slot_begins)
    checkpoints = [Checkpoint(**slot.notes, arrays=slot.arrays) for slot in slots if slot]
    usable = [point for point in checkpoints if layout.end(point.frames) <= file_size]
    if frames < 0 or (checkpoints and not usable):
        raise KinegenError(f"{path} has been cut short, and lacks frames from before its checkpoint. Copy it again.")
    return Stored(
        layout,
        recipe=_under("recipe/", block),
        checkpoint=max(usable, key=lambda point: point.serial, default=None),
        frames=frames,
        totals=totals if frames and outline.totals else 0,
        cut_short=frames < header.records,
    )


def _layout(header: classic.Header, block: Block, recipe_size: int) -> Layout:
    names = list(header.attributes)
    past_first_page = names[names.index(RECIPE_AT) + 1 :]
    static = {name: header.attributes[name] for name in past_first_page}
    outline = _outline(block, {name: header.attributes[name] for name in names if name != RECIPE_AT})
    return lay_out(outline, static, recipe_size, block.notes["slot_size"])


def _outline(block: Block, attributes: dict[str, object]) -> Outline:
    return Outline(
        time=block.notes["time"],
        coordinates=_under("coordinates/", block),
        fields={name: tuple(dimensions) for name, dimensions in block.notes["fields"].items()},
        frame_times=block.arrays["frame_times"],
        total_times=block.arrays["total_times"],
        totals=tuple(block.notes["totals"]),
        attributes=attributes,
    )


def _under(prefix: str, block: Block) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in block.arrays.items() if name.startswith(prefix)}
