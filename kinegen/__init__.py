"""Reaction-diffusion models, written once as sympy expressions: simulated, analysed and continued."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Type checkers read these imports; at run time each name is imported on first use, which keeps start-up short.
if TYPE_CHECKING:
    from .codegen.boundary import Dirichlet, Flux, NoFlux, Robin
    from .codegen.errors import KinegenError, KinegenWarning
    from .codegen.grid import Grid
    from .codegen.language import div, grad, k, kinesis, laplacian, noise, steady, t, vector, x, y, z
    from .codegen.model import Model
    from .codegen.scenario import Scenario
    from .runtime.analysis.dispersion import dispersion
    from .runtime.analysis.equilibria import Equilibrium, equilibria
    from .runtime.analysis.spectrum import spectrum
    from .runtime.analysis.threshold import threshold
    from .runtime.analysis.threshold_curves import threshold_curves
    from .runtime.checks.check import check
    from .runtime.checks.findings import CheckError
    from .runtime.continuation.bifurcations import bifurcations
    from .runtime.continuation.diagram import Branch, Diagram, Point
    from .runtime.continuation.storage import open_diagram
    from .runtime.measure.behaviour import behaviour
    from .runtime.measure.front import front_speed
    from .runtime.measure.lyapunov import lyapunov
    from .runtime.measure.wavelength import wavelength
    from .runtime.simulate import resume, simulate
    from .runtime.specs import load
    from .runtime.stepping.loop import RunError
    from .runtime.storage.results import open_result
    from .runtime.sweeps.store import open_sweep
    from .runtime.sweeps.sweep import sweep

_HOMES = {
    "codegen.boundary": "Dirichlet Flux NoFlux Robin",
    "codegen.errors": "KinegenError KinegenWarning",
    "codegen.grid": "Grid",
    "codegen.language": "div grad k kinesis laplacian noise steady t vector x y z",
    "codegen.model": "Model",
    "codegen.scenario": "Scenario",
    "runtime.specs": "load",
    "runtime.stepping.loop": "RunError",
    "runtime.simulate": "simulate resume",
    "runtime.storage.results": "open_result",
    "runtime.analysis.equilibria": "Equilibrium equilibria",
    "runtime.analysis.dispersion": "dispersion",
    "runtime.analysis.spectrum": "spectrum",
    "runtime.checks.check": "check",
    "runtime.checks.findings": "CheckError",
    "runtime.analysis.threshold": "threshold",
    "runtime.analysis.threshold_curves": "threshold_curves",
    "runtime.continuation.bifurcations": "bifurcations",
    "runtime.continuation.diagram": "Branch Diagram Point",
    "runtime.continuation.storage": "open_diagram",
    "runtime.measure.behaviour": "behaviour",
    "runtime.measure.front": "front_speed",
    "runtime.measure.lyapunov": "lyapunov",
    "runtime.measure.wavelength": "wavelength",
    "runtime.sweeps.store": "open_sweep",
    "runtime.sweeps.sweep": "sweep",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = [*_HOME_OF, "plot"]  # noqa: PLE0604


def __getattr__(name: str) -> object:
    if name == "plot":
        return import_module(".plot", __name__)
    if name not in _HOME_OF:
        raise AttributeError(f"module 'kinegen' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOME_OF[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
