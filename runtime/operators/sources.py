"""The Cython that a model's scenarios run on, as files for people to read."""

from __future__ import annotations

from kinegen.codegen.discretise.scheme import Setting
from kinegen.codegen.language.names import identifier
from kinegen.codegen.model import Model
from kinegen.runtime.build.kernels import Kernel, kernel_of
from kinegen.runtime.problem.resolver import pose

from .stencil import JACOBIAN, RATE, StencilOperator


def kernels_by_file(model: Model) -> dict[str, Kernel]:
    """The rate and Jacobian for the first scenario, and the rate for each later one that needs other code."""
    settings: dict[Setting, str] = {}
    for name in model.scenarios:
        problem = pose(model, name)
        operator = StencilOperator(model, problem.domain, problem.values, problem.walls)
        settings.setdefault(operator.setting, f"{model.name}.{identifier(name)}.pyx")
    first, *others = settings or [Setting(ndim=int(model.parsed.is_spatial))]
    return {
        f"{model.name}.pyx": kernel_of(model, first, RATE),
        f"{model.name}-jacobian.pyx": kernel_of(model, first, JACOBIAN),
        **{settings[setting]: kernel_of(model, setting, RATE) for setting in others},
    }
