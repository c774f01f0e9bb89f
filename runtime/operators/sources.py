"""The Cython that a model's scenarios run on, as files for people to read."""

from __future__ import annotations

from kinegen.codegen.discretise.scheme import Setting
from kinegen.codegen.language.names import identifier
from kinegen.codegen.model import Model
from kinegen.runtime.build.kernels import Kernel, ModalKernel, kernel_of, modal_kernel_of
from kinegen.runtime.problem.bare_box import with_some_cells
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
    return {name: kernel.text for name, kernel in kernels.items()}


def _kernels_by_file(model: Model) -> dict[str, Kernel | ModalKernel]:
    """The rate and Jacobian for the first scenario, and the rate for each later one that needs other code."""
    names: dict[Kernel | ModalKernel, str] = {}
    first = Setting(ndim=1 if model.parsed.is_spatial else 0)
    for name in model.scenarios:
        problem = with_some_cells(pose(model, name))
        setting = StencilOperator(model, problem.domain, problem.values, problem.walls).setting
        if not names:
            first = setting
        kernel = modal_kernel_of(model, setting, 0) if problem.domain.is_spectral else kernel_of(model, setting, RATE)
        names.setdefault(kernel, f"{model.name}.{identifier(name)}.pyx")
    rate = kernel_of(model, first, RATE)
    return {
        f"{model.name}.pyx": rate,
        f"{model.name}-jacobian.pyx": kernel_of(model, first, JACOBIAN),
        **{name: kernel for kernel, name in names.items() if kernel is not rate},
    }
