"""The Cython that a model's scenarios run on, as files for people to read."""

from __future__ import annotations

from kinegen.codegen.discretise.scheme import Setting
from kinegen.codegen.language.names import identifier
from kinegen.codegen.model import Model
from kinegen.runtime.build.kernels import Kernel, kernel_of
from kinegen.runtime.problem.resolver import Spec, pose
from kinegen.runtime.problem.specs import as_model

from .stencil import JACOBIAN, RATE, StencilOperator


def build(model: Spec, *, compile: bool = True) -> dict[str, str]:
    """The Cython text of a model's kernels, by file name. Unless `compile` is false, they are compiled into the cache.

    A run compiles what it needs by itself, so this is for reading the code, or for compiling ahead of time.
    """
    kernels = _kernels_by_file(as_model(model))
    if compile:
        for kernel in kernels.values():
            kernel.module  # noqa: B018  The first use compiles it.
    return {name: kernel.source.text for name, kernel in kernels.items()}


def _kernels_by_file(model: Model) -> dict[str, Kernel]:
    """The rate and Jacobian for the first scenario, and the rate for each later one that needs other code."""
    settings: dict[Setting, str] = {}
    for name in model.scenarios:
        problem = pose(model, name)
        operator = StencilOperator(model, problem.domain, problem.values, problem.walls)
        settings.setdefault(operator.setting, f"{model.name}.{identifier(name)}.pyx")
    without_scenarios = Setting(ndim=1 if model.parsed.is_spatial else 0)
    first, *others = settings or [without_scenarios]
    return {
        f"{model.name}.pyx": kernel_of(model, first, RATE),
        f"{model.name}-jacobian.pyx": kernel_of(model, first, JACOBIAN),
        **{settings[setting]: kernel_of(model, setting, RATE) for setting in others},
    }
