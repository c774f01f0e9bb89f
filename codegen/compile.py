"""The compiler, stage by stage, from a model to Cython text. Building that text is the runtime's job.

    model, setting --discretise--> Scheme --differentiate--> Scheme --emit--> Source
    model, setting --collocate--> ModalScheme --emit_modal--> text

A `Setting` says what, beside the model, shapes the code. A `Scheme` says what is computed in each cell, on each face
and at each wall. A `Source` is the text, with the sizes of the buffers that it needs. The second line is the same for
space="spectral". For an ensemble of ODEs, `emit_lanes` takes the place of `emit`.
"""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from .discretise import staging
from .discretise.differentiate import jacobian, with_tangents
from .discretise.modal import ModalScheme
from .discretise.scheme import Scheme, Setting
from .emit.lanes import emit_lanes
from .emit.modal import emit_modal
from .emit.stencil import Source, emit
from .language.names import identifier
from .model import Model
from .stable.rewrite import stable_rates
from .terms.assemble import assemble
from .terms.collocate import collocated
from .terms.held import Held, held
from .terms.linearise import uniform_rate
from .terms.split import split
from .terms.switches import may_jump
from .terms.term import Terms

__all__ = [
    "Held",
    "ModalScheme",
    "Scheme",
    "Setting",
    "Source",
    "collocate",
    "differentiate",
    "discretise",
    "emit",
    "emit_lanes",
    "emit_modal",
    "hold_switches",
]


def discretise(model: Model, setting: Setting, reactions: bool = True) -> Scheme:
    """The scheme for the rates of the state. With `reactions` false, for those of transport alone."""
    terms = _terms_in(model, setting)
    scheme = assemble(model.parsed, terms, setting, reactions)
    return replace(scheme, title=_title(model, setting), notes=_notes(model, setting))


def hold_switches(model: Model, setting: Setting) -> Held | None:
    """The schemes with which to step a model whose reactions jump with the state. None for any other model."""
    if not any(map(may_jump, (*model.equations.values(), *dict(setting.schedules).values()))):
        return None
    found = held(model.parsed, _terms_in(model, setting), setting)
    if found is None:
        return None
    title, notes = _title(model, setting), _notes(model, setting)
    rate = replace(found.rate, title=f"{title}, with switches held", notes=notes)
    return replace(found, rate=rate, watch=replace(found.watch, title=f"{title}, watch on switches", notes=notes))


def differentiate(rates: Scheme, tangents: int = 0, to_jacobian: bool = False) -> Scheme:
    """The scheme for the rates followed by that many tangent vectors; with `to_jacobian`, for the Jacobian of that."""
    scheme = with_tangents(rates, tangents)
    return jacobian(scheme) if to_jacobian else scheme


def collocate(model: Model, setting: Setting, tangents: int = 0) -> ModalScheme:
    """The spectral scheme for the rates of the state, followed by that many tangent vectors."""
    scheme = collocated(model.parsed, _terms_in(model, setting), setting)
    titled = replace(scheme, title=f"{_title(model, setting)}, spectral", notes=_notes(model, setting))
    return staging.with_tangents(titled, tangents)


def _terms_in(model: Model, setting: Setting) -> Terms:
    """The model's terms, split afresh if some parameters vary: those cannot be moved through a derivative."""
    if not setting.maps and not setting.schedules:
        return model.parsed.stable_terms
    schedules = dict(setting.schedules)
    rates = {field: rate.xreplace(schedules) for field, rate in model.equations.items()}
    return split(stable_rates(rates), setting.maps)


def _title(model: Model, setting: Setting) -> str:
    space = f"{setting.ndim}D" if setting.ndim else "ODE"
    return f"{identifier(model.name)}, {space}"


def _notes(model: Model, setting: Setting) -> tuple[str, ...]:
    """The equations, written with identifiers, for a comment in the generated code."""
    symbols = set(model.fields).union(*(rate.free_symbols for rate in model.equations.values()))
    renamed = {s: sp.Symbol(identifier(s.name)) for s in symbols if identifier(s.name) != s.name}
    rates = model.equations if setting.ndim else {field: uniform_rate(own) for field, own in model.parsed.terms.items()}
    return tuple(
        f"d{renamed.get(field, field)}/dt = {sp.sstr(rate.xreplace(renamed), order='none')}"
        for field, rate in rates.items()
    )
