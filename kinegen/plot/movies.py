"""Animations of a run, as GIF or MP4."""

from __future__ import annotations

import math
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.build.machine import require_memory
from kinegen.runtime.io.results.exclusive import check_target, replacing
from kinegen.runtime.io.results.recording import Recording

from . import curves
from .cuts import Cut, Position, Run, as_recording, cut, field_names, space_of, thinned
from .images import arrows, draw_map
from .pages import Panel, page
from .style import COLOURS, value_range

Pictures = Iterator[NDArray[np.uint8]]


def animate(
    run: Run,
    path: str | os.PathLike[str],
    fields: Any = None,
    *,
    at: Position = None,
    fps: float = 15,
    max_frames: int = 300,
    dpi: float = 100,
) -> Path:
    """Write a .gif, or an .mp4 if ffmpeg is installed, with a panel for each field and scales that stay fixed.

    A run with more than `max_frames` is thinned at a constant stride. `at` chooses a slice or a line.
    """
    from .notebook import Movie

    run = as_recording(run)
    path = Path(path)
    write = {".gif": _write_gif, ".mp4": _write_mp4}.get(path.suffix.lower())
    if write is None:
        raise KinegenError(f"An animation's name must end with .gif or .mp4; it was given {path.name}.")
    if write is _write_mp4 and not shutil.which("ffmpeg"):
        raise KinegenError("Writing MP4 needs the ffmpeg program on the PATH. Install it, or end the name with .gif.")
    if not (0.1 <= fps <= 100 and max_frames >= 2 and 10 <= dpi <= 1200):
        raise KinegenError("An animation needs fps from 0.1 to 100, dpi from 10 to 1200, and at least 2 frames.")
    check_target(path, overwrite=True)
    cuts = [_widest_cut(run, name, at) for name in field_names(run.frames, fields)]
    frames = thinned(len(run.outline.frame_times), max_frames)
    figure = page(run, [_panel(shown, frames, at) for shown in cuts])
    figure.set_dpi(dpi)
    if write is _write_gif:
        nbytes = len(frames) * math.prod(figure.canvas.get_width_height())
        require_memory(2 * nbytes, f"A GIF of {len(frames):,} frames", "Use fewer frames, a lower dpi, or MP4.")
    with replacing(path) as draft:
        write(_pictures(figure, cuts, frames), draft, fps)
    return Movie(path)


def _widest_cut(run: Recording, field: str, at: Position) -> Cut:
    """A plane if `at` leaves two axes free, and else a line or a point."""
    free = len(space_of(run, field)) - len(at or {})
    return cut(run, field, min(2, max(0, free)), at, "An animation")


def _panel(shown: Cut, frames: NDArray[np.intp], at: Position) -> Panel:
    """A panel whose scale holds the values of all these frames."""
    run = shown.run
    colour = curves.own_colour(run, shown.field)
    if not shown.along:
        return Panel(partial(curves.series, run, shown.field, at=at, color=colour, marker="o", markevery=[0]))
    extremes = []
    for frame in frames:
        values = shown.values([frame])
        extremes += [np.fmin.reduce(values, None), np.fmax.reduce(values, None)]
    low, high = value_range(np.array(extremes))
    if len(shown.along) == 2:
        return Panel(partial(draw_map, plane=shown, frame=0, style={"vmin": low, "vmax": high}), shown)
    margin = 0.05 * (high - low)
    return Panel(
        lambda ax: curves.profiles(run, shown.field, at=at, ax=ax, color=colour).set_ylim(low - margin, high + margin)
    )


def _pictures(figure: Any, cuts: list[Cut], frames: NDArray[np.intp]) -> Pictures:
    """The pixels of each frame. Axes and labels are drawn once, and only what moves is drawn again."""
    has_colour_bars = len(cuts[0].along) == 2
    panels = figure.axes[::2] if has_colour_bars else figure.axes
    moving = []
    for ax in panels:
        moving += [*ax.images, *ax.collections, *ax.lines, *ax.spines.values(), ax.title]
    for artist in moving:
        artist.set_animated(True)
    figure.canvas.draw()
    background = figure.canvas.copy_from_bbox(figure.bbox)
    for frame in frames.tolist():
        figure.canvas.restore_region(background)
        for ax, shown in zip(panels, cuts, strict=True):
            _move(ax, shown, frame)
        for artist in moving:
            figure.draw_artist(artist)
        yield np.array(figure.canvas.buffer_rgba())[..., :3]


def _move(ax: Any, shown: Cut, frame: int) -> None:
    ax.title.set_text(shown.caption(frame))
    if not shown.along:
        ax.lines[0].set_markevery([frame])
    elif len(shown.along) == 1:
        ax.lines[0].set_ydata(shown.values([frame])[0])
    else:
        ax.images[0].set_data(shown.values([frame])[0].T)
        if shown.is_vector:
            ax.collections[0].set_UVC(*arrows(shown, frame)[1])


def _palette() -> bytes:
    """The 256 colours of every frame, so that nothing flickers: the colour scale, greys, and the blends of lines."""
    from matplotlib import colormaps, colors

    scale = colormaps["viridis"](np.linspace(0, 1, 208))[:, :3]
    greys = np.linspace((0, 0, 0), (1, 1, 1), 16)
    lines = np.linspace(colors.to_rgba_array(COLOURS)[:, :3], 1, 4, endpoint=False).reshape(-1, 3)
    return np.round(255 * np.vstack([scale, greys, lines])).astype(np.uint8).tobytes()


def _write_gif(pictures: Pictures, path: Path, fps: float) -> None:
    from PIL import Image

    palette = Image.new("P", (1, 1))
    palette.putpalette(_palette())
    rest = (Image.fromarray(picture).quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures)
    first = next(rest)
    # GIF counts in hundredths of a second, and viewers slow anything shorter than two.
    milliseconds = 10 * max(2, round(100 / fps))
    first.save(path, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0, optimize=False)


def _write_mp4(pictures: Pictures, path: Path, fps: float) -> None:
    first = next(pictures)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{first.shape[0]} -r {float(fps)} -i -"
    # Browsers and slide programs play only this pixel format, which needs an even width and height.
    target = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -movflags +faststart -f mp4"
    command = ["ffmpeg", "-y", "-loglevel", "error", *source.split(), *target.split(), f"file:{path}"]
    with tempfile.TemporaryFile() as log:
        encoder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        with suppress(BrokenPipeError), encoder:  # If ffmpeg gives up, its log says why.
            assert encoder.stdin
            for picture in chain([first], pictures):
                encoder.stdin.write(picture.tobytes())
        if encoder.wait():
            log.seek(0)
            cause = log.read().decode(errors="replace").strip()
            raise KinegenError(f"ffmpeg could not write the movie. End the name with .gif, or mend this:\n{cause}")
