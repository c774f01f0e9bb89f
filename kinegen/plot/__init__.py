"""Figures of runs and analyses. A function that takes `ax` draws on it, or on new axes, and returns the axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kinegen.lazy import LazyNames

# These lines are the list of public names. Each is imported on first use.
# No module may share its name with a function here, or importing it would hide the function.
if TYPE_CHECKING:
    from .curves import profiles, series, totals, trajectory
    from .diagrams import diagram
    from .growth_rates import dispersion
    from .images import snapshot, spacetime
    from .movies import animate
    from .overviews import overview
    from .portrait import phase_portrait
    from .stability_map import threshold_curves
    from .style import save
    from .sweeps import sweep

_public = LazyNames(__name__)
__all__ = list(_public.names)
__getattr__ = _public.fetch


def __dir__() -> list[str]:
    return sorted(__all__)
