"""Figures of runs and analyses. A function that takes `ax` draws on it, or on new axes, and returns the axes."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

# Type checkers read these imports; at run time each name is imported on first use, which keeps start-up short.
if TYPE_CHECKING:
    from .curves import profiles, series, totals, trajectory  # noqa: F401
    from .diagrams import diagram  # noqa: F401
    from .growth_rates import dispersion  # noqa: F401
    from .images import snapshot, spacetime  # noqa: F401
    from .movies import animate  # noqa: F401
    from .pages import overview  # noqa: F401
    from .portrait import phase_portrait  # noqa: F401
    from .stability_map import threshold_curves  # noqa: F401
    from .style import save  # noqa: F401
    from .sweeps import sweep  # noqa: F401

# No module may share its name with a function here, or importing it would hide the function.
_HOMES = {
    "curves": "profiles series totals trajectory",
    "diagrams": "diagram",
    "images": "snapshot spacetime",
    "movies": "animate",
    "pages": "overview",
    "growth_rates": "dispersion",
    "portrait": "phase_portrait",
    "stability_map": "threshold_curves",
    "style": "save",
    "sweeps": "sweep",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = [*_HOME_OF]  # noqa: PLE0604


def __getattr__(name: str) -> object:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'kinegen.plot' has no attribute {name!r}")
    return getattr(import_module(f".{_HOME_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
