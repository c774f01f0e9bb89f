"""Reaction-diffusion models, written once as sympy expressions: simulated, analysed and continued."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from .runtime.version import __version__

# Type checkers read these imports; at run time each name is imported on first use, which keeps start-up short.
if TYPE_CHECKING:
    from .codegen.errors import KinegenError, KinegenWarning
    from .codegen.language.boundary import Dirichlet, Flux, NoFlux, Robin
    from .codegen.language.grid import Grid
    from .codegen.language.operators import div, grad, k, kinesis, laplacian, noise, steady, t, vector, x, y, z
    from .codegen.language.scenario import Scenario
    from .codegen.model import Model
    from .runtime.checks.check import check
    from .runtime.checks.findings import CheckError
    from .runtime.continuation.bifurcations import bifurcations
    from .runtime.continuation.diagram import Diagram, open_diagram
    from .runtime.continuation.onsets.threshold import threshold
    from .runtime.continuation.onsets.threshold_curves import threshold_curves
    from .runtime.continuation.records import Branch, Point
    from .runtime.io.results.results import open_result
    from .runtime.measure.behaviour import behaviour
    from .runtime.measure.front import front_speed
    from .runtime.measure.lyapunov import lyapunov
    from .runtime.measure.wavelength import wavelength
    from .runtime.problem.specs import load
    from .runtime.stability.dispersion import dispersion
    from .runtime.stability.equilibria import Equilibrium, equilibria
    from .runtime.stability.spectrum import spectrum
    from .runtime.stepping.loop import RunError
    from .runtime.stepping.simulate import resume, simulate
    from .runtime.sweeps.store import open_sweep
    from .runtime.sweeps.sweep import sweep

_HOMES = {
    "codegen.errors": "KinegenError KinegenWarning",
    "codegen.language.boundary": "Dirichlet Flux NoFlux Robin",
    "codegen.language.grid": "Grid",
    "codegen.language.operators": "div grad k kinesis laplacian noise steady t vector x y z",
    "codegen.language.scenario": "Scenario",
    "codegen.model": "Model",
    "runtime.checks.check": "check",
    "runtime.checks.findings": "CheckError",
    "runtime.continuation.bifurcations": "bifurcations",
    "runtime.continuation.diagram": "Diagram open_diagram",
    "runtime.continuation.onsets.threshold": "threshold",
    "runtime.continuation.onsets.threshold_curves": "threshold_curves",
    "runtime.continuation.records": "Branch Point",
    "runtime.io.results.results": "open_result",
    "runtime.measure.behaviour": "behaviour",
    "runtime.measure.front": "front_speed",
    "runtime.measure.lyapunov": "lyapunov",
    "runtime.measure.wavelength": "wavelength",
    "runtime.problem.specs": "load",
    "runtime.stability.dispersion": "dispersion",
    "runtime.stability.equilibria": "Equilibrium equilibria",
    "runtime.stability.spectrum": "spectrum",
    "runtime.stepping.loop": "RunError",
    "runtime.stepping.simulate": "resume simulate",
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
