"""Reaction-diffusion models, written once as sympy expressions: simulated, analysed and continued."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .lazy import LazyNames
from .runtime.version import __version__

# These lines are the list of public names. Each is imported on first use.
if TYPE_CHECKING:
    from . import plot
    from .codegen.errors import KinegenError, KinegenWarning
    from .codegen.language.boundary import Dirichlet, Flux, NoFlux, Robin
    from .codegen.language.grid import Grid
    from .codegen.language.operators import div, grad, k, kinesis, laplacian, noise, steady, t, vector, x, y, z
    from .codegen.language.scenario import Scenario
    from .codegen.model import Model
    from .reports.analysis import analyze
    from .reports.formulas import latex
    from .runtime.checks.check import check
    from .runtime.checks.findings import CheckError
    from .runtime.continuation.bifurcations import bifurcations
    from .runtime.continuation.diagram import Diagram, open_diagram
    from .runtime.continuation.onsets.threshold import threshold
    from .runtime.continuation.onsets.threshold_curves import threshold_curves
    from .runtime.continuation.records import Branch, Point
    from .runtime.io.readers.parameters import read_parameters
    from .runtime.io.results.results import open_result
    from .runtime.measure.behaviour import behaviour
    from .runtime.measure.front import front_speed
    from .runtime.measure.lyapunov import lyapunov
    from .runtime.measure.wavelength import wavelength
    from .runtime.operators.sources import build
    from .runtime.problem.specs import load
    from .runtime.stability.dispersion import dispersion
    from .runtime.stability.equilibria import Equilibrium, equilibria
    from .runtime.stability.spectrum import spectrum
    from .runtime.stepping.loop import RunError
    from .runtime.stepping.simulate import resume, simulate
    from .runtime.sweeps.store import open_sweep
    from .runtime.sweeps.sweep import sweep

_public = LazyNames(__name__)
__all__ = list(_public.names)
__getattr__ = _public.fetch


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
