"""Add the discrete forms of a model's terms into one scheme."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from kinegen.codegen.discretise.scheme import Local, Scheme, Setting, gate, locals_in
from kinegen.codegen.discretise.volumes import Volumes
from kinegen.codegen.language.declarations import Declarations

from .linearise import uniform_rate
from .reaction import ReactionTerm
from .term import DiscreteTerm, Terms

_ByField = dict[sp.Symbol, list[DiscreteTerm]]


def assemble(declared: Declarations, terms: Terms, setting: Setting, reactions: bool = True) -> Scheme:
    """The rates of the state, with no title or notes. With `reactions` false, the rates of transport alone."""
    if not setting.ndim:
        terms = {field: (ReactionTerm(field, uniform_rate(own)),) for field, own in terms.items()}
    wanted = [term for own in terms.values() for term in own if reactions or not term.is_pointwise]
    # A mirrored ghost cell stops whatever follows a gradient, but nothing else.
    needs_gates = setting.masked or bool(declared.vectors) or any(term.axes for term in wanted)
    volumes = Volumes(declared, setting, gated=setting.ndim > 0 and needs_gates)
    transport: _ByField = {field: [] for field in terms}
    pointwise: _ByField = {field: [] for field in terms}
    for term in wanted:
        group = pointwise if term.is_pointwise else transport
        group[term.field].append(term.discretise(volumes))
    results = _results(volumes, transport, pointwise)
    open_sides = sorted({side for _, side, _ in setting.walls})
    walls = {side: _wall_gains(volumes, transport, side) for side in open_sides}
    quantities = volumes.quantities
    scheme = Scheme(
        ndim=setting.ndim,
        gated=volumes.gated,
        parameters={fixed: symbol for symbol, fixed in quantities.parameters.items()},
        maps=quantities.sources,
        state=tuple(results),
        cells={local: expression for expression, local in quantities.cells.items()},
        faces=volumes.faces,
        results=results,
        walls=walls,
        labels=volumes.labels,
    )
    read = {q.quantity for expression in scheme.expressions for q in locals_in(expression)}
    return replace(scheme, maps={q: source for q, source in scheme.maps.items() if q in read})


def _results(volumes: Volumes, transport: _ByField, pointwise: _ByField) -> dict[Local, sp.Expr]:
    """The rate of each component. Transport comes first, so that a reaction can share the work that it stores."""
    transport_rates = {field: [term.rates() for term in terms] for field, terms in transport.items()}
    volumes.coefficients = list(volumes.quantities.cells)
    results = {}
    for field, components in volumes.components.items():
        rates = transport_rates[field] + [term.rates() for term in pointwise[field]]
        for axis, component in enumerate(components):
            total = sp.Add(*(rate[axis] for rate in rates))
            results[component] = gate(total, volumes.support(field, axis))
    for component, rate in results.items():
        volumes.labels.setdefault(rate, f"rate_{component}")
    return results


def _wall_gains(volumes: Volumes, transport: _ByField, side: int) -> dict[Local, sp.Expr]:
    """What one side adds to the rates of the fields that have a condition there."""
    wall = volumes.wall(side)
    fields = [field for field, its_side, _ in volumes.setting.walls if its_side == side]
    totals = {}
    for field in fields:
        gains = [term.wall_gains(wall) for term in transport[field]]
        for axis, component in enumerate(volumes.components[field]):
            if parts := [gain[component] for gain in gains if component in gain]:
                totals[component] = gate(sp.Add(*parts), volumes.support(field, axis))
    return totals
