"""Figures and animations that show themselves in a notebook, whether or not pyplot has been used there."""

from __future__ import annotations

import base64
import io
from pathlib import Path

from matplotlib.figure import Figure

_DPI = 100
_LARGEST_EMBEDDED = 50e6  # Bytes. A notebook holds a copy of what it shows, and browsers stall on more.


class ShownFigure(Figure):
    """A figure made without pyplot."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=_DPI)
        return picture.getvalue()


class Movie(type(Path())):  # type: ignore[misc]
    """The path of an animation."""

    def _repr_html_(self) -> str | None:
        suffix = self.suffix.lower()
        if suffix not in (".gif", ".mp4") or not self.is_file() or self.stat().st_size > _LARGEST_EMBEDDED:
            return None
        data = base64.b64encode(self.read_bytes()).decode()
        if suffix == ".gif":
            return f'<img alt="An animation of the run" src="data:image/gif;base64,{data}">'
        return f'<video controls loop src="data:video/mp4;base64,{data}"></video>'
