"""Exact derivatives of a scheme: its sparse Jacobian, and its product with tangent vectors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from kinegen.codegen.language.calculus import branches, derivative, symbols_in
from kinegen.codegen.language.names import Names

from .scheme import HERE, TIME, Entry, Local, Scheme, locals_in, names_beside, shifted

_NEIGHBOURS = ("west", "east"), ("south", "north"), ("below", "above")
_Slopes = dict[Local, dict[sp.Symbol, sp.Expr]]
"""For each quantity of a cell, its derivatives by that cell's state and by time."""


def jacobian(scheme: Scheme) -> Scheme:
    """The scheme for the Jacobian, by the chain rule through the stored values.

    It has one result per entry of the stencil that is not zero: by each component at each offset, and by time.
    """
    names = names_beside(scheme)
    rates = {u: _inlined(rate, scheme.faces) for u, rate in scheme.results.items()}
    slopes, stored_slopes = _cell_slopes(scheme, rates, names)
    inner = _entries(scheme, rates, slopes)
    walls = {side: _entries(scheme, gains, slopes) for side, gains in scheme.walls.items()}
    entries = sorted(set(inner).union(*walls.values()), key=_order)
    named = {entry: Local(names.new(_entry_name(entry, scheme)), real=True) for entry in entries}
    results = {named[entry]: inner.get(entry, sp.S.Zero) for entry in entries}
    read = {s.quantity for value in results.values() for s in locals_in(value)}
    return replace(
        scheme,
        title=f"{scheme.title}, Jacobian",
        cells={cell: expression for cell, expression in {**scheme.cells, **stored_slopes}.items() if cell in read},
        faces={},
        results=results,
        walls={side: {named[entry]: value for entry, value in gains.items()} for side, gains in walls.items()},
        entries=tuple(entries),
    )


def _cell_slopes(scheme: Scheme, rates: Mapping[Local, sp.Expr], names: Names) -> tuple[_Slopes, dict[Local, sp.Expr]]:
    """The slopes, and the definitions of those that are stored because neighbours read them."""
    slopes: _Slopes = {u: {u: sp.S.One} for u in scheme.state}
    stored = {}
    read_by_neighbours = {s.quantity for rate in rates.values() for s in locals_in(rate) if s.offset != HERE}
    for cell, expression in scheme.cells.items():
        slopes[cell] = {v: derivative(expression, v) for v in (*scheme.state, TIME) if v in symbols_in(expression)}
        if cell in read_by_neighbours:
            for variable, slope in slopes[cell].items():
                quantity = Local(names.new(f"d{cell}_d{variable}"), real=True)
                stored[quantity] = slope
                slopes[cell][variable] = quantity
    return slopes, stored


def _entries(scheme: Scheme, rates: Mapping[Local, sp.Expr], slopes: _Slopes) -> dict[Entry, sp.Expr]:
    """The derivatives of these rates that are not zero."""
    found: dict[Entry, sp.Expr] = {}
    for u, rate in rates.items():
        row = scheme.state.index(u)
        by_time = Entry(row, None)
        found[by_time] = derivative(rate, TIME)
        for read in locals_in(rate):
            for variable, slope in slopes.get(read.quantity, {}).items():
                entry = by_time if variable == TIME else Entry(row, scheme.state.index(variable), read.offset)
                found[entry] = found.get(entry, 0) + _scaled(derivative(rate, read), shifted(slope, read.offset))
    return {entry: value for entry, value in found.items() if value != 0}


def with_tangents(scheme: Scheme, count: int) -> Scheme:
    """The state followed by `count` perturbations, whose rates are the Jacobian times each of them.

    This is the forward mode of automatic differentiation: every stored value gets a twin, which holds its variation.
    """
    names = names_beside(scheme)
    extended = scheme
    for n in range(1, count + 1):
        twin = {q: Local(names.new(f"d{n}_{q}"), real=True) for q in (*scheme.state, *scheme.cells, *scheme.faces)}
        extended = replace(
            extended,
            title=f"{scheme.title}, with tangents",
            state=(*extended.state, *(twin[u] for u in scheme.state)),
            cells={**extended.cells, **varied(scheme.cells, twin)},
            faces={**extended.faces, **varied(scheme.faces, twin)},
            results={**extended.results, **varied(scheme.results, twin)},
            walls={side: {**extended.walls[side], **varied(gains, twin)} for side, gains in scheme.walls.items()},
        )
    return extended


def varied(definitions: Mapping[Local, sp.Expr], twin: Mapping[Local, Local]) -> dict[Local, sp.Expr]:
    """The first variation of each definition. `twin` gives the variation of each quantity."""
    return {
        twin[quantity]: sp.Add(
            *(_scaled(derivative(e, s), twin[s.quantity].moved(s.offset)) for s in locals_in(e) if s.quantity in twin)
        )
        for quantity, e in definitions.items()
    }


def _inlined(rate: sp.Expr, faces: Mapping[Local, sp.Expr]) -> sp.Expr:
    """The rate, with the values stored on faces written out."""
    return rate.xreplace({s: shifted(faces[s.quantity], s.offset) for s in locals_in(rate) if s.quantity in faces})


def _scaled(value: sp.Expr, factor: sp.Expr) -> sp.Expr:
    """value*factor, moved inside the gates of `value`: behind a closed face the factor may be NaN."""
    if value.is_Add and value.has(sp.Piecewise):
        return sp.Add(*(_scaled(term, factor) for term in value.args))
    if isinstance(value, sp.Piecewise):
        return branches(*((_scaled(branch, factor), condition) for branch, condition in value.args))
    return value * factor


def _order(entry: Entry) -> tuple[bool, int, int, tuple[int, ...]]:
    """By row, column and offset, with the derivatives by time last."""
    return entry.column is None, entry.row, entry.column or 0, entry.offset


def _entry_name(entry: Entry, scheme: Scheme) -> str:
    """As in u_by_v_west2."""
    variable = "time" if entry.column is None else scheme.state[entry.column]
    name = f"{scheme.state[entry.row]}_by_{variable}"
    for (lower, upper), steps in zip(_NEIGHBOURS, entry.offset, strict=True):
        if steps:
            name += f"_{upper if steps > 0 else lower}"
        if abs(steps) > 1:
            name += str(abs(steps))
    return name
