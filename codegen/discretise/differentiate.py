"""Exact derivatives of a scheme: its sparse Jacobian, and its product with tangent vectors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from kinegen.codegen.language.calculus import branches, derivative, symbols_in

from .scheme import HERE, TIME, Entry, Local, Scheme, locals_in, names_beside, shifted

_NEIGHBOURS = ("west", "east"), ("south", "north"), ("below", "above")


def jacobian(scheme: Scheme) -> Scheme:
    """One result per entry of the stencil that is not zero: by each component at each offset, and by time."""
    names = names_beside(scheme)
    cells = dict(scheme.cells)
    slopes: dict[Local, dict[sp.Symbol, sp.Expr]] = {u: {u: sp.S.One} for u in scheme.state}
    rates = {u: _inlined(rate, scheme.faces) for u, rate in scheme.results.items()}
    read_by_neighbours = {s.quantity for rate in rates.values() for s in locals_in(rate) if s.offset != HERE}
    for cell, expression in scheme.cells.items():
        slopes[cell] = {v: derivative(expression, v) for v in (*scheme.state, TIME) if v in symbols_in(expression)}
        for variable, slope in slopes[cell].items():
            if cell in read_by_neighbours:
                slopes[cell][variable] = stored = Local(names.new(f"d{cell}_d{variable}"), real=True)
                cells[stored] = slope

    def entries_of(rows: Mapping[Local, sp.Expr]) -> dict[Entry, sp.Expr]:
        found: dict[Entry, sp.Expr] = {}
        for u, rate in rows.items():
            row = scheme.state.index(u)
            found[Entry(row, None)] = derivative(rate, TIME)
            for read in locals_in(rate):
                for variable, slope in slopes.get(read.quantity, {}).items():
                    entry = (
                        Entry(row, None) if variable == TIME else Entry(row, scheme.state.index(variable), read.offset)
                    )
                    found[entry] = found.get(entry, 0) + _scaled(derivative(rate, read), shifted(slope, read.offset))
        return {entry: value for entry, value in found.items() if value != 0}

    inner, walls = entries_of(rates), {side: entries_of(gains) for side, gains in scheme.walls.items()}
    entries = sorted({*inner, *(entry for gains in walls.values() for entry in gains)}, key=_order)
    named = {entry: Local(names.new(_entry_name(entry, scheme)), real=True) for entry in entries}
    results = {named[entry]: inner.get(entry, sp.S.Zero) for entry in entries}
    read = {s.quantity for value in results.values() for s in locals_in(value)}
    return replace(
        scheme,
        title=f"{scheme.title}, Jacobian",
        cells={cell: expression for cell, expression in cells.items() if cell in read},
        faces={},
        results=results,
        walls={side: {named[entry]: value for entry, value in gains.items()} for side, gains in walls.items()},
        entries=tuple(entries),
    )


def with_tangents(scheme: Scheme, count: int) -> Scheme:
    """The state followed by `count` perturbations, whose rates are the Jacobian times each of them."""
    names = names_beside(scheme)
    extended = scheme
    for n in range(1, count + 1):
        twin = {q: Local(names.new(f"d{n}_{q}"), real=True) for q in (*scheme.state, *scheme.cells, *scheme.faces)}
        extended = replace(
            extended,
            title=f"{scheme.title}, with tangents",
            state=(*extended.state, *(twin[u] for u in scheme.state)),
            cells={**extended.cells, **_varied(scheme.cells, twin)},
            faces={**extended.faces, **_varied(scheme.faces, twin)},
            results={**extended.results, **_varied(scheme.results, twin)},
            walls={side: {**extended.walls[side], **_varied(gains, twin)} for side, gains in scheme.walls.items()},
        )
    return extended


def _varied(definitions: Mapping[Local, sp.Expr], twin: Mapping[Local, Local]) -> dict[Local, sp.Expr]:
    return {
        twin[quantity]: sp.Add(
            *(_scaled(derivative(e, s), twin[s.quantity].moved(s.offset)) for s in locals_in(e) if s.quantity in twin)
        )
        for quantity, e in definitions.items()
    }


def _inlined(rate: sp.Expr, faces: Mapping[Local, sp.Expr]) -> sp.Expr:
    return rate.xreplace({s: shifted(faces[s.quantity], s.offset) for s in locals_in(rate) if s.quantity in faces})


def _scaled(value: sp.Expr, factor: sp.Expr) -> sp.Expr:
    """value*factor, moved inside the gates of `value`: behind a closed face the factor may be NaN."""
    if value.is_Add and value.has(sp.Piecewise):
        return sp.Add(*(_scaled(term, factor) for term in value.args))
    if isinstance(value, sp.Piecewise):
        return branches(*((_scaled(branch, factor), condition) for branch, condition in value.args))
    return value * factor


def _order(entry: Entry) -> tuple[bool, int, int, tuple[int, ...]]:
    return entry.column is None, entry.row, entry.column or 0, entry.offset


def _entry_name(entry: Entry, scheme: Scheme) -> str:
    variable = "time" if entry.column is None else scheme.state[entry.column]
    places = (f"_{_NEIGHBOURS[a][s > 0]}{abs(s) if abs(s) > 1 else ''}" for a, s in enumerate(entry.offset) if s)
    return f"{scheme.state[entry.row]}_by_{variable}{''.join(places)}"
