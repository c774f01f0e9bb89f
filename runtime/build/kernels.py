"""The kernels of a model, each derived and compiled when it is first needed."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from weakref import WeakKeyDictionary

from kinegen.codegen.assemble import discretise
from kinegen.codegen.discretise import differentiate
from kinegen.codegen.discretise.scheme import Scheme, Setting
from kinegen.codegen.emit.stencil import Source, emit
from kinegen.codegen.model import Model

from .cache import compiled


@dataclass(frozen=True)
class Variant:
    """Which kernel. The default is the rate."""

    tangents: int = 0
    jacobian: bool = False
    reactions: bool = True


@dataclass(frozen=True, eq=False)
class Kernel:
    scheme: Scheme = field(repr=False)

    @cached_property
    def source(self) -> Source:
        return emit(self.scheme)

    @cached_property
    def module(self) -> ModuleType:
        return compiled(self.source.text)


_kernels: WeakKeyDictionary[Model, dict[tuple[Setting, Variant], Kernel]] = WeakKeyDictionary()


def kernel_of(model: Model, setting: Setting, variant: Variant) -> Kernel:
    known = _kernels.setdefault(model, {})
    if (setting, variant) not in known:
        known[setting, variant] = Kernel(_scheme(model, setting, variant))
    return known[setting, variant]


def _scheme(model: Model, setting: Setting, variant: Variant) -> Scheme:
    if not variant.tangents and not variant.jacobian:
        return discretise(model, setting, variant.reactions)
    scheme = kernel_of(model, setting, Variant(reactions=variant.reactions)).scheme
    scheme = differentiate.with_tangents(scheme, variant.tangents)
    return differentiate.jacobian(scheme) if variant.jacobian else scheme
