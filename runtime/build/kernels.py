"""The kernels of a model, each derived and compiled when it is first needed."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from weakref import WeakKeyDictionary

from kinegen.codegen.compile import (
    Held,
    ModalScheme,
    Scheme,
    Setting,
    Source,
    collocate,
    differentiate,
    discretise,
    emit,
    emit_lanes,
    emit_modal,
    hold_switches,
)
from kinegen.codegen.model import Model

from .cache import compiled


@dataclass(frozen=True)
class Variant:
    """Which kernel. The default is the rate."""

    tangents: int = 0  # How many perturbations follow the state.
    jacobian: bool = False  # The entries of the Jacobian, in place of the rates.
    reactions: bool = True  # If false, transport alone.
    held: bool = False  # Switches are read from maps of their modes.
    watch: bool = False  # What shows when those modes must change, in place of the rates.


@dataclass(frozen=True, eq=False)
class Kernel:
    """A scheme, with its text and its compiled module made on first use."""

    scheme: Scheme = field(repr=False)

    @cached_property
    def source(self) -> Source:
        """The Cython text, with the sizes of its buffers."""
        return emit(self.scheme)

    @property
    def text(self) -> str:
        """That text alone."""
        return self.source.text

    @cached_property
    def module(self) -> ModuleType:
        """The compiled text, from the cache if it is there."""
        return compiled(self.text)

    @cached_property
    def lanes(self) -> ModuleType:
        """For an ODE, the compiled kernel of an ensemble."""
        return compiled(emit_lanes(self.scheme))


@dataclass(frozen=True, eq=False)
class ModalKernel:
    """The same for a spectral scheme."""

    scheme: ModalScheme = field(repr=False)

    @cached_property
    def text(self) -> str:
        """The Cython text."""
        return emit_modal(self.scheme)

    @cached_property
    def module(self) -> ModuleType:
        """The compiled text, from the cache if it is there."""
        return compiled(self.text)


_modal_kernels: WeakKeyDictionary[Model, dict[tuple[Setting, int], ModalKernel]] = WeakKeyDictionary()
_kernels: WeakKeyDictionary[Model, dict[tuple[Setting, Variant], Kernel]] = WeakKeyDictionary()
_held: WeakKeyDictionary[Model, dict[Setting, Held | None]] = WeakKeyDictionary()


def kernel_of(model: Model, setting: Setting, variant: Variant) -> Kernel:
    """The kernel of a model in a setting, remembered for as long as the model lives."""
    known = _kernels.setdefault(model, {})
    if (setting, variant) not in known:
        known[setting, variant] = Kernel(_scheme(model, setting, variant))
    return known[setting, variant]


def modal_kernel_of(model: Model, setting: Setting, tangents: int) -> ModalKernel:
    """`kernel_of` for space="spectral"."""
    known = _modal_kernels.setdefault(model, {})
    if (setting, tangents) not in known:
        known[setting, tangents] = ModalKernel(collocate(model, setting, tangents))
    return known[setting, tangents]


def held_of(model: Model, setting: Setting) -> Held | None:
    """`hold_switches`, remembered in the same way."""
    known = _held.setdefault(model, {})
    if setting not in known:
        known[setting] = hold_switches(model, setting)
    return known[setting]


def _scheme(model: Model, setting: Setting, variant: Variant) -> Scheme:
    if variant.held and (held := held_of(model, setting)):
        return held.watch if variant.watch else differentiate(held.rate, variant.tangents, variant.jacobian)
    if not variant.tangents and not variant.jacobian:
        return discretise(model, setting, variant.reactions)
    rates = kernel_of(model, setting, Variant(reactions=variant.reactions)).scheme
    return differentiate(rates, variant.tangents, variant.jacobian)
